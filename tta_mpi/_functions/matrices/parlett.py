"""f(T) for a triangular T, defective too, from nothing but the values of f.

A Schur-Parlett recursion: a block is diagonalised if that is well conditioned, expanded in a
series if f is analytic in a disc around it, and otherwise split at a gap in its spectrum.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS, TINY, norms
from .rounding import jitter, power_of_two, unit_of
from .triangular import sylvester

Scalar = Callable[[np.ndarray], np.ndarray]
OnTriangular = Callable[[np.ndarray], np.ndarray]

_WELL_CONDITIONED = 1e3  # a loss that leaves 13 digits
_ROUNDING = 100  # a difference of this many rounding errors is still taken for rounding
_NODES_PER_ROW = 4  # the powers of a matrix far from normal decay only after about its order
_NODES = 128, 2048  # the least and the most on a circle
_RESOLUTION = 16  # over the nodes: a change of log(radius) that moves a typical power by about e
_MOST_POWERS = 16  # of a matrix, held at once


def triangular_function(f: Scalar, T: np.ndarray) -> np.ndarray:
    """Return f(T), with NaN where f is not smooth enough at a defective eigenvalue."""
    if not np.triu(T, 1).any():
        return np.diag(f(T.diagonal()))
    eigenvalues, X = T.diagonal(), np.linalg.eig(T / unit_of(T))[1]
    if np.linalg.cond(X) < _WELL_CONDITIONED:
        return np.linalg.solve(X.T, (X * f(eigenvalues)).T).T
    series, loss = _taylor_series(f, T)
    left = _left_of_gap(T.diagonal())
    if loss < _WELL_CONDITIONED or left is None:
        return series
    F = by_blocks(lambda block: triangular_function(f, block), T, left)
    # Splitting a spectrum that is far from normal can lose more than the series did.
    agrees = norms((F - series).ravel()) <= _ROUNDING * loss * EPS * norms(series.ravel())
    return F if agrees or not np.isfinite(loss) else series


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


def _taylor_series(f: Scalar, T: np.ndarray) -> tuple[np.ndarray, float]:
    """Return f(T) from a series about the mean eigenvalue, and its error in units of eps.

    The coefficients come from the FFT of f on a circle, so the error is max |f| there times
    max |(T - centre)^k| / radius^k. Its logarithm is convex in that of the radius, by Hadamard's
    three circles (Bornemann, Found. Comput. Math. 2011), and bisection finds the best circle.
    """
    m, centre = len(T), T.trace() / len(T)
    N = T - centre * np.eye(m)
    nodes = int(np.clip(2 * power_of_two(np.array(_NODES_PER_ROW * m)), *_NODES))
    degrees = np.arange(nodes * 3 // 4)
    circle = np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes)
    log_powers, at_centre = _log_power_norms(N, len(degrees)), f(np.array([centre]))[0]

    def expand(log_radius: float) -> tuple[float, float, np.ndarray]:
        samples = f(centre + np.exp(log_radius) * circle)
        series = np.fft.fft(samples) / nodes * np.exp(-1j * np.pi * np.arange(nodes) / nodes)
        # The upper coefficients are those of negative powers: zero if f is analytic in the disc.
        largest, floor = np.abs(samples).max(), np.abs(series[len(degrees) :]).max()
        # Poles far inside leave no trace on the circle, but they spoil the mean value.
        if not np.fmax(floor, abs(series[0] - at_centre)) <= _ROUNDING * EPS * largest < np.inf:
            return np.inf, log_radius, series[:0]
        count = 1 + np.flatnonzero(np.abs(series) > 2 * floor).max(initial=0)
        log_error = np.log(largest + TINY) + (log_powers - log_radius * degrees).max()
        return log_error, log_radius, series[:count]

    spread = np.abs(N.diagonal()).max()
    high = np.log(max(norms(N.ravel()), 4 * spread, abs(centre) / 2))
    low = np.log(max(spread, np.sqrt(EPS) * np.exp(high)))
    best = expand((low + high) / 2)
    while high - low > _RESOLUTION / nodes:
        middle = best[1]
        trial = expand((middle + (high if high - middle > middle - low else low)) / 2)
        best, worse = sorted((best, trial), key=lambda found: found[:2])
        low, high = (low, worse[1]) if worse[1] > best[1] else (worse[1], high)
    log_error, log_radius, series = best
    if not len(series):
        return np.full((m, m), np.nan + 0j), np.inf
    F = _polynomial(series, N / np.exp(log_radius))
    misses = np.abs(F.diagonal() - f(T.diagonal())) / EPS
    error = np.fmax.reduce(misses / _ROUNDING, initial=np.exp(log_error))
    return F, error / np.abs(F).max() if F.any() or misses.any() else 0.0


def _log_power_norms(N: np.ndarray, count: int) -> np.ndarray:
    """Return log |N^k v| for k < count and a random unit vector v."""
    N, v = np.asfortranarray(N), jitter((len(N),)) / np.sqrt(len(N))
    factors = np.r_[1, np.zeros(count - 1)]
    for k in range(1, count):
        v = la.blas.ztrmv(N, v)
        factors[k] = la.blas.dznrm2(v)
        if not factors[k]:
            break
        v /= factors[k]
    return np.log(factors).cumsum()


def _polynomial(coefficients: np.ndarray, N: np.ndarray) -> np.ndarray:
    """Evaluate at a triangular N in blocks (Paterson and Stockmeyer, SICOMP 1973)."""
    block, powers = min(_MOST_POWERS, 1 + isqrt(len(coefficients))), [np.eye(len(N))]
    for _ in range(block):
        powers.append(la.blas.ztrmm(1, N, powers[-1]))
    step, stack, F = powers.pop(), np.array(powers), np.zeros_like(N)
    for start in reversed(range(0, len(coefficients), block)):
        own = coefficients[start : start + block]
        F = la.blas.ztrmm(1, step, F) + np.tensordot(own, stack[: len(own)], 1)
    return F
