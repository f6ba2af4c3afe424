"""What the methods see of one or several slices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from .._arrays import EPS
from .._kernel import recur_with
from .._parallel import Group
from .dense_forms import DenseForms
from .engine import Engine
from .solves import (
    FactorSolver,
    Facts,
    Fill,
    GatheredFactors,
    IterativeSolver,
    LinearSolver,
    Origin,
    Preconditioner,
    Request,
    Shifted,
    Solved,
    Sparsity,
    by_comparison,
    factors_of,
)
from .spectrum import Enclosure

T = TypeVar("T")
_MOST_FACTS = 48  # such as the coefficients of a series; a call needs about six
Distance = Callable[[np.ndarray], np.ndarray]  # of points from a set in the plane

# Takes the products since its last call, and an upper bound on the least eigenvalue over the width
# of the spectrum. It tells whether a solve is to go on.
GoesOn = Callable[[int, float], bool]


class Slices(ABC):
    """Slices A_1, ..., A_k of one size, and all that has been found out about them.

    Vectors are C-contiguous (rows, k, s) arrays: this rank's rows of s right sides for each
    slice. Every method is collective over `team`. Those that need a single slice say so.

    Attributes
    ----------
    entries : float
        The entries of one slice, over the whole team.
    entry_error : float
        The error in an entry beyond its own last digit, such as that of the transform.
    precision : float
        The relative error of a product.
    scaling : (rows,) array or None
        On balanced slices inv(D) A D, the diagonal of D. Its largest entry is 1.
    least_ritz : float
        The least modulus of a Ritz value that a run has found, for forecasts.
    tightenings : int
        How often the enclosure may have shrunk. What rests on it is remembered under this number.
    is_repeatable : bool
        False once a basis could not be built twice alike, as products or solves round at random.
    is_weighted : bool
        Whether the slices' own inner product is x^H G y for a G ≥ I, as with a mass matrix. The
        enclosure is that of the numerical range in the own inner product.
    only_solves : bool
        Whether a mass is yet to be divided out, so that there are solves but no products.
    origin : Origin
        The scalings that lie between the caller's matrices and `shifted`.
    solvers : dict
        Those that are at hand, by their poles.
    measured : dict
        The iterations that a solve is known to need, by the preconditioner's name and the pole.
    """

    n: int
    rows: slice
    dtype: np.dtype
    entries: float
    count = 1
    entry_error = 0.0
    precision = EPS
    scaling: np.ndarray | None = None
    least_ritz = np.inf
    tightenings = 0
    is_dense = False
    is_compiled = False  # whether the kernel multiplies
    is_repeatable = True
    is_weighted = False
    has_entries = True  # or else only products are known, of A or of the mass
    only_solves = False
    origin = Origin()

    def __init__(self, team: Group, engine: Engine) -> None:
        self.team = team
        self.engine = engine
        self._facts: dict[Any, Any] = {}
        self.solvers: dict[complex, LinearSolver] = {}
        self.measured: dict[tuple[str, complex], float] = {}
        self.dense_forms = DenseForms()
        self._transpose: list[Slices | None] = []  # once it is known; None for a symmetric slice

    # Products

    @abstractmethod
    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Return A_j x[:, j] for each slice j, as a new array."""

    def weighted(self, x: np.ndarray) -> np.ndarray:
        """Return G x, for the matrix G of the own inner product."""
        return x

    def over_mass(self, x: np.ndarray) -> np.ndarray:
        """Return inv(M) x where the slices are inv(M) A, and else x."""
        return x

    def consistent(self, x: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """Return the vectors with the same M x that meet the constraints of a singular mass."""
        return x

    @property
    def constraint_weights(self) -> np.ndarray | None:
        """The (rows, 1, 1) factors with which a source's derivative enters, if M is singular."""
        return None

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps for a `Recurrence`, as the kernel's `recur_with` defines them."""

        def multiply(x: np.ndarray, out: np.ndarray) -> None:
            out[...] = self.multiply(x)

        with self.team.in_lockstep():
            return recur_with(multiply, current, previous, *recurrence)

    @property
    def is_single_precision(self) -> bool:
        """Whether products have at most half the digits of the vectors."""
        return bool(self.precision > EPS**0.5)

    # The spectrum

    @property
    @abstractmethod
    def enclosure(self) -> Enclosure:
        """A region for each slice that holds its numerical range, and so its spectrum."""

    def within(self, low: float, high: float) -> Slices:
        """Return the same Hermitian operator, with that interval as its enclosure."""
        raise NotImplementedError

    def size_on(self, x: np.ndarray) -> float:
        """Return about the norm of |A| |x| over that of x, for a single slice."""
        return float(self.enclosure.radius[0])

    def real_part_bound(self, weights: Callable[[], np.ndarray], sign: float) -> float:
        """Return a lower bound on sign · Re λ for a single slice's eigenvalues.

        It is Gershgorin's for inv(W) A W, which is sharp for a slice like a diffusion's if the
        positive `weights` are the magnitudes of its outermost eigenvector (Collatz and Wielandt).
        """
        return -math.inf

    def allow(self, excess: float) -> None:  # noqa: B027
        """Let the enclosure be so much too large, where that saves work on it."""

    @property
    def may_tighten(self) -> bool:
        """Whether `tighten` is offered, and has not been tried."""
        return False

    def tighten(self, sign: float, shift: float, goes_on: GoesOn) -> bool:
        """Try to raise the enclosure's bound on sign · Re z above sign · shift.

        The weights for Gershgorin's theorem come from a solve with the comparison matrix of
        sign · (H - shift), for the Hermitian part H of the slice that reaches furthest.
        """
        return False

    def resolvent_bound(self, distance: Distance, b: np.ndarray | float) -> np.ndarray | None:
        """Return a bound on |inv(A - z)| b for a positive b and all z in a set, if one is found.

        It takes a single slice that can be factorised.
        """
        if (rows := self.entries_of_rows()) is None:
            return None
        first = self.rows.start
        return by_comparison(rows, first, distance(rows.diagonal(first)), b, self.team)

    def rescaled(self, units: Callable[[], np.ndarray | None]) -> tuple[Slices, np.ndarray] | None:
        """Return inv(D) A D and D's diagonal, which is about a multiple of some positive units.

        None where the slice cannot be rescaled, or there are no units.
        """
        return None

    def balanced(self) -> Slices:
        """Return inv(D) A D for a diagonal D, if that has a much smaller norm, or else A."""
        return self

    # Other forms

    def reduced(self, rates: np.ndarray) -> Slices:
        """Return inv(M) A if a mass is yet to be divided out, and else the slices themselves.

        An eigenvalue z that stands in for an infinite one keeps exp(rate z) small at these rates.
        """
        return self

    @property
    def has_poor_mass(self) -> bool:
        """Whether the mass is singular, or `reduced` would lose many digits."""
        return False

    @property
    def unaugmented(self) -> Slices:
        """The slices without the rows that `augment` has added."""
        return self

    def single(self, index: int) -> Slices:
        """Return one of the slices."""
        return self

    def transposed(self) -> Slices:
        """Return the transpose of a single slice. It is kept."""
        if not self._transpose:
            other = self._transposed()
            self._transpose = [None if other is self else other]
        return self._transpose[0] or self

    def _transposed(self) -> Slices:
        raise NotImplementedError

    @abstractmethod
    def toarray(self) -> np.ndarray:
        """Return a single slice whole, on every rank of the team."""

    def entries_of_rows(self) -> Any:
        """Return this rank's rows of a single slice, sparse or dense, or None if not stored."""
        return None

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Return an array of which each rank has its rows, for a slice that is made dense."""
        if self.team.size == 1:
            return own
        whole = np.zeros((self.n, *own.shape[1:]), own.dtype)
        whole[self.rows] = own
        return self.team.sum(whole)

    # Solves, on a single slice

    @abstractmethod
    def shifted(self, pole: complex) -> Slices:
        """Return the stored matrix S = A - pole M as a slice, where M is the mass or else I."""

    @property
    def stored_entries(self) -> float:
        """Those of S. With a mass, `entries` also counts what a solve with that reads."""
        return self.entries

    def clearance(self, pole: complex) -> float:
        """Return a lower bound on the singular values of S, which may be 0."""
        return float(self.enclosure.distance(np.array([pole]))[0])

    def is_hermitian_at(self, pole: complex) -> bool:
        """Tell whether the enclosure shows that S is Hermitian."""
        enclosure = self.enclosure
        return enclosure.hermitian_axis == 1 and enclosure.low[0].imag == pole.imag

    def fill(self) -> Fill | None:
        """Return the likely size of the factors of S, or None if it cannot be factorised."""
        return None

    def sparsity(self) -> Sparsity | None:
        """Return what a quick look shows of the pattern of S, or None if it is not sparse."""
        return None

    @property
    def diameter(self) -> float:
        """That of the graph of S. Where it is not known, a square grid's."""
        sparsity = self.sparsity()
        return 2 * math.sqrt(self.n) if sparsity is None else sparsity.diameter

    def make_solver(
        self,
        pole: complex,
        preconditioner: Preconditioner,
        beside: Container[complex] = (),
        most: float = math.inf,
        gathers: bool = False,
    ) -> None:
        """Make and keep the solver for a pole, with a limit on the iterations of a solve.

        Earlier ones make room, but for those of the poles `beside`. If it `gathers`, its factors
        are on the team's first rank.
        """
        for other in list(self.solvers):
            is_spare = other not in beside and self._solver_bytes > self.engine.keeps
            if is_spare or other == pole:
                self.solvers.pop(other).release()
        S = self.shifted(pole)
        may_use_petsc = self.engine.may_use_petsc
        solver: LinearSolver
        if preconditioner == "lu":
            in_place = partial(factors_of, may_use_petsc=may_use_petsc, fill=self.fill())
            invert = GatheredFactors if gathers else in_place
            solver = FactorSolver(S.entries_of_rows(), self.team, S.entry_error, invert)
        else:
            origin = self.origin._replace(shift=0 - (pole if pole.imag else pole.real))
            facts = Facts(self.clearance(pole), self.is_hermitian_at(pole), self.diameter)
            solver = IterativeSolver(Shifted(S, origin), preconditioner, may_use_petsc, facts, most)
        if preconditioner == "amg" and may_use_petsc:
            self.engine.used.add("petsc")
        self.solvers[pole] = solver

    def solve(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        """Return inv(A - pole) b for (rows, s) columns, by the pole's solver.

        A residual is that of this equation, in the slices' own norm.
        """
        return self.solvers[pole].solve(b, request)

    @property
    def poles(self) -> list[complex]:
        """The poles whose solvers are at hand."""
        return list(self.solvers)

    # What is kept

    def remember(self, key: object, compute: Callable[[], T]) -> T:
        """Return a fact about the slices, which is computed unless it is among the latest."""
        fact = self._facts.pop(key) if key in self._facts else compute()
        self._facts[key] = fact
        if len(self._facts) > _MOST_FACTS:
            del self._facts[next(iter(self._facts))]
        return cast(T, fact)

    @property
    def learnt(self) -> tuple[complex, ...]:
        """What runs have found out or left behind, on which prices depend."""
        return self.least_ritz, self.tightenings, *self.poles

    @property
    def _solver_bytes(self) -> int:
        return sum(solver.nbytes for solver in self.solvers.values())

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds for the slices, with their solvers and facts."""
        facts = sum(getattr(fact, "nbytes", 0) for fact in self._facts.values())
        return self._solver_bytes + facts + self.dense_forms.nbytes

    def release(self) -> None:
        """Free what is collective, in the same order on every rank, and what refers back here."""
        while self.solvers:
            self.solvers.popitem()[1].release()
        self._facts.clear()
        self.dense_forms = DenseForms()
        if self._transpose and (other := self._transpose.pop()):
            other.release()
