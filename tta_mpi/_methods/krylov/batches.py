"""The solves of several columns in one call, which reads the factors only once.

Each column has a Krylov space of its own, and is tested by itself. While one column leads, some
later ones take the same steps. When their turn comes, they go through those steps again at no cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._slices import Request, Solved
from ..task import Task
from .arnoldi import Arnoldi
from .process import KrylovProcess, solves_at
from .rational import Poles, weights

_WIDEST = 16  # columns in a call: more gain little


def batched_process(task: Task, capacity: int, poles: Poles, spare: float) -> KrylovProcess | None:
    """Return the process of a column that has siblings, whose bases may take some spare bytes."""
    if task.siblings is None or not all(map(solves_at(task, poles).is_exact, poles)):
        return None
    later, begun = task.siblings
    count = later.shape[2]  # a column's process is filed under the number of those after it
    own = begun.pop(count, None)
    if isinstance(own, _Member) and own.fits(capacity, poles):
        own.lead(task)
        return own
    begun.clear()
    leader = _Member(task, task.vectors[:, 0, 0], capacity, poles)
    basis = capacity * task.rows * leader.arnoldi.last.itemsize
    for j in range(min(count, _WIDEST - 1, int(spare / basis) - 1)):
        begun[count - 1 - j] = _Member(task, later[:, 0, j], capacity, poles)
    leader.followers = list(begun.values())
    return leader


class _Rewindable(Arnoldi):
    """A factorisation that can go back to its start, and then repeats its steps from memory."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._known: list[np.ndarray] = []  # columns of H

    @property
    def is_behind(self) -> bool:
        """Whether the next step has been taken before."""
        return self.steps < len(self._known)

    def rewind(self) -> None:
        """Go back to the start. All vectors must be stored."""
        self._known = self._columns
        self._columns = []
        self.steps = 0
        self.ended = False

    def expand(self) -> None:
        if not self.is_behind:
            super().expand()
            return
        self._columns.append(self._known[self.steps])
        self.ended = not self._columns[-1][-1]
        self.steps += 1


class _Member(KrylovProcess):
    """The process of one column in a batch."""

    _arnoldi_type = _Rewindable
    arnoldi: _Rewindable

    def __init__(self, task: Task, start: np.ndarray, capacity: int, poles: Poles) -> None:
        super().__init__(task, start, capacity, poles)
        self.followers: list[_Member] = []
        self._ready: Solved | None = None  # the next step's solve

    def fits(self, capacity: int, poles: Poles) -> bool:
        """Tell whether it is the process that these would give."""
        return (self.arnoldi.capacity, self._poles) == (capacity, poles)

    def lead(self, task: Task) -> None:
        """Begin the column's own turn."""
        self._task = task
        self._solves = solves_at(task, self._poles)
        self.arnoldi.rewind()

    def expand(self, steps: int, counts: bool = True) -> None:
        while self.arnoldi.steps < steps and not self.is_invariant:
            if self.arnoldi.is_behind:
                self._task.meter.cost += self.step_cost
            elif self.followers and self.arnoldi.steps + 1 < self.arnoldi.capacity:
                self._step_with_followers()
            super().expand(self.arnoldi.steps + 1, counts)

    def _step_with_followers(self) -> None:
        """Solve for all, and let the followers take their step. Each pays in its own turn."""
        task = self._task
        turn = self.arnoldi.steps % len(self._poles)
        members = [self, *(other for other in self.followers if not other.is_invariant)]
        b = weights(self._poles)[turn] * np.array([member.arnoldi.last for member in members]).T
        solved = task.slices.solve(self._poles[turn], b, self._request())
        task.meter.add(0, len(members), self.step_cost)
        for j, member in enumerate(members):
            member._ready = Solved(solved.x[:, j].copy(), solved.errors[j : j + 1])
        with task.owner.team.in_lockstep():
            for follower in members[1:]:
                follower.arnoldi.expand()

    def _inverse(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        if self._ready is None:
            return super()._inverse(pole, b, request)
        solved, self._ready = self._ready, None
        return solved
