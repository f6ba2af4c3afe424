"""One rank's `.npz` file, of which a reader takes only the rows that it needs.

An array of rows, (..., rows, k, s), is stored in blocks. The member NAME@R has the rows from R on,
counted within the part, and a CRC of its own. In format 1 such an array is the one member NAME.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from ..._parallel import overlap

BLOCK_BYTES = 2**22  # little to read in vain, and much beside the cost of a member
ROW_AXIS = -3
END = 2**62  # beyond the last row of any array
_CHUNK_BYTES = 2**18  # read at once


def has_rows(x: Any) -> bool:
    """Tell whether a value is an array of rows."""
    return np.ndim(x) >= -ROW_AXIS


def in_blocks(name: str, x: np.ndarray, first_row: int = 0) -> dict[str, np.ndarray]:
    """Return the members that hold an array of rows. They are views."""
    height = x.shape[ROW_AXIS]
    step = max(height * BLOCK_BYTES // max(x.nbytes, 1), 1)
    starts = range(0, height, step)
    return {f"{name}@{first_row + row}": x[..., row : row + step, :, :] for row in starts}


class Part:
    """An open file. Whatever is read is held against its CRC, and damage raises some error."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self.record: dict[str, Any] = json.loads(str(self.whole("record")))

    @cached_property
    def _starts(self) -> dict[str, dict[int, str]]:
        """The members of each array, by their first rows. Format 1 lists none for a slice."""
        starts: dict[str, dict[int, str]] = defaultdict(dict)
        for member in self.record.get("arrays", ["values"]):
            name, _, start = member.partition("@")
            starts[name][int(start or 0)] = member
        return starts

    @property
    def names(self) -> list[str]:
        """Those of the arrays."""
        return list(self._starts)

    def has_rows(self, name: str) -> bool:
        """Tell whether a value is an array of rows."""
        return self._starts[name][0] != name or len(self.shape(name)) >= -ROW_AXIS

    def shape(self, name: str) -> tuple[int, ...]:
        """Return that of an array's first block. Only reading the block checks it."""
        member = self._starts[name][0]
        with self._open(member) as stream:
            return self._header(member, stream)[0]

    def whole(self, member: str) -> np.ndarray:
        """Return a small array."""
        with self._open(member) as stream:
            shape, order, dtype = self._header(member, stream)
            return np.frombuffer(stream.read(), dtype).reshape(shape, order=order).copy()

    def blocks(self, name: str, rows: slice, axis: int = ROW_AXIS) -> Iterator[np.ndarray]:
        """Yield some rows of an array, as far as it has them, in consecutive blocks."""
        members = self._starts[name]
        for start, stop in pairwise([*members, END]):
            wanted = overlap(slice(start, stop), rows)
            if wanted.stop > wanted.start:
                yield self._rows(members[start], wanted, axis)

    def _rows(self, member: str, rows: slice, axis: int) -> np.ndarray:
        """Pass through all of a member, as its CRC demands, and keep some rows."""
        with self._open(member) as stream:
            shape, order, dtype = self._header(member, stream)
            if order == "F":  # the bytes are those of the transpose
                shape = shape[::-1]
                axis = -1 - axis
            outer, (height, *inner) = shape[:axis], shape[axis:]
            rows = overlap(slice(0, height), rows)
            row_bytes = prod(inner) * dtype.itemsize
            kept = np.empty((*outer, rows.stop - rows.start, *inner), dtype)
            for run in kept.reshape(prod(outer), kept.size // prod(outer)).view(np.uint8):
                _skip(stream, rows.start * row_bytes)
                _fill(stream, run)
                _skip(stream, (height - rows.stop) * row_bytes)
        return kept.T if order == "F" else kept

    def _open(self, member: str) -> IO[bytes]:
        return self._archive.open(f"{member}.npy")

    def _header(self, member: str, stream: IO[bytes]) -> tuple[tuple[int, ...], Any, np.dtype]:
        """Return the shape, order and type. They must lead to the end, where the CRC is checked."""
        npy.read_magic(stream)
        shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
        size = stream.tell() + prod(shape) * dtype.itemsize
        if size != self._archive.getinfo(f"{member}.npy").file_size:
            raise BadZipFile(f"{member} has another size than its header says")
        return shape, "F" if is_fortran else "C", dtype


class Rows:
    """An array of so many rows, which is filled block by block."""

    def __init__(self, height: int) -> None:
        self._height = height
        self._filled = 0
        self.array = np.empty(0)

    def extend(self, blocks: Iterator[np.ndarray]) -> None:
        """Add the next rows."""
        for block in blocks:
            *outer, height, k, s = block.shape
            if height == self._height:
                self.array = block
            else:
                if not self._filled:
                    self.array = np.empty((*outer, self._height, k, s), block.dtype)
                self.array = self.array.astype(np.result_type(self.array, block), copy=False)
                self.array[..., self._filled : self._filled + height, :, :] = block
            self._filled += height

    @property
    def is_full(self) -> bool:
        """Whether it has got all of its rows."""
        return self._filled == self._height


def _skip(stream: IO[bytes], count: int) -> None:
    for start in range(0, count, _CHUNK_BYTES):
        _read(stream, min(_CHUNK_BYTES, count - start))  # `seek` would turn the CRC off


def _fill(stream: IO[bytes], target: np.ndarray) -> None:
    for start in range(0, len(target), _CHUNK_BYTES):
        chunk = target[start : start + _CHUNK_BYTES]
        chunk[:] = np.frombuffer(_read(stream, len(chunk)), np.uint8)


def _read(stream: IO[bytes], count: int) -> bytes:
    content = stream.read(count)
    if len(content) < count:
        raise EOFError
    return content
