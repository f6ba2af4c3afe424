"""Find L_f(A, X Yᵀ) by the counterparts of the methods for f(A) X, from the cheapest up."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import norms
from .._errors import DomainError
from .._functions import Exponential, Resolvent
from .._methods import METHODS, costs, relative
from .._methods.task import Obstacle
from .projection import by_projection, densely
from .request import Part, Request, product_norms, solved
from .series import by_series

_ROUTES: dict[str, Callable[[Request], Part]] = {
    "chebyshev": by_series,
    "arnoldi": partial(by_projection, method="arnoldi"),
    "shift-invert": partial(by_projection, method="shift-invert"),
    "direct": densely,
}
_SMALL = 500  # up to this order, the dense slice is a last resort that takes only seconds


class Routes:
    """The routes for one slice. With a `method` other than "auto", its counterpart goes first."""

    def __init__(self, method: str = "auto") -> None:
        self._first = {"taylor": "chebyshev", "restarted": "arnoldi"}.get(method, method)
        self._failed = set[tuple[str, str]]()  # a route's name, and the signature of f

    def derivative(self, request: Request) -> Part:
        """Return the best part that any route finds."""
        task, f, best, undefined = request.task, request.task.f, request.nothing(math.inf), None
        if not request.Y.any():
            return request.nothing()
        if isinstance(f, Resolvent):  # L = -inv(A) X Yᵀ inv(A)
            x, y = map(solved, request.sides())
            error = x.errors[0] * y.sizes[0] + x.sizes[0] * y.errors[0]
            return request.part(-x.answer[0], y.answer[0], error, y)
        if not request.X.any() and f.count == 1:
            return request.part(request.X, request.X, 0.0, solved(request.sides()[1]))
        for name in self._in_order(request):
            if f.count > 1 and not (name == "chebyshev" and request.X.any()):
                return self._time_by_time(request)
            if task.columns > 1 and name != "direct":
                return self._column_by_column(request)
            try:
                part = densely(request) if name == "direct" else _balanced(_ROUTES[name], request)
            except Obstacle:
                self._failed.add((name, f.signature()))
                continue
            except DomainError as error:  # a Ritz value is no eigenvalue
                if name == "direct":
                    raise
                undefined = error
                continue
            best = min(part, best, key=lambda part: part.estimate)
            if best.estimate <= task.rtol:
                return best
        if undefined:
            raise undefined
        return best if best.runs else self._in_halves(request)

    def _in_order(self, request: Request) -> list[str]:
        task, prices = request.task, {}
        for name in _ROUTES:
            with suppress(Obstacle):
                prices[name] = METHODS[name].price(task if name == "direct" else task.balanced())
        if "direct" in prices:  # its matrix has twice the order, and is never Hermitian
            prices["direct"] = 2**3 * costs.dense_function(task, is_hermitian=False)
        names = sorted(prices, key=lambda name: (name != self._first, prices[name]))
        if task.slices.n > _SMALL and "direct" in names[1:]:
            names.remove("direct")
        return [name for name in names if (name, task.f.signature()) not in self._failed]

    def _column_by_column(self, request: Request) -> Part:
        total, adjoints = request.nothing(), []
        for j in range(request.task.columns):
            column = request.changed(request.task.f, request.X[:, [j]], request.Y[:, :, [j]])
            part = self.derivative(column)
            adjoints.append((part.adjoint, part.adjoint_error))
            total += replace(part, adjoint=np.zeros(1))
        columns, errors = zip(*adjoints, strict=True)
        return replace(total, adjoint=np.hstack(columns), adjoint_error=math.hypot(*errors))

    def _time_by_time(self, request: Request) -> Part:
        """Take a mixture of exponentials apart."""
        family, mixture = request.task.f.exponentials() or (None, None)
        assert family is not None
        Y = request.Y if mixture is None else mixture.T[..., None] * request.Y
        pairs = zip(family.rates[:, None], Y[:, None], strict=True)
        members = (request.changed(Exponential(rate), request.X, y) for rate, y in pairs)
        return sum(map(self.derivative, members), request.nothing())

    def _in_halves(self, request: Request) -> Part:
        """Apply the product rule to exp(2rA) = exp(rA) exp(rA), where the time is too long.

        The recursion keeps a pair of vectors on each level, and no trajectory.
        """
        task, (family, _) = request.task, request.task.f.exponentials() or (None, None)
        radius = task.slices.enclosure.radius.max()
        if family is None or family.order or np.abs(family.rates).max() * radius <= 1:
            return request.nothing(math.inf)
        if family is not task.f or family.count > 1:
            return self._time_by_time(request)
        half = request.changed(Exponential(family.rates / 2), request.X, request.Y)
        x = solved(half.sides()[0])
        late = self.derivative(half.changed(half.task.f, x.answer[0], half.Y))
        if late.error == math.inf:
            return late
        early = self.derivative(half.changed(half.task.f, half.X, late.adjoint[None]))
        drift = relative(np.array([late.adjoint_error]), norms(late.adjoint.ravel()))[0]
        total = late + early
        return replace(
            total,
            error=total.error + relative(x.errors, x.sizes)[0] * late.size + drift * early.size,
            adjoint=early.adjoint,
            adjoint_error=early.adjoint_error + drift * norms(early.adjoint.ravel()),
        )


def _balanced(route: Callable[[Request], Part], request: Request) -> Part:
    """Take a route on inv(D) A D. The errors can grow by the spread of D on the way back."""
    task = request.task.balanced()
    if task.slices.scaling is None:
        return route(request)
    d, sizes = task.slices.scaling[:, None], []

    def keep(U: np.ndarray, V: np.ndarray) -> object:
        sizes.append(product_norms(U * d, V / d)[0] if U.size else 0.0)
        return request.keep(U * d, V / d)

    part = route(Request(task, request.Y * d, keep, request.aim * d.min()))
    errors = {"error": part.error / d.min(), "adjoint_error": part.adjoint_error / d.min()}
    return replace(part, size=max(sizes), adjoint=part.adjoint / d, **errors)
