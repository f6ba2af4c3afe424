"""Krylov spaces of a task's slice: how long they may be, and what they cost."""

from __future__ import annotations

import math
from functools import partial
from weakref import proxy

import numpy as np

from .._arrays import EPS, norms
from .._errors import InputError
from .._slices import Slices, TooLargeError
from . import costs
from .arnoldi import Arnoldi
from .rational import Poles, weights
from .task import Obstacle, Task

LONGEST = 4000  # steps in one basis: beyond, f(H) takes minutes
RULING_OUT = 14.0  # the logarithm of the reduction with which a look rules out a point
_SMALL_MATRICES = 8 * 16  # bytes for each entry of H while f(H) is evaluated
_SAMPLED_SOLVES = 3
_NEARLY_HERMITIAN = 0.02  # the enclosure's height over its width
_LONG_VECTORS = 10_000  # from this length on, orthogonalising is most of a step's time
_SHORT_VECTORS = 2000  # up to this length, the steps that full orthogonality saves are worth it


def longest_basis(task: Task, reserved: float = 0) -> int:
    """Return the most steps for which the basis and the small matrices fit in memory."""
    vector = task.rows * task.dtype.itemsize
    room = max(task.limits.memory - reserved - vector, 0)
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
    """Tell whether a polynomial basis is best built by Lanczos's recurrence.

    A long slice that is nearly Hermitian gets it too. Its basis is then orthogonal only from one
    vector to the next two, which hardly delays convergence (Saad, Math. Comp. 1981).
    """
    enclosure, is_long = task.slices.enclosure, task.slices.n > _SHORT_VECTORS
    if enclosure.line is not None:
        return is_long or not is_stored
    extent = (enclosure.high - enclosure.low)[0]
    return bool(task.rows > _LONG_VECTORS and extent.imag < _NEARLY_HERMITIAN * extent.real)


class Process:
    """Arnoldi's process on a task's slice, or on its inverses at poles. It keeps the meter."""

    def __init__(
        self,
        task: Task,
        start: np.ndarray,
        capacity: int,
        poles: Poles = (),
        is_hermitian: bool = False,
    ) -> None:
        self._task, self._poles, slices = task, poles, task.slices
        dtype = np.result_type(slices.dtype, start, *(pole for pole in poles if pole.imag))
        me = proxy(self)  # a cycle would keep the basis in memory
        operators = [partial(Process._apply, me, turn) for turn in range(len(poles) or 1)]
        weigh = partial(_weighted, slices) if slices.is_weighted else None
        self._solved: list[tuple[float, float]] = []  # the norms of |A| |x| and of x
        start = start.astype(dtype)
        self.arnoldi = Arnoldi(operators, start, task.owner, capacity, is_hermitian, weigh)
        self._product = costs.solving(task, dtype.kind == "c") if poles else costs.product(task)

    def _apply(self, turn: int, v: np.ndarray) -> np.ndarray:
        slices, poles = self._task.slices, self._poles
        self._task.meter.add(0, 1, self.step_cost)
        if not poles:
            return slices.multiply(v[:, None, None]).reshape(-1)
        x = slices.factors(poles[turn], poles).solve(weights(poles)[turn] * v)
        if poles[turn] == min(poles, key=abs) and len(self._solved) < _SAMPLED_SOLVES:
            length = float(self._task.owner.norms(x))
            self._solved.append((length * slices.size_on(x), length))
        return x

    @property
    def noise_in_A(self) -> float:
        """The change of A that the solves' rounding amounts to, near the smallest pole.

        A solve is exact for a right side that is off by eps |A| |x| (Skeel, Math. Comp. 1980).
        The first x is left out, as b may lie on rows that are too large for the inverse to see.
        """
        images, lengths = np.transpose(self._solved or [(0.0, 1.0)])
        return EPS * images[len(images) > 1 :].max() / lengths.max() + self._task.slices.noise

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
        return self.is_tridiagonal if self.arnoldi.is_hermitian else self.arnoldi.is_stored

    @property
    def is_whole(self) -> bool:
        """Whether the basis spans all of space. Lanczos's does not, as it loses orthogonality."""
        arnoldi = self.arnoldi
        has_all_steps = arnoldi.steps == self._task.slices.n and arnoldi.is_stored
        return has_all_steps and not arnoldi.is_hermitian

    @property
    def is_complete(self) -> bool:
        """Whether the space is invariant."""
        return self.arnoldi.ended or self.is_whole

    def expand(self, steps: int, counts: bool = True) -> None:
        """Go on to so many steps, unless the space is complete before."""
        with self._task.owner.team.in_lockstep():
            while self.arnoldi.steps < steps and not self.is_complete:
                self.arnoldi.expand()
                self._task.meter.steps += counts

    def noise(self, H: np.ndarray) -> float:
        """Return the rounding error of a polynomial H. A product is rounded relative to A."""
        slices = self._task.slices
        size = slices.enclosure.radius[0] if slices.enclosure.is_tight else norms(H).max()
        return slices.noise + slices.precision * float(size)

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the rows of `coefficients` times the basis."""
        return self.arnoldi.combine(coefficients)


def _weighted(slices: Slices, v: np.ndarray) -> np.ndarray:
    return slices.weighted(v[:, None, None]).ravel()


def factorise(task: Task, poles: Poles, beside: Poles = ()) -> None:
    """Have the factors of A - pole ready for each pole, or raise Obstacle or SingularError."""
    slices = task.slices
    for pole in poles:
        if pole not in slices.poles:
            task.meter.cost += costs.factorising(task, slices.dtype.kind == "c" or pole.imag != 0)
            try:
                slices.factors(pole, poles + beside)
            except TooLargeError as error:
                raise Obstacle(f"could not factorise: {error}") from None
            task.owner.poll()


def in_whole_cycles(steps: int, poles: Poles) -> int:
    """Round up, so that the last step has the last pole."""
    return steps + -steps % max(len(poles), 1)
