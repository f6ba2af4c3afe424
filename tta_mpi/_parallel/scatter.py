"""Rows of vectors and matrices that a team has split, on ranks that do not own them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import row_numbers
from .group import Group
from .layout import Layout
from .transfer import Message, Transfer


class Channel(NamedTuple):
    """A scatter's buffers and messages, for use in lockstep, as often as need be."""

    rows: np.ndarray
    outgoing: list[np.ndarray]
    incoming: list[np.ndarray]
    transfer: Transfer

    def start(self, *arrays: np.ndarray) -> None:
        """Send the rows of some arrays that other ranks want. The arrays may then change."""
        for x, packed in zip(arrays, self.outgoing, strict=True):
            x.take(self.rows, 0, packed, "clip")  # in its default mode, `take` makes a copy
        self.transfer.start()

    def finish(self) -> list[np.ndarray]:
        """Return the wanted rows of each array. The next `start` overwrites them."""
        self.transfer.finish()
        return self.incoming


class Scatter:
    """A plan by which each rank gets the rows that it wants, like PETSc's VecScatter.

    Only ranks that have rows for each other communicate. Every method is collective.

    Parameters
    ----------
    wanted : array
        Increasing numbers of rows, which may be this rank's own too.
    """

    def __init__(self, team: Group, layout: Layout, wanted: np.ndarray) -> None:
        self.team = team
        self.wanted = wanted
        self._receives = layout.runs(wanted)
        asked = team.deliver({rank: [wanted[run]] for rank, run in self._receives.items()})
        lists = [rows for (rows,) in asked.values()]
        self._asked = np.concatenate([np.empty(0, np.intp), *lists]) - layout[team.rank].start
        self._sends = dict(zip(asked, Layout.of_sizes(map(len, lists)), strict=True))

    def gathered(self, x: np.ndarray) -> np.ndarray:
        """Return the wanted rows of an array, from each rank's own. All have one dtype."""
        channel = self.channel(x)
        with self.team.in_lockstep():
            channel.start(x)
            return channel.finish()[0]

    def channel(self, *likes: np.ndarray) -> Channel:
        """Return the room in which arrays like these are gathered together. Not collective."""
        sends: list[Message] = []
        receives: list[Message] = []
        outgoing, incoming = [], []
        for like in likes:
            outgoing.append(_rows_like(like, len(self._asked)))
            incoming.append(_rows_like(like, len(self.wanted)))
            sends += [(rank, outgoing[-1][run]) for rank, run in self._sends.items()]
            receives += [(rank, incoming[-1][run]) for rank, run in self._receives.items()]
        return Channel(self._asked, outgoing, incoming, Transfer(self.team.comm, sends, receives))

    def returned(self, values: np.ndarray, height: int) -> np.ndarray:
        """Undo `gathered`, where each of this rank's rows is wanted by exactly one rank."""
        values = np.ascontiguousarray(values)
        arrived = _rows_like(values, len(self._asked))
        self.team.exchange(
            [(rank, values[run]) for rank, run in self._receives.items()],
            [(rank, arrived[run]) for rank, run in self._sends.items()],
        )
        x = _rows_like(values, height)
        x[self._asked] = arrived
        return x

    def rows_of(self, matrix: sp.csr_array) -> sp.csr_array:
        """Return the wanted rows of a sparse matrix, from each rank's own."""
        blocks = {rank: matrix[self._asked[run]] for rank, run in self._sends.items()}
        arrived = self.team.deliver(
            {rank: [b.data, b.indices, np.diff(b.indptr)] for rank, b in blocks.items()}
        )
        del blocks
        nothing = [matrix.data[:0], matrix.indices[:0], matrix.indptr[:0]]
        data, indices, lengths = map(np.concatenate, zip(nothing, *arrived.values(), strict=True))
        indptr = np.zeros(len(lengths) + 1, np.int64 if len(data) >= 2**31 else indices.dtype)
        np.cumsum(lengths, out=indptr[1:])
        return sp.csr_array((data, indices, indptr), (len(lengths), matrix.shape[1]))


def _rows_like(x: np.ndarray, count: int) -> np.ndarray:
    return np.empty_like(x, shape=(count, *x.shape[1:]), order="C")


def transposed_rows(rows: sp.csr_array, team: Group) -> sp.csr_array:
    """Return the same rows of the transpose of a square matrix, sorted. Collective."""
    if team.size == 1:
        return rows.T.tocsr()
    layout = team.layout(rows.shape[0])
    first = layout[team.rank].start
    fields = rows.data, rows.indices, first + row_numbers(rows.indptr)
    owners = layout.owners(rows.indices)
    arrived = team.deliver({rank: [field[own] for field in fields] for rank, own in owners.items()})
    nothing = [field[:0] for field in fields]
    data, i, j = map(np.concatenate, zip(nothing, *arrived.values(), strict=True))
    return sp.csr_array((data, (i - first, j)), rows.shape)
