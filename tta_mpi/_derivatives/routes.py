"""Find L_f(A, X Yᵀ) by the counterpart of the method that served f(A) on this slice."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import DomainError
from .._functions import Exponential, Resolvent
from .._methods import History, Solution, relative
from .._methods.task import Obstacle
from .projection import by_arnoldi, by_shift_invert, densely
from .request import Part, Request, on_vectors, solved, to_tolerance, transposed
from .series import by_series

Route = Callable[[Request], Part]

_COUNTERPARTS: dict[str, Route] = {
    "chebyshev": by_series,
    "taylor": by_series,
    "shift-invert": by_shift_invert,
    "direct": densely,
}
_LONG_BASIS = 150  # steps: beyond, f of the block matrix costs more than a factorisation
_MOST_TIGHTENING = 32  # the errors of as many levels of halves add up to the tolerance
_SMALL = 500  # up to this order, the dense slice is a last resort that takes only seconds


def derivative(request: Request, guide: History) -> Part:
    """Return the best part that any route finds. `guide` is the history of a solve with f."""
    f = request.task.f
    if not (request.X.any() and request.Y.any()):
        return request.nothing()
    if isinstance(f, Resolvent):
        return _of_inverse(request)
    first = _COUNTERPARTS.get(guide.method, by_arnoldi)
    family, failed = f.exponentials(), set[tuple[Route, str]]()
    if family and family[0].order == 0:
        routes = [first, by_arnoldi]
        routes.append(partial(_in_halves, routes=routes, failed=failed))
    else:
        routes = [first, by_arnoldi, by_series, by_shift_invert]
        if first is not by_series and guide.steps[-1] > _LONG_BASIS:
            routes.insert(int(first is densely), by_shift_invert)
    return _best(request, routes + [densely] * (request.task.slices.n <= _SMALL), failed)


def _best(request: Request, routes: list[Route], failed: set[tuple[Route, str]]) -> Part:
    """Try the routes in turn. Those that could not serve an f are noted in `failed`."""
    f, best, undefined = request.task.f, None, None
    if not (request.X.any() and request.Y.any()):
        return request.nothing()
    for route in dict.fromkeys(routes):
        if (route, f.signature()) in failed:
            continue
        if f.count > 1 and route is not by_series:  # only a series serves many times at once
            assert isinstance(f, Exponential)
            return _one_by_one(request, f.rates, request.Y, routes, failed)
        try:
            part = route(request)
        except Obstacle:
            failed.add((route, f.signature()))
            continue
        except DomainError as error:  # a Ritz value is no eigenvalue
            undefined = error
            if route is densely:
                raise
            continue
        best = part if best is None or part.error < best.error else best
        if best.error <= request.task.rtol * best.size:
            return best
    if undefined:
        raise undefined
    return best or request.nothing(math.inf)


def _one_by_one(
    request: Request,
    rates: np.ndarray,
    Y: np.ndarray,
    routes: list[Route],
    failed: set[tuple[Route, str]],
) -> Part:
    """Return the sum over j of the derivative of exp(rates[j] A) in the direction X Y[j]ᵀ."""
    pairs = zip(rates[:, None], Y[:, None], strict=True)
    members = (request.changed(Exponential(rate), request.X, y) for rate, y in pairs)
    return request.sum(_best(member, routes, failed) for member in members)


def _in_halves(request: Request, routes: list[Route], failed: set[tuple[Route, str]]) -> Part:
    """Apply the product rule to exp(2rA) = exp(rA) exp(rA), if the time was too long for a basis.

    The recursion keeps a pair of vectors on each level, and no trajectory.
    """
    task, exponentials = request.task, request.task.f.exponentials()
    assert exponentials is not None
    family, mixture = exponentials
    is_long = np.abs(family.rates).max() * task.slices.enclosure.radius.max() > 1
    if not (is_long and (by_arnoldi, task.f.signature()) in failed):
        raise Obstacle("gains nothing from a shorter time")
    if mixture is not None:
        return _one_by_one(request, family.rates, mixture.T[..., None] * request.Y, routes, failed)
    half = Exponential(family.rates / 2)
    x, y, drift = _on_both_sides(request.changed(half, request.X, request.Y))
    total = _best(request.changed(half, x.answer[0], request.Y), routes, failed)
    if total.error < math.inf:
        total += _best(request.changed(half, request.X, y.answer), routes, failed)
    return replace(total, error=total.error + drift * total.size)


def _of_inverse(request: Request) -> Part:
    """Return -inv(A) X Yᵀ inv(A)."""
    x, y, _ = _on_both_sides(request)
    error = x.errors[0] * y.sizes[0] + x.sizes[0] * y.errors[0]
    return request.part(-x.answer[0].T, y.answer[0].T, float(error), 0.0)


def _on_both_sides(request: Request) -> tuple[Solution, Solution, float]:
    """Return f(A) X, f(Aᵀ) Y, and the larger relative error."""
    task = to_tolerance(request.task, max(request.aim, request.task.rtol / _MOST_TIGHTENING) / 2)
    x = solved(on_vectors(task, task.f, request.X))
    y = solved(transposed(task, task.f, request.Y[0]))
    return x, y, float(max(relative(s.errors, s.sizes)[0] for s in (x, y)))
