"""The one loop that decides when a method stops."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import partial

import numpy as np

from .._arrays import EPS, norms
from .task import Approximation, Evidence, Method, Obstacle, Task, relative

_DIGIT, _NEARLY_ALL_DIGITS = 0.1, 1e-12  # as relative errors
# The cost that remains is taken to lie between these multiples of what has been spent, since
# convergence may both stall and set in suddenly.
_LEAST_REMAINING, _MOST_REMAINING = 1 / 4, 8

# Takes the cost so far and that which likely remains, and tells whether to drop the method.
GivesWay = Callable[[float, float], bool]


class Stop(Enum):
    """Why a method stopped. The value ends a sentence that begins with its name."""

    CONVERGED = "converged"
    ROUNDING = "was limited by rounding"
    OUT_OF_STEPS = "reached max_steps"
    OVER_BUDGET = "took too long"
    OBSTACLE = ""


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

    It raises Obstacle if the method gave no answer at all.
    """
    histories = [History(method.name) for _ in task.numbers]
    latest, stop, reason, start = None, Stop.ROUNDING, "", task.meter.cost
    trend: list[tuple[float, float]] = []  # the cost and the worst excess at each test
    try:
        for latest in method.run(task):
            spent = task.meter.cost - start
            if is_finished := latest.errors is not None:
                trend.append((spent, float(_test(task, latest, histories).max())))
            if is_finished and trend[-1][1] <= 1:
                stop = Stop.CONVERGED
            elif is_hopeless(task, latest.sizes, latest.errors):
                stop = Stop.ROUNDING
            elif task.steps_left <= 0:
                stop = Stop.OUT_OF_STEPS
            elif gives_way and gives_way(spent, latest.remaining or _extrapolated(trend, spent)):
                stop = Stop.OVER_BUDGET
            else:
                task.owner.poll()
                if task.journal.save_if_due:
                    task.journal.save_if_due()
                continue
            break
    except Obstacle as obstacle:
        if latest is None:
            raise
        stop, reason = Stop.OBSTACLE, str(obstacle)
    if latest is None:
        raise Obstacle("found nothing to do")
    if stop is Stop.ROUNDING and task.slices.is_single_precision:
        reason = "was limited by rounding, as A's products have single precision"
    if latest.errors is None:
        latest = latest._replace(errors=np.full(latest.sizes.shape, np.inf))
        _test(task, latest, histories)
    if latest.evidence is Evidence.BOUND and not task.is_provable:
        latest = latest._replace(evidence=Evidence.ESTIMATE)
    assert latest.errors is not None
    answers, excess = latest.form(), _excess(task, latest).tolist()
    return [
        Solution(
            answers[:, :, j],
            latest.sizes[:, j],
            latest.errors[:, j],
            excess[j],
            latest.evidence,
            latest.on_cut,
            history,
            task.meter.products,
            Stop.CONVERGED if excess[j] <= 1 else stop,
            "" if excess[j] <= 1 else f"{method.name!r} {reason or stop.value}",
        )
        for j, history in enumerate(histories)
    ]


def _extrapolated(trend: list[tuple[float, float]], spent: float) -> float:
    """Return the cost at which the excess reaches 1, if it falls as in the run's second half."""
    now = min((excess for _, excess in trend), default=math.inf)
    before = min((excess for cost, excess in trend if cost <= spent / 2), default=math.inf)
    halves = math.log(now) / math.log(before / now) if now < before < math.inf else math.inf
    return spent * min(max(halves / 2, _LEAST_REMAINING), _MOST_REMAINING)


def is_hopeless(task: Task, sizes: np.ndarray, errors: np.ndarray | None) -> bool:
    """Tell whether an answer has nearly all digits, and its allowance is below the last."""
    if errors is None or task.rtol > 10 * EPS:
        return False
    return bool(((errors < _NEARLY_ALL_DIGITS * sizes) & (task.allowed(sizes) < EPS * sizes)).any())


def _excess(task: Task, approximation: Approximation) -> np.ndarray:
    assert approximation.errors is not None
    ratios = relative(approximation.errors, task.allowed(approximation.sizes))
    return np.where(np.isfinite(approximation.sizes), ratios, np.inf).max(axis=0)


def _test(task: Task, approximation: Approximation, histories: list[History]) -> np.ndarray:
    """Note a test in the histories, tell the callback, and return each slice's excess."""
    assert approximation.errors is not None
    estimates = relative(approximation.errors, approximation.sizes).max(axis=0).tolist()
    for history, estimate in zip(histories, estimates, strict=True):
        history.steps.append(task.meter.steps)
        history.estimates.append(estimate)
    if task.tell is not None:
        with task.owner.together():
            for number, estimate in zip(task.numbers, estimates, strict=True):
                task.tell(number, task.meter.steps, estimate)
    return _excess(task, approximation)


def attempt(method: Method, task: Task, gives_way: GivesWay | None = None) -> list[Solution]:
    """Balance the slices, and converge on as much of the task at once as the method takes."""
    scaled = task.seen_by(method)
    needs_digit = not method.is_safe and task.f.exponentials() and not scaled.slices.enclosure.line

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
    except Obstacle:
        if scaled.slices.is_repeatable == was_repeatable or task.steps_left <= 0:
            raise
        return attempt(method, task, gives_way)  # which now stores all of its basis
    scaled.journal.forget()
    for solution in solutions if needs_digit else ():
        solution.errors = np.where(
            solution.errors > _credible(task, solution.sizes), np.inf, solution.errors
        )
    if (scaling := scaled.slices.scaling) is not None:
        for solution in solutions:
            solution.answer = solution.answer * scaling[:, None]
    return solutions


def _credible(task: Task, sizes: np.ndarray) -> np.ndarray:
    """Return the largest estimates that can be believed, for exponentials of these sizes.

    A slice that seems not to count needs no digit. But once a slice that is not Hermitian has grown
    b, an estimate as large as the answer cannot tell how far the growth goes on.
    """
    exponentials = task.f.exponentials()
    assert exponentials is not None
    has_grown = sizes > np.abs(exponentials[0].weights).max() * task.lengths
    return np.where(has_grown, _DIGIT * sizes, np.inf)


def _by_columns(method: Method, task: Task, gives_way: GivesWay | None) -> Solution:
    parts: list[Solution] = []
    meter, first_step, start = task.meter, task.meter.steps, task.meter.cost

    def for_column(spent: float, remaining: float) -> bool:
        if gives_way is None or any(part.stop is Stop.OVER_BUDGET for part in parts):
            return gives_way is not None
        later = (task.columns - len(parts) - 1) * (spent + remaining)
        return gives_way(meter.cost - start + spent, remaining + later)

    for index in range(task.columns):
        column = task.column(index)
        column.meter.steps = first_step
        run = partial(converge, method, column, for_column)
        parts += only_once(column, run) if column.lengths.any() else [zero(column)]
        meter.steps = max(meter.steps, column.meter.steps)
        meter.products += column.meter.products
        meter.cost += column.meter.cost
    return joined(parts, task, meter.products)


def only_once(task: Task, run: Callable[[], list[Solution]]) -> list[Solution]:
    """Return the solution that is in the journal, or else run, and put it there."""
    if state := task.resumed("solution"):
        steps, estimates = [task.meter.steps], [state.pop("estimate")]
        history = History(state.pop("method"), steps, estimates)
        state |= {"answer": state["answer"][:, :, 0], "evidence": Evidence(state["evidence"])}
        return [Solution(**state, history=history, products=0, stop=Stop.CONVERGED)]
    first, *_ = solutions = run()
    if task.journal.save_if_due and first.stop is Stop.CONVERGED:
        state = {name: getattr(first, name) for name in ("sizes", "errors", "excess", "on_cut")}
        state |= {"answer": first.answer[:, :, None], "evidence": int(first.evidence)}
        state |= {"method": first.history.method, "estimate": first.history.estimates[-1]}
        task.keep("solution", state.copy)
    return solutions


def zero(task: Task) -> Solution:
    """Return the solution for vectors that are zero, which needs no method."""
    count, (rows, _, columns) = task.f.count, task.vectors.shape
    answer, zeros, history = (
        np.zeros((count, rows, columns)),
        np.zeros(count),
        History("", [0], [0]),
    )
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
