"""method="auto": try the methods from the cheapest up.

1. Every method that can do the task names its price. Those of the safe routes (direct,
   chebyshev, taylor) are known in advance, and those of the Krylov methods are forecasts.
2. The cheapest runs. Once it has spent its price, it is dropped if another method costs less than
   its own progress says is left. It goes back into the list at the price that it has shown.
3. All Krylov runs together may spend the price of the cheapest safe route, which then takes over.
   So no task costs much more than twice that route.
4. A task is refused only when every method has failed or is out of reach.

A stack of slices first tries a series together. Those that it fails go through all this alone.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from .._errors import DomainError, InputError
from .._slices import adopt_solvers, offer_solvers
from . import costs
from .converge import (
    History,
    Solution,
    Stop,
    attempt,
    is_hopeless,
    save_solution,
    saved_solution,
    zero,
)
from .direct import DIRECT
from .krylov import ARNOLDI, RESTARTED, SHIFT_INVERT, require_room
from .offers import Offers
from .plans import forget_failures
from .series import CHEBYSHEV, TAYLOR
from .task import TWO_DIGITS, Method, NotApplicableError, Task

METHODS = {m.name: m for m in (ARNOLDI, RESTARTED, SHIFT_INVERT, CHEBYSHEV, TAYLOR, DIRECT)}

# A disc holds the ellipse, so that "taylor" never takes fewer terms than "chebyshev".
_AUTOMATIC = [method for method in METHODS.values() if method is not TAYLOR]

_PATIENCE = 60 * costs.SECOND  # for a last resort, or else
_PATIENCE_FACTOR = 100  # this many times what the methods that failed have cost


def solve(task: Task, name: str) -> list[Solution]:
    """Return each slice's solution by the named method, or by "auto"."""
    if not task.lengths.any():
        return [zero(task) for _ in task.numbers]
    task.owner.poll()
    require_room(task, 2)  # no method does with fewer vectors
    is_stack = len(task.numbers) > 1
    of_series = _in_one_series(task, name) if is_stack else None
    if of_series is not None:
        task = replace(task, has_cancelled=True)
    solutions = []
    for index in range(len(task.numbers)):
        if of_series and of_series[index].stop in (Stop.CONVERGED, Stop.OUT_OF_STEPS):
            solutions.append(of_series[index])
            continue
        single = task.single(index) if is_stack else task
        solution = saved_solution(single) if single.lengths.any() else zero(single)
        if solution is None:
            forget_failures(single)
            adopt_solvers(single.slices)
            solution = _automatic(single) if name == "auto" else _forced(METHODS[name], single)
            offer_solvers(single.slices)
            save_solution(single, solution)
        solutions.append(solution)
        if is_stack and not task.slices.engine.keeps:  # before the next slice is factorised
            single.slices.release()
    return solutions


def is_one_series(task: Task, name: str, seconds: float) -> bool:
    """Tell whether `solve` would take a stack by one series, and likely within so many seconds."""
    if not task.lengths.any():
        return True
    offers = Offers(task, _AUTOMATIC if name == "auto" else [METHODS[name]])
    method = offers.cheapest(below=seconds * costs.SECOND / len(task.numbers))
    return method is not None and method.takes == "stack"


def _in_one_series(task: Task, name: str) -> list[Solution] | None:
    """Let a stack of small slices share the steps of a series, if that is the cheapest method."""
    offers = Offers(task, _AUTOMATIC if name == "auto" else [METHODS[name]])
    method = offers.cheapest()
    if method and method.takes == "stack":
        with suppress(NotApplicableError, DomainError):
            return offers.attempt(method)
    return None


def _forced(method: Method, task: Task) -> Solution:
    try:
        method.price(task.seen_by(method))
        return attempt(method, task)[0]
    except NotApplicableError as error:
        with task.owner.together():
            raise InputError(f"method={method.name!r} {error}. Use method='auto'.") from None


def _automatic(task: Task) -> Solution:
    offers = Offers(task, [SHIFT_INVERT, DIRECT] if task.slices.only_solves else _AUTOMATIC)
    start = task.meter.cost
    tried: list[Solution] = []
    failures: dict[str, str] = {}
    undefined: DomainError | None = None
    patience = math.inf
    while method := offers.begun() or offers.cheapest(below=patience):
        try:
            tried += offers.attempt(method)
        except NotApplicableError as error:
            failures[method.name] = f"{method.name!r} {error}"
        except DomainError as error:  # another method may see more sharply
            undefined = undefined or error
            if method is DIRECT:
                raise
        else:
            failures[method.name] = tried[-1].failure
            if _is_final(task, tried[-1]):
                break
        if undefined or any(solution.stop is not Stop.OVER_BUDGET for solution in tried):
            patience = max(_PATIENCE, _PATIENCE_FACTOR * (task.meter.cost - start))
    if undefined and not (tried and tried[-1].stop is Stop.CONVERGED):
        raise undefined
    if not tried:
        failures |= offers.obstacles()
    elif tried[-1].stop is not Stop.CONVERGED:  # a method with no room might have done better
        failures |= {name: why for name, why in offers.obstacles().items() if "max_memory" in why}
    return _best(task, tried, failures)


def _is_final(task: Task, solution: Solution) -> bool:
    """Tell whether no other method could do better."""
    if solution.stop is Stop.ROUNDING and task.slices.is_single_precision:
        return bool((solution.errors < TWO_DIGITS * solution.sizes).all())
    is_over = solution.stop in (Stop.CONVERGED, Stop.OUT_OF_STEPS)
    return is_over or is_hopeless(task, solution.sizes[:, None], solution.errors[:, None])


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
