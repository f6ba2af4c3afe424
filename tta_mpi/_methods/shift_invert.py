"""method="shift-invert": a basis of inv(A - pole), whose length hardly depends on A's norm.

The poles are first placed by a guess of the spectrum, and again if the Ritz values belie it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._arrays import EPS
from .._functions import HALF_PLANES, Resolvent
from .._slices import SingularError
from . import costs
from .direct import by_factors, bytes_of_factors, singular
from .poles import Placing, place
from .projection import Projection
from .rational import Poles, Space
from .repeats import repeated
from .spaces import factorise, longest_basis
from .task import Approximation, Method, Obstacle, Task

_LONGEST = 600  # steps, which are whole cycles of any number of poles that there can be
_FEW_SHIFTS = 4  # up to so many, a factorisation for each is better than a basis
_MOST_PLACINGS = 4
_SAME_POLES = 3  # poles whose distances are off by less than this factor serve as well
_BAD_POLES = 10  # and those that are off by more are worth new factors
_SETTLED = 20  # steps after which the Ritz values show the spectrum's ends


def _is_by_shifts(task: Task) -> bool:
    return isinstance(task.f, Resolvent) and task.f.count <= _FEW_SHIFTS


def _bytes(task: Task) -> float:
    """Return those of one pole's factors."""
    return bytes_of_factors(task, task.dtype.kind == "c" or task.f.domain is HALF_PLANES)


def _placing(task: Task, ritz: np.ndarray | None = None) -> Placing:
    return place(task, ritz, most=max(int(task.limits.memory / 2 / _bytes(task)), 1))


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
    poles = _at_hand(task, placing)
    is_complex = task.dtype.kind == "c" or any(pole.imag for pole in poles)
    steps, solve = min(placing.steps, task.slices.n), costs.solving(task, is_complex)
    basis = costs.krylov(task, steps, task.slices.enclosure.line == 1 and not is_complex, solve)
    # A slice that is kept will most likely be asked again, which shares the factors' cost.
    missing = len(set(poles) - set(task.slices.poles)) / (4 if task.slices.engine.keeps else 1)
    return missing * costs.factorising(task, is_complex) + task.columns * basis


def _least(task: Task) -> float:
    return costs.survey(task) + costs.least_with_factors(task, solves=_SETTLED)


def _run(task: Task) -> Iterator[Approximation]:
    if not _is_by_shifts(task):
        with suppress(*[Obstacle] * isinstance(task.f, Resolvent)):
            yield from _by_poles(task)
    if isinstance(task.f, Resolvent):
        yield from by_factors(task)


def poles_that_served(task: Task) -> list[Poles]:
    """Return a list with the poles of the latest run on the task's slice and f, if there is one."""
    return task.slices.remember(("poles", task.owner.once(lambda: task.f.key)), list)


def _by_poles(task: Task) -> Iterator[Approximation]:
    placing, served = _placing(task), poles_that_served(task)  # which are still the best guess
    poles = served[0] if served else _at_hand(task, placing)
    for left in reversed(range(_MOST_PLACINGS)):
        stored = min(longest_basis(task, len(poles) * _bytes(task)), _LONGEST)
        if stored < min(4 * len(poles), task.slices.n):
            raise Obstacle("needs factors and a basis, which do not fit in max_memory")
        try:
            factorise(task, poles)
        except SingularError:
            if not any(placing.distances) and not task.f.is_entire:
                with task.owner.together():
                    raise singular(task, poles[0]) from None
            poles = _moved(poles)
            continue
        served[:] = [poles]
        longest = stored if stored == task.slices.n else _LONGEST
        projection, review = Projection(task, longest, stored + 1, poles), _SETTLED
        start = task.meter.cost
        for approximation in projection.approximations():
            space = projection.space
            if _is_swamped(space, placing):
                poles = _moved(poles)
                break
            yield approximation
            if left and space.steps >= review:
                ritz = space.ritz[np.isfinite(space.ritz)]
                task.slices.nearest = float(np.abs(ritz).min(initial=np.inf))
                placing, review = _placing(task, ritz), 2 * review
                if placing.misfit(poles) > _BAD_POLES:
                    poles = _at_hand(task, placing)
                    break
        else:
            # This frees the basis, once the caller has the answer in place of its coefficients.
            approximation = approximation._replace(form=approximation.form().view)
            verdict = projection.verdict
            del projection
            yield approximation._replace(remaining=task.meter.cost - start)
            yield from repeated(task, approximation, verdict, space, stored + 1)
            return
    raise Obstacle("found no pole that is clear of the spectrum")


def _is_swamped(space: Space, placing: Placing) -> bool:
    """Tell whether the inverse's rounding exceeds the inverse at the eigenvalues that matter.

    The pole is then an eigenvalue to working precision, as it can be far from the spectrum of a
    non-normal slice. The space would seem invariant, and its answer insensitive to rounding.
    """
    return bool(EPS * np.abs(space.H).max() * placing.distances[-1] >= 1)


def _moved(poles: Poles) -> Poles:
    return tuple(1.5 * pole for pole in poles)


SHIFT_INVERT = Method("shift-invert", _price, _least, _run, takes="column", is_safe=False)
