"""An interval that holds the spectrum of a Hermitian operator, from products alone.

After m steps from a unit vector v, Lanczos's recurrence has made the unit vector p(A) v, where

    p(z) = det(z - T) / (β_1 ... β_m)

for its tridiagonal matrix T. So v has a weight of at most 1 / |p(z)| on an eigenvalue z. A random v
is unlikely to have a weight below CHANCE / √n on any given one, and |p| only grows beyond the Ritz
values (Kuczyński and Woźniakowski, SIMAX 1992). None of this needs an orthogonal basis.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg as la

from ..._arrays import CHANCE, TINY, norms, random_rows

Interval = tuple[float, float]

_SEED = [1992, 1]  # no single number gives this stream, so B is unlikely to be the same vector
_ROUNDINGS = 100  # what a Ritz value may lose, in units of the precision times the norm
_RUNGS = 8  # distances that are tried for each factor of 2


class LanczosProbe:
    """The recurrence on a random vector, of which two terms are held.

    Parameters
    ----------
    precision : float
        The relative error of a product.

    Attributes
    ----------
    log_growth : float
        That of the |p(z)| which rules out an eigenvalue at z.
    ritz : pair of floats
        The least and the largest Ritz value. The spectrum reaches at least so far.
    interval : pair of floats
        All eigenvalues outside it are ruled out.
    """

    def __init__(self, n: int, precision: float) -> None:
        self._rounding = _ROUNDINGS * precision
        self._alphas: list[float] = []
        self._betas: list[float] = []
        start = random_rows(_SEED, slice(0, n))
        self._latest = [start / norms(start)]
        self.log_growth = math.log(math.sqrt(n) / CHANCE)
        self.ritz: Interval = math.inf, -math.inf
        self.interval: Interval = -math.inf, math.inf

    @property
    def steps(self) -> int:
        """Those so far, each of which took one product."""
        return len(self._alphas)

    @property
    def capacity(self) -> float:
        """The geometric mean of the β. It tends to a quarter of an interval that is filled."""
        return math.exp(np.log(np.maximum(self._betas, TINY)).mean())

    @property
    def has_ended(self) -> bool:
        """Whether the space is invariant."""
        return self._betas[-1] < TINY

    @property
    def nbytes(self) -> int:
        """The memory of the two terms."""
        return sum(v.nbytes for v in self._latest)

    def extend(self, multiply: Callable[[np.ndarray], np.ndarray], steps: int) -> None:
        """Take up to so many more steps, and narrow the interval."""
        for _ in range(steps):
            self._step(multiply)
            if self.has_ended:
                break
        T = np.array([self._alphas, self._betas])  # in LAPACK's form for a lower band
        least, low = self._lower_end(T)
        largest, high = self._lower_end(T * [[-1], [1]])
        self.ritz = least, -largest
        self.interval = max(low, self.interval[0]), min(-high, self.interval[1])

    def _step(self, multiply: Callable[[np.ndarray], np.ndarray]) -> None:
        v = self._latest[-1]
        w = multiply(v)
        if self._betas:
            w -= self._betas[-1] * self._latest[0]
        alpha = np.vdot(v, w).real
        w -= alpha * v
        beta = float(norms(w))
        w *= 1 / max(beta, TINY)
        self._alphas.append(float(alpha))
        self._betas.append(beta)
        self._latest = [v, w]

    def _lower_end(self, T: np.ndarray) -> tuple[float, float]:
        """Return the least Ritz value, and about the nearest point below it that is ruled out."""
        size = float(np.abs(T).max()) or TINY
        T = T / size
        least = la.eigvals_banded(T[: self.steps], lower=True, select="i", select_range=(0, 0))[0]
        octaves = np.arange(math.log2(self._rounding), -math.log2(self._rounding), 1 / _RUNGS)
        points = np.append(least - 2**octaves, -np.inf)
        first = bisect_left(points[:-1], True, key=partial(self._rules_out, T))
        return float(size * least), float(size * points[first])

    def _rules_out(self, T: np.ndarray, z: float) -> bool:
        """Tell whether z is below the Ritz values, with a |p(z)| that is large enough."""
        try:
            roots = la.cholesky_banded(T - [[z], [0]], lower=True)[0]
        except la.LinAlgError:
            return False
        return self.has_ended or bool(np.log(roots**2 / T[1]).sum() >= self.log_growth)
