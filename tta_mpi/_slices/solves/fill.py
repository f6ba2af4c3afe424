"""What sparse LU factors will cost, judged from the pattern before they are made."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee

from ..._arrays import row_numbers
from ..._parallel import Group
from .lu import is_hub

_PLANAR = 4  # a plane grid's widest front has a square of at most this many times n
_EXCESS = 2  # merged fronts had 1 to 4 times the entries of SuperLU, on meshes and random graphs
# On 3-D grids with 7 neighbours, SuperLU has more entries than predicted from so much work on. At
# 32³ points it has twice as many.
_UNDERRATED_WORK = 3e7
_SPATIAL_MARGIN = 2
_PARALLEL_EXCESS = 2  # room for a parallel solver's workspace and its coarser ordering
# A nested dissection with a top separator of k vertices has about so many times k² entries in its
# dense fronts, and takes so many times k³ multiply-adds there, and so many for each other entry.
_FRONTS = 8
_WORK_OF_FRONTS = 10
_WORK_OF_ENTRY = 4
_FEW_HUBS = 4  # to count more as full rows could far overrate the factors
FULL_SHARE = 1 / 8  # with so many of its entries, and no narrow band, a matrix fills in altogether
_FULL_WORK = 1 / 30  # times n³ multiply-adds take SuperLU as long as all n³ / 3 take LAPACK


class Fill(NamedTuple):
    """The entries of L and U together, and the multiply-adds that make them."""

    entries: float
    work: float
    margin: float = 1.0  # the factor by which the entries may well be more
    is_full: bool = False  # whether LAPACK makes them sooner, from a dense copy

    def memory(self, is_complex: bool) -> float:
        """Return the bytes of the factors. An entry of sparse ones has an index of four bytes."""
        return self.entries * ((16 if is_complex else 8) + (0 if self.is_full else 4))


class Sparsity(NamedTuple):
    """What two breadth-first searches show of a pattern, in the time of a few products.

    Attributes
    ----------
    diameter : float
        About the most edges between two vertices. An iteration takes steps in proportion to it.
    width : float
        About the most vertices at one distance from the farthest, which is twice their mean.
    """

    entries: float
    diameter: float
    width: float

    @property
    def fill(self) -> Fill:
        """The factors of a grid of this width. Those of a tree, for one, are far smaller."""
        entries = self.entries * np.log2(2 + self.width) + _FRONTS * self.width**2
        return _by_dissection(entries, self.width)


def sparsity_of(square: sp.csr_array, entries: float, team: Group) -> Sparsity:
    """Search each rank's own square of a matrix that has so many entries in all. Collective."""
    with team.together():
        indices, indptr = (a.astype(np.intc, copy=False) for a in (square.indices, square.indptr))
        graph = sp.csr_array((np.broadcast_to(1.0, len(indices)), indices, indptr), square.shape)
        order, parents = breadth_first_order(graph, int(np.diff(indptr).argmax()))
        from_the_end = breadth_first_order(graph, order[-1])
        if len(from_the_end[0]) == len(order):  # a boundary's row may lead nowhere
            order, parents = from_the_end
        levels = 1
        vertex = order[-1]
        while vertex != order[0]:
            vertex = parents[vertex]
            levels += 1
    reached, all_levels = team.sum(np.array([len(order), levels], float))
    diameter = all_levels / team.size ** (2 / 3)  # as if the ranks' parts were stacked in a cube
    return Sparsity(entries, diameter, 2 * reached / diameter)


def likely_fill(matrix: sp.csr_array) -> Fill:
    """Estimate a minimum-degree factorisation, as a rule to within a factor of 3 in its entries.

    The widest front of a breadth-first ordering stands for the top separator of a nested
    dissection (George, SINUM 1973), and that ordering's envelope bounds the fill. This is sharp
    on grids. Hubs and long edges widen the fronts, so there the elimination is simulated too.
    """
    n = matrix.shape[0]
    full = Fill(float(n) ** 2, float(n) ** 3 / 3, is_full=True)
    if matrix.nnz > n**2 / 2:
        return full
    band = int(np.abs(row_numbers(matrix.indptr) - matrix.indices).max(initial=0))
    if band * n <= matrix.nnz:  # no ordering does much better
        return Fill(n * (2.0 * band + 1), n * (band**2 + 1.0))
    if matrix.nnz > FULL_SHARE * n**2:
        return full
    fill = _with_hubs_last(graph_of(matrix))
    return full if fill.work > _FULL_WORK * n**3 else fill


def _with_hubs_last(graph: sp.csr_array) -> Fill:
    """Count each hub as a full row and column of the factors."""
    n = graph.shape[0]
    others = np.flatnonzero(~is_hub(graph))
    hubs = n - len(others)
    if not 0 < hubs < _FEW_HUBS:
        return _of_graph(graph)
    rest = likely_fill(graph[others][:, others])
    work = rest.work + hubs * (rest.entries + hubs * n)
    return Fill(rest.entries + 2 * hubs * n, work, rest.margin)


def _of_graph(graph: sp.csr_array) -> Fill:
    n = graph.shape[0]
    widths = _widths(graph)
    front = widths.max()
    dissection = _by_dissection(graph.nnz * np.log2(2 + front) + _FRONTS * front**2, front)
    entries = min(dissection.entries, 2 * widths.sum() + n)
    work = min(dissection.work, widths @ widths + n)
    if front**2 <= _PLANAR * n:
        return Fill(float(max(entries, graph.nnz)), float(work))
    merged = _merged_fronts(graph)
    entries = min(entries, merged.entries / _EXCESS)
    work = min(work, merged.work / _EXCESS**2)
    margin = _SPATIAL_MARGIN if work > _UNDERRATED_WORK else 1
    return Fill(float(max(entries, graph.nnz)), float(work), margin)


def likely_split_fill(block: sp.csr_array, rows: slice, team: Group) -> Fill:
    """Estimate the factors from each rank's own square and from what couples them. Collective.

    The widest front stands for the top separator of a nested dissection, as on one rank.
    """
    n = block.shape[1]
    with team.together():
        widest = front_widths(block[:, rows]).max(initial=0) if block.shape[0] else 0
        is_outside = (block.indices < rows.start) | (block.indices >= rows.stop)
        ghosts = len(np.unique(block.indices[is_outside]))
    entries, widths, coupled = team.sum(np.array([block.nnz, widest, ghosts], float))
    front = min(n, max(widths / team.size, coupled / np.sqrt(team.size)))
    size = _PARALLEL_EXCESS * (entries * np.log2(2 + front) + _FRONTS * front**2)
    return Fill(min(size, n**2), min(_by_dissection(size, front).work, n**3 / 3))


def _by_dissection(entries: float, front: float) -> Fill:
    """Return factors of so many entries, whose work is mostly in fronts of some width."""
    return Fill(entries, _WORK_OF_FRONTS * front**3 + _WORK_OF_ENTRY * entries)


def front_widths(matrix: sp.csr_array) -> np.ndarray:
    """Return how far each row reaches left of the diagonal after reverse Cuthill-McKee."""
    return _widths(graph_of(matrix))


def _widths(graph: sp.csr_array) -> np.ndarray:
    n = graph.shape[0]
    place = np.empty(n, graph.indices.dtype)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(n)
    return (place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])).astype(float)


def _merged_fronts(graph: sp.csr_array) -> Fill:
    """Count a multifrontal elimination (Duff and Reid, TOMS 1983) that merges all fronts at once.

    A front is a set of vertices, and a vertex that lies in only one is eliminated there. In each
    round, every front joins another at its vertex of least degree, so their number halves.
    """
    degrees = np.diff(graph.indptr)
    ties = np.random.default_rng(0).random(len(degrees))
    priorities = degrees + ties
    fronts = graph.copy()
    fronts.data = (
        np.repeat(priorities, degrees) <= priorities[graph.indices]
    )  # one front for each edge
    fronts.eliminate_zeros()
    entries = work = 0.0
    while True:
        before = np.diff(fronts.indptr).astype(float)
        fronts.data = np.bincount(fronts.indices)[fronts.indices] > 1
        fronts.eliminate_zeros()
        after = np.diff(fronts.indptr).astype(float)
        entries += (before**2 - after**2).sum()
        work += (before**3 - after**3).sum() / 3
        if not fronts.nnz:
            return Fill(entries, work)
        fronts = fronts[after > 0]
        count, groups = _groups(fronts, ties)
        k = len(groups)
        joins = sp.csc_array((np.ones(k, bool), groups, np.arange(k + 1)), (count, k))
        fronts = joins.tocsr() @ fronts


def _groups(fronts: sp.csr_array, ties: np.ndarray) -> tuple[int, np.ndarray]:
    """Link each front to one that shares its vertex of least degree, and label the components."""
    k = fronts.shape[0]
    sizes = np.diff(fronts.indptr)
    vertices = fronts.indices
    front_of_entry = np.repeat(np.arange(k), sizes)
    degrees = (fronts.T @ (sizes - 1.0) + ties)[vertices]
    least = np.minimum.reduceat(degrees, fronts.indptr[:-1])
    chosen = np.empty(k, int)
    is_least = degrees == least[front_of_entry]
    chosen[front_of_entry[is_least]] = vertices[is_least]
    first = np.full(len(ties), k)
    last = np.zeros(len(ties), int)
    np.minimum.at(first, vertices, front_of_entry)
    np.maximum.at(last, vertices, front_of_entry)
    partners = np.where(last[chosen] == np.arange(k), first[chosen], last[chosen])
    links = sp.csr_array((np.ones(k), partners, np.arange(k + 1)), (k, k))
    return connected_components(links, directed=False)


def graph_of(matrix: sp.csr_array) -> sp.csr_array:
    """Return the pattern of A + A^T + I."""
    graph = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    return graph + graph.T + sp.eye_array(matrix.shape[0], dtype=bool, format="csr")
