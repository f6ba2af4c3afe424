"""Looks: Krylov spaces of a random vector, which show where the spectrum is."""

from __future__ import annotations

import numpy as np

from .._slices import SingularError
from . import costs
from .rational import Poles, Space, space_of
from .spaces import Process, factorise, in_whole_cycles, is_three_term
from .task import Task

_SHORTEST, _USUAL, _LONGEST = 6, 24, 384  # steps
_SHARE = 0.7  # of b's steps: a look needs a smaller reduction than an answer does
_MOST_VECTORS = 60
_MOST_LOOKS = 5


class Looks:
    """The slice keeps them, for other right sides and later calls."""

    def __init__(self, task: Task, capacity: int) -> None:
        self._task, self._capacity = task, min(capacity, _MOST_VECTORS)
        self._found: dict[Poles, Space] = task.slices.remember("looks", dict)
        self._process: tuple[Poles, Process] | None = None

    @property
    def spaces(self) -> list[Space]:
        """Those so far."""
        return list(self._found.values())

    def further(self, own: Space, worst: complex, is_spent: bool) -> bool:
        """Look closer, and tell whether that was possible.

        A look stays shorter than b's `own` space, unless that `is_spent` and cannot improve.
        """
        most = _LONGEST if is_spent and not own.poles else _USUAL * max(len(own.poles), 1)
        if self._extend(own.poles, max(most, int(_SHARE * own.steps))):
            return True
        # An inverse sees only near its pole, and a polynomial only the outside of the spectrum.
        if not own.poles:
            return False
        if self._extend((), 4 * _USUAL) or self._extend(own.poles, 4 * _USUAL):
            return True
        nearest = min(own.poles, key=lambda pole: abs(worst - pole))
        reach = abs(worst - nearest)
        is_seen = any(abs(worst - pole) < reach / 2 for poles in self._found for pole in poles)
        if len(self._found) >= _MOST_LOOKS or is_seen:
            return False
        if reach < 8 * np.abs(own.ritz - nearest).min():
            return False
        return self._extend((worst,), 4 * _USUAL, own.poles)

    def _extend(self, poles: Poles, most: int, beside: Poles = ()) -> bool:
        task, slices, known = self._task, self._task.slices, self._found.get(poles)
        steps = known.steps if known else 0
        if steps >= min(most, slices.n) or (known and known.H[-1, -1] == 0):
            return False
        if self._process is None or self._process[0] != poles:
            try:
                factorise(task, poles, beside)
            except SingularError:
                return False
            start = np.random.default_rng(1).standard_normal(slices.n)[slices.rows]
            is_hermitian = not poles and is_three_term(task, is_stored=False)
            capacity = 3 if is_hermitian else self._capacity
            self._process = poles, Process(task, start, capacity, poles, is_hermitian)
        process = self._process[1]
        # The new steps should cost at least as much as the test that follows them.
        more = max(costs.hidden(task, steps) / process.step_cost, steps / 2, _SHORTEST)
        steps = most if beside else min(steps + int(more), most)
        process.expand(in_whole_cycles(steps, poles), counts=False)
        self._found[poles] = task.owner.once(space_of, process.arnoldi.hessenberg, poles)
        return True
