"""f(M) B = X f(eigenvalues) inv(X) B, and its error to first order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, TINY, norms
from ..base import Function
from ..matrices import SNAP, frobenius, jitter
from .eigenpairs import Eigenpairs, times_columns

SAFETY = 2  # an error that was sampled is reported as this much larger
_STEP = 4  # f is differenced over this many times an eigenvalue's uncertainty
# Of the distance to a singularity. Over less, a divided difference is taken to be the derivative.
_CLOSE = EPS ** (1 / 3)


class DenseAnswer(NamedTuple):
    """f_j(M) B for each function of a family."""

    values: np.ndarray  # (count, n, s)
    errors: np.ndarray  # (count,): estimates of the Frobenius norms of the rounding errors
    on_cut: bool  # whether the conjugate matrix's answer is other than the conjugate


class Eigen(NamedTuple):
    """inv(X) M X = diag(values) + E, where X has unit columns."""

    values: np.ndarray  # snapped
    X: np.ndarray
    weights: np.ndarray  # inv(X) B
    moves: np.ndarray  # the size of E's diagonal
    E: np.ndarray | None  # the rest, measured or sampled; None if no errors are wanted


def combine(f: Function, pairs: Eigen) -> DenseAnswer:
    """Return the answer from a diagonalisation. Its errors are 0 if there is no E."""
    values = f.values(pairs.values)
    sizes = norms(pairs.weights)
    if not sizes.all():  # f need not be defined where B has no part
        values = np.where((sizes > 0) | np.isfinite(values), values, 0)
    answer = _product(pairs.X, values[:, :, None] * pairs.weights)
    on_cut = False
    if f.has_cut:
        jumps = norms(np.where(sizes > 0, f.asymmetry(pairs.values, values), 0) * sizes)
        on_cut = bool((jumps > SNAP * frobenius(answer)).any())
    if pairs.E is None:
        return DenseAnswer(answer, np.zeros(f.count), on_cut)

    # The change is X (F * E) inv(X) B, where F holds the divided differences of f (Daleckii and
    # Krein; Higham, Functions of Matrices, theorem 3.11). With K = E / gaps, F * E = f K - K f.
    z, gaps = pairs.values, pairs.values[:, None] - pairs.values
    is_close = np.abs(gaps) <= np.abs(pairs.E)
    K = np.where(is_close, 0, pairs.E / gaps)
    leaks = _commutator(values, K, pairs.weights)
    close = np.where(is_close, pairs.E, 0)
    np.fill_diagonal(close, pairs.moves * EPS)  # `norms` is slow on a row of zeros
    moves = pairs.moves + norms(close)
    outwards = np.where(z == 0, 1, z / np.abs(z))  # never across the cut, nor towards 0
    changes = np.abs(f.values(z + _STEP * moves * outwards) - values) / _STEP
    own = np.where(sizes > 0, changes + 2 * EPS * np.abs(values), 0) * sizes
    errors = SAFETY * (frobenius(_product(pairs.X, leaks)) + norms(own))
    return DenseAnswer(answer, np.where(np.isnan(errors), np.inf, errors), on_cut)


def _commutator(values: np.ndarray, K: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (f K - K f) times the weights, for each row f of the values as a diagonal matrix."""
    f = values[:, :, None]
    return f * times_columns(K, weights) - _product(K, f * weights)


def _product(X: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return X @ stack as one product of matrices."""
    count, n, s = stack.shape
    columns = np.ascontiguousarray(stack.swapaxes(0, 1)).reshape(n, -1)
    return times_columns(X, columns).reshape(n, count, s).swapaxes(0, 1)


def by_eigenpairs(
    f: Function, pairs: Eigenpairs, B: np.ndarray, by_norms: bool
) -> Iterator[tuple[DenseAnswer, np.ndarray]]:
    """Yield answers with ever sharper errors, each with the eigenvalues on which B has a part.

    A normal matrix whose eigenvalues are clear of f's singularities may first go `by_norms`.
    """
    z = pairs.values
    weights = pairs.weights(B)
    if pairs.is_normal and by_norms:
        moves = pairs.moves_by_norms
        values = f.snapped(z, SNAP / EPS * moves)
        if (values == z).all() and not f.at_singularity(values).any():
            rough = combine(f, Eigen(values, pairs.X, weights, moves, couplings(moves)))
            yield rough, values[weights.any(1)]
            if f.is_known and not f.is_entire and np.isrealobj(z):
                yield _corrected(f, pairs, weights, rough.errors), values[weights.any(1)]
    entrywise = _entrywise(f, pairs, B, weights)
    yield combine(f, entrywise), entrywise.values[entrywise.weights.any(1)]


def _corrected(
    f: Function, pairs: Eigenpairs, weights: np.ndarray, first_order: np.ndarray
) -> DenseAnswer:
    """Add the change (F * E) inv(X) B of `combine`, whose size is at most about `first_order`.

    By Cauchy's estimate, the next term is smaller by |E| over the distance to a singularity.
    """
    z = pairs.values
    E = pairs.exact_coupling
    distances = np.abs(z[:, None] - f.domain.points).min(1)
    steps = _CLOSE * distances
    slopes = (f.values(z + steps) - f.values(z - steps)) / (2 * steps)
    gaps = z[:, None] - z
    is_close = np.abs(gaps) <= steps
    change = _commutator(f.values(z), np.where(is_close, 0, E / gaps), weights)
    change = change + slopes[:, :, None] * times_columns(np.where(is_close, E, 0), weights)

    moves = pairs.moves_by_digits
    values, errors, on_cut = combine(f, Eigen(z, pairs.X, weights, moves, couplings(moves)))
    errors = errors + (frobenius(E) / distances.min() + _CLOSE) * first_order
    values = values + _product(pairs.X, change)
    return DenseAnswer(values, np.where(np.isfinite(values).all((1, 2)), errors, np.inf), on_cut)


def _entrywise(f: Function, pairs: Eigenpairs, B: np.ndarray, weights: np.ndarray) -> Eigen:
    """Return the eigenpairs with errors that follow the sizes of the entries."""
    z = pairs.values
    E, moves, radii, second_order = pairs.sensitivity
    values = f.snapped(z, radii)
    if (singular := f.at_singularity(values)).any():
        # An eigenvalue that was moved onto a singularity is taken to be exactly there.
        moves = np.where(singular, np.where(second_order > radii, second_order, 0), moves)
        between = np.ix_(singular, ~singular)
        coupling = np.sqrt(np.abs(E[between])) * np.sqrt(np.abs(E.T[between]))
        gaps = np.maximum(np.abs(z[singular, None] - z[~singular]), coupling) + TINY
        leaks = (np.abs(E[between]) / gaps) @ norms(weights[~singular])
        floor = SNAP * norms(np.abs(pairs.Y[singular]) @ np.abs(B)) + SAFETY * leaks
        E = np.where(singular[:, None] & singular, 0, E)
        is_undefined = ~np.isfinite(f.values(values[singular])).all(0)
        untouched = is_undefined & (norms(weights[singular]) <= floor)
        weights[np.flatnonzero(singular)[untouched]] = 0
    return Eigen(values, pairs.X, weights, moves, E)


def couplings(moves: np.ndarray) -> np.ndarray:
    """Return a sample of E, whose rows have about these norms."""
    E = moves[:, None] * jitter((len(moves),) * 2) / np.sqrt(len(moves))
    np.fill_diagonal(E, 0)
    return E
