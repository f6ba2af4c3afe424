"""Transformed slices, in the form in which the solvers multiply by them.

A stack may share its arrays with the tensor, or with the user: nothing may write to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True, eq=False)
class SparseStack:
    """Some rows of several sparse slices.

    Slice j is ``shared + diag(diagonal[:, j]) + csr(values[:, j], indices, indptr)``.
    """

    rows: slice
    shared: Any  # a canonical (height, n) csr_array of what is the same in every slice
    diagonal: np.ndarray  # (height, count), or (1, count) where it is the same in every row
    indptr: np.ndarray
    indices: np.ndarray  # off the diagonal, sorted, and at other places than those of `shared`
    values: np.ndarray  # (entries, count)
    noises: tuple[float, ...]  # the rounding error that the transform has left in each slice
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)  # for facts about `shared`
    # The slices that are real in all rows, so that ranks with different rows agree on a dtype.
    real: frozenset[int] = frozenset()

    @property
    def n(self) -> int:
        """The order of a slice."""
        return int(self.shared.shape[1])

    @property
    def count(self) -> int:
        """The number of slices."""
        return self.diagonal.shape[1]

    @property
    def noise(self) -> float:
        """The largest rounding error in an entry."""
        return max(self.noises)

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self.diagonal.dtype

    @cached_property
    def nbytes(self) -> int:
        """The bytes of all arrays, including those that other stacks share."""
        shared = self.shared.data, self.shared.indices, self.shared.indptr
        own = self.diagonal, self.indptr, self.indices, self.values
        return sum(array.nbytes for array in (*shared, *own))

    def take(self, indices: Sequence[int]) -> SparseStack:
        """Return some of the slices, as real numbers if all of those are real."""
        chosen = list(indices)
        real = frozenset(place for place, j in enumerate(chosen) if j in self.real)
        diagonal, values = self.diagonal, self.values
        if len(real) == len(chosen) and self.shared.dtype.kind == "f":
            diagonal, values = diagonal.real, values.real
        if diagonal.dtype == self.dtype and chosen == list(range(self.count)):
            return self
        diagonal, values = (np.ascontiguousarray(part[:, chosen]) for part in (diagonal, values))
        noises = tuple(self.noises[j] for j in chosen)
        return replace(self, diagonal=diagonal, values=values, noises=noises, real=real)

    def matrix(self, j: int) -> Any:
        """Return these rows of slice j as one canonical csr_array of the stack's dtype."""
        matrix, shape, index = self.shared, self.shared.shape, self.indices.dtype
        if len(self.indices):
            values = np.ascontiguousarray(self.values[:, j])
            matrix = matrix + sp.csr_array((values, self.indices, self.indptr), shape)
        if self.diagonal[:, j].any():
            values = np.broadcast_to(self.diagonal[:, j], shape[0]).copy()
            indptr = np.arange(shape[0] + 1, dtype=index)
            matrix = matrix + sp.csr_array((values, indptr[:-1] + self.rows.start, indptr), shape)
        return matrix.astype(self.dtype, copy=False)


def stack_of_matrix(matrix: Any, noise: float = 0.0) -> SparseStack:
    """Return the stack whose one slice is a csr_array of floats, copied unless it is canonical."""
    if not matrix.has_canonical_format:  # as after a product, which leaves the rows unsorted
        matrix = matrix.copy()
        matrix.sum_duplicates()
    zeros, indptr = np.zeros((1, 1), matrix.dtype), np.zeros_like(matrix.indptr)
    real = frozenset([0] if matrix.dtype.kind == "f" else [])
    rows = slice(0, matrix.shape[0])
    return SparseStack(
        rows, matrix, zeros, indptr, matrix.indices[:0], zeros[:0], (noise,), real=real
    )


class _WholeSlice:
    """What stacks have in common that hold all rows of one slice."""

    count = 1

    @property
    def n(self) -> int:
        """The order of the slice."""
        raise NotImplementedError

    @property
    def rows(self) -> slice:
        """All rows."""
        return slice(0, self.n)

    def take(self, indices: Sequence[int]) -> Any:
        """Return the stack itself, as it has only one slice."""
        if list(indices) != [0]:
            raise IndexError(f"A stack of one slice has no slices {list(indices)}.")
        return self


@dataclass(frozen=True, eq=False)
class DenseStack(_WholeSlice):
    """One dense slice."""

    matrix: np.ndarray  # (n, n), C-contiguous
    noise: float = 0.0

    @property
    def n(self) -> int:
        return len(self.matrix)

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self.matrix.dtype

    @property
    def nbytes(self) -> int:
        """The bytes of the matrix."""
        return self.matrix.nbytes


@dataclass(frozen=True, eq=False)
class OperatorStack(_WholeSlice):
    """One slice, of which only products are known."""

    operator: Any
    dtype: np.dtype  # real only if the slice is known to be real
    noise = 0.0
    nbytes = 0

    @property
    def n(self) -> int:
        return int(self.operator.shape[0])


Stack = SparseStack | DenseStack | OperatorStack
