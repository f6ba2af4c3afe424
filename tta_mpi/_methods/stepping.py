"""Exponentials in time steps, so that the cost grows linearly with t.

With τ = t + σ and u(t) = φ_p(tA) b, variation of constants gives

    u(τ) = (t/τ)^p exp(σA) u(t) + Σ_{k=1..p} (t/τ)^(p-k) (σ/τ)^k φ_k(σA) b / (p-k)!.

A step's error grows by at most exp(μσ) in each later step, where μ is the logarithmic norm. Where
that bound is of no use, further passes with other steps have to confirm the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, TINY
from .._errors import DomainError
from .._functions import Exponential, Function
from .task import Approximation, Evidence, NotApplicableError, Task

OVERFLOW = "The answer overflows"
HARMLESS_LOSS = 3.0  # the logarithm of a cancellation that shorter steps would not improve on
_TIGHTENING = (1, 1e-2, 1e-5, 1e-5, 1e-5)  # of the steps' tolerance, in each pass
_CHANCE = 1e-2  # that passes agree by accident. A pass is too dear for the CHANCE of cheap repeats
_MORE_STEPS = 1.25  # in each pass than in the one before
_MOST_STEPS = 10**7  # which would take hours
_SHARE = 1 / 4  # of rtol, for the sum of the steps' errors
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
    changes : array
        The norms of each pass's differences from the one before, the latest first, in one row.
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
    changes: np.ndarray = field(default_factory=lambda: np.empty(0))

    def begin_next_ray(self, start: np.ndarray) -> None:
        """Go back to the time 0, at which u is `start`."""
        self.ray += 1
        self.u = start
        self.taken = 0
        self.bound = self.drift = 0.0

    def begin_next_pass(self, answers: np.ndarray) -> None:
        """Go back to the first ray, with shorter steps."""
        self.passes += 1
        self.ray = 0
        self.earlier = answers
        self.count = int(_MORE_STEPS * self.count) + 1

    def halve_steps(self) -> None:
        """Go on from the same time with steps of half the length."""
        self.taken *= 2
        self.count *= 2
        if self.count > _MOST_STEPS:
            raise NotApplicableError(f"would take more than {_MOST_STEPS:.0e} time steps")


def march(task: Task, stepper: Stepper, count: int, evidence: Evidence) -> Iterator[Approximation]:
    """Yield the answer of each pass, of which the first tries `count` steps on each ray."""
    exponentials = task.f.exponentials()
    assert exponentials is not None
    family, mixture = exponentials
    if not has_digits(task):
        length = _length(task)
        raise NotApplicableError(
            f"would lose the tolerance to rounding, as t times the norm is {length:.0e}"
        )
    mixture = np.diag(family.weights) if mixture is None else mixture * family.weights
    if state := task.resumed("time steps"):
        done = _Progress(**state)
    else:
        shape = task.vectors.shape
        bounds = np.zeros(family.count)
        with task.owner.together():
            values = np.zeros((family.count, *shape), np.result_type(task.dtype, family.rates))
            earlier = np.zeros((task.f.count, *shape), task.dtype)
        done = _Progress(values, bounds, bounds.copy(), earlier, task.vectors, count)
    task.keep("time steps", vars(done).copy)
    while done.passes < len(_TIGHTENING):
        unfinished = Approximation(done.earlier.view, task.sizes(done.earlier), None)
        while done.ray < len(family.rays):
            cost = task.meter.cost
            for _ in _along_ray(task, stepper, family, done):
                steps = (len(family.rays) - done.ray) * done.count - done.taken + 1
                yield unfinished._replace(remaining=steps * (task.meter.cost - cost))
                cost = task.meter.cost
            done.begin_next_ray(task.vectors)
        answers = _mixed(task, mixture, done.values)
        sizes = task.sizes(answers)
        errors = (np.abs(mixture) @ np.fmin(done.bounds, 1 / TINY))[:, None]
        if done.passes:
            drifts = np.abs(mixture) @ (done.drifts[:, None] * task.sizes(done.values))
            done.changes = np.append(task.sizes(answers - done.earlier), done.changes)
            changes = done.changes.reshape(-1, *sizes.shape)
            confirmed = drifts + _from_changes(changes, drifts)
            if (errors > np.maximum(confirmed, task.allowed(sizes))).any():
                errors = np.minimum(errors, confirmed)
                evidence = Evidence.ESTIMATE
        yield Approximation(answers.view, sizes, errors, evidence)
        if done.passes > 1:  # the steps' tolerance is as tight as it gets
            at_best = drifts + _CHANCE ** (-1 / (len(_TIGHTENING) - 1)) * changes[0]
            if not (np.fmin(errors, at_best) <= task.allowed(sizes)).all():
                return
        done.begin_next_pass(answers)


def _from_changes(changes: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """Return the error that the differences between passes show, of which the latest is first.

    If the steps' own errors explain the first of all, the flow has not amplified them, and a pass
    at least halves them. Otherwise they may lie along one mode, and agree there by accident.
    Then k differences all are w times too small with a chance of w^-k, as in krylov/repeats.py.
    """
    counts = np.arange(1, len(changes) + 1)[:, None, None]
    amplified = (_CHANCE ** (-1 / counts) * np.maximum.accumulate(changes)).min(axis=0)
    is_explained = changes[-1] <= drifts
    return np.where(is_explained, 2 * changes.max(axis=0), amplified)


def _length(task: Task) -> float:
    """Return the longest time, times the norm of A."""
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
    direction, outputs = family.rays[done.ray]
    p = family.order
    times = np.abs(family.rates[outputs])
    end = float(times.max())
    rtol = _TIGHTENING[done.passes] * math.exp(-task.log_reduction)
    growth = float(task.slices.enclosure.growth(direction)[0])  # μ

    @lru_cache(2 * p)
    def forcing(k: int, sigma: tuple[float, ...], rtol: float) -> Step | None:
        """Return φ_k(σA) b, which is the same in all steps of one length."""
        return stepper(Exponential(direction * np.array(sigma), k), task.vectors, rtol)

    while done.taken < done.count:
        t = end * done.taken / done.count
        is_last = done.taken + 1 == done.count
        following = np.inf if is_last else end * (done.taken + 1) / done.count
        # The step goes to each time that is due, and last of all to its own end.
        is_due = (times <= following) & ((times > t) | (t == 0))
        sigma = np.append(times[is_due] - t, [] if is_last else [end / done.count])
        past = t / (t + sigma) if t else np.zeros(len(sigma))  # t / τ
        share = _SHARE * rtol / done.count
        terms = []
        for k in range(1 if t else max(p, 1), p + 1):  # at t = 0 only φ_p has a weight
            weights = past ** (p - k) * (1 - past) ** k / math.factorial(p - k)
            terms.append((weights, forcing(k, tuple(sigma), share)))
        if t or not p:
            terms.append((past**p, stepper(Exponential(direction * sigma), done.u, share)))
        if task.steps_left <= 0:  # the step may have been cut short
            yield
        if any(step is None for _, step in terms):
            done.halve_steps()
        else:
            step = _sum(task, [(weights, step) for weights, step in terms if step is not None])
            with np.errstate(over="ignore"):
                carried = past**p * np.exp(growth * sigma) * done.bound if done.bound else 0
            _record(done, step, step.errors + carried, outputs[is_due])
            if step.sizes[-1] <= TINY and not p:  # it has underflowed, and stays zero
                later = outputs[times > following]
                done.values[later] = 0
                done.bounds[later] = 0
                done.taken = done.count
        yield


def _record(done: _Progress, step: Step, bounds: np.ndarray, due: np.ndarray) -> None:
    """Note a step, whose first values are the answers that are `due` and whose last is u."""
    drifts = done.drift + np.minimum(step.errors / np.maximum(step.sizes, TINY), 1)
    done.values[due] = step.values[: len(due)]
    done.bounds[due] = bounds[: len(due)]
    done.drifts[due] = drifts[: len(due)]
    done.u = step.values[-1]
    done.bound = bounds[-1]
    done.drift = drifts[-1]
    done.taken += 1


def _sum(task: Task, terms: list[tuple[np.ndarray, Step]]) -> Step:
    step = terms[0][1]
    if len(terms) > 1:
        values = np.sum([w[:, None, None, None] * term.values for w, term in terms], axis=0)
        errors = np.sum([w * term.errors for w, term in terms], axis=0)
        step = Step(values, task.own_norms(values)[:, 0], errors)
    if not np.isfinite(step.sizes).all():
        with task.owner.together():
            raise DomainError(f"{OVERFLOW} in Fourier slice {task.numbers[0]}.")
    return step


def _mixed(task: Task, mixture: np.ndarray, values: np.ndarray) -> np.ndarray:
    with task.owner.together():
        if mixture.shape[0] == mixture.shape[1]:
            return mixture.diagonal()[:, None, None, None] * values
        answers = np.tensordot(mixture, values, 1)
        return answers.real.copy() if task.has_real_answer() else answers
