"""How many steps a polynomial Krylov method is likely to take. Only speed depends on it."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import EPS, TINY
from ..._functions import Function
from ..forecast import best_ellipse, degree, exponential_degree, longest_rates
from ..task import Task

RULING_OUT = 14.0  # the logarithm of the reduction with which a probe space rules out a point
UNKNOWN_STEPS = 30  # the forecast where nothing is known of the spectrum
_CONFIRMING = 1.35  # the steps of a run, over those of the answer that it confirms
_OVERSHOOT = 1e-3  # of the radius; a Laplacian's enclosure ends at 0, where its spectrum does
_MOST_TIME_STEPS = 2**40  # which only ends the doubling: no run takes nearly so many
_LEAST_DEGREE = 16  # shorter time steps would not fit a basis any better


def likely_steps(task: Task) -> float:
    """Forecast the steps of one basis."""
    f = task.f
    slices = task.slices
    if f.polynomial_degree is not None:
        return f.polynomial_degree + 1
    if not (slices.enclosure.is_tight and f.is_known):
        return UNKNOWN_STEPS
    steps = float(degree(f, best_ellipse(task), task.log_reduction).max())
    if not f.is_entire:
        # Without more to go by, it is like a square grid, whose condition number is about n.
        radius = float(slices.enclosure.radius[0])
        shown = radius / max(slices.least_ritz, EPS * radius, TINY)
        condition = max(slices.n * slices.enclosure.grading, shown)
        steps = min(steps, max(task.log_reduction, RULING_OUT) * math.sqrt(condition) / 4)
    return _CONFIRMING * steps


def note_ritz_values(task: Task, ritz: np.ndarray) -> None:
    """Let later forecasts know how near 0 the spectrum comes.

    A Ritz value that has lost half its digits is likely an exact zero, which is found at once.
    """
    sizes = np.abs(ritz)
    if not is_infinite_at_zero(task.f):
        sizes = sizes[sizes > math.sqrt(EPS) * task.slices.enclosure.smallest_row]
    task.slices.least_ritz = float(sizes.min(initial=np.inf))


def is_infinite_at_zero(f: Function) -> bool:
    """Tell whether a named f is, as the logarithm and negative powers are."""
    return not (f.is_entire or f.is_sampled or np.isfinite(f.values(np.zeros(1))).all())


def is_misleading(task: Task) -> bool:
    """Tell whether the enclosure may call for far more steps than the spectrum does.

    Hubs give a few outlying eigenvalues, which are found at once. And an enclosure that reaches
    well past a singularity says nothing of how near the spectrum comes.
    """
    enclosure = task.slices.enclosure
    if enclosure.is_graded or task.slices.poles:
        return False
    if enclosure.has_outliers or len(task.f.domain.points) != 1:
        return enclosure.has_outliers
    z = task.f.domain.points[0].real
    margin = _OVERSHOOT * enclosure.radius[0]
    return bool(enclosure.low[0].real + margin < z < enclosure.high[0].real - margin)


def likely_time_steps(task: Task, longest: int) -> int:
    """Return the number of time steps that should each fit in a basis of some length."""
    family = task.f.exponentials()
    enclosure = task.slices.enclosure
    count = 2
    if family is None or not enclosure.is_tight:
        return count
    rate = max(longest_rates(family[0].rates, family[0].rays), key=abs)
    # The forecast ignores what b lacks, and a step that is too long costs only one basis.
    most = max(2 * longest, _LEAST_DEGREE)
    while count < _MOST_TIME_STEPS:
        if (
            not np.max(exponential_degree(rate / count, enclosure.ellipse, task.log_reduction))
            > most
        ):
            break
        count *= 2
    return count
