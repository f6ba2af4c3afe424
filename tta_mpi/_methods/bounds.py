"""The option `bounds`: the caller's word that an operator is Hermitian, and where its spectrum is.

Only forecasts take that word. A series runs on the interval that a `LanczosProbe` has confirmed,
which may be a little wider or much narrower. Krylov methods search for eigenvalues as they always
do. So no answer rests on the bounds, and nothing that a slice keeps for later calls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import EPS
from .._errors import InputError
from .._slices import LanczosProbe, sampled_axis
from . import costs
from .forecast import best_ellipse, degree, exponential_degree, longest_rates
from .task import NotApplicableError, Task

Terms = Callable[[Task], float]  # the degree at which a callable's series has all digits

_LEAST_FILLING = 1 / 4  # of the interval's capacity. With less, Lanczos's steps repay their cost
# Next to a singularity, the probe alone takes more steps than Lanczos's method needs for an answer.
# So its price is raised until about so many calls have come: measured on a Laplacian.
_PAYING_CALLS = 8


def as_claimed(task: Task) -> Task:
    """Return the task with the bounds as its enclosure, less what is ruled out. For forecasts."""
    if (probe := _probe(task)) is None:
        return task
    assert task.bounds is not None
    low, high = np.clip(task.bounds, *probe.interval).tolist()
    return replace(task, slices=task.slices.within(low, high))


def for_krylov_forecasts(task: Task) -> Task:
    """Return the task `as_claimed`, where that tells the steps of a Krylov method.

    It does not if they can pick off a few eigenvalues: outliers, or those next to a singularity.
    """
    if task.f.exponentials() is None or (probe := _probe(task)) is None:
        return task
    claimed = as_claimed(task)
    interval = claimed.slices.unaugmented.enclosure.ellipse
    return claimed if probe.capacity >= _LEAST_FILLING * abs(interval.capacity[0]) else task


def price_of_confirming(task: Task, terms: Terms) -> float:
    """Return the price of what `confirmed` has yet to do."""
    if not (missing := _missing_steps(task, terms)):
        return 0
    weight = 1 if task.f.is_entire else max(_PAYING_CALLS / _calls(task), 1)
    return weight * missing * costs.probe_step(task)


def confirmed(task: Task, terms: Terms) -> Task:
    """Return the task with an enclosure that holds whether or not the bounds do."""
    if (probe := _probe(task)) is None:
        return task
    while missing := _missing_steps(task, terms):
        # Where the bounds are too wide, the first steps show that fewer will do.
        _extend(task, probe, min(missing, probe.steps))
    return replace(task, slices=task.slices.within(*probe.interval))


def _probe(task: Task) -> LanczosProbe | None:
    """Return the slice's probe, or None if there are no bounds, or entries that do without.

    It raises InputError if what is known so far shows that the bounds are wrong.
    """
    if task.bounds is None or task.slices.has_entries:
        return None
    probe = task.slices.unaugmented.remember("probe of bounds", lambda: _new_probe(task))
    _require_inside(task, probe)
    return probe


def _new_probe(task: Task) -> LanczosProbe:
    A = task.slices.unaugmented
    # An operator that solves a system is Hermitian to fewer digits than it declares.
    if A.enclosure.hermitian_axis != 1 and sampled_axis(A, slack=math.sqrt(EPS))[0] != 1:
        raise InputError(
            f"bounds says that every Fourier slice of A is Hermitian, but slice {task.numbers[0]} "
            "is not. Leave bounds out. If A is 1j * H for a Hermitian H, pass H and 1j * times."
        )
    probe = LanczosProbe(A.n, A.precision)
    _extend(task, probe, math.ceil(probe.log_growth))  # for margins of a quarter of the width
    return probe


def _extend(task: Task, probe: LanczosProbe, steps: int) -> None:
    def multiply(x: np.ndarray) -> np.ndarray:
        task.owner.poll()
        task.meter.add(0, 1, costs.probe_step(task))
        return task.slices.unaugmented.multiply(x[:, None, None]).ravel()

    probe.extend(multiply, steps)


def _require_inside(task: Task, probe: LanczosProbe) -> None:
    """Refuse bounds that a Ritz value shows to be wrong in the first half of their digits."""
    assert task.bounds is not None
    low, high = task.bounds
    least, largest = probe.ritz
    slack = math.sqrt(task.slices.precision) * max(abs(low), abs(high))
    if least < low - slack or largest > high + slack:
        found = f"{least:.9g} or less" if least < low - slack else f"{largest:.9g} or more"
        raise InputError(
            f"bounds={task.bounds} is wrong: Fourier slice {task.numbers[0]} of A has an "
            f"eigenvalue of {found}. Widen the bounds, or leave them out."
        )


def _missing_steps(task: Task, terms: Terms) -> int:
    """Return the further steps after which a series is likely to lose little by the margins.

    With L = `log_growth`, m steps leave margins of about (L / 2m)² times the interval's width.
    """
    if (probe := _probe(task)) is None or probe.has_ended:
        return 0
    task = as_claimed(task)
    L = probe.log_growth
    ellipse = best_ellipse(task)
    full = float(degree(task.f, ellipse, L).max()) if task.f.is_known else terms(task)
    if full == math.inf:
        raise NotApplicableError("needs bounds that are clear of the singularities of f")
    # √2 times the degree for a reduction by exp(L) leaves half the distance to a singularity, or
    # lets an exponential grow by exp(L / 8). An oscillation does not grow.
    steep = full
    if family := task.f.exponentials():
        rates = longest_rates(family[0].rates, family[0].rays)
        steep = max(float(exponential_degree(rate.real, ellipse, L).max()) for rate in rates)
    # The margins add about (L / m)² / 2 to all terms. This m makes their sum with m least.
    balanced = math.cbrt(L**2 * full * task.columns * _calls(task))
    wanted = max(math.sqrt(2) * steep, balanced)
    return max(math.ceil(wanted) - probe.steps, 0)


def _calls(task: Task) -> int:
    """Return those on a Solver so far, as a power of two, since each interval has new series."""
    return 1 << max(task.slices.unaugmented.dense_forms.requests.bit_length() - 1, 0)
