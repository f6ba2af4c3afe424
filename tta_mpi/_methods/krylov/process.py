"""Arnoldi's process on a task's slice: its products or solves, their cost and their rounding."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from weakref import proxy

import numpy as np

from ..._arrays import EPS, norms
from ..._slices import Request, SingularError, Slices, Solved
from .. import costs
from ..plans import cost_of_a_solve
from ..solves import Solves
from ..task import NotApplicableError, Task
from .arnoldi import Arnoldi
from .rational import Poles, weights

_LIKELY_STEPS = 25  # at each pole, for the choice of a solver
_SAMPLED_SOLVES = 3  # at a pole, whose rounding errors stand for all
_NEARLY_HERMITIAN = 0.02  # the enclosure's height over its width
_LONG_VECTORS = 10_000  # from this length on, orthogonalising is most of a step's time
_SHORT_VECTORS = 2000  # up to this length, the steps that full orthogonality saves are worth it


def is_three_term(task: Task, is_stored: bool = True) -> bool:
    """Tell whether a polynomial basis is best built by Lanczos's recurrence.

    A long slice that is nearly Hermitian gets it too. Its basis is then orthogonal only from one
    vector to the next two, which hardly delays convergence (Saad, Math. Comp. 1981).
    """
    enclosure = task.slices.enclosure
    if enclosure.hermitian_axis is not None:
        return task.slices.n > _SHORT_VECTORS or not is_stored
    extent = (enclosure.high - enclosure.low)[0]
    return bool(task.rows > _LONG_VECTORS and extent.imag < _NEARLY_HERMITIAN * extent.real)


class KrylovProcess:
    """Arnoldi's process on a task's slice, or on its inverses at poles. It keeps the meter.

    Attributes
    ----------
    inner_tolerance : float
        The residual that an iteration may leave in the next solves, whose right sides have norm 1.
    residuals : list
        Those that the steps so far have left.
    iterations : int
        Those of the latest solve.
    is_measured : bool
        Whether the solves are refined, so that `forward_errors` stand for their rounding.
    forward_errors : array
        The largest error of a sampled solve at each pole, or zeros if they are not measured.
    """

    _arnoldi_type: Callable[..., Arnoldi] = Arnoldi

    def __init__(
        self,
        task: Task,
        start: np.ndarray,
        capacity: int,
        poles: Poles = (),
        is_hermitian: bool = False,
    ) -> None:
        slices = task.slices
        self._task = task
        self._poles = poles
        self._solved: list[tuple[float, float]] = []  # the norms of |A| |x| and of x
        self._solves = solves_at(task, poles)
        self.inner_tolerance = 0.0
        self.residuals: list[float] = []
        self.iterations = 0
        self._tolerances: list[float] = []  # of the steps so far
        self._repeated: Iterator[float] | None = None  # those, while the basis is formed again
        me = proxy(self)  # a cycle would keep the basis in memory
        solves = [partial(KrylovProcess._solve, me, turn) for turn in range(len(poles))]
        operators = solves or [partial(KrylovProcess._multiply, me)]
        weigh = partial(_weighted, slices) if slices.is_weighted else None
        dtype = np.result_type(slices.dtype, start, *(pole for pole in poles if pole.imag))
        start = start.astype(dtype)
        self.arnoldi = self._arnoldi_type(
            operators, start, task.owner, capacity, is_hermitian, weigh
        )
        for pole in poles:
            self._solves.prepare(pole)
        self.is_measured = bool(poles) and is_like_a_chain(task) and not self.is_iterative
        self.forward_errors = np.zeros(len(poles))
        self._operator_cost = cost_of_a_solve(task, poles[-1]) if poles else costs.product(task)

    def expand(self, steps: int, counts: bool = True) -> None:
        """Go on to so many steps, unless the space is invariant before."""
        with self._task.owner.team.in_lockstep():
            while self.arnoldi.steps < steps and not self.is_invariant:
                self.arnoldi.expand()
                self._task.meter.steps += counts

    def _multiply(self, v: np.ndarray) -> np.ndarray:
        self._task.meter.add(0, 1, self.step_cost)
        return self._task.slices.multiply(v[:, None, None]).reshape(-1)

    def _solve(self, turn: int, v: np.ndarray) -> np.ndarray:
        task = self._task
        weight = weights(self._poles)[turn]
        tolerance = self.inner_tolerance if self._repeated is None else next(self._repeated)
        is_new = self._repeated is None
        solved = self._inverse(self._poles[turn], weight * v, self._request(weight * tolerance))
        x = solved.x.reshape(-1)
        if is_new and self._is_sampling:
            self.forward_errors[turn] = max(self.forward_errors[turn], solved.errors[0])
        if is_new:
            self._tolerances.append(tolerance)
            self.residuals.append(solved.residual / weight)
        if self._poles[turn] == min(self._poles, key=abs) and len(self._solved) < _SAMPLED_SOLVES:
            length = float(task.owner.norms(x))
            self._solved.append((length * task.slices.size_on(x), length))
        return x

    @property
    def _is_sampling(self) -> bool:
        return self.is_measured and self.arnoldi.steps < _SAMPLED_SOLVES * len(self._poles)

    def _request(self, residual: float = 0.0) -> Request:
        rtol = 0.0 if self._is_sampling else None  # which asks for the sharpest estimate
        return Request(rtol, residual, refines=self.is_measured)

    def _inverse(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        """Return inv(A - pole) b."""
        task = self._task
        task.meter.cost += self.step_cost - self._operator_cost
        try:
            solved = self._solves.solve(pole, b[:, None], request)
        except (NotApplicableError, SingularError) as error:
            cause = "met a singular system" if isinstance(error, SingularError) else str(error)
            with task.owner.together():
                raise NotApplicableError(cause) from None
        self.iterations = solved.iterations
        return solved

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the rows of `coefficients` times the basis."""
        self._repeated = iter(self._tolerances)
        try:
            return self.arnoldi.combine(coefficients)
        finally:
            self._repeated = None

    def rounding_of(self, H: np.ndarray) -> float:
        """Return the rounding error of a polynomial H. A product is rounded relative to A."""
        slices = self._task.slices
        size = slices.enclosure.radius[0] if slices.enclosure.is_tight else norms(H).max()
        return slices.entry_error + slices.precision * float(size)

    @property
    def backward_error(self) -> float:
        """The change of A that the solves' rounding amounts to, near the smallest pole.

        A solve is exact for a right side that is off by eps |A| |x| (Skeel, Math. Comp. 1980).
        """
        images, lengths = np.transpose(self._solved or [(0.0, 1.0)])
        if len(images) > 1:  # b may lie on rows that are too large for the inverse to see
            images = images[1:]
        return EPS * images.max() / lengths.max() + self._task.slices.entry_error

    @property
    def step_cost(self) -> float:
        """The cost of the next step."""
        arnoldi = self.arnoldi
        vectors = 2 if arnoldi.is_hermitian else min(arnoldi.steps, arnoldi.capacity)
        return self._operator_cost + costs.krylov_step(self._task, vectors)

    @property
    def is_iterative(self) -> bool:
        """Whether some pole's solves are."""
        return not all(map(self._solves.is_exact, self._poles))

    @property
    def is_tridiagonal(self) -> bool:
        """Whether H is, but for rounding."""
        return self._task.slices.enclosure.hermitian_axis is not None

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
    def is_invariant(self) -> bool:
        """Whether A maps the space into itself, so that a step would add nothing."""
        return self.arnoldi.ended or self.is_whole


def is_like_a_chain(task: Task) -> bool:
    """Tell whether the task is like a decay chain, whose solves are judged entry by entry.

    On a graded slice that is not Hermitian, pivoting smears the large rows over the small ones, and
    after refinement the error may be far below what any norm of A suggests. An exponential is
    smooth as a function of the inverse, so the error of that is all that counts.
    """
    enclosure = task.slices.enclosure
    is_exponential = task.f.exponentials() is not None
    return is_exponential and enclosure.is_graded and enclosure.hermitian_axis is None


def _weighted(slices: Slices, v: np.ndarray) -> np.ndarray:
    return slices.weighted(v[:, None, None]).ravel()


def likely_solves(task: Task) -> float:
    """Return how many will share the cost of a pole's solver."""
    return _LIKELY_STEPS * task.all_columns * likely_calls(task)


def likely_calls(task: Task) -> int:
    """Return how many calls will."""
    return costs.LIKELY_CALLS if task.slices.engine.keeps else 1


def solves_at(task: Task, poles: Poles) -> Solves:
    """Return the solves of a rational Krylov space."""
    return Solves(task, poles, likely_solves(task))


def prepare_solvers(task: Task, poles: Poles, beside: Poles = ()) -> None:
    """Have a solver ready for each pole, or raise NotApplicableError or SingularError."""
    solves = solves_at(task, poles + beside)
    for pole in poles:
        solves.prepare(pole)


def in_whole_cycles(steps: int, poles: Poles) -> int:
    """Round up, so that the last step has the last pole."""
    return steps + -steps % max(len(poles), 1)
