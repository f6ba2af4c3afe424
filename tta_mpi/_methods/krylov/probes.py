"""Probe spaces: Krylov spaces of a random vector, which show where the spectrum is."""

from __future__ import annotations

import numpy as np

from ..._arrays import CHANCE, random_rows
from ..._slices import SingularError
from .. import costs
from ..task import NotApplicableError, Task
from .process import KrylovProcess, in_whole_cycles, is_three_term, prepare_solvers
from .rational import Poles, Space, space_of

# These limits on a probe space's steps set its cost. A shorter one rules out less, so that more
# of the hidden error stays in the estimate.
_LEAST_GROWTH = 6  # fewer steps cost less than the search that follows them
_SHORT = 24  # for each pole, while b's own space can still lower the error
_LONG = 4 * _SHORT  # for the further spaces that an inverse needs
_LONGEST = 16 * _SHORT  # where nothing else can lower the error
_SHARE = 0.7  # of b's steps is always allowed: a probe needs a smaller reduction than an answer
_MOST_VECTORS = 60  # that are stored. Past them, the basis is orthogonal only to its latest
_MOST_SPACES = 5  # as each new pole costs a factorisation
_FAR = 8  # a point so many times further from a pole than its nearest Ritz value is out of sight
_UNSEEN = 1 / 16  # a residual of this share of the least weight that counts hides no eigenvalue


class ProbeSpaces:
    """One space for each set of poles. The slice keeps them, for other right sides and calls."""

    def __init__(self, task: Task, capacity: int) -> None:
        self._task = task
        self._capacity = min(capacity, _MOST_VECTORS)
        self._spaces: dict[Poles, Space] = task.slices.remember("probe spaces", dict)
        self._own_steps = 0  # of b's space
        self._latest: tuple[Poles, KrylovProcess] | None = None

    @property
    def spaces(self) -> list[Space]:
        """Those so far."""
        return list(self._spaces.values())

    def grow(self, own: Space, worst: complex, is_last_resort: bool) -> bool:
        """Grow a space that may rule out the point `worst`, and tell whether that was possible.

        It stays about as short as b's `own` space, unless more steps of that are of no use.
        """
        share = int(_SHARE * own.steps)
        self._own_steps = own.steps
        if not own.poles:
            return self._extend((), max(_LONGEST if is_last_resort else _SHORT, share))
        # An inverse sees only near its pole, and a polynomial only the outside of the spectrum.
        return (
            self._extend(own.poles, max(_SHORT * len(own.poles), share))
            or self._extend((), _LONG)
            or self._extend(own.poles, _LONG)
            or (self._needs_new_pole(own, worst) and self._extend((worst,), _LONG, own.poles))
        )

    def _needs_new_pole(self, own: Space, z: complex) -> bool:
        """Tell whether a point is far from all poles so far, and another may be added."""
        nearest = min(own.poles, key=lambda pole: abs(z - pole))
        distance = abs(z - nearest)
        is_seen = any(abs(z - pole) < distance / 2 for poles in self._spaces for pole in poles)
        if is_seen or len(self._spaces) >= _MOST_SPACES:
            return False
        return not distance < _FAR * np.abs(own.ritz - nearest).min()

    def _extend(self, poles: Poles, most: int, beside: Poles = ()) -> bool:
        """Add steps to the space of some poles, up to `most`. Tell whether there were any to add.

        A pole `beside` those of b's space gets all its steps at once, as its solver may not stay.
        """
        task = self._task
        known = self._spaces.get(poles)
        steps = known.steps if known else 0
        is_invariant = known is not None and known.H[-1, -1] == 0
        if is_invariant or steps >= min(most, task.slices.n):
            return False
        if self._latest is None or self._latest[0] != poles:
            try:
                prepare_solvers(task, poles, beside)
            except (SingularError, NotApplicableError):
                return False
            self._latest = poles, self._new_process(poles)
        process = self._latest[1]
        # The new steps should cost at least as much as the search that follows them.
        search = costs.hidden(task, self._own_steps + steps)
        more = max(search / process.step_cost, steps / 2, _LEAST_GROWTH)
        steps = most if beside else min(steps + int(more), most)
        process.expand(in_whole_cycles(steps, poles), counts=False)
        self._spaces[poles] = task.owner.once(space_of, process.arnoldi.hessenberg, poles)
        return True

    def _new_process(self, poles: Poles) -> KrylovProcess:
        task = self._task
        slices = self._task.slices
        start = random_rows(1, slices.rows)
        is_lanczos = not poles and is_three_term(task, is_stored=False)
        capacity = 3 if is_lanczos else self._capacity  # its three terms
        process = KrylovProcess(task, start, capacity, poles, is_lanczos)
        process.inner_tolerance = _UNSEEN * CHANCE / slices.n**0.5
        return process
