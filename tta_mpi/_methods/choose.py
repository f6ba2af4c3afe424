"""method="auto": try the methods from the cheapest up.

1. Every method that can do the task names its price. Those of the safe routes (direct,
   chebyshev, taylor) are known in advance, and those of the Krylov methods are forecasts.
2. The cheapest runs. It is dropped once it has spent the price of the next one and four times its
   own, and goes back into the list at four times what it spent.
3. All Krylov runs together may spend the price of the cheapest safe route, which then takes over.
   So no task costs much more than twice that route.
4. A task is refused only when every method has failed or is out of reach.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

from .._errors import DomainError, InputError
from . import costs
from .converge import History, Solution, Stop, attempt, is_hopeless, only_once, zero
from .direct import DIRECT
from .krylov import ARNOLDI
from .restarted import RESTARTED
from .series import CHEBYSHEV, TAYLOR
from .shift_invert import SHIFT_INVERT
from .spaces import require_room
from .task import Method, Obstacle, Task

METHODS = {m.name: m for m in (ARNOLDI, RESTARTED, SHIFT_INVERT, CHEBYSHEV, TAYLOR, DIRECT)}

_PATIENCE = 60 * costs.SECOND  # for a last resort, or else
_PATIENCE_FACTOR = 100  # this many times what the methods that failed have cost


def solve(task: Task, name: str) -> list[Solution]:
    """Return each slice's solution by the named method, or by "auto"."""
    if not task.lengths.any():
        return [zero(task) for _ in task.numbers]
    task.owner.poll()
    require_room(task, 2)  # no method does with fewer vectors
    if len(task.numbers) == 1:
        run = _automatic if name == "auto" else partial(_forced, METHODS[name])
        return only_once(task, lambda: [run(task)])
    # Small slices share the steps of a series. Those that it fails go on alone.
    solutions: list[Solution | None] = [None] * len(task.numbers)
    if chosen := _for_stack(task, name):
        with suppress(Obstacle, DomainError):
            solutions[:] = attempt(chosen[0], task, chosen[1])
    return [
        _alone(task.single(j), name)
        if solution is None or solution.stop not in (Stop.CONVERGED, Stop.OUT_OF_STEPS)
        else solution
        for j, solution in enumerate(solutions)
    ]


def _alone(task: Task, name: str) -> Solution:
    try:
        return solve(task, name)[0]
    finally:
        if not task.slices.engine.keeps:  # before the next slice is factorised
            task.slices.release()


def _for_stack(task: Task, name: str) -> tuple[Method, float] | None:
    """Return the method that takes all slices at once, and its budget, if that is the best."""
    prices = _prices(task, [*METHODS.values()] if name == "auto" else [METHODS[name]])
    method = min(prices, key=prices.__getitem__, default=None)
    if method is None or method.takes != "stack":
        return None
    return method, _budget(prices.pop(method), prices)


def _forced(method: Method, task: Task) -> Solution:
    try:
        method.price(task.balanced() if method.balances else task)
        return attempt(method, task)[0]
    except Obstacle as obstacle:
        with task.owner.together():
            raise InputError(f"method={method.name!r} {obstacle}. Use method='auto'.") from None


def _automatic(task: Task) -> Solution:
    # A small slice is solved in less time than it takes to enclose its spectrum.
    prices = _prices(task, [DIRECT])
    unpriced = [method for method in METHODS.values() if method is not DIRECT]
    tried: list[Solution] = []
    failures: dict[str, str] = {}
    undefined: DomainError | None = None
    adaptive, start = 0.0, task.meter.cost
    while True:
        if prices.get(DIRECT, math.inf) > costs.survey(task):
            prices, unpriced = prices | _prices(task, unpriced), []
        safe = min((price for m, price in prices.items() if m.is_safe), default=math.inf)
        allowed = [m for m in prices if m.is_safe or adaptive + prices[m] < safe]
        if not allowed:
            break
        begun = [m for m in prices if task.journal.within(m.name).is_begun]
        method = min(begun or allowed, key=prices.__getitem__)
        price, before = prices.pop(method), task.meter.cost
        is_last_resort = bool(undefined) or any(s.stop is not Stop.OVER_BUDGET for s in tried)
        if is_last_resort and price > max(_PATIENCE, _PATIENCE_FACTOR * (before - start)):
            continue
        budget = min(_budget(price, prices), math.inf if method.is_safe else safe - adaptive)
        try:
            tried += attempt(method, task, budget)
        except Obstacle as obstacle:
            failures[method.name] = f"{method.name!r} {obstacle}"
            continue
        except DomainError as error:  # another method may see more sharply
            undefined = undefined or error
            if method is DIRECT:
                raise
            continue
        finally:
            adaptive += 0 if method.is_safe else task.meter.cost - before
        failures[method.name] = tried[-1].failure
        if tried[-1].stop is Stop.OVER_BUDGET:
            prices[method] = 4 * (task.meter.cost - before)
        elif _is_final(task, tried[-1]):
            break
    if undefined and not (tried and tried[-1].stop is Stop.CONVERGED):
        raise undefined
    return _best(task, tried, failures)


def _is_final(task: Task, solution: Solution) -> bool:
    """Tell whether no other method could do better."""
    if solution.stop is Stop.ROUNDING and task.slices.is_single_precision:
        return bool((solution.errors < solution.sizes / 100).all())
    is_over = solution.stop in (Stop.CONVERGED, Stop.OUT_OF_STEPS)
    return is_over or is_hopeless(task, solution.sizes[:, None], solution.errors[:, None])


def _prices(task: Task, methods: list[Method]) -> dict[Method, float]:
    def compute() -> dict[Method, float]:
        prices = {}
        for method in methods:
            with suppress(Obstacle):
                prices[method] = method.price(task.balanced() if method.balances else task)
        return {method: price for method, price in prices.items() if price < math.inf}

    return dict(task.remember(tuple(method.name for method in methods), compute)) if methods else {}


def _budget(price: float, others: dict[Method, float]) -> float:
    return max(4 * price, min(others.values(), default=math.inf))


def _best(task: Task, tried: list[Solution], failures: dict[str, str]) -> Solution:
    """Return the best of the solutions, with the history and the failures of all."""
    if not tried:
        with task.owner.together():
            causes = "; ".join(failures.values()) or "none has room in max_memory"
            raise InputError(f"No method can start on Fourier slice {task.numbers[0]}: {causes}.")
    best = min(reversed(tried), key=lambda solution: solution.excess)
    best.history = History(
        best.history.method,
        [steps for solution in tried for steps in solution.history.steps],
        [estimate for solution in tried for estimate in solution.history.estimates],
    )
    best.products = task.meter.products
    if best.failure:
        best.failure = "; ".join(failures.values())
    return best
