"""Krylov spaces of a task's slice: how long they may be, what they cost, and random ones."""

from __future__ import annotations

import math
from functools import partial
from weakref import proxy

import numpy as np

from .._arrays import EPS, norms
from .._errors import InputError
from .._slices import SingularError, Slices, TooLargeError
from . import costs
from .arnoldi import Arnoldi
from .hidden import Space
from .task import Obstacle, Task

LONGEST = 4000  # steps in one basis: beyond, f(H) takes minutes
RULING_OUT = 14.0  # the logarithm of the reduction with which a look rules out a point
_SMALL_MATRICES = 8 * 16  # bytes for each entry of H while f(H) is evaluated
_SHORT_VECTORS = 2000  # up to this length, the steps that full orthogonality saves are worth it
_SHORTEST_LOOK, _USUAL_LOOK, _LONGEST_LOOK = 6, 24, 384
_LOOK_SHARE = 0.7  # of b's steps: a look needs a smaller reduction than an answer does
_LOOK_VECTORS = 60
_MOST_LOOKS = 5


def longest_basis(task: Task, reserved: float = 0) -> int:
    """Return the most steps for which the basis and the small matrices fit in memory."""
    vector = task.rows * task.dtype.itemsize
    room = max(task.memory - reserved - vector, 0)
    steps = (math.sqrt(vector**2 + 4 * _SMALL_MATRICES * room) - vector) / (2 * _SMALL_MATRICES)
    return min(int(steps), task.slices.n, LONGEST)


def require_room(task: Task, steps: int) -> None:
    """Refuse a run that needs a longer basis than fits."""
    if longest_basis(task) < (steps := min(steps, task.slices.n)):
        needed = (steps + 1) * task.rows * task.dtype.itemsize + _SMALL_MATRICES * steps**2
        with task.owner.together():
            if steps > LONGEST:
                raise InputError(f"A basis has at most {LONGEST} steps, not {steps}.")
            raise InputError(
                f"A basis of {steps} steps takes {needed:,} bytes a rank, but max_memory has "
                f"room for {longest_basis(task)} steps."
            )


def is_three_term(task: Task, is_stored: bool = True) -> bool:
    """Tell whether a polynomial basis is best built by Lanczos's recurrence."""
    slices = task.slices
    return (slices.n > _SHORT_VECTORS or not is_stored) and slices.enclosure.line is not None


class Process:
    """Arnoldi's process on a task's slice, or on inv(A - pole), which keeps the task's meter."""

    def __init__(
        self,
        task: Task,
        start: np.ndarray,
        capacity: int,
        pole: complex | None = None,
        is_hermitian: bool = False,
    ) -> None:
        self._task, self._pole, slices = task, pole, task.slices
        dtype = np.result_type(slices.dtype, start, pole if pole and pole.imag else 0.0)
        apply = partial(Process._apply, proxy(self))  # a cycle would keep the basis in memory
        weigh = partial(_weighted, slices) if slices.is_weighted else None
        start = start.astype(dtype)
        self.arnoldi = Arnoldi(apply, start, task.owner, capacity, is_hermitian, weigh)
        if pole is None:
            self._product = costs.product(task)
        else:
            self._product = costs.solving(task, dtype.kind == "c")

    def _apply(self, v: np.ndarray) -> np.ndarray:
        self._task.meter.add(0, 1, self.step_cost)
        if self._pole is None:
            return self._task.slices.multiply(v[:, None, None]).reshape(-1)
        return self._task.slices.factors(self._pole).solve(v)

    @property
    def step_cost(self) -> float:
        """That of the next step."""
        arnoldi = self.arnoldi
        vectors = 2 if arnoldi.is_hermitian else min(arnoldi.steps, arnoldi.capacity)
        return self._product + costs.krylov_step(self._task, vectors)

    @property
    def is_tridiagonal(self) -> bool:
        """Whether H is, but for rounding."""
        return self._task.slices.enclosure.line is not None

    @property
    def is_orthonormal(self) -> bool:
        """Whether coefficients have the norm of their vector. Lanczos's do in a converged sum."""
        return self.arnoldi.is_stored or self.arnoldi.is_hermitian

    @property
    def is_complete(self) -> bool:
        """Whether the space is invariant."""
        arnoldi = self.arnoldi
        is_whole = arnoldi.steps == self._task.slices.n and arnoldi.is_stored
        return arnoldi.ended or (is_whole and not arnoldi.is_hermitian)

    def expand(self, steps: int, counts: bool = True) -> None:
        """Go on to so many steps, unless the space is complete before."""
        while self.arnoldi.steps < steps and not self.is_complete:
            self.arnoldi.expand()
            self._task.meter.steps += counts

    def noise(self, H: np.ndarray) -> float:
        """Return the rounding error of H. A product is rounded relative to A, not to its result."""
        slices, size = self._task.slices, float(norms(H).max())
        if self._pole is not None:
            return EPS * size
        enclosure = slices.enclosure
        return slices.noise + slices.precision * (
            enclosure.radius[0] if enclosure.is_tight else size
        )

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the rows of `coefficients` times the basis."""
        return self.arnoldi.combine(coefficients)


def _weighted(slices: Slices, v: np.ndarray) -> np.ndarray:
    return slices.weighted(v[:, None, None]).ravel()


def factorise(task: Task, pole: complex) -> None:
    """Have the factors of A - pole ready, or raise Obstacle or SingularError."""
    slices = task.slices
    if pole not in slices.poles:
        is_complex = slices.dtype.kind == "c" or pole.imag != 0
        task.meter.cost += costs.factorising(task, is_complex)
        try:
            slices.factors(pole)
        except TooLargeError as error:
            raise Obstacle(f"could not factorise: {error}") from None


class Looks:
    """Krylov spaces of a random vector, which show where the spectrum is. The slice keeps them."""

    def __init__(self, task: Task, pole: complex | None, capacity: int) -> None:
        self._task, self._pole, self._capacity = task, pole, min(capacity, _LOOK_VECTORS)
        self._found: dict[complex | None, Space] = task.slices.remember("looks", dict)
        self._process: tuple[complex | None, Process] | None = None

    @property
    def spaces(self) -> list[Space]:
        """Those so far."""
        return list(self._found.values())

    def further(self, own: Space, worst: complex, is_spent: bool) -> bool:
        """Look closer, and tell whether that was possible.

        A look stays shorter than b's `own` space, unless that `is_spent` and cannot improve.
        """
        most = _LONGEST_LOOK if is_spent and own.pole is None else _USUAL_LOOK
        most = max(most, int(_LOOK_SHARE * own.steps))
        if self._extend(own.pole, most):
            return True
        # An inverse sees only near its pole, and a polynomial only the outside of the spectrum.
        if own.pole is None:
            return False
        if self._extend(None, 4 * _USUAL_LOOK) or self._extend(own.pole, 4 * _USUAL_LOOK):
            return True
        reach = abs(worst - own.pole)
        poles = [pole for pole in self._found if pole is not None]
        if len(self._found) >= _MOST_LOOKS or min(abs(worst - pole) for pole in poles) < reach / 2:
            return False
        if reach < 8 * np.abs(own.ritz - own.pole).min():
            return False
        return self._extend(worst, 4 * _USUAL_LOOK, at_once=True)

    def _extend(self, pole: complex | None, most: int, at_once: bool = False) -> bool:
        task, slices, known = self._task, self._task.slices, self._found.get(pole)
        if known and (known.steps >= min(most, slices.n) or known.H[-1, -1] == 0):
            return False
        if self._process is None or self._process[0] != pole:
            try:
                if pole is not None:
                    factorise(task, pole)
            except SingularError:
                return False
            start = np.random.default_rng(1).standard_normal(slices.n)[slices.rows]
            is_hermitian = pole is None and slices.enclosure.line is not None
            capacity = 3 if is_hermitian else self._capacity
            self._process = pole, Process(task, start, capacity, pole, is_hermitian)
        process = self._process[1]
        steps = max(
            2 * known.steps if known else 0, _SHORTEST_LOOK if pole is None else _USUAL_LOOK
        )
        process.expand(most if at_once else min(steps, most), counts=False)
        self._found[pole] = task.owner.once(_space, process.arnoldi.hessenberg, pole)
        return True


def _space(H: np.ndarray, pole: complex | None) -> Space:
    size = norms(H).max() or 1.0
    square = H[:-1] / size
    is_hermitian = np.abs(square - square.conj().T).max() <= np.sqrt(EPS)
    values, vectors = np.linalg.eigh(square) if is_hermitian else np.linalg.eig(square)
    # A Ritz value's error is about its residual squared.
    has_converged = (np.abs(H[-1, -1] / size * vectors[-1]) <= EPS**0.25) & (values != 0)
    with np.errstate(all="ignore"):
        ritz = size * values if pole is None else pole + 1 / (size * values)
    return Space(H, ritz, pole, ritz[has_converged])
