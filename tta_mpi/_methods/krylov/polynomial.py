"""method="arnoldi": one basis for each column, and time steps where an exponential outgrows it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._functions import Function
from .. import costs
from ..bounds import for_krylov_forecasts
from ..stepping import HARMLESS_LOSS, Step, march
from ..task import TWO_DIGITS, Approximation, Evidence, Method, Norm, NotApplicableError, Task
from .forecasts import (
    UNKNOWN_STEPS,
    is_infinite_at_zero,
    is_misleading,
    likely_steps,
    likely_time_steps,
    note_ritz_values,
)
from .process import is_three_term
from .projection import APART, Projection
from .room import longest_basis
from .stopping import Errors

# The longest basis for an exponential. The work on H, and outside Lanczos's recurrence on the
# basis, grows faster than the time that it covers. Only pure decay covers time as its square.
_LONGEST_STEP = 100
_LONGEST_LANCZOS_STEP = 200
_LONGEST_DECAYING_STEP = 1200
_ALWAYS_COMPLETE = 300  # a slice up to this order gets a complete basis


def longest_step(task: Task, longest: int) -> int:
    """Return the most steps of one basis, which for an exponential may be fewer than `longest`."""
    family = task.f.exponentials()
    axis = task.slices.enclosure.hermitian_axis
    if family is None or task.slices.n <= _ALWAYS_COMPLETE:
        return longest
    if axis is None:
        return min(longest, _LONGEST_STEP)
    decays = not (axis * family[0].rates).imag.any()
    return min(longest, _LONGEST_DECAYING_STEP if decays else _LONGEST_LANCZOS_STEP)


def _price(task: Task) -> float:
    task = for_krylov_forecasts(task)
    steps = min(likely_steps(task), task.steps_left)
    if is_misleading(task):  # a short run tells, and is dropped if it makes no progress
        steps = min(steps, UNKNOWN_STEPS)
    longest = longest_step(task, longest_basis(task))
    bases = 1
    if steps > longest and longest < task.slices.n and task.f.exponentials():
        passes = 1 if task.slices.enclosure.hermitian_axis else 2
        bases = 2 * likely_time_steps(task, longest) * passes
        steps = longest
    steps = min(steps, task.slices.n)
    one_basis = costs.krylov(task, steps, is_three_term(task), costs.product(task))
    return task.columns * bases * one_basis


def _run(task: Task) -> Iterator[Approximation]:
    longest = longest_step(task, longest_basis(task))
    return in_one_basis_or_steps(task, longest, longest + 1)


def in_one_basis_or_steps(task: Task, longest: int, capacity: int) -> Iterator[Approximation]:
    """Try one basis. If f is an exponential and that fails, go in time steps."""
    may_step = task.f.exponentials() is not None
    if not task.resumed("time steps"):
        try:
            yield from _in_one_basis(task, Projection(task, longest, capacity))
        except NotApplicableError:
            if not may_step:
                raise
    if may_step:
        stepper = _Stepper(task, longest, capacity)
        yield from march(task, stepper, likely_time_steps(task, longest), Evidence.ESTIMATE)


def _in_one_basis(task: Task, projection: Projection) -> Iterator[Approximation]:
    """At the end, tell the next method how near a definite spectrum comes to a pole of f at 0."""
    try:
        yield from projection.approximations()
    finally:
        ritz = projection.space.ritz
        is_definite = task.slices.enclosure.hermitian_axis == 1 and (ritz.real > 0).all()
        if is_definite and is_infinite_at_zero(task.f):
            note_ritz_values(task, ritz)


class _Stepper:
    """A time step from a basis of its own."""

    def __init__(self, task: Task, longest: int, capacity: int) -> None:
        self._task = task
        self._longest = longest
        self._capacity = capacity
        self._steps = 0  # of the latest basis, which tell where to begin testing the next

    def __call__(self, f: Function, vectors: np.ndarray, rtol: float) -> Step | None:
        task = replace(
            self._task,
            f=f,
            vectors=vectors,
            allowance=lambda _, sizes: rtol * sizes,
            norm=Norm.OWN,
        )
        projection = Projection(task, self._longest, self._capacity)
        try:
            # Two spans back, so that a basis a little shorter than the last can pass.
            for latest in projection.approximations(int(APART**2 * self._steps)):
                errors = projection.errors
                form = latest.form
                if (errors.total <= errors.allowed + f.underflow).all() or task.steps_left <= 0:
                    break
            else:
                if _is_too_long(errors, task.lengths):
                    return None
        except NotApplicableError:
            return None
        self._steps = projection.space.steps
        return Step(form(), errors.sizes, errors.total)


def _is_too_long(errors: Errors, length: np.ndarray) -> bool:
    """Tell whether a step that rounding has limited would gain by being shorter."""
    is_lost = ~(errors.total < TWO_DIGITS * errors.sizes)
    has_shrunk = length > math.exp(HARMLESS_LOSS) * errors.sizes
    return bool((is_lost | has_shrunk).any())


ARNOLDI = Method("arnoldi", _price, costs.least_krylov, _run, takes="column", is_safe=False)
