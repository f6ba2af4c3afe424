"""Other layouts of CSR matrices, in which they multiply faster.

In *groups*, each 8 consecutive rows are stored as diagonals, padded with zeros. The entries of x
that a diagonal multiplies are consecutive too, so short rows fill a register together. Diagonals
with equal values share them, so that a stencil's values stay in the cache.

In a *table*, the different tubes of the varying entries are listed once, and each entry holds the
place of its own. The layers of an unweighted network have few, so this saves most of the traffic.

A row adds up its entries in the same order in all layouts, so they give the same numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from .extension import aligned_empty, native

GROUP, _TUBES = 8, 1024  # as in kernel.h

# A diagonal takes about as long as two entries in CSR, so it must hold more than that on average.
_LEAST_ENTRIES = 3


class Csr(NamedTuple):
    """A matrix with one value for an entry, or one for each entry and slice."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    is_complex: bool


class Layout(NamedTuple):
    """The arrays of `Matrices` in kernel.h. With none of them, the rows are taken as they are."""

    places: np.ndarray | None = None
    tubes: np.ndarray | None = None
    is_grouped: np.ndarray | None = None
    shared_starts: np.ndarray | None = None
    shared_diagonals: np.ndarray | None = None
    shared_values: np.ndarray | None = None
    varying_starts: np.ndarray | None = None
    varying_diagonals: np.ndarray | None = None
    varying_values: np.ndarray | None = None

    @property
    def rows_together(self) -> int:
        """A range of rows must start at a multiple of this."""
        return 1 if self.is_grouped is None else GROUP

    @property
    def nbytes(self) -> int:
        """The bytes of all arrays."""
        return sum(array.nbytes for array in self if array is not None)


def in_groups(shared: Csr, varying: Csr) -> Layout | None:
    """Return the layout in groups, or None if the diagonals would be too empty."""
    rows, arrays = len(shared.indptr) - 1, []
    room = (len(shared.indices) + len(varying.indices)) // _LEAST_ENTRIES
    if rows < GROUP or max(rows, room) > np.iinfo(np.int32).max:
        return None
    is_grouped = np.arange(0, rows, GROUP) + GROUP <= rows
    for indptr, indices, values, is_complex in (shared, varying):
        own_room, slices = min(room, len(indices)), math.prod(values.shape[1:])
        starts, diagonals = np.empty(rows // GROUP + 1, np.int32), np.empty((own_room, 2), np.int32)
        table = aligned_empty((own_room + 1, GROUP * slices * (1 + is_complex)))
        sizes = indices.itemsize == 8, rows, slices, own_room
        outputs = is_grouped, starts, diagonals, table
        places = native.group_rows(indptr, indices, values, is_complex, *sizes, *outputs)
        if places < 0:
            return None
        room -= int(starts[-1])
        arrays += [starts, diagonals[: starts[-1]], table[: places + 1]]
    return Layout(None, None, is_grouped, *arrays)


def in_table(varying: Csr) -> Layout | None:
    """Return the layout with a table of tubes, or None if they are few or too many differ."""
    entries, slices = varying.values.shape
    if entries <= _TUBES:
        return None
    length = slices * (1 + varying.is_complex)
    places, tubes = np.empty(entries, np.uint16), aligned_empty((_TUBES, length))
    fits = native.tabulate(varying.values, entries, length, places, tubes)
    return Layout(places, tubes) if fits else None
