"""The states of U' = -A * U + source, for a source that is constant in time.

Each window could be solved from B, but that repeats the work of all earlier ones. A window that
starts from an earlier state inherits its error, and the flow may amplify that. So:

1. If the enclosure shows that the flow keeps norms, each window starts from the state before it.
   The errors just add up.
2. Otherwise one solve from B gives samples over a wide range of times. Where they are smooth, the
   states between them are interpolated.
3. Where they are not, a window starts from the sample before it, and goes on to the sample after
   it. The difference there measures what has become of the errors.
4. A window that misses the tolerance in these ways is solved from B, as `evolve` would do it.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import EPS
from ..._errors import DomainError, InputError
from ..._methods import Evidence
from ..arguments import OwnRows, checked_problem, own_rows
from ..equations import Evolution
from ..options import Keywords
from ..result import Result
from ..run import Workspace
from ..sequence import FINEST, Solves, norms_of_each, verdicts_of
from ..solving import solve_equation
from .growth import growth_bound
from .samples import Samples, chebyshev_times, widest_ratio
from .windows import LENGTH, in_windows, window_length

# Of the tolerance, for a sample or for a step from one. Interpolation multiplies errors by up to
# 3.2 (Lebesgue's constant), and a step collects four. That leaves half for truncation or growth.
_SHARE = 1 / 8
_MOST_GROWTH = 2  # of a norm, in a flow that counts as keeping it
_WIDEST_GAP = math.pi / 2  # between Chebyshev points, over their mean gap


class _Shortcut(Evolution):
    """A solve to a share of the tolerance, which a solve from B can replace."""

    is_optional = True


class Flow:
    """One call of `trajectory`. Every method is collective."""

    def __init__(
        self, workspace: Workspace, evolution: Evolution, B: Any, keywords: Keywords
    ) -> None:
        problem = checked_problem(workspace, evolution, B, keywords)
        self._workspace = workspace
        self._group = workspace.group
        self._keywords = keywords
        self._times = evolution.times
        self._length = window_length(workspace, problem)
        self._solves = Solves(workspace, problem, keywords)
        self._B, *source = [
            own_rows(workspace, name, [operand], problem.shape)[0]
            for name, operand in evolution.operands(B)
        ]
        self._source = OwnRows(source[0]) if source else None
        self._sample_count = min(self._length, LENGTH)
        # For forecasts, which plan for one digit at least. Only `Solves.allowed` decides.
        options = problem.options
        self._rtol = min(options.rtol or options.atol / (self._group.norm(self._B) or 1), 0.1)
        # Whether a solve can keep a share of the tolerance. To find that it cannot may take long.
        self._has_digits = not options.is_fixed

    def windows(self) -> Iterator[Result]:
        """Yield the states at all times, in their order."""
        outputs = range(len(self._times))
        if len(outputs) > self._length:
            outputs = yield from self._step_by_step(outputs)
        while outputs:
            span = self._span(outputs)
            if len(span) > self._length:
                yield from self._by_samples(span)
            else:
                span = outputs[: self._length]
                yield from self._from_start(span)
            outputs = outputs[len(span) :]

    def _step_by_step(self, outputs: range) -> Generator[Result, None, range]:
        """Go from state to state while a bound allows it. Return the outputs that are left."""
        count = math.ceil(len(outputs) / self._length)
        if not self._can_keep(1 / count):
            return outputs
        growth, evidence = growth_bound(self._workspace, self._times, self._B, self._keywords)
        if not growth <= _MOST_GROWTH:
            return outputs
        share = 1 / (count * growth**2)  # errors may grow by that factor, and states shrink by it
        U = self._B
        start = 0.0
        inherited = 0.0
        while outputs:
            times = self._times[outputs[: self._length]]
            step = self._closely(U, times - start, share)
            if step is None:
                break
            sizes, errors = self._sizes_and_errors(step)
            evidence = min(evidence, Evidence[step.evidence.upper()])
            window = self._if_allowed(step.local, growth * inherited + errors, sizes, evidence)
            if window is None:
                break
            U = step.local[-1].copy()
            start = times[-1]
            inherited += errors[-1]
            outputs = outputs[len(times) :]
            yield window
            del step, window  # before the next are formed
        return outputs

    def _span(self, outputs: range) -> range:
        """Return the first outputs, as far as one set of samples can serve them."""
        times = self._times[outputs]
        if not (times[0] and self._can_keep(_SHARE)):
            return outputs[:0]
        moduli = np.abs(times)
        is_on_ray = np.abs(times - times[0] / moduli[0] * moduli) <= 4 * EPS * moduli
        ratio = widest_ratio(self._sample_count, _SHARE * self._rtol)
        is_near = np.maximum.accumulate(moduli) <= ratio * np.minimum.accumulate(moduli)
        count = np.count_nonzero(np.logical_and.accumulate(is_on_ray & is_near))
        return outputs[:count] if np.ptp(moduli[:count]) else outputs[:0]

    def _by_samples(self, outputs: range) -> Iterator[Result]:
        moduli = np.abs(self._times[outputs])
        direction = self._times[outputs[0]] / moduli[0]
        samples = self._samples(direction, moduli.min(), moduli.max())
        if samples is None:
            yield from self._from_start(outputs)
            return
        while outputs:
            times = moduli[: self._length]
            window = self._interpolated(samples, times)
            if window is None:
                times = _in_whole_gaps(samples, moduli, self._length)
                window = self._between(samples, direction, times)
            yield from self._from_start(outputs[: len(times)]) if window is None else [window]
            del window  # before the next is formed
            outputs = outputs[len(times) :]
            moduli = moduli[len(times) :]

    def _samples(self, direction: complex, first: float, last: float) -> Samples | None:
        times = chebyshev_times(first, last, self._sample_count)
        result = self._closely(self._B, direction * times, _SHARE)
        if result is None:
            return None
        return Samples(times, result.local, _estimates(result), self._group)

    def _interpolated(self, samples: Samples, times: np.ndarray) -> Result | None:
        errors = samples.errors_at(times)
        if not errors.max() <= self._solves.allowed(samples.sizes).max():
            return None  # without forming the states
        states = samples.at(times)
        sizes = norms_of_each(states, self._group)
        return self._if_allowed(states, errors + EPS * sizes, sizes, Evidence.ESTIMATE)

    def _between(self, samples: Samples, direction: complex, times: np.ndarray) -> Result | None:
        """Solve from the sample before some times, and compare with the sample after them."""
        after = max(int(samples.times.searchsorted(times.max())), 1)
        before = min(int(samples.times.searchsorted(times.min(), "right")), after) - 1
        lengths = np.append(times, samples.times[after]) - samples.times[before]
        step = self._closely(samples.states[before], direction * lengths, _SHARE)
        if step is None:
            return None
        sizes, errors = self._sizes_and_errors(step)
        at_end = self._group.norm(step.local[-1] - samples.states[after]) + samples.errors[after]
        # For a normal A, the logarithm of |exp(-tA) e| is convex in t (Hölder's inequality).
        shares = lengths[:-1] / lengths[-1]
        inherited = samples.errors[before] ** (1 - shares) * at_end**shares
        errors = errors[:-1] + inherited
        return self._if_allowed(step.local[:-1], errors, sizes[:-1], Evidence.ESTIMATE)

    def _from_start(self, outputs: range) -> Iterator[Result]:
        def solve(window: range) -> Result:
            evolution = Evolution(self._times[window], self._source)
            result = self._solves.solve(self._solver(evolution, self._B))
            return self._solves.result(result.local, verdicts_of(result), result.evidence)

        return in_windows(solve, outputs, self._length)

    def _closely(self, U: np.ndarray, times: np.ndarray, share: float) -> Result | None:
        """Solve for a share of the tolerance. What rules that out need not rule out the window."""
        if not self._has_digits:
            return None
        solver = self._solver(_Shortcut(times, self._source), U)
        try:
            result = self._solves.try_to_solve(solver, share)
        except (DomainError, InputError):
            self._has_digits = False
            return None
        self._has_digits = bool(result.converged)
        return result

    def _solver(self, evolution: Evolution, U: np.ndarray) -> partial[Result]:
        return partial(solve_equation, self._workspace, evolution, OwnRows(U))

    def _can_keep(self, share: float) -> bool:
        return self._has_digits and share * self._rtol >= FINEST

    def _sizes_and_errors(self, result: Result) -> tuple[np.ndarray, np.ndarray]:
        sizes = norms_of_each(result.local, self._group)
        return sizes, _estimates(result) * sizes

    def _if_allowed(
        self, states: np.ndarray, errors: np.ndarray, sizes: np.ndarray, evidence: Evidence
    ) -> Result | None:
        if not (np.isfinite(sizes) & (errors <= self._solves.allowed(sizes))).all():
            return None
        verdicts = self._solves.verdicts(errors, sizes)
        return self._solves.result(states, verdicts, evidence.name.lower())


def _estimates(result: Result) -> np.ndarray:
    return np.array([estimate for _, estimate in verdicts_of(result)])


def _in_whole_gaps(samples: Samples, times: np.ndarray, length: int) -> np.ndarray:
    """Return about so many of the first times, up to a sample, so that no gap is crossed twice."""
    most = int(_WIDEST_GAP * length)
    gaps = samples.times.searchsorted(times[: most + 1])
    counts = 1 + np.flatnonzero(np.diff(gaps, append=-1))  # of the times up to the end of a gap
    fitting = counts[counts <= length]
    return times[: fitting[-1] if len(fitting) else min(counts[0], most)]
