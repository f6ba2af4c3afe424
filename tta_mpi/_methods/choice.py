"""method="auto": which method runs, and for how long. docs/performance.md has it in words.

A *safe route* has a price that is known in advance: a series, the dense slice, or factors. A Krylov
method has only a forecast.

1. The cheapest goes first, where a forecast counts twice.
2. A method that has spent its price gives way, if its progress shows that another is cheaper than
   the rest of its run. It may come back at the price that it has shown.
3. Once the Krylov methods have cost as much as a safe route, that takes over. So no task costs much
   more than twice the cheapest safe route.

No price is worked out while a method at hand costs less than that analysis would.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress

from .converge import Solution, Stop, attempt
from .task import Method, NotApplicableError, Task

_UNCERTAINTY = 2  # a forecast has to beat a safe route's price by this factor


class Choice:
    """The methods that are left for a task."""

    def __init__(self, task: Task, methods: Iterable[Method]) -> None:
        self._task = task
        self.left = list(methods)
        self._prices: dict[tuple[Method, object], float] = {}
        self._shown: dict[Method, float] = {}  # by the runs that have given way
        self._at_risk = 0.0  # what the Krylov methods have cost

    def next(self, below: float = math.inf) -> Method | None:
        """Return the method to run next, if one costs less than `below`."""
        best = self._cheapest(self.left, below)
        if best is None or best.is_safe:
            return best
        likely = self._at_risk + _UNCERTAINTY * self._price(best)
        return self._safe_route(min(below, likely)) or best

    def run(self, method: Method) -> list[Solution]:
        """Run a method until it ends or gives way."""
        meter = self._task.meter
        shown = 0.0

        def gives_way(spent: float, remaining: float) -> bool:
            nonlocal shown
            shown = spent + max(remaining, spent)
            if not method.is_safe and self._safe_route(self._at_risk + spent):
                return True
            return spent > price and self.next(remaining) is not None

        price = self._price(method)
        start = meter.cost
        self.left.remove(method)
        try:
            solutions = attempt(method, self._task, gives_way)
        finally:
            self._at_risk += 0 if method.is_safe else meter.cost - start
        if solutions[0].stop is Stop.OVER_BUDGET:
            self.left.append(method)
            self._shown[method] = shown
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
        return self._shown.get(method, self._prices[key])
