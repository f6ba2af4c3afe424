"""A slice's gradient on its way from the owner's factors to the ranks that hold the pattern."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._parallel import Group, Scatter, overlap
from .pattern import Pattern, run_of

_CHUNK = 2**15  # numbers that are gathered at once, so that they stay in the cache


class Sampler:
    """The pattern's places in the rows that this rank has of its team's slices.

    Making one is collective over the pattern's holders, and over the team. A rank that has no
    slices passes no rows.
    """

    def __init__(self, pattern: Pattern, rows: slice, team: Group) -> None:
        self.rows = rows
        self._pattern = pattern
        self._team = team
        holders = pattern.holders
        blocks = (overlap(rows, held) for held in pattern.layout)
        # Which rows of a sample go to each holder, and which rows each owner's samples have.
        self._sends = {rank: part for rank, part in enumerate(blocks) if part.start < part.stop}
        asked = holders.deliver(
            {rank: [rows.start + np.array([b.start, b.stop])] for rank, b in self._sends.items()}
        )
        self._receives = {rank: slice(*ends.tolist()) for rank, (ends,) in asked.items()}
        if not pattern.is_dense:
            self._fetch_places()
            self._find_ghosts(team)
            self._sends = {rank: run_of(self._i, part) for rank, part in self._sends.items()}

    def _fetch_places(self) -> None:
        """Get their rows i and columns j, both counted from this rank's first row."""
        pattern = self._pattern
        arrived = pattern.holders.deliver(
            {rank: pattern.places(rows) for rank, rows in self._receives.items()}
        )
        nothing = pattern.places(slice(0, 0))
        self._i, self._j = map(np.concatenate, zip(nothing, *arrived.values(), strict=True))
        self._i -= self.rows.start
        self._j -= self.rows.start

    def _find_ghosts(self, team: Group) -> None:
        """Number the columns that are other ranks' rows, below this rank's own."""
        height = self.rows.stop - self.rows.start
        outside = np.flatnonzero((self._j < 0) | (self._j >= height))
        ghosts, numbers = np.unique(self._j[outside], return_inverse=True)
        self._j[outside] = height + numbers
        self._ghosts = Scatter(team, team.layout(height), ghosts + self.rows.start)
        # In so many batches of columns, a factor's ghost rows take less memory than its own.
        self._batches = 1 + int(team.max(np.array([len(ghosts) // max(height, 1)]))[0])

    def sample(self, U: np.ndarray, V: np.ndarray) -> np.ndarray:
        """Return V Uᵀ at the places, from this rank's rows of both. Collective over the team."""
        if self._pattern.is_dense:
            return V @ self._whole(U).T
        values = np.zeros(len(self._i), np.result_type(U, V))
        rank = U.shape[1]
        width = max(-(-rank // self._batches), 1)
        for first in range(0, rank, width):
            batch = slice(first, first + width)
            left, right = (np.ascontiguousarray(M[:, batch], values.dtype) for M in (V, U))
            self._add_products(left, self._with_ghosts(right), values)
        return values

    def _whole(self, M: np.ndarray) -> np.ndarray:
        if self._team.size == 1:
            return M
        arrived = self._team.deliver({rank: [M] for rank in range(self._team.size)})
        return np.concatenate([rows for (rows,) in arrived.values()])

    def _with_ghosts(self, M: np.ndarray) -> np.ndarray:
        ghosts = self._ghosts.gathered(M)
        return np.concatenate([M, ghosts]) if len(ghosts) else M

    def _add_products(self, left: np.ndarray, right: np.ndarray, values: np.ndarray) -> None:
        length = max(_CHUNK // left.shape[1], 1)
        for first in range(0, len(values), length):
            part = slice(first, first + length)
            rows, columns = left.take(self._i[part], 0), right.take(self._j[part], 0)
            values[part] += np.einsum("ij,ij->i", rows, columns)

    def delivered(self, samples: dict[int, np.ndarray]) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Send samples, by their slices' numbers, to the holders. Collective over those.

        Yield the number, the rows and the values of each part that has come here.
        """
        numbers = np.array(list(samples), int)
        parcels = {
            rank: [numbers, *(sample[part] for sample in samples.values())]
            for rank, part in self._sends.items()
        }
        for rank, (theirs, *parts) in self._pattern.holders.deliver(parcels).items():
            for k, part in zip(theirs.tolist(), parts, strict=True):
                yield k, self._receives[rank], part
