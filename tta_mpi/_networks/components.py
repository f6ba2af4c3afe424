"""The strongly connected components of a graph whose rows a team shares.

Nodes of one component reach the same nodes, and are reached by the same. So an edge lies on no
cycle if its ends differ in the least label that they reach, along the edges or against them. Such
edges are dropped until there are none, and then each label marks one component.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._parallel import Group, Owner, Scatter, transposed_rows

_LONGEST_PATH = 1000  # steps, each as dear as a product, for which a label is passed on
# An odd factor shuffles the numbers, so that a chain is cut at random places and not at its end.
_SHUFFLE = np.uint64(0x9E3779B97F4A7C15)


def component_labels(links: sp.csr_array, owner: Owner) -> np.ndarray:
    """Return a label for each own node, which is the same throughout a component. Collective.

    On a team, components that only very long paths tell apart may share a label.
    """
    team = owner.team
    if team.size == 1:
        return np.asarray(connected_components(links, connection="strong")[1])
    labels = np.zeros(links.shape[0], np.uint64)
    if not owner.any(np.array((transposed_rows(links, team) != links).nnz)):
        return labels  # every edge lies on a cycle with its reverse
    idle_passes = 0
    while idle_passes < 2:  # one along the edges, and one against them
        least = _least_reached(links, owner)
        if least is None:
            break
        labels = least
        kept = between_equals(links, labels, team)
        idle_passes = 0 if owner.any(np.array(links.nnz - kept.nnz)) else idle_passes + 1
        links = transposed_rows(kept, team)
    return labels


def between_equals(rows: sp.csr_array, labels: np.ndarray, team: Group) -> sp.csr_array:
    """Return the entries whose row and column have the same label. Collective."""
    if team.size == 1:
        of_columns = labels[rows.indices]
    else:
        scatter, places = _to_columns(rows, team)
        of_columns = scatter.gathered(labels)[places]
    kept = rows.copy()
    kept.data[of_columns != np.repeat(labels, np.diff(rows.indptr))] = 0
    kept.eliminate_zeros()
    return kept


def _least_reached(links: sp.csr_array, owner: Owner) -> np.ndarray | None:
    """Return the least shuffled number that each node reaches, or None if that takes too long."""
    team = owner.team
    own = team.layout(links.shape[0])[team.rank]
    labels = np.arange(own.start, own.stop, dtype=np.uint64) * _SHUFFLE
    scatter, places = _to_columns(links, team)
    senders = np.flatnonzero(np.diff(links.indptr))
    starts = links.indptr[senders]
    for _ in range(_LONGEST_PATH):
        reached = np.minimum.reduceat(scatter.gathered(labels)[places], starts)
        is_less = reached < labels[senders]
        if not owner.any(is_less):
            return labels
        labels[senders[is_less]] = reached[is_less]
        owner.poll()
    return None


def _to_columns(rows: sp.csr_array, team: Group) -> tuple[Scatter, np.ndarray]:
    """Return the scatter of the columns that have entries, and each entry's place among them."""
    wanted, places = np.unique(rows.indices, return_inverse=True)
    return Scatter(team, team.layout(rows.shape[0]), wanted), places
