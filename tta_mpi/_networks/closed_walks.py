"""exp(βS) for an S with no negative entry, as the estimators of its diagonal need it.

It is a Taylor polynomial. If term k of the series on ones is at most ε < 1, so is (βρ)^k / k! for
the spectral radius ρ, and so is the sum of all later such terms. No diagonal entry of S^m exceeds
ρ^m, and none of exp(βS) is below 1. So the polynomial's diagonal has a relative error of at most ε.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads scipy.special on first use

from .._arrays import EPS, is_finite
from .._errors import DomainError
from .._estimators import BIAS_SHARE, Action, Powers
from .._methods import costs
from .polynomials import Series
from .supra import Supra
from .walks import MOST_REACH, Stopping, by_series

_CHEAP = costs.SECOND / 4  # for all entries exactly
_ENTRY_COST = 0.3  # of an entry and a probe, in the units of the methods' prices


class _Taylor(NamedTuple):
    """The polynomial Σ coefficients[k] (βS / unit)^k, and a bound on its diagonal's error."""

    coefficients: np.ndarray
    unit: float
    truncation: float

    @classmethod
    def of(cls, S: Supra, rtol: float) -> _Taylor:
        """Return that of exp(S). Collective."""
        found = by_series(S, lambda k: 1 / k, S.ones, Stopping(rtol), by_sum=False)
        totals, truncation, degree, _ = found
        largest = S.team.max((totals / S.ones).max(keepdims=True))[0]
        unit = max(math.log(largest), 1)  # about the radius, which keeps the powers in range
        return cls(np.cumprod(np.r_[1, unit / np.arange(1, degree + 1)]), unit, truncation)

    @classmethod
    def shifted(cls, radius: float) -> _Taylor:
        """Return that of exp(S - radius I), whose coefficients are Poisson's weights."""
        if not 1 <= radius <= MOST_REACH:
            raise DomainError("The scores overflow.")
        # By Stirling's formula, radius^k / k! is below EPS from this k on.
        k = np.arange(math.ceil(math.e * radius - math.log(EPS)) + 1)
        logarithms = k * math.log(radius) - scipy.special.gammaln(k + 1) - radius
        return cls(np.exp(logarithms), radius, EPS * math.exp(-radius))

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1


class ClosedWalks(Action):
    """exp(S - shift I). The shift is 0, or else the spectral radius, so that nothing overflows.

    Probes go through a polynomial that is just good enough for `rtol`, until `sharpen` is called.
    """

    def __init__(self, S: Supra, series: Series, shift: float, rtol: float, memory: float) -> None:
        super().__init__(series.slices, memory)
        self._series = series
        self._S = S
        self._shift = shift
        self.products = 0
        self._step_cost = _ENTRY_COST * (series.entries + 3 * S.shape[0])
        self._use(min(rtol, 1) * BIAS_SHARE / 10)
        self.is_cheap = self.n * self.cost <= _CHEAP
        if self.is_cheap:
            self.sharpen()

    def sharpen(self) -> None:
        """From now on, leave no error but rounding."""
        self._use(0)

    def _use(self, rtol: float) -> None:
        self._taylor = _Taylor.shifted(self._shift) if self._shift else _Taylor.of(self._S, rtol)
        self.cost = self._taylor.degree * self._step_cost
        # No probe has an entry above 1, so the series on ones bounds its terms.
        totals = self._polynomial(self._series.ones[:, None])[:, 0]
        if self.team.sum(np.array([not is_finite(totals)], int))[0]:
            raise DomainError("The scores overflow.")
        self.error = self._taylor.truncation + math.sqrt(self._taylor.degree) * EPS * totals

    @cached_property
    def powers(self) -> Powers:
        return self._series.powers(self._taylor.unit)

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        self.probes += block.shape[1]
        return self._polynomial(block, transposed)

    @np.errstate(over="ignore", invalid="ignore")
    def _polynomial(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        coefficients, unit, _ = self._taylor
        self.products += block.shape[1] * self._taylor.degree
        return self._series.times(coefficients, unit, block, transposed)

    def release(self) -> None:
        """Free PETSc's matrices."""
        self._series.release()

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        values = super().exact(rows)[0]
        # Poisson's weights come from logarithms as large as the degree times its own.
        steps = self._taylor.degree * (math.log(self._taylor.degree) if self._shift else 1)
        return values, self._taylor.truncation + steps * EPS * values
