"""Rows of vectors and matrices that a team has split, on ranks that do not own them."""

from __future__ import annotations

from contextlib import AbstractContextManager

import numpy as np
import scipy.sparse as sp

from .._arrays import row_numbers
from .group import Group, Message
from .layout import Layout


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
        first = layout[team.rank].start
        self._sends = {rank: (rows - first).astype(np.intp) for rank, (rows,) in asked.items()}

    def gathered(self, x: np.ndarray) -> np.ndarray:
        """Return the wanted rows of an array, from each rank's own. All have one dtype."""
        out = np.empty((len(self.wanted), *x.shape[1:]), x.dtype)
        with self.filling((x, out)):
            return out

    def filling(self, *pairs: tuple[np.ndarray, np.ndarray]) -> AbstractContextManager[None]:
        """Gather from the first array of each pair into the second, while a block runs.

        The block runs in lockstep, and may overwrite the first arrays.
        """
        sends: list[Message] = []
        receives: list[Message] = []
        for x, out in pairs:
            sends += [(rank, x.take(rows, axis=0)) for rank, rows in self._sends.items()]
            receives += [(rank, out[run]) for rank, run in self._receives.items()]
        return self.team.exchanging(sends, receives)

    def returned(self, values: np.ndarray, height: int) -> np.ndarray:
        """Undo `gathered`, where each of this rank's rows is wanted by exactly one rank."""
        values = np.ascontiguousarray(values)
        parts = {
            rank: np.empty((len(rows), *values.shape[1:]), values.dtype)
            for rank, rows in self._sends.items()
        }
        self.team.exchange(
            [(rank, values[run]) for rank, run in self._receives.items()], parts.items()
        )
        x = np.empty((height, *values.shape[1:]), values.dtype)
        for rank, rows in self._sends.items():
            x[rows] = parts[rank]
        return x

    def rows_of(self, matrix: sp.csr_array) -> sp.csr_array:
        """Return the wanted rows of a sparse matrix, from each rank's own."""
        blocks = {rank: matrix[rows] for rank, rows in self._sends.items()}
        arrived = self.team.deliver(
            {rank: [b.data, b.indices, np.diff(b.indptr)] for rank, b in blocks.items()}
        )
        del blocks
        nothing = [matrix.data[:0], matrix.indices[:0], matrix.indptr[:0]]
        data, indices, lengths = map(np.concatenate, zip(nothing, *arrived.values(), strict=True))
        indptr = np.zeros(len(lengths) + 1, np.int64 if len(data) >= 2**31 else indices.dtype)
        np.cumsum(lengths, out=indptr[1:])
        return sp.csr_array((data, indices, indptr), (len(lengths), matrix.shape[1]))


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
