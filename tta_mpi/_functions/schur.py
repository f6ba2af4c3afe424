"""f(M) B through the Schur form, for matrices whose eigenvectors are of no use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg as la

from .._arrays import EPS
from .parlett import by_blocks
from .rounding import SNAP, balanced, frobenius, jitter, nullity, unit_of

if TYPE_CHECKING:
    from .base import Function

# A repeated eigenvalue is taken for semisimple if its block of T is diagonal to within this many
# times the eigenvalue's own uncertainty. The factor allows for the condition of its subspace.
_SEMISIMPLE = 100


def times(f: Function, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
    """Return f(M) B. It is not finite, or LinAlgError is raised, where f is undefined."""
    scaled, d = balanced(M)
    unit = unit_of(scaled)
    T, Q = la.schur(scaled / unit, check_finite=False)
    if np.isrealobj(T):  # this way, real eigenvalues stay exactly real
        T, Q = la.rsf2csf(T, Q, check_finite=False)
    T *= unit
    rounding = SNAP * frobenius(scaled)
    computed = T.diagonal().copy()
    eigenvalues = f.snapped(computed, noise + (0 if _is_triangular(M) else rounding))
    singular = np.isin(eigenvalues, f.singularities)
    if (eigenvalues != computed)[singular].any() and nullity(M, noise) < singular.sum():
        raise np.linalg.LinAlgError("small eigenvalues are defective, or lost in the large ones")
    np.fill_diagonal(T, eigenvalues)

    def on_block(block: np.ndarray) -> np.ndarray:
        is_multiple_of_identity = np.isin(block.diagonal(), f.singularities).all() and (
            np.abs(np.triu(block, 1)).max() <= _SEMISIMPLE * (noise + rounding)
        )
        if is_multiple_of_identity:
            return np.diag(f.values(block.diagonal())[0])
        return f.of_triangular(block)

    is_split = f.is_known and singular.any() and not singular.all()
    F = by_blocks(on_block, T, singular) if is_split else on_block(T)
    return d * (Q @ (F @ (Q.conj().T @ (B / d))))


def backward_error(M: np.ndarray, seed: int) -> np.ndarray | float:
    """Return a sample of what the Schur form does to M, beyond the last digits of its entries."""
    if _is_triangular(M):
        return 0.0
    scaled, d = balanced(M)
    return d * (2 * EPS * frobenius(scaled) / len(M) * jitter(M.shape, seed)) / d.T


def _is_triangular(M: np.ndarray) -> bool:
    """Tell whether a permutation makes M triangular, so that its Schur form is exact."""
    _, low, high, _, _ = la.get_lapack_funcs("gebal", (M,))(M, scale=0, permute=1)
    return bool(high <= low)
