"""Counts of walks that a double cannot hold, with a power of 2 beside each entry.

One power for all would not do. A node that has fallen behind by more than the range of a double
may lead in the end, if later layers favour it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS
from .._parallel import Group, Scatter
from .supra import Supra
from .walks import Stopping

_OF_ZERO = -(2**60)  # an exponent below all others, which can still be added to itself


class Scaled(NamedTuple):
    """The numbers mantissas · 2^exponents."""

    mantissas: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, unit: Any = 0) -> Scaled:
        """Return values · 2^unit."""
        exponents = np.frexp(np.abs(values))[1].astype(np.int64)
        return cls(_shifted(values, -exponents), np.where(values == 0, _OF_ZERO, exponents + unit))

    def at(self, places: np.ndarray) -> Scaled:
        """Return some entries."""
        return Scaled(self.mantissas[places], self.exponents[places])

    def put(self, places: np.ndarray, other: Scaled) -> None:
        """Overwrite some entries."""
        self.mantissas[places] = other.mantissas
        self.exponents[places] = other.exponents

    def extreme_exponents(self, team: Group) -> tuple[int, int]:
        """Return the least and the greatest. Collective."""
        negated, greatest = team.max(np.array([-self.exponents.min(), self.exponents.max()]))
        return -negated, greatest

    def never_empty(self, team: Group) -> Scaled:
        """Return the numbers, or on a rank with none one that is like the largest. Collective."""
        highest = team.max(self.exponents.max(initial=_OF_ZERO, keepdims=True))
        return (
            self if len(self.exponents) else Scaled(np.full(1, 0.5, self.mantissas.dtype), highest)
        )

    def plus(self, other: Scaled) -> Scaled:
        """Return the sums."""
        units = np.maximum(self.exponents, other.exponents)
        return Scaled.of(self.values(units) + other.values(units), units)

    def values(self, unit: Any = 0) -> np.ndarray:
        """Return the numbers over 2^unit. They may be 0 or Inf."""
        return _shifted(self.mantissas, self.exponents - unit)

    def by_column(self, team: Group) -> np.ndarray:
        """Return each column in a unit of its own, in which no entry exceeds 1. Collective."""
        return self.values(team.max(self.exponents.max(axis=0, keepdims=True)))


@np.errstate(over="ignore", under="ignore")
def _shifted(values: np.ndarray, exponents: Any) -> np.ndarray:
    if values.dtype.kind == "f":
        return np.asarray(np.ldexp(values, exponents))
    shifted = np.empty_like(values)
    shifted.real = np.ldexp(values.real, exponents)
    shifted.imag = np.ldexp(values.imag, exponents)
    return shifted


def by_scaled_series(
    S: Supra, weight: Callable[[int], float], b: Scaled, stopping: Stopping
) -> tuple[Scaled, float, int]:
    """Do as `by_series`, ten times as slowly, and return the sum, its error and its terms."""
    times = _Product(S)
    total = term = b
    for k in count(1):
        image = times(term)
        term = Scaled.of(weight(k) * image.mantissas, image.exponents)
        total = total.plus(term)
        share = (term.values(total.exponents) / total.mantissas).max(keepdims=True)
        error = (k + 1) * float(S.team.max(share)[0])
        if error <= max(stopping.rtol / 2, EPS) or k >= stopping.steps:
            break
        stopping.callback(k, error)
    return total, error + k * EPS if error < 1 else math.inf, k


class _Product:
    """Multiplies by an S with no negative entry. Each row sums in the unit of its largest term."""

    def __init__(self, S: Supra) -> None:
        self._coupling = S.coupling
        self._weights = Scaled.of(S.within.data)
        wanted, self._places = np.unique(S.within.indices, return_inverse=True)
        self._scatter = Scatter(S.team, S.layout, wanted)
        lengths = np.diff(S.within.indptr)
        self._senders = np.flatnonzero(lengths)
        self._starts = S.within.indptr[self._senders]
        self._lengths = lengths[self._senders]

    def __call__(self, x: Scaled) -> Scaled:
        """Collective."""
        ends = Scaled(*map(self._scatter.gathered, x)).at(self._places)
        weights = self._weights
        terms = Scaled(weights.mantissas * ends.mantissas, weights.exponents + ends.exponents)
        units = np.maximum.reduceat(terms.exponents, self._starts)
        sums = np.add.reduceat(terms.values(units.repeat(self._lengths)), self._starts)
        image = Scaled.of(np.zeros(len(x.mantissas)))
        image.put(self._senders, Scaled.of(sums, units))
        if not self._coupling:
            return image
        units = self._coupling.largest_of_node(x.exponents)
        return image.plus(Scaled.of(self._coupling @ x.values(units), units))
