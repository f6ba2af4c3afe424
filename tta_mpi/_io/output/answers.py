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
from ..._solver import Result, spread_of
from ..spreadsheet import write_csv
from .paths import ANSWER_SUFFIXES, atomic_path, checked_suffix, writing

FORMAT_VERSION = 1
MATLAB_BYTES = 2**31 - 2**10  # what a variable of a v5 file can hold, less its header


def check_answer_size(path: str | os.PathLike[str], entries: int, is_complex: bool) -> None:
    """Refuse, before the solve, an answer that its format cannot hold."""
    if Path(path).suffix.lower() == ".mat" and entries * 8 * (1 + is_complex) > MATLAB_BYTES:
        raise InputError(f"The answer would be past the 2 GB that {path} holds: use .h5 or .npy.")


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
    with open_group(spread_of(result).ranks) as group:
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
        given = {"labels": labels, "layer_labels": layer_labels}
        names = {key: each for key, each in given.items() if each is not None}
        with group.together():
            if group.rank == 0:
                points = axis and (axis[0], np.atleast_1d(axis[1]))
                with atomic_path(path) as temporary:
                    if suffix == ".csv":
                        write_csv(temporary, answer, labels, points)
                    else:
                        write = _write_matlab if suffix == ".mat" else _write_hdf5
                        write(temporary, {name: answer} | dict([points] if points else []), names)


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
            for k, block in enumerate(result.local if has_axis else [result.local]):
                own.seek(start + (k * n + result.rows.start) * row_bytes)
                own.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)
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


def _write_hdf5(path: Path, arrays: dict[str, Any], names: dict[str, Sequence[str]]) -> None:
    h5py = require("h5py", "hdf5", "Writing an HDF5 file")
    # Given a path, HDF5 would lock the file, which some cluster file systems cannot do.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.update(arrays)
        for key, each in names.items():
            file.create_dataset(key, data=list(each), dtype=h5py.string_dtype())
