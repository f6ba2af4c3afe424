"""method="direct": a refined LU factorisation for each shift, or else f of the dense slice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._errors import DomainError
from .._functions import Resolvent
from .._slices import SOLVES_OF_A_SYSTEM, Request, SingularError
from . import costs
from .dense import SMALL, densely, least_if_dense, price_if_dense
from .plans import by_factors, first_trial, rough_set_up
from .solves import Solves
from .task import TWO_DIGITS, Approximation, Evidence, Method, NotApplicableError, Task, relative

_SHARE = 1 / 8  # of rtol: a smaller error needs no sharper estimate


def _price_by_factors(task: Task) -> float:
    if task.slices.engine.preconditioner not in (None, "lu"):
        raise NotApplicableError("would factorise, where a preconditioner is asked for")
    solves = Solves(task, (), 0)
    poles = [complex(pole) for pole in task.f.domain.points.tolist()]
    plan = by_factors(task, max(poles, key=lambda pole: abs(pole.imag)))
    missing = sum(not solves.is_exact(pole) for pole in set(poles))
    count = len(poles) * task.columns * costs.SOLVES_FOR_AN_ERROR
    return missing * plan.set_up + count * plan.solve


def by_solves(task: Task, factorises: bool) -> Iterator[Approximation]:
    """Solve the shifted systems of a resolvent one by one, each for all columns in one call."""
    f = task.f
    poles = [complex(pole) for pole in f.domain.points.tolist()]
    solves = Solves(task, (), task.columns * SOLVES_OF_A_SYSTEM, factorises)
    answers = np.zeros((f.count, *task.vectors.shape), np.result_type(task.dtype, f.domain.points))
    errors = np.full((f.count, 1), np.inf)
    is_exact = np.zeros(f.count, bool)
    rtols = np.full(f.count, _SHARE * task.rtol)
    pending = np.arange(f.count)
    for _ in range(2):
        for j in pending:
            try:
                solved = solves.solve(poles[j], task.vectors[:, 0], Request(rtols[j]))
            except SingularError:
                with task.owner.together():
                    raise singular(task, poles[j]) from None
            answers[j, :, 0] = solved.x
            errors[j] = math.hypot(*solved.errors)
            is_exact[j] = solves.is_exact(poles[j])
            del solved
            task.owner.poll()
        task.meter.steps += 1
        sizes = task.sizes(answers)
        evidence = Evidence.DIRECT if is_exact.all() else Evidence.ESTIMATE
        yield Approximation(answers.view, sizes, errors.copy(), evidence)

        # An iteration has done only what rtol asks. Less may be allowed, as where terms cancel.
        excess = relative(errors, task.allowed(sizes))[:, 0]
        (pending,) = np.nonzero(~is_exact & (excess > 1))
        if not len(pending):
            return
        rtols[pending] *= _SHARE / excess[pending]


def singular(task: Task, pole: complex) -> DomainError:
    """Return the error for a pole of f that is an eigenvalue."""
    eigenvalue = pole + 0 if pole.imag else pole.real + 0
    return DomainError(
        f"{task.f.name} is undefined at the eigenvalue {eigenvalue:.6g} of Fourier slice "
        f"{task.numbers[0]}."
    )


def _prices(task: Task) -> tuple[float, float]:
    """Return the prices by factors and of the dense slice, of which at most one is finite."""
    if task.slices.only_solves:
        return _price_by_factors(task), math.inf
    if isinstance(task.f, Resolvent) and (task.slices.n > SMALL or task.f.count == 1):
        with suppress(NotApplicableError):
            return _price_by_factors(task), math.inf
    return math.inf, price_if_dense(task)


def _run(task: Task) -> Iterator[Approximation]:
    if _prices(task)[0] < math.inf:
        try:
            for approximation in by_solves(task, factorises=True):
                yield approximation
            assert approximation.errors is not None
            has_digits_left = (approximation.errors < TWO_DIGITS * approximation.sizes).all()
            if has_digits_left or not _is_small(task):
                return
        except DomainError:
            if not _is_small(task):
                raise
    # The dense route tells a singular slice from an ill-conditioned one, and knows what b reaches.
    yield from densely(task)


def _is_small(task: Task) -> bool:
    with suppress(NotApplicableError):
        return price_if_dense(task) < costs.SECOND
    return False


def _price(task: Task) -> float:
    return min(_prices(task))


def _least(task: Task) -> float:
    dense = least_if_dense(task)
    if not isinstance(task.f, Resolvent):
        return dense
    least = costs.least_with_solver(task, costs.SOLVES_FOR_AN_ERROR)
    pole = complex(task.f.domain.points[0])
    is_new = task.slices.count == 1 and not task.slices.poles
    if is_new and first_trial(task, pole, task.columns * SOLVES_OF_A_SYSTEM):
        least = rough_set_up(task, pole)  # so that the fill is not predicted for a price alone
    return min(dense, least)


DIRECT = Method("direct", _price, _least, _run, takes="slice", is_safe=True, balances=False)
