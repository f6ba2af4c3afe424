"""Row sums over the pairs (a_ij, a_ji), from which the numerical range is enclosed."""

import numpy as np

from .._arrays import TINY
from .._errors import InputError
from .extension import aligned_empty, as_indices, checked_band, native

_BLOCK = 1024  # rows whose sums stay in the cache while they are transposed


def pair_sums(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray | None = None,
    compiled: bool = True,
) -> np.ndarray:
    """Return eight sums for each row of k square matrices, as an (8, n, k) array.

    The matrices have one canonical CSR pattern, which need not be symmetric, and `values` is
    (entries, k). Write A = H + iG, with H and G Hermitian, and for j ≠ i let

        h = (a_ij + conj(a_ji)) / 2,    g = (a_ij - conj(a_ji)) / 2i,    w = max(|h|, |g|).

    Row i sums these terms, each times weights[j] / weights[i], over the j with w > 0:

        w,  |h|,  |g|,  |h|² / w,  |g|² / w,  Re(h conj(g)) / w,  |a_ij|,  |a_ji|.
    """
    n, (entries, k) = len(indptr) - 1, values.shape
    is_complex = values.dtype.kind == "c"
    values = np.ascontiguousarray(values, complex if is_complex else float)
    if weights is not None:
        weights = np.ascontiguousarray(weights, float)
        if weights.shape != (n,):
            raise InputError(f"weights must have the shape ({n},), not {weights.shape}.")
    if native is None or not compiled:
        return _numpy_pair_sums(indptr, indices, values, weights)
    indptr, indices = as_indices(indptr, indices)
    checked_band(indptr, indices, (n, n), entries)
    sums = aligned_empty((n, k, 8))
    sums.fill(0)
    wide = indices.itemsize == 8
    native.pair_sums(indptr, indices, values, is_complex, wide, n, k, weights, sums)
    by_kind = np.empty((8, k, n))  # each slice's sums of one kind are read together
    for first in range(0, n, rows := _BLOCK // k + 1):
        by_kind[:, :, first : first + rows] = sums[first : first + rows].T
    return by_kind.swapaxes(1, 2)


def _numpy_pair_sums(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    n, k = len(indptr) - 1, values.shape[1]
    rows = np.repeat(np.arange(n), np.diff(indptr))
    off = rows != indices
    rows, columns, values = rows[off], indices[off].astype(np.int64), values[off]
    # a_ij and a_ji on the union of the pattern and its transpose
    pairs, places = np.unique(np.r_[rows * n + columns, columns * n + rows], return_inverse=True)
    i, j = np.divmod(pairs, n)
    x = 1.0 if weights is None else weights[j] / weights[i]
    sums = np.empty((8, n, k))
    for index, column in enumerate(values.T):
        a, b = np.zeros((2, len(pairs)), values.dtype)
        a[places[: len(rows)]] = b[places[len(rows) :]] = column
        h, g = (a + b.conj()) / 2, (a - b.conj()) * -0.5j
        size_h, size_g = abs(h), abs(g)
        w = np.maximum(size_h, size_g)
        divisor = np.maximum(w, TINY)
        squares = size_h / divisor * size_h, size_g / divisor * size_g
        terms = w, size_h, size_g, *squares, (h / divisor * g.conj()).real, abs(a), abs(b)
        sums[:, :, index] = [np.bincount(i, x * term, n) for term in terms]
    return sums
