"""Show that no eigenvalue lies between the Ritz values of a rational Krylov space and its poles.

That is where f is largest, and where an enclosure is often far too wide. Two tests cost less than a
probe space: Gershgorin's theorem with a Ritz vector as the weights, and on a Hermitian slice one
run of conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._functions import Function
from ..._slices import Enclosure, Shifted, is_definite
from .. import costs
from ..task import Task
from .rational import Space, projected
from .resolution import DIGITS

_GROWTH = 2  # of f, from the outermost Ritz value to the point beyond which all is to be ruled out


class _Edge(NamedTuple):
    """A lower `bound` on sign · Re λ that is worth proving. The Ritz values are `room` above it."""

    sign: float
    bound: float
    room: float


class Edges:
    """Bounds on the real parts of the eigenvalues. The slice keeps them, for other columns."""

    def __init__(self, task: Task) -> None:
        self._task = task
        # Lower bounds on sign · Re λ by the sign: those that hold, and those that were last tried.
        self._proven: dict[float, float] = task.slices.remember("edges", dict)
        self._tried: dict[float, float] = task.slices.remember("tried edges", dict)
        self._has_weighed = False

    @property
    def enclosure(self) -> Enclosure:
        """The slice's, with the bounds that have been found."""
        enclosure = self._task.slices.enclosure
        if not self._proven:
            return enclosure
        left, right = enclosure.strip
        left = np.maximum(left, self._proven.get(1, -np.inf))
        right = np.minimum(right, -self._proven.get(-1, -np.inf))
        return replace(enclosure, strip=(left, right))

    def note(self, sign: float, bound: float) -> None:
        """Keep a lower bound on sign · Re λ that has been proven in another way."""
        self._proven[sign] = bound

    def weigh(self, space: Space, combine: Callable[[np.ndarray], np.ndarray]) -> None:
        """Try Gershgorin's theorem once, if the known bound is far from the Ritz values.

        `combine` returns the rows of some coefficients times the basis.
        """
        if self._has_weighed:
            return
        self._has_weighed = True
        task = self._task
        sign, wanted, room = self._edge(space)
        known = self._known(sign)
        if not wanted - known > room:
            return

        def weights() -> np.ndarray:
            return np.abs(combine(task.owner.once(_dominant, space)[None])[0])

        bound = task.slices.real_part_bound(weights, sign)
        if bound > known:
            self._proven[sign] = bound

    def iterate(self, space: Space) -> bool:
        """Try conjugate gradients, and tell whether they have ruled out more."""
        task = self._task
        slices = task.slices
        if slices.enclosure.hermitian_axis != 1:
            return False
        sign, wanted, room = self._edge(space)
        is_new = not abs(wanted - self._tried.get(sign, np.inf)) <= room / 2
        if not (is_new and wanted - self._known(sign) > room):
            return False
        self._tried[sign] = wanted
        S = slices.shifted(sign * wanted + self._level)
        try:
            has_passed, iterations = is_definite(Shifted(S), sign, slices.diameter, task.owner.poll)
        finally:
            S.release()
        task.meter.add(0, iterations, costs.iterating(task, S.dtype.kind == "c", iterations))
        if has_passed:
            self._proven[sign] = wanted
        return has_passed

    def is_in_spectrum(self, space: Space, z: complex) -> bool:
        """Tell whether a point is so near a Hermitian slice's Ritz values that a probe is vain."""
        if self._task.slices.enclosure.hermitian_axis != 1:
            return False
        sign, wanted, room = self._edge(space)
        return bool(wanted - room <= sign * z.real <= (sign * space.ritz.real).max())

    @property
    def _level(self) -> complex:
        """The imaginary part of a Hermitian slice's shift, or else of the enclosure's middle."""
        enclosure = self._task.slices.enclosure
        return complex(0, (enclosure.low + enclosure.high)[0].imag / 2)

    def _edge(self, space: Space) -> _Edge:
        return self._task.owner.once(_edge, self._task.f, space, self._level)

    def _known(self, sign: float) -> float:
        known = self.enclosure.of_spectrum
        return float(known.low[0].real if sign > 0 else -known.high[0].real)


@np.errstate(all="ignore")
def _edge(f: Function, space: Space, level: complex) -> _Edge:
    """Go from the Ritz values towards the poles, as long as f hardly grows."""
    pole = min(space.poles, key=abs).real
    ritz = space.ritz.real
    end = ritz[np.abs(ritz - pole).argmin()]
    sign = 1.0 if end > pole else -1.0
    reach = np.abs(end + level - np.append(f.domain.points, pole + level)).min()
    rooms = np.ldexp(reach, -np.arange(1, DIGITS))
    z = end - sign * np.append(0, rooms)
    sizes = np.abs(f.values(z + level if level else z))
    room = float(rooms[(sizes[:, 1:] <= _GROWTH * sizes[:, :1]).all(axis=0).argmax()])
    return _Edge(sign, float(sign * end - room), room)


def _dominant(space: Space) -> np.ndarray:
    """Return the coefficients of the inverse times its dominant Ritz vector, which smooths that."""
    T = projected(space.H, space.poles)[0]
    values, vectors = np.linalg.eig(T[:-1])
    return T @ vectors[:, np.abs(values).argmax()]
