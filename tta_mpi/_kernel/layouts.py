"""Other layouts of CSR matrices, in which they multiply faster.

In *groups*, each 8 consecutive rows are stored as diagonals, padded with zeros. The entries of x
that a diagonal multiplies are consecutive too, so short rows fill a register together. Diagonals
with equal values share them, so that a stencil's values stay in the cache.

In *jagged* groups, diagonal d holds entry d of each row, and its entries of x are gathered. That
suits any pattern whose neighbouring rows are about equally long. It is the SELL-8 format of
Kreutzer, Hager, Wellein, Fehske and Bishop (SISC 2014).

In a *table*, the different tubes of the varying entries are listed once, and each entry holds the
place of its own. The layers of an unweighted network have few, so this saves most of the traffic.

A row adds up its entries in the same order in all layouts, so they give the same numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .extension import aligned_empty, native

GROUP, _TUBES = 8, 1024  # as in kernel.h

# A diagonal takes about as long as two entries in CSR, so it must hold more than that on average.
_LEAST_ENTRIES = 3
_LEAST_FILL = 0.85  # of all jagged groups. At 0.7, as in a mesh that is not sorted, CSR is faster
_LEAST_FILL_OF_ONE = 0.5  # an emptier group, such as a hub's, stays in CSR
_WIDEST_JAGGED = 4  # lanes. Wider rows fill a register by themselves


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
    shared_diagonals: np.ndarray | None = None  # or their sources, if they are jagged
    shared_values: np.ndarray | None = None
    varying_starts: np.ndarray | None = None
    varying_diagonals: np.ndarray | None = None
    varying_values: np.ndarray | None = None
    piece: int = 0  # the lanes that have one source, if the diagonals are jagged

    @property
    def rows_together(self) -> int:
        """A range of rows must start at a multiple of this."""
        return 1 if self.is_grouped is None else GROUP

    @property
    def nbytes(self) -> int:
        """The bytes of all arrays."""
        return sum(array.nbytes for array in self if isinstance(array, np.ndarray))


def in_groups(shared: Csr, varying: Csr) -> Layout | None:
    """Return the layout in groups, or None if the diagonals would be too empty."""
    rows = len(shared.indptr) - 1
    arrays: list[Any] = []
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


def in_jagged_groups(shared: Csr, varying: Csr, width: int) -> Layout | None:
    """Return that layout for rows of some width, or None if it would be too empty."""
    rows, parts = len(shared.indptr) - 1, (shared, varying)
    whole = rows // GROUP
    largest = max(rows * width, len(shared.indices), len(varying.indices))
    if not whole or width > _WIDEST_JAGGED or largest > np.iinfo(np.int32).max:
        return None
    lengths = np.array([np.diff(part.indptr[: whole * GROUP + 1]) for part in parts])
    lengths = np.ascontiguousarray(lengths.reshape(2, whole, GROUP).transpose(2, 0, 1))
    longest, entries = lengths.max(axis=0), lengths.sum(axis=(0, 1))
    room = GROUP * longest.sum(axis=0)
    is_full = entries >= _LEAST_FILL_OF_ONE * room
    if entries[is_full].sum() <= _LEAST_FILL * np.where(is_full, room, entries).sum():
        return None
    piece = math.gcd(width, _WIDEST_JAGGED)
    arrays: list[Any] = []
    for part, counts in zip(parts, longest * is_full, strict=True):
        starts = np.r_[0, counts.cumsum()].astype(np.int32)
        diagonals, slices = int(starts[-1]), math.prod(part.values.shape[1:])
        sources = np.empty((diagonals, GROUP * width // piece), np.int32)
        values = aligned_empty((diagonals + 1, GROUP * slices * (1 + part.is_complex)))
        sizes = part.indices.itemsize == 8, rows, slices, width, piece
        native.jag_rows(*part, *sizes, starts, sources, values)
        arrays += [starts, sources, values]
    return Layout(None, None, np.append(is_full, False), *arrays)._replace(piece=piece)


def in_table(varying: Csr) -> Layout | None:
    """Return the layout with a table of tubes, or None if they are few or too many differ."""
    entries, slices = varying.values.shape
    if entries <= _TUBES:
        return None
    length = slices * (1 + varying.is_complex)
    places, tubes = np.empty(entries, np.uint16), aligned_empty((_TUBES, length))
    fits = native.tabulate(varying.values, entries, length, places, tubes)
    return Layout(places, tubes) if fits else None
