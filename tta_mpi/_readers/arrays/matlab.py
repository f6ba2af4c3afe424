"""MATLAB's files up to v7, which SciPy reads."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque

from ..base import File, Reading
from .variables import Variable, cell_of, pick


def read_matlab(file: File, reading: Reading) -> dict[str, Any]:
    """Read a 3-D array, a cell array of slices, a matrix, or a struct's field."""
    variables: dict[str, Variable] = {}
    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # either sparse class will do
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')  # strings and tables
        _check_length(file, stream)
        try:
            listed = whosmat(stream)
        except TypeError:  # it fails on a string or a table, which has no shape
            listed = []
            for name, value in loadmat(stream).items():
                variables.update(() if name.startswith("__") else _inside(name, value))
        for name, shape, kind in listed:
            if kind in ("cell", "struct", "object", "sparse", "logical"):
                reading.check_size(f"{file}:{name}", shape, 0)
                variables.update(_inside(name, _load(stream, name)))
            elif kind.startswith(("double", "single", "int", "uint")) and name[:2] != "__":
                variables[name] = Variable(shape, partial(_load, stream, name))
        return pick(file, variables, reading)


def _check_length(file: File, stream: IO[bytes]) -> None:
    """Refuse a file that ends inside a variable, of which SciPy may only list the others."""
    if (order := {b"IM": "<u4", b"MI": ">u4"}.get(file.head[126:128])) is None:
        return
    place, end = 128, stream.seek(0, 2)
    while place + 8 <= end:
        stream.seek(place + 4)
        place += 8 + int(np.frombuffer(stream.read(4), order)[0])
    if place != end:
        raise file.error("It is truncated: it ends inside a variable.")


def _load(stream: IO[bytes], name: str) -> Any:
    return loadmat(stream, variable_names=[name])[name]


def _inside(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, MatlabOpaque):
        return
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _inside(f"{name}.{field}", value.flat[0][field])
    elif variable := _variable(value):
        yield name, variable


def _variable(value: Any) -> Variable | None:
    if sp.issparse(value):
        return Variable(value.shape, lambda: value, value.nnz)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype == object:
        return cell_of([_variable(each) for each in value.flat], value.shape)
    return Variable(value.shape, lambda: value) if value.dtype.kind in "biufc" else None
