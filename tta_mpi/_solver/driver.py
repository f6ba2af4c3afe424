"""The one parallel driver: deal out the slices, solve them, judge the sum, and rebuild tubes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from time import perf_counter
from typing import TypeVar

import numpy as np

from .._errors import ConvergenceError
from .._methods import Journal, Solution, Stop, fixed_steps, in_step, relative, solve
from .._parallel import Alarm, Owner
from .._slices import Multiplier
from .checkpoint import Checkpoint
from .exchange import Operands, Piece, to_rows
from .problem import Problem
from .result import Result, result_of
from .snapshots import Snapshots
from .tolerance import Outcome, Tolerance
from .work import Work
from .workspace import Stacks, Workspace

T = TypeVar("T")


class Run:
    """One call on a workspace. Every method is collective.

    Attributes
    ----------
    pieces : list
        This rank's parts of the slices' answers.
    multipliers : set
        What has multiplied by A's slices, on any rank.
    """

    def __init__(self, workspace: Workspace, problem: Problem, alarm: Alarm, start: float) -> None:
        self._workspace, self._problem, self._alarm, self._start = workspace, problem, alarm, start
        self._group, self._options = workspace.group, problem.options
        self._transform, self._everyone = problem.storage.transform, Owner(workspace.group, alarm)
        self._seconds = dict.fromkeys(("setup", "solve", "krylov", "waiting", "rebuild"), 0.0)
        self._operands = Operands(problem, self._everyone)
        rtol, atol, count = self._options.rtol, self._options.atol, problem.equation.f.count
        self._tolerance = Tolerance(rtol, atol, self._transform, problem.is_mirrored, count)
        self._outcomes: dict[int, Outcome] = {}  # of all ranks
        self.pieces: list[Piece] = []
        self.multipliers: set[Multiplier] = set()
        workspace.multipliers.clear()
        self._busy_ranks = 0
        self._checkpoint = None
        if self._options.checkpoint is not None:
            self._checkpoint = Checkpoint(problem, self._group)
            self._outcomes, self.pieces = self._checkpoint.restore()
        self._seconds["setup"] = perf_counter() - start

    def on_owners(
        self, numbers: Sequence[int], action: Callable[[Iterable[Work]], dict[int, T]]
    ) -> dict[int, T]:
        """Bring slices and operands to their owners, act there, and tell all ranks the results."""
        problem, workspace, own = self._problem, self._workspace, dict[int, T]()
        with workspace.placed(problem, numbers) as placement:
            teams, owner = placement.teams, Owner(placement.team, self._alarm)
            self._busy_ranks = max(self._busy_ranks, sum(len(t.ranks) for t in teams if t.slices))
            operands = self._operands.for_owners(teams)
            places = {k: place for place, k in enumerate(teams[placement.own].slices)}

            def works(wave: Stacks) -> Iterator[Work]:
                for stack, slices in wave:
                    chosen = [places[k] for k in stack]
                    is_run = chosen == list(range(chosen[0], chosen[-1] + 1))
                    vectors = [
                        x[:, chosen[0] : chosen[-1] + 1] if is_run else x[:, chosen]
                        for x in operands
                    ]
                    taken = max(
                        (self._outcomes[k].steps for k in stack if k in self._outcomes), default=0
                    )
                    yield Work(problem, stack, slices, vectors, owner, self._tolerance, taken)
                    del slices  # before the next are built

            for wave in workspace.waves(problem, placement):
                with self._alarm.watching():
                    own |= action(works(wave))
            workspace.trim(problem.memory, placement.team)
        results = dict[int, T]()
        own = own if placement.team.rank == 0 else {}
        for theirs, multipliers in self._group.allgather((own, workspace.multipliers)):
            results |= theirs
            self.multipliers |= multipliers
        return results

    def solve_all(self) -> None:
        """Solve every slice that the answer needs."""
        transform, options, sizes = self._transform, self._options, self._operands.sizes
        numbers = transform.independent(self._problem.is_mirrored)
        if options.in_step:
            self._round(numbers if set(numbers) - set(self._outcomes) else [])
        else:
            # Slices that hardly count go last, when all ranks know the size of the answer.
            numbers = [k for k in numbers if k not in self._outcomes]
            is_slight = (sizes < options.rtol**0.5 * sizes.max()).tolist()
            self._round([k for k in numbers if not is_slight[k]])
            self._round([k for k in numbers if is_slight[k]])
        self._solve_mirrors()
        for _ in range(0 if options.is_fixed else 2):
            if not (overdrawn := self._tolerance.overdrawn(self._outcomes)):
                break
            self._round(overdrawn)
            self._solve_mirrors()  # a closer solve may be the first to find the cut

    def _solve_mirrors(self) -> None:
        """On a branch cut, f of the conjugate slice is not the conjugate of f."""
        outcomes = self._outcomes
        mirrors = {self._transform.mirror(k) for k in outcomes if outcomes[k].on_cut}
        self._round(sorted(k for k in mirrors if k is not None and k not in outcomes))

    def _round(self, numbers: list[int]) -> None:
        if not numbers:
            return
        start, waited = perf_counter(), self._group.waited
        self._tolerance.start_from(self._outcomes)
        self.pieces = [piece for piece in self.pieces if piece.slice not in numbers]
        self._outcomes |= self.on_owners(
            numbers, self._in_step if self._options.in_step else self._one_by_one
        )
        self._seconds["solve"] += perf_counter() - start
        self._seconds["waiting"] += self._group.waited - waited

    def _one_by_one(self, works: Iterable[Work]) -> dict[int, Outcome]:
        finished: dict[int, Outcome] = {}
        for work in works:
            with self._journal(work) as journal:
                finished |= self._finish(work, self._solutions(work, journal))
            del work
        return finished

    def _journal(self, work: Work) -> AbstractContextManager[Journal]:
        if self._checkpoint is None or len(work.numbers) > 1:
            return nullcontext(Journal())
        interval = self._options.checkpoint_interval
        return Snapshots(self._checkpoint, work.numbers[0], work.slices, interval).journal()

    def _solutions(self, work: Work, journal: Journal) -> list[list[Solution]]:
        start, method, steps = perf_counter(), self._options.method, self._options.steps
        solutions = []
        for term, task in enumerate(work.tasks):
            if steps:
                solutions.append([fixed_steps(task, steps)])
            else:
                solutions.append(solve(replace(task, journal=journal.within(term)), method))
                work.count_rounding(term, solutions[-1])
        self._seconds["krylov"] += perf_counter() - start
        return solutions

    def _in_step(self, wave: Iterable[Work]) -> dict[int, Outcome]:
        start, times = perf_counter(), self._problem.equation.f.count
        finished: dict[int, Outcome] = {}
        works = list(wave)
        tasks = [
            (task, np.eye(times)[:, term.outputs] * self._tolerance.weight(work.numbers[0]))
            for work in works
            for term, task in zip(work.terms, work.tasks, strict=True)
        ]
        solutions = iter(
            in_step(tasks, self._everyone, times, self._options.rtol, self._options.atol)
        )
        self._seconds["krylov"] += perf_counter() - start
        for work in works:
            finished |= self._finish(work, [[next(solutions)] for _ in work.tasks])
        return finished

    def _finish(self, work: Work, solutions: list[list[Solution]]) -> dict[int, Outcome]:
        finished = {}
        for index, k in enumerate(work.numbers):
            noises = [self._operands.noise(k, term.made_of) for term in work.terms]
            answer, outcome = work.finish(index, [own[index] for own in solutions], noises)
            if k in self._outcomes:
                outcome.products += self._outcomes[k].products
            self.pieces.append(Piece(k, work.slices.rows, answer))
            self._tolerance.add(k, outcome)
            finished[k] = outcome
            if self._checkpoint is not None and outcome.stop is Stop.CONVERGED:
                self._checkpoint.save(self.pieces[-1], outcome, work.slices.team)
        for k, outcome in finished.items():
            work.announce(k, outcome)
        return finished

    def result(self) -> Result:
        """Return the result, or raise ConvergenceError with it."""
        problem, group, outcomes, start = self._problem, self._group, self._outcomes, perf_counter()
        slices = to_rows(group, problem.layout, self.pieces)
        del self.pieces, self._operands
        tubes = self._transform.inverse(slices)
        del slices
        sizes, errors = self._tolerance.totals(outcomes)
        if self._transform.stretch != (1, 1):  # the slices' norms do not tell the tubes'
            sizes = self._everyone.norms(tubes.reshape(len(tubes), -1))
        self._seconds |= {"rebuild": perf_counter() - start, "total": perf_counter() - self._start}
        slowest = group.max(np.array(list(self._seconds.values()))).tolist()

        failed = {
            k: outcome for k, outcome in outcomes.items() if outcome.stop is not Stop.CONVERGED
        }
        is_met = errors <= self._tolerance.of_answer(sizes)
        if self._options.in_step or any(o.stop is Stop.OVER_BUDGET for o in failed.values()):
            is_met = np.full(len(sizes), not failed)
        result = result_of(
            problem,
            tubes,
            group.rank,
            outcomes,
            None if self._options.steps else is_met,
            relative(errors, sizes),
            dict(zip(self._seconds, slowest, strict=True)),
            self.multipliers,
            idle_ranks=group.size - (self._busy_ranks or group.size),
        )
        if result.converged is False:
            error = ConvergenceError(
                f"The tolerance was not met: after {result.steps} steps the relative error is "
                f"estimated at {result.error_estimate:.1e}, and rtol is {self._options.rtol:g}. "
                + self._explanation(failed, sizes)
            )
            error.result = result
            raise error
        return result

    def _explanation(self, failed: Mapping[int, Outcome], sizes: np.ndarray) -> str:
        rounding = "Rounding errors allow no more for this problem: raise rtol, or set atol."
        if not failed:
            return rounding
        k = max(failed, key=lambda k: relative(failed[k].errors, sizes).max())
        place = (
            f"In Fourier slice {k}, which is furthest off, method"
            if self._transform.length > 1
            else "Method"
        )
        advice = {
            Stop.ROUNDING: rounding,
            Stop.OUT_OF_STEPS: "Raise max_steps, or raise rtol.",
        }.get(failed[k].stop, "More max_memory or a larger rtol may help.")
        if self._options.method != "auto" and failed[k].stop is not Stop.OUT_OF_STEPS:
            advice += " method='auto' tries the other methods too."
        return f"{place} {failed[k].failure}. {advice}"
