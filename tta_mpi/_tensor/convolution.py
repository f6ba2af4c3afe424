"""The product of two sparse tensors, from their entries to its entries, on one rank."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries, distinct, row_numbers
from .realness import product
from .storage import flat
from .transform import Transform


def sparse_product(A: Entries, B: Entries, shape: tuple[int, int, int], M: Transform) -> Entries:
    """Return the entries of A * B, some repeated. Their slices are m x p and p x n, by `shape`."""
    m, p, n = shape
    if M.signature is not None:
        return _by_slices(A, B, shape, M)
    # Both ways multiply pairs of numbers: each pair of entries once, or each pair of tubes in each
    # of n3 slices, for the values and again for the pattern.
    tubes_in_column = np.bincount(_pattern(A, (m, p)).indices, minlength=p)
    pairs_of_tubes = tubes_in_column @ np.diff(_pattern(B, (p, n)).indptr).astype(float)
    pairs = np.bincount(A.columns, minlength=p) @ np.bincount(B.rows, minlength=p).astype(float)
    if pairs <= 2 * M.length * pairs_of_tubes:
        return _by_entries(A, B, p, M.length)
    counts = _by_slices(_ones(A), _ones(B), shape, M).values  # of the terms in each entry
    is_entry = counts > 0.5
    return Entries(*(field[is_entry] for field in _by_slices(A, B, shape, M)))


def _by_entries(A: Entries, B: Entries, p: int, n3: int) -> Entries:
    """Under the FFT, A[i, j, k] B[j, c, l] is a term of the entry (i, c, k + l mod n3)."""
    ik, rows = distinct(flat(A.rows, A.layers, n3))
    cl, columns = distinct(flat(B.columns, B.layers, n3))
    left = sp.csr_array((A.values, (rows, A.columns)), (len(ik), p))
    right = sp.csr_array((B.values, (B.rows, columns)), (p, len(cl)))
    terms = left @ right
    terms.sort_indices()
    i, k = (part.repeat(np.diff(terms.indptr)) for part in np.divmod(ik, n3))
    c, layers = (part[terms.indices] for part in np.divmod(cl, n3))
    return Entries(i, c, (k + layers) % n3, terms.data)


def _by_slices(A: Entries, B: Entries, shape: tuple[int, int, int], M: Transform) -> Entries:
    """Multiply the transformed slices. Return all n3 entries of each tube that they reach."""
    m, p, n = shape
    left, right = _pattern(A, (m, p)), _pattern(B, (p, n))
    reached = left @ right
    reached.sort_indices()
    keys = _keys(reached)
    of_left, of_right = _tubes(A, left, M.length), _tubes(B, right, M.length)
    is_real = np.isrealobj(A.values) and np.isrealobj(B.values)
    slices = {}
    for k in M.independent(is_real):
        left.data = product(of_left, M.columns([k]))[:, 0]
        right.data = product(of_right, M.columns([k]))[:, 0]
        matrix = left @ right  # which leaves out the entries that cancel
        slices[k] = np.zeros((1, len(keys), 1), matrix.dtype)
        slices[k][0, keys.searchsorted(_keys(matrix)), 0] = matrix.data
    rows, columns = (part.repeat(M.length) for part in np.divmod(keys, n))
    return Entries(
        rows, columns, np.tile(np.arange(M.length), len(keys)), M.inverse(slices).ravel()
    )


def _ones(entries: Entries) -> Entries:
    return entries._replace(values=np.ones(len(entries.values)))


def _pattern(entries: Entries, shape: tuple[int, int]) -> Any:
    """Return the canonical csr_array that is true where a tube has entries."""
    return sp.csr_array((np.ones(len(entries.rows), bool), (entries.rows, entries.columns)), shape)


def _keys(matrix: Any) -> np.ndarray:
    """Return the place of each entry in the flattened matrix."""
    return flat(row_numbers(matrix.indptr), matrix.indices, matrix.shape[1])


def _tubes(entries: Entries, pattern: Any, n3: int) -> Any:
    """Return the csr_array that has a row for the tube at each place of the pattern."""
    keys = flat(entries.rows, entries.columns, pattern.shape[1])
    places = _keys(pattern).searchsorted(keys)
    return sp.csr_array((entries.values, (places, entries.layers)), (pattern.nnz, n3))
