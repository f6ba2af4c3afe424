"""Build a storage from frontal slices, entries or dense rows, held whole or spread by rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .._errors import InputError
from .._parallel import Group, Layout, open_group
from .dense import DenseStorage
from .matrices import frontal_slices
from .sparse import SparseStorage
from .splitting import Split, Zeros, split_entries, split_slices
from .storage import Storage
from .transform import Transform, as_transform


def from_slices(slices: Any, transform: Any, first_row: int = 0, copy: bool = True) -> Storage:
    """Store what `frontal_slices` returned, as the rows from `first_row` on."""
    (height, columns), n3 = slices[0].shape, len(slices)
    transform = as_transform(transform, n3)
    if _is_dense(slices):
        return DenseStorage.of(slices, transform, first_row, copy)
    matrices = (matrix if sp.issparse(matrix) else _as_sparse(matrix) for matrix in slices)
    filled = {k: matrix for k, matrix in enumerate(matrices) if matrix.nnz}
    is_real = all(matrix.dtype.kind != "c" for matrix in filled.values())
    rows = slice(first_row, first_row + int(height))
    split = split_slices(filled, rows, columns, n3, transform.shares_first)
    return _sparse(*split, (height, columns, n3), transform, is_real)


def from_entries(
    entries: Entries, shape: Sequence[int], transform: Any = "fft", rows: slice | None = None
) -> Storage:
    """Store a sparse tensor, square or not, from the checked entries of all rows, or of `rows`."""
    transform = as_transform(transform, shape[2])
    rows = rows or slice(0, shape[0])
    split = split_entries(entries, rows, shape[1], shape[2], transform.shares_first)
    return _sparse(*split, shape, transform, np.isrealobj(entries.values))


def from_scattered(
    entries: Entries, shape: Sequence[int], comm: Any, transform: Any = "fft"
) -> Storage:
    """Store checked entries that lie on any ranks, spread evenly by rows. Collective."""
    with open_group(comm) as group:
        layout = Layout.even(shape[0], group.size)
        transform = as_transform(transform, shape[2])
        if group.size > 1:
            entries = to_owners(entries, layout, group)
        storage = from_entries(entries, shape, transform, layout[group.rank])
        return storage.spread(layout, comm, group)


def from_dense_rows(
    block: np.ndarray, layout: Layout, comm: Any, transform: Any = "fft"
) -> Storage:
    """Store this rank's (rows, columns, n3) block, which must not change afterwards. Collective."""
    with open_group(comm) as group:
        return _spread(block.transpose(2, 0, 1), layout, comm, group, transform, copy=False)


def from_blocks(blocks: Any, comm: Any, transform: Any) -> Storage:
    """Store the rows that a user gives on each rank. Collective."""
    with open_group(comm) as group:
        own = frontal_slices(blocks)
        transform = as_transform(transform, len(own))
        facts = (*own[0].shape, len(own)), _is_dense(own), transform.signature
        shapes, dense, signatures = zip(*group.allgather(facts), strict=True)
        if len({shape[1:] for shape in shapes}) > 1:
            raise InputError(f"The ranks' blocks of A differ in columns or slices: {shapes}.")
        if len(set(signatures)) > 1:
            raise InputError("Every rank must pass the same transform.")
        if _is_dense(own) and not all(dense):
            own = [_as_sparse(matrix) for matrix in own]
        layout = Layout.of_sizes(int(shape[0]) for shape in shapes)
        return _spread(own, layout, comm, group, transform, copy=True)


def transpose(storage: Storage, conjugate: bool) -> Storage:
    """Return the transpose, or its conjugate. Collective if the rows are spread."""
    result = storage.transposed(conjugate)
    if result is not None:
        return result
    (height, width, n3), transform = storage.shape, storage.transform
    rows, columns, layers, values = storage.entries_of_rows()
    tubes = sp.csr_array((values, layers, np.arange(len(values) + 1)), (len(values), n3))
    mixed = sp.coo_array(tubes @ transform.transposer.T)
    values = mixed.data.conj() if conjugate else mixed.data
    entries = Entries(columns[mixed.row], rows[mixed.row], mixed.col, values)
    if storage.layout is None:
        return from_entries(entries, (width, height, n3), transform)
    return from_scattered(entries, (width, height, n3), storage.comm, transform)


def _spread(
    own: Any, layout: Layout, comm: Any, group: Group, transform: Any, copy: bool
) -> Storage:
    storage = from_slices(own, transform, layout[group.rank].start, copy)
    storage.shape = (int(layout.offsets[-1]), *storage.shape[1:])
    return storage.spread(layout, comm, group)


def to_owners(entries: Entries, layout: Layout, group: Group) -> Entries:
    """Return the entries of this rank's rows, from those that lie on any ranks. Collective."""
    owners = layout.owners(entries.rows)
    arrived = []
    for field in entries:  # one at a time, to keep the peak low
        incoming = group.deliver({rank: [field[own]] for rank, own in owners.items()})
        arrived.append(np.concatenate([field[:0], *(part for (part,) in incoming.values())]))
    return Entries(*arrived)


def _sparse(
    split: Split, zeros: Zeros, shape: Sequence[int], transform: Transform, is_real: bool
) -> Storage:
    pattern, diagonal, off_diagonal = split
    return SparseStorage(
        shape=(int(shape[0]), int(shape[1]), int(shape[2])),
        transform=transform,
        is_real=is_real,
        rows=pattern.rows,
        zeros=zeros,
        pattern=pattern,
        diagonal=diagonal,
        off_diagonal=off_diagonal,
    )


def _is_dense(slices: Any) -> bool:
    return isinstance(slices, np.ndarray) or not any(map(sp.issparse, slices))


def _as_sparse(matrix: np.ndarray) -> Any:
    return sp.csr_array(matrix.astype(complex if matrix.dtype.kind == "c" else float, copy=False))
