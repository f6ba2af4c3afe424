"""Roots and logarithms of complex upper triangular matrices.

SciPy's own draw from NumPy's global generator, and warn.
"""

import numpy as np
import scipy.linalg as la

from ..quadrature import gauss_panels

_BLOCK = 64  # LAPACK's Sylvester solver works entry by entry, so larger problems are split
# Padé's approximant of this degree to log(1 + X) is exact in double precision up to this norm
# (Higham, Functions of Matrices, table 11.1).
_PADE_DEGREE, _PADE_REACH = 7, 0.264
_MOST_ROOTS = 1100  # each at least halves T - I in the end, and no float exceeds 2^1024


def sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Solve A X + X B = C by recursion (Jonsson and Kågström, TOMS 2002)."""
    m, n = C.shape
    if max(m, n) <= _BLOCK:
        X, scale, was_perturbed = la.lapack.ztrsyl(A, B, C)
        # LAPACK raises divisors that are small beside the norm, which spoils a graded matrix.
        if not was_perturbed:
            return X / scale
        if m == n == 1:
            return C / (A + B)
    if m >= n:
        k = m // 2
        lower = sylvester(A[k:, k:], B, C[k:])
        return np.vstack([sylvester(A[:k, :k], B, C[:k] - A[:k, k:] @ lower), lower])
    k = n // 2
    left = sylvester(A, B[:k, :k], C[:, :k])
    return np.hstack([left, sylvester(A, B[k:, k:], C[:, k:] - left @ B[:k, k:])])


def triangular_sqrt(T: np.ndarray) -> np.ndarray:
    """Return the principal root (Deadman, Higham and Ralha, PARA 2012)."""
    if len(T) == 1:
        return np.sqrt(T + 0j)
    k, R = len(T) // 2, np.zeros(T.shape, complex)
    R[:k, :k], R[k:, k:] = triangular_sqrt(T[:k, :k]), triangular_sqrt(T[k:, k:])
    R[:k, k:] = sylvester(R[:k, :k], R[k:, k:], T[:k, k:])
    return R


def triangular_log(T: np.ndarray) -> np.ndarray:
    """Return the logarithm by inverse scaling and squaring (Al-Mohy and Higham, SISC 2012)."""
    identity, logarithms = np.eye(len(T)), np.log(T.diagonal() + 0j)
    roots = 0
    while _PADE_REACH < np.abs(T - identity).sum(0).max() < np.inf and roots < _MOST_ROOTS:
        T, roots = triangular_sqrt(T), roots + 1
    X = T.copy()
    np.fill_diagonal(X, np.expm1(logarithms * 0.5**roots))  # T - I would cancel
    L = np.zeros_like(X)
    for node, weight in zip(*gauss_panels(np.array([0, 1.0]), _PADE_DEGREE), strict=True):
        L += weight * la.blas.ztrsm(1, identity + node * X, X)
    L /= 0.5**roots
    np.fill_diagonal(L, logarithms)
    return L
