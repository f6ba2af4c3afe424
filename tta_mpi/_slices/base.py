"""What the methods see of one or several slices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, cast

import numpy as np

from .._arrays import EPS
from .._kernel import recur_with
from .._parallel import Group
from .halo import Halo
from .solves import Fill, LinearSolver, Matrix, Solved, TooLargeError
from .spectrum import Enclosure

T = TypeVar("T")
_MOST_FACTS = 48  # such as the coefficients of a series; a call needs about six

# What can multiply by a slice: the first three by a sparse one, BLAS by a dense one.
Multiplier = Literal["kernel", "petsc", "scipy", "blas", "operator"]


@dataclass(frozen=True)
class Engine:
    """What may multiply sparse slices.

    Attributes
    ----------
    backend : str
        "petsc" for PETSc's products alone, "scipy" for none of them, or "auto" for either.
    keeps : float
        The bytes of earlier linear solvers that a slice may keep.
    used : set
        What has multiplied. The slices add to it.
    """

    backend: str
    kernel: bool
    threads: int
    keeps: float = 0
    used: set[Multiplier] = field(default_factory=set)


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
        The least modulus of a Ritz value that shift-and-invert has found, for forecasts.
    is_repeatable : bool
        False once a basis could not be built twice alike, as products or solves round at random.
    is_weighted : bool
        Whether the slices' own inner product is x^H G y for a G ≥ I, as with a mass matrix. The
        enclosure is that of the numerical range in the own inner product.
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
    is_dense = False
    is_compiled = False  # whether the kernel multiplies
    is_repeatable = True
    is_weighted = False

    def __init__(self, team: Group, engine: Engine) -> None:
        self.team = team
        self.engine = engine
        self._facts: dict[Any, Any] = {}
        self._solvers: dict[complex, LinearSolver] = {}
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

    @property
    def halo(self) -> Halo:
        """The other ranks' rows that `recur` reads. There are none if `multiply` fetches them."""
        return Halo(self.team)

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps for a `Recurrence`, as the kernel's `recur_with` defines them."""

        def multiply(x: np.ndarray, out: np.ndarray) -> None:
            out[...] = self.multiply(x)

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

    def size_on(self, x: np.ndarray) -> float:
        """Return about the norm of |A| |x| over that of x, for a single slice."""
        return float(self.enclosure.radius[0])

    def balanced(self) -> Slices:
        """Return inv(D) A D for a diagonal D, if that has a much smaller norm, or else A."""
        return self

    # Other forms

    def single(self, index: int) -> Slices:
        """Return one of the slices."""
        return self

    def transposed(self) -> Slices:
        """Return the transpose of a single slice that one rank holds. It is kept."""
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
        """Return an array of which each rank of the team has its rows."""
        if self.team.size == 1:
            return own
        whole = np.zeros((self.n, *own.shape[1:]), own.dtype)
        whole[self.rows] = own
        return self.team.sum(whole)

    # Solves, on a single slice

    def solve(
        self,
        pole: complex,
        b: np.ndarray,
        rtol: float | None = None,
        beside: Container[complex] = (),
    ) -> Solved:
        """Return inv(A - pole) b for (rows, s) columns, as `LinearSolver.solve` does."""
        return self.solver(pole, beside).solve(b, rtol)

    def solver(self, pole: complex, beside: Container[complex] = ()) -> LinearSolver:
        """Return the solver for the stored matrix A - pole M, where M is the mass or else I.

        It is kept. Earlier ones make room, but for those of the poles `beside`.
        """
        if pole not in self._solvers:
            for other in self.poles:
                if other not in beside and self._solver_bytes > self.engine.keeps:
                    self._solvers.pop(other).release()
            shifted = self._shifted_rows(pole if pole.imag else pole.real)
            self._solvers[pole] = LinearSolver(shifted, self.team, self.entry_error)
        return self._solvers[pole]

    def _shifted_rows(self, pole: complex) -> Matrix:
        """Return this rank's rows of A - pole M, as a new matrix."""
        raise TooLargeError("this slice cannot be factorised")

    @property
    def poles(self) -> list[complex]:
        """The poles whose solvers are at hand."""
        return list(self._solvers)

    def fill(self) -> Fill | None:
        """Return the likely size of a slice's factors, or None if it cannot be factorised."""
        return None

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
        return self.least_ritz, *self.poles

    @property
    def _solver_bytes(self) -> int:
        return sum(solver.nbytes for solver in self._solvers.values())

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds for the slices, with their solvers and facts."""
        return self._solver_bytes + sum(getattr(f, "nbytes", 0) for f in self._facts.values())

    def release(self) -> None:
        """Free what is collective, in the same order on every rank, and what refers back here."""
        while self._solvers:
            self._solvers.popitem()[1].release()
        self._facts.clear()
        if self._transpose and (other := self._transpose.pop()):
            other.release()
