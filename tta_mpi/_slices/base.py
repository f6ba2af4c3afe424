"""What the methods see of one or several slices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar, cast

import numpy as np

from .._arrays import EPS
from .._kernel import recur_with
from .._parallel import Group
from .enclosure import Enclosure
from .factors import Fill, TooLargeError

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
        The bytes of earlier factors that a slice may keep.
    used : set
        What has multiplied. The slices add to it.
    """

    backend: str
    kernel: bool
    threads: int
    keeps: float = 0
    used: set[Multiplier] = field(default_factory=set)


class Solves(Protocol):
    """The factors of a shifted slice. Right sides are (rows,) or (rows, s)."""

    @property
    def nbytes(self) -> int: ...

    def solve(self, b: np.ndarray) -> np.ndarray: ...

    def refined(
        self, b: np.ndarray, noise: float = 0.0, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the solution after iterative refinement, and each column's error."""


class Slices(ABC):
    """Slices A_1, ..., A_k of one size, and all that has been found out about them.

    Vectors are C-contiguous (rows, k, s) arrays: this rank's rows of s right sides for each
    slice. Every method is collective over `team`. Those that need a single slice say so.

    Attributes
    ----------
    entries : float
        The entries of one slice, over the whole team.
    noise : float
        The error in an entry beyond its own last digit, such as that of the transform.
    precision : float
        The relative error of a product.
    scaling : (rows,) array or None
        On balanced slices inv(D) A D, the diagonal of D. Its largest entry is 1.
    nearest : float
        The least modulus of a Ritz value of an inverse so far, for forecasts.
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
    noise = 0.0
    precision = EPS
    scaling: np.ndarray | None = None
    nearest = np.inf
    is_dense = False
    is_compiled = False  # whether the kernel multiplies
    is_repeatable = True
    is_weighted = False

    def __init__(self, team: Group, engine: Engine) -> None:
        self.team, self.engine = team, engine
        self._facts: dict[Any, Any] = {}
        self._factors: dict[complex, Solves] = {}
        self._transpose: list[Slices | None] = []  # once it is known; None for a symmetric slice

    def remember(self, key: object, compute: Callable[[], T]) -> T:
        """Return a fact about the slices, which is computed unless it is among the latest."""
        fact = self._facts.pop(key) if key in self._facts else compute()
        self._facts[key] = fact
        if len(self._facts) > _MOST_FACTS:
            del self._facts[next(iter(self._facts))]
        return cast(T, fact)

    @property
    def is_single_precision(self) -> bool:
        """Whether products have at most half the digits of the vectors."""
        return bool(self.precision > EPS**0.5)

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Return an array of which each rank of the team has its rows."""
        if self.team.size == 1:
            return own
        whole = np.zeros((self.n, *own.shape[1:]), own.dtype)
        whole[self.rows] = own
        return self.team.sum(whole)

    @abstractmethod
    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Return A_j x[:, j] for each slice j, as a new array."""

    def weighted(self, x: np.ndarray) -> np.ndarray:
        """Return G x, for the matrix G of the own inner product."""
        return x

    def over_mass(self, x: np.ndarray) -> np.ndarray:
        """Return inv(M) x where the slices are inv(M) A, and else x."""
        return x

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps of a three-term recurrence, as `Matrices.recur` of the kernel does.

        The two vectors come from `with_ghosts`.
        """
        with self.team.in_lockstep():
            return recur_with(
                lambda x, out: np.copyto(out, self.multiply(x)), current, previous, *recurrence
            )

    def with_ghosts(self, x: np.ndarray) -> np.ndarray:
        """Return x with room below it for the other ranks' rows that a product reads."""
        return x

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

    def fill(self) -> Fill | None:
        """Return the likely size of a slice's factors, or None if it cannot be factorised."""
        return None

    def _factorise(self, pole: complex) -> Solves:
        raise TooLargeError("this slice cannot be factorised")

    @property
    def poles(self) -> list[complex]:
        """The poles whose factors are at hand."""
        return list(self._factors)

    @property
    def learnt(self) -> tuple[complex, ...]:
        """What runs have found out or left behind, on which prices depend."""
        return self.nearest, *self.poles

    def factors(self, pole: complex, beside: Container[complex] = ()) -> Solves:
        """Return the factors of a single slice less pole times the identity.

        Earlier ones make room, but for those of the poles `beside`.
        """
        if pole not in self._factors:
            for other in self.poles:
                if other not in beside and self._factor_bytes > self.engine.keeps:
                    self._free(other)
            self._factors[pole] = self._factorise(pole.real if pole.imag == 0 else pole)
        return self._factors[pole]

    @property
    def _factor_bytes(self) -> int:
        return sum(factors.nbytes for factors in self._factors.values())

    def _free(self, pole: complex) -> None:
        getattr(self._factors.pop(pole), "destroy", lambda: None)()

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds for the slices, with their factors and facts."""
        return self._factor_bytes + sum(getattr(f, "nbytes", 0) for f in self._facts.values())

    def release(self) -> None:
        """Free what is collective, in the same order on every rank, and what refers back here."""
        for pole in self.poles:
            self._free(pole)
        self._facts.clear()
        if self._transpose and (other := self._transpose.pop()):
            other.release()
