"""Exponentials in time steps, so that the cost grows linearly with t.

With τ = t + σ and u(t) = φ_p(tA) b, variation of constants gives

    u(τ) = (t/τ)^p exp(σA) u(t) + Σ_{k=1..p} (t/τ)^(p-k) (σ/τ)^k φ_k(σA) b / (p-k)!.

A step's error grows by at most exp(μσ) in each later step, where μ is the logarithmic norm. Where
that bound is of no use, a second pass with other steps has to confirm the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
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


@dataclass
class _Progress:
    """The state between two steps.

    Attributes
    ----------
    values, bounds, drifts : arrays
        This pass's answers so far, bounds on their errors, and the sums of the steps' relative
        errors.
    earlier : array
        The mixed answers of the pass before.
    u, bound, drift
        The same three after `taken` of `count` steps on the ray of number `ray`.
    """

    values: np.ndarray
    bounds: np.ndarray
    drifts: np.ndarray
    earlier: np.ndarray
    u: np.ndarray
    count: int
    passes: int = 0
    ray: int = 0
    taken: int = 0
    bound: float = 0.0
    drift: float = 0.0


def march(task: Task, stepper: Stepper, count: int, evidence: Evidence) -> Iterator[Approximation]:
    """Yield the answer of each pass, of which the first tries `count` steps on each ray."""
    exponentials = task.f.exponentials()
    assert exponentials is not None
    family, mixture = exponentials
    if not has_digits(task):
        length = _length(task)
        raise Obstacle(f"would lose the tolerance to rounding, as t times the norm is {length:.0e}")
    mixture = np.diag(family.weights) if mixture is None else mixture * family.weights
    if state := task.resumed("time steps"):
        done = _Progress(**state)
    else:
        shape, bounds = task.vectors.shape, np.zeros(family.count)
        with task.owner.together():
            values = np.zeros((family.count, *shape), np.result_type(task.dtype, family.rates))
            earlier = np.zeros((task.f.count, *shape), task.dtype)
        done = _Progress(values, bounds, bounds.copy(), earlier, task.vectors, count)
    task.keep("time steps", vars(done).copy)
    while done.passes < len(_TIGHTENING):
        unfinished = Approximation(done.earlier.view, task.norms(done.earlier), None)
        while done.ray < len(family.rays):
            cost = task.meter.cost
            for _ in _along_ray(task, stepper, family, done):
                steps = (len(family.rays) - done.ray) * done.count - done.taken + 1
                yield unfinished._replace(remaining=steps * (task.meter.cost - cost))
                cost = task.meter.cost
            done.ray, done.u, done.taken, done.bound, done.drift = (
                done.ray + 1,
                task.vectors,
                0,
                0,
                0,
            )
        answers = _mixed(task, mixture, done.values)
        sizes = task.norms(answers)
        errors = (np.abs(mixture) @ np.fmin(done.bounds, 1 / TINY))[:, None]
        if done.passes:
            drifts = np.abs(mixture) @ (done.drifts[:, None] * task.norms(done.values))
            # If a pass at least halves the error, twice the difference bounds even the first.
            confirmed = 2 * task.norms(answers - done.earlier) + drifts
            if (errors > np.maximum(confirmed, task.allowed(sizes))).any():
                errors, evidence = np.minimum(errors, confirmed), Evidence.ESTIMATE
        yield Approximation(answers.view, sizes, errors, evidence)
        done.passes, done.ray, done.earlier = done.passes + 1, 0, answers
        done.count = int(_MORE_STEPS * done.count) + 1


def _length(task: Task) -> float:
    exponentials = task.f.exponentials()
    assert exponentials is not None
    return float(np.abs(exponentials[0].rates).max()) * float(task.slices.enclosure.radius.max())


def has_digits(task: Task) -> bool:
    """Tell whether the products' rounding errors may add up to less than the tolerance."""
    is_lost = EPS * _length(task) / 4 > max(task.rtol, _WORTH_TRYING)
    return not (is_lost and task.slices.enclosure.is_tight)


def _along_ray(
    task: Task, stepper: Stepper, family: Exponential, done: _Progress
) -> Iterator[None]:
    """Fill in the answers whose rates have one direction, and yield after each step."""
    (direction, outputs), p = family.rays[done.ray], family.order
    times, rtol = (
        np.abs(family.rates[outputs]),
        _TIGHTENING[done.passes] * math.exp(-task.log_reduction),
    )
    growth, end = float(task.slices.enclosure.growth(direction)[0]), float(times.max())

    @lru_cache(2 * p)
    def forcing(k: int, sigma: tuple[float, ...], rtol: float) -> Step | None:
        return stepper(Exponential(direction * np.array(sigma), k), task.vectors, rtol)

    while done.taken < done.count:
        t, length, is_last = (
            end * done.taken / done.count,
            end / done.count,
            done.taken + 1 == done.count,
        )
        following = np.inf if is_last else end * (done.taken + 1) / done.count
        is_due = (times > (t or -1)) & (times <= following)
        sigma, share = (
            np.append(times[is_due] - t, [length] * (not is_last)),
            rtol / (4 * done.count),
        )
        past = t / (t + sigma) if t else np.zeros(len(sigma))
        terms = [
            (
                past ** (p - k) * (1 - past) ** k / math.factorial(p - k),
                forcing(k, tuple(sigma), share),
            )
            for k in range(1 if t else max(p, 1), p + 1)
        ]
        if t or not p:
            terms.append((past**p, stepper(Exponential(direction * sigma), done.u, share)))
        if task.steps_left <= 0:  # the step may have been cut short
            yield
        if any(step is None for _, step in terms):
            done.taken, done.count = 2 * done.taken, 2 * done.count
            if done.count > _MOST_STEPS:
                raise Obstacle(f"would take more than {_MOST_STEPS:.0e} time steps")
        else:
            step = _sum(task, [(weights, step) for weights, step in terms if step is not None])
            with np.errstate(over="ignore"):
                carried = past**p * np.exp(growth * sigma) * done.bound if done.bound else 0
            bounds = step.errors + carried
            drifts = done.drift + np.minimum(step.errors / np.maximum(step.sizes, TINY), 1)
            due, first = outputs[is_due], slice(np.count_nonzero(is_due))
            done.values[due], done.bounds[due], done.drifts[due] = (
                step.values[first],
                bounds[first],
                drifts[first],
            )
            done.u, done.bound, done.drift = step.values[-1], bounds[-1], drifts[-1]
            done.taken += 1
            if step.sizes[-1] <= TINY and not p:  # it has underflowed, and stays zero
                later = outputs[times > following]
                done.values[later], done.bounds[later], done.taken = 0, 0, done.count
        yield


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
        return answers.real.copy() if task.has_real_answer() else answers
