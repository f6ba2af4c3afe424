"""Bring the rows of transformed slices to the ranks that multiply by them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._parallel import Group, overlap
from .dense import DenseStorage
from .sparse import Pattern, SparseStorage, index_type
from .stack import DenseStack, Stack
from .storage import Storage


class Supply:
    """The source of slices, of which rank r wants the rows ``rows_of_rank[r]``.

    Building it and fetching are collective if the tensor is spread by rows, and else local.
    Only sparse slices can be had in part.
    """

    def __init__(self, storage: Storage, group: Group, rows_of_rank: Sequence[slice]) -> None:
        self._storage, self._group, self._rank = storage, group, group.rank
        self._rows = rows_of_rank[self._rank]
        if storage.layout is None:
            return
        # The rows that each rank gets from here, and how many each sends here, if any.
        blocks = (overlap(storage.rows, rows) for rows in rows_of_rank)
        self._blocks = {rank: block for rank, block in enumerate(blocks) if _height(block)}
        self._heights = [_height(rows) for _, rows in storage.layout.overlapping(self._rows)]
        if isinstance(storage, SparseStorage):
            key = tuple((rows.start, rows.stop) for rows in rows_of_rank)
            if list(rows_of_rank) == list(storage.layout):
                storage.parts = {key: storage.pattern}
            elif key not in storage.parts:
                storage.parts = {key: self._exchange_pattern(storage.pattern)}
            self._pattern: Pattern = storage.parts[key]

    def fetch(self, numbers_of_rank: Sequence[Sequence[int]]) -> list[Stack]:
        """Return stacks that cover this rank's slices, in order."""
        storage, numbers = self._storage, numbers_of_rank[self._rank]
        if storage.layout is None:
            return storage.stacks(self._rows, numbers) if len(numbers) else []
        if isinstance(storage, SparseStorage):
            return self._fetch_sparse(storage, numbers_of_rank)
        assert isinstance(storage, DenseStorage)
        return self._fetch_dense(storage, numbers_of_rank)

    def _exchange_pattern(self, pattern: Pattern) -> Pattern:
        """Send each rank one array of indices, and one of the shared entries."""
        parcels = {}
        for rank, block in self._blocks.items():
            part = pattern.part(block)
            both = (part.shared.indptr, part.shared.indices), (part.indptr, part.indices)
            arrays = [array for p, i in both if len(i) for array in (np.diff(p), i)]
            parcels[rank] = np.concatenate([part.indices[:0], *arrays]), part.shared.data
        arrived = self._group.deliver(parcels).values()
        if not arrived:
            return pattern.part(slice(0, 0))
        integers, values = zip(*arrived, strict=True)
        shared, others = [], []
        for packed, data, height in zip(integers, values, self._heights, strict=True):
            end = height + len(data) if len(data) else 0
            shared.append(_unpacked(packed[:end], height))
            others.append(_unpacked(packed[end:], height))
        indptr, indices = _joined(shared)
        shape = _height(self._rows), pattern.shared.shape[1]
        matrix = sp.csr_array((np.concatenate(values), indices, indptr), shape)
        return Pattern.of(self._rows, matrix, *_joined(others))

    def _fetch_sparse(
        self, storage: SparseStorage, numbers_of_rank: Sequence[Sequence[int]]
    ) -> list[Stack]:
        """Send each rank one array: the diagonal unless it is zero, and then the other entries."""
        group, numbers = self._group, numbers_of_rank[self._rank]
        outgoing = {}
        for rank, block in self._blocks.items():
            if len(numbers_of_rank[rank]):
                diagonal, values = storage.transformed(block, numbers_of_rank[rank])
                outgoing[rank] = [np.concatenate([diagonal, values]) if diagonal.any() else values]
        incoming = [array for (array,) in group.deliver(outgoing).values()]
        del outgoing
        if not incoming:  # this rank wants no rows, or no slices
            return storage.stacks(slice(0, 0), numbers) if len(numbers) else []
        zero = np.zeros((1, len(numbers)), incoming[0].dtype)
        counts = np.diff(self._pattern.indptr[np.cumsum([0, *self._heights])])
        diagonals, pieces = [], []
        for array, count, height in zip(incoming, counts, self._heights, strict=True):
            end = len(array) - count
            pieces.append(array[end:])
            diagonals.append((array[:end] if end else zero, height))
        diagonal = diagonals[0][0][:1].copy()
        if not all((part == diagonal).all() for part, _ in diagonals):
            diagonal = np.concatenate(
                [np.broadcast_to(part, (height, len(numbers))) for part, height in diagonals]
            )
        diagonal = np.ascontiguousarray(diagonal)
        return [storage.stack(self._pattern, diagonal, np.concatenate(pieces), numbers)]

    def _fetch_dense(
        self, storage: DenseStorage, numbers_of_rank: Sequence[Sequence[int]]
    ) -> list[Stack]:
        """Send each rank one array of floats, with the rows held here of its slices in turn."""
        group, n = self._group, storage.shape[1]
        slices = storage.transformed([k for theirs in numbers_of_rank for k in theirs])
        outgoing = {
            rank: [np.concatenate([slices.pop(0).ravel().view(float) for _ in theirs])]
            for rank, theirs in enumerate(numbers_of_rank)
            if len(theirs) and rank in self._blocks
        }
        incoming = [array for (array,) in group.deliver(outgoing).values()]
        del outgoing
        stacks: list[Stack] = []
        first = 0  # the floats in one row of the slices so far
        for k in numbers_of_rank[self._rank]:
            width, dtype = (n, float) if storage.is_real_slice(k) else (2 * n, complex)
            pieces = [
                array[height * first : height * (first + width)]
                for array, height in zip(incoming, self._heights, strict=True)
            ]
            matrix = np.concatenate(pieces).view(dtype).reshape(-1, n)
            stacks.append(DenseStack(matrix, storage.noise(k)))
            first += width
        return stacks


def _height(rows: slice) -> int:
    return int(rows.stop - rows.start)


def _unpacked(packed: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' lengths and their columns. Nothing is sent for rows that are all empty."""
    return (packed[:height], packed[height:]) if len(packed) else (np.zeros(height, int), packed)


def _joined(blocks: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    lengths, indices = map(np.concatenate, zip(*blocks, strict=True))
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    return indptr.astype(index_type(len(indices))), indices
