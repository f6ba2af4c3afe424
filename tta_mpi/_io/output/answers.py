"""Write an answer as .npy, in parts, or through one rank as .mat, .h5 or .csv."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy.io import savemat

from ..._errors import InputError
from ..._extras import require
from ..._parallel import Group, machine_memory, open_group, stop_if_asked, stoppable
from ..._solver import Result, spread_of
from ..spreadsheet import csv_writer
from .paths import ANSWER_SUFFIXES, atomic_path, checked_suffix, writing

FORMAT_VERSION = 1
MATLAB_BYTES = 2**31 - 2**10  # what a variable of a v5 file can hold, less its header
_MATLAB_COPIES = 3  # the ranks' rows, the gathered answer, and its bytes in MATLAB's order
# A block takes well under the second that a launcher leaves between SIGTERM and SIGKILL.
_BINARY_BLOCK_BYTES = 2**24
_TEXT_BLOCK_BYTES = 2**20

# Takes the number of a time or shift, some rows, and their values.
Writer = Callable[[int, slice, np.ndarray], None]


def check_answer_size(
    path: str | os.PathLike[str], entries: int, is_complex: bool, group: Group
) -> None:
    """Refuse, before the solve, an answer that its format cannot take. Collective."""
    if Path(path).suffix.lower() != ".mat":
        return
    size = entries * 8 * (1 + is_complex)
    with group.together():
        if size > MATLAB_BYTES:
            raise InputError(
                f"The answer would be past the 2 GB that {path} holds: use .h5 or .npy."
            )
        if group.rank == 0 and _MATLAB_COPIES * size > machine_memory():
            raise InputError(
                f"One rank has to gather the answer for {path}, which takes "
                f"{_MATLAB_COPIES * size / 1e6:,.0f} MB, but its node has "
                f"{machine_memory() / 1e6:,.0f} MB. Use .npy, of which each rank writes its rows."
            )


def save_answer(
    path: str | os.PathLike[str],
    result: Result,
    *,
    name: str,
    labels: Sequence[str] | None = None,
    layer_labels: Sequence[str] | None = None,
    axis: tuple[str, Any] | None = None,
) -> None:
    """Write a `Result` atomically, in the format of the path's suffix. Collective.

    `name` is the variable's, and `axis` describes a leading axis, as in ``("time", times)``.
    """
    with open_group(spread_of(result).ranks) as group, stoppable(group):
        with group.together():
            suffix = checked_suffix(path, ANSWER_SUFFIXES)
        dtype = np.result_type(*group.allgather(result.local.dtype))
        if suffix == ".npy":
            _write_npy(path, result, dtype, group, axis is not None)
            return
        if suffix == ".mat" and prod(result.shape) * dtype.itemsize > MATLAB_BYTES:
            spares = (Path(f"{path}{f'.{k}' if k else ''}.npy") for k in count())
            spare = group.broadcast(next(each for each in spares if not os.path.lexists(each)))
            _write_npy(spare, result, dtype, group, axis is not None)
            raise InputError(f"The answer is past the 2 GB that {path} can hold. It is in {spare}.")
        given = {"labels": labels, "layer_labels": layer_labels}
        names = {key: each for key, each in given.items() if each is not None}
        points = axis and (axis[0], np.atleast_1d(axis[1]))
        axes = dict([points] if points else [])
        if suffix == ".mat":
            answer = result.gather(root=0)
            if group.rank == 0:
                with atomic_path(path) as temporary:
                    _write_matlab(temporary, {name: answer} | axes, names)
            return
        with ExitStack() as stack:
            write = None
            if group.rank == 0:
                temporary = stack.enter_context(atomic_path(path))
                write = stack.enter_context(
                    csv_writer(temporary, result.shape[len(axes) :], dtype, labels, points)
                    if suffix == ".csv"
                    else _hdf5_writer(temporary, name, result.shape, dtype, axes, names)
                )
            block_bytes = _TEXT_BLOCK_BYTES if suffix == ".csv" else _BINARY_BLOCK_BYTES
            local = result.local if axes else result.local[np.newaxis]
            _pass_through_first_rank(local, dtype, block_bytes, group, write)


def _pass_through_first_rank(
    local: np.ndarray, dtype: np.dtype, block_bytes: int, group: Group, write: Writer | None
) -> None:
    """Give its writer the ranks' (count, rows, ...) arrays, in blocks and in order. Collective."""
    height, *tail = local.shape[1:]
    row_bytes = prod(tail) * dtype.itemsize
    layout = group.layout(height)
    for index in range(len(local)):
        for rank, theirs in enumerate(layout):
            for part in _in_blocks(theirs.stop - theirs.start, row_bytes, block_bytes):
                stop_if_asked()
                is_sender = rank == group.rank
                sends = [(0, np.ascontiguousarray(local[index, part], dtype))] if is_sender else []
                block = np.empty((part.stop - part.start if write else 0, *tail), dtype)
                group.exchange(sends, [(rank, block)] if write else [])
                if write:
                    write(index, slice(theirs.start + part.start, theirs.start + part.stop), block)


def _in_blocks(height: int, row_bytes: int, block_bytes: int) -> Iterator[slice]:
    step = max(block_bytes // max(row_bytes, 1), 1)
    return (slice(start, min(start + step, height)) for start in range(0, height, step))


def _write_npy(
    path: str | os.PathLike[str], result: Result, dtype: np.dtype, group: Group, has_axis: bool
) -> None:
    shape = tuple(map(int, result.shape))
    n, row_bytes = shape[has_axis], prod(shape[has_axis + 1 :]) * dtype.itemsize
    with ExitStack() as stack:
        opened: Any = None
        with group.together():
            if group.rank == 0:
                temporary = stack.enter_context(atomic_path(path))
                with writing(path), temporary.open("wb") as stream:
                    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                    npy.write_array_header_1_0(stream, header)
                    opened = temporary, stream.tell()
        temporary, start = group.broadcast(opened)
        # Without O_DSYNC, Linux's NFS client widens a write to whole pages, over others' rows.
        flags = os.O_WRONLY | os.O_DSYNC
        with group.together(), writing(path), open(os.open(temporary, flags), "wb") as own:
            for k, local in enumerate(result.local if has_axis else [result.local]):
                own.seek(start + (k * n + result.rows.start) * row_bytes)
                for rows in _in_blocks(len(local), row_bytes, _BINARY_BLOCK_BYTES):
                    stop_if_asked()
                    block = np.ascontiguousarray(local[rows], dtype)
                    own.write(block.reshape(-1).view(np.uint8).data)
            own.flush()
            os.fsync(own.fileno())
        with group.together():
            stack.close()


def _write_matlab(path: Path, arrays: dict[str, Any], names: dict[str, Sequence[str]]) -> None:
    cells = {key: np.array(list(each), object) for key, each in names.items()}
    with path.open("wb") as stream:
        savemat(
            stream, arrays | cells | {"format_version": float(FORMAT_VERSION)}, oned_as="column"
        )


@contextmanager
def _hdf5_writer(
    path: Path,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    axes: dict[str, np.ndarray],
    names: dict[str, Sequence[str]],
) -> Iterator[Writer]:
    h5py = require("h5py", "hdf5", "Writing an HDF5 file")
    # Given a path, HDF5 would lock the file, which some cluster file systems cannot do.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        answer = file.create_dataset(name, shape, dtype)
        file.update(axes)
        for key, each in names.items():
            file.create_dataset(key, data=list(each), dtype=h5py.string_dtype())

        def write(index: int, rows: slice, block: np.ndarray) -> None:
            answer[(index, rows) if axes else rows] = block

        yield write
