"""Solve an equation: which slices go when, by which method, and the verdict on their sum."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from .._errors import ConvergenceError
from .._methods import Journal, Solution, Stop, fixed_steps, in_step, relative, solve
from .checkpoints import Checkpoint, Snapshots
from .equations import Equation, PhiSum
from .opening import open_run
from .options import Keywords, Options
from .problem import Problem
from .result import Result
from .run import Dealing, Outcome, OwnedSlices, SliceRun, Wave, Workspace
from .term_sum import TermSum

_CLOSER_SOLVES = 2  # the first learns how large the sum is, and the second can rely on that
_ROUNDING = "Rounding errors allow no more for this problem: raise rtol, or set atol."


def solve_equation(
    workspace: Workspace,
    equation: Equation,
    B: Any,
    keywords: Keywords,
    dealing: Dealing = Dealing.SPLIT,
) -> Result:
    """Return the answer, or raise on every rank. Collective."""
    with open_run(workspace, equation, B, keywords) as run:
        options = run.problem.options
        checkpoint = None
        if options.checkpoint is not None:
            checkpoint = Checkpoint(run.problem, run.group)
            run.resume(*checkpoint.restore())
        solving = _Solving(run, checkpoint)
        solve_wave = solving.by_algorithm_4 if options.in_step else solving.one_by_one
        for numbers in _schedule(run):
            run.map(solve_wave, numbers, dealing)
        return _result(run)


def solve_phi_sum(
    workspace: Workspace, kind: type[PhiSum], B: Any, times: Any, keywords: Keywords
) -> Result:
    """Solve in one run or, where the answer has turned out too small for that, term by term."""
    options = Options.checked(keywords)
    if not options.is_fixed:
        with suppress(ConvergenceError):
            return solve_equation(workspace, kind(times, options.rtol), B, keywords)
    return solve_equation(workspace, kind(times, rtol=0), B, keywords)


def _schedule(run: SliceRun) -> Iterator[list[int]]:
    """Yield the slices to solve next, once the earlier ones are solved."""
    options = run.problem.options
    pending = [k for k in run.independent if k not in run.outcomes]
    if options.in_step:
        yield run.independent if pending else []
    else:
        # A slice of B below √rtol of the largest needs at most half the digits. It goes last, when
        # all ranks know the size of the answer, and so can tell that.
        sizes = run.operands.sizes
        is_small = (sizes < options.rtol**0.5 * sizes.max()).tolist()
        yield [k for k in pending if not is_small[k]]
        yield [k for k in pending if is_small[k]]
    if options.is_fixed:
        return
    for _ in range(_CLOSER_SOLVES):
        over_tolerance = run.tolerance.overdrawn(run.outcomes)
        if not over_tolerance:
            return
        yield over_tolerance


class _Solving:
    """The functions that a solve maps over the slices."""

    def __init__(self, run: SliceRun, checkpoint: Checkpoint | None) -> None:
        self._run = run
        self._options = run.problem.options
        self._checkpoint = checkpoint

    def one_by_one(self, wave: Wave) -> None:
        """Solve each stack by itself, term by term."""
        for owned in wave:
            self._solve_stack(owned)
            del owned  # before the next slices are formed

    def _solve_stack(self, owned: OwnedSlices) -> None:
        options = self._options
        terms = self._terms(owned)
        solutions = []
        with self._journal(owned) as journal:
            start = perf_counter()
            for index, task in enumerate(terms.tasks):
                if options.steps:
                    solutions.append([fixed_steps(task, options.steps)])
                else:
                    solutions.append(
                        solve(replace(task, journal=journal.within(index)), options.method)
                    )
                    terms.count_rounding(index, solutions[-1])
            self._run.seconds_in_methods += perf_counter() - start
            self._finish(owned, terms, solutions)

    def by_algorithm_4(self, wave: Wave) -> None:
        """Solve all slices of all ranks together, by the paper's Algorithm 4."""
        run = self._run
        options = self._options
        count = run.problem.equation.f.count  # of the times
        stacks = [(owned, self._terms(owned)) for owned in wave]
        start = perf_counter()
        weighted_tasks = []
        for owned, terms in stacks:
            weights = run.tolerance.weight(owned.numbers[0]) * np.eye(count)
            for term, task in zip(terms.terms, terms.tasks, strict=True):
                weighted_tasks.append((task, weights[:, term.outputs]))
        solutions = iter(in_step(weighted_tasks, run.everyone, count, options.rtol, options.atol))
        run.seconds_in_methods += perf_counter() - start
        for owned, terms in stacks:
            self._finish(owned, terms, [[next(solutions)] for _ in terms.tasks])

    def _terms(self, owned: OwnedSlices) -> TermSum:
        outcomes = self._run.outcomes
        steps_taken = max((outcomes[k].steps for k in owned.numbers if k in outcomes), default=0)
        return TermSum(owned, steps_taken)

    def _journal(self, owned: OwnedSlices) -> AbstractContextManager[Journal]:
        if self._checkpoint is None:
            return nullcontext(Journal())
        (k,) = owned.numbers  # a checkpointed run has no stacks
        interval = self._options.checkpoint_interval
        return Snapshots(self._checkpoint, k, owned.slices, interval).journal()

    def _finish(self, owned: OwnedSlices, terms: TermSum, solutions: list[list[Solution]]) -> None:
        """Add up each slice's terms, from the solutions of each term on each slice."""
        run = self._run
        for index, k in enumerate(owned.numbers):
            inherited = [run.operands.relative_error(k, term.made_of) for term in terms.terms]
            answer, outcome = terms.total(index, [own[index] for own in solutions], inherited)
            piece = owned.piece(k, answer)
            run.keep(piece)
            run.finish(k, outcome)
            if self._checkpoint is not None and outcome.stop is Stop.CONVERGED:
                self._checkpoint.save(piece, outcome, owned.slices.team)
            run.report_done(k)


def _result(run: SliceRun) -> Result:
    """Hold the sum of the slices' errors against the whole answer."""
    options = run.problem.options
    tubes = run.tubes()
    sizes, errors = run.tolerance.totals(run.outcomes)
    if run.problem.storage.transform.stretch != (1, 1):  # the slices' norms do not tell the tubes'
        sizes = run.everyone.norms(tubes.reshape(len(tubes), -1))
    failed = {k: own for k, own in run.outcomes.items() if own.stop is not Stop.CONVERGED}
    is_met: np.ndarray | None
    if options.steps:
        is_met = None
    elif options.in_step or any(own.stop is Stop.OVER_BUDGET for own in failed.values()):
        is_met = np.full(len(sizes), not failed)
    else:
        is_met = errors <= run.tolerance.of_answer(sizes)
    return run.result(tubes, relative(errors, sizes), is_met, _advice(run.problem, failed, sizes))


def _advice(problem: Problem, failed: dict[int, Outcome], sizes: np.ndarray) -> str:
    """Return what has stopped the slice that is furthest off, and what may help."""
    if not failed:
        return _ROUNDING
    k = max(failed, key=lambda k: relative(failed[k].errors, sizes).max())
    stop = failed[k].stop
    subject = "Method"
    if problem.storage.transform.length > 1:
        subject = f"In Fourier slice {k}, which is furthest off, method"
    if stop is Stop.OUT_OF_STEPS:
        return f"{subject} {failed[k].failure}. Raise max_steps, or raise rtol."
    remedy = _ROUNDING if stop is Stop.ROUNDING else "More max_memory or a larger rtol may help."
    if problem.options.method != "auto":
        remedy += " method='auto' tries the other methods too."
    return f"{subject} {failed[k].failure}. {remedy}"
