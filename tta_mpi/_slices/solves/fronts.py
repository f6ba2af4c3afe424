"""The dense fronts of a multifrontal elimination (Duff and Reid, TOMS 1983), from a pattern alone.

The rows are ordered by minimum degree, and cut into runs along the elimination tree. Each run is
eliminated at once. Any order and any cuts give a correct elimination: these give little fill, in
blocks that are large enough for BLAS.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spilu

from .fill import graph_of
from .lu import is_hub, with_short_indices

_WIDTH = 40  # pivots in a front: on fewer, NumPy's calls take longer than their arithmetic


class Front(NamedTuple):
    """The `rows` of a dense block, in the new order. The first `width` are its pivots.

    The others are its border. `children` has the number of each front that leaves its Schur
    complement here, and the places of that front's border among the rows.
    """

    rows: np.ndarray
    width: int
    children: list[tuple[int, np.ndarray]]


class _Chains(NamedTuple):
    """An order in which each chain of a tree follows the small subtrees that hang from it.

    The other arrays are in that order. A row of a chain counts as a subtree by itself.
    """

    order: np.ndarray
    is_in_chain: np.ndarray
    subtree_ends: np.ndarray
    chain_ends: np.ndarray

    def run_from(self, start: int, border: int) -> int:
        """Return the end of the next front's pivots, after a front with so long a border."""
        # A long border is copied from front to front, which more pivots make up for.
        width = max(_WIDTH, border // 2) if self.is_in_chain[start] else _WIDTH
        if self.chain_ends[start] - start < 1.5 * width:
            return int(self.chain_ends[start])
        return int(self.subtree_ends[start + width - 1])


def fronts_of(matrix: sp.csr_array) -> tuple[np.ndarray, list[Front]]:
    """Return an order of the rows and columns, and its fronts. Children precede their parents."""
    graph = graph_of(matrix)
    order = _with_constraints_late(_minimum_degree(graph), graph, matrix.diagonal() == 0)
    chains = _chains(_elimination_tree(graph[order][:, order]))
    order = order[chains.order]
    graph = graph[order][:, order]

    fronts: list[Front] = []
    waiting: dict[int, list[int]] = {}  # the fronts whose border begins with a row
    start = border = 0
    while start < len(order):
        stop = chains.run_from(start, border)
        children = [child for row in range(start, stop) for child in waiting.pop(row, ())]
        borders = [fronts[child].rows[fronts[child].width :] for child in children]
        neighbours = graph.indices[graph.indptr[start] : graph.indptr[stop]]
        rows = np.unique(np.concatenate([neighbours[neighbours >= start], *borders]))
        if border := len(rows) - (stop - start):
            waiting.setdefault(int(rows[stop - start]), []).append(len(fronts))
        places = [rows.searchsorted(own) for own in borders]
        fronts.append(Front(rows, stop - start, list(zip(children, places, strict=True))))
        start = stop
    return order, fronts


def _minimum_degree(graph: sp.csr_array) -> np.ndarray:
    """Return SuperLU's order, with the hubs last. SciPy gives it only with some factors."""
    hubs = is_hub(graph)
    others = np.flatnonzero(~hubs)
    if not len(others):
        return np.flatnonzero(hubs)
    links = sp.triu(graph[others][:, others], 1)
    dominant = sp.csc_array(links + len(others) * sp.eye_array(len(others)))
    factors = spilu(
        with_short_indices(dominant),
        drop_tol=1,
        permc_spec="MMD_AT_PLUS_A",
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.r_[others[np.argsort(factors.perm_c)], np.flatnonzero(hubs)]


def _with_constraints_late(
    order: np.ndarray, graph: sp.csr_array, is_constraint: np.ndarray
) -> np.ndarray:
    """Move each row with a zero on the diagonal behind its neighbours, which give it a pivot."""
    places = np.argsort(order)
    of_neighbours = np.where(is_constraint, 0, places)[graph.indices]
    behind = np.maximum.reduceat(of_neighbours, graph.indptr[:-1]) + 0.5
    return np.argsort(np.where(is_constraint, np.maximum(behind, places), places), kind="stable")


def _elimination_tree(graph: sp.csr_array) -> list[int]:
    """Return each row's parent, or n for a root, by Liu's algorithm (SIMAX 1990).

    The tree tells when the components of the leading rows join. So does a spanning tree of least
    weight, if an edge weighs its later end, and that has only n edges to loop over.
    """
    n = graph.shape[0]
    lower = sp.tril(graph, -1, "csr").astype(float)
    lower.data[:] = np.repeat(np.arange(n), np.diff(lower.indptr))
    edges = minimum_spanning_tree(with_short_indices(lower), overwrite=True).tocsr().tocoo()
    parents = [n] * n
    ancestors = list(range(n))
    for later, row in zip(edges.row.tolist(), edges.col.tolist(), strict=True):
        while (above := ancestors[row]) != row:
            ancestors[row] = later
            row = above
        parents[row] = ancestors[row] = later
    return parents


def _chains(parents: list[int]) -> _Chains:
    """Order a tree by its chains, which are the paths between forks once small subtrees are off."""
    n = len(parents)
    sizes = [1] * (n + 1)  # of the subtrees. The last is that of a root above all others
    for row, parent in enumerate(parents):
        sizes[parent] += sizes[row]
    parent_of = np.array([*parents, n])
    is_large = np.array(sizes) > _WIDTH
    is_large[n] = True
    is_fork = np.bincount(parent_of[is_large], minlength=n + 1) > 1
    itself = np.arange(n + 1)
    subtrees = _last(np.where(is_large[parent_of], itself, parent_of))[:n]
    chains = _last(np.where(is_large & is_fork[parent_of], itself, parent_of))[:n]
    order = np.lexsort((subtrees, parent_of[subtrees], is_large[:n], chains))
    return _Chains(order, is_large[order], _run_ends(subtrees[order]), _run_ends(chains[order]))


def _last(pointers: np.ndarray) -> np.ndarray:
    """Follow each pointer to one that points at itself."""
    while not np.array_equal(further := pointers[pointers], pointers):
        pointers = further
    return pointers


def _run_ends(labels: np.ndarray) -> np.ndarray:
    """Return for each place the end of its run of equal labels."""
    ends = np.r_[np.flatnonzero(np.diff(labels)) + 1, len(labels)]
    return np.repeat(ends, np.diff(ends, prepend=0))
