"""Shifted linear systems, with or without a starting guess."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._arrays import ERROR_OVER_CHANGES, MULTIPLES, as_floats
from ..._errors import InputError
from ..._functions import Resolvent
from ..._slices import Slices
from ..._tensor import at_each
from ..result import Result, spread_of
from .terms import Equation, OnVectors, Term, parameters


class ShiftedSystems(Equation):
    """(A + s I) * X = B. A starting guess leaves each shift with a residual of its own."""

    name = "shifts"
    second_name = "x0"

    def __init__(self, shifts: Any, x0: Any = None) -> None:
        self.shifts = parameters(shifts, "shifts")
        super().__init__(Resolvent(self.shifts), has_axis=True, second=x0)

    @property
    def keeps_real_vectors(self) -> bool:
        return self.second is None or self.f.is_real

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        if self.second is None:
            return super().operands(B)
        if (frames := at_each(self.second)) is not None and len(frames) == len(self.shifts):
            return [("B", B)] + [(f"x0[{j}]", frame) for j, frame in enumerate(frames)]
        guesses = self.second if isinstance(self.second, Result) else as_floats(self.second, "x0")
        shape = (
            B.shape[spread_of(B).has_axis :] if isinstance(B, Result) else as_floats(B, "B").shape
        )
        if len(guesses.shape) != len(shape) + 1 or guesses.shape[0] != len(self.shifts):
            return super().operands(B)
        pick = guesses.at if isinstance(guesses, Result) else guesses.__getitem__
        return [("B", B)] + [(f"x0[{j}]", pick(j)) for j in range(len(self.shifts))]

    def operator(self, slices: Slices, may_only_solve: bool) -> Slices:
        """Leave a poor mass where it is: the systems need no inverse of it."""
        return slices if may_only_solve and slices.has_poor_mass else self._reduced(slices)

    def _reduced(self, slices: Slices) -> Slices:
        reduced = slices.reduced(np.empty(0))
        with slices.team.together():
            if reduced.constraint_weights is not None:
                raise InputError(
                    "The mass is singular, so the systems need method 'auto', 'direct' or "
                    "'shift-invert', without steps."
                )
        return reduced

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        b = slices.over_mass(operands[0])
        guesses = operands[1:]
        if slices.only_solves or not guesses:
            yield Term(self.f, b, {0: 1})
            return
        # No correction cancels a guess exactly, as the solution for b = 0 would need.
        is_nonzero = norms(b.reshape(len(b), b.shape[1] * b.shape[2], 1)) > 0
        guesses = [guess * is_nonzero.reshape(b.shape[1:]) for guess in guesses]
        residuals = [b - multiply(guess) for guess in guesses]
        # The residuals' rounding is measured by forming them again from multiples of b and x0.
        sides = {c: slices.over_mass(c * operands[0]) for c in MULTIPLES}
        repeats = [
            {c: side - multiply(c * guess) for c, side in sides.items()} for guess in guesses
        ]
        for j, shift in enumerate(self.shifts):
            own = slice(j, j + 1)
            i = j % len(guesses)  # one guess may serve all shifts
            guess = guesses[i]
            residual = residuals[i] - shift * guess
            changes = [
                ERROR_OVER_CHANGES * ((repeat - shift * (c * guess)) / c - residual)
                for c, repeat in repeats[i].items()
            ]
            if slices.entry_error:  # the transform's error in A, which the repeats share
                changes.append(slices.entry_error * guess)
            rounding = np.concatenate(changes, axis=2)
            yield Term(Resolvent(self.shifts[own]), residual, {0: 1}, own, guess, rounding)
