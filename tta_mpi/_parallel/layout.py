"""Contiguous blocks of rows, one for each rank."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np


@dataclass(frozen=True)
class Layout:
    """Rank r has the rows ``offsets[r]`` to ``offsets[r + 1]``. A block may be empty."""

    offsets: tuple[int, ...]

    @classmethod
    def even(cls, rows: int, ranks: int) -> Layout:
        """Return blocks whose sizes differ by one at most."""
        return cls(tuple(rows * rank // ranks for rank in range(ranks + 1)))

    @classmethod
    def of_sizes(cls, sizes: Iterable[int]) -> Layout:
        """Return blocks of the given sizes."""
        return cls((0, *accumulate(sizes)))

    def __getitem__(self, rank: int) -> slice:
        return slice(self.offsets[rank], self.offsets[rank + 1])

    def __iter__(self) -> Iterator[slice]:
        return (self[rank] for rank in range(len(self.offsets) - 1))

    def runs(self, numbers: np.ndarray) -> dict[int, slice]:
        """Return where each rank's rows stand among sorted numbers, for the ranks that have any."""
        cuts = np.searchsorted(numbers, np.array(self.offsets, numbers.dtype)).tolist()
        ranks = np.flatnonzero(np.diff(cuts)).tolist()
        return {rank: slice(cuts[rank], cuts[rank + 1]) for rank in ranks}

    def owners(self, numbers: np.ndarray) -> dict[int, np.ndarray]:
        """Return the same for numbers in any order."""
        return places_by_rank(np.searchsorted(self.offsets, numbers, side="right") - 1)

    def overlapping(self, block: slice) -> Iterator[tuple[int, slice]]:
        """Yield the ranks that have rows of a block, and those rows counted from its start."""
        first = bisect_right(self.offsets, block.start) - 1
        for rank in range(first, min(bisect_left(self.offsets, block.stop), len(self.offsets) - 1)):
            shared = overlap(block, self[rank])
            if shared.stop > shared.start:
                yield rank, shared


def places_by_rank(ranks: np.ndarray) -> dict[int, np.ndarray]:
    """Return the places, in order, at which each rank stands in an array."""
    counts = np.bincount(ranks)
    order = np.argsort(ranks.astype(np.min_scalar_type(len(counts))), kind="stable")
    blocks = Layout.of_sizes(counts.tolist())
    return {rank: order[blocks[rank]] for rank in np.flatnonzero(counts).tolist()}


def overlap(block: slice, other: slice) -> slice:
    """Return the rows that both blocks have, counted from the start of `block`."""
    start = min(max(block.start, other.start), block.stop)
    stop = max(start, min(block.stop, other.stop))
    return slice(start - block.start, stop - block.start)
