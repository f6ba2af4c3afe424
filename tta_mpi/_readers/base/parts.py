"""What a reader returns: an array of up to three axes, spread over the ranks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._arrays import Entries
from ..._errors import InputError
from ..._parallel import Group, Layout, overlap
from .files import File
from .reading import Reading, Shape, described


@dataclass(frozen=True)
class Sparse:
    """This rank's entries, of any rows. A size that is not `declared` is the largest index."""

    origin: str
    shape: Shape
    entries: Entries
    declared: bool = True
    labels: Any = None  # a list of names, `Numerals`, or the range of numbers from 1
    layer_labels: list[str] | None = None

    def rows(self, wanted: Sequence[slice], group: Group) -> np.ndarray:
        """Return the rows ``wanted[rank]`` as an array of three axes. Collective."""
        rows, own = self.entries.rows, wanted[group.rank]
        with group.together():
            picks = [np.flatnonzero((w.start <= rows) & (rows < w.stop)) for w in wanted]
            outgoing = [[field[pick] for pick in picks] for field in self.entries]
        arrived = [group.alltoall(field) for field in outgoing]
        with group.together():
            rows, columns, layers, values = map(np.concatenate, arrived)
            block = np.zeros((own.stop - own.start, *three_axes(self.shape)[1:]), values.dtype)
            np.add.at(block, (rows - own.start, columns, layers), values)
        return block


@dataclass(frozen=True)
class Dense:
    """This rank's rows ``layout[rank]``, as an array of three axes."""

    origin: str
    shape: Shape
    block: np.ndarray
    layout: Layout

    def rows(self, wanted: Sequence[slice], group: Group) -> np.ndarray:
        """Return the rows ``wanted[rank]``. Collective."""
        if list(wanted) == list(self.layout):
            return self.block
        held, own = self.layout[group.rank], wanted[group.rank]
        with group.together():
            block = np.zeros((own.stop - own.start, *self.block.shape[1:]), self.block.dtype)
        group.exchange(
            [(rank, self.block[overlap(held, rows)]) for rank, rows in enumerate(wanted)],
            [(rank, block[overlap(own, rows)]) for rank, rows in enumerate(self.layout)],
        )
        return block

    def sparse(self, rank: int) -> Sparse:
        """Return the entries that are not zero."""
        rows, columns, layers = places = np.nonzero(self.block)
        entries = Entries(rows + self.layout[rank].start, columns, layers, self.block[places])
        return Sparse(self.origin, self.shape, entries)


Part = Sparse | Dense


class Coordinates(NamedTuple):
    """A sparse array as a file lists it, with a row of indices from 0 for each axis."""

    shape: Shape
    places: Any
    values: np.ndarray


def three_axes(shape: Shape) -> tuple[int, int, int]:
    """Return the shape with its missing axes as 1."""
    rows, columns, layers = (*shape, 1, 1, 1)[:3]
    return rows, columns, layers


def mirrored(entries: Entries, image: Callable[[Any], Any], which: Any = True) -> Entries:
    """Add the entry (j, i), with the `image` of the value, for each chosen (i, j) but the loops."""
    chosen = which & (entries.rows != entries.columns)
    rows, columns, layers, values = (field[chosen] for field in entries)
    images = columns, rows, layers, image(values)
    return Entries(*map(np.concatenate, zip(entries, images, strict=True)))


def entries_at(places: Any, values: np.ndarray) -> Entries:
    """Return the entries with these indices, which are 0 on the axes that are missing."""
    axes = [axis.astype(np.int32, copy=False) for axis in places]
    rows, columns, layers = axes + [np.zeros(len(values), np.int32)] * (3 - len(axes))
    return Entries(rows, columns, layers, values)


def through_first_rank(
    read: Callable[[File, Reading], dict[str, Any]], file: File, reading: Reading
) -> list[Part]:
    """Spread the arrays, matrices or parts that `read` gives on rank 0, by origin. Collective."""
    group = reading.group
    with group.together():
        found = read(file, reading.alone()) if group.rank == 0 else {}
        parts = [_whole(origin, found.pop(origin), reading) for origin in list(found)]
    outlines = group.broadcast([_emptied(part) for part in parts])
    parts = parts or outlines
    for place, part in enumerate(parts):
        if isinstance(part, Dense):
            even = Layout.even(part.layout.offsets[-1], group.size)
            parts[place] = replace(part, block=part.rows(list(even), group), layout=even)
    return parts


def checked_values(values: np.ndarray, origin: str, place: Callable[[int], Any]) -> np.ndarray:
    """Return contiguous float64 or complex128. `place` gives a flat index's coordinates."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"{origin}: It holds {values.dtype.name} values, not numbers.")
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    if not (finite := np.isfinite(values)).all():
        first = int(finite.argmin())
        where = ", ".join(str(index + 1) for index in place(first))
        kind = "NaN" if np.isnan(values.flat[first]) else "Inf"
        raise InputError(f"{origin}: Entry ({where}), counted from 1, is {kind}.")
    return values


def dense_rows(origin: str, shape: Shape, rows: np.ndarray, layout: Layout, rank: int) -> Dense:
    """Check one rank's rows of an array."""
    own, full = layout[rank], three_axes(shape)
    before = own.start * full[1] * full[2]
    block = checked_values(rows, origin, lambda k: np.unravel_index(before + k, shape or (1,)))
    return Dense(origin, shape, block.reshape(own.stop - own.start, *full[1:]), layout)


def _whole(origin: str, matrix: Any, reading: Reading) -> Part:
    if isinstance(matrix, Sparse):
        return matrix
    if isinstance(matrix, np.ndarray):
        layout = Layout.of_sizes([three_axes(matrix.shape)[0]] + [0] * (reading.group.size - 1))
        return dense_rows(origin, matrix.shape, matrix, layout, 0)
    shape = tuple(map(int, matrix.shape))
    reading.check_size(origin, shape, 0)
    try:
        if hasattr(matrix, "check_format"):  # converting trusts the indices
            matrix.check_format(full_check=True)
        coo = matrix.tocoo() if sp.issparse(matrix) else None
        places, values = matrix[1:] if coo is None else (coo.coords, coo.data)
        for axis, size in zip(places, shape, strict=True):
            if (
                axis.shape != values.shape
                or not ((axis >= 0) & (axis < size) & (axis % 1 == 0)).all()
            ):
                raise ValueError(f"the size is {described(shape)}")
    except ValueError as error:
        raise InputError(f"{origin}: An index is out of range ({error}).") from None
    values = checked_values(values, origin, lambda k: [int(axis[k]) for axis in places])
    return Sparse(origin, shape, entries_at(places, values))


def _emptied(part: Part) -> Part:
    if isinstance(part, Dense):
        return replace(part, block=part.block[:0])
    return replace(part, entries=Entries(*(field[:0] for field in part.entries)))
