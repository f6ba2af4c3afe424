"""Probe spaces: Krylov spaces of a random vector, which show where the spectrum is.

Two cheaper ways may show that no eigenvalue lies between the Ritz values and the poles: a Ritz
vector as the weights in Gershgorin's theorem, and on a Hermitian slice conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import CHANCE
from ..._functions import Function
from ..._slices import Enclosure, Shifted, SingularError, is_definite
from .. import costs
from ..task import NotApplicableError, Task
from .process import KrylovProcess, in_whole_cycles, is_three_term, prepare_solvers, solves_at
from .rational import Poles, Space, projected, space_of
from .resolution import DIGITS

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
_GROWTH = 2  # of f, from the outermost Ritz value to the point beyond which all is ruled out
_UNSEEN = 1 / 16  # a residual of this share of the least weight that counts hides no eigenvalue


class ProbeSpaces:
    """One space for each set of poles. The slice keeps them, for other right sides and calls."""

    def __init__(self, task: Task, capacity: int) -> None:
        self._task = task
        self._capacity = min(capacity, _MOST_VECTORS)
        self._spaces: dict[Poles, Space] = task.slices.remember("probe spaces", dict)
        # The point that was last tried on each side, and the narrowest strip that has passed.
        self._tried: dict[float, float] = task.slices.remember("tried edges", dict)
        self._strip: list[float] = task.slices.remember("strip", lambda: [-np.inf, np.inf])
        self._has_weighed = False
        self._latest: tuple[Poles, KrylovProcess] | None = None

    @property
    def spaces(self) -> list[Space]:
        """Those so far."""
        return list(self._spaces.values())

    @property
    def enclosure(self) -> Enclosure:
        """The slice's, with the bounds on its eigenvalues that have been found."""
        enclosure = self._task.slices.enclosure
        if not np.isfinite(self._strip).any():
            return enclosure
        left, right = enclosure.strip
        strip = np.maximum(left, self._strip[0]), np.minimum(right, self._strip[1])
        return replace(enclosure, strip=strip)

    def grow(self, own: Space, worst: complex, is_last_resort: bool) -> bool:
        """Grow a space that may rule out the point `worst`, and tell whether that was possible.

        It stays about as short as b's `own` space, unless more steps of that are of no use.
        """
        share = int(_SHARE * own.steps)
        if not own.poles:
            return self._extend((), max(_LONGEST if is_last_resort else _SHORT, share))
        # An inverse sees only near its pole, and a polynomial only the outside of the spectrum.
        if not all(map(solves_at(self._task, own.poles).is_exact, own.poles)):
            if self._narrow(own):
                return True
            if self._is_in_spectrum(own, worst):
                return False
        return (
            self._extend(own.poles, max(_SHORT * len(own.poles), share))
            or self._extend((), _LONG)
            or self._extend(own.poles, _LONG)
            or (self._needs_new_pole(own, worst) and self._extend((worst,), _LONG, own.poles))
        )

    def weigh(self, own: Space, combine: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Try Gershgorin's theorem with a Ritz vector, and tell whether it rules out much more.

        `combine` returns the rows of some coefficients times the basis of the `own` space.
        """
        task = self._task
        if self._has_weighed:
            return False
        self._has_weighed = True
        sign, edge, room = task.owner.once(_edge, task.f, own, 0j)
        gap = sign * edge - self._bound(sign)
        if not gap > room:
            return False

        def weights() -> np.ndarray:
            return np.abs(combine(task.owner.once(_dominant, own)[None])[0])

        bound = task.slices.real_part_bound(weights, sign)
        if not bound > self._bound(sign) + gap / 2:
            return False
        self._strip[sign < 0] = sign * bound
        return True

    def _bound(self, sign: float) -> float:
        """Return the lower bound on sign · Re λ that is known."""
        known = self.enclosure.of_spectrum
        return float(known.low[0].real if sign > 0 else -known.high[0].real)

    def _narrow(self, own: Space) -> bool:
        """Try conjugate gradients, and tell whether they have ruled out more."""
        task = self._task
        slices = task.slices
        level = 1j * slices.enclosure.low[0].imag
        if not slices.is_hermitian_at(level):
            return False
        sign, edge, room = task.owner.once(_edge, task.f, own, level)
        is_new = not abs(edge - self._tried.get(sign, np.inf)) <= room / 2
        if not (is_new and sign * edge - self._bound(sign) > room):
            return False
        self._tried[sign] = edge
        S = slices.shifted(edge + level)
        try:
            has_passed, iterations = is_definite(Shifted(S), sign, slices.diameter, task.owner.poll)
        finally:
            S.release()
        task.meter.add(0, iterations, costs.iterating(task, S.dtype.kind == "c", iterations))
        if has_passed:
            self._strip[sign < 0] = edge
        return has_passed

    def _is_in_spectrum(self, own: Space, z: complex) -> bool:
        """Tell whether a point of a Hermitian slice is so near Ritz values that a probe is vain."""
        task = self._task
        if task.slices.enclosure.hermitian_axis != 1:
            return False
        sign, edge, room = task.owner.once(_edge, task.f, own, 1j * z.imag)
        return bool(sign * edge - room <= sign * z.real <= (sign * own.ritz.real).max())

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
        more = max(costs.hidden(task, steps) / process.step_cost, steps / 2, _LEAST_GROWTH)
        steps = most if beside else min(steps + int(more), most)
        process.expand(in_whole_cycles(steps, poles), counts=False)
        self._spaces[poles] = task.owner.once(space_of, process.arnoldi.hessenberg, poles)
        return True

    def _new_process(self, poles: Poles) -> KrylovProcess:
        task = self._task
        slices = self._task.slices
        start = np.random.default_rng(1).standard_normal(slices.n)[slices.rows]
        is_lanczos = not poles and is_three_term(task, is_stored=False)
        capacity = 3 if is_lanczos else self._capacity  # its three terms
        process = KrylovProcess(task, start, capacity, poles, is_lanczos)
        process.inner_tolerance = _UNSEEN * CHANCE / slices.n**0.5
        return process


@np.errstate(all="ignore")
def _edge(f: Function, space: Space, level: complex) -> tuple[float, float, float]:
    """Return the Ritz values' side of the poles, a point just short of them, and its distance.

    The spectrum lies on a line that has the imaginary part `level`.
    """
    pole = min(space.poles, key=abs).real
    ritz = space.ritz.real
    end = ritz[np.abs(ritz - pole).argmin()]
    sign = 1.0 if end > pole else -1.0
    reach = np.abs(end + level - np.append(f.domain.points, pole + level)).min()
    rooms = np.ldexp(reach, -np.arange(1, DIGITS))
    z = end - sign * np.append(0, rooms)
    sizes = np.abs(f.values(z + level if level else z))
    room = float(rooms[(sizes[:, 1:] <= _GROWTH * sizes[:, :1]).all(axis=0).argmax()])
    return sign, float(end - sign * room), room


def _dominant(space: Space) -> np.ndarray:
    """Return the coefficients of the inverse times its dominant Ritz vector, which smooths that."""
    T = projected(space.H, space.poles)[0]
    values, vectors = np.linalg.eig(T[:-1])
    return T @ vectors[:, np.abs(values).argmax()]
