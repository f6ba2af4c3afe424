"""Find L_f(A, X Yᵀ) by the counterparts of the methods for f(A) X, from the cheapest up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import DomainError
from .._functions import Exponential, Resolvent
from .._methods import METHODS, NotApplicableError, Task, costs, likely_steps, relative
from . import spectral
from .projection import by_block_matrix, by_projection
from .request import Part, Request, solved
from .series import by_series, overhead

_ROUTES = ("chebyshev", "arnoldi", "shift-invert", "direct")
_FOR_ALL_TIMES = ("chebyshev", "spectral")
_DENSE = ("spectral", "direct")  # these take all columns at once
_COUNTERPARTS = {"taylor": "chebyshev", "restarted": "arnoldi"}
_SOLVES, _BLOCKS = 4, 6  # a route costs about so many solves, and functions of block matrices
_STEPS_FOR_EXP, _STEPS_FOR_A_CUT = 4, 11  # for each digit, in a rational space: measured
_SMALL = 500  # up to this order, the dense slice is a last resort that takes only seconds


def derivative(request: Request) -> Part:
    """Return the best part that any route finds."""
    task, f = request.task, request.task.f
    if not task.owner.any(request.Y):
        return request.nothing()
    if isinstance(f, Resolvent):
        return _of_inverse(request)
    if not task.owner.any(request.X):
        if f.count > 1:
            return _time_by_time(request)
        return request.adjoint_from(solved(request.sides()[1]))

    best, undefined = request.nothing(math.inf), None
    for route in _in_order(task, request.method, request.may_diagonalise):
        if f.count > 1 and route not in _FOR_ALL_TIMES:
            return min(_time_by_time(request), best, key=request.estimate)
        if task.columns > 1 and route not in _DENSE:
            return min(_column_by_column(request), best, key=request.estimate)
        if route == "spectral":  # which would do no better on a part of the request
            request = replace(request, may_diagonalise=False)
        try:
            best = min(_by(route, request), best, key=request.estimate)
        except NotApplicableError:
            if route == "chebyshev" and _can_be_halved(task):  # a basis would be as long
                return _in_halves(request)
        except DomainError as error:  # a Ritz value is no eigenvalue
            if route == "direct":
                raise
            undefined = error
        if request.estimate(best) <= task.rtol:
            return best
    if undefined:
        raise undefined
    return _in_halves(request) if not best.runs and _can_be_halved(task) else best


def _by(route: str, request: Request) -> Part:
    if route in _DENSE:
        return densely(request, route)
    if route == "chebyshev":
        return by_series(request.balanced())
    return by_projection(request.balanced(), route)


def densely(request: Request, route: str) -> Part:
    """Return the derivative from the whole slice, for all columns at once."""
    return spectral.by_eigenpairs(request) if route == "spectral" else by_block_matrix(request)


def prefers_eigenpairs(task: Task, method: str) -> bool:
    """Tell whether they are the first route to a derivative."""
    return next(_in_order(task, method, may_diagonalise=True), None) == "spectral"


def _in_order(task: Task, method: str, may_diagonalise: bool) -> Iterator[str]:
    """Yield the routes by their prices, after the one that the caller has named."""
    prices = {}
    with suppress(NotApplicableError):
        if may_diagonalise:
            prices["spectral"] = spectral.price(task)
    is_trifle = prices.get("spectral", math.inf) <= _SOLVES * costs.survey(task)
    if prices and (method == "direct" or (method == "auto" and is_trifle)):
        del prices["spectral"]
        yield "spectral"

    for route in _ROUTES:
        with suppress(NotApplicableError):
            prices[route] = _price(route, task)
    first = _COUNTERPARTS.get(method, method)
    routes = sorted(prices, key=lambda route: (route != first, prices[route]))
    for route in routes:
        is_first = set(routes[: routes.index(route)]) <= {"spectral"}
        if route not in _DENSE or is_first or task.slices.n <= _SMALL:
            yield route


def _price(route: str, task: Task) -> float:
    """Return that of all times and columns, each of which may need a run of its own."""
    runs = 1
    if task.f.count > 1 and route not in _FOR_ALL_TIMES:
        family, _ = task.f.exponentials() or (None, None)
        assert family is not None
        rates = family.rates[np.argsort(np.abs(family.rates))]
        runs *= len(rates)
        task = replace(task, f=Exponential(rates[[len(rates) // 2]]))
    if task.columns > 1 and route not in _DENSE:
        runs *= task.columns
        task = task.column(0)
    return runs * _price_of_a_run(route, task)


def _price_of_a_run(route: str, task: Task) -> float:
    """Return that of a few solves, and of other work, which outweighs them on small slices."""
    if route == "direct":  # two block matrices, which have twice the order and are never Hermitian
        is_exponential = task.f.exponentials() is not None
        each = costs.squaring(task, 1) / 2 if is_exponential else costs.diagonalising(task, False)
        return METHODS[route].price(task) + 2 * 2**3 * each
    task = task.balanced()
    solves = _SOLVES * METHODS[route].price(task)
    if route == "chebyshev":
        if not task.slices.enclosure.is_tight:  # bounds serve the solves, but not this series
            raise NotApplicableError("needs the entries of a slice")
        return solves + overhead(task)
    if route == "arnoldi":
        steps = min(likely_steps(task), task.slices.n)
    else:
        per_digit = _STEPS_FOR_EXP if task.f.exponentials() else _STEPS_FOR_A_CUT
        steps = min(per_digit * task.log_reduction / math.log(10), task.slices.n)
    return solves + _BLOCKS * costs.projection(task, 2 * steps, is_tridiagonal=False)


def _of_inverse(request: Request) -> Part:
    """L = -inv(A) X Yᵀ inv(A)."""
    x, y = map(solved, request.sides())
    error = x.errors[0] * y.sizes[0] + x.sizes[0] * y.errors[0]
    return request.product(-x.answer[0], y.answer[0], error) + request.adjoint_from(y)


def _column_by_column(request: Request) -> Part:
    total, adjoints, errors = request.nothing(), [], []
    for j in range(request.task.columns):
        part = derivative(request.changed(request.task.f, request.X[:, [j]], request.Y[:, :, [j]]))
        total += replace(part, adjoint=np.zeros(1))
        adjoints.append(part.adjoint)
        errors.append(part.adjoint_error)
    return replace(total, adjoint=np.hstack(adjoints), adjoint_error=math.hypot(*errors))


def _time_by_time(request: Request) -> Part:
    """Take a family or a mixture of exponentials apart."""
    family, mixture = request.task.f.exponentials() or (None, None)
    assert family is not None
    Y = request.Y if mixture is None else mixture.T[..., None] * request.Y
    total = request.nothing()
    for rate, y in zip(family.rates, Y, strict=True):
        total += derivative(request.changed(Exponential(np.array([rate])), request.X, y[None]))
    return total


def _can_be_halved(task: Task) -> bool:
    family, _ = task.f.exponentials() or (None, None)
    if family is None or family.order:
        return False
    return bool(np.abs(family.rates).max() * task.slices.enclosure.radius.max() > 1)


def _in_halves(request: Request) -> Part:
    """Apply the product rule to exp(2rA) = exp(rA) exp(rA), where the time is too long.

    The recursion keeps a pair of vectors on each level, and no trajectory.
    """
    f = request.task.f
    if not isinstance(f, Exponential) or f.count > 1:
        return _time_by_time(request)
    half = Exponential(f.rates / 2)
    x = solved(request.changed(half, request.X, request.Y).sides()[0])
    late = derivative(request.changed(half, x.answer[0], request.Y))
    if late.error == math.inf:
        return late
    early = derivative(request.changed(half, request.X, late.adjoint[None]))
    # Each half inherits the relative error of the vector that it takes from the middle.
    in_x = relative(x.errors, x.sizes)[0]
    in_y = relative(np.array([late.adjoint_error]), np.array(request.size_of_adjoint(late)))[0]
    total = late + early
    return replace(
        total,
        error=total.error + in_x * late.size + in_y * early.size,
        adjoint=early.adjoint,
        adjoint_error=early.adjoint_error + in_y * request.size_of_adjoint(early),
    )
