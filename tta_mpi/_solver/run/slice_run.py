"""The one way to map a function over the slices.

Solvers, estimators, derivatives and centralities each supply that function. It runs on a slice's
owner, and there it may `keep` rows of an answer and `finish` the slice with an outcome. The run
deals the slices out, brings A and the operands to them, adds the mirrors that a branch cut calls
for, lets an error on any rank stop all, and ends in a `Result` or a `ConvergenceError`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from time import perf_counter
from typing import TypeVar

import numpy as np

from ..._methods import Limits, Task
from ..._parallel import Alarm, Group, Owner
from ..._slices import Engine, Multiplier
from ..options import Progress
from ..problem import Problem
from ..result import Result
from .exchange import Operands, Piece, to_rows
from .owned import OwnedSlices
from .placement import Dealing
from .stopwatch import Stopwatch
from .tolerance import Outcome, Tolerance
from .verdict import if_converged, result_of
from .workspace import Placement, Stacks, Workspace

T = TypeVar("T")

_LEFT_TO_METHODS = 1 / 2  # of the memory at least, as slices that are kept fit in the other half

# The stacks that an owner can work on before the ranks have to meet. Each is formed as it is taken.
Wave = Iterable[OwnedSlices]


class SliceRun:
    """One call's work on the slices. Methods are collective, over the owner where they say so.

    Attributes
    ----------
    everyone : Owner
        All ranks, for sums over the slices.
    outcomes : dict
        Those of the slices that any rank has finished, as of the latest `map`.
    multipliers : set
        What has multiplied by A's slices, on any rank.
    seconds_in_methods : float
        The time that this rank's functions have spent on their slices, once those were formed.
    """

    def __init__(self, workspace: Workspace, problem: Problem, alarm: Alarm) -> None:
        self.problem = problem
        self.group = workspace.group
        self.everyone = Owner(workspace.group, alarm)
        self.tolerance = Tolerance(
            problem.options.rtol,
            problem.options.atol,
            problem.storage.transform,
            problem.is_mirrored,
            problem.equation.f.count,
        )
        self.outcomes: dict[int, Outcome] = {}
        self.multipliers: set[Multiplier] = set()
        self.seconds_in_methods = 0.0
        self._workspace = workspace
        self._alarm = alarm
        self._pieces: list[Piece] = []  # this rank's, of all rounds
        self._finished: dict[int, Outcome] = {}  # by this rank's team, in the present round
        self._team = Group()  # in the present round
        self._busy_ranks = 0
        self._stopwatch = Stopwatch(workspace.started, workspace.group)
        workspace.multipliers.clear()

    @cached_property
    def operands(self) -> Operands:
        """Their slices, which `on_first_ranks` can spare. The first use is collective."""
        return Operands(self.problem, self.everyone)

    @property
    def independent(self) -> list[int]:
        """The slices from which the others follow, unless one of them turns out to be on a cut."""
        return self.problem.storage.transform.independent(self.problem.is_mirrored)

    @property
    def steps(self) -> int:
        """The most that any finished slice has taken."""
        return max(outcome.steps for outcome in self.outcomes.values())

    def copies(self, k: int) -> int:
        """Return 2 if a slice stands for its mirror too, and else 1."""
        mirror = self.problem.storage.transform.mirror(k)
        return 2 if self.problem.is_mirrored and mirror != k and mirror not in self.outcomes else 1

    def resume(self, outcomes: dict[int, Outcome], pieces: list[Piece]) -> None:
        """Start from the slices that an earlier run has finished, and this rank's rows of them."""
        self.outcomes = outcomes
        self._pieces = pieces

    # Mapping

    def map(
        self,
        function: Callable[[Wave], Mapping[int, T] | None],
        numbers: Sequence[int],
        dealing: Dealing = Dealing.SPLIT,
    ) -> dict[int, T]:
        """Call a function on each wave of some slices, and tell all ranks what it returns by slice.

        What is returned is pickled, and so must be small. On a branch cut, f of the conjugate slice
        is not the conjugate of f. So the mirror of a slice that is finished `on_cut` is mapped too,
        also if an earlier run has finished the slice, and there are no `numbers`.
        """
        values: dict[int, T] = {}
        numbers = numbers or self._missing_mirrors()
        while numbers:
            with self._stopwatch.solving():
                values |= self._round(function, numbers, dealing)
            numbers = self._missing_mirrors()
        return values

    def map_each(
        self,
        function: Callable[[list[Task]], T],
        numbers: Sequence[int],
        dealing: Dealing = Dealing.WHOLE,
    ) -> dict[int, T]:
        """Map a function over single slices. It gets the task of f times each operand."""

        def on_wave(wave: Wave) -> dict[int, T]:
            values = {}
            for owned in wave:
                for tasks in owned.singles():
                    start = perf_counter()
                    values[tasks[0].numbers[0]] = function(tasks)
                    self.seconds_in_methods += perf_counter() - start
                    tasks[0].slices.release()  # before the next is factorised
            return values

        return self.map(on_wave, numbers, dealing)

    def on_first_ranks(self, count: int, function: Callable[[Owner, Engine], T]) -> T:
        """Let one team work on layers that no transform separates. They count as slice 0."""
        values: dict[int, T] = {}
        is_member = self.group.rank < count
        self._busy_ranks = max(self._busy_ranks, count)
        colour = 0 if is_member else self.group.rank
        splitting = self.group.split(colour) if count > 1 else nullcontext(Group())
        with self._stopwatch.solving():
            with splitting as self._team, self._alarm.watching():
                if is_member:
                    start = perf_counter()
                    engine = self._workspace.engine(self.problem)
                    values[0] = function(Owner(self._team, self._alarm), engine)
                    self.seconds_in_methods += perf_counter() - start
            return self._end_round(values)[0]

    def _missing_mirrors(self) -> list[int]:
        if not self.problem.is_mirrored:
            return []
        mirror = self.problem.storage.transform.mirror
        mirrors = {mirror(k) for k, outcome in self.outcomes.items() if outcome.on_cut}
        return sorted(k for k in mirrors if k is not None and k not in self.outcomes)

    def _round(
        self,
        function: Callable[[Wave], Mapping[int, T] | None],
        numbers: Sequence[int],
        dealing: Dealing,
    ) -> dict[int, T]:
        """Bring some slices and their operands to their owners, and call the function there."""
        problem = self.problem
        workspace = self._workspace
        self.tolerance.start_from(self.outcomes)
        again = set(numbers)
        self._pieces = [piece for piece in self._pieces if piece.slice not in again]
        values: dict[int, T] = {}
        with workspace.placed(problem, numbers, dealing) as placement:
            self._team = placement.team
            busy_ranks = sum(len(team.ranks) for team in placement.teams if team.slices)
            self._busy_ranks = max(self._busy_ranks, busy_ranks)
            operands = self.operands.for_owners(placement.teams)
            for stacks in workspace.waves(problem, placement):
                with self._alarm.watching():
                    values |= function(self._wave(stacks, placement, operands)) or {}
        return self._end_round(values)

    def _wave(
        self, stacks: Stacks, placement: Placement, operands: list[np.ndarray]
    ) -> Iterator[OwnedSlices]:
        """Yield the stacks with their operands."""
        problem = self.problem
        places = {k: place for place, k in enumerate(placement.own_slices)}
        steps = problem.options.max_steps or math.inf
        callback = None if problem.options.callback is None else self.report
        for numbers, slices in stacks:
            is_real = problem.is_real and all(map(problem.storage.is_real_slice, numbers))
            own = [places[k] for k in numbers]
            operator = problem.equation.operator(slices, problem.options.may_only_solve)
            memory = max(problem.memory - slices.nbytes, _LEFT_TO_METHODS * problem.memory)
            numbering = placement.forming.numbering
            owner = Owner(placement.team, self._alarm, slices.rows)
            yield OwnedSlices(
                numbers=numbers,
                slices=operator,
                operands=[numbering.inward(_operand_of_stack(x, own, is_real)) for x in operands],
                numbering=numbering,
                owner=owner,
                limits=Limits.agreed(owner.team, memory, steps),
                problem=problem,
                tolerance=self.tolerance,
                callback=callback,
            )
            del slices, operator  # before the next are formed

    def _end_round(self, values: dict[int, T]) -> dict[int, T]:
        """Tell all ranks what each owner has found, and return all owners' values."""
        found = (values, self._finished) if self._team.rank == 0 else ({}, {})
        self._finished = {}
        all_values: dict[int, T] = {}
        for theirs, outcomes, used in self.group.allgather((*found, self._workspace.multipliers)):
            all_values |= theirs
            self.outcomes |= outcomes
            self.multipliers |= used
        return all_values

    # For the function that is mapped

    def keep(self, piece: Piece) -> None:
        """Hold this rank's rows of a slice's answer. Not collective."""
        self._pieces.append(piece)

    def finish(self, k: int, outcome: Outcome) -> None:
        """Note how a slice has gone, with the products of its earlier rounds. Not collective."""
        if k in self.outcomes:
            outcome.products += self.outcomes[k].products
        self.tolerance.add(k, outcome)
        self._finished[k] = outcome

    def report(self, k: int, steps: int, estimate: float, done: bool = False) -> None:
        """Call the caller's callback, on the owner's first rank. Not collective."""
        callback = self.problem.options.callback
        if callback is not None and self._team.rank == 0:
            callback(Progress(k, steps, estimate, done))

    def report_done(self, k: int) -> None:
        """Report a slice that has just been finished. Collective over the owner."""
        if self.problem.options.callback is not None:
            outcome = self._finished[k]
            with self._team.together():
                self.report(k, outcome.steps, outcome.history.estimates[-1], done=True)

    # The end

    def rows(self) -> dict[int, np.ndarray]:
        """Return this rank's (count, rows, s) part of each slice's answer that was kept."""
        return to_rows(self.group, self.problem.layout, self._pieces)

    def tubes(self) -> np.ndarray:
        """Return this rank's (count, rows, s, n3) part of the answer. No map can follow."""
        rows = self.rows()
        del self._pieces  # this memory is needed for the tubes, and so is that of the operands
        vars(self).pop("operands", None)
        return self.problem.storage.transform.inverse(rows)

    def result(
        self, tubes: np.ndarray, estimates: np.ndarray, is_met: np.ndarray | None, advice: str
    ) -> Result:
        """Return the result, or raise ConvergenceError with it and with some advice.

        `estimates` and `is_met` are the relative error and the verdict at each time or shift.
        """
        group = self.group
        result = result_of(
            self.problem,
            tubes,
            group.rank,
            self.outcomes,
            is_met,
            estimates,
            self._stopwatch.slowest(self.seconds_in_methods),
            self.multipliers,
            idle_ranks=group.size - (self._busy_ranks or group.size),
        )
        return if_converged(result, self.problem.options.rtol, advice)


def _operand_of_stack(operand: np.ndarray, places: list[int], is_real: bool) -> np.ndarray:
    """Return some slices of a (rows, slices, s) operand, contiguous and with few copies."""
    first, last = places[0], places[-1]
    are_adjacent = places == list(range(first, last + 1))
    taken = operand[:, first : last + 1] if are_adjacent else operand[:, places]
    return np.ascontiguousarray(taken.real if is_real else taken)
