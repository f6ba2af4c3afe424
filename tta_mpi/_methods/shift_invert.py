"""method="shift-invert": a basis of inv(A - pole), whose length hardly depends on A's norm.

The pole for exp(-tz) is a few times 1/t to the left of the spectrum (van den Eshof and Hochbruck,
SISC 2006). That for a function singular at 0 is minus the geometric mean of the spectrum's ends
(Moret and Novati, BIT 2004). The ends are first guessed, and then taken from the Ritz values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._arrays import EPS
from .._functions import Exponential, Resolvent, WholePower
from .._slices import SingularError
from . import costs
from .direct import by_factors, bytes_of_factors, price_by_factors, singular
from .forecast import longest_rates
from .projection import Projection
from .spaces import RULING_OUT, factorise, longest_basis
from .task import Approximation, Method, Obstacle, Task

_LONGEST = 600
_FEW_SHIFTS = 4  # up to so many, a factorisation for each is better than a basis
_MOST_POLES = 4
_SAME_POLE = 3  # a pole whose distance is off by less than this factor serves as well
_BAD_POLE = 10  # and one that is off by more is worth a new factorisation
_SETTLED = 30  # steps after which the Ritz values show the spectrum's ends
_WORTH_TRYING = 100  # steps, where the enclosure cannot tell how many it will take
_WIDEST_SPAN = 1e4  # of the times that one pole is placed for


def _pole(task: Task, ritz: np.ndarray | None) -> tuple[complex, float]:
    """Return the best pole, and its distance from the spectrum."""
    f, enclosure, n = task.f, task.slices.enclosure, task.slices.n
    if family := f.exponentials():
        return _exponential_pole(task, family[0], ritz)
    radius = float(enclosure.radius[0]) or 1.0
    if isinstance(f, Resolvent | WholePower) and not f.is_entire:
        distances = enclosure.distance(f.singularities + 0j)
        middle = np.lexsort([np.abs(f.singularities), distances])[len(distances) // 2]
        return complex(f.singularities[middle]), 0.0
    low, high = max(float(enclosure.distance(np.zeros(1))[0]), radius / n / 10), radius
    if ritz is not None and len(sizes := np.abs(ritz[np.abs(ritz) > 100 * EPS * radius])):
        low, high = sizes.min(), min(sizes.max(), radius)
    distance = math.sqrt(low) * math.sqrt(high)
    if f.is_analytic_in_halves:
        return 1j * distance, distance
    is_negative = enclosure.ellipse.centre[0].real < 0 and not f.has_quadrature
    return complex(distance if is_negative else -distance), distance


def _exponential_pole(task: Task, f: Exponential, ritz: np.ndarray | None) -> tuple[complex, float]:
    enclosure, times = task.slices.enclosure, np.abs(f.rates[f.rates != 0])
    if len(times) == 0:
        return complex(-2 * enclosure.radius[0] - 1), 0.0
    direction = max(longest_rates(f.rates, f.rays), key=abs) / times.max()
    span = min(times.max() / times.min(), _WIDEST_SPAN)
    distance = 0.6 * task.log_reduction / times.max() * math.sqrt(span)
    edge = float(enclosure.growth(direction)[0])
    if ritz is not None:
        edge = min(edge, float((direction * ritz).real.max()))
    elif edge > distance:  # the enclosure is too wide to tell, and most problems do not grow
        edge = 0.0
    across = (direction * enclosure.ellipse.centre[0]).imag if task.slices.dtype.kind == "c" else 0
    return complex((edge + distance + 1j * across) / direction), distance


def _nearby(task: Task, pole: complex, distance: float) -> complex:
    """Return a pole whose factors are at hand if it is as good, or else the pole itself."""
    near = [p for p in task.slices.poles if _misfit(p, pole, distance) < _SAME_POLE]
    return min(near, key=lambda p: abs(p - pole), default=pole)


def _misfit(pole: complex, best: complex, distance: float) -> float:
    """Return roughly the factor by which a pole is too near the spectrum, or too far."""
    if distance == 0:
        return 1 if pole == best else math.inf
    ratio = abs(pole) / abs(best) if best else math.inf
    is_scaled = abs(abs(best) - distance) < distance / 2 and (pole * best.conjugate()).real > 0
    return max(ratio, 1 / ratio) if is_scaled and ratio else 1 + 4 * abs(pole - best) / distance


def _is_by_shifts(task: Task) -> bool:
    return isinstance(task.f, Resolvent) and task.f.count <= _FEW_SHIFTS


def _likely_steps(task: Task, distance: float) -> float:
    enclosure, family = task.slices.enclosure, task.f.exponentials()
    if family is None:
        condition = max(float(enclosure.radius[0]) / (distance or math.inf), 16)
        return 8 + max(task.log_reduction, RULING_OUT) * math.sqrt(condition) / 4
    rates, times = longest_rates(family[0].rates, family[0].rays), np.abs(family[0].rates)
    span = min(times.max() / times[times > 0].min(), _WIDEST_SPAN) if times.any() else 1
    # Oscillations take as many steps as in a polynomial. The height of a non-normal slice's
    # enclosure may show none at all, unless it is far more than the width.
    turning = max(float(enclosure.ellipse.reach(1j * rate)[0]) for rate in rates)
    if enclosure.line is None:
        is_tall = turning > 2 * max(float(enclosure.ellipse.reach(rate)[0]) for rate in rates)
        turning = turning / 8 if is_tall else min(turning / 8, _WORTH_TRYING)
    return float(1.5 * task.log_reduction * span**0.25 + turning)


def _price(task: Task) -> float:
    if _is_by_shifts(task):  # which "direct" does too
        return price_by_factors(task) * math.inf
    pole, distance = _pole(task, None)
    is_complex = task.slices.dtype.kind == "c" or pole.imag != 0
    bytes_of_factors(task, is_complex)
    if task.f.polynomial_degree is not None:
        return math.inf
    steps = _likely_steps(task, distance)
    solve = costs.solving(task, is_complex)
    basis = costs.krylov(task, min(steps, task.slices.n), False, solve)
    is_ready = _nearby(task, pole, distance) in task.slices.poles
    # A slice that is kept will most likely be asked again, which shares the factors' cost.
    share = 0 if is_ready else 1 / 4 if task.slices.engine.keeps else 1
    return share * costs.factorising(task, is_complex) + task.columns * basis


def _run(task: Task) -> Iterator[Approximation]:
    if not _is_by_shifts(task):
        with suppress(*[Obstacle] * isinstance(task.f, Resolvent)):
            yield from _by_poles(task)
    if isinstance(task.f, Resolvent):
        yield from by_factors(task)


def _by_poles(task: Task) -> Iterator[Approximation]:
    best, distance = _pole(task, None)
    longest = min(longest_basis(task, bytes_of_factors(task, task.dtype.kind == "c")), _LONGEST)
    if longest < min(4, task.slices.n):
        raise Obstacle("needs factors and a basis, which do not fit in max_memory")
    # The pole that served last time is still the best guess.
    served: list[complex] = task.slices.remember(("pole", task.owner.once(task.f.signature)), list)
    for attempt in range(_MOST_POLES):
        pole = served[0] if served and not attempt else _nearby(task, best, distance)
        try:
            factorise(task, pole)
        except SingularError:
            if distance == 0 and not task.f.is_entire:
                with task.owner.together():
                    raise singular(task, pole) from None
            best *= 1.5
            continue
        served[:] = [pole]
        projection, review = Projection(task, longest, longest + 1, pole), _SETTLED
        for approximation in projection.approximations():
            yield approximation
            if projection.space.steps >= review and attempt + 1 < _MOST_POLES:
                best, distance = _pole(
                    task, projection.space.ritz[np.isfinite(projection.space.ritz)]
                )
                review *= 2
                if _misfit(pole, best, distance) > _BAD_POLE:
                    break
        else:
            return
    raise Obstacle("found no pole that is clear of the spectrum")


def _least(task: Task) -> float:
    return costs.survey(task) + costs.least_with_factors(task)


SHIFT_INVERT = Method("shift-invert", _price, _least, _run, takes="column", is_safe=False)
