"""An equation as a sum of terms f(A) v, and the simplest one, which has a single term."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import as_floats
from ..._errors import InputError
from ..._functions import Function
from ..._slices import Slices

OnVectors = Callable[[np.ndarray], np.ndarray]


class Term(NamedTuple):
    """f(A) times `vectors`, plus `offset`, adds to some of the times or shifts.

    The arrays are (rows, slices, lateral slices). With `slices`, f is taken of those instead of A.

    Attributes
    ----------
    made_of : dict
        The weight of each operand in the vectors, by its place among the operands.
    rounding : array, optional
        Columns that stand for the rounding error of the vectors, if those are a difference.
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

    def __init__(self, f: Function, has_axis: bool = False, second: Any = None) -> None:
        self.f = f
        self.has_axis = has_axis
        self.second = second

    @property
    def keeps_real_vectors(self) -> bool:
        """Whether real operands give real starting vectors."""
        return True

    def signature(self) -> str:
        """Return text that differs between equations with the same number of operands."""
        return self.f.signature()

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        """Return the arrays of B's shape that the terms are made from, with their names."""
        return [("B", B)] + ([] if self.second is None else [(self.second_name, self.second)])

    def operator(self, slices: Slices, may_only_solve: bool) -> Slices:
        """Return the slices of which the terms are functions: inv(M) A, if there is a mass."""
        return slices.reduced()

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        """Yield the terms for the operands' Fourier slices.

        `multiply` is a product with A that is counted, and `norms` gives each slice's norm.
        """
        yield Term(self.f, meeting_constraints(slices, operands[0], norms), {0: 1})


def meeting_constraints(slices: Slices, B: np.ndarray, norms: OnVectors) -> np.ndarray:
    """Return B, or raise InputError if it has a part on a singular mass's infinite eigenvalues."""
    if slices.constraint_weights is None:
        return B
    consistent = slices.consistent(B)
    is_met = (norms(consistent - B) <= slices.precision**0.5 * norms(B)).all()
    with slices.team.together():
        if not is_met:
            raise InputError(
                "The mass is singular, so f(inv(M) * A) * B is defined only if A * B is zero in "
                "the zero rows of M, and it is not. evolve and solve_shifted take any B."
            )
    return consistent


def parameters(given: Any, name: str) -> np.ndarray:
    """Return times or shifts as a private list of numbers, real if all of them are."""
    values = list_of_numbers(given, name)
    if values.size == 0:
        raise InputError(f"{name} is empty: give at least one.")
    return values


def list_of_numbers(given: Any, name: str) -> np.ndarray:
    """Return the same for a list that may be empty."""
    values = np.atleast_1d(as_floats(given, name))
    if values.ndim != 1:
        raise InputError(f"{name} must be a list of numbers, not an array of shape {values.shape}.")
    return (values if values.imag.any() else values.real).copy()
