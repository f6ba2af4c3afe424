"""NumPy's .npy, read in parts, and .npz, with SciPy's sparse matrices. Nothing is unpickled."""

import os
from functools import partial
from math import prod
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ..._parallel import Layout
from ..base import Coordinates, File, Part, Reading, Shape, dense_rows, read_array, three_axes
from .variables import Variable, pick

_PICKLED = (
    "It holds Python objects as a pickle, which is never loaded. Save an array of numbers, "
    "or each sparse slice with scipy.sparse.save_npz."
)


class _Header(NamedTuple):
    shape: Shape
    fortran_order: bool
    dtype: np.dtype


def read_npy(file: File, reading: Reading) -> list[Part]:
    """Read this rank's rows of a .npy file. Collective."""
    group = reading.group
    with group.together(), file.open() as stream:
        header = _header(stream)
        if header.dtype.hasobject:
            raise file.error(_PICKLED)
        reading.check_size(file, header.shape)
        start, declared = stream.tell(), prod(header.shape) * header.dtype.itemsize
        if (present := stream.seek(0, os.SEEK_END) - start) != declared:
            fault = "is truncated" if present < declared else "holds more than one array"
            raise file.error(f"It {fault}: {declared:,} bytes are declared, {present:,} follow.")
        stream.seek(start)
        layout = Layout.even(three_axes(header.shape)[0], group.size)
        rows = _rows(stream, header, layout[group.rank])
        part = dense_rows(str(file), header.shape, rows, layout, group.rank)
    return [part]


def read_npz(file: File, reading: Reading) -> dict[str, Any]:
    """Read one array of a .npz file, or the sparse array that SciPy or pydata/sparse saved."""
    with file.open() as stream, np.load(stream, allow_pickle=False) as archive:
        headers, member = _headers(archive.zip), archive.get
        marks = headers.keys() & {"format", "coords", "compressed_axes"}
        if marks and {"shape", "data"} <= headers.keys() and file.name is None:
            for header in headers.values():
                reading.check_size(file, (1,), prod(header.shape))
            if "compressed_axes" in marks or ("fill_value" in headers and member("fill_value")):
                raise file.error("Of pydata/sparse's arrays, only COO with fill value 0 is read.")
            if "coords" in marks:
                shape, places = tuple(map(int, member("shape"))), np.atleast_2d(member("coords"))
                return {str(file): Coordinates(shape, places.astype(np.int64), member("data"))}
            stream.seek(0)
            return {str(file): sp.load_npz(stream)}
        variables = {
            name: Variable(header.shape, partial(member, name))
            for name, header in headers.items()
            if header.dtype.kind in "biufc"
        }
        pickled = [name for name, header in headers.items() if header.dtype.hasobject]
        if pickled and file.name not in variables:
            raise file.error(f"{_PICKLED} The objects are in {', '.join(pickled)}.")
        return pick(file, variables, reading)


def _header(stream: IO[bytes]) -> _Header:
    is_short = npy.read_magic(stream) == (1, 0)
    return _Header(*(npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(stream))


def _rows(stream: IO[bytes], header: _Header, rows: slice) -> np.ndarray:
    shape, fortran_order, dtype = header
    start, count, width = stream.tell(), rows.stop - rows.start, prod(shape[1:])
    if not fortran_order:
        stream.seek(start + rows.start * width * dtype.itemsize)
        return read_array(stream, dtype, count * width)
    columns = np.empty((width, count), dtype)
    for column in range(width):
        stream.seek(start + (column * shape[0] + rows.start) * dtype.itemsize)
        columns[column] = read_array(stream, dtype, count)
    return columns.reshape(*shape[:0:-1], count).T


def _headers(archive: ZipFile) -> dict[str, _Header]:
    headers = {}
    for name in (each.filename for each in archive.infolist() if not each.is_dir()):
        with archive.open(name) as member:
            headers[name.removesuffix(".npy")] = _header(member)
    return headers
