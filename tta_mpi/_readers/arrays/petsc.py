"""PETSc's binary files: big-endian matrices and vectors, one after another."""

import os
from collections import Counter
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..base import File, Reading, Shape, read_array
from .variables import Variable, pick

_KINDS = {1211216: "Mat", 1211214: "Vec", 1211218: "IS"}
_DENSE = -1  # in place of a matrix's number of entries
MAGICS = tuple(code.to_bytes(width, "big") for code in _KINDS for width in (4, 8))


def read_petsc(file: File, reading: Reading) -> dict[str, Any]:
    """Read one of the objects Mat1, Mat2, ..., Vec1, Vec2, ...."""
    index = np.dtype(">i4" if any(file.head[:4]) else ">i8")
    variables, counts = {}, Counter[str]()
    with file.open() as stream:
        place, end = 0, stream.seek(0, os.SEEK_END)

        def words(at: int) -> list[int]:
            stream.seek(at)
            count = min(4, (end - at) // index.itemsize)
            return [*read_array(stream, index, count).tolist(), *[-2] * 4]

        while place < end:
            code, rows, columns, declared = words(place)[:4]
            kind = _KINDS[code]
            shape = (rows, columns) if kind == "Mat" else (rows,)
            entries = declared if kind == "Mat" and declared != _DENSE else None
            indices, values = (0, prod(shape)) if entries is None else (rows + entries, entries)
            start = place + 2 * len(shape) * index.itemsize
            # The scalar type is not declared. The right one leads to the next object or the end.
            for scalar in [index] if kind == "IS" else [np.dtype(">f8"), np.dtype(">c16")]:
                stop = start + indices * index.itemsize + values * scalar.itemsize
                is_inside = min(*shape, values) >= 0 and stop <= end
                if is_inside and (stop == end or words(stop)[0] in _KINDS):
                    break
            else:
                raise file.error(
                    f"The PETSc object at byte {place} does not fit the size that it declares: "
                    "the file is truncated, or is not in double precision."
                )
            place, counts[kind] = stop, counts[kind] + 1
            if kind != "IS":
                read = partial(_contents, stream, start, shape, entries, index, scalar)
                variables[f"{kind}{counts[kind]}"] = Variable(shape, read, entries)
        return pick(file, variables, reading)


def _contents(
    stream: IO[bytes], start: int, shape: Shape, entries: int | None, index: Any, scalar: Any
) -> Any:
    stream.seek(start)
    if entries is None:
        return read_array(stream, scalar, prod(shape)).reshape(shape)
    starts = np.concatenate([[0], np.cumsum(read_array(stream, index, shape[0]))])
    if starts[-1] != entries:
        raise ValueError(f"its rows hold {starts[-1]} entries, and it declares {entries}")
    columns = read_array(stream, index, entries).astype(np.int64)
    values = read_array(stream, scalar, entries).astype(scalar.newbyteorder("="))
    return sp.csr_array((values, columns, starts), shape=shape)
