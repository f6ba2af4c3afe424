"""f(M) B through the Schur form, for matrices whose eigenvectors are of no use."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS
from ..base import Function
from ..matrices import (
    SNAP,
    balanced,
    by_blocks,
    frobenius,
    jitter,
    null_vectors,
    nullity,
    triangular_function,
    unit_of,
)

# A repeated eigenvalue is taken for semisimple if its block of T is diagonal to within this many
# times the eigenvalue's own uncertainty. The factor allows for the condition of its subspace.
_SEMISIMPLE = 100


class SchurFunction(Function):
    """A single function that is applied to a defective matrix through its Schur form."""

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        return _times(self, M, B, noise)[None]

    def of_triangular(self, T: np.ndarray) -> np.ndarray:
        """Return f(T) for an upper triangular T."""
        return triangular_function(lambda z: self.values(z)[0], T)


def _times(f: SchurFunction, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
    """Return f(M) B. It is not finite, or LinAlgError is raised, where f is undefined."""
    scaled, d = balanced(M)
    is_exact, rounding = _is_triangular(M), SNAP * frobenius(scaled)
    deflates = not is_exact and 0 in f.domain.points and f.is_singular
    zeros = nullity(scaled, noise) if deflates else 0
    T, Q = _deflated_form(scaled, null_vectors(scaled, noise, zeros)) if zeros else _form(scaled)
    computed = T.diagonal().copy()
    eigenvalues = f.snapped(computed, noise + (0 if is_exact else rounding))
    singular = f.at_singularity(eigenvalues)
    if deflates and singular.sum() > zeros:
        if f.is_known:
            raise np.linalg.LinAlgError("small eigenvalues are defective, or lost in large ones")
        eigenvalues, singular = np.where(singular, computed, eigenvalues), singular & False
    np.fill_diagonal(T, eigenvalues)

    def on_block(block: np.ndarray) -> np.ndarray:
        is_multiple_of_identity = f.at_singularity(block.diagonal()).all() and (
            np.abs(np.triu(block, 1)).max() <= _SEMISIMPLE * (noise + rounding)
        )
        if is_multiple_of_identity:
            return np.diag(f.values(block.diagonal())[0])
        return f.of_triangular(block)

    is_split = singular.any() and not singular.all()
    F = by_blocks(on_block, T, singular) if is_split else on_block(T)
    return d * (Q @ (F @ (Q.conj().T @ (B / d))))


def _form(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the complex Schur form, in which a real matrix's real eigenvalues are exactly real."""
    unit = unit_of(M)
    T, Q = la.schur(M / unit, check_finite=False)
    if np.isrealobj(T):
        T, Q = la.rsf2csf(T, Q, check_finite=False)
    return unit * T, Q


def _deflated_form(M: np.ndarray, null: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a Schur form that begins with exact zeros (Golub and Wilkinson, SIAM Review 1976).

    The QR algorithm would move them by eps times their condition, which may be large.
    """
    k, Q = null.shape[1], np.linalg.qr(null, mode="complete")[0]
    T = np.zeros(M.shape, complex)
    if k < len(M):
        rest = Q.conj().T @ M @ Q[:, k:]
        T[k:, k:], U = _form(rest[k:])
        T[:k, k:], Q = rest[:k] @ U, np.hstack([Q[:, :k], Q[:, k:] @ U])
    return T, Q


def backward_error(M: np.ndarray, seed: int) -> tuple[np.ndarray | float, float]:
    """Return a sample of what the Schur form does to M, and the sample's size after balancing."""
    if _is_triangular(M):
        return 0.0, 0.0
    scaled, d = balanced(M)
    size = 2 * EPS * float(frobenius(scaled) / np.sqrt(len(M)))
    return d * (size / np.sqrt(len(M)) * jitter(M.shape, seed)) / d.T, size


def _is_triangular(M: np.ndarray) -> bool:
    """Tell whether a permutation makes M triangular, so that its Schur form is exact."""
    _, low, high, _, _ = la.get_lapack_funcs("gebal", (M,))(M, scale=0, permute=1)
    return bool(high <= low)
