"""Counts of walks that a double cannot hold, with a power of 2 beside each entry.

One power for all would not do. A node that has fallen behind by more than the range of a double
may lead in the end, if later layers favour it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import row_numbers
from .._errors import DomainError
from .._parallel import Group, Owner
from .components import at_columns, least_reached
from .supra import Supra

_SPAN = 500  # binary orders that share a unit. It leaves as many for the terms of a series
_FLOOR = 2.0**-900  # for an entry in its unit, as the series need a positive vector
_CLEAR = 2.0**100 * _FLOOR  # a count above this owes nothing to the floor


class Scaled(NamedTuple):
    """The numbers mantissas · 2^exponents."""

    mantissas: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, unit: Any = 0) -> Scaled:
        """Return values · 2^unit."""
        exponents = np.frexp(np.abs(values))[1].astype(np.int64)
        return cls(_shifted(values, -exponents), exponents + unit)

    def at(self, places: np.ndarray) -> Scaled:
        """Return some entries."""
        return Scaled(self.mantissas[places], self.exponents[places])

    def put(self, places: np.ndarray, other: Scaled) -> None:
        """Overwrite some entries."""
        self.mantissas[places] = other.mantissas
        self.exponents[places] = other.exponents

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


class InRange(NamedTuple):
    """inv(D) S D and inv(D) b, for the diagonal D = 2^units. They give inv(D) f(S) b."""

    S: Supra
    b: np.ndarray
    units: Any
    is_floored: bool = False

    @classmethod
    def of(cls, S: Supra, b: Scaled, is_nonnegative: bool, owner: Owner) -> InRange:
        """Give each row the largest exponent that it reaches, so that no entry of S grows."""
        highest, lowest = S.team.max(np.array([b.exponents.max(), -b.exponents.min()])) * [1, -1]
        if highest - lowest <= _SPAN:
            return cls(S, b.values(highest), highest)
        units = -least_reached(S.links(), -b.exponents, owner)[0]
        within = S.within.copy()
        gaps = at_columns(within, units, S.team) - units[row_numbers(within.indptr)]
        within.data = _shifted(within.data, gaps)
        values = b.values(units)
        is_floored = is_nonnegative and owner.any(values < _FLOOR)
        floored = np.maximum(values, _FLOOR) if is_floored else values
        return cls(replace(S, within=within), floored, units, is_floored)

    def answer(self, x: np.ndarray, owner: Owner) -> Scaled:
        """Return D x. Collective."""
        if self.is_floored and owner.any(x < _CLEAR):
            raise DomainError(
                "The scores of nodes that are joined differ by over 240 orders of magnitude, which "
                "is too many even with normalize: choose a smaller beta or alpha."
            )
        return Scaled.of(x, self.units)
