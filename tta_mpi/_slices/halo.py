"""The rows of a split slice that a rank reads but does not own, which are called ghosts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from .._parallel import Group, Layout


@dataclass(frozen=True)
class Halo:
    """Which rows go to each neighbour, and where each neighbour's rows land below our own."""

    team: Group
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
        self.update(x := self.with_room(x))
        return x


def localised(block: sp.csr_array, team: Group) -> tuple[sp.csr_array, Halo]:
    """Return the entries in this rank's rows or columns as a square matrix, and its halo.

    The rank's own rows come first. The pattern is taken to be symmetric, so two neighbours agree
    on what to send without asking each other. Collective.
    """
    layout = Layout.even(block.shape[1], team.size)
    own = layout[team.rank]
    with team.together():
        entries = block.tocoo()
        i, j = entries.row.astype(np.int64) + own.start, entries.col.astype(np.int64)
        outside = np.flatnonzero((j < own.start) | (j >= own.stop))
        owners = np.searchsorted(layout.offsets, j[outside], side="right") - 1
        parts = [outside[owners == rank] for rank in range(team.size)]
    values = entries.data.astype(complex if any(team.allgather(block.dtype.kind == "c")) else float)
    theirs = [team.alltoall([array[part] for part in parts]) for array in (i, j, values)]
    with team.together():
        sends, receives, ghosts, height = {}, {}, [np.empty(0, np.int64)], own.stop - own.start
        size = height
        for rank, part in enumerate(parts):
            wanted = np.union1d(j[part], theirs[0][rank])
            if len(wanted):
                sends[rank] = np.union1d(i[part], theirs[1][rank]) - own.start
                receives[rank] = slice(size, size := size + len(wanted))
                ghosts.append(wanted)
        numbers = np.concatenate(ghosts)

        def renumbered(mine: np.ndarray, arrived: list[np.ndarray]) -> np.ndarray:
            places = np.concatenate([mine, *arrived]) - own.start
            is_ghost = (places < 0) | (places >= height)
            places[is_ghost] = height + np.searchsorted(numbers, places[is_ghost] + own.start)
            return places.astype(block.indices.dtype)

        places = renumbered(i, theirs[0]), renumbered(j, theirs[1])
        square = sp.csr_array((np.concatenate([values, *theirs[2]]), places), (size, size))
    return square, Halo(team, size - height, sends, receives)
