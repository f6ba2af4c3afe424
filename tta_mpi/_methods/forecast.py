"""The degree of a polynomial that approximates f on an ellipse, without computing it."""

import numpy as np

from .._arrays import TINY
from .._functions import Function
from .._slices import Ellipse

_FEWEST = 4  # terms, which the asymptotic formulas leave out


def degree(f: Function, ellipse: Ellipse, log_reduction: float) -> np.ndarray:
    """Return, for each slice, the degree at which the error falls by exp(log_reduction).

    It is infinite where the ellipse holds a singularity.
    """
    if f.polynomial_degree is not None:
        return np.full(len(ellipse.a), float(f.polynomial_degree))
    if family := f.exponentials():
        rates = longest_rates(family[0].rates, family[0].rays)
        return np.max([exponential_degree(rate, ellipse, log_reduction) for rate in rates], axis=0)
    # The error falls by ρ a degree, for the level curve ρ through the nearest singularity.
    rate = np.log(np.maximum(ellipse.level(f.singularities[:, None]).min(axis=0), 1))
    with np.errstate(over="ignore"):
        return np.where(rate > 1e-7, log_reduction / np.maximum(rate, TINY) + _FEWEST, np.inf)


def exponential_degree(rate: complex, ellipse: Ellipse, log_reduction: float) -> np.ndarray:
    """Return the degree for exp(rate z), from the decay of the Bessel functions I_k and J_k."""
    decaying, turning = ellipse.reach(rate), ellipse.reach(1j * rate)
    with np.errstate(over="ignore"):
        past_the_turn = np.cbrt(turning * log_reduction**2 / 2)
        return np.sqrt(2 * log_reduction * decaying) + turning + past_the_turn + _FEWEST


def longest_rates(rates: np.ndarray, rays: list[tuple[complex, np.ndarray]]) -> list[complex]:
    """Return the longest rate in each direction."""
    return [direction * float(np.abs(rates[own]).max()) for direction, own in rays]
