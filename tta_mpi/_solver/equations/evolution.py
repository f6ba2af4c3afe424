"""The evolution U' = -A * U + source, for a source that is constant in time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._functions import Exponential
from ..._slices import Slices
from .constraints import consistent_start, over_mass
from .terms import Equation, OnVectors, Term, list_of_numbers, parameters


class Evolution(Equation):
    """U(t) = exp(-tA) * B + t phi_1(-tA) * source."""

    name = "times"
    second_name = "source"

    def __init__(self, times: Any, source: Any = None, breakpoints: Any = None) -> None:
        self.times = parameters(times, "times")
        self.breakpoints = np.empty(0)
        if breakpoints is not None:
            self.breakpoints = list_of_numbers(breakpoints, "breakpoints")
        super().__init__(Exponential(-self.times), has_axis=True, second=source)

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        start = consistent_start(slices, *operands)
        yield Term(self.f, start.vectors, {0: 1}, rounding=start.rounding)
        for source in operands[1:]:
            f = Exponential(-self.times, order=1, weights=self.times)
            load = over_mass(slices, source)
            yield Term(f, load.vectors, {1: 1}, rounding=load.rounding)
