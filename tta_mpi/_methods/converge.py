"""The one loop that runs a method, until an answer is good enough or a limit is reached."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from .._arrays import EPS, norms
from .task import Approximation, Evidence, Method, NotApplicableError, Task, relative

_ONE_DIGIT = 0.1  # as a relative error
_NEARLY_ALL_DIGITS = 1e-12  # no method does much better, so it shows how large the answer is
_BEYOND_REACH = 10 * EPS  # only so small an rtol can ask for less than an answer's last digit
_LEAST_REMAINING = 1 / 4  # of the cost so far, since convergence may stall near the end

# Takes the cost so far and that which likely remains, and tells whether to drop the method.
GivesWay = Callable[[float, float], bool]


class Stop(Enum):
    """Why a method stopped. The value ends a sentence that begins with its name."""

    CONVERGED = "converged"
    ROUNDING = "was limited by rounding"
    OUT_OF_STEPS = "reached max_steps"
    OVER_BUDGET = "took too long"
    NOT_APPLICABLE = ""  # the error has the words


@dataclass
class History:
    """How one Fourier slice went: its method, and its relative estimates at these steps."""

    method: str = ""
    steps: list[int] = field(default_factory=list)
    estimates: list[float] = field(default_factory=list)


@dataclass
class Solution:
    """One slice's answer, (f.count, rows, s), and how it was reached.

    `excess` is the worst error over its allowance. `failure` says why that is above 1.
    """

    answer: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray
    excess: float
    evidence: Evidence
    on_cut: bool
    history: History
    products: int
    stop: Stop
    failure: str = ""


def converge(method: Method, task: Task, gives_way: GivesWay | None = None) -> list[Solution]:
    """Run a method until its errors are allowed, or it must give up. One solution for each slice.

    It raises NotApplicableError if the method gave no answer at all.
    """
    histories = [History(method.name) for _ in task.numbers]
    start = task.meter.cost
    trend: list[tuple[float, float]] = []  # the cost and the worst excess at each test
    latest = None
    excesses: list[float] = []  # of each slice at the latest test
    stop = Stop.ROUNDING  # if the method ends by itself
    reason = ""
    try:
        for latest in method.run(task):
            spent = task.meter.cost - start
            if latest.errors is not None:
                excesses = _test(task, latest, histories)
                trend.append((spent, max(excesses)))
            # A safe route tells what remains at its next step, and its trend means nothing.
            asked = gives_way if latest.errors is None or not method.is_safe else None
            if found := _reason_to_stop(task, latest, spent, trend, asked):
                stop = found
                break
            task.owner.poll()
            if task.journal.save_if_due:
                task.journal.save_if_due()
    except NotApplicableError as error:
        if latest is None:
            raise
        stop = Stop.NOT_APPLICABLE
        reason = str(error)
    if latest is None:
        raise NotApplicableError("found nothing to do")
    if stop is Stop.ROUNDING and task.slices.is_single_precision:
        reason = "was limited by rounding, as A or the inverse of its mass has single precision"
    if latest.errors is None:
        latest = latest._replace(errors=np.full(latest.sizes.shape, np.inf))
        excesses = _test(task, latest, histories)
    failure = "" if stop is Stop.CONVERGED else f"{method.name!r} {reason or stop.value}"
    return _solutions(task, latest, excesses, histories, stop, failure)


def _reason_to_stop(
    task: Task,
    latest: Approximation,
    spent: float,
    trend: list[tuple[float, float]],
    gives_way: GivesWay | None,
) -> Stop | None:
    if latest.errors is not None and trend[-1][1] <= 1:
        return Stop.CONVERGED
    if is_hopeless(task, latest.sizes, latest.errors):
        return Stop.ROUNDING
    if task.steps_left <= 0:
        return Stop.OUT_OF_STEPS
    if gives_way and gives_way(spent, latest.remaining or _extrapolated(trend, spent)):
        return Stop.OVER_BUDGET
    return None


def _solutions(
    task: Task,
    last: Approximation,
    excesses: list[float],
    histories: list[History],
    stop: Stop,
    failure: str,
) -> list[Solution]:
    """Form the answers. A slice whose error is allowed has converged, whatever stopped the run."""
    errors = last.errors
    assert errors is not None
    evidence = last.evidence
    if evidence is Evidence.BOUND and not task.is_provable:
        evidence = Evidence.ESTIMATE
    answers = last.form()
    return [
        Solution(
            answers[:, :, j],
            last.sizes[:, j],
            errors[:, j],
            excess,
            evidence,
            last.on_cut,
            histories[j],
            task.meter.products,
            Stop.CONVERGED if excess <= 1 else stop,
            "" if excess <= 1 else failure,
        )
        for j, excess in enumerate(excesses)
    ]


def _extrapolated(trend: list[tuple[float, float]], spent: float) -> float:
    """Return the cost at which the excess reaches 1, if it falls as in the run's second half."""
    now = min((excess for _, excess in trend), default=math.inf)
    before = min((excess for cost, excess in trend if cost <= spent / 2), default=math.inf)
    halves = math.log(now) / math.log(before / now) if now < before < math.inf else math.inf
    return spent * max(halves / 2, _LEAST_REMAINING)


def is_hopeless(task: Task, sizes: np.ndarray, errors: np.ndarray | None) -> bool:
    """Tell whether an answer has nearly all digits, and its allowance is below the last."""
    if errors is None or task.rtol > _BEYOND_REACH:
        return False
    is_accurate = errors < _NEARLY_ALL_DIGITS * sizes
    return bool((is_accurate & (task.allowed(sizes) < EPS * sizes)).any())


def _test(task: Task, approximation: Approximation, histories: list[History]) -> list[float]:
    """Note a test in the histories, call back, and return each slice's excess."""
    sizes = approximation.sizes
    assert approximation.errors is not None
    ratios = relative(approximation.errors, np.array([sizes, task.allowed(sizes)]))
    ratios[1, ~np.isfinite(sizes)] = np.inf
    estimates, excesses = ratios.max(axis=1).tolist()
    for history, estimate in zip(histories, estimates, strict=True):
        history.steps.append(task.meter.steps)
        history.estimates.append(estimate)
    if task.callback is not None:
        with task.owner.together():
            for number, estimate in zip(task.numbers, estimates, strict=True):
                task.callback(number, task.meter.steps, estimate)
    return list(excesses)


def attempt(method: Method, task: Task, gives_way: GivesWay | None = None) -> list[Solution]:
    """Balance the slices, and converge on as much of the task at once as the method takes."""
    scaled = task.seen_by(method)
    is_estimated_exponential = not method.is_safe and task.f.exponentials() is not None
    needs_digit = is_estimated_exponential and not scaled.slices.enclosure.hermitian_axis

    def with_a_digit(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
        return np.minimum(task.allowance(numbers, sizes), _credible(task, sizes))

    if needs_digit:
        scaled = replace(scaled, allowance=with_a_digit)
    if task.journal.save_if_due:
        scaled = replace(scaled, journal=task.journal.within(method.name))
    was_repeatable = scaled.slices.is_repeatable
    try:
        if method.takes == "column" and task.columns > 1:
            solutions = [_by_columns(method, scaled, gives_way)]
        else:
            solutions = converge(method, scaled, gives_way)
    except NotApplicableError:
        if scaled.slices.is_repeatable == was_repeatable or task.steps_left <= 0:
            raise
        return attempt(method, task, gives_way)  # which now stores all of its basis
    scaled.journal.forget()
    for solution in solutions:
        if needs_digit:
            is_incredible = solution.errors > _credible(task, solution.sizes)
            solution.errors = np.where(is_incredible, np.inf, solution.errors)
        if scaled.slices.scaling is not None:
            solution.answer = solution.answer * scaled.slices.scaling[:, None]
    return solutions


def _credible(task: Task, sizes: np.ndarray) -> np.ndarray:
    """Return the largest estimates that can be believed, for exponentials of these sizes.

    A slice that seems not to count needs no digit. But once a slice that is not Hermitian has grown
    b, an estimate as large as the answer cannot tell how far the growth goes on.
    """
    exponentials = task.f.exponentials()
    assert exponentials is not None
    has_grown = sizes > np.abs(exponentials[0].weights).max() * task.lengths
    return np.where(has_grown, _ONE_DIGIT * sizes, np.inf)


def _by_columns(method: Method, task: Task, gives_way: GivesWay | None) -> Solution:
    """Converge on one right side after another, which share the budget of the whole task."""
    parts: list[Solution] = []
    begun: dict[int, object] = {}
    meter = task.meter
    first_step = meter.steps
    start = meter.cost

    def for_column(spent: float, remaining: float) -> bool:
        if gives_way is None or any(part.stop is Stop.OVER_BUDGET for part in parts):
            return gives_way is not None
        columns_left = task.columns - len(parts) - 1
        later = columns_left and columns_left * (spent + remaining)
        return gives_way(meter.cost - start + spent, remaining + later)

    for index in range(task.columns):
        column = task.column(index, begun)
        column.meter.steps = first_step
        solution: Solution | None
        if not column.lengths.any():
            solution = zero(column)
        elif (solution := saved_solution(column)) is None:
            (solution,) = converge(method, column, for_column)
            save_solution(column, solution)
        parts.append(solution)
        meter.steps = max(meter.steps, column.meter.steps)
        meter.products += column.meter.products
        meter.cost += column.meter.cost
    return joined(parts, task, meter.products)


def saved_solution(task: Task) -> Solution | None:
    """Return a single slice's solution, if an earlier run has left it in the journal."""
    state = task.resumed("solution")
    if not state:
        return None
    history = History(state.pop("method"), [task.meter.steps], [state.pop("estimate")])
    state |= {"answer": state["answer"][:, :, 0], "evidence": Evidence(state["evidence"])}
    return Solution(**state, history=history, products=0, stop=Stop.CONVERGED)


def save_solution(task: Task, solution: Solution) -> None:
    """Put a single slice's solution in the journal, if it has converged."""
    if task.journal.save_if_due and solution.stop is Stop.CONVERGED:
        state = {name: getattr(solution, name) for name in ("sizes", "errors", "excess", "on_cut")}
        state |= {"answer": solution.answer[:, :, None], "evidence": int(solution.evidence)}
        state |= {"method": solution.history.method, "estimate": solution.history.estimates[-1]}
        task.keep("solution", state.copy)


def zero(task: Task) -> Solution:
    """Return the solution for vectors that are zero, which needs no method."""
    rows, _, columns = task.vectors.shape
    answer = np.zeros((task.f.count, rows, columns))
    zeros = np.zeros(task.f.count)
    history = History("", [0], [0])
    return Solution(answer, zeros, zeros, 0, Evidence.DIRECT, False, history, 0, Stop.CONVERGED)


def joined(columns: list[Solution], task: Task, products: int) -> Solution:
    """Return a slice's solution from those of its columns."""
    answer = np.concatenate([column.answer for column in columns], axis=2)
    sizes, errors = norms(np.array([(c.sizes, c.errors) for c in columns]), axis=0)
    excess = float(relative(errors[:, None], task.allowed(sizes[:, None])).max())
    worst = max(columns, key=lambda column: (column.stop is Stop.OVER_BUDGET, column.excess))
    return Solution(
        answer,
        sizes,
        errors,
        excess,
        min(column.evidence for column in columns),
        any(column.on_cut for column in columns),
        max((column.history for column in columns), key=lambda history: history.steps[-1]),
        products,
        Stop.CONVERGED if excess <= 1 else worst.stop,
        "" if excess <= 1 else worst.failure,
    )
