"""The sum of the slices' gradients, which is dA and dB.

With the transform M, Re <W, f(A) * B> is the sum of Re wᴴ f(A_k) b over the slices b of M B and w
of M⁻ᴴ W. On a slice, the gradients are the conjugates of L_f(A_k, b wᴴ)ᵀ and of f(A_kᵀ) conj(w).
Mᴴ takes them back to tubes.
"""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, norms
from .._errors import DomainError
from .._methods import History, Task, relative
from .._parallel import Group
from .._solver import Dealing, Outcome, Piece, SliceRun, Wave
from .pattern import Pattern
from .reach import is_out_of_reach
from .request import Request
from .routes import derivative
from .sampler import Sampler

_SLACK = 16  # a slice aims so far below rtol, as a pattern may hold little of the dense gradient
_FIRST_RTOL = 1e-8  # of the first sum, which finds the sizes, where only atol is given
_MOST_RETRIES = 2  # one may only find the size of a small dA, and the next resolves it


class _Norms(NamedTuple):
    """Those of one slice's gradients, or of all together."""

    dense_gradient: float
    dense_error: float
    error_on_pattern: float  # the most that the pattern has of that, by its exposure
    error_of_dB: float


def accurate_sum(run: SliceRun, pattern: Pattern) -> GradientSum:
    """Sum again more closely, while dA or dB is too small for its error. Collective."""
    rtol = run.problem.options.rtol or _FIRST_RTOL
    found = GradientSum(run, pattern, rtol)
    for _ in range(_MOST_RETRIES):
        if found.excess <= 1 or rtol <= EPS or not np.isfinite(found.errors).all():
            break
        rtol = max(min(rtol / _SLACK, found.reached) / found.excess, EPS)
        found = GradientSum(run, pattern, rtol)
        if found.reached > rtol:  # only rounding is left
            break
    return found


class GradientSum:
    """Making one maps over the slices, and is collective. It leaves dA in the pattern.

    Attributes
    ----------
    reached : float
        The relative error of the dense gradient.
    dB : array
        This rank's rows.
    sizes, errors : arrays
        The norms of dA and of dB, and their errors.
    """

    def __init__(self, run: SliceRun, pattern: Pattern, rtol: float) -> None:
        self._run = run
        self._pattern = pattern
        self._rtol = rtol
        transform = run.problem.storage.transform
        numbers = run.independent
        self._copies = np.array([run.copies(k) for k in numbers])
        weights = self._copies * transform.weights[numbers] ** 2
        self._tubes = weights[:, None] * transform.columns(numbers).T  # of each slice's gradient
        self._places = {k: place for place, k in enumerate(numbers)}
        self._samples: dict[int, np.ndarray] = {}  # of the slices that are yet to be added

        pattern.values[...] = 0
        of_slices = run.map(self._add_wave, numbers, Dealing.IN_ORDER)
        size = pattern.complete()
        rows = run.rows()
        dB = np.stack([rows.pop(k)[0] for k in numbers], axis=-1) @ self._tubes
        self.dB = dB.real if run.problem.is_mirrored else dB.conj()
        self.sizes = np.array([size, run.group.norm(self.dB)])
        if not np.isfinite(self.sizes).all():
            raise DomainError("The gradient overflows.")
        each = np.transpose([of_slices[k] for k in numbers])
        total = _Norms(*norms(each * norms(self._tubes) / np.sqrt(self._copies)))  # in squares
        self.reached = float(relative(np.array(total.dense_error), np.array(total.dense_gradient)))
        self.errors = self._errors(total)
        if pattern.is_given and self.errors[0] > size and self._is_out_of_reach():
            pattern.values[...] = self.sizes[0] = self.errors[0] = 0

    @property
    def excess(self) -> float:
        """The larger error over its tolerance."""
        return float(relative(self.errors, self._run.tolerance.of_answer(self.sizes)).max())

    def _is_out_of_reach(self) -> bool:
        run, pattern = self._run, self._pattern
        if pattern.is_dense:
            return False
        i, j = pattern.places(run.problem.storage.rows)
        return is_out_of_reach(run.problem, i, j, run.group)

    def _add_wave(self, wave: Wave) -> dict[int, _Norms]:
        """Add some slices' gradients to the pattern. Collective over its holders.

        Where A is spread, all ranks take each wave together. The samples wait for its end, and
        take about the memory of its slices.
        """
        singles = (tasks for owned in wave for tasks in owned.singles())
        tasks = next(singles, None)
        rows = tasks[0].slices.rows if tasks else slice(0, 0)
        sampler = Sampler(self._pattern, rows, tasks[0].owner.team if tasks else Group())
        of_slices = {}
        while tasks:
            start = perf_counter()
            of_slices[tasks[0].numbers[0]] = self._sample_slice(tasks, sampler)
            if self._pattern.holders.size == 1:  # there is no rank to wait for
                self._add_samples(sampler)
            self._run.seconds_in_methods += perf_counter() - start
            tasks = next(singles, None)
        self._add_samples(sampler)
        return of_slices

    def _add_samples(self, sampler: Sampler) -> None:
        for k, rows, sample in sampler.delivered(self._samples):
            self._pattern.add(rows, sample, self._tubes[self._places[k]])
        self._samples.clear()

    def _sample_slice(self, tasks: list[Task], sampler: Sampler) -> _Norms:
        """Find one slice's gradients, from its tasks on B and on each W."""
        run = self._run
        task, *on_weights = tasks
        assert task.slices.rows == sampler.rows
        (k,) = task.numbers
        Y = np.array([other.vectors[:, 0].conj() for other in on_weights])
        task = replace(task, rtol=self._rtol / 2)
        request = Request(task, Y, sampler.sample, self._rtol / _SLACK, run.problem.options.method)
        part = derivative(request)
        task.slices.release()  # the sum needs its memory
        self._samples[k] = part.image

        method, steps = max(part.runs, key=lambda each: each[1], default=("", 0))
        outcome = Outcome(
            sizes=task.owner.norms(part.adjoint.reshape(1, -1)),
            errors=np.array([part.adjoint_error]),
            history=History(method, [steps], [request.estimate(part)]),
            on_cut=False,
            products=2 * sum(steps for _, steps in part.runs),
        )
        run.keep(Piece(k, task.slices.rows, part.adjoint[None]))
        run.finish(k, outcome)
        run.report_done(k)
        on_pattern = part.error * self._pattern.exposure(request.X, Y, task.owner.team)
        return _Norms(part.size, part.error, on_pattern, part.adjoint_error)

    def _errors(self, total: _Norms) -> np.ndarray:
        """Return the slices' total errors, times the norm of M with rows of length 1."""
        transform = self._run.problem.storage.transform
        gain = 1.0
        if transform.stretch != (1, 1):
            M = transform.columns(range(transform.length)).T
            gain = float(np.linalg.norm(M / norms(M)[:, None], 2))
        # The pattern has at least the share of the error that it has of the dense gradient.
        share = self.sizes[0] / (total.dense_gradient or 1)
        of_dA = max(total.error_on_pattern, total.dense_error * share)
        is_unreached = self.sizes[0] == 0 and self._rtol <= EPS and total.dense_error < np.inf
        if is_unreached and not self._pattern.is_given:  # a given one may lie beyond the last term
            of_dA = 0
        return gain * np.array([of_dA, total.error_of_dB])
