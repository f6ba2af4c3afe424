"""What each solver asks of a slice: a sum of terms f(A) v."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ERROR_OVER_CHANGES, MULTIPLES, as_floats
from .._errors import InputError
from .._functions import Exponential, Function, Resolvent
from .._slices import Slices
from .result import Result, spread_of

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
    second_name = ""

    def __init__(self, f: Function, has_axis: bool = False, second: Any = None) -> None:
        self.f, self.has_axis, self.second = f, has_axis, second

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

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        """Yield the terms for the operands' Fourier slices."""
        yield Term(self.f, operands[0], {0: 1})


class Evolution(Equation):
    """U(t) = exp(-tA) * B + t phi_1(-tA) * source."""

    name, second_name = "times", "source"

    def __init__(self, times: Any, source: Any = None, breakpoints: Any = None) -> None:
        self.times = parameters(times, "times")
        self.breakpoints = _numbers(() if breakpoints is None else breakpoints, "breakpoints")
        super().__init__(Exponential(-self.times), True, source)

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        yield Term(self.f, operands[0], {0: 1})
        for source in operands[1:]:
            f = Exponential(-self.times, order=1, weights=self.times)
            yield Term(f, slices.over_mass(source), {1: 1})


class ShiftedSystems(Equation):
    """(A + s I) * X = B. A starting guess leaves each shift with a residual of its own."""

    name, second_name = "shifts", "x0"

    def __init__(self, shifts: Any, x0: Any = None) -> None:
        self.shifts = parameters(shifts, "shifts")
        super().__init__(Resolvent(self.shifts), True, x0)

    @property
    def keeps_real_vectors(self) -> bool:
        return self.second is None or self.f.is_real

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        if self.second is not None:
            guesses = (
                self.second if isinstance(self.second, Result) else as_floats(self.second, "x0")
            )
            shape = (
                B.shape[spread_of(B).has_axis :]
                if isinstance(B, Result)
                else as_floats(B, "B").shape
            )
            if len(guesses.shape) == len(shape) + 1 and guesses.shape[0] == len(self.shifts):
                pick = guesses.at if isinstance(guesses, Result) else guesses.__getitem__
                return [("B", B)] + [(f"x0[{j}]", pick(j)) for j in range(len(self.shifts))]
        return super().operands(B)

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        b, guesses = slices.over_mass(operands[0]), operands[1:]
        if not guesses:
            yield Term(self.f, b, {0: 1})
            return
        # No correction cancels a guess exactly, as the solution for b = 0 would need.
        is_nonzero = norms(b.reshape(len(b), b.shape[1] * b.shape[2], 1)) > 0
        guesses = [guess * is_nonzero.reshape(b.shape[1:]) for guess in guesses]
        residuals = [b - multiply(guess) for guess in guesses]
        sides = {c: slices.over_mass(c * operands[0]) for c in MULTIPLES}
        repeats = [
            {c: side - multiply(c * guess) for c, side in sides.items()} for guess in guesses
        ]
        for j, shift in enumerate(self.shifts):
            own, i = slice(j, j + 1), j % len(guesses)
            guess = guesses[i]
            residual = residuals[i] - shift * guess
            changes = [
                ERROR_OVER_CHANGES * ((repeat - shift * (c * guess)) / c - residual)
                for c, repeat in repeats[i].items()
            ]
            if slices.noise:  # the transform's error in A, which the repeats share
                changes.append(slices.noise * guess)
            rounding = np.concatenate(changes, axis=2)
            yield Term(Resolvent(self.shifts[own]), residual, {0: 1}, own, guess, rounding)


def parameters(given: Any, name: str) -> np.ndarray:
    """Return times or shifts as a private list of numbers, real if all of them are."""
    values = _numbers(given, name)
    if values.size == 0:
        raise InputError(f"{name} is empty: give at least one.")
    return values


def _numbers(given: Any, name: str) -> np.ndarray:
    values = np.atleast_1d(as_floats(given, name))
    if values.ndim != 1:
        raise InputError(f"{name} must be a list of numbers, not an array of shape {values.shape}.")
    return (values if values.imag.any() else values.real).copy()
