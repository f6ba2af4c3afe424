"""method="shift-invert": a basis of inv(A - pole), whose length hardly depends on A's norm.

The poles are first placed by a guess of the spectrum, and again if the Ritz values belie it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import EPS
from ..._functions import HALF_PLANES, Resolvent
from ..._slices import SingularError
from .. import costs
from ..direct import by_factors, bytes_of_factors, singular
from ..task import Approximation, Method, NotApplicableError, Task
from .poles import Placing, place
from .process import prepare_solvers
from .projection import Projection
from .rational import Poles, Space
from .repeats import repeated
from .room import longest_basis

_LONGEST = 600  # steps, which are whole cycles of any number of poles that there can be
_FEWEST_CYCLES = 4  # of steps, that a basis must have room for
_FEW_SHIFTS = 4  # up to so many, a factorisation for each is better than a basis
_MOST_PLACINGS = 4  # each costs new factors
_SAME_POLES = 3  # poles whose distances are off by less than this factor serve as well
_BAD_POLES = 10  # and those that are off by more are worth new factors
_SETTLED = 20  # steps after which the Ritz values show the spectrum's ends
_LIKELY_CALLS = 4  # on a slice that is kept, which share the cost of its factors
_MOVE = 1.5  # takes a pole off an eigenvalue, and is well within _SAME_POLES


def _is_by_shifts(task: Task) -> bool:
    return isinstance(task.f, Resolvent) and task.f.count <= _FEW_SHIFTS


def _bytes_of_a_pole(task: Task) -> float:
    return bytes_of_factors(task, task.dtype.kind == "c" or task.f.domain is HALF_PLANES)


def _placing(task: Task, ritz: np.ndarray | None = None) -> Placing:
    """Place as many poles as have room for their factors in half of the memory."""
    most = int(task.limits.memory / 2 / _bytes_of_a_pole(task))
    return place(task, ritz, max(most, 1))


def _at_hand(task: Task, placing: Placing) -> Poles:
    """Return poles that have been factorised if they are as good, or else the placing's own."""
    ready = task.slices.poles
    near = tuple(min(ready, key=lambda p: abs(p - pole), default=pole) for pole in placing.poles)
    is_as_good = len(set(near)) == len(near) and placing.misfit(near) < _SAME_POLES
    return near if is_as_good else placing.poles


def _price(task: Task) -> float:
    placing = _placing(task)
    if _is_by_shifts(task) or task.f.polynomial_degree is not None:  # "direct" takes the first
        return math.inf
    slices = task.slices
    poles = _at_hand(task, placing)
    is_complex = task.dtype.kind == "c" or any(pole.imag for pole in poles)
    is_tridiagonal = slices.enclosure.hermitian_axis == 1 and not is_complex
    steps = min(placing.steps, slices.n)
    basis = costs.krylov(task, steps, is_tridiagonal, costs.solving(task, is_complex))
    missing = len(set(poles) - set(slices.poles))
    calls = _LIKELY_CALLS if slices.engine.keeps else 1
    return missing / calls * costs.factorising(task, is_complex) + task.columns * basis


def _least(task: Task) -> float:
    return costs.survey(task) + costs.least_with_factors(task, solves=_SETTLED)


def _run(task: Task) -> Iterator[Approximation]:
    """Project, unless there are few shifts. Shifts that this fails get factors of their own."""
    has_shifts = isinstance(task.f, Resolvent)
    if not _is_by_shifts(task):
        try:
            yield from _by_poles(task)
        except NotApplicableError:
            if not has_shifts:
                raise
    if has_shifts:
        yield from by_factors(task)


def poles_that_served(task: Task) -> list[Poles]:
    """Return a list with the poles of the latest run on the task's slice and f, if there is one."""
    return task.slices.remember(("poles", task.owner.once(lambda: task.f.key)), list)


def _by_poles(task: Task) -> Iterator[Approximation]:
    placing = _placing(task)
    served = poles_that_served(task)  # which are still the best guess
    poles = served[0] if served else _at_hand(task, placing)
    for placings_left in reversed(range(_MOST_PLACINGS)):
        stored = _stored_steps(task, poles)
        if not _have_solvers(task, poles, placing):
            poles = _moved(poles)
            continue
        served[:] = [poles]
        longest = stored if stored == task.slices.n else _LONGEST
        projection = Projection(task, longest, stored + 1, poles)
        next_review = _SETTLED
        start = task.meter.cost
        for approximation in projection.approximations():
            space = projection.space
            if _is_swamped(space, placing):
                poles = _moved(poles)
                break
            yield approximation
            if placings_left and space.steps >= next_review:
                next_review *= 2
                placing = _placing_by_ritz_values(task, space)
                if placing.misfit(poles) > _BAD_POLES:
                    poles = _at_hand(task, placing)
                    break
        else:  # rounding has limited it
            errors = projection.errors
            backward_error = projection.backward_error
            # This frees the basis, once the caller has the answer in place of its coefficients.
            approximation = approximation._replace(form=approximation.form().view)
            del projection
            yield approximation._replace(remaining=task.meter.cost - start)
            yield from repeated(task, approximation, errors, backward_error, space, stored + 1)
            return
    raise NotApplicableError("found no pole that is clear of the spectrum")


def _stored_steps(task: Task, poles: Poles) -> int:
    """Return the steps whose vectors fit beside the poles' factors."""
    stored = min(longest_basis(task, len(poles) * _bytes_of_a_pole(task)), _LONGEST)
    if stored < min(_FEWEST_CYCLES * len(poles), task.slices.n):
        raise NotApplicableError("needs factors and a basis, which do not fit in max_memory")
    return stored


def _have_solvers(task: Task, poles: Poles, placing: Placing) -> bool:
    """Prepare the solvers, and return False if a pole is an eigenvalue and has to move."""
    try:
        prepare_solvers(task, poles)
    except SingularError:
        if any(placing.distances) or task.f.is_entire:
            return False
        with task.owner.together():  # the pole is f's own
            raise singular(task, poles[0]) from None
    return True


def _placing_by_ritz_values(task: Task, space: Space) -> Placing:
    ritz = space.ritz[np.isfinite(space.ritz)]
    task.slices.least_ritz = float(np.abs(ritz).min(initial=np.inf))
    return _placing(task, ritz)


def _is_swamped(space: Space, placing: Placing) -> bool:
    """Tell whether the inverse's rounding exceeds the inverse at the eigenvalues that matter.

    The pole is then an eigenvalue to working precision, as it can be far from the spectrum of a
    non-normal slice. The space would seem invariant, and its answer insensitive to rounding.
    """
    return bool(EPS * np.abs(space.H).max() * placing.distances[-1] >= 1)


def _moved(poles: Poles) -> Poles:
    return tuple(_MOVE * pole for pole in poles)


SHIFT_INVERT = Method("shift-invert", _price, _least, _run, takes="column", is_safe=False)
