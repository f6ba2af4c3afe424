"""The sum of t^k φ_k(tA) * B_k, which is one step of an exponential integrator."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import EPS, TINY
from ..._errors import InputError
from ..._functions import Exponential
from ..._slices import Slices, augment
from .constraints import Start, consistent_start, meeting_constraints, over_mass
from .terms import Equation, OnVectors, Term, parameters

_HIGHEST_ORDER = 100  # as for `phi`
_SHORTER_UNITS = np.array([1, 2, 4, 8])  # few, so that what is kept for one serves later calls
_ROOM = 16  # the share of the tolerance that rounding may take is one in so many


class PhiSum(Equation):
    """The sum of t^k φ_k(tA) * B_k, where B is the list of the B_k.

    It is one exponential of augmented slices, if rounding in that leaves a relative error below
    `rtol`, and else a term for each k.
    """

    name = "times"

    def __init__(self, times: Any, rtol: float) -> None:
        self.times = parameters(times, "times")
        self._rtol = rtol
        super().__init__(Exponential(self.times), has_axis=True)

    @cached_property
    def apart(self) -> PhiSum | None:  # type: ignore[override]
        if not self._rtol:
            return None
        other = copy(self)
        other._rtol = 0
        return other

    def signature(self) -> str:
        return f"phi sum {self.f.signature()}"

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        if not isinstance(B, list | tuple) or not 1 <= len(B) <= _HIGHEST_ORDER + 1:
            raise InputError(
                f"phi_multiply takes a list [B0, B1, ...] of 1 to {_HIGHEST_ORDER + 1} arrays."
            )
        return [(f"B{k}", operand) for k, operand in enumerate(B)]

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        starts = [meeting_constraints(slices, operand) for operand in operands]
        return self._sum(slices, starts, multiply, norms)

    def _sum(
        self, slices: Slices, starts: list[Start], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        operands = [start.vectors for start in starts]
        sizes = np.array([norms(operand) for operand in operands])
        orders = np.flatnonzero(sizes.any(axis=1)).tolist() or [0]
        T = float(np.abs(self.times).max())
        is_exact = starts[0].rounding is None  # else each term has to carry its own
        if len(orders) > 1 and T > 0 and self._rtol > 0 and is_exact:
            images = np.array([norms(multiply(operand)) for operand in operands])
            unit, peaks = _unit_of_time(sizes, T)
            if self._keeps_digits(slices, sizes, images, peaks):
                augmented, start = augment(slices, operands[: orders[-1] + 1], unit)
                yield Term(self.f, start, {k: unit**k for k in orders}, slices=augmented)
                return
        for k in orders:
            f = Exponential(self.times, k, self.times**k)
            yield Term(f, operands[k], {k: 1}, rounding=starts[k].rounding)

    @np.errstate(all="ignore")
    def _keeps_digits(
        self, slices: Slices, sizes: np.ndarray, images: np.ndarray, peaks: np.ndarray
    ) -> bool:
        """Tell whether the answer is likely to stand out from the rounding of the whole vector.

        `images` are the norms of A B_k. Where A damps, φ_k(tA) is near 1 / (k! (1 + t |A|)).
        """
        orders = np.arange(len(sizes))[:, None]
        t, T = np.abs(self.times).min(), np.abs(self.times).max()
        factorials = np.maximum(orders, 1.0).cumprod(axis=0)
        terms = sizes * t**orders / factorials / (1 + t * images / np.maximum(sizes, TINY))
        least = terms.max(axis=0)
        rounding = EPS * peaks
        enclosure = slices.balanced().enclosure
        if enclosure.is_tight:
            rounding *= 1 + T * enclosure.radius
        return bool((_ROOM * rounding <= self._rtol * least).all() and np.isfinite(rounding).all())


class PolynomialSource(PhiSum):
    """U' = -A * U + g for U(0) = B_0, and the g that has the derivatives B_1, B_2, ... at 0."""

    def __init__(self, times: Any, rtol: float) -> None:
        super().__init__(-parameters(times, "times"), rtol)

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        start = consistent_start(slices, *operands[:2])
        derivatives = operands[1:]
        if (weights := slices.constraint_weights) is not None:
            derivatives = [g + weights * slope for g, slope in pairwise([*derivatives, 0])]
        sources = [over_mass(slices, (-1) ** k * g) for k, g in enumerate(derivatives, 1)]
        return self._sum(slices, [start, *sources], multiply, norms)


@np.errstate(all="ignore")
def _unit_of_time(sizes: np.ndarray, T: float) -> tuple[float, np.ndarray]:
    """Return the unit τ in which the augmented vectors stay shortest, and their lengths up to T.

    They start at the largest τ^k |B_k|, and the new rows grow by up to exp(T / τ - 1).
    """
    units = T / _SHORTER_UNITS
    orders = np.arange(len(sizes))[:, None]
    peaks = np.array([(sizes * unit**orders).max(axis=0) * np.exp(T / unit - 1) for unit in units])
    best = peaks.max(axis=1).argmin()
    return float(units[best]), peaks[best]
