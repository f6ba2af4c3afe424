"""method="auto": which method runs, and for how long. docs/performance.md has it in words.

A *safe route* has a price that is known in advance: a series, the dense slice, or factors. A Krylov
method has only a forecast.

1. The cheapest goes first, where a forecast counts twice.
2. If that is dear, Arnoldi's method gets a short trial before it. No forecast sees that b has only
   a few eigenvectors in it, or that the spectrum has only a few clusters.
3. A method that has spent its price gives way, if its progress shows that another is cheaper than
   the rest of its run. It may come back at the price that it has shown.
4. Once the Krylov methods have cost as much as a safe route, that takes over. So no task costs much
   more than twice the cheapest safe route.

No price is worked out while a method at hand costs less than that analysis would.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress

from . import costs
from .converge import Solution, Stop, attempt
from .direct import DIRECT
from .krylov import ARNOLDI, SHIFT_INVERT
from .task import Method, NotApplicableError, Task

_UNCERTAINTY = 2  # a forecast has to beat a safe route's price by this factor
_MOST_REMAINING = 8  # times the cost so far, since a Krylov method may converge all of a sudden
_TRIAL_STEPS = 12  # with three tests, from which the rate of convergence shows
_TRIAL_SHARE = 1 / 16  # of the price of the method that waits, which those steps may cost
_GAIN = 3  # a trial goes on only while it promises to be so many times faster


class Choice:
    """The methods that are left for a task."""

    def __init__(self, task: Task, methods: Iterable[Method]) -> None:
        self._task = task
        self.left = list(methods)
        self._prices: dict[tuple[Method, object], float] = {}
        # What runs have cost, or would have, also in earlier calls on a Solver.
        self._shown: dict[Method, float] = task.remember("shown", dict)
        self._at_risk = 0.0  # what the Krylov methods have cost

    def next(self, below: float = math.inf) -> Method | None:
        """Return the method to run next, if one costs less than `below`."""
        best = self._cheapest(self.left, below)
        if best is None or best.is_safe:
            return best
        likely = self._at_risk + _UNCERTAINTY * self._price(best)
        return self._safe_route(min(below, likely)) or best

    def trial_before(self, method: Method) -> float | None:
        """Return the budget of Arnoldi's method, if that gets a trial before another."""
        task = self._task
        price = self._price(method)
        is_due = ARNOLDI in self.left and method is not ARNOLDI and task.steps_left == math.inf
        if method is SHIFT_INVERT and task.f.exponentials():  # which gains as much from such a b
            return None
        is_cheap = task.columns * costs.short_run(task, _TRIAL_STEPS) <= _TRIAL_SHARE * price
        budget = price / _GAIN
        has_failed = self._shown.get(ARNOLDI, 0) > budget
        return budget if is_due and is_cheap and not has_failed else None

    def likely_cost(self) -> float:
        """Return the price of the method to run next."""
        method = self.next()
        return self._price(method) if method else math.inf

    def run(self, method: Method, trial: float | None = None) -> list[Solution]:
        """Run a method until it ends or gives way."""
        task = self._task
        meter = task.meter
        shown = 0.0

        def gives_way(spent: float, remaining: float) -> bool:
            nonlocal shown
            if trial and spent > costs.short_run(task, _TRIAL_STEPS) and spent + remaining > trial:
                shown = spent + min(remaining, trial)
                return True
            if not method.is_safe:
                remaining = min(remaining, _MOST_REMAINING * spent)
            shown = spent + max(remaining, spent)
            if not method.is_safe and self._safe_route(self._at_risk + spent):
                return True
            return spent > (price or self._price(method)) and self.next(remaining) is not None

        price = None if method.is_safe else self._price(method)  # a run's solvers would lower it
        start = meter.cost
        self.left.remove(method)
        try:
            solutions = attempt(method, task, gives_way)
        finally:
            self._at_risk += 0 if method.is_safe else meter.cost - start
        if solutions[0].stop is Stop.OVER_BUDGET:
            self.left.append(method)
            self._shown[method] = shown
        elif method is not DIRECT:  # whose cost falls with what the run has left behind
            self._shown[method] = meter.cost - start
        return solutions

    def _safe_route(self, below: float) -> Method | None:
        return self._cheapest([method for method in self.left if method.is_safe], below)

    def _cheapest(self, methods: list[Method], below: float) -> Method | None:
        best = None
        for least, _, method in sorted((m.least(self._task), i, m) for i, m in enumerate(methods)):
            if least < below and self._price(method) < below:
                best = method
                below = self._price(method)
        return best

    def _price(self, method: Method) -> float:
        task = self._task
        key = method, task.slices.learnt
        if key not in self._prices:
            self._prices[key] = math.inf
            with suppress(NotApplicableError):
                self._prices[key] = max(method.price(task.seen_by(method)), method.least(task))
        return max(self._shown.get(method, 0), self._prices[key])
