"""Products and recurrences with a slice whose rows a team shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._kernel import Inflow, Matrices, NumpyMatrices
from .._parallel import Channel
from .._tensor import SparseStack, stack_of_matrix
from .local import LocalRows
from .rim import Rim

Products = Matrices | NumpyMatrices

_FEWEST_STEPS = 8  # in one call, for which a rim is worth its making
_ONE = {np.dtype(kind): np.ones(1, kind) for kind in (float, complex)}
_NO_TERMS = np.empty(0)


class SplitMatrices:
    """The kernel's `Matrices` for a rank's rows of one slice. Every method is collective.

    A rank multiplies by its own square while its ghosts are under way, and then adds their part.
    """

    def __init__(self, rows: LocalRows, products_of: Callable[[SparseStack], Products]) -> None:
        assert rows.halo is not None
        self._rows = rows
        self._scatter = rows.halo.scatter
        self._products_of = products_of
        self._square = products_of(rows.stack)
        compiled = isinstance(self._square, Matrices)
        self._inflow = Inflow(rows.halo.reads, rows.halo.edge, rows.stack.n, compiled)
        self._latest: tuple[object, Channel] | None = None

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set out = A x."""
        channel = self._channel(x)
        with self._rows.team.in_lockstep():
            channel.start(x)
            self._square.multiply(x, out)
            (ghosts,) = channel.finish()
        self._inflow.add(ghosts, _ONE[x.dtype], out, _NO_TERMS, _NO_TERMS)

    def recur(self, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps that `recur_with` defines, and return (current, previous) after them."""
        *_, coefficients, _ = recurrence
        rim = self._rows.rim(self._square.band) if len(coefficients) >= _FEWEST_STEPS else None
        return self._with_rim(rim, *recurrence) if rim else self._step_by_step(*recurrence)

    def _step_by_step(self, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        current, previous, _, scale, _, coefficients, answers = recurrence
        scale = np.ascontiguousarray(scale)
        channel = self._channel(current)
        steps = self._square.stepwise(*recurrence)
        with self._rows.team.in_lockstep():
            for _ in range(len(coefficients)):
                channel.start(current)
                terms = next(steps)
                (ghosts,) = channel.finish()
                current, previous = previous, current
                self._inflow.add(ghosts, scale, current, terms, answers)
        return current, previous

    def _with_rim(self, rim: Rim, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        current, previous, *constants, coefficients, answers = recurrence
        parts = rim.scatter.channel(current, previous), self._square, self._rim
        with self._rows.team.in_lockstep():
            for first in range(0, len(coefficients), rim.depth):
                steps = *constants, coefficients[first : first + rim.depth], answers
                current, previous = rim.recur(*parts, current, previous, *steps)
        return current, previous

    def _channel(self, x: np.ndarray) -> Channel:
        """Return that for the ghosts of x, which is kept for the next vectors of its kind."""
        kind = x.shape, x.dtype
        if self._latest is None or self._latest[0] != kind:
            self._latest = kind, self._scatter.channel(x)
        return self._latest[1]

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
