"""method="direct": a refined LU factorisation for each shift, or else f of the dense slice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._arrays import EPS
from .._errors import DomainError
from .._functions import DenseAnswer, Resolvent, apply_dense
from .._slices import SingularError, TooLargeError
from . import costs
from .stepping import has_digits
from .task import TWO_DIGITS, Approximation, Evidence, Method, NotApplicableError, Task

DENSE_ARRAYS = 10  # of a slice's size, that are alive while f is evaluated
_SOLVES = 5  # for a column's refinement and the estimate of its error
_SHARE = 1 / 8  # of rtol: a smaller error needs no sharper estimate
_REAL_ENTRY = 12  # bytes in sparse factors, with its index
_COMPLEX_ENTRY = 20
_LOOSEST = 1e-3  # a larger estimate of a rounding error is itself in doubt
_SMALL = 64  # up to this order, it does not pay to find out whether a slice is Hermitian


def bytes_of_factors(task: Task, is_complex: bool) -> float:
    """Return the likely size of the factors on a rank, or raise NotApplicableError."""
    entry = _COMPLEX_ENTRY if is_complex else _REAL_ENTRY
    needed = costs.fill(task).entries * entry / task.owner.team.size
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs factors of about {needed:,.0f} bytes, which do not fit in max_memory"
        )
    return needed


def price_by_factors(task: Task) -> float:
    """Return the cost of `by_factors`."""
    is_complex = task.slices.dtype.kind == "c" or not task.f.is_real
    bytes_of_factors(task, is_complex)
    missing = len(set(task.f.domain.points.tolist()) - set(task.slices.poles))
    solves = task.f.count * task.columns * _SOLVES * costs.solving(task, is_complex)
    return missing * costs.factorising(task, is_complex) + solves


def by_factors(task: Task) -> Iterator[Approximation]:
    """Solve the shifted systems of a resolvent one by one."""
    f = task.f
    cost = price_by_factors(task)
    answers = np.zeros((f.count, *task.vectors.shape), np.result_type(task.dtype, f.domain.points))
    errors = np.zeros((f.count, 1))
    for j, pole in enumerate(f.domain.points.tolist()):
        try:
            solved = task.slices.solve(complex(pole), task.vectors[:, 0], _SHARE * task.rtol)
        except TooLargeError as error:
            raise NotApplicableError(f"could not factorise: {error}") from None
        except SingularError:
            with task.owner.together():
                raise singular(task, pole) from None
        answers[j, :, 0] = solved.x
        errors[j] = math.hypot(*solved.errors)
        del solved
        task.meter.add(0, task.columns, cost / f.count)
        task.owner.poll()
    task.meter.steps += 1
    yield Approximation(answers.view, task.sizes(answers), errors, Evidence.DIRECT)


def singular(task: Task, pole: complex) -> DomainError:
    """Return the error for a pole of f that is an eigenvalue."""
    eigenvalue = pole + 0 if pole.imag else pole.real + 0
    return DomainError(
        f"{task.f.name} is undefined at the eigenvalue {eigenvalue:.6g} of Fourier slice "
        f"{task.numbers[0]}."
    )


def _price_if_dense(task: Task) -> float:
    slices = task.slices
    needed = DENSE_ARRAYS * slices.n**2 * slices.dtype.itemsize
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs {needed:,} bytes for a dense slice, which do not fit in max_memory"
        )
    if slices.n > task.steps_left:  # it stands for as many steps as a complete basis
        return math.inf
    is_hermitian = slices.n > _SMALL and slices.enclosure.hermitian_axis is not None
    # Eigenvectors lose eps |tA| of an exponential, and squarings then have to do better.
    is_quick = is_hermitian and (task.f.exponentials() is None or has_digits(task))
    return costs.dense_function(task, is_quick and not slices.enclosure.is_graded)


def _densely(task: Task) -> Iterator[Approximation]:
    slices = task.slices
    cost = _price_if_dense(task)
    matrix = slices.toarray()
    b = slices.whole(task.vectors[:, 0])
    entry_error = slices.entry_error + (slices.precision - EPS) * np.abs(matrix).max()

    def evaluate(enough: float) -> DenseAnswer:
        try:
            return apply_dense(task.f, matrix, b, entry_error, enough)
        except DomainError as error:
            raise DomainError(f"{str(error)[:-1]}, in Fourier slice {task.numbers[0]}.") from None

    # Less may be allowed than rtol says, as where terms cancel. Then no effort is spared.
    for enough in (min(task.rtol, _LOOSEST) / 2, 0.0):
        values, errors, on_cut = task.owner.once(evaluate, enough)
        answers = values[:, slices.rows, None]
        sizes = task.sizes(answers)
        task.meter.add(1, task.columns, min(cost, costs.dense_function(task, False)))
        yield Approximation(answers.view, sizes, errors[:, None], Evidence.DIRECT, on_cut)
        if not (errors <= enough * sizes[:, 0]).all():
            return


def _prices(task: Task) -> tuple[float, float]:
    """Return the prices by factors and of the dense slice, of which at most one is finite."""
    if isinstance(task.f, Resolvent) and (task.slices.n > _SMALL or task.f.count == 1):
        with suppress(NotApplicableError):
            return price_by_factors(task), math.inf
    return math.inf, _price_if_dense(task)


def _run(task: Task) -> Iterator[Approximation]:
    if _prices(task)[0] < math.inf:
        try:
            for approximation in by_factors(task):
                yield approximation
            assert approximation.errors is not None
            has_digits_left = (approximation.errors < TWO_DIGITS * approximation.sizes).all()
            if has_digits_left or not _is_small(task):
                return
        except DomainError:
            if not _is_small(task):
                raise
    # The dense route tells a singular slice from an ill-conditioned one, and knows what b reaches.
    yield from _densely(task)


def _is_small(task: Task) -> bool:
    with suppress(NotApplicableError):
        return _price_if_dense(task) < costs.SECOND
    return False


def _price(task: Task) -> float:
    return min(_prices(task))


def _least(task: Task) -> float:
    dense = costs.dense_function(task, True)
    if isinstance(task.f, Resolvent):
        return min(dense, costs.least_with_factors(task, _SOLVES))
    return dense


DIRECT = Method("direct", _price, _least, _run, takes="slice", is_safe=True, balances=False)
