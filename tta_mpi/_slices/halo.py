"""The rows of a split slice that a rank reads but does not own, which are called ghosts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from .._parallel import Group


@dataclass(frozen=True)
class Halo:
    """Which rows go to each neighbour, and where each neighbour's rows land below our own.

    Attributes
    ----------
    depth : int or None
        The products that can be taken between two updates, or None if no update is ever needed.
    """

    team: Group
    depth: int | None = None
    ghosts: int = 0
    sends: dict[int, np.ndarray] = field(default_factory=dict)
    receives: dict[int, slice] = field(default_factory=dict)

    def with_room(self, x: np.ndarray) -> np.ndarray:
        """Return x with zeros in the place of its ghosts."""
        if not self.ghosts:
            return x
        return np.concatenate([x, np.zeros((self.ghosts, *x.shape[1:]), x.dtype)])

    def update(self, x: np.ndarray) -> None:
        """Fill in the ghosts. This takes a message to each neighbour, and no reduction."""
        self.team.exchange(
            [(rank, x[rows]) for rank, rows in self.sends.items()],
            [(rank, x[rows]) for rank, rows in self.receives.items()],
        )

    def extended(self, x: np.ndarray) -> np.ndarray:
        """Return x with its ghosts."""
        x = self.with_room(x)
        self.update(x)
        return x


def localised(block: sp.csr_array, team: Group) -> tuple[sp.csr_array, Halo]:
    """Return the entries in this rank's rows or columns as a square matrix, and its halo.

    The rank's own rows come first. The pattern is taken to be symmetric, so two neighbours agree
    on what to send without asking each other. Collective.
    """
    layout = team.layout(block.shape[0])
    own = layout[team.rank]
    height = own.stop - own.start
    with team.together():
        outside = np.flatnonzero((block.indices < own.start) | (block.indices >= own.stop))
        i = np.searchsorted(block.indptr, outside, side="right") - 1 + np.int64(own.start)
        j = block.indices[outside].astype(np.int64)
        owners = np.searchsorted(layout.offsets, j, side="right") - 1
        parts = [owners == rank for rank in range(team.size)]
    dtype = complex if any(team.allgather(block.dtype.kind == "c")) else float
    crossing = i, j, block.data[outside].astype(dtype)
    rows, columns, values = (team.alltoall([array[part] for part in parts]) for array in crossing)
    with team.together():
        sends, receives = {}, {}
        ghosts = [np.empty(0, np.int64)]
        size = height
        for rank, part in enumerate(parts):
            wanted = np.union1d(j[part], rows[rank])
            if len(wanted):
                sends[rank] = np.union1d(i[part], columns[rank]) - own.start
                receives[rank] = slice(size, size + len(wanted))
                size += len(wanted)
                ghosts.append(wanted)
        place_of = np.concatenate(ghosts).searchsorted
        indices = block.indices - own.start
        indices[outside] = height + place_of(j)
        upper = sp.csr_array(
            (block.data.astype(dtype, copy=False), indices, block.indptr), (height, size)
        )
        places = place_of(np.concatenate(rows)), np.concatenate(columns) - own.start
        places = tuple(place.astype(indices.dtype) for place in places)
        lower = sp.csr_array((np.concatenate(values), places), (size - height, size))
        square = sp.csr_array(sp.vstack([upper, lower], "csr"))
        square.sort_indices()
    return square, Halo(team, depth=1, ghosts=size - height, sends=sends, receives=receives)
