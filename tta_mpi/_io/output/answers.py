"""Write an answer as .npy, in parts, or through one rank as .mat, .h5 or .csv."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import count
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy.io import savemat

from ..._errors import InputError
from ..._extras import require
from ..._parallel import Group, open_group
from ..._solvers import Result
from ..tensors import comm_of
from .paths import ANSWER_SUFFIXES, atomic_path, checked_suffix, writing
from .spreadsheet import write_csv

FORMAT_VERSION = 1
MATLAB_BYTES = 2**31 - 2**10  # what a variable of a v5 file can hold, less its header


def save_answer(
    path: str | os.PathLike[str],
    result: Result,
    *,
    name: str,
    labels: Sequence[str] | None = None,
    axis: tuple[str, Any] | None = None,
) -> None:
    """Write a `Result` atomically, in the format of the path's suffix. Collective.

    `name` is the variable's, and `axis` describes a leading axis, as in ``("time", times)``.
    """
    with open_group(comm_of(result)) as group:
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
        answer = result.gather(root=0)
        with group.together():
            if group.rank == 0:
                points = axis and (axis[0], np.atleast_1d(axis[1]))
                with atomic_path(path) as temporary:
                    if suffix == ".csv":
                        write_csv(temporary, answer, labels, points)
                    else:
                        write = _write_matlab if suffix == ".mat" else _write_hdf5
                        write(temporary, {name: answer} | dict([points] if points else []), labels)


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
        with group.together(), writing(path), temporary.open("r+b") as own:
            for k, block in enumerate(result.local if has_axis else [result.local]):
                own.seek(start + (k * n + result.rows.start) * row_bytes)
                own.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)
            own.flush()
            os.fsync(own.fileno())
        with group.together():
            stack.close()


def _write_matlab(path: Path, arrays: dict[str, Any], labels: Sequence[str] | None) -> None:
    variables = arrays | {"format_version": float(FORMAT_VERSION)}
    if labels is not None:
        variables["labels"] = np.array(list(labels), object)
    with path.open("wb") as stream:
        savemat(stream, variables, oned_as="column")


def _write_hdf5(path: Path, arrays: dict[str, Any], labels: Sequence[str] | None) -> None:
    h5py = require("h5py", "hdf5", "Writing an HDF5 file")
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.update(arrays)
        if labels is not None:
            file.create_dataset("labels", data=list(labels), dtype=h5py.string_dtype())
