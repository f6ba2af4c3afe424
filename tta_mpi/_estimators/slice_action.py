"""f of one slice, applied by the solvers' own methods."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import TINY
from .._methods import METHODS, Evidence, Meter, NotApplicableError, Stop, Task, solve
from .._slices import Slices
from .action import Action
from .goals import BIAS_SHARE

_SMALL = 64  # up to this order, a dense f(A) is quicker than one block of probes
_CHEAP_CUBES = 500**3  # over all slices, n³ up to here takes some tenths of a second
_LARGEST_DENSE = 6000  # beyond this order, f(A) times the identity would take gigabytes
# Of rtol, for products that come before the answer's size is known. They need not be repeated
# unless the diagonal is ten times smaller than F's rows.
_FIRST_SHARE = BIAS_SHARE / 10
FINEST = 1e-11  # the first relative error asked of exact entries; rounding seldom allows much less


class SliceAction(Action):
    """The task's f on its single slice, which is one of `slices` that are estimated.

    No product is asked for a smaller relative error than `finest`.

    Attributes
    ----------
    method : str
        The one that made the last product.
    products : int
        Those with A, and solves.
    is_accurate : bool
        Whether all products since the last `aim` met their tolerance.
    """

    def __init__(self, task: Task, method: str, slices: int, finest: float) -> None:
        super().__init__(task.slices, task.limits.memory)
        self.task, self._asked, self.method = task, method, method
        self.is_cheap = self.n <= _SMALL or slices * self.n**3 <= _CHEAP_CUBES
        self.on_cut, self.is_accurate, self.products = False, True, 0
        self.evidence = Evidence.DIRECT
        self._finest = finest
        self._rtol, self._atol = max(min(task.rtol, 0.1) * _FIRST_SHARE, finest), 0.0
        self._gain = 0.0  # |F z| / |z| for the first probes

    def aim(self, error: float) -> None:
        self._rtol, self._atol, self.error, self.is_accurate = self._finest, error, 0.0, True

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        # An operator stands in for its own transpose, which only makes deflation gain less.
        slices = self.slices.transposed() if transposed and self._is_stored else self.slices
        return self._solve(slices, self._asked, block)

    def _solve(self, slices: Slices, method: str, block: np.ndarray) -> np.ndarray:
        length = max(self.team.norm(block), TINY)
        columns = block.shape[1]
        rtol, atol = self._rtol, self._atol * length
        forecast = min(max(rtol, self._atol / (self._gain or math.inf)), 0.1)
        task = replace(
            self.task,
            slices=slices,
            vectors=block[:, None],
            allowance=lambda _, sizes: np.maximum(rtol * sizes, max(atol, TINY)),
            rtol=forecast,
            meter=Meter(),
        )
        (solution,) = solve(task, method)
        self._gain = self._gain or float(solution.sizes[0]) / length
        self.cost = max(task.meter.cost / columns, 1.0)
        self.method = solution.history.method or self.method
        self.error = max(self.error, float(solution.errors[0]) / length)
        self.probes += columns
        self.products += solution.products
        self.on_cut |= solution.on_cut
        self.is_accurate &= solution.stop is Stop.CONVERGED
        self.evidence = min(self.evidence, solution.evidence)
        image = solution.answer[0]
        return np.ascontiguousarray(image.real if task.has_real_answer(solution.on_cut) else image)

    @cached_property
    def _is_stored(self) -> bool:
        return self.slices.entries_of_rows() is not None

    def _direct_cost(self) -> float:
        """Return the cost of the direct method on the whole identity at once."""
        n = self.n
        if self._asked in ("auto", "direct") and n <= _LARGEST_DENSE and 160 * n**2 <= self.memory:
            with suppress(NotApplicableError):
                vectors = np.broadcast_to(0.0, (self.height, 1, n))
                return METHODS["direct"].price(replace(self.task, vectors=vectors))
        return math.inf

    def price(self) -> float:
        return min(self.n, self._direct_cost() / self.cost)

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        self.aim(0.0)
        cost = self._direct_cost()
        count = self.team.sum(np.array([len(rows)]))[0]
        if cost < (math.inf if self.is_cheap else count * self.cost):
            at_once = partial(self._solve, self.slices, "direct")
            values = self.on_unit_vectors(at_once, rows, self.n)
            return values, self.error
        return super().exact(rows)
