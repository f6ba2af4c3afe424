"""What a method is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from .._arrays import EPS, TINY
from .._errors import TTAError
from .._functions import Function, is_real_answer
from .._parallel import Owner
from .._slices import Slices
from .journal import Journal, State
from .limits import Limits

T = TypeVar("T")
SAMPLES = 1024  # points of the enclosure at which a callable is tried
TWO_DIGITS = 0.01  # an answer with a larger relative error is taken to be lost
_LOOSEST_RTOL = 0.1  # forecasts plan for at least one digit


class Evidence(IntEnum):
    """What an error rests on, from the weakest up. docs/accuracy.md says what each promises."""

    ESTIMATE = 0
    BOUND = 1
    DIRECT = 2


class Norm(Enum):
    """The norm in which a task on balanced slices inv(D) A D measures its answers x.

    Plain 2-norms, which the ranks need for vectors of any kind, are `Owner.block_norms`.
    """

    CALLERS = auto()  # the 2-norm of D x, for which the tolerance is promised
    OWN = auto()  # that of the slices' own inner product, in which the enclosure bounds f(A)


class NotApplicableError(TTAError):
    """A method cannot start, or cannot go on. The message ends a sentence that names it."""


@dataclass
class Meter:
    """The work on each of a task's slices so far."""

    steps: int = 0
    products: int = 0  # and solves, each with one vector
    cost: float = 0.0  # in the units of costs.py

    def add(self, steps: int, products: int, cost: float) -> None:
        """Count some work."""
        self.steps += steps
        self.products += products
        self.cost += cost


class Siblings(NamedTuple):
    """The (rows, 1, s) columns after a task's own, and the work that a method has begun on them.

    That is filed under the number of columns which come after the one that it belongs to.
    """

    later: np.ndarray
    begun: dict[int, Any]


@dataclass(frozen=True)
class Task:
    """f(A_j) times vectors[:, j], for each slice j. Every method is collective over the owner.

    Sizes and errors are (f.count, k) arrays of Frobenius norms over a slice's columns.

    Attributes
    ----------
    numbers : list of int
        The slices' numbers in the tensor.
    allowance : callable
        Takes the numbers and the sizes of the answers, and returns the errors that they may have.
    rtol : float
        For forecasts. Only the allowance decides.
    callback : callable
        Takes a slice's number, its steps and its relative error, at each test.
    has_cancelled : bool
        Whether one expansion in a series has been tried, and has lost its digits.
    siblings : Siblings or None
        The other columns, if the task is one of several.
    bounds : pair of floats or None
        The caller's option, which may be wrong. See bounds.py.
    is_optional : bool
        Whether the caller has another way to its answer, so that a last resort is not worth much.
    """

    f: Function
    slices: Slices
    vectors: np.ndarray
    numbers: list[int]
    owner: Owner
    allowance: Callable[[list[int], np.ndarray], np.ndarray]
    rtol: float
    limits: Limits
    callback: Callable[[int, int, float], None] | None = None
    meter: Meter = field(default_factory=Meter)
    journal: Journal = field(default_factory=Journal)
    norm: Norm = Norm.CALLERS
    has_cancelled: bool = False
    siblings: Siblings | None = None
    bounds: tuple[float, float] | None = None
    is_optional: bool = False

    @property
    def columns(self) -> int:
        """The number of right sides for each slice."""
        return self.vectors.shape[2]

    @property
    def all_columns(self) -> int:
        """The same with those that come later."""
        return self.columns + (self.siblings.later.shape[2] if self.siblings else 0)

    @cached_property
    def dtype(self) -> np.dtype:
        """That of the slices' products with the vectors."""
        return np.result_type(self.slices.dtype, self.vectors)

    def has_real_answer(self, on_cut: bool = False) -> bool:
        """Tell whether an answer's imaginary part is rounding."""
        return is_real_answer(self.f, self.dtype.kind == "f", on_cut)

    @property
    def is_provable(self) -> bool:
        """Whether a theorem can bound an error, as nothing about f or the enclosure is sampled."""
        return not (self.f.is_sampled or self.slices.enclosure.is_sampled)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The norms of the vectors, in the slices' own inner product."""
        return self.own_norms(self.vectors)

    @property
    def rows(self) -> int:
        """The most rows that a rank of the owner has."""
        return round(self.slices.n * self.owner.largest_share)

    @property
    def log_reduction(self) -> float:
        """The natural logarithm of the factor by which an error has to fall."""
        return -math.log(min(max(self.rtol, EPS), _LOOSEST_RTOL))

    @property
    def steps_left(self) -> float:
        """The steps until max_steps."""
        return self.limits.steps - self.meter.steps

    def allowed(self, sizes: np.ndarray) -> np.ndarray:
        """Return the errors that answers of these sizes may have."""
        return self.allowance(self.numbers, sizes)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """Return the norms of (..., rows, k, s) answers, in the task's `norm`."""
        if self.norm is Norm.CALLERS and self.slices.scaling is not None:
            return self.owner.block_norms(x * self.slices.scaling[:, None, None])
        return self.own_norms(x)

    def own_norms(self, x: np.ndarray) -> np.ndarray:
        """Return the norms of (..., rows, k, s) vectors, in the slices' own inner product."""
        sizes = self.owner.block_norms(x)
        if not self.slices.is_weighted:
            return sizes
        for index in np.ndindex(x.shape[:-3]):
            if np.isfinite(sizes[index]).all():
                unit = x[index] / np.maximum(sizes[index], TINY)[:, None]
                squares = np.einsum("iks,iks->k", unit.conj(), self.slices.weighted(unit))
                sizes[index] *= np.sqrt(self.owner.sum(squares.real.copy()))
        return sizes

    def remember(self, name: object, compute: Callable[[], T]) -> T:
        """Return what depends on all of the task but its vectors' values, computed only once."""
        if self.f.is_sampled:
            return compute()
        shape = self.f.key, self.columns, self.dtype
        goal = self.rtol, self.limits, self.has_cancelled, self.bounds
        return self.slices.remember((name, shape, goal, self.slices.learnt), compute)

    def keep(self, kind: str, state: Callable[[], State]) -> None:
        """Tell the journal how to get a state of some kind, from which the work could go on."""
        self.journal.keep(lambda: state() | self._setting(kind) | {"steps": self.meter.steps})

    def resumed(self, kind: str) -> State | None:
        """Return the state of this kind that an earlier run has left, if it fits."""
        state = self.journal.state
        if state.get("kind") != kind:
            return None
        differs = [
            not np.array_equal(state.pop(name), x) for name, x in self._setting(kind).items()
        ]
        if self.owner.any(np.array(differs)):
            return None
        self.meter.steps = max(self.meter.steps, state.pop("steps"))
        return state

    def _setting(self, kind: str) -> State:
        """Return what a state takes for granted, and other ranks may have chosen otherwise."""
        scaling = 1.0 if self.slices.scaling is None else self.slices.scaling[:, None, None]
        return {"kind": kind, "dtype": self.dtype.kind, "scaling": scaling}

    def single(self, index: int) -> Task:
        """Return the task for one of the slices."""
        slices = self.slices.single(index)
        vectors = self.vectors[:, index : index + 1]
        if slices.dtype.kind == "f" and not self.owner.any(vectors.imag):
            vectors = vectors.real
        return replace(
            self,
            slices=slices,
            vectors=np.ascontiguousarray(vectors),
            numbers=[self.numbers[index]],
            meter=replace(self.meter),
        )

    def column(self, index: int, begun: dict[int, Any] | None = None) -> Task:
        """Return the task for one right side. The columns' errors add up in squares."""
        root = math.sqrt(self.columns)

        def allowance(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
            return self.allowance(numbers, sizes * root) / root

        return replace(
            self,
            vectors=self.vectors[:, :, index : index + 1],
            siblings=None if begun is None else Siblings(self.vectors[:, :, index + 1 :], begun),
            allowance=allowance,
            meter=Meter(self.meter.steps),
            journal=self.journal.within(index),
        )

    def seen_by(self, method: Method) -> Task:
        """Return the task on the balanced slices if the method runs on those, and else itself."""
        return self.balanced() if method.balances else self

    def balanced(self) -> Task:
        """Return the task on the balanced slices. Its answers are to be multiplied by D."""
        slices = self.slices.balanced()
        if slices is self.slices or slices.scaling is None:
            return self
        return replace(self, slices=slices, vectors=self.vectors / slices.scaling[:, None, None])


class Approximation(NamedTuple):
    """A method's latest answer. `form` returns it, as (f.count, rows, k, s).

    An approximation whose `errors` are None is unfinished, and only lets the loop check its
    limits. It tells the cost that is `remaining`. `on_cut` tells that the conjugate slice's answer
    is not the conjugate of this one.
    """

    form: Callable[[], np.ndarray]
    sizes: np.ndarray
    errors: np.ndarray | None
    evidence: Evidence = Evidence.ESTIMATE
    on_cut: bool = False
    remaining: float = 0.0


class Method(NamedTuple):
    """A way to compute f(A) b.

    Attributes
    ----------
    price : callable
        Returns the likely cost of a task, or raises NotApplicableError.
    least : callable
        Returns a lower bound on the price, where that takes less time to find.
    run : callable
        Yields ever better approximations. It ends when only rounding is left, if not before.
    takes : str
        How much of a task it does at once.
    is_safe : bool
        Whether its price is known in advance, as opposed to forecast.
    balances : bool
        Whether it runs on the balanced slices.
    """

    name: str
    price: Callable[[Task], float]
    least: Callable[[Task], float]
    run: Callable[[Task], Iterator[Approximation]]
    takes: Literal["stack", "slice", "column"]
    is_safe: bool
    balances: bool = True


def relative(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return errors over sizes. An error that underflows is none, and NaN counts as infinite."""
    with np.errstate(all="ignore"):
        return np.where(errors <= TINY, 0.0, np.fmin(errors / sizes, np.inf))
