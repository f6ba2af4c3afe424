"""A sparse tensor, split into what all slices share, the diagonal, and the other tubes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .digests import Checksum, checksum, probe
from .realness import product
from .stack import SparseStack, Stack
from .storage import Scale, Storage, largest_part

DENSE_TUBES = 0.4  # the share of filled layers above which an array is smaller and faster


class Tubes(NamedTuple):
    """A tube for each of some places, which is zero outside the frontal slices `layers`."""

    layers: np.ndarray
    values: Any  # (places, layers): an array, or a csr_array where most of it is zero

    @classmethod
    def zeros(cls, places: int) -> Tubes:
        """Return tubes with no entries."""
        return cls(np.empty(0, np.int32), np.empty((places, 0)))

    @property
    def stored(self) -> np.ndarray:
        """The numbers that are stored."""
        return self.values.data if sp.issparse(self.values) else self.values

    def part(self, places: slice) -> Tubes:
        """Return the tubes of some places."""
        is_whole = places == slice(0, self.values.shape[0])
        return self if is_whole else Tubes(self.layers, self.values[places])

    def times(self, columns: np.ndarray, dtype: Any) -> np.ndarray:
        """Return ``tubes @ columns``, for `columns` with a row for each frontal slice."""
        if not len(self.layers):
            return np.zeros((self.values.shape[0], columns.shape[1]), dtype)
        return product(self.values, columns[self.layers]).astype(dtype, copy=False)

    def scaled(self, scale: Scale) -> Tubes:
        """Return a multiple of the tubes."""
        is_sparse = sp.issparse(self.values)
        return Tubes(self.layers, _scaled(self.values, scale) if is_sparse else scale(self.values))

    def sizes(self) -> np.ndarray:
        """Return each tube's sum of absolute values."""
        with np.errstate(over="ignore"):
            return abs(self.values) @ np.ones(len(self.layers))


@dataclass(frozen=True, eq=False)
class Pattern:
    """What is the same in all slices of some rows: the fields of that name in `SparseStack`."""

    rows: slice
    shared: Any
    indptr: np.ndarray
    indices: np.ndarray
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, rows: slice, shared: Any, indptr: Any = None, indices: Any = None) -> Pattern:
        """Return a pattern with one index type, which has room for a whole slice's entries."""
        if indptr is None:
            indptr, indices = np.zeros_like(shared.indptr), shared.indices[:0]
        height, columns = shared.shape
        index = index_type(max(len(shared.data) + len(indices) + height, columns, rows.stop))
        shared.indptr = shared.indptr.astype(index, copy=False)
        shared.indices = shared.indices.astype(index, copy=False)
        return cls(
            rows, shared, indptr.astype(index, copy=False), indices.astype(index, copy=False)
        )

    def span(self, block: slice) -> slice:
        """Return the places in `indices` of some rows, counted from this pattern's first."""
        return slice(int(self.indptr[block.start]), int(self.indptr[block.stop]))

    def part(self, block: slice) -> Pattern:
        """Return the pattern of some rows, counted from this pattern's first."""
        if block == slice(0, self.shared.shape[0]):
            return self
        span, first = self.span(block), self.rows.start
        return Pattern.of(
            slice(first + block.start, first + block.stop),
            _rows_of(self.shared, block),
            self.indptr[block.start : block.stop + 1] - span.start,
            self.indices[span],
        )

    def stack(
        self,
        diagonal: np.ndarray,
        values: np.ndarray,
        noises: tuple[float, ...],
        real: Sequence[bool],
    ) -> SparseStack:
        """Return the slices with these entries, of which those marked in `real` are real."""
        places = frozenset(j for j, is_real in enumerate(real) if is_real)
        pattern = self.indptr, self.indices
        return SparseStack(
            self.rows, self.shared, diagonal, *pattern, values, noises, self.cache, places
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cache": {}}


@dataclass(eq=False, kw_only=True)
class SparseStorage(Storage):
    """Some rows of a sparse tensor. `pattern.shared` is a part of frontal slice 0."""

    pattern: Pattern
    diagonal: Tubes  # one for each row, or one for all rows
    off_diagonal: Tubes  # one for each of `pattern.indices`

    @property
    def kind(self) -> str:
        return "sparse"

    @property
    def varying(self) -> int:
        own = len(self.pattern.indices) + self.diagonal.values.shape[0]
        return int(own) if self.layout is None else self.entries

    @property
    def stored(self) -> int:
        """How many numbers are held here."""
        return int(
            self.pattern.shared.nnz + self.diagonal.stored.size + self.off_diagonal.stored.size
        )

    def stacks(self, rows: slice, numbers: Sequence[int]) -> list[Stack]:
        return [self.stack(self.pattern.part(rows), *self.transformed(rows, numbers), numbers)]

    def stack(
        self, pattern: Pattern, diagonal: np.ndarray, values: np.ndarray, numbers: Sequence[int]
    ) -> SparseStack:
        """Return the stack of the slices `numbers`, from their transformed entries."""
        noises = tuple(map(self.noise, numbers))
        return pattern.stack(diagonal, values, noises, [self.is_real_slice(k) for k in numbers])

    def transformed(self, block: slice, numbers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return a stack's `diagonal` and `values`, for rows counted from the first held here."""
        dtype = float if self.is_real and all(map(self.is_real_slice, numbers)) else complex
        columns = self._columns(numbers)
        diagonal = self.diagonal if self._is_uniform else self.diagonal.part(block)
        off_diagonal = self.off_diagonal.part(self.pattern.span(block))
        return diagonal.times(columns, dtype), off_diagonal.times(columns, dtype)

    def filled_layers(self) -> dict[int, Any]:
        """Return the rows held here of the frontal slices, by number, unless they are very sparse.

        Empty slices are left out, but for the first. Nothing may write to the arrays.
        """
        pattern, both = self.pattern, (self.diagonal, self.off_diagonal)
        layers = sorted({0, *self.diagonal.layers.tolist(), *self.off_diagonal.layers.tolist()})
        has_few_entries = self.count_nonzero() < DENSE_TUBES * len(layers) * pattern.shared.shape[0]
        if has_few_entries or any(sp.issparse(tubes.values) for tubes in both):
            return {}
        units = np.equal.outer(range(self.shape[2]), layers).astype(float)
        diagonal, values = (tubes.times(units, self.dtype) for tubes in both)
        first = pattern.stack(diagonal, values, (), ())
        others = replace(first, shared=sp.csr_array(pattern.shared.shape))
        return {k: (others if k else first).matrix(j) for j, k in enumerate(layers)}

    def work_before(self, row: int) -> int:
        own = row - self.rows.start
        entries = int(self.pattern.shared.indptr[own]) + int(self.pattern.indptr[own])
        return super().work_before(row) + entries

    def count_nonzero(self) -> int:
        repeats = self.pattern.shared.shape[0] if self._is_uniform else 1
        others = self.pattern.shared.data, self.off_diagonal.stored
        on_diagonal = repeats * np.count_nonzero(self.diagonal.stored)
        return int(on_diagonal + sum(map(np.count_nonzero, others)))

    def scaled(self, scale: Scale) -> Storage:
        shared = _scaled(self.pattern.shared, scale)
        return replace(
            self,
            is_real=self.is_real and np.isrealobj(shared.data),
            parts={},
            pattern=Pattern.of(self.rows, shared, self.pattern.indptr, self.pattern.indices),
            diagonal=self.diagonal.scaled(scale),
            off_diagonal=self.off_diagonal.scaled(scale),
        )

    def _columns(self, numbers: Sequence[int]) -> np.ndarray:
        return self.transform.columns(numbers)

    @property
    def _is_uniform(self) -> bool:
        return bool(self.diagonal.values.shape[0] == 1)

    def _entries(self, block: slice) -> Entries:
        pattern = self.pattern.part(block)
        rows = np.arange(pattern.rows.start, pattern.rows.stop, dtype=pattern.indices.dtype)
        shared = pattern.shared
        zeros = np.zeros(shared.nnz, np.int32)
        parts = [(np.repeat(rows, np.diff(shared.indptr)), shared.indices, zeros, shared.data)]
        chosen = np.zeros(len(rows), int) if self._is_uniform else block
        for tubes, places, own_rows, columns in (
            (self.diagonal, chosen, rows, rows),
            (
                self.off_diagonal,
                self.pattern.span(block),
                np.repeat(rows, np.diff(pattern.indptr)),
                pattern.indices,
            ),
        ):
            if len(tubes.layers) and len(own_rows):
                own = sp.coo_array(tubes.values[places])
                parts.append((own_rows[own.row], columns[own.row], tubes.layers[own.col], own.data))
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def _own_values(self) -> int:
        return self.count_nonzero()

    def _own_entries(self) -> int:
        shared = self.pattern.shared
        entries = shared.nnz + len(self.pattern.indices)
        if len(self.diagonal.layers):
            is_absent = np.ones(shared.shape[0], bool)
            in_shared = shared.diagonal(self.rows.start)
            is_absent[: len(in_shared)] = in_shared == 0
            entries += np.count_nonzero(is_absent & (self.diagonal.sizes() > 0))
        return int(entries)

    def _own_largest(self) -> float:
        stored = self.pattern.shared.data, self.diagonal.stored, self.off_diagonal.stored
        return max(map(largest_part, stored))

    def _own_tube_size(self) -> float:
        size = max(tubes.sizes().max(initial=0) for tubes in (self.diagonal, self.off_diagonal))
        return float(min(size, np.finfo(float).max))

    def _checksum(self) -> Checksum:
        """Sum the product of a fixed vector with a fixed combination of the frontal slices."""
        pattern = self.pattern
        across, along = probe(self.shape[1]), probe(len(self._columns([0])))[:, None]
        image = (pattern.shared @ across).astype(self.dtype, copy=False)
        image *= along[0]
        if len(pattern.indices):
            values = self.off_diagonal.times(along, self.dtype)[:, 0]
            shape = pattern.shared.shape
            image = image + sp.csr_array((values, pattern.indices, pattern.indptr), shape) @ across
        if len(self.diagonal.layers):
            image = image + self.diagonal.times(along, self.dtype)[:, 0] * across
        return checksum(image, self.entries)


def _scaled(matrix: Any, scale: Scale) -> Any:
    return sp.csr_array((scale(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _rows_of(matrix: Any, block: slice) -> Any:
    """Return some rows of a csr_array. SciPy's slicing would look at each entry's column."""
    indptr = matrix.indptr[block.start : block.stop + 1]
    span = slice(indptr[0], indptr[-1])
    arrays = matrix.data[span], matrix.indices[span], indptr - indptr[0]
    return sp.csr_array(arrays, (len(indptr) - 1, matrix.shape[1]))


def index_type(largest: int) -> type:
    """Return the smaller of SciPy's two index types that holds a number."""
    return np.int32 if largest < 2**31 else np.int64
