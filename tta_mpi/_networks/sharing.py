"""Share a network's nodes among some ranks, and bring each rank the edges of its nodes."""

from __future__ import annotations

import numpy as np

from .._arrays import Entries
from .._parallel import Group, Layout


def shared_nodes(rows: np.ndarray, n: int, weight: int, ranks: int, group: Group) -> Layout:
    """Return blocks of nodes for the first ranks, with even work and none empty. Collective.

    `rows` are those of this rank's entries. A node counts as its entries and `weight` more.
    """
    if ranks == 1:
        return Layout((0, n))
    counters = Layout.even(n, group.size)
    own = counters[group.rank]
    nodes, counts = np.unique(rows, return_counts=True)
    parcels = {rank: [nodes[run], counts[run]] for rank, run in counters.runs(nodes).items()}
    work = np.full(own.stop - own.start, weight)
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


def own_edges(entries: Entries, nodes: Layout, group: Group) -> Entries:
    """Return the edges that leave this rank's nodes, which count from its first. Collective."""
    if not entries.values.all():
        entries = Entries(*(field[entries.values != 0] for field in entries))
    edges = Entries(*delivered(list(entries), nodes, group))
    first = nodes.offsets[min(group.rank, len(nodes.offsets) - 1)]
    return edges._replace(rows=edges.rows - first) if first else edges
