"""f(H) e_1 for the small matrix of a Krylov method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS, norms
from ..base import Function
from ..inverted import Inverted
from ..matrices import SNAP, frobenius, jitter, power_of_two
from ..realness import is_real_answer
from .eigenpairs import WORST_CONDITION
from .routes import ACCURATE, better, eigenvalues_of, is_within, sampled, with_symmetry_tested
from .spectral import DenseAnswer, Eigen, combine, couplings

_WELL_CONDITIONED = 1e3  # eigenvectors of this condition leave 13 digits
_NEARLY_NORMAL = 10  # and at this condition no other route does better
_NEGLIGIBLE = 1e-13  # a departure from symmetry that orthogonalisation leaves, relative to H
_SMALL = 32  # up to this order, the dense eigensolver has less overhead than the tridiagonal one


class _Ritz(NamedTuple):
    """A diagonalisation, exact for a matrix within `dropped` of H."""

    values: np.ndarray
    X: np.ndarray
    weights: np.ndarray  # inv(X) e_1
    conditions: np.ndarray
    dropped: float


def krylov_columns(
    f: Function, H: np.ndarray, noise: float, with_errors: bool
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray, bool]:
    """Return f_j(H) e_1 as (count, m), its errors, the eigenvalues of H, and `on_cut`.

    H is square, and is known to within `noise` in norm. The errors, None unless they are asked
    for, are what a perturbation of that size does. A column is NaN where f is undefined.
    """
    m = len(H)
    with np.errstate(all="ignore"):
        size = float(norms(H).max())  # the longest row is near the 2-norm
        try:
            if not size < np.inf:
                raise np.linalg.LinAlgError
            answer, ritz = _evaluate(f, H, size, max(noise or 0.0, EPS * size), with_errors)
        except np.linalg.LinAlgError:
            answer = DenseAnswer(np.full((f.count, m, 1), np.nan), np.zeros(f.count), False)
            ritz = np.full(m, np.nan)
    columns, errors = answer.values[:, :, 0], answer.errors + f.underflow
    if is_real_answer(f, np.isrealobj(H), answer.on_cut):
        columns = columns.real
    else:
        columns = columns.astype(complex, copy=False)
    if not np.isfinite(columns).all():
        is_finite = np.isfinite(columns).all(1)
        columns = np.where(is_finite[:, None], columns, np.nan)
        errors = np.where(is_finite, errors, np.inf)
    return np.ascontiguousarray(columns), errors if with_errors else None, ritz, answer.on_cut


def _evaluate(
    f: Function, H: np.ndarray, size: float, noise: float, with_errors: bool
) -> tuple[DenseAnswer, np.ndarray]:
    unit = float(power_of_two(np.array(size)))
    scaled = H / unit
    pairs = _normal(scaled, max(2 * noise, _NEGLIGIBLE * size) / unit)
    if pairs is None and f.prefers_eigenvectors and not f.only_on_matrices:
        pairs = _general(scaled)
    ritz = eigenvalues_of(H) if pairs is None else unit * pairs.values
    if pairs is None or f.only_on_matrices or not pairs.conditions.max() < WORST_CONDITION:
        return _by_own_algorithm(f, H, ritz, noise, with_errors), ritz

    moves = (noise + unit * pairs.dropped) * pairs.conditions
    values = f.snapped(ritz, SNAP / EPS * moves)
    E = None
    if with_errors:
        E = couplings(moves)
        if f.noise_in_A:  # inv(A + dA) = H - H dA H
            row = f.noise_in_A * np.abs(values) * pairs.conditions
            E, moves = E + couplings(row) * np.abs(values), moves + row * np.abs(values)
        if (singular := f.at_singularity(values)).any():
            moves[singular], E[np.ix_(singular, singular)] = 0, 0
    spectral = combine(f, Eigen(values, pairs.X, pairs.weights[:, None], moves, E))
    worst = pairs.conditions.max()
    if worst <= _NEARLY_NORMAL or (worst <= _WELL_CONDITIONED and is_within(spectral, ACCURATE)):
        return spectral, ritz
    # For an inverse, f's own algorithm inverts H again, and so loses its condition number.
    is_finite = np.isfinite(spectral.values).all()
    is_better = isinstance(f, Inverted) and is_finite and worst * np.abs(ritz).min() <= size
    if is_better and (not with_errors or is_within(spectral, ACCURATE)):
        return spectral, ritz
    own = _by_own_algorithm(f, H, ritz, noise, with_errors)
    if with_errors or not np.isfinite(own.values).all():
        return better(own, spectral), ritz
    return own, ritz


def _by_own_algorithm(
    f: Function, H: np.ndarray, ritz: np.ndarray, noise: float, with_errors: bool
) -> DenseAnswer:
    start, radius, neighbours = np.eye(len(H), 1), SNAP / EPS * noise, []
    if with_errors:
        change = noise * jitter(H.shape)
        if f.noise_in_A:
            change = change + H @ (f.noise_in_A * jitter(H.shape, 1)) @ H
        neighbours.append((H + change / np.sqrt(len(H)), start, radius))
    problem = H, start, radius
    answer = DenseAnswer(*sampled(f, problem, neighbours), on_cut=False)
    return with_symmetry_tested(f, problem, answer, ritz, radius) if f.has_cut else answer


def _normal(H: np.ndarray, allowed: float) -> _Ritz | None:
    """Diagonalise H if it is rotation * (K + i c) for a Hermitian K, to within `allowed`."""
    m = len(H)
    square = complex(H.diagonal(-1) @ H.diagonal(1))  # a positive multiple of rotation^2
    rotation: complex = 1
    if abs(square.imag) > allowed * abs(square) or square.real < 0:
        rotation = (square / abs(square)) ** 0.5 if square.imag else 1j
    K = H if rotation == 1 else H / rotation
    offset = float(K.trace().imag) / m
    skew = K - K.conj().T
    if offset:
        skew.flat[:: m + 1] -= 2j * offset
    departures = np.abs(skew)
    if departures.max() > allowed:
        return None
    dropped = float(frobenius(departures)) / (2 * np.sqrt(m))
    if m <= _SMALL or np.tril(K, -2).any():
        values, X = np.linalg.eigh(K)
    else:
        below = K.diagonal(-1)
        sizes = np.abs(below)
        values, X = la.eigh_tridiagonal(K.diagonal().real, sizes, check_finite=False)
        if (below != sizes).any():
            phases = np.r_[1, np.where(sizes > 0, below / sizes, 1).cumprod()]
            X = (phases / np.abs(phases))[:, None] * X
    if abs(offset) > EPS:
        values = values + 1j * offset
    return _Ritz(rotation * values, X, X[0].conj(), np.ones(m), dropped)


def _general(H: np.ndarray) -> _Ritz | None:
    values, X = np.linalg.eig(H)
    # Balancing, which LAPACK does unasked, can leave a residual far above eps |H|. A triangular
    # matrix is not balanced.
    if _residual(H, values, X) > _NEGLIGIBLE:
        T, Z = la.schur(H)
        if np.isrealobj(H):
            T, Z = la.rsf2csf(T, Z)
        values, X = np.linalg.eig(T)
        X = Z @ X
    try:
        Y = np.linalg.inv(X)
    except np.linalg.LinAlgError:
        return None
    return _Ritz(values, X, Y[:, 0], norms(Y), _residual(H, values, X) / 2)


def _residual(H: np.ndarray, values: np.ndarray, X: np.ndarray) -> float:
    return float(norms(H @ X - X * values, axis=0).max())
