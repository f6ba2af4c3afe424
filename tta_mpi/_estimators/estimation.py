"""Estimate each slice's diagonal, again and more closely until the sums meet their tolerances."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import TINY
from .._errors import DomainError
from .._functions import Logarithm, is_real_answer
from .._methods import Evidence, History, Task
from .._solver import Dealing, Outcome, Piece, SliceRun
from .goals import Goal, Trace
from .log_action import LogAction, may_factorise
from .powers import is_hermitian
from .sampling import Diagonal, estimate_each
from .slice_action import SliceAction
from .total import SliceEstimate, Total


class Estimation:
    """The traces or the diagonal of the run's f. Making it does the work, and is collective.

    Parameters
    ----------
    factors, offsets : lists of numbers
        Answer j is factors[j] times the trace of f_j, plus offsets[j]. If f is a single function,
        all answers are made of its trace.

    Attributes
    ----------
    totals : list of Total
        The answers.
    """

    def __init__(
        self,
        run: SliceRun,
        kind: type[Goal],
        seed: int,
        factors: Sequence[complex] = (1,),
        offsets: Sequence[complex] = (0,),
    ) -> None:
        f = run.problem.equation.f
        self._run = run
        self._options = options = run.problem.options
        self._kind = kind
        self._seed = seed
        self._is_determinant = kind is Trace and isinstance(f, Logarithm)
        # A probe's signs and colours go by the caller's numbers of the rows.
        dealing = Dealing.WHOLE if self._is_determinant and may_factorise(run) else Dealing.IN_ORDER
        self.totals = [Total(run, kind, *pair) for pair in zip(factors, offsets, strict=True)]
        self._outputs = [j if f.count > 1 else 0 for j in range(len(factors))]  # of each total
        # Several terms first show how large the answer is, and which of them vary most.
        goal = kind(0, math.inf)
        if len(run.independent) == 1 and not any(offsets):
            goal = kind(options.rtol, options.atol / max(*map(abs, factors), TINY))
        self._first_goals = dict.fromkeys(range(f.count), goal)
        self._estimates: dict[int, dict[int, SliceEstimate]] = {}  # by slice, and then by output
        self._goals = dict.fromkeys(run.independent, self._first_goals)  # likewise
        while self._goals:
            self._estimates |= run.map_each(self._estimate, sorted(self._goals), dealing)
            for j, total in zip(self._outputs, self.totals, strict=True):
                total.add_up({k: own[j] for k, own in self._estimates.items()})
            self._goals = self._next_goals()

    @property
    def probes(self) -> int:
        """How many were multiplied, on the slices that were sampled."""
        return sum(
            self._run.outcomes[k].steps
            for k, estimates in self._estimates.items()
            if any(own.is_sampled for own in estimates.values())
        )

    def _next_goals(self) -> dict[int, dict[int, Goal]]:
        """Return the strictest goal that any total has, for each slice and output."""
        goals: dict[int, dict[int, Goal]] = {}
        for j, total in zip(self._outputs, self.totals, strict=True):
            for k, goal in total.next_goals().items():
                own = goals.setdefault(k, {})
                own[j] = min(own.get(j, goal), goal, key=lambda each: each.atol)
        return goals

    def _estimate(self, tasks: list[Task]) -> dict[int, SliceEstimate]:
        """Estimate one slice's diagonal for the outputs with goals. Collective over its owner."""
        run, task = self._run, tasks[0]
        (k,) = task.numbers
        goals = self._goals.get(k, self._first_goals)  # a mirror comes unasked
        history = History()
        earlier_probes = run.outcomes[k].steps if k in run.outcomes else 0

        def report(probes: int, error: float, done: bool = False) -> None:
            history.steps.append(earlier_probes + probes)
            history.estimates.append(error)
            run.report(k, earlier_probes + probes, error, done)

        action = self._action(task, goals)
        estimates = self._estimates.get(k, {}) | self._by_output(action, goals, report)
        sizes = np.array([own.size for own in estimates.values()])
        errors = np.array([own.sampling_error + own.bias for own in estimates.values()])
        relative_error = float(np.divide(errors, sizes, out=0 * sizes, where=sizes > 0).max())
        is_done = all(goal.atol < math.inf for goal in goals.values())
        with task.owner.team.together():
            report(action.probes, relative_error, done=is_done)
        history.method = action.method
        on_cut = any(own.on_cut for own in estimates.values())
        is_sampled = any(own.is_sampled for own in estimates.values())
        evidence = Evidence.ESTIMATE if is_sampled else action.evidence
        run.finish(k, Outcome(sizes, errors, history, on_cut, evidence, action.products))
        return estimates

    def _action(self, task: Task, goals: dict[int, Goal]) -> SliceAction:
        # Here max_steps and the callback count probes, and not the steps of each probe's solve.
        limits = task.limits.with_steps(math.inf)
        task = replace(task, f=task.f.members(list(goals)), limits=limits, callback=None)
        kind = LogAction if self._is_determinant else SliceAction
        finest = min(total.finest for total in self.totals)
        slices = len(self._run.independent)
        return kind(task, self._options.method, slices, finest, list(goals.values()))

    def _by_output(
        self, action: SliceAction, goals: dict[int, Goal], report: Callable[[int, float], None]
    ) -> dict[int, SliceEstimate]:
        """Estimate as many outputs at once as there is room for. The action counts them from 0."""
        random = np.random.default_rng([self._seed, *action.task.numbers])
        most = self._options.max_steps or math.inf
        numbered = list(enumerate(goals.values()))
        estimates = []
        for first in range(0, len(goals), action.together):
            own = dict(numbered[first : first + action.together])
            found = estimate_each(action, own, random, most, report)
            estimates += [self._kept(found[i], action, i, goal) for i, goal in own.items()]
        return dict(zip(goals, estimates, strict=True))

    def _kept(self, found: Diagonal, action: SliceAction, i: int, goal: Goal) -> SliceEstimate:
        """Keep a diagonal if it is wanted, and return what all ranks are to learn of it."""
        task = action.task
        (k,) = task.numbers
        size = goal.size(found.values, action.team)
        if not np.isfinite(size + found.sampling_error).all():
            raise DomainError(f"The answer overflows in Fourier slice {k}.")
        values = found.values
        is_complex = task.owner.any(values.imag)
        if is_complex and is_real_answer(task.f, is_hermitian(task.slices), action.on_cut):
            values = values.real.astype(values.dtype)
        if self._kind is not Trace:
            self._run.keep(Piece(k, task.slices.rows, values[None, :, None]))
        is_exact = found.is_final and not found.sampling_error.any()
        return SliceEstimate(
            trace=complex(action.team.sum(values.sum(keepdims=True))[0]),
            size=float(size[0]),
            standard_error=float(found.standard_error[0]),
            sampling_error=float(found.sampling_error[0]),
            bias=float(found.bias[0]),
            on_cut=action.on_cut,
            is_final=found.is_final,
            is_sampled=not is_exact,
            is_accurate=is_exact and bool(action.is_accurate[i]),
        )
