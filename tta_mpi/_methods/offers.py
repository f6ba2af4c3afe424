"""The methods that are left for a task, with their prices."""

from __future__ import annotations

import math
from contextlib import suppress

from .converge import Solution, Stop, attempt
from .task import Method, Obstacle, Task

_UNCERTAINTY = 2  # a forecast has to beat a safe route's price by this factor


class Offers:
    """A price is worked out only once it could matter, as that may take longer than a solve."""

    def __init__(self, task: Task, methods: list[Method]) -> None:
        self._task, self._methods = task, list(methods)
        self._quoted: dict[str, float] = task.remember("prices", dict)
        self._learnt = task.slices.learnt
        self._shown: dict[str, float] = {}  # by runs that were dropped
        self._adaptive = 0.0  # what the Krylov methods have spent

    def cheapest(self, below: float = math.inf) -> Method | None:
        """Return the method to run next, if one costs less than `below`."""
        best = self._cheapest(self._methods, below)
        if best is None or best.is_safe:
            return best
        at_risk = self._adaptive + _UNCERTAINTY * self._price(best)
        return self._cheapest_safe(min(below, at_risk)) or best

    def begun(self) -> Method | None:
        """Return a method of which an earlier run has left a state."""
        journal = self._task.journal
        begun = [method for method in self._methods if journal.within(method.name).is_begun]
        return self._cheapest(begun, math.inf)

    def attempt(self, method: Method) -> list[Solution]:
        """Run a method for as long as no other is the better buy."""
        meter, price, shown = self._task.meter, self._price(method), 0.0

        def gives_way(spent: float, remaining: float) -> bool:
            nonlocal shown
            self._update()
            shown = spent + max(remaining, spent)
            if not method.is_safe and self._cheapest_safe(self._adaptive + spent):
                return True
            return spent > price and self.cheapest(remaining) is not None

        start = meter.cost
        self._methods.remove(method)
        try:
            solutions = attempt(method, self._task, gives_way)
        finally:
            self._adaptive += 0 if method.is_safe else meter.cost - start
        if solutions[0].stop is Stop.OVER_BUDGET:
            self._methods.append(method)
            self._shown[method.name] = shown
        return solutions

    def obstacles(self) -> dict[str, str]:
        """Return why the methods that have not run cannot."""
        reasons = {}
        for method in self._methods:
            try:
                method.price(self._task.seen_by(method))
            except Obstacle as obstacle:
                reasons[method.name] = f"{method.name!r} {obstacle}"
        return reasons

    def _update(self) -> None:
        """Drop the prices if a run has taught more of the slices."""
        if self._learnt != (learnt := self._task.slices.learnt):
            self._quoted, self._learnt = self._task.remember("prices", dict), learnt

    def _cheapest_safe(self, below: float) -> Method | None:
        return self._cheapest([method for method in self._methods if method.is_safe], below)

    def _cheapest(self, methods: list[Method], below: float) -> Method | None:
        best = None
        for least, _, method in sorted((self._least(m), m.name, m) for m in methods):
            if least < below and self._price(method) < below:
                best, below = method, self._price(method)
        return best

    def _least(self, method: Method) -> float:
        return self._price(method) if method.name in self._quoted else method.least(self._task)

    def _price(self, method: Method) -> float:
        if method.name not in self._quoted:
            price = math.inf
            with suppress(Obstacle):
                price = method.price(self._task.seen_by(method))
            self._quoted[method.name] = max(price, method.least(self._task))
        return self._shown.get(method.name, self._quoted[method.name])
