"""Products and recurrences with a slice whose rows a team shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._kernel import Matrices, NumpyMatrices
from .._tensor import SparseStack, stack_of_matrix
from .halo import Halo
from .local import LocalRows

Products = Matrices | NumpyMatrices

_FEWEST_STEPS = 8  # in one call, for which a rim is worth its making


class SplitMatrices:
    """The kernel's `Matrices` for a rank's rows of one slice. Every method is collective.

    A rank multiplies by its own square while its ghosts are under way, and then adds their part.
    """

    def __init__(self, rows: LocalRows, products_of: Callable[[SparseStack], Products]) -> None:
        assert rows.halo is not None
        self._rows = rows
        self._halo: Halo = rows.halo
        self._products_of = products_of
        self._square = products_of(rows.stack)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set out = A x."""
        ghosts = self._halo.room(x)
        with self._halo.scatter.filling((x, ghosts)):
            self._square.multiply(x, out)
        out[self._halo.edge] += self._halo.inflow(ghosts)

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps that `recur_with` defines, and return (current, previous) after them."""
        *constants, coefficients, answers = recurrence
        rim = self._rows.rim(self._square.band) if len(coefficients) >= _FEWEST_STEPS else None
        on_rim = self._rim if rim else self._square  # made here, where a failure reaches all ranks
        depth = rim.depth if rim else 1
        with self._rows.team.in_lockstep():
            for first in range(0, len(coefficients), depth):
                steps = *constants, coefficients[first : first + depth], answers
                if rim:
                    current, previous = rim.recur(self._square, on_rim, current, previous, *steps)
                else:
                    current, previous = self._step(current, previous, *steps)
        return current, previous

    def _step(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, scale, _, (terms,), answers = recurrence
        halo = self._halo
        ghosts = halo.room(current)
        with halo.scatter.filling((current, ghosts)):
            current, previous = self._square.recur(current, previous, *recurrence)
        inflow = halo.inflow(ghosts)
        inflow *= scale
        current[halo.edge] += inflow
        for answer, term in zip(answers, terms, strict=True):
            answer[halo.edge] += term * inflow
        return current, previous

    @cached_property
    def _rim(self) -> Products:
        rim = self._rows.rim(self._square.band)
        assert rim is not None
        stack = self._rows.stack
        diagonal = stack.diagonal
        if not self._rows.are_shifts:
            diagonal = rim.scatter.gathered(np.broadcast_to(diagonal, (stack.n, 1)))
        of_rim = stack_of_matrix(rim.matrix)
        values = of_rim.values.astype(stack.dtype)
        return self._products_of(replace(of_rim, diagonal=diagonal, values=values))
