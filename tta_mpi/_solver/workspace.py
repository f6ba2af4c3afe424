"""What is known about A on a group of ranks: who owns each slice, and the slices that are kept."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._parallel import Group, Layout, Ranks, rank_share
from .._slices import Engine, Multiplier, Slices, slices_of
from .._tensor import Stack, Supply, Tensor, storage_of
from .mass import Masses, checked_mass
from .placement import Team, deal, likely_costs
from .problem import Problem

_WAVE_BYTES = 2**25  # of transformed entries at once
_EXCHANGED_WAVE_BYTES = 2**26  # larger, since all ranks wait for each other after it
_STACK_NUMBERS = 2**15  # vectors of so many numbers in all stay in the cache
_REGISTER = 4  # complex numbers that share one reading of an index at no extra cost
_MOST_STACKED = 32
_KEPT_CALLS = 8  # slices that so many calls have not used are dropped


class Placement(NamedTuple):
    """All teams, this rank's, its group, and the sources of its rows of A and of the mass."""

    teams: list[Team]
    own: int
    team: Group
    supply: Supply
    masses: Masses | None


Key = tuple[tuple[int, ...], str, bool]  # the slices' numbers, the back end, the kernel
Stacks = Iterator[tuple[list[int], Slices]]


class Workspace:
    """A tensor on a private group of ranks. Every method is collective.

    If it `keeps`, the slices stay with their first owners, within half of max_memory. Unless it
    `splits`, each slice is whole on one rank.

    Attributes
    ----------
    multipliers : set
        What has multiplied by this rank's slices in the present run.
    """

    def __init__(
        self, A: Tensor, mass: Any, group: Group, comm: Any, keeps: bool, splits: bool
    ) -> None:
        self.A, self.group, self.ranks = A, group, Ranks(comm)
        self._keeps, self._splits = keeps, splits
        self.multipliers: set[Multiplier] = set()
        self.share, given = rank_share(group), storage_of(A)
        self.layout = given.layout or Layout.even(A.shape[0], group.size)
        if len(self.layout.offsets) != group.size + 1 or (
            given.layout and self.layout[group.rank] != given.rows
        ):
            raise InputError("The rows of A are spread over other ranks than those of comm.")
        self.storage = given.as_one_slice() if given.assembled else given
        self.mass = checked_mass(mass, given, group)
        self._is_spread = any(x is not None and x.layout for x in (self.storage, self.mass))
        self.is_checked = False  # whether the ranks have compared their entries
        self._held, self._placement = ExitStack(), list[Placement]()
        self._kept: dict[Key, tuple[Slices, int]] = {}  # with the call that last used them
        self._calls = 0

    @contextmanager
    def placed(self, problem: Problem, numbers: Sequence[int]) -> Iterator[Placement]:
        """Yield the owners of some slices."""
        with ExitStack() as afterwards:
            afterwards.callback(self.close)  # an error may leave the ranks with different slices
            with self.group.together():
                place = self._place_as_before if self._keeps else self._place
                yield place(problem, numbers)
            if self._keeps:
                afterwards.pop_all()

    def _place_as_before(self, problem: Problem, numbers: Sequence[int]) -> Placement:
        transform = self.storage.transform
        if not self._placement:
            independent = transform.independent(self.storage.is_real)
            self._placement.append(self._place(problem, independent))
        owners = {
            k: place for place, team in enumerate(self._placement[0].teams) for k in team.slices
        }
        teams = [Team(team.ranks, []) for team in self._placement[0].teams]
        for k in numbers:
            teams[owners[k] if k in owners else owners[transform.mirror(k) or 0]].slices.append(k)
        self._calls += 1
        return self._placement[0]._replace(teams=teams)

    def _place(self, problem: Problem, numbers: Sequence[int]) -> Placement:
        group, storage, options, held = self.group, self.storage, problem.options, self._held
        f = None if options.is_fixed else problem.equation.f
        costs = likely_costs(storage, f, numbers, problem.is_real, group)
        teams = (
            deal(storage, costs, group.size, may_split=self._splits and options.backend != "scipy")
            if group.size > 1
            else [Team(range(1), list(numbers))]
        )
        own = next(place for place, team in enumerate(teams) if group.rank in team.ranks)
        team = held.enter_context(group.split(own)) if len(teams) < group.size else Group()
        rows = [block for team in teams for block in team.rows(storage.shape[0])]
        masses = (
            held.enter_context(closing(Masses(self.mass, group, team, rows))) if self.mass else None
        )
        return Placement(teams, own, team, Supply(storage, group, rows), masses)

    def waves(self, problem: Problem, placement: Placement) -> Iterator[Stacks]:
        """Yield what can be done between two exchanges: stacks of slices, with their numbers.

        Taking a wave is collective over all ranks, and taking a stack from it over the team.
        """
        storage, options = self.storage, problem.options
        kernel = options.kernel and not options.is_fixed
        keeps = problem.memory / 2 / max(len(placement.teams[placement.own].slices), 1)
        keeps *= self._keeps
        engine = Engine(str(options.backend), kernel, self.share.threads, keeps, self.multipliers)
        budget = _EXCHANGED_WAVE_BYTES if self._is_spread else _WAVE_BYTES
        if storage.kind == "dense":  # each wave reads the whole tensor
            budget = max(budget, 4 * storage.entries * storage.shape[2] // self.group.size)
        size = max(int(min(budget, problem.memory / 4) // (16 * max(storage.varying, 1))), 1)
        size = storage.shape[2] if options.in_step else size
        every = [self._cut(problem, team, size) for team in placement.teams]
        if not self._is_spread:
            yield (
                pair
                for wave in every[placement.own]
                for pair in self._stacks(
                    wave, self._fetch(placement, wave, engine), placement, engine, problem
                )
            )
            return
        for index in range(max(map(len, every))):
            wave = every[placement.own][index] if index < len(every[placement.own]) else []
            yield self._stacks(
                wave, self._fetch(placement, wave, engine), placement, engine, problem
            )

    def _cut(self, problem: Problem, team: Team, size: int) -> list[list[list[int]]]:
        """Return a team's slices in waves of at most `size`, each in stacks that go together."""
        storage, f, options = self.storage, problem.equation.f, problem.options
        numbers, is_small = (
            team.slices,
            storage.shape[0] * problem.columns * 4 * _REGISTER <= _STACK_NUMBERS,
        )
        most = max(_STACK_NUMBERS // storage.shape[0], _REGISTER) // problem.columns
        may_stack = options.method in ("auto", "chebyshev", "taylor") and not (
            options.is_fixed
            or f.varies_by_slice
            or options.checkpoint
            or options.backend == "petsc"
        )
        if (
            not (may_stack and storage.kind == "sparse" and len(team.ranks) == 1)
            or storage.is_given_by_slices
            or self.mass is not None
        ):
            most = 1
        # Among small slices, a real one rides along with complex ones.
        real = [k for k in numbers if problem.is_real and storage.is_real_slice(k) and not is_small]
        waves: list[list[list[int]]] = [[]]
        for alike in (real, [k for k in numbers if k not in real]):
            count = -(-len(alike) // max(min(most, size, _MOST_STACKED), 1))
            for j in range(count):
                stack = alike[j * len(alike) // count : (j + 1) * len(alike) // count]
                if sum(map(len, waves[-1])) + len(stack) > size:
                    waves.append([])
                waves[-1].append(stack)
        return waves

    def _fetch(
        self, placement: Placement, wave: list[list[int]], engine: Engine
    ) -> dict[int, tuple[Stack, int]]:
        """Return, for each slice that is not kept, a stack that has it and its place there."""
        group = self.group
        missing = [k for stack in wave if _key(stack, engine) not in self._kept for k in stack]
        wanted = group.allgather(missing) if self._is_spread else [missing] * group.size
        stacks = placement.supply.fetch(wanted) if any(wanted) else []
        if placement.masses and any(wanted):
            placement.masses.fetch(wanted)
        places = [(stack, j) for stack in stacks for j in range(stack.count)]
        return dict(zip(missing, places, strict=True))

    def _stacks(
        self,
        wave: list[list[int]],
        fetched: dict[int, tuple[Stack, int]],
        placement: Placement,
        engine: Engine,
        problem: Problem,
    ) -> Stacks:
        coming = {_key(numbers, engine) for numbers in wave}
        for numbers in wave:
            coming.remove(key := _key(numbers, engine))
            if key in self._kept:
                slices = self._kept[key][0]
            else:
                with placement.team.together():  # all ranks keep the slices, or none does
                    stack = fetched[numbers[0]][0].take([fetched.pop(k)[1] for k in numbers])
                    masses = placement.masses
                    mass = masses.of_slice(numbers[0], engine) if masses else None
                    slices = slices_of(stack, placement.team, engine, mass)
                del stack, mass
            self._kept[key] = slices, self._calls
            yield numbers, slices
            if not problem.options.in_step:
                self.trim(problem.memory, placement.team, coming)
            del slices

    def trim(self, memory: float, team: Group, coming: Container[Key] = ()) -> None:
        """Drop slices until those that are kept fit, first those that this call has not used.

        Those that are `coming` in this wave stay, as their entries have not been fetched.
        """
        room = memory / 2 if self._keeps else -1
        # A cyclic scan is best served by dropping the latest of a call's slices.
        newest_first = [item for item in self._kept.items() if item[0] not in coming][::-1]
        for key, (slices, call) in sorted(newest_first, key=lambda item: item[1][1]):
            own = sum(kept.nbytes for kept, _ in self._kept.values()) if self._keeps else 0
            total = team.max(np.array([own]))[0] if self._keeps else 0
            if total <= room and call > self._calls - _KEPT_CALLS:
                return
            del self._kept[key]
            slices.release()

    def close(self) -> None:
        """Free the slices and the teams. A later call deals the slices out anew."""
        with self._held:
            self._placement.clear()
            while self._kept:
                self._kept.popitem()[1][0].release()


def _key(numbers: list[int], engine: Engine) -> Key:
    return tuple(numbers), engine.backend, engine.kernel
