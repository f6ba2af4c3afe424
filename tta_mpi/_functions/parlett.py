"""f(T) for a triangular T, defective too, from nothing but the values of f.

A Schur-Parlett recursion: a block is diagonalised if that is well conditioned, integrated over
a circle if f is analytic in one around it, and otherwise split at a gap in its spectrum.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._arrays import EPS, norms
from .rounding import unit_of
from .triangular import sylvester

Scalar = Callable[[np.ndarray], np.ndarray]
OnTriangular = Callable[[np.ndarray], np.ndarray]

_WELL_CONDITIONED = 1e3
_NODES = 128


def triangular_function(f: Scalar, T: np.ndarray) -> np.ndarray:
    """Return f(T), with NaN where f is not smooth enough at a defective eigenvalue."""
    if not np.triu(T, 1).any():
        return np.diag(f(T.diagonal()))
    eigenvalues, X = T.diagonal(), np.linalg.eig(T / unit_of(T))[1]
    if np.linalg.cond(X) < _WELL_CONDITIONED:
        return np.linalg.solve(X.T, (X * f(eigenvalues)).T).T
    integral, loss = _cauchy_integral(f, T)
    left = _left_of_gap(T.diagonal())
    if loss < _WELL_CONDITIONED or left is None:
        return integral
    F = by_blocks(lambda block: triangular_function(f, block), T, left)
    # Splitting a spectrum that is far from normal can lose more than the integral did.
    agrees = norms((F - integral).ravel()) <= 100 * loss * EPS * norms(integral.ravel())
    return F if agrees or not np.isfinite(loss) else integral


def by_blocks(f: OnTriangular, T: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return f(T) from f on the eigenvalues marked `first`, and on the others."""
    T, Q, _, k, *_ = la.lapack.ztrsen(first, T, np.eye(len(T), dtype=complex), job="N")
    F = la.block_diag(f(T[:k, :k]), f(T[k:, k:])).astype(complex)
    coupling = F[:k, :k] @ T[:k, k:] - T[:k, k:] @ F[k:, k:]
    F[:k, k:] = sylvester(T[:k, :k], -T[k:, k:], coupling)
    return Q @ F @ Q.conj().T


def _left_of_gap(eigenvalues: np.ndarray) -> np.ndarray | None:
    along = max(eigenvalues.real, eigenvalues.imag, key=np.ptp)
    ordered = np.sort(along)
    counts = np.arange(1, len(along))
    merit = np.diff(ordered) * np.minimum(counts, counts[::-1])
    return along <= ordered[merit.argmax()] if merit.max() > 0 else None


def _cauchy_integral(f: Scalar, T: np.ndarray) -> tuple[np.ndarray, float]:
    """Return f(T) from the best circle around the spectrum, and its error in units of eps."""
    m = len(T)
    centre = T.trace() / m
    N = T - centre * np.eye(m)
    spread, size = np.abs(N.diagonal()).max(), norms(N.ravel())
    circle = np.exp(2j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    best, least = np.full((m, m), np.nan + 0j), np.inf
    for radius in max(size, 4 * spread, abs(centre) / 2) * 0.5 ** np.arange(24):
        if radius < 1.2 * spread:
            break
        samples = f(centre + radius * circle)
        taylor = np.fft.fft(samples) / _NODES * np.exp(-1j * np.pi * np.arange(_NODES) / _NODES)
        largest = np.abs(samples).max()
        # The upper coefficients are those of negative powers: zero if f is analytic in the disc.
        if not np.abs(taylor[_NODES * 3 // 4 :]).max() <= 100 * EPS * largest < np.inf:
            continue
        F, power, growth = np.zeros((m, m), complex), np.eye(m, dtype=complex), 0.0
        for coefficient in taylor[: _NODES * 3 // 4]:
            F += coefficient * power
            power = la.blas.ztrmm(1 / radius, N, power)
            growth = max(growth, np.abs(power).max())
        loss = largest * max(growth, 1.0) / np.abs(F).max() if F.any() else 0.0
        if not loss < least:
            break
        best, least = F, loss
        if loss < 10:
            break
    return best, least
