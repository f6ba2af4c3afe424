"""The entries of a split slice that join a rank's rows to other ranks' rows, called its ghosts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._arrays import distinct
from .._parallel import Group, Scatter


@dataclass(frozen=True)
class Halo:
    """A rank's ghosts, and the entries between those and its edge.

    Attributes
    ----------
    edge : array
        The rank's own rows that read a ghost, or that a ghost reads, counted from its first.
    reads, read_by : csr_array
        The edge's entries in the ghosts' columns, and the ghosts' entries in the edge's.
    reach : int
        The largest distance |i - j| of an entry in `reads`, where row 0 follows the last.
    """

    scatter: Scatter
    edge: np.ndarray
    reads: sp.csr_array
    read_by: sp.csr_array
    reach: int

    @property
    def crossing(self) -> sp.csr_array:
        """All its entries as a square matrix, with the edge numbered before the ghosts."""
        height, ghosts = self.reads.shape
        upper, lower = self.reads, self.read_by
        data = np.concatenate([upper.data, lower.data])
        indices = np.concatenate([upper.indices + height, lower.indices])
        indptr = np.concatenate([upper.indptr, lower.indptr[1:] + upper.nnz])
        return sp.csr_array((data, indices, indptr), (height + ghosts,) * 2)


def own_square_and_halo(block: sp.csr_array, team: Group) -> tuple[sp.csr_array, Halo]:
    """Cut a rank's rows into the square of its own columns, and the rest. Collective."""
    height, n = block.shape
    layout = team.layout(height)
    first = layout[team.rank].start
    square, i, j, values = _cut(block, first)
    owners = layout.owners(j)
    arrived = team.deliver(
        {rank: [i[own] + first, j[own], values[own]] for rank, own in owners.items()}
    )
    nothing = [i[:0], j[:0], values[:0]]
    their_i, their_j, their_values = map(
        np.concatenate, zip(nothing, *arrived.values(), strict=True)
    )
    del owners, arrived

    ghosts, of_ghost = distinct(np.concatenate([j, their_i]))
    edge, on_edge = distinct(np.concatenate([i, their_j - first]))
    shape = len(edge), len(ghosts)
    ours, theirs = slice(len(i)), slice(len(i), None)
    reads = sp.csr_array((values, (on_edge[ours], of_ghost[ours])), shape)
    read_by = sp.csr_array((their_values, (of_ghost[theirs], on_edge[theirs])), shape[::-1])
    distances = np.abs(j - (i + first))
    reach = int(np.minimum(distances, n - distances).max(initial=0))
    return square, Halo(Scatter(team, layout, ghosts), edge, reads, read_by, reach)


def _cut(
    block: sp.csr_array, first: int
) -> tuple[sp.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """Return the own square, and the other entries' own rows, columns and values."""
    height = block.shape[0]
    shifted = block.indices - first
    is_inside = shifted.view(f"u{shifted.itemsize}") < height  # so a negative one is too large
    outside = np.flatnonzero(~is_inside)
    i = block.indptr.searchsorted(outside.astype(block.indptr.dtype), side="right") - 1
    before = np.bincount(i + 1, minlength=height + 1).cumsum(dtype=block.indptr.dtype)
    square = sp.csr_array(
        (block.data[is_inside], shifted[is_inside], block.indptr - before), (height, height)
    )
    return square, i.astype(shifted.dtype), block.indices[outside], block.data[outside]


class _OnColumns:
    """The values of a split vector at some of a matrix's columns, to be indexed by those."""

    def __init__(self, own: np.ndarray, columns: np.ndarray, team: Group) -> None:
        layout = team.layout(len(own))
        self._own = own
        self._rows = layout[team.rank]
        self._ghosts = distinct(columns[self._is_ghost(columns)])[0]
        self._of_ghosts = Scatter(team, layout, self._ghosts).gathered(own)

    def _is_ghost(self, columns: np.ndarray) -> np.ndarray:
        return (columns < self._rows.start) | (columns >= self._rows.stop)

    def __getitem__(self, columns: np.ndarray) -> np.ndarray:
        values = self._own.take(columns - self._rows.start, mode="clip")
        is_ghost = self._is_ghost(columns)
        ghosts, places = distinct(columns[is_ghost])
        values[is_ghost] = self._of_ghosts[self._ghosts.searchsorted(ghosts)][places]
        return values


def on_columns(own: np.ndarray, columns: np.ndarray, team: Group) -> np.ndarray | _OnColumns:
    """Return what stands for a whole vector at some columns, from each rank's rows. Collective."""
    return own if team.size == 1 else _OnColumns(own, columns, team)
