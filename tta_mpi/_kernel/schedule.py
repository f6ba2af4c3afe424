"""How the steps, rows and lanes of a recurrence are cut up for the caches and the threads.

A lane is one double in a row of a vector.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .layouts import GROUP, Csr, Layout

_BLOCK_BYTES = 8 << 10  # of one vector: the blocks that a step touches fit the L1 cache
_LEAST_BLOCK = 32  # rows, enough to pay for setting up the registers
_CACHE_BYTES = 512 << 10  # what a core can expect to keep in its L2 cache
_OUTER_CACHE_BYTES = 2 << 20  # and in all its caches, with its share of L3
_OUTER_DEPTH = 4  # steps in a sweep; by then L3 is the limit
_MOST_DEPTH = 16  # steps in a sweep; by then memory is no longer the limit


class Schedule(NamedTuple):
    """The fields of `Recurrence` in kernel.h."""

    instructions: int
    is_complex: bool
    width: int  # lanes in a row
    maps: np.ndarray  # see lane_maps
    lag: int  # rows by which a step of a sweep follows the one before; no less than the band
    block: int  # rows that a step takes at a time
    depth: int  # steps in a sweep
    cuts: np.ndarray  # thread t has the rows from cuts[t] up to cuts[t + 1]


@lru_cache(maxsize=64)
def lane_maps(slices: int, width: int, is_grouped: bool) -> np.ndarray:
    """Return, for each lane of a row or a group, its slice j, its row i, and i * slices + j."""
    lanes = np.arange(GROUP * width if is_grouped else width, dtype=np.intp)
    entries = lanes * slices // width
    return np.array([entries % slices, entries // slices, entries])


def sweeps(
    parts: tuple[Csr, Csr], layout: Layout, band: int, width: int, outputs: int, threads: int
) -> tuple[int, int, int, np.ndarray]:
    """Return a schedule's lag, block, depth and cuts."""
    rows, together = len(parts[0].indptr) - 1, layout.rows_together
    lag = band + -band % together
    block = max(_LEAST_BLOCK, _BLOCK_BYTES // (8 * width))
    block += -block % together

    stored = sum(part.indices.nbytes + part.values.nbytes for part in parts)
    stored = stored if layout.is_grouped is None else layout.nbytes
    row_bytes = 8 * width * (2 + outputs) + stored // rows
    step_bytes = row_bytes * max(lag, 1)
    in_outer_cache = min(_OUTER_DEPTH, _OUTER_CACHE_BYTES // step_bytes)
    depth = max(1, in_outer_cache, min(_MOST_DEPTH, _CACHE_BYTES // step_bytes))
    if threads == 1:
        return lag, block, depth, np.array([0, rows], np.intp)

    work = np.arange(rows + 1) + parts[0].indptr + parts[1].indptr
    starts = np.searchsorted(work, np.arange(threads) * work[-1] // threads)
    cuts = np.unique(np.r_[starts - starts % together, rows]).astype(np.intp)
    # A thread's range loses `lag` rows at both ends with each step.
    return lag, block, min(depth, 1 + int(np.diff(cuts).min()) // max(2 * lag, 1)), cuts
