"""Cut the rows of a slice into consecutive blocks of equal work, one for each rank of a team."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from ..._parallel import Group, Layout
from ..._tensor import Storage

_UNEVEN = 1.1  # rows stay where they are unless a rank has more than this times the mean work


def shares_of_rows(storage: Storage, given: Layout, ranks: int, group: Group) -> Layout:
    """Return blocks that are not empty: those of the `given` layout if they will do. Collective."""
    n = storage.shape[0]
    if ranks == 1:
        return Layout.even(n, 1)
    held = storage.rows
    if storage.layout is None:
        before = np.array([storage.work_before(offset) for offset in given.offsets])
    else:
        before = np.array(group.layout(storage.work_before(held.stop)).offsets)
    total = before[-1]
    is_even = np.diff(before).max() <= _UNEVEN * total / ranks and np.diff(given.offsets).all()
    if ranks == group.size and is_even:
        return given

    # A cut follows the rows that come before some work, which each rank counts among its own.
    start = before[group.rank] if storage.layout else 0
    rows = range(held.start, held.stop)
    shares = np.arange(ranks + 1) * total / ranks - start
    cuts = np.where(shares > 0, len(rows), 0)
    for place in np.flatnonzero((shares > 0) & (shares < storage.work_before(held.stop))):
        cuts[place] = bisect_left(rows, shares[place], key=storage.work_before)
    if storage.layout:
        group.sum(cuts)
    spare = np.clip(cuts - np.arange(ranks + 1), 0, n - ranks)  # beyond one row for each rank
    return Layout(tuple((np.maximum.accumulate(spare) + np.arange(ranks + 1)).tolist()))
