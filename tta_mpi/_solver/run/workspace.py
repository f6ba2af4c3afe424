"""What is known about A on a group of ranks: who owns each slice, and the slices that are kept."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, warn_caller
from ..._methods import costs
from ..._parallel import Group, Layout, Ranks, rank_share
from ..._slices import Engine, LinearSolver, Multiplier, Slices, release_solvers
from ..._tensor import Stack, Supply, Tensor, storage_of
from ..problem import Problem
from .forming import Forming
from .masses import Masses, checked_mass
from .placement import Dealing, Team, deal, may_split
from .waves import Numbers, cut_into_waves, wave_size

_KEPT_CALLS = 8  # slices that so many calls have not used are dropped


class Placement(NamedTuple):
    """Who owns which slices.

    Attributes
    ----------
    teams, own, team
        All teams, the place of this rank's among them, and its group.
    supply, masses
        The sources of this rank's rows of A and of the mass.
    forming : Forming
        What makes operators of those.
    is_one_wave : bool
        Whether each owner needs all of its slices at once.
    """

    teams: list[Team]
    own: int
    team: Group
    supply: Supply
    masses: Masses | None
    forming: Forming
    is_one_wave: bool = False

    @property
    def own_slices(self) -> list[int]:
        """The numbers of the slices of this rank's team."""
        return self.teams[self.own].slices


class _Kept(NamedTuple):
    """A stack of slices, the call that last used it, and its bytes after that."""

    slices: Slices
    call: int
    nbytes: int = 0


Key = tuple[tuple[int, ...], str, bool, object]  # the slices' numbers, and what sets their engine
Stacks = Iterator[tuple[Numbers, Slices]]


class Workspace:
    """A tensor on a private group of ranks. Every method is collective.

    If it `keeps`, the slices stay with their first owners, within half of max_memory.

    Attributes
    ----------
    precision : float
        The relative rounding of a product with A or the mass.
    started : float
        When the present public call began.
    callers_errstate : dict
        What NumPy was to do on an overflow and its like, before that call.
    multipliers : set
        What has multiplied by this rank's slices in the present run.
    is_checked : bool
        Whether the ranks have compared their entries.
    """

    def __init__(self, A: Tensor, mass: Any, group: Group, comm: Any, keeps: bool) -> None:
        given = storage_of(A)
        self.A = A
        self.group = group
        self.ranks = Ranks(comm)
        self.share = rank_share(group)
        self.layout = given.layout or Layout.even(A.shape[0], group.size)
        if given.layout and not given.lies_on(group):
            raise InputError("The rows of A are spread over other ranks than those of comm.")
        self.storage = given.as_one_slice() if given.assembled else given
        self.mass = checked_mass(mass, given, group)
        self.precision = max(given.precision, (self.mass or given).precision)
        self.started = 0.0
        self.callers_errstate = np.geterr()
        self.multipliers: set[Multiplier] = set()
        self.is_checked = False
        self._keeps = keeps
        self._is_spread = any(x is not None and x.layout for x in (self.storage, self.mass))
        self._held = ExitStack()  # the teams' groups and the masses
        self._first_placement: Placement | None = None
        self._kept: dict[Key, _Kept] = {}
        self._offered: dict[complex, LinearSolver] = {}  # by one slice to the next
        self._weights: list[tuple[object, np.ndarray]] = []
        self._calls = 0
        self._warnings: set[str] = set()  # of the present public call

    @contextmanager
    def calling(self, started: float | None = None) -> Iterator[None]:
        """Run a public call, in which an error on any rank is raised on all.

        An overflow shows in the estimates of the errors, whatever the caller has told NumPy.
        """
        self.started = perf_counter() if started is None else started
        self._warnings.clear()
        self.callers_errstate = callers = np.seterr(all="ignore")
        try:
            with self.group.calling():
                yield
        finally:
            np.seterr(**callers)

    def warn(self, message: str) -> None:
        """Warn on this rank alone, and only once in a public call."""
        if message not in self._warnings:
            self._warnings.add(message)
            warn_caller(message)

    def engine(self, problem: Problem, keeps: float = 0) -> Engine:
        """Return what is to multiply sparse slices, which may keep some bytes of solvers."""
        options = problem.options
        kernel = options.kernel and not options.is_fixed
        return Engine(
            str(options.backend),
            kernel,
            self.share.threads,
            keeps,
            self.multipliers,
            options.preconditioner,
            problem.memory,
            self._offered,
            may_gather=not self._is_spread,
            weights=self._weights,
        )

    # Who owns each slice

    @contextmanager
    def placed(
        self, problem: Problem, numbers: Sequence[int], dealing: Dealing
    ) -> Iterator[Placement]:
        """Yield the owners of some slices."""
        is_one_wave = problem.options.in_step or dealing is Dealing.FIRST_RANK
        place = self._place_as_before if self._keeps else self._place
        is_kept = False  # an error may leave the ranks with different slices
        try:
            with self.group.together():
                placement = place(problem, numbers, dealing)
                yield placement._replace(is_one_wave=True) if is_one_wave else placement
                if is_one_wave or not placement.own_slices:  # else each stack is followed by this
                    for key in self._kept:
                        self._measure(key)
                    self._trim(problem.memory, placement.team)
            release_solvers(self._offered)
            is_kept = self._keeps
        finally:
            if not is_kept:
                self.close()

    def _place_as_before(
        self, problem: Problem, numbers: Sequence[int], dealing: Dealing
    ) -> Placement:
        """Give each slice to the first owner of it, or of its mirror."""
        transform = self.storage.transform
        has_splits = self._first_placement and len(self._first_placement.teams) < self.group.size
        if has_splits and not may_split(problem):
            self.close()
        independent = transform.independent(self.storage.is_real)
        if self._first_placement is None:
            self._first_placement = self._place(problem, independent, dealing)
        first = self._first_placement
        self._calls += 1
        if numbers == independent:
            return first
        owners = {k: place for place, team in enumerate(first.teams) for k in team.slices}
        teams = [team._replace(slices=[]) for team in first.teams]
        for k in numbers:
            independent_one = k if k in owners else transform.mirror(k) or 0
            teams[owners[independent_one]].slices.append(k)
        return first._replace(teams=teams)

    def _place(self, problem: Problem, numbers: Sequence[int], dealing: Dealing) -> Placement:
        group = self.group
        teams = deal(problem, numbers, dealing, group)
        own = next(place for place, team in enumerate(teams) if group.rank in team.ranks)
        has_splits = len(teams) < group.size
        team = self._held.enter_context(group.split(own)) if has_splits else Group()
        rows = [block for team in teams for block in team.layout]
        masses = None
        if self.mass:
            masses = self._held.enter_context(closing(Masses(self.mass, group, team, rows)))
        steps = teams[own].steps * problem.columns * (costs.LIKELY_CALLS if self._keeps else 1)
        steps *= dealing is Dealing.SPLIT
        forming = Forming(
            team, rows[group.rank], masses, steps, not self.storage.is_given_by_slices
        )
        return Placement(teams, own, team, Supply(self.storage, group, rows), masses, forming)

    # Forming the slices

    def waves(self, problem: Problem, placement: Placement) -> Iterator[Stacks]:
        """Yield what can be done between two exchanges: stacks of slices, with their numbers.

        Taking a wave is collective over all ranks, and taking a stack from it over the team.
        """
        room_for_each = self._room(problem.memory) / max(len(placement.own_slices), 1)
        engine = self.engine(problem, keeps=room_for_each)
        size = self.storage.shape[2]
        if not placement.is_one_wave:
            size = wave_size(problem, self.group.size, self._is_spread)

        def stacks(wave: list[Numbers]) -> Stacks:
            fetched = self._fetch(placement, wave, engine)
            return self._stacks(wave, fetched, placement, engine, problem.memory)

        if not self._is_spread:  # nothing is exchanged, so an owner goes on at its own pace
            own = cut_into_waves(problem, placement.teams[placement.own], size)
            yield chain.from_iterable(map(stacks, own))
            return
        every = [cut_into_waves(problem, team, size) for team in placement.teams]
        own = every[placement.own]
        for index in range(max(map(len, every))):
            yield stacks(own[index] if index < len(own) else [])

    def _fetch(
        self, placement: Placement, wave: list[Numbers], engine: Engine
    ) -> dict[int, tuple[Stack, int]]:
        """Return, for each slice that is not kept, a stack that has it and its place there."""
        group = self.group
        missing = [k for stack in wave if _key(stack, engine) not in self._kept for k in stack]
        wanted = group.allgather(missing) if self._is_spread else [missing] * group.size
        if not any(wanted):
            return {}
        stacks = placement.supply.fetch(wanted)
        if placement.masses:
            placement.masses.fetch(wanted)
        places = [(stack, j) for stack in stacks for j in range(stack.count)]
        return dict(zip(missing, places, strict=True))

    def _stacks(
        self,
        wave: list[Numbers],
        fetched: dict[int, tuple[Stack, int]],
        placement: Placement,
        engine: Engine,
        memory: float,
    ) -> Stacks:
        coming = {_key(numbers, engine) for numbers in wave}
        for numbers in wave:
            key = _key(numbers, engine)
            coming.remove(key)
            if key in self._kept:
                slices = self._kept[key].slices
            else:
                slices = _formed(numbers, fetched, placement, engine)
            self._kept[key] = _Kept(slices, self._calls)
            yield numbers, slices
            if not placement.is_one_wave:
                self._measure(key)
                self._trim(memory, placement.team, coming)
            del slices

    # Keeping them

    def _room(self, memory: float) -> float:
        """Return the bytes for slices that are kept."""
        return memory / 2 if self._keeps else 0

    def _measure(self, key: Key) -> None:
        if self._keeps:
            slices, call, _ = self._kept[key]
            self._kept[key] = _Kept(slices, call, slices.nbytes)

    def _trim(self, memory: float, team: Group, coming: Container[Key] = ()) -> None:
        """Drop slices until those that are kept fit, first those that this call has not used.

        Those that are `coming` in this wave stay, as their entries have not been fetched.
        """
        # A cyclic scan is best served by dropping the latest of a call's slices.
        newest_first = [key for key in reversed(self._kept) if key not in coming]
        for key in sorted(newest_first, key=lambda key: self._kept[key].call):
            is_recent = self._kept[key].call > self._calls - _KEPT_CALLS
            if self._keeps and is_recent and self._kept_bytes(team) <= self._room(memory):
                return
            self._kept.pop(key).slices.release()

    def _kept_bytes(self, team: Group) -> float:
        """Return the most that any rank of the team keeps."""
        own = sum(kept.nbytes for kept in self._kept.values())
        return own if team.size == 1 else float(team.max(np.array([own]))[0])

    def close(self) -> None:
        """Free the slices and the teams. A later call deals the slices out anew."""
        with self._held:
            self._first_placement = None
            release_solvers(self._offered)
            while self._kept:
                self._kept.popitem()[1].slices.release()


def _formed(
    numbers: Numbers, fetched: dict[int, tuple[Stack, int]], placement: Placement, engine: Engine
) -> Slices:
    """Return the operator of some slices, whose entries are taken out of `fetched`."""
    with placement.team.together():  # all ranks keep the slices, or none does
        source = fetched[numbers[0]][0]
        stack = source.take([fetched.pop(k)[1] for k in numbers])
        del source  # which may be far larger
        return placement.forming.slices(stack, numbers[0], engine)


def _key(numbers: Numbers, engine: Engine) -> Key:
    preconditioner = engine.preconditioner
    if preconditioner.__hash__ is None:
        preconditioner = id(preconditioner)  # the kept slices hold it, so the id stays its own
    return tuple(numbers), engine.backend, engine.kernel, preconditioner
