"""A team's own numbering of its slices' rows. The methods see no other, and the caller never."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._parallel import Group, Scatter, places_by_rank
from ..._slices import Partition, on_columns
from ..._tensor import SparseStack, stack_of_matrix


class Numbering:
    """The caller's numbering, in which this rank has some `rows`. Every method is collective."""

    def __init__(self, rows: slice) -> None:
        self.rows = rows

    def inward(self, x: np.ndarray, axis: int = 0) -> np.ndarray:
        """Return this rank's part in the team's numbering, of an array with `rows` on an axis."""
        return x

    def outward(self, x: np.ndarray, axis: int = 0) -> np.ndarray:
        """Undo `inward`."""
        return x

    def stack(self, stack: Any) -> Any:
        """Return a single slice in the team's numbering."""
        return stack


class Renumbering(Numbering):
    """One in which each rank's rows are a part of a partition."""

    def __init__(self, rows: slice, partition: Partition, team: Group) -> None:
        super().__init__(rows)
        self._team = team
        height = rows.stop - rows.start
        owners, keys = partition
        arrived = team.deliver(
            {rank: [rows.start + own, keys[own]] for rank, own in places_by_rank(owners).items()}
        )
        wanted, keys = map(np.concatenate, zip(*arrived.values(), strict=True))
        self._scatter = Scatter(team, team.layout(height), wanted)
        self._order = np.argsort(keys, kind="stable")
        self._places = np.empty_like(self._order)
        self._places[self._order] = np.arange(len(keys))
        self._new_rows = team.layout(len(keys))[team.rank]
        self._new_numbers = self._scatter.returned(self._new_rows.start + self._places, height)

    def inward(self, x: np.ndarray, axis: int = 0) -> np.ndarray:
        moved = self._scatter.gathered(self._rows_first(x, axis))
        return np.moveaxis(moved.take(self._order, axis=0), 0, axis)

    def outward(self, x: np.ndarray, axis: int = 0) -> np.ndarray:
        unsorted = self._rows_first(x, axis).take(self._places, axis=0)
        return np.moveaxis(self._scatter.returned(unsorted, len(self._new_numbers)), 0, axis)

    def _rows_first(self, x: np.ndarray, axis: int) -> np.ndarray:
        """Return an array in the form in which it travels, with one type on all ranks."""
        is_complex = self._team.max(np.array([int(np.iscomplexobj(x))]))[0]
        return np.moveaxis(x.astype(complex if is_complex else float, copy=False), axis, 0)

    def stack(self, stack: SparseStack) -> SparseStack:
        matrix = stack.matrix(0)
        numbers = self._new_numbers.astype(matrix.indices.dtype)
        columns = on_columns(numbers, matrix.indices, self._team)[matrix.indices]
        matrix = sp.csr_array((matrix.data, columns, matrix.indptr), matrix.shape)
        matrix = self._scatter.rows_of(matrix)[self._order]
        matrix.sort_indices()
        return replace(stack_of_matrix(matrix, stack.noise), rows=self._new_rows)
