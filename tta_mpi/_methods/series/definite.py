"""Prove that a slice is definite, where its enclosure reaches a singularity of f.

Gershgorin's bound on a Dirichlet problem is 0, which allows no series for a root or a logarithm.
Let C be the comparison matrix of the Hermitian part, with the entries h_ii and -|h_ij|. For any
positive x, the numerical range has Re z ≥ min (C x)_i / x_i (Collatz and Wielandt). On a grid, the
solution of C x = 1 proves 60 to 80% of the least eigenvalue.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._slices import Ellipse
from .. import costs
from ..forecast import degree
from ..task import Task
from .faber import MOST_TERMS

# On a cube of any dimension, the bound is about this times (mean row sum)² / (width of the
# spectrum): the share of rows on the boundary tells how far the others are from it.
_CHEEGER = 6.0
_PRODUCTS = 1.5  # of the solve, over the root of the condition number
_WORTHWHILE = 2  # the gain that a forecast has to show, over a series that is possible already
_VECTORS = 10  # that the solve holds, beside C and its layout
_SET_UP = 30  # products: forming C, and the weighted sums


class _Forecast(NamedTuple):
    """The end of the enclosure that is to move, with what that and the series may cost."""

    sign: float  # 1 for the low end, and -1 for the high one
    shift: float  # the end, or the singularity if that lies further in
    solve: float
    series: float


def price_if_tightened(task: Task) -> float:
    """Forecast the cost of `tighten` and the series after it. It is infinite if that is no gain."""
    forecast = _forecast(task)
    return math.inf if forecast is None else forecast.solve + forecast.series


def tighten(task: Task, budget: float) -> bool:
    """Try once to move the enclosure away from f's singularity, and tell whether it has moved.

    The solve ends as soon as its Rayleigh quotient shows that it would exceed the budget, or that
    no series could follow.
    """
    forecast = _forecast(task)
    if forecast is None or forecast.solve > budget:
        return False
    task = task.balanced()
    meter = task.meter
    limit = meter.cost + budget

    def goes_on(products: int, quotient: float) -> bool:
        meter.add(0, products, _iterating(task, products))
        task.owner.poll()
        if not quotient > (task.log_reduction / (2 * MOST_TERMS)) ** 2:
            return False
        has_room = meter.cost + _iterating(task, products) <= limit
        return has_room and _solving(task, quotient) <= budget

    meter.cost += _solving(task, math.inf)
    return task.slices.tighten(forecast.sign, forecast.shift, goes_on)


def _forecast(task: Task) -> _Forecast | None:
    if task.slices.only_solves or task.f.is_entire or not task.f.is_known:
        return None
    task = task.balanced()
    needed = 8 * (2 * costs.shifted_entries(task) + _VECTORS * task.rows)  # bytes
    if not task.slices.may_tighten or needed > task.limits.memory:
        return None
    return task.remember("tightening", partial(_from_mean_row, task))


def _from_mean_row(task: Task) -> _Forecast | None:
    enclosure = task.slices.enclosure
    low, high = enclosure.low.real, enclosure.high.real
    middle = (enclosure.low + enclosure.high) / 2
    points = task.f.domain.points
    singularity = float(points[np.abs(points - middle.mean()).argmin()].real)
    sign = 1.0 if singularity < middle.real.mean() else -1.0
    # From here on the real axis is turned, so that the end to be moved is the low one.
    ends = low if sign > 0 else -high
    index = ends.argmin()
    start = max(ends[index], sign * singularity)
    width = (high - low)[index]
    # The mean row sum is the Rayleigh quotient of a constant, which is 0 with Neumann's condition.
    mean_row = ends[index] + enclosure.slack[int(sign < 0)] - start
    if not 0 < mean_row < width:
        return None
    quotient = min(_CHEEGER * (mean_row / width) ** 2, mean_row / width)
    terms = _terms(task, sign, start - ends[index] + quotient * width)
    if not terms <= min(MOST_TERMS, task.limits.steps):
        return None
    forecast = _Forecast(sign, sign * start, _solving(task, quotient), costs.series(task, terms))
    as_it_is = costs.series(task, _terms(task, sign, 0))
    return forecast if _WORTHWHILE * (forecast.solve + forecast.series) < as_it_is else None


def _terms(task: Task, sign: float, gain: float) -> float:
    """Return the degree on the ellipse that touches the rectangle's sides, with one moved in."""
    low, high = task.slices.enclosure.low, task.slices.enclosure.high
    half = (high - low) / 2
    ellipse = Ellipse(low + half + sign * gain / 2, half.real - gain / 2, half.imag, 1 + 0 * half)
    return float(degree(task.f, ellipse.widened(), task.log_reduction).max())


def _solving(task: Task, quotient: float) -> float:
    """Return the cost of the weights, if 1 / quotient is the condition number."""
    set_up = costs.starting_to_iterate(task) / task.slices.count + _SET_UP * costs.product(task)
    return set_up + _iterating(task, _PRODUCTS / math.sqrt(quotient))


def _iterating(task: Task, products: float) -> float:
    """Return each slice's share of the cost of the solve's products, with its other work."""
    return 2 * products * (costs.CALL + costs.product(task)) / task.slices.count
