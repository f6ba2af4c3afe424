"""f of one slice, applied by the solvers' own methods, and when sampling gives way.

Nobody knows in advance what sampling will cost. So an exact route takes over once the probes have
cost half its price, or if the first of them are forecast to cost a quarter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import TINY, norms
from .._functions import Resolvent
from .._methods import (
    METHODS,
    Evidence,
    Meter,
    NotApplicableError,
    Solution,
    Stop,
    Task,
    costs,
    likely_cost,
    solve,
)
from .._slices import Slices
from .action import Action, OutbidError
from .goals import BIAS_SHARE, Goal
from .inverse import ByDenseInverse, BySelectedInversion
from .route import FINEST, Exact, Route, cheapest
from .spectrum import BySpectrum

EXACT_METHODS = "auto", "direct"  # that allow the exact routes
_SMALL = 64  # up to this order, a dense f(A) is quicker than one block of probes
_CHEAP_CUBES = 500**3  # over all slices, n³ up to here takes some tenths of a second
_UNNOTICED = 0.02 * costs.SECOND  # over all slices: an exact answer is always worth as much
_LARGEST_DENSE = 6000  # beyond this order, f(A) times the identity would take gigabytes
# Of rtol, for products that come before the answer's size is known. They need not be repeated
# unless the diagonal is ten times smaller than F's rows.
_FIRST_SHARE = BIAS_SHARE / 10
_LOOSEST = 1e-3  # a larger estimate of a rounding error is itself in doubt
_BUDGET = 1 / 2  # of an exact route's price, for all probes
_FIRST_BUDGET = 1 / 4  # for the first, which are seldom the last
_PROBE_ROW = 30  # the cost of drawing an entry of a probe, and of its statistics


class SliceAction(Action):
    """The task's f on its single slice, which is one of `slices` that are estimated.

    There is a goal for each function of the family f.
    No product is asked for a smaller relative error than `finest`.

    Attributes
    ----------
    method : str
        The one that made the last product.
    products : int
        Those with A, and solves.
    is_accurate : (count,) array
        Whether all of a function's products since the last `aim` met their tolerance.
    """

    least_entry = 0.0  # an error is rounding if it is so beside entries of this size

    def __init__(
        self, task: Task, method: str, slices: int, finest: float, goals: list[Goal]
    ) -> None:
        count = task.f.count
        super().__init__(task.slices, task.limits.memory, count)
        self.task, self._asked, self.method = task, method, method
        self.on_cut, self.products = False, 0
        self.is_accurate = np.ones(count, bool)
        self.evidence = Evidence.DIRECT
        self._finest = finest
        self._goals = goals
        self._is_a_sum = goals[0].is_a_sum
        self._rtols = np.full(count, max(min(task.rtol, 0.1) * _FIRST_SHARE, finest))
        self._atols = np.zeros(count)
        self._errors = np.zeros(count)
        self._gains = np.zeros(count)  # |F z| / |z| for the first probes
        self._spent = 0.0  # on probes
        kinds = self._kinds_of_route() if method in EXACT_METHODS else []
        self._routes = [kind(task, self._is_a_sum, self._is_enough) for kind in kinds]  # untried
        self._found: Exact | None = None
        is_small = self.n <= _SMALL or slices * self.n**3 <= _CHEAP_CUBES
        self.is_cheap = is_small or self._is_found(_UNNOTICED / slices)

    # Probes

    def aim(self, errors: dict[int, float]) -> None:
        outputs = list(errors)
        self._rtols[outputs] = self._finest
        self._atols[outputs] = list(errors.values())
        self._errors[outputs] = 0
        self.is_accurate[outputs] = True

    def error_of(self, output: int) -> float:
        return float(self._errors[output])

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.each_times([0], block, transposed)[0]

    def each_times(
        self, outputs: list[int], block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        # An operator stands in for its own transpose, which only makes deflation gain less.
        slices = self.slices.transposed() if transposed and self._is_stored else self.slices
        return self._times(slices, self._solve_for_probes, outputs, block)

    def _times(
        self,
        slices: Slices,
        solver: Callable[[Task], Solution],
        outputs: list[int],
        block: np.ndarray,
    ) -> np.ndarray:
        length = max(self.team.norm(block), TINY)
        columns = block.shape[1]
        rtols = self._rtols[outputs]
        atols = self._atols[outputs]
        gains = self._gains[outputs]
        forecasts = np.maximum(rtols, atols / np.where(gains, gains, math.inf))
        floors = np.maximum(atols * length, TINY)
        task = replace(
            self.task,
            f=self.task.f.members(outputs),
            slices=slices,
            vectors=block[:, None],
            allowance=lambda _, sizes: np.maximum(rtols[:, None] * sizes, floors[:, None]),
            rtol=min(float(forecasts.min()), 0.1),
            meter=Meter(),
        )
        solution = solver(task)
        self._gains[outputs] = np.where(gains, gains, solution.sizes / length)
        self._errors[outputs] = np.fmax(self._errors[outputs], solution.errors / length)
        self.cost = max(task.meter.cost / columns, 1.0)
        self.method = solution.history.method or self.method
        self.probes += columns
        self.products += solution.products
        self.on_cut |= solution.on_cut
        self.is_accurate[outputs] &= solution.stop is Stop.CONVERGED
        self.evidence = min(self.evidence, solution.evidence)
        image = solution.answer
        return np.ascontiguousarray(image.real if task.has_real_answer(solution.on_cut) else image)

    @cached_property
    def _is_stored(self) -> bool:
        return self.slices.entries_of_rows() is not None

    def _solve_for_probes(self, task: Task) -> Solution:
        if not self.probes and self._asked in EXACT_METHODS:
            self._give_way(costs.survey(task) / _FIRST_BUDGET)  # which a forecast would cost
            self._give_way(likely_cost(task, self._asked) / _FIRST_BUDGET)
        if not self.probes:
            self._before_probes()
        return self._solve_within_budget(task, self._asked)

    def _before_probes(self) -> None:
        """Make sure of what probes cannot show."""

    def _solve_within_budget(self, task: Task, method: str) -> Solution:
        step = costs.product(task) + costs.krylov_step(task, 2)
        spent = self._spent

        def look(_number: int, steps: int, error: float) -> None:
            nonlocal spent
            # The meter lacks the column that a Krylov method is working on.
            spent = self._spent + task.meter.cost + steps * step
            if error > task.rtol and self._exact_cost(spent / _BUDGET) < spent / _BUDGET:
                raise OutbidError

        while True:  # the solve starts again if the route that stopped it has no answer
            self._give_way(spent / _BUDGET)
            with suppress(OutbidError):
                (solution,) = solve(replace(task, callback=look), method)
                entries = task.f.count * task.rows * task.columns
                self._spent += task.meter.cost + _PROBE_ROW * entries
                return solution

    # Exact answers

    def _kinds_of_route(self) -> list[type[Route]]:
        f = self.task.f
        if isinstance(f, Resolvent) and not f.shifts.any():
            return [BySpectrum, ByDenseInverse, BySelectedInversion]
        return [] if f.only_on_matrices else [BySpectrum]

    def _is_enough(self, found: Exact) -> bool:
        """Tell whether an answer leaves no need for a dearer route. It is not collective."""
        sizes, errors = self._measures(found)
        if self._finest < FINEST:  # the whole answer has missed its tolerance
            return bool((errors <= [goal.atol / BIAS_SHARE / 2 for goal in self._goals]).all())
        rtol = 0 if self.n <= _SMALL else min(self.task.rtol / 2, _LOOSEST)
        return bool((errors <= max(rtol, FINEST) * sizes).all())

    def _measures(self, found: Exact) -> np.ndarray:
        """Return the size of an answer's terms and its error, each for every function."""
        parts = np.abs([found.values, found.errors]).reshape(2, -1, self.n)
        return parts.sum(axis=-1) if self._is_a_sum else norms(parts)

    def _is_found(self, below: float) -> bool:
        """Take the routes that cost less than this in turn, until one has the answer."""
        while self._found is None and (route := cheapest(self._routes, below)):
            self._routes.remove(route)
            self._found = route.answer()
        return self._found is not None

    def _direct_cost(self, below: float) -> float:
        """Return that of the direct method on the whole identity, if it could be so little."""
        n = self.n
        fits = n <= _LARGEST_DENSE and 160 * self.task.f.count * n**2 <= self.memory
        if self._asked in EXACT_METHODS and fits and _PROBE_ROW * n**2 < below:
            with suppress(NotApplicableError):
                vectors = np.broadcast_to(0.0, (self.height, 1, n))
                return METHODS["direct"].price(replace(self.task, vectors=vectors))
        return math.inf

    def _exact_cost(self, below: float) -> float:
        route = cheapest(self._routes, below)
        return route.price() if route else self._direct_cost(below)

    def price(self, most: float) -> float:
        most = super().price(most)
        return min(most, self._exact_cost(most * self.cost) / self.cost)

    def give_way(self, probes: float) -> None:
        self._give_way(probes * self.cost)

    def _give_way(self, cost: float) -> None:
        if self._is_found(cost) or self._direct_cost(cost) < cost:
            self.is_cheap = True
            raise OutbidError

    def each_exact(self, outputs: list[int], rows: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        self.aim(dict.fromkeys(outputs, 0.0))
        count = self.team.sum(np.array([len(rows)]))[0]
        by_columns = math.inf if self.is_cheap else count * self.cost
        if self._is_found(by_columns):
            return self._entries_found(outputs, rows)
        is_at_once = self._direct_cost(by_columns) < by_columns
        method = "direct" if is_at_once else self._asked
        times = partial(self._times, self.slices, lambda task: solve(task, method)[0], outputs)
        values = self.on_unit_vectors(times, rows, self.n if is_at_once else self.width)
        return list(zip(values, map(self.error_of, outputs), strict=True))

    def _entries_found(self, outputs: list[int], rows: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        assert self._found is not None
        sizes, totals = self._measures(self._found)
        self.is_accurate = totals <= FINEST * np.maximum(sizes, self.least_entry * self.n)
        self.on_cut = self._found.on_cut
        self.method = "direct"
        self.evidence = Evidence.DIRECT
        values, errors = np.atleast_2d(self._found.values, self._found.errors)
        if self.task.has_real_answer(self.on_cut):
            values = values.real
        own = self.slices.rows.start + rows
        return [(values[j, own], errors[j, own]) for j in outputs]
