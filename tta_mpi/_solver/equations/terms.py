"""An equation as a sum of terms f(A) v, and the simplest one, which has a single term."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import as_floats
from ..._errors import InputError
from ..._functions import Function
from ..._slices import Slices
from .constraints import meeting_constraints

OnVectors = Callable[[np.ndarray], np.ndarray]


class Term(NamedTuple):
    """f(A) times `vectors`, plus `offset`, adds to some of the times or shifts.

    The arrays are (rows, slices, lateral slices). With `slices`, f is taken of those instead of A.

    Attributes
    ----------
    made_of : dict
        The weight of each operand in the vectors, by its place among the operands.
    rounding : array, optional
        Columns that stand for the rounding error of the vectors, if those are a difference or
        come from a solve with a singular mass.
    """

    f: Function
    vectors: np.ndarray
    made_of: dict[int, float]
    outputs: slice = slice(None)
    offset: np.ndarray | None = None
    rounding: np.ndarray | None = None
    slices: Slices | None = None


class Equation:
    """f(A) * B. With `has_axis`, f is a family and the answer has a leading axis for it."""

    name = "f"  # of the argument that defines f
    second_name = ""  # of the operand beside B, if there may be one
    is_optional = False  # as for a `Task`

    def __init__(self, f: Function, has_axis: bool = False, second: Any = None) -> None:
        self.f = f
        self.has_axis = has_axis
        self.second = second

    @property
    def keeps_real_vectors(self) -> bool:
        """Whether real operands give real starting vectors."""
        return True

    @property
    def apart(self) -> Equation | None:
        """The same with a term for each operand, if this one may join them in larger slices."""
        return None

    def signature(self) -> str:
        """Return text that differs between equations with the same number of operands."""
        return self.f.signature()

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        """Return the arrays of B's shape that the terms are made from, with their names."""
        return [("B", B)] + ([] if self.second is None else [(self.second_name, self.second)])

    def operator(self, slices: Slices, may_only_solve: bool) -> Slices:
        """Return the slices of which the terms are functions: inv(M) A, if there is a mass."""
        exponentials = self.f.exponentials()
        return slices.reduced(exponentials[0].rates if exponentials else np.empty(0))

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        """Yield the terms for the operands' Fourier slices.

        `multiply` is a product with A that is counted, and `norms` gives each slice's norm.
        """
        start = meeting_constraints(slices, operands[0])
        yield Term(self.f, start.vectors, {0: 1}, rounding=start.rounding)


def parameters(given: Any, name: str) -> np.ndarray:
    """Return times or shifts as a private list of numbers, real if all of them are."""
    values = list_of_numbers(given, name)
    if values.size == 0:
        raise InputError(f"{name} is empty: give at least one.")
    return values


def list_of_numbers(given: Any, name: str) -> np.ndarray:
    """Return the same for a list that may be empty."""
    values = np.array(as_floats(given, name), ndmin=1)
    if values.ndim != 1:
        raise InputError(
            f"{name} must be a list of numbers, not an array of shape {values.shape}. If this is "
            f"B, it comes before the {name}, and a Solver's methods take no A."
        )
    return values if values.dtype.kind == "f" or values.imag.any() else values.real.copy()
