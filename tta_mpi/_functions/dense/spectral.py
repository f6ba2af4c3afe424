"""f(M) B = X f(eigenvalues) inv(X) B, and its error to first order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS, TINY, norms
from ..base import Function
from ..matrices import SNAP, balanced, entry_noise, frobenius, jitter, unit_of

# Rounding splits a defective eigenvalue into ones of condition 1 / sqrt(eps) or more. Well below
# that, an eigenvalue is semisimple and first-order estimates hold.
WORST_CONDITION = 1e6
SAFETY = 2  # an error that was sampled is reported as this much larger
_GRADED = 1e8  # entries this far apart cost the small eigenvalues half of their digits
_STEP = 4  # f is differenced over this many times an eigenvalue's uncertainty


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
    if not sizes.all():
        values = np.where(sizes > 0, values, 0)  # f need not be defined where B has no part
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
    leaks = values[:, :, None] * (K @ pairs.weights)
    leaks = leaks - _product(K, values[:, :, None] * pairs.weights)
    moves = pairs.moves + norms(np.where(is_close, pairs.E, 0))
    outwards = np.where(z == 0, 1, z / np.abs(z))  # never across the cut, nor towards 0
    changes = np.abs(f.values(z + _STEP * moves * outwards) - values) / _STEP
    own = np.where(sizes > 0, changes + 2 * EPS * np.abs(values), 0) * sizes
    errors = SAFETY * (frobenius(_product(pairs.X, leaks)) + norms(own))
    return DenseAnswer(answer, np.where(np.isnan(errors), np.inf, errors), on_cut)


def _product(X: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return X @ stack as one product of matrices, with no complex copy of a real X."""
    count, n, s = stack.shape
    columns = np.ascontiguousarray(stack.swapaxes(0, 1)).reshape(n, -1)
    if np.isrealobj(X) and np.iscomplexobj(columns):
        return (X @ columns.view(float)).view(complex).reshape(n, count, s).swapaxes(0, 1)
    return (X @ columns).reshape(n, count, s).swapaxes(0, 1)


def hermitian_part(M: np.ndarray, noise: float) -> tuple[np.ndarray, float] | None:
    """Return K and c if M = K + i c I for a Hermitian K, but for rounding. K is real if it can be.

    Layers that are coupled alike in all places have such slices.
    """
    K, offset, rounding = M, 0.0, EPS * np.abs(M) + noise
    if np.iscomplexobj(M):
        least = rounding.diagonal().argmin()
        if abs(M[least, least].imag) > rounding[least, least]:
            offset = float(M[least, least].imag)
            K = M - 1j * offset * np.eye(len(M))
        if (np.abs(K.imag) <= rounding).all():
            K = K.real.copy()
    return (K, offset) if (np.abs(K - K.conj().T) <= 2 * rounding).all() else None


def diagonalisations(
    f: Function, M: np.ndarray, B: np.ndarray, noise: float, offset: float | None, by_norms: bool
) -> Iterator[Eigen]:
    """Yield M's eigenpairs with their measured residual, or nothing if M is nearly defective.

    With an `offset`, M is Hermitian and stands for M + i offset I. Such pairs may first be judged
    `by_norms`, which takes half the time, but is far too cautious for a graded matrix.
    """
    unit, is_hermitian = unit_of(M), offset is not None
    M, noise = M / unit, noise / unit
    if (found := _eigenvectors(M, is_hermitian)) is None:
        return
    X, Y = found
    image = M @ X
    z = np.einsum("ij,ji->i", Y, image) / np.einsum("ij,ji->i", Y, X)  # Rayleigh quotients
    if is_hermitian:
        z = z.real
    elif np.isrealobj(M) and np.iscomplexobj(z):
        z = np.where(X.imag.any(0), z, z.real)
    residual, weights = image - X * z, Y @ B
    weights = weights + Y @ (B - X @ weights)
    z = z + 1j * (offset / unit) if offset else z
    if is_hermitian and by_norms:
        moves = unit * (norms(residual, axis=0) + EPS * np.abs(z).max() + np.sqrt(len(M)) * noise)
        values = f.snapped(z * unit, SNAP / EPS * moves)
        if (values == z * unit).all() and not f.at_singularity(values).any():
            yield Eigen(values, X, weights, moves, couplings(moves))

    E = Y @ residual
    np.fill_diagonal(E, 0)
    # A Rayleigh quotient errs to second order, by at most the coupling itself.
    coupling = np.sqrt(np.abs(E)) * np.sqrt(np.abs(E.T))
    gaps = np.maximum(np.abs(z[:, None] - z), coupling) + TINY
    second_order = (coupling * (coupling / gaps)).sum(1)
    # What the last digits of the entries do to each eigenvalue: at most, and as a rule.
    left, sizes, right, conditions = np.abs(Y), np.abs(M), np.abs(X), norms(Y)
    reach = np.einsum("ij,ji->i", left, sizes @ right)
    typical = np.sqrt(np.einsum("ij,ji->i", left**2, sizes**2 @ right**2))
    typical = np.maximum(typical, reach / len(M))  # the squares may have underflowed
    radii = SNAP * reach + noise * conditions + np.minimum(2 * second_order, SNAP**2 * len(M))
    values = f.snapped(z * unit, radii * unit)
    moves = EPS * (typical + np.abs(z)) + noise * conditions + second_order
    if noise:
        E = E + Y @ (entry_noise(M, noise) @ X)
        np.fill_diagonal(E, 0)

    if (singular := f.at_singularity(values)).any():
        # An eigenvalue that was moved onto a singularity is taken to be exactly there.
        moves[singular] = np.where(second_order > radii, second_order, 0)[singular]
        leaks = np.abs(E[singular][:, ~singular]) / gaps[singular][:, ~singular]
        floor = SNAP * norms(left[singular] @ np.abs(B)) + SAFETY * leaks @ norms(
            weights[~singular]
        )
        E[np.ix_(singular, singular)] = 0
        is_undefined = ~np.isfinite(f.values(values[singular])).all(0)
        untouched = is_undefined & (norms(weights[singular]) <= floor)
        weights[np.flatnonzero(singular)[untouched]] = 0
    yield Eigen(values, X, weights, moves * unit, E * unit)


def couplings(moves: np.ndarray) -> np.ndarray:
    """Return a sample of E, whose rows have about these norms."""
    E = moves[:, None] * jitter((len(moves),) * 2) / np.sqrt(len(moves))
    np.fill_diagonal(E, 0)
    return E


def _eigenvectors(M: np.ndarray, is_hermitian: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return X with unit columns, and its inverse."""
    # The QR algorithm resolves small eigenvalues if the large entries come first.
    order = np.argsort(-np.abs(M.diagonal()), kind="stable")
    back, ordered = np.argsort(order), M[np.ix_(order, order)]
    try:
        if is_hermitian:
            X = _by_scales(_hermitian_vectors, ordered)[back]
            return X, X.conj().T
        scaled, d = balanced(ordered)
        X = _by_scales(lambda block: np.linalg.eig(block / unit_of(block))[1], scaled)
        Y = np.linalg.inv(X)
    except np.linalg.LinAlgError:
        return None
    if not norms(Y).max() < WORST_CONDITION:
        return None
    X, Y = (d * X)[back], (Y / d.T)[:, back]
    lengths = norms(X, axis=0)
    return X / lengths, Y * lengths[:, None]


def _hermitian_vectors(M: np.ndarray) -> np.ndarray:
    diagonal = np.abs(M.diagonal())
    is_graded = diagonal.max() > _GRADED * diagonal[diagonal > 0].min(initial=np.inf)
    return la.eigh(M, driver="ev" if is_graded else "evd", check_finite=False)[1]


def _by_scales(vectors: Callable[[np.ndarray], np.ndarray], M: np.ndarray) -> np.ndarray:
    """Return eigenvectors, first splitting off a leading diagonal that dwarfs all else.

    Penalty rows are such, and reflections would smear them over the rest. With M = [P C; D S],
    [I; D inv(P)] and [-inv(P) C; I] span invariant subspaces, to second order in inv(P) (Stewart,
    SIAM Review 1973).
    """
    diagonal = np.abs(M.diagonal())
    others = np.abs(M - np.diag(M.diagonal())).max()
    gaps = np.flatnonzero(diagonal[:-1] > _GRADED * np.maximum(diagonal[1:], others))
    if not len(gaps):
        return vectors(M)
    k = gaps[0] + 1
    P, C, D, S = M[:k, :k], M[:k, k:], M[k:, :k], M[k:, k:]
    above, below = -np.linalg.solve(P, C), np.linalg.solve(P.T, D.T).T
    large, small = vectors(P + C @ below), _by_scales(vectors, S + D @ above)
    return np.block([[large, above @ small], [below @ large, small]])
