"""Check the matrices that users pass as slices, and bring them into one form."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import as_floats
from .._errors import InputError, brief
from .labels import index_labels, is_pandas, square_by_label


def frontal_slices(given: Any) -> Any:
    """Return the frontal slices as a list, or as an (n3, rows, columns) view of one array.

    Nothing is copied, and entries are not yet checked for NaN.
    """
    if isinstance(given, LinearOperator):
        raise InputError("A is a LinearOperator, which has no rows: pass it to Tensor.")
    _refuse_other_kinds(given)
    if sp.issparse(given) and given.ndim == 3:
        given = sp.coo_array(given)
        rows, columns, layers = given.coords
        given = [
            sp.coo_array((given.data[own], (rows[own], columns[own])), shape=given.shape[:2])
            for own in (layers == layer for layer in range(given.shape[2]))
        ]
    if sp.issparse(given):
        given = [given]
    if isinstance(given, np.ndarray) and given.dtype == object:
        given = list(given.ravel())
    if isinstance(given, Sequence) and not _is_one_matrix(given):
        slices = checked_slices(given, "frontal")
        if any(isinstance(matrix, LinearOperator) for matrix in slices):
            raise InputError("A holds a LinearOperator: use Tensor.from_fourier.")
        return slices
    array = _numbers(square_by_label(given, "A"), "A")
    if array.ndim not in (2, 3) or array.shape[2:] == (0,):
        raise InputError(
            "A must be a list of frontal slices, an (n, n, n3) array or a matrix, "
            f"not an array of shape {array.shape}. Check the order of the arguments, or for a "
            "diagonal matrix pass scipy.sparse.diags of it."
        )
    return np.atleast_3d(array).transpose(2, 0, 1)


def _refuse_other_kinds(given: Any) -> None:
    """Say what to do with that which is often passed in the place of A."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    if isinstance(first, str | os.PathLike):
        way_on = "Read files with tta.load. If this names f or a kind, that comes before A."
    elif hasattr(first, "getValuesCSR"):
        way_on = "PETSc's matrices go to Tensor.from_petsc."
    elif callable(given) and not hasattr(given, "shape"):
        way_on = "If this is f, it comes before A. Wrap a product with A in a LinearOperator."
    elif isinstance(given, Mapping):
        way_on = "Pass a list of the slices, or give graphs to Tensor.from_graphs."
    elif is_pandas(given) and {"source", "target"} <= set(given.keys()) - set(given.index):
        raise InputError("A is a table of edges: pass Tensor.from_edges of it.")
    else:
        return
    raise InputError(f"A must hold numbers, not {brief(given)}. {way_on}")


def checked_slices(given: Sequence[Any], kind: str) -> list[Any]:
    """Return matrices of one shape: sparse ones and operators as they are, others as arrays."""
    if len(given) == 0:
        raise InputError(f"A has no {kind} slices.")
    nodes = index_labels(given)
    slices: list[Any] = []
    for number, matrix in enumerate(given):
        if not sp.issparse(matrix) and not isinstance(matrix, LinearOperator):
            name = f"{kind} slice {number} of A"
            matrix = _numbers(square_by_label(matrix, name, nodes), name)
        shape = matrix.shape
        if len(shape) != 2:
            raise InputError(
                f"The {kind} slice {number} of A must be a matrix, but has shape {shape}."
            )
        if slices and shape != slices[0].shape:
            raise InputError(
                f"The {kind} slice {number} of A has shape {shape}, but slice 0 has "
                f"{slices[0].shape}: pad them with zeros to one size."
            )
        slices.append(matrix)
    return slices


def coordinates(matrix: Any, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and checked values of a sparse matrix. Repeated ones add up.

    A boolean entry that is repeated is still True, as in ``toarray``. Integers are added as
    floats, as in a product with a vector, and do not wrap round.
    """
    if matrix.dtype == bool:
        matrix = sp.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
    entries = matrix.tocoo(copy=False)
    return entries.row, entries.col, as_floats(entries.data, name)


def canonical(matrix: Any, name: str) -> Any:
    """Return a new, checked csr_array, sorted and with no repeats. It may share its arrays."""
    if matrix.format == "csr":
        arrays = as_floats(matrix.data[: matrix.nnz], name), matrix.indices, matrix.indptr
        result = sp.csr_array((arrays[0], arrays[1][: matrix.nnz], arrays[2]), matrix.shape)
        unsigned = result.indices.view(f"u{result.indices.itemsize}")  # so -1 is too large
        if len(unsigned) and unsigned.max() >= matrix.shape[1]:
            raise InputError(f"The {name} has column indices outside its shape {matrix.shape}.")
        if result.has_canonical_format:
            return result
    rows, columns, values = coordinates(matrix, name)
    result = sp.csr_array((values, (rows, columns)), matrix.shape)
    if result.nnz < len(values):
        # SciPy's sort is not stable, and a digest depends on the order in which repeats are added.
        order = np.lexsort((columns, rows))
        result = sp.csr_array((values[order], (rows[order], columns[order])), matrix.shape)
    return result


def _numbers(values: Any, name: str) -> np.ndarray:
    """Return an array of numbers. One that is given is not read, to save a pass over it."""
    is_array = type(values) is np.ndarray and values.dtype.kind in "biufc"
    return values if is_array else as_floats(values, name)


def _is_one_matrix(given: Sequence[Any]) -> bool:
    first = given[0] if len(given) else None
    if isinstance(first, np.ndarray):
        return first.ndim == 1
    return isinstance(first, Sequence) and len(first) > 0 and np.isscalar(first[0])
