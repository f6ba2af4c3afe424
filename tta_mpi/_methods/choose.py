"""Solve a task by a named method, or by those that choice.py picks, one after another.

A stack of slices first tries a method that takes them together. Those that it fails go alone.
A task is refused only when every method has failed or is out of reach.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from .._errors import DomainError, InputError
from .._slices import adopt_solvers, offer_solvers
from . import costs
from .choice import Choice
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
from .dense import KEPT, note_request, requests_of
from .direct import DIRECT
from .forecast import harmless_excess
from .journal import Journal
from .krylov import ARNOLDI, RESTARTED, SHIFT_INVERT, require_room
from .plans import forget_failures
from .series import CHEBYSHEV, TAYLOR, price_if_tightened, tighten
from .stepping import OVERFLOW
from .task import TWO_DIGITS, Method, NotApplicableError, Task

METHODS = {m.name: m for m in (ARNOLDI, RESTARTED, SHIFT_INVERT, CHEBYSHEV, TAYLOR, DIRECT)}

# A disc holds the ellipse, so that "taylor" never takes fewer terms than "chebyshev".
_AUTOMATIC = (ARNOLDI, RESTARTED, SHIFT_INVERT, CHEBYSHEV, DIRECT, KEPT)

_PATIENCE = 60 * costs.SECOND  # for a last resort, or else
_PATIENCE_FACTOR = 100  # this many times what the methods that failed have cost
_OPTIONAL_FACTOR = 4  # the same for an optional task, whose caller's other way takes a few solves


def solve(task: Task, name: str) -> list[Solution]:
    """Return each slice's solution by the named method, or by "auto"."""
    if not task.lengths.any():
        return [zero(task) for _ in task.numbers]
    task.owner.poll()
    require_room(task, 2)  # no method does with fewer vectors
    is_stack = len(task.numbers) > 1
    together = _together(task, name) if is_stack else None
    if together and together[0].history.method != KEPT.name:
        task = replace(task, has_cancelled=True)
    solutions = []
    for index in range(len(task.numbers)):
        if together and together[index].stop in (Stop.CONVERGED, Stop.OUT_OF_STEPS):
            solutions.append(together[index])
            continue
        single = task.single(index) if is_stack else task
        solution = saved_solution(single) if single.lengths.any() else zero(single)
        if solution is None:
            forget_failures(single)
            adopt_solvers(single.slices)
            solution = _alone(single, name)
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
    method = Choice(task, _candidates(task, name)).next(seconds * costs.SECOND / len(task.numbers))
    return method is not None and method.takes == "stack"


def likely_cost(task: Task, name: str) -> float:
    """Return the price of the method that `solve` would begin with."""
    return Choice(task, _candidates(task, name)).likely_cost()


def are_cheaper(task: Task, name: str, count: int, other: Callable[[], Task]) -> bool:
    """Tell whether so many tasks like this cost less than one other task."""

    def decided() -> bool:
        below = likely_cost(other(), name) / count
        return Choice(task, _candidates(task, name)).next(below) is not None

    is_cheaper = task.remember((name, count, *_requests(task)), decided)
    if not is_cheaper:  # or else `solve` counts it
        note_request(task)
    return is_cheaper


def _requests(task: Task) -> list[int]:
    """Prices fall as the requests double, so choices are kept under the lengths of the counts."""
    return [count.bit_length() for count in requests_of(task)]


def _candidates(task: Task, name: str) -> tuple[Method, ...]:
    if name != "auto":
        return (METHODS[name],)
    return (SHIFT_INVERT, DIRECT) if task.slices.only_solves else _AUTOMATIC


def _first(task: Task, name: str) -> tuple[Method | None, float | None]:
    """Count a request. Return the cheapest method, and the budget of a trial before it."""

    def chosen() -> tuple[Method | None, float | None]:
        task.slices.allow(harmless_excess(task))
        choice = Choice(task, _candidates(task, name))
        _tighten_if_cheapest(task, choice)
        method = choice.next()
        return method, method and choice.trial_before(method)

    note_request(task)
    return task.remember((name, *_requests(task)), chosen)


def _tighten_if_cheapest(task: Task, choice: Choice) -> None:
    """Move the enclosure off f's singularity, if a series would then beat the other methods."""
    if task.f.is_entire or CHEBYSHEV not in choice.left or choice.next(CHEBYSHEV.least(task)):
        return
    price = price_if_tightened(task)
    if price < math.inf:
        rival = choice.next(price)
        if not (rival and (rival.is_safe or choice.next(price / 2))):  # a forecast counts twice
            tighten(task, budget=price)


def _together(task: Task, name: str) -> list[Solution] | None:
    """Solve a stack of slices at once, if the cheapest method can."""
    method, trial = _first(task, name)
    if not (method and method.takes == "stack") or (trial and _passes(task, trial)):
        return None
    with suppress(NotApplicableError, DomainError):
        return Choice(task, _candidates(task, name)).run(method)
    return None


def _passes(task: Task, trial: float) -> bool:
    """Tell whether a trial converges on one slice, which stands for its stack."""
    largest = task.single(int(task.lengths.argmax()))
    quiet = replace(largest, callback=None, journal=Journal())
    with suppress(NotApplicableError, DomainError):
        (solution,) = Choice(quiet, [ARNOLDI]).run(ARNOLDI, trial)
        return solution.stop is Stop.CONVERGED
    return False


def _alone(task: Task, name: str) -> Solution:
    if name == "auto":
        return _automatic(task)
    method = METHODS[name]
    if method is CHEBYSHEV:
        tighten(task, budget=math.inf)
    try:
        method.price(task.seen_by(method))
        return attempt(method, task)[0]
    except NotApplicableError as error:
        with task.owner.together():
            raise InputError(f"method={method.name!r} {error}. Use method='auto'.") from None


def _automatic(task: Task) -> Solution:
    choice = Choice(task, _candidates(task, "auto"))
    first, trial = _first(task, "auto")
    if begun := _begun(task, choice.left):
        first, trial = begun, None
    elif trial:
        first = ARNOLDI
    start = task.meter.cost
    tried: list[Solution] = []
    failures: dict[str, str] = {}
    undefined: DomainError | None = None
    patience = math.inf
    method = first
    while method:
        has_failed = False
        try:
            tried += choice.run(method, trial)
        except NotApplicableError as error:
            failures[method.name] = f"{method.name!r} {error}"
        except DomainError as error:  # another method may see more sharply
            undefined = undefined or error
            has_failed = True
            if method is DIRECT or _is_certain_overflow(task, error):
                raise
        else:
            failures[method.name] = tried[-1].failure
            has_failed = tried[-1].stop is not Stop.OVER_BUDGET
            if _is_final(task, tried[-1]):
                break
        if has_failed and not trial:
            patience = _patience(task, task.meter.cost - start)
        method = _begun(task, choice.left) or choice.next(below=patience)
        trial = None
    if undefined and not (tried and tried[-1].stop is Stop.CONVERGED):
        raise undefined
    if not tried:
        failures |= _obstacles(task, choice.left)
    elif tried[-1].stop is not Stop.CONVERGED:  # a method with no room might have done better
        obstacles = _obstacles(task, choice.left)
        failures |= {name: why for name, why in obstacles.items() if "max_memory" in why}
    return _best(task, tried, failures)


def _is_certain_overflow(task: Task, error: DomainError) -> bool:
    """Tell whether a time step has overflowed on a normal slice, whose norm has no passing peak."""
    return str(error).startswith(OVERFLOW) and task.slices.enclosure.hermitian_axis is not None


def _patience(task: Task, spent: float) -> float:
    """Return the price up to which another method is tried, after a failure."""
    if task.is_optional:
        return _OPTIONAL_FACTOR * spent
    return max(_PATIENCE, _PATIENCE_FACTOR * spent)


def _begun(task: Task, methods: list[Method]) -> Method | None:
    """Return a method of which an earlier run has left a state."""
    if not task.journal.states:
        return None
    begun = [method for method in methods if task.journal.within(method.name).is_begun]
    return Choice(task, begun).next() if begun else None


def _obstacles(task: Task, methods: list[Method]) -> dict[str, str]:
    """Return why some methods cannot run."""
    reasons = {}
    for method in methods:
        try:
            method.price(task.seen_by(method))
        except NotApplicableError as error:
            reasons[method.name] = f"{method.name!r} {error}"
    return reasons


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
