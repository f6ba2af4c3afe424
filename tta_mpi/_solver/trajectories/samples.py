"""A solution U(t), interpolated from its values at Chebyshev points in log t.

Where A's spectrum is real, U is analytic and bounded for Re t > 0, however stiff A is. That is the
strip |Im log t| < π / 2. So a few dozen points serve a wide range of times (Trefethen,
Approximation Theory and Approximation Practice, Theorem 8.2). Nothing relies on that: the last
coefficients of the interpolant tell its error.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import TINY
from ..._parallel import Group
from ..sequence import norms_of_each

_TAIL = 1 / 4  # of the coefficients: those that stand for all which are missing


def widest_ratio(count: int, rtol: float) -> float:
    """Return the ratio of the last time to the first, for which so many points should do."""
    rho = rtol ** (-1 / ((1 - _TAIL) * count))  # of the Bernstein ellipse that fits in the strip
    return math.exp(2 * math.pi / (rho - 1 / rho))


def chebyshev_times(first: float, last: float, count: int) -> np.ndarray:
    """Return the points, in rising order."""
    times = first * (last / first) ** ((chebyshev.chebpts2(count) + 1) / 2)
    times[-1] = last
    return times


class Samples:
    """This rank's rows of U at `chebyshev_times`. Making them is collective.

    What is interpolated is exp(σt) U(t), where σ is the rate at which the later half of the samples
    decays. A late state thus keeps its digits beside an early one that is far larger.

    Attributes
    ----------
    times, states, sizes, errors : arrays
        The points, and U's values, norms and errors there.
    """

    def __init__(
        self, times: np.ndarray, states: np.ndarray, estimates: np.ndarray, group: Group
    ) -> None:
        count = len(times)
        self.times = times
        self.states = states
        self.sizes = norms_of_each(states, group)
        self.errors = estimates * self.sizes
        self._middle = middle = count // 2
        decay = np.log(max(self.sizes[middle], TINY)) - np.log(max(self.sizes[-1], TINY))
        self._sigma = decay / max(times[-1] - times[middle], TINY)
        vandermonde = chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)
        self._to_coefficients = np.linalg.inv(vandermonde) * self._scale(times)
        last = self._to_coefficients[-math.ceil(_TAIL * count) :]
        # The error is at most twice the sum of the missing coefficients (Trefethen, Theorem 4.2).
        self._truncation = 2 * norms_of_each(self._combined(last), group).sum()

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the states at times between the first point and the last."""
        return self._combined(self._weights(times))

    def errors_at(self, times: np.ndarray) -> np.ndarray:
        """Return their errors, with those that they inherit from the samples."""
        return self._truncation / self._scale(times) + np.abs(self._weights(times)) @ self.errors

    def _scale(self, times: np.ndarray) -> np.ndarray:
        return np.exp(self._sigma * (times - self.times[self._middle]))

    def _weights(self, times: np.ndarray) -> np.ndarray:
        first = self.times[0]
        x = 2 * np.log(times / first) / np.log(self.times[-1] / first) - 1
        polynomials = chebyshev.chebvander(x.clip(-1, 1), len(self.times) - 1)
        return polynomials @ self._to_coefficients / self._scale(times)[:, None]

    def _combined(self, weights: np.ndarray) -> np.ndarray:
        """Real weights act on real and imaginary parts alike, in half the work."""
        states = self.states
        parts = states.reshape(len(states), states[0].size).view(float)
        return (weights @ parts).view(states.dtype).reshape(len(weights), *states.shape[1:])
