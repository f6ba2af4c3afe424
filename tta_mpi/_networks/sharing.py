"""Share a network's nodes among some ranks, and bring each rank the edges of its nodes."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .._parallel import Group, Layout
from .._tensor import index_type


def shared_nodes(rows: np.ndarray, n: int, layers: int, ranks: int, group: Group) -> Layout:
    """Return blocks of nodes for the first ranks, with even work and none empty. Collective.

    `rows` are those of this rank's entries. A node counts as its entries and a row in each layer.
    """
    if ranks == 1:
        return Layout((0, n))
    counters = Layout.even(n, group.size)
    own = counters[group.rank]
    nodes, counts = np.unique(rows, return_counts=True)
    parcels = {rank: [nodes[run], counts[run]] for rank, run in counters.runs(nodes).items()}
    work = np.full(own.stop - own.start, layers)
    for theirs, entries in group.deliver(parcels).values():
        work[theirs - own.start] += entries
    before = group.layout(int(work.sum())).offsets
    cuts = np.arange(1, ranks)
    shares = before[-1] * cuts // ranks - before[group.rank]
    ends = group.sum(np.searchsorted(np.cumsum(work), shares, side="right"))
    # A hub may outweigh a whole share, which would leave a rank with no node.
    spare = np.maximum.accumulate(np.clip(ends - cuts, 0, n - ranks))
    return Layout((0, *(spare + cuts).tolist(), n))


def delivered(fields: list[np.ndarray], layout: Layout, group: Group) -> list[np.ndarray]:
    """Send entries to the ranks that have their rows, which are the first field. Collective."""
    if group.size == 1:
        return fields
    if len(layout.offsets) == 2:
        parcels = {0: fields}
    else:
        order = np.argsort(fields[0], kind="stable")
        fields = [field[order] for field in fields]
        runs = layout.runs(fields[0])
        parcels = {rank: [field[run] for field in fields] for rank, run in runs.items()}
    nothing = [field[:0] for field in fields]
    arrived = group.deliver(parcels).values()
    return [np.concatenate(parts) for parts in zip(nothing, *arrived, strict=True)]


def own_layers(entries: Entries, nodes: Layout, count: int, group: Group) -> list[sp.csr_array]:
    """Return this rank's rows of each of `count` layers, if it has any nodes. Collective."""
    rows, columns, layers, values = delivered(list(entries), nodes, group)
    if group.rank >= len(nodes.offsets) - 1:
        return []
    own = nodes[group.rank]
    height = own.stop - own.start
    shape = count * height, nodes.offsets[-1]
    index = index_type(max(*shape, len(values)))
    places = layers.astype(index) * height + (rows - own.start).astype(index)
    stacked = sp.csr_array((values, (places, columns.astype(index, copy=False))), shape)
    stacked.eliminate_zeros()
    if count == 1:
        return [stacked]
    return [stacked[first : first + height] for first in range(0, shape[0], height)]
