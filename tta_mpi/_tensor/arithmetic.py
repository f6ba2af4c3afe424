"""Sums and products of two tensors, in the form that keeps most of what they are.

Kronecker sums give a Kronecker sum. Fourier slices give Fourier slices, which are lazy if one is an
operator. Any other pair gives frontal slices: sparse if both are, and spread by rows if one is.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import Entries, distinct
from .._errors import InputError
from .._parallel import Group, Layout, Scatter, open_group
from . import building, kronecker
from .convolution import sparse_product
from .given import GivenSlices
from .operands import require_finite, require_same
from .operators import LazyProduct, LazySum
from .product import product_layout, times_tubes
from .sparse import SparseStorage
from .stack import DenseStack, OperatorStack
from .storage import Storage, flat

_FEW_PRODUCTS = 16  # of two frontal slices take less time than sorting the entries of one


def holders(*operands: Storage) -> AbstractContextManager[Group]:
    """Open the group of the ranks that some operand's rows are spread over, or of this one."""
    is_spread = any(each.layout for each in operands)
    return open_group(_comm(*operands)) if is_spread else nullcontext(Group())


def scaled(A: Storage, c: complex, divide: bool, group: Group) -> Storage:
    """Return c A, or A / c. Collective."""
    if len(set(numbers := group.allgather(c))) > 1:
        raise InputError(f"Every rank must scale A by the same number, but they have {numbers}.")
    with np.errstate(all="ignore"):
        result = A.scaled(lambda values: require_finite(values / c if divide else values * c))
    return result.spread(A.layout or Layout((0, A.shape[0])), A.comm, group)


def combined(operation: Any, A: Storage, B: Storage, group: Group) -> Storage:
    """Return A + B or A * B, for the operation `add` or `matmul`. Collective."""
    _require_fit(operation, A, B, group)
    A, B = kronecker.in_one_transform(A, B)
    with np.errstate(all="ignore"):
        if kronecker.is_sum(A) and kronecker.is_sum(B):
            result = kronecker.combined(operation, A, B)
        elif group.size == 1 and (A.is_given_by_slices or B.is_given_by_slices):
            result = _by_slices(operation, A, B)
        else:
            result = _by_rows(operation, A, B, group)
    require_finite(np.array(result.largest))
    result.comm = _comm(A, B)
    return result


def _comm(*operands: Storage) -> Any:
    """Return the ranks on which a solve with the result runs by default."""
    if spread := [each for each in operands if each.layout]:
        # If the teams differ, only the largest can tell all ranks so.
        most = max(len(each.layout.offsets) for each in spread if each.layout)
        operands = tuple(x for x in spread if x.layout and len(x.layout.offsets) == most)
    return next((each.comm for each in operands if each.comm is not None), None)


def _require_fit(operation: Any, A: Storage, B: Storage, group: Group) -> None:
    if A.shape != B.shape if operation is add else A.shape[1:] != B.shape[::2]:
        verb = "added" if operation is add else "multiplied"
        hint = ""
        if A.shape[:2] == B.shape[:2] and min(A.shape[2], B.shape[2]) == 1:
            hint = " A matrix M acts on each layer as Tensor([M, 0 * M, ...]), with n3 slices."
        raise InputError(f"Tensors of shapes {A.shape} and {B.shape} cannot be {verb}.{hint}")
    for each in (A, B) if group.size > 1 else ():
        if each.kind == "operator":
            raise InputError(
                "A matrix-free tensor is whole on every rank, so it cannot be combined with one "
                "that is spread by rows. Apply each to X in turn, or gather the other tensor with "
                "Tensor(A.slices())."
            )
        if each.layout and not each.lies_on(group):
            raise InputError(
                "The rows of the two tensors are spread over different ranks. Build both on one "
                "comm, or gather one with Tensor(A.slices())."
            )
        require_same(each.known_checksums, group)


def _by_slices(operation: Any, A: Storage, B: Storage) -> Storage:
    lazy = LazySum if operation is add else LazyProduct
    slices = []
    for pair in zip(fourier_slices(A), fourier_slices(B), strict=True):
        is_lazy = any(isinstance(matrix, LinearOperator) for matrix in pair)
        slices.append(lazy(*pair) if is_lazy else operation(*pair))
    return GivenSlices.computed(slices, A.is_real and B.is_real)


def fourier_slices(A: Storage) -> Iterator[Any]:
    """Yield the slices of a tensor that is held whole, as matrices or LinearOperators."""
    for k in range(A.shape[2]):
        (stack,) = A.stacks(A.rows, [k])
        if isinstance(stack, OperatorStack):
            yield stack.operator
        else:
            yield stack.matrix if isinstance(stack, DenseStack) else stack.matrix(0)


def _by_rows(operation: Any, A: Storage, B: Storage, group: Group) -> Storage:
    of_B = B.layout or Layout.even(B.shape[0], group.size)
    layout = A.layout or (of_B if operation is add else product_layout(A, of_B))
    rows = layout[group.rank]
    shape = A.shape[0], *B.shape[1:]
    own: Any  # entries, or frontal slices
    if A.kind == B.kind == "sparse":
        own = (_sparse_sum if operation is add else _sparse_product)(A, B, layout, group)
    elif operation is add:
        own = _frontal(_array(A, layout, group) + _array(B, layout, group))
    else:
        X = _array(B, of_B, group)
        # A dense A reads all rows of X, so a rank takes only a share of the columns at once.
        parts = [X[:, some] for some in Layout.even(shape[1], min(group.size, shape[1]))]
        own = _frontal(np.concatenate([times_tubes(A, x, of_B, group) for x in parts], axis=1))
    if isinstance(own, Entries):
        require_finite(own.values)
        storage = building.from_entries(own, shape, A.transform, rows)
    else:
        storage = building.from_slices(own, A.transform, rows.start)
        storage.shape = shape
    storage.is_real &= A.is_real and B.is_real
    return storage.spread(layout, None, group)


def _frontal(array: np.ndarray) -> np.ndarray:
    return require_finite(array).transpose(2, 0, 1)


def _sparse_sum(A: Storage, B: Storage, layout: Layout, group: Group) -> Entries | list[Any]:
    """Return this rank's rows of A + B: as frontal slices where it can, as those need no sort."""
    if A.layout == B.layout and (first := _layers(A)) and (second := _layers(B)):
        return _summed([*first.items(), *second.items()], A.shape[2])
    both = zip(_entries(A, layout, group), _entries(B, layout, group), strict=True)
    return Entries(*map(np.concatenate, both))


def _sparse_product(A: Storage, B: Storage, layout: Layout, group: Group) -> Entries | list[Any]:
    """Return this rank's rows of A * B, from those rows of A and the rows of B that they read."""
    p, n, n3 = B.shape
    is_convolution = B.layout is None and A.transform.signature is None
    first, second = (_layers(A), _layers(B)) if is_convolution else ({}, {})
    if 0 < len(first) * len(second) <= _FEW_PRODUCTS * n3:
        return _summed((((k + j) % n3, first[k] @ second[j]) for k in first for j in second), n3)
    rows = layout[group.rank]
    left, right = _entries(A, layout, group), B.entries_in(B.rows)
    if B.layout:
        reads, places = distinct(left.columns)
        left = left._replace(columns=places)
        right = _rows_read(right, B, Scatter(group, B.layout, reads))
        p = len(reads)
    left = left._replace(rows=left.rows - rows.start)
    entries = sparse_product(left, right, (rows.stop - rows.start, p, n), B.transform)
    return entries._replace(rows=entries.rows + rows.start)


def _rows_read(own: Entries, B: Storage, scatter: Scatter) -> Entries:
    """Return the entries of the rows of B that are wanted here, which are numbered in turn."""
    _, n, n3 = B.shape
    places = own.rows - B.rows.start, flat(own.columns, own.layers, n3)
    unfolded = sp.csr_array((own.values, places), (B.rows.stop - B.rows.start, n * n3))
    read = scatter.rows_of(unfolded).tocoo()
    columns, layers = np.divmod(read.col, n3)
    return Entries(read.row, columns, layers, read.data)


def _layers(A: Storage) -> dict[int, Any]:
    return A.filled_layers() if type(A) is SparseStorage and A.shape[0] == A.shape[1] else {}


def _summed(terms: Iterable[tuple[int, Any]], n3: int) -> list[Any]:
    """Return n3 frontal slices, from at least one matrix with the number of its slice."""
    slices: dict[int, Any] = {}
    for k, matrix in terms:
        slices[k] = slices[k] + matrix if k in slices else matrix
        slices[k].sort_indices()
        require_finite(slices[k].data)
    empty = sp.csr_array(matrix.shape)
    return [slices.get(k, empty) for k in range(n3)]


def _entries(A: Storage, layout: Layout, group: Group) -> Entries:
    """Return the entries of this rank's rows in a layout."""
    if A.layout in (None, layout):
        return A.entries_in(layout[group.rank])
    return building.to_owners(A.entries_in(A.rows), layout, group)


def _array(A: Storage, layout: Layout, group: Group) -> np.ndarray:
    """Return this rank's rows in a layout, as a dense array."""
    rows = layout[group.rank]
    if A.kind == "dense" and A.layout in (None, layout):
        return A.array_of_rows() if A.layout else A.array_of_rows()[rows]
    array = np.zeros((rows.stop - rows.start, *A.shape[1:]), A.dtype)
    i, j, layers, values = _entries(A, layout, group)
    array[i - rows.start, j, layers] = values
    return array
