"""f of one slice, applied by the solvers' own methods."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import TINY, norms
from .._methods import METHODS, Evidence, Meter, Stop, Task, solve
from .._methods.task import Obstacle
from .._slices import Slices, slices_of
from .._tensor import DenseStack, stack_of_matrix
from .action import Action, on_unit_vectors, squared_diagonal

_SMALL = 64  # up to this order, a dense f(A) is quicker than one block of probes
_CHEAP_CUBES = 500**3  # over all slices, n³ up to here takes some tenths of a second
_LARGEST_DENSE = 6000  # beyond this order, f(A) times the identity would take gigabytes
_FIRST_SHARE = 1 / 30  # of rtol, for products that come before the answer's size is known
_EXACT = 1e-11  # the relative error that counts as none; rounding seldom allows much less


class SliceAction(Action):
    """The task's f on its single slice, which is one of `slices` that are estimated.

    Attributes
    ----------
    method : str
        The one that made the last product.
    products : int
        Those with A, and solves.
    is_accurate : bool
        Whether all products since the last `aim` met their tolerance.
    """

    def __init__(self, task: Task, method: str, slices: int) -> None:
        super().__init__(task.slices.n, task.memory)
        self.task, self._asked, self.method = task, method, method
        self.is_cheap = self.n <= _SMALL or slices * self.n**3 <= _CHEAP_CUBES
        self.on_cut, self.is_accurate, self.products = False, True, 0
        self.evidence = Evidence.DIRECT
        self._rtol, self._atol = max(min(task.rtol, 0.1) * _FIRST_SHARE, _EXACT), 0.0
        self._gain = self._cost = 0.0  # |F z| / |z| for the first probes, and the last one's cost

    def aim(self, error: float) -> None:
        self._rtol, self._atol, self.error, self.is_accurate = _EXACT, error, 0.0, True

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        slices = self._transpose if transposed else self.task.slices
        return self._solve(slices, self._asked, block)

    def _solve(self, slices: Slices, method: str, block: np.ndarray) -> np.ndarray:
        length, columns = max(float(norms(block.ravel())), TINY), block.shape[1]
        rtol, atol = self._rtol, self._atol * length
        forecast = min(max(rtol, self._atol / (self._gain or math.inf)), 0.1)
        task = replace(
            self.task,
            slices=slices,
            vectors=block[:, None],
            allowance=lambda _, sizes: np.maximum(rtol * sizes, max(atol, TINY)),
            rtol=forecast,
            meter=Meter(),
        )
        (solution,) = solve(task, method)
        self._gain = self._gain or float(solution.sizes[0]) / length
        self._cost, self.method = task.meter.cost / columns, solution.history.method or self.method
        self.error = max(self.error, float(solution.errors[0]) / length)
        self.probes += columns
        self.products += solution.products
        self.on_cut |= solution.on_cut
        self.is_accurate &= solution.stop is Stop.CONVERGED
        self.evidence = min(self.evidence, solution.evidence)
        image = solution.answer[0]
        return np.ascontiguousarray(image.real if task.is_real and not solution.on_cut else image)

    @cached_property
    def matrix(self) -> Any:
        """The slice's entries, sparse or dense, or None for an operator."""
        return self.task.slices.entries_of_rows()

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether the slice is, up to rounding."""
        enclosure = self.task.slices.enclosure
        return not (enclosure.low.imag.any() or enclosure.high.imag.any())

    @property
    def _is_symmetric(self) -> bool:
        return self.task.slices.dtype.kind == "f" and self.is_hermitian

    @cached_property
    def _transpose(self) -> Slices:
        """An operator stands in for its own transpose, which only makes deflation gain less."""
        slices = self.task.slices
        if self.matrix is None or self._is_symmetric:
            return slices
        stack = (
            stack_of_matrix(sp.csr_array(self.matrix.T), slices.noise)
            if sp.issparse(self.matrix)
            else DenseStack(np.ascontiguousarray(self.matrix.T), slices.noise)
        )
        return slices_of(stack, slices.team, slices.engine)

    def multiply(self, block: np.ndarray) -> np.ndarray:
        return self.task.slices.multiply(block[:, None])[:, 0]

    def diagonals(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.matrix is None:
            return None
        return self.matrix.diagonal(), squared_diagonal(self.matrix, self._is_symmetric)

    def _direct_cost(self) -> float:
        """Return the cost of the direct method on the whole identity at once."""
        n = self.n
        if self._asked in ("auto", "direct") and n <= _LARGEST_DENSE and 160 * n**2 <= self.memory:
            with suppress(Obstacle):
                vectors = np.broadcast_to(0.0, (n, 1, n))
                return METHODS["direct"].price(replace(self.task, vectors=vectors))
        return math.inf

    def in_probes(self, cost: float) -> float:
        """Return how many probes cost as much."""
        return cost / max(self._cost, 1.0)

    def price(self) -> float:
        return min(self.n, self.in_probes(self._direct_cost()))

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        self.aim(0.0)
        cost = self._direct_cost()
        if cost < (math.inf if self.is_cheap else len(rows) * self._cost):
            at_once = partial(self._solve, self.task.slices, "direct")
            values = on_unit_vectors(at_once, self.n, rows, self.n)
            return values, self.error
        return super().exact(rows)
