"""Contiguous blocks of rows, one for each rank."""

from __future__ import annotations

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


def overlap(block: slice, other: slice) -> slice:
    """Return the rows that both blocks have, counted from the start of `block`."""
    start = min(max(block.start, other.start), block.stop)
    stop = max(start, min(block.stop, other.stop))
    return slice(start - block.start, stop - block.start)
