"""The strongly connected components of a graph whose rows a team shares.

Nodes of one component reach the same nodes, and are reached by the same. So an edge lies on no
cycle if its ends differ in the least label that they reach, along the edges or against them. Such
edges are dropped until there are none, and then each label marks one component.
"""

from __future__ import annotations

import sys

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
    own = team.layout(links.shape[0])[team.rank]
    shuffled = np.arange(own.start, own.stop, dtype=np.uint64) * _SHUFFLE
    idle_passes = 0
    while idle_passes < 2:  # one along the edges, and one against them
        least, is_final = least_reached(links, shuffled, owner, _LONGEST_PATH)
        if not is_final:
            break
        labels = least
        kept = between_equals(links, labels, team)
        idle_passes = 0 if owner.any(np.array(links.nnz - kept.nnz)) else idle_passes + 1
        links = transposed_rows(kept, team)
    return labels


def between_equals(rows: sp.csr_array, labels: np.ndarray, team: Group) -> sp.csr_array:
    """Return the entries whose row and column have the same label. Collective."""
    kept = rows.copy()
    kept.data[at_columns(rows, labels, team) != np.repeat(labels, np.diff(rows.indptr))] = 0
    kept.eliminate_zeros()
    return kept


def at_columns(rows: sp.csr_array, labels: np.ndarray, team: Group) -> np.ndarray:
    """Return the label of each entry's column, from those of each rank's rows. Collective."""
    if team.size == 1:
        return np.asarray(labels[rows.indices])
    scatter, places = _to_columns(rows, team)
    return np.asarray(scatter.gathered(labels)[places])


def least_reached(
    links: sp.csr_array, labels: np.ndarray, owner: Owner, steps: int = sys.maxsize
) -> tuple[np.ndarray, bool]:
    """Return the least label that each node reaches in some steps, and whether that is final."""
    labels = labels.copy()
    scatter, places = _to_columns(links, owner.team)
    senders = np.flatnonzero(np.diff(links.indptr))
    starts = links.indptr[senders]
    for _ in range(steps):
        reached = np.minimum.reduceat(scatter.gathered(labels)[places], starts)
        is_less = reached < labels[senders]
        if not owner.any(is_less):
            return labels, True
        labels[senders[is_less]] = reached[is_less]
        owner.poll()
    return labels, False


def _to_columns(rows: sp.csr_array, team: Group) -> tuple[Scatter, np.ndarray]:
    """Return the scatter of the columns that have entries, and each entry's place among them."""
    wanted, places = np.unique(rows.indices, return_inverse=True)
    return Scatter(team, team.layout(rows.shape[0]), wanted), places
