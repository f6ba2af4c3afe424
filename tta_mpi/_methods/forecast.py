"""The degree of a polynomial that approximates f on an ellipse, without computing it."""

import math
from functools import reduce

import numpy as np

from .._arrays import TINY
from .._functions import Function
from .._slices import Ellipse, Enclosure
from .clearance import level
from .task import Task

_FEWEST = 4  # terms, which the asymptotic formulas leave out
_USUAL_REDUCTION = 18.0  # the logarithm of 1 over the default rtol
_USUAL_LOSS = 6.0  # that of the cancellation in a time step
_SLOWEST = 1e-7  # a rate of convergence below this is taken for none


def harmless_excess(task: Task) -> float:
    """Return how much too large an enclosure may be, at the cost of about one product in all.

    For exp(tA) that is 1 / t. It is a power of two, so that similar tasks agree on it. Slices that
    are kept have other tasks to come.
    """
    family = task.f.exponentials()
    if family is None or task.slices.engine.keeps:
        return 0.0
    length = float(np.abs(family[0].rates).max()) * task.columns
    return 2.0 ** -math.ceil(math.log2(length)) if TINY < length < 1 / TINY else 0.0


def best_ellipse(task: Task, is_disc: bool = False) -> Ellipse:
    """Return the ellipse around each slice's enclosure on which f has the shortest series."""
    enclosure = task.slices.enclosure
    return task.remember(("ellipse", is_disc), lambda: _best_ellipse(task.f, enclosure, is_disc))


@np.errstate(all="ignore")
def _best_ellipse(f: Function, enclosure: Enclosure, is_disc: bool) -> Ellipse:
    ellipses = enclosure.polygon.ellipses
    ellipses = (ellipses.disc() if is_disc else ellipses).widened()
    if len(ellipses.a) == 1:
        return Ellipse(*(part[0] for part in ellipses))
    sizes = ellipses.a + ellipses.b
    if f.polynomial_degree is not None:
        return ellipses.with_least(sizes)
    if family := f.exponentials():
        terms = np.zeros(sizes.shape)
        for rate in longest_rates(family[0].rates, family[0].rays):
            # Terms that exceed the answer lose digits, and so call for time steps.
            loss = ellipses.growth(rate) - np.minimum(enclosure.growth(rate), 0)
            steps = np.maximum(loss / _USUAL_LOSS, 1)
            terms += steps * exponential_degree(
                rate / steps, ellipses, _USUAL_REDUCTION + loss / steps
            )
        return ellipses.with_least(terms)
    levels = level(f.domain, ellipses)
    return ellipses.with_least(np.where(levels > 1, -levels, sizes))


def degree(f: Function, ellipse: Ellipse, log_reduction: float) -> np.ndarray:
    """Return, for each slice, the degree at which the error falls by exp(log_reduction).

    It is infinite where the ellipse holds a singularity, or meets a cut or a jump.
    """
    if f.polynomial_degree is not None:
        return np.full(len(ellipse.a), float(f.polynomial_degree))
    if family := f.exponentials():
        rates = longest_rates(family[0].rates, family[0].rays)
        return reduce(np.maximum, [exponential_degree(r, ellipse, log_reduction) for r in rates])
    # The error falls by ρ a degree, for the level curve ρ through the nearest singularity.
    rate = np.log(np.maximum(level(f.domain, ellipse), 1))
    with np.errstate(over="ignore"):
        return np.where(rate > _SLOWEST, log_reduction / np.maximum(rate, TINY) + _FEWEST, np.inf)


def exponential_degree(
    rate: np.ndarray | complex, ellipse: Ellipse, log_reduction: np.ndarray | float
) -> np.ndarray:
    """Return the degree for exp(rate z), from the decay of the Bessel functions I_k and J_k."""
    decaying = ellipse.reach(rate)
    turning = ellipse.reach(1j * rate)
    with np.errstate(over="ignore"):
        past_the_turn = np.cbrt(turning * log_reduction**2 / 2)
        return np.sqrt(2 * log_reduction * decaying) + turning + past_the_turn + _FEWEST


def longest_rates(rates: np.ndarray, rays: list[tuple[complex, np.ndarray]]) -> list[complex]:
    """Return the longest rate in each direction."""
    return [direction * float(np.abs(rates[own]).max()) for direction, own in rays]
