"""Exponentials in time steps, so that the cost grows linearly with t.

With τ = t + σ and u(t) = φ_p(tA) b, variation of constants gives

    u(τ) = (t/τ)^p exp(σA) u(t) + Σ_{k=1..p} (t/τ)^(p-k) (σ/τ)^k φ_k(σA) b / (p-k)!.

A step's error grows by at most exp(μσ) in each later step, where μ is the logarithmic norm. Where
that bound is of no use, a second pass with other steps has to confirm the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, TINY
from .._errors import DomainError
from .._functions import Exponential, Function
from .task import Approximation, Evidence, Obstacle, Task

HARMLESS_LOSS = 3.0  # the logarithm of a cancellation that shorter steps would not improve on
_TIGHTENING = (1, 1e-2, 1e-5)  # of the steps' tolerance, in each pass
_MORE_STEPS = 1.25  # in each pass than in the one before
_MOST_STEPS = 10**7
_WORTH_TRYING = 1e-11  # an error that takes few steps, and that may be the best to be had


class Step(NamedTuple):
    """Some f_j(A) v, as (count, rows, 1, s), with sizes and errors in the slice's own norm."""

    values: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray


# Takes f, v and a relative tolerance. It returns None if the step is too long.
Stepper = Callable[[Function, np.ndarray, float], Step | None]


class _Pass(NamedTuple):
    """The answers so far, bounds on their errors, and the sums of their steps' relative errors."""

    values: np.ndarray
    bounds: np.ndarray
    drifts: np.ndarray


def march(task: Task, stepper: Stepper, count: int, evidence: Evidence) -> Iterator[Approximation]:
    """Yield the answer of each pass, of which the first tries `count` steps on each ray."""
    exponentials = task.f.exponentials()
    assert exponentials is not None
    family, mixture = exponentials
    require_digits(task, family)
    mixture = np.diag(family.weights) if mixture is None else mixture * family.weights
    dtype, shape = np.result_type(task.dtype, family.rates), (family.count, *task.vectors.shape)
    earlier, unfinished = (
        None,
        Approximation(lambda: _zeros(task), np.zeros((task.f.count, 1)), None),
    )
    for tightening in _TIGHTENING:
        with task.owner.together():
            done = _Pass(np.zeros(shape, dtype), np.zeros(family.count), np.zeros(family.count))
        rtol, counts = tightening * math.exp(-task.log_reduction), []
        for ray in family.rays:
            steps = _along_ray(task, stepper, family, ray, count, rtol, done, unfinished)
            counts.append((yield from steps))
        answers = _mixed(task, mixture, done.values)
        sizes, errors = (
            task.norms(answers),
            (np.abs(mixture) @ np.fmin(done.bounds, 1 / TINY))[:, None],
        )
        if earlier is not None:
            drifts = np.abs(mixture) @ (done.drifts[:, None] * task.norms(done.values))
            # If a pass at least halves the error, twice the difference bounds even the first.
            confirmed = 2 * task.norms(answers - earlier) + drifts
            if (errors > np.maximum(confirmed, task.allowed(sizes))).any():
                errors, evidence = np.minimum(errors, confirmed), Evidence.ESTIMATE
        unfinished = Approximation(answers.view, sizes, None)
        yield Approximation(answers.view, sizes, errors, evidence)
        earlier, count = answers, int(_MORE_STEPS * max(counts)) + 1


def require_digits(task: Task, family: Exponential) -> None:
    """Raise Obstacle if the steps' rounding errors must add up to more than the tolerance."""
    enclosure = task.slices.enclosure
    length = float(np.abs(family.rates).max()) * float(enclosure.radius.max())
    if enclosure.is_tight and EPS * length / 4 > max(task.rtol, _WORTH_TRYING):
        raise Obstacle(f"would lose the tolerance to rounding, as t times the norm is {length:.0e}")


def _along_ray(
    task: Task,
    stepper: Stepper,
    family: Exponential,
    ray: tuple[complex, np.ndarray],
    count: int,
    rtol: float,
    done: _Pass,
    unfinished: Approximation,
) -> Generator[Approximation, None, int]:
    """Fill in the answers whose rates have one direction, and return the number of steps."""
    (direction, outputs), p = ray, family.order
    times = np.abs(family.rates[outputs])
    growth, end = float(task.slices.enclosure.growth(direction)[0]), float(times.max())
    u, bound, drift, taken = task.vectors, 0.0, 0.0, 0
    forcings: dict[tuple[int, bytes], Step | None] = {}

    def forcing(k: int, rates: np.ndarray) -> Step | None:
        key = k, rates.tobytes()
        if key not in forcings:
            if len(forcings) > 2 * p:
                forcings.clear()
            forcings[key] = stepper(Exponential(rates, k), task.vectors, rtol / (4 * count))
        return forcings[key]

    while taken < count:
        t, following = end * taken / count, end * (taken + 1) / count
        is_due = (times > t if taken else times >= 0) & (
            times <= following if taken + 1 < count else True
        )
        sigma = np.append(times[is_due] - t, [end / count] * (taken + 1 < count))
        past = t / (t + sigma) if t else np.zeros(len(sigma))
        terms = [
            (
                past ** (p - k) * (1 - past) ** k / math.factorial(p - k),
                forcing(k, direction * sigma),
            )
            for k in range(1 if t else max(p, 1), p + 1)
        ]
        if t or not p:
            terms.append((past**p, stepper(Exponential(direction * sigma), u, rtol / (4 * count))))
        yield unfinished
        if any(step is None for _, step in terms):
            taken, count = 2 * taken, 2 * count
            if count > _MOST_STEPS:
                raise Obstacle(f"would take more than {_MOST_STEPS:.0e} time steps")
            continue
        step = _sum(task, [(weights, step) for weights, step in terms if step is not None])
        with np.errstate(over="ignore"):
            bounds = step.errors + (past**p * np.exp(growth * sigma) * bound if bound else 0)
        drifts = drift + np.minimum(step.errors / np.maximum(step.sizes, TINY), 1)
        for whole, part in zip(done, (step.values, bounds, drifts), strict=True):
            whole[outputs[is_due]] = part[: np.count_nonzero(is_due)]
        u, bound, drift, taken = step.values[-1], bounds[-1], drifts[-1], taken + 1
        if step.sizes[-1] <= TINY and not p:  # it has underflowed, and stays zero
            break
    return count


def _sum(task: Task, terms: list[tuple[np.ndarray, Step]]) -> Step:
    step = terms[0][1]
    if len(terms) > 1:
        values = np.sum([w[:, None, None, None] * term.values for w, term in terms], axis=0)
        errors = np.sum([w * term.errors for w, term in terms], axis=0)
        step = Step(values, task.norms(values, scaled=False)[:, 0], errors)
    if not np.isfinite(step.sizes).all():
        with task.owner.together():
            raise DomainError(f"The answer overflows in Fourier slice {task.numbers[0]}.")
    return step


def _mixed(task: Task, mixture: np.ndarray, values: np.ndarray) -> np.ndarray:
    with task.owner.together():
        if mixture.shape[0] == mixture.shape[1]:
            return mixture.diagonal()[:, None, None, None] * values
        answers = np.tensordot(mixture, values, 1)
        return answers.real.copy() if task.is_real else answers


def _zeros(task: Task) -> np.ndarray:
    return np.zeros((task.f.count, *task.vectors.shape), task.dtype)
