"""method="arnoldi": one basis for each column, and time steps where an exponential outgrows it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import EPS, TINY
from .._functions import Function
from . import costs
from .forecast import best_ellipse, degree, exponential_degree, longest_rates
from .projection import Projection
from .spaces import RULING_OUT, is_three_term, longest_basis
from .stepping import HARMLESS_LOSS, Step, march
from .task import Approximation, Evidence, Method, Obstacle, Task

# The longest basis for an exponential. The work on H, and outside Lanczos's recurrence on the
# basis, grows faster than the time that it covers. Only pure decay covers time as its square.
_LONGEST_STEP, _LONGEST_LANCZOS_STEP, _LONGEST_DECAYING_STEP = 100, 200, 1200
_SMALL = 300  # a slice up to this order gets a complete basis
_UNKNOWN_STEPS = 30  # the forecast where nothing is known of the spectrum
_OVERSHOOT = 1e-3  # of the radius; a Laplacian's enclosure ends at 0, where its spectrum does
_CONFIRMING = 1.35  # the steps of a run, over those of the answer that it confirms


def likely_steps(task: Task) -> float:
    """Forecast the steps of one basis."""
    f, slices = task.f, task.slices
    if f.polynomial_degree is not None:
        return f.polynomial_degree + 1
    if not (slices.enclosure.is_tight and f.is_known):
        return _UNKNOWN_STEPS
    steps = float(degree(f, best_ellipse(task), task.log_reduction).max())
    if (
        not f.is_entire
    ):  # without more to go by, as on a square grid, whose condition number is about n
        radius = float(slices.enclosure.radius[0])
        condition = max(
            slices.n * slices.enclosure.grading, radius / max(slices.nearest, EPS * radius, TINY)
        )
        steps = min(steps, max(task.log_reduction, RULING_OUT) * math.sqrt(condition) / 4)
    return _CONFIRMING * steps


def _is_misleading(task: Task) -> bool:
    """Tell whether the enclosure may call for far more steps than the spectrum does.

    Hubs give a few outlying eigenvalues, which are found at once. And an enclosure that reaches
    well past a singularity says nothing of how near the spectrum comes.
    """
    enclosure = task.slices.enclosure
    if enclosure.is_graded or task.slices.poles:
        return False
    if len(task.f.domain.points) != 1:
        return enclosure.has_outliers
    z, margin = task.f.domain.points[0].real, _OVERSHOOT * enclosure.radius[0]
    return (
        enclosure.has_outliers
        or enclosure.low[0].real + margin < z < enclosure.high[0].real - margin
    )


def longest_step(task: Task, longest: int) -> int:
    """Return the most steps of one basis, which for an exponential may be fewer than `longest`."""
    family, line = task.f.exponentials(), task.slices.enclosure.line
    if family is None or task.slices.n <= _SMALL:
        return longest
    if line is None:
        return min(longest, _LONGEST_STEP)
    decays = not (line * family[0].rates).imag.any()
    return min(longest, _LONGEST_DECAYING_STEP if decays else _LONGEST_LANCZOS_STEP)


def _time_steps(task: Task, longest: int) -> int:
    """Return the number of time steps that should each fit in a basis."""
    family, enclosure, count = task.f.exponentials(), task.slices.enclosure, 2
    if family is None or not enclosure.is_tight:
        return count
    rate = max(longest_rates(family[0].rates, family[0].rays), key=abs)
    # The forecast ignores what b lacks, and a step that is too long costs only one basis.
    while count < 2**40 and exponential_degree(
        rate / count, enclosure.ellipse, task.log_reduction
    ).max() > max(2 * longest, 16):
        count *= 2
    return count


def _price(task: Task) -> float:
    steps, repeats = min(likely_steps(task), task.steps_left), 1.0
    if _is_misleading(task):  # a short run tells, and is dropped if it makes no progress
        steps = min(steps, _UNKNOWN_STEPS)
    longest = longest_step(task, longest_basis(task))
    if steps > longest and longest < task.slices.n and task.f.exponentials():
        repeats = 2 * _time_steps(task, longest) * (1 if task.slices.enclosure.line else 2)
    steps = min(steps, longest if repeats > 1 else task.slices.n)
    return (
        task.columns * repeats * costs.krylov(task, steps, is_three_term(task), costs.product(task))
    )


def in_one_basis_or_steps(task: Task, longest: int, capacity: int) -> Iterator[Approximation]:
    """Try one basis. If f is an exponential and that fails, go in time steps."""
    may_step = task.f.exponentials() is not None
    if not task.resumed("time steps"):
        with suppress(*[Obstacle] * may_step):
            yield from Projection(task, longest, capacity).approximations()
    if may_step:
        yield from march(
            task, _Stepper(task, longest, capacity), _time_steps(task, longest), Evidence.ESTIMATE
        )


class _Stepper:
    """A time step from a basis of its own."""

    def __init__(self, task: Task, longest: int, capacity: int) -> None:
        self._task, self._longest, self._capacity = task, longest, capacity
        self._steps = 0  # of the latest basis, which tell where to begin testing the next

    def __call__(self, f: Function, vectors: np.ndarray, rtol: float) -> Step | None:
        task = replace(self._task, f=f, vectors=vectors, allowance=lambda _, sizes: rtol * sizes)
        task = replace(task, in_own_norm=True)
        projection, latest = Projection(task, self._longest, self._capacity), None
        try:
            for latest in projection.approximations(int(0.64 * self._steps)):
                assert latest.errors is not None
                if (
                    latest.errors <= rtol * latest.sizes + f.underflow
                ).all() or task.steps_left <= 0:
                    break
            else:  # rounding has set in, which a shorter step helps only if the vector has shrunk
                assert latest is not None
                assert latest.errors is not None
                is_lost = ~(latest.errors < latest.sizes / 100)
                if (is_lost | (task.lengths > math.exp(HARMLESS_LOSS) * latest.sizes)).any():
                    return None
        except Obstacle:
            return None
        self._steps = projection.space.steps
        return Step(latest.form(), latest.sizes[:, 0], latest.errors[:, 0])


def _run(task: Task) -> Iterator[Approximation]:
    longest = longest_step(task, longest_basis(task))
    return in_one_basis_or_steps(task, longest, longest + 1)


ARNOLDI = Method("arnoldi", _price, costs.survey, _run, takes="column", is_safe=False)
