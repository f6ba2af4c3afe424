"""The partial sums of a Faber series at A, applied to vectors."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from ..._kernel import aligned_empty
from ..._slices import Recurrence
from .. import costs
from ..journal import State
from ..task import NotApplicableError, Task
from .faber import UNDERFLOW, Expansion

_BLOCK = 32  # terms that are added to many answers at once, by a product of matrices
_LONGEST_TERM = 4  # for a unit vector: Beckermann's bound of 2, and as much again for rounding


class PartialSum:
    """The terms up to `degree`, applied to vectors of the norms `lengths`. Collective."""

    def __init__(
        self, task: Task, expansion: Expansion, vectors: np.ndarray, lengths: np.ndarray
    ) -> None:
        self._task = task
        self._step_cost = costs.series_step(task, len(expansion.largest))
        dtype = np.result_type(task.slices.dtype, vectors)
        coefficients = expansion.coefficients
        self._units = None  # of sums that would underflow
        sizes = expansion.largest * lengths
        if np.count_nonzero(sizes < UNDERFLOW):
            self._units = np.where((sizes < UNDERFLOW) & (sizes > 0), UNDERFLOW, 1.0)
            coefficients = coefficients / self._units
        coefficients = coefficients * lengths
        # Real vectors stay real: the real and the imaginary part of an answer are summed apart.
        self._is_in_parts = dtype.kind == "f" and coefficients.dtype.kind == "c"
        if self._is_in_parts:
            coefficients = np.concatenate([coefficients.real, coefficients.imag], axis=1)
        self._coefficients = coefficients.astype(dtype, copy=False)
        with task.owner.together():
            start = aligned_empty(vectors.shape, dtype)
            start[...] = vectors
            parts = start.view(float)  # a complex division takes far longer
            parts /= np.where(lengths > 0, lengths, 1.0)[:, None]
            self._sums = aligned_empty((self._coefficients.shape[1], *start.shape), dtype)
            np.multiply(self._coefficients[0, :, None, :, None], start, out=self._sums)
            self._recurrence = Recurrence(task.slices, expansion.polynomials, start)

    @property
    def degree(self) -> int:
        """That of the last term in the sums."""
        return self._recurrence.degree

    @property
    def stride(self) -> int:
        """The steps after which the caller should see whether to stop."""
        return int(costs.POLL / (self._step_cost * self._task.slices.count)) + 1

    def extend(self, degree: int) -> None:
        """Add the terms up to a degree."""
        steps = degree - self.degree
        coefficients = self._coefficients[self.degree + 1 : degree + 1]
        _, outputs, slices = coefficients.shape
        if outputs <= costs.FEW_OUTPUTS or slices > 1:
            self._recurrence.add_terms(coefficients, self._sums)
        else:
            self._add_in_blocks(coefficients[:, :, 0])
        self._task.meter.add(steps, steps * self._task.columns, steps * self._step_cost)
        if self._task.bounds and not self._task.slices.has_entries:
            self._require_no_growth()

    def _require_no_growth(self) -> None:
        """An operator may be too nearly Hermitian for a test to tell, but not for a long series."""
        if not (self._task.own_norms(self._recurrence.current) <= _LONGEST_TERM).all():
            raise NotApplicableError("found terms that grow, so A is not Hermitian within bounds")

    def _add_in_blocks(self, coefficients: np.ndarray) -> None:
        sums = self._sums.reshape(len(self._sums), -1)
        gemm = get_blas_funcs("gemm", [sums])  # which adds in place, where @ would make a copy
        block = np.empty((min(len(coefficients), _BLOCK), sums.shape[1]), sums.dtype)
        for first in range(0, len(coefficients), _BLOCK):
            part = coefficients[first : first + _BLOCK]
            terms = block[: len(part)]
            for term in terms:
                term[:] = self._recurrence.step().ravel()
            if sums.size:
                gemm(1, terms.T, part, 1, sums.T, overwrite_c=True)

    def value(self) -> np.ndarray:
        """Return the sums, as (outputs, rows, k, s)."""
        sums = self._sums
        if self._is_in_parts:
            sums = np.stack(np.split(sums, 2), axis=-1).view(complex)[..., 0]
        return sums if self._units is None else sums * self._units[:, None, :, None]

    def state(self) -> State:
        """Return all that changes from step to step."""
        return {
            "sums": self._sums,
            "current": self._recurrence.current,
            "previous": self._recurrence.previous,
            "degree": self.degree,
        }

    def resume(self, state: State) -> None:
        """Go on from a state of the same expansion."""
        self._sums[:] = state["sums"]
        self._recurrence.current[:] = state["current"]
        self._recurrence.previous[:] = state["previous"]
        self._recurrence.degree = state["degree"]
