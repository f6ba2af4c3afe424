"""Merge a few canonical CSR matrices without a sort. One bit of an integer stands for each."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .sparse import DENSE_TUBES, index_type

MOST_MERGED = 64  # the bits of the widest integer


def union_of(matrices: list[Any]) -> Any:
    """Return the union of the patterns. An entry has bit j set if matrix j stores it."""
    dtype = np.min_scalar_type(2 ** len(matrices) - 1)

    def merge(start: int, stop: int) -> Any:
        if (middle := (start + stop) // 2) > start:
            return merge(start, middle) + merge(middle, stop)
        matrix = matrices[start]
        bits = np.full(matrix.nnz, 1 << start, dtype)
        return sp.csr_array((bits, matrix.indices, matrix.indptr), matrix.shape)

    return merge(0, len(matrices))


def with_bit(bits: np.ndarray, j: int) -> np.ndarray:
    """Return the places at which bit j is set."""
    return np.flatnonzero(_has_bit(bits, j))


def selected(matrix: Any, is_chosen: np.ndarray) -> Any:
    """Return a new csr_array with some of the stored entries."""
    places = np.flatnonzero(is_chosen)
    indptr = np.searchsorted(places, matrix.indptr).astype(matrix.indptr.dtype)
    return sp.csr_array((matrix.data[places], matrix.indices[places], indptr), matrix.shape)


def interleaved(bits: np.ndarray, matrices: list[Any], chosen: list[np.ndarray]) -> Any:
    """Return the array whose column j has ``matrices[j].data[chosen[j]]`` where bit j is set.

    It is a csr_array where most of it is zero.
    """
    count, dtype = len(matrices), np.result_type(*{matrix.dtype for matrix in matrices})
    entries = sum(map(np.count_nonzero, chosen))
    if entries > DENSE_TUBES * len(bits) * count:
        array = np.zeros((count, len(bits)), dtype)
        for j, matrix in enumerate(matrices):
            array[j, with_bit(bits, j)] = matrix.data[chosen[j]]
        return array.T
    # A counting sort: indptr[p + 1] moves from the start of row p to its end.
    indptr: np.ndarray = np.zeros(len(bits) + 1, index_type(entries))
    indptr[2:] = sum((_has_bit(bits[:-1], j) for j in range(count)), np.uint8(0))
    np.cumsum(indptr, dtype=indptr.dtype, out=indptr)
    data, indices = np.empty(entries, dtype), np.empty(entries, indptr.dtype)
    for j, matrix in enumerate(matrices):
        places = with_bit(bits, j)
        free = indptr[1:][places].astype(np.intp)
        data[free] = matrix.data[chosen[j]]
        indices[free] = j
        indptr[1:][places] = free + 1
    return sp.csr_array((data, indices, indptr), (len(bits), count))


def _has_bit(bits: np.ndarray, j: int) -> np.ndarray:
    return (bits & bits.dtype.type(1 << j)) != 0
