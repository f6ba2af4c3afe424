"""Split sparse frontal slices into the three parts of a `SparseStorage`.

There are four routes, the fastest first: slices that are diagonal beyond the first, slices with
one pattern, a merge of a few patterns, and a sort of all entries. Arrays are dropped once they
are used, since this can be the peak of a run's memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .matrices import canonical, coordinates
from .merging import MOST_MERGED, interleaved, selected, union_of, with_bit
from .realness import real_if_exact
from .sparse import DENSE_TUBES, Pattern, Tubes, index_type

Split = tuple[Pattern, Tubes, Tubes]  # with the diagonal's tubes, and those off it
Zeros = Entries | None  # those that were given, which the parts may drop


def split_slices(
    filled: dict[int, Any], rows: slice, columns: int, n3: int, shares_first: bool
) -> tuple[Split, Zeros]:
    """Split the sparse frontal slices that have entries, by their numbers. They are only read."""
    height = rows.stop - rows.start
    # Very sparse layers would cost more in row pointers than in entries.
    if len(filled) * height <= 2 * sum(matrix.nnz for matrix in filled.values()) + height:
        given, filled = filled, {}
        for k, matrix in given.items():
            filled[k] = canonical(matrix, f"frontal slice {k} of A")
        split = _diagonal_layers(filled, rows, columns, shares_first) or _one_pattern(filled, rows)
        if split is None and len(filled) <= MOST_MERGED:
            split = _merged(filled, rows, shares_first)
        if split is not None:
            zeros = {k: selected(M, M.data == 0) for k, M in filled.items() if not M.data.all()}
            return split, _entries(zeros, rows.start) if zeros else None
    return split_entries(_entries(filled, rows.start), rows, columns, n3, shares_first)


def _diagonal_layers(
    filled: dict[int, Any], rows: slice, columns: int, shares_first: bool
) -> Split | None:
    height = rows.stop - rows.start
    others = {k: matrix for k, matrix in filled.items() if k > 0 or not shares_first}
    if others and (rows.stop > columns or any(matrix.nnz > height for matrix in others.values())):
        return None
    diagonals = [matrix.diagonal(rows.start) for matrix in others.values()]
    for diagonal, matrix in zip(diagonals, others.values(), strict=True):
        if np.count_nonzero(diagonal != 0) != np.count_nonzero(matrix.data != 0):
            return None
    if shares_first and 0 in filled:
        shared = filled[0]  # `canonical` made this object, but its arrays may be the user's
        shared.indptr, shared.indices = shared.indptr.copy(), shared.indices.copy()
        shared.data = real_if_exact(shared.data).copy()
    else:
        shared = sp.csr_array((height, columns))
    if all((diagonal == diagonal[0]).all() for diagonal in diagonals):
        diagonals = [diagonal[:1] for diagonal in diagonals]
    tubes = Tubes(np.array(list(others)), np.array(diagonals).T) if others else Tubes.zeros(1)
    return Pattern.of(rows, shared), tubes, Tubes.zeros(0)


def _one_pattern(filled: dict[int, Any], rows: slice) -> Split | None:
    first, *others = filled.values()
    for matrix in others:
        if matrix.nnz != first.nnz or not (
            np.array_equal(matrix.indptr, first.indptr)
            and np.array_equal(matrix.indices, first.indices)
        ):
            return None
    height, is_off = first.shape[0], _is_off(first, rows)
    on, off = np.flatnonzero(~is_off), np.flatnonzero(is_off)
    on_rows = first.indices[on].astype(np.intp) - rows.start

    dtype = np.result_type(*{matrix.dtype for matrix in filled.values()})
    diagonal = np.zeros((len(filled), height), dtype)
    values = np.empty((len(filled), len(off)), dtype)
    for place, matrix in enumerate(filled.values()):
        diagonal[place, on_rows] = matrix.data[on]
        # The default mode would check the indices, and fill a buffer first.
        matrix.data.astype(dtype, copy=False).take(off, out=values[place], mode="clip")
    indptr = first.indptr - _row_pointers(on_rows, height)
    pattern = Pattern.of(rows, sp.csr_array(first.shape), indptr, first.indices[off])
    layers = np.array(list(filled))
    return pattern, _uniform(Tubes(layers, diagonal.T)), Tubes(layers, values.T)


def _merged(filled: dict[int, Any], rows: slice, shares_first: bool) -> Split:
    matrices, layers = list(filled.values()), np.array(list(filled))
    union = union_of(matrices)
    is_off, shared = _is_off(union, rows), sp.csr_array(union.shape)
    chosen = [_is_off(matrix, rows) for matrix in matrices]
    has_shared = shares_first and 0 in filled
    if has_shared:
        is_off &= union.data != 1
        chosen[0] = is_off[with_bit(union.data, 0)]
        shared = selected(matrices[0], ~chosen[0])
        shared.data = real_if_exact(shared.data)
    union = selected(union, is_off)
    off_diagonal = Tubes(layers, interleaved(union.data, matrices, chosen))
    del is_off, chosen

    diagonals = {}
    for k, matrix in list(filled.items())[has_shared:]:
        if (own := matrix.diagonal(rows.start)).any():
            diagonals[k] = np.pad(own, (0, matrix.shape[0] - len(own)))
    diagonal = _uniform(Tubes(np.array(list(diagonals)), np.array(list(diagonals.values())).T))
    return Pattern.of(rows, shared, union.indptr, union.indices), diagonal, off_diagonal


def _is_off(matrix: Any, rows: slice) -> np.ndarray:
    """Tell which stored entries are off the diagonal."""
    numbers: np.ndarray = np.arange(rows.start, rows.stop, dtype=index_type(rows.stop))
    return np.repeat(numbers, np.diff(matrix.indptr)) != matrix.indices


def _entries(filled: dict[int, Any], first_row: int) -> Entries:
    parts = [coordinates(matrix, f"frontal slice {k} of A") for k, matrix in filled.items()]
    layers = np.repeat(np.array(list(filled), np.int32), [len(part[0]) for part in parts])
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Entries(rows + np.int64(first_row) if first_row else rows, columns, layers, values)


def split_entries(
    entries: Entries, rows: slice, columns: int, n3: int, shares_first: bool
) -> tuple[Split, Zeros]:
    """Split entries whose rows all lie in `rows`. Repeated ones are added in the order given."""
    height = rows.stop - rows.start
    keys = entries.rows.astype(np.int64)
    keys *= columns
    keys += entries.columns
    index = index_type(max(len(keys), columns, n3, rows.stop))
    layers: np.ndarray = entries.layers.astype(index, copy=False)
    values = entries.values
    del entries
    order = np.argsort(keys, kind="stable")  # merges the sorted runs that CSR slices give
    keys = keys[order]
    layers = layers[order]
    values = values[order]
    del order
    opens_place = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=opens_place[1:-1])
    starts = np.flatnonzero(opens_place)
    keys = keys[starts[:-1]]
    tubes = sp.csr_array((values, layers, starts.astype(index)), (len(keys), n3))
    del values, layers, starts, opens_place
    tubes.sum_duplicates()

    own_rows: np.ndarray = (keys // columns).astype(index)
    keys -= own_rows * np.int64(columns)
    indices: np.ndarray = keys.astype(index)
    del keys
    zeros = _zeros(tubes, own_rows, indices)
    is_on = own_rows == indices
    own_rows -= rows.start
    in_first = (tubes.indices == 0)[tubes.indptr[:-1]] & shares_first
    is_shared = in_first & (is_on | (np.diff(tubes.indptr) == 1))

    places = np.flatnonzero(is_shared)
    data = real_if_exact(tubes.data[tubes.indptr[places]])
    shared_indptr = _row_pointers(own_rows[places], height)
    shared = sp.csr_array((data, indices[places], shared_indptr), (height, columns))

    places = np.flatnonzero(is_on)
    on = sp.coo_array(tubes[places])
    kept = (on.col > 0) | (not shares_first)
    coords = own_rows[places][on.row[kept]], on.col[kept]
    diagonal = _uniform(_compact(sp.csr_array((on.data[kept], coords), (height, n3))))

    places = np.flatnonzero(~(is_on | is_shared)).astype(index)
    pattern = Pattern.of(rows, shared, _row_pointers(own_rows[places], height), indices[places])
    del own_rows, indices
    return (pattern, diagonal, _compact(tubes[places])), zeros


def _zeros(tubes: Any, rows: np.ndarray, columns: np.ndarray) -> Zeros:
    """Return the stored zeros of sparse tubes, which lie in these rows and columns."""
    if tubes.data.all():
        return None
    zeros = selected(tubes, tubes.data == 0).tocoo()
    return Entries(rows[zeros.row], columns[zeros.row], zeros.col, zeros.data)


def _row_pointers(sorted_rows: np.ndarray, height: int) -> np.ndarray:
    indptr: np.ndarray = np.zeros(height + 1, index_type(len(sorted_rows)))
    np.cumsum(np.bincount(sorted_rows, minlength=height), out=indptr[1:])
    return indptr


def _compact(tubes: Any) -> Tubes:
    """Return (places, n3) sparse tubes in their smallest form."""
    places, n3 = tubes.shape
    is_used = np.zeros(n3, bool)
    is_used[tubes.indices] = True
    layers = np.flatnonzero(is_used)
    if not len(layers):
        return Tubes.zeros(places)
    if tubes.nnz <= DENSE_TUBES * places * len(layers):
        return Tubes(np.arange(n3), tubes)
    return Tubes(layers, (tubes if len(layers) == n3 else tubes[:, layers]).toarray())


def _uniform(diagonal: Tubes) -> Tubes:
    """Keep only one tube where all rows have the same."""
    if not diagonal.stored.any():
        return Tubes.zeros(1)
    values = diagonal.values
    if sp.issparse(values) or not (values == values[0]).all():
        return diagonal
    return Tubes(diagonal.layers, values[:1].copy())
