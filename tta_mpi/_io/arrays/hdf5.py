"""HDF5 files: plain datasets, and MATLAB's v7.3, which stores axes in reverse."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._extras import require
from ..base.files import File
from ..base.reading import Reading
from .variables import Variable, cell_of, pick

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical", "canonical empty")


def read_hdf5(file: File, reading: Reading) -> dict[str, Any]:
    """Read one dataset or MATLAB variable."""
    h5py = require("h5py", "hdf5", f"Reading {file}, an HDF5 or MATLAB v7.3 file,")
    with file.open() as stream, h5py.File(stream, "r") as root:
        if "OCTAVE_NEW_FORMAT" in {key for _, item in _members(root) for key in item.attrs}:
            raise file.error("It is in Octave's own HDF5 layout: save it with `save -v7`.")
        return pick(file, dict(_variables(root, "")), reading)


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    for name in group:
        # A link may lead to another file or in a circle. MATLAB keeps cells' contents under "#".
        is_link = hasattr(group.get(name, getlink=True), "path")
        if not is_link and not name.startswith("#"):
            yield name, group[name]


def _variables(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    for name, item in _members(group):
        is_group = hasattr(item, "keys")
        if is_group and "MATLAB_sparse" not in item.attrs:
            joint = "." if _matlab_class(item) else "/"
            yield from _variables(item, prefix + name + joint)
        elif is_group or _matlab_class(item):
            if variable := _matlab_variable(item):
                yield prefix + name, variable
        elif getattr(item, "shape", None) is not None and _is_numeric(item.dtype):
            yield prefix + name, Variable(item.shape, partial(_values, item))


def _matlab_variable(item: Any) -> Variable | None:
    kind = _matlab_class(item)
    if "MATLAB_sparse" in item.attrs:
        shape = (int(np.ravel(item.attrs["MATLAB_sparse"])[0]), item["jc"].size - 1)
        entries = item["ir"].size if "ir" in item else 0
        return Variable(shape, partial(_sparse, item, shape), entries)
    if "MATLAB_empty" in item.attrs:
        return Variable((0, 0), lambda: np.zeros((0, 0))) if kind != "char" else None
    if kind == "cell":
        slices = [_matlab_variable(item.file[reference]) for reference in item[()].flat]
        return cell_of(slices, item.shape)
    if kind.startswith(_NUMERIC_CLASSES):
        return Variable(item.shape[::-1], lambda: _values(item).T)
    return None


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    if "ir" not in group:  # all zero
        return sp.coo_array(shape)
    rows, starts = (group[name][()].astype(np.int64).ravel() for name in ("ir", "jc"))
    return sp.csc_array((_values(group["data"]).ravel(), rows, starts), shape=shape)


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or dtype.names == ("real", "imag")


def _values(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
