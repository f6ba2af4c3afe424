"""method="shift-invert": a basis of inv(A - pole), whose length hardly depends on A's norm.

The poles are first placed by a guess of the spectrum, and again if the Ritz values belie it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..._arrays import EPS
from ..._functions import Resolvent
from ..._slices import SOLVES_OF_A_SYSTEM, SingularError
from .. import costs
from ..direct import by_solves, singular
from ..plans import Plan, cost_of_a_solve, plan
from ..task import Approximation, Method, NotApplicableError, Task
from .batches import batched_process
from .forecasts import note_ritz_values
from .poles import Placing, place
from .process import is_like_a_chain, likely_calls, likely_solves, prepare_solvers
from .projection import Projection
from .rational import Poles, Space
from .repeats import repeated
from .room import longest_basis
from .units import in_former_units, in_units_of_b

_LONGEST = 600  # steps, which are whole cycles of any number of poles that there can be
_FEWEST_CYCLES = 4  # of steps, that a basis must have room for
_FEW_SHIFTS = 4  # up to so many, a solve for each is better than a basis
_MOST_PLACINGS = 4  # each costs new solvers
_SAME_POLES = 3  # poles whose distances are off by less than this factor serve as well
_BAD_POLES = 10  # and those that are off by more are worth new solvers
_SETTLED = 20  # steps after which the Ritz values show the spectrum's ends
_MOSTLY = 4  # a flow that decays so many times faster than it turns is like a diffusion
_MOST_POLES = 4  # no range of doubles is cut into more parts
_MOVE = 1.5  # takes a pole off an eigenvalue, and is well within _SAME_POLES


def _is_by_shifts(task: Task) -> bool:
    is_few = isinstance(task.f, Resolvent) and task.f.count <= _FEW_SHIFTS
    return is_few or task.slices.only_solves


def _plan(task: Task, poles: Poles) -> Plan:
    """Return that of the pole nearest to 0, which stands for all."""
    return plan(task, min(poles, key=abs), likely_solves(task))


def _placing(task: Task, ritz: np.ndarray | None = None) -> Placing:
    """Place as many poles as have room for their solvers in half of the memory."""
    placing = place(task, ritz, _MOST_POLES)
    nbytes = max(_plan(task, placing.poles).nbytes, 1)  # a split slice may have no entries
    most = max(int(task.limits.memory / 2 / nbytes), 1)
    return placing if most >= len(placing.poles) else place(task, ritz, most)


def _at_hand(task: Task, placing: Placing) -> Poles:
    """Return poles whose solvers are at hand if they are as good, or else the placing's own."""
    ready = task.slices.poles
    near = tuple(min(ready, key=lambda p: abs(p - pole), default=pole) for pole in placing.poles)
    is_as_good = len(set(near)) == len(near) and placing.misfit(near) < _SAME_POLES
    return near if is_as_good else placing.poles


def _price(task: Task) -> float:
    slices = task.slices
    price = _price_by_shifts(task) if _is_by_shifts(task) else _price_by_poles(task)
    # Without a preconditioner or a mass, an operator's own Krylov space is the better one.
    is_bare = not (slices.has_entries or slices.engine.preconditioner)
    is_pointless = is_bare and not (slices.is_weighted or slices.only_solves)
    return math.inf if is_pointless or task.f.polynomial_degree is not None else price


def _price_by_shifts(task: Task) -> float:
    solves = task.columns * SOLVES_OF_A_SYSTEM
    plans = [plan(task, complex(pole), solves) for pole in task.f.domain.points.tolist()]
    if all(own.preconditioner == "lu" for own in plans):
        return math.inf  # "direct" does the same
    return sum(own.price(task.columns) for own in plans)


def _price_by_poles(task: Task) -> float:
    slices = task.slices
    placing = _placing(task)
    poles = _at_hand(task, placing)
    best = _plan(task, poles)
    is_unasked = best.preconditioner != "lu" and slices.engine.preconditioner is None
    if is_unasked and _oscillates(task):
        return math.inf
    is_complex = task.dtype.kind == "c" or any(pole.imag for pole in poles)
    is_tridiagonal = slices.enclosure.hermitian_axis == 1 and not is_complex
    solve = cost_of_a_solve(task, poles[-1]) if poles[-1] in slices.poles else best.solve
    basis = costs.krylov(task, min(placing.steps, slices.n), is_tridiagonal, solve)
    missing = len(set(poles) - set(slices.poles))
    return missing / likely_calls(task) * best.set_up + task.columns * basis


def _oscillates(task: Task) -> bool:
    """Tell whether f is an exponential for which poles save too few steps to pay for iterations."""
    family = task.f.exponentials()
    enclosure = task.slices.enclosure
    if family is None or not enclosure.is_tight:
        return False
    rate = max(family[0].rates, key=abs)
    decay = enclosure.growth(-rate)[0]
    turning = max(enclosure.growth(1j * rate)[0], enclosure.growth(-1j * rate)[0])
    return bool(decay < _MOSTLY * turning)


def _least(task: Task) -> float:
    if _is_by_shifts(task):
        return costs.survey(task)
    return costs.least_krylov(task) + costs.least_with_solver(task, solves=_SETTLED)


def _run(task: Task) -> Iterator[Approximation]:
    """Project, unless there are few shifts. Shifts that this fails get solvers of their own."""
    has_shifts = isinstance(task.f, Resolvent)
    if task.slices.engine.preconditioner not in (None, "lu"):
        # A preconditioner that fails at once has not converged, and is no wrong input.
        zeros = np.zeros((task.f.count, 1))
        yield Approximation(partial(np.zeros, (task.f.count, *task.vectors.shape)), zeros, None)
    if not _is_by_shifts(task):
        try:
            if is_like_a_chain(task):
                yield from _in_other_units(task)
            yield from _by_poles(task)
        except NotApplicableError:
            if not has_shifts:
                raise
    if has_shifts:
        yield from by_solves(task, factorises=False)


def poles_that_served(task: Task) -> list[Poles]:
    """Return a list with the poles of the latest run on the task's slice and f, if there is one."""
    return task.slices.remember(("poles", task.owner.once(lambda: task.f.key)), list)


def _in_other_units(task: Task) -> Iterator[Approximation]:
    """Project on a rescaled slice, if that has factors and a spectrum clear of the poles."""
    poles = _placing(task).poles
    pole = min(poles, key=abs)
    if not task.f.is_real or _plan(task, poles).preconditioner != "lu":
        return
    if found := in_units_of_b(task, pole):
        rescaled, d = found
        with suppress(NotApplicableError):
            yield from in_former_units(_by_poles(rescaled), d)
        rescaled.slices.release()  # whose factors would take the room of the next ones


def _by_poles(task: Task) -> Iterator[Approximation]:
    placing = _placing(task)
    served = poles_that_served(task)  # which are still the best guess
    poles = served[0] if served else _at_hand(task, placing)
    inner_tolerance = None  # which relaxes, unless that has left too much
    for placings_left in reversed(range(_MOST_PLACINGS)):
        stored = _stored_steps(task, poles)
        if not _have_solvers(task, poles, placing):
            poles = _moved(poles)
            continue
        served[:] = [poles]
        longest = stored if stored == task.slices.n else _LONGEST
        spare = task.limits.memory - _bytes_of_solvers(task, poles)
        process = batched_process(task, stored + 1, poles, spare)
        projection = Projection(task, longest, stored + 1, poles, inner_tolerance, process)
        del process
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
            safe = projection.safe_inner_tolerance
            if inner_tolerance is None and safe is not None and placings_left:
                inner_tolerance = safe
                del projection, approximation
                continue
            backward_error = projection.backward_error
            share = projection.share_of_entries
            # This frees the basis, once the caller has the answer in place of its coefficients.
            approximation = approximation._replace(form=approximation.form().view)
            del projection
            yield approximation._replace(remaining=task.meter.cost - start)
            yield from repeated(
                task, approximation, errors, backward_error, share, space, stored + 1
            )
            return
    raise NotApplicableError("found no pole that is clear of the spectrum")


def _bytes_of_solvers(task: Task, poles: Poles) -> float:
    return len(poles) * _plan(task, poles).nbytes


def _stored_steps(task: Task, poles: Poles) -> int:
    """Return the steps whose vectors fit beside the poles' solvers."""
    stored = min(longest_basis(task, _bytes_of_solvers(task, poles)), _LONGEST)
    if stored < min(_FEWEST_CYCLES * len(poles), task.slices.n):
        raise NotApplicableError("needs a solver and a basis, which do not fit in max_memory")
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
    note_ritz_values(task, ritz)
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
