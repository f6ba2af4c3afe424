"""The t-product A * X with a dense X, slice by slice: transform, multiply, and transform back.

A rank forms some rows of the product, from those rows of A and the rows of X that they read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import distinct
from .._errors import InputError
from .._kernel import Matrices, NumpyMatrices, instruction_set
from .._parallel import Group, Layout, Scatter
from .operands import agreed_array, as_array, as_tubes, require_same
from .operators import applied
from .realness import product
from .sparse import SparseStorage
from .stack import DenseStack, OperatorStack, SparseStack, Stack
from .storage import Storage

_STACK_ENTRIES = 2**20  # in the sparse slices that are formed at once. More are slower to allocate
# A tensor keeps its sparse slices if they take at most 128 MB, or if its tubes are an eighth full.
_KEPT_ENTRIES = 2**23
_KEPT_SHARE = 4  # entries of the slices for each number in the tensor


class _Factor(NamedTuple):
    """Some rows of a stack of slices, as a map from (reads, slices, s) to (rows, slices, s)."""

    size: int  # the number of slices
    reads: np.ndarray | None  # the rows of X that it takes, unless those are all
    multiply: Callable[[np.ndarray], np.ndarray]


def product_layout(A: Storage, of_X: Layout) -> Layout:
    """Return which rank gets which rows of A * X."""
    height, width, _ = A.shape
    return A.layout or (of_X if height == width else Layout.even(height, len(of_X.offsets) - 1))


def times_array(A: Storage, given: Any, group: Group, in_any_layout: bool = False) -> np.ndarray:
    """Return A * X: all rows if X has all, and else this rank's. Collective."""
    X, held = as_array(given, A), None
    if group.size > 1:
        require_same(A.known_checksums, group)
        X, held = agreed_array(X, A, group)
    if held:
        if held != A.layout and not in_any_layout:
            raise InputError(
                "In A @ X, pass all rows of X, or on each rank those that it has of A."
            )
        tubes = as_tubes(X, (A.shape[1], *X.shape[1:]), A)
        return times_tubes(A, tubes, held, group).reshape(-1, *X.shape[1:])
    layout = Layout.even(A.shape[1], group.size)
    image = times_tubes(A, as_tubes(X, X.shape, A)[layout[group.rank]], layout, group)
    if A.layout:
        image = Scatter(group, A.layout, np.arange(A.shape[0])).gathered(image)
    return image.reshape(-1, *X.shape[1:])


def times_tubes(A: Storage, X: np.ndarray, layout: Layout, group: Group) -> np.ndarray:
    """Return this rank's rows of A * X, from its (rows, s, n3) rows of X in `layout`.

    Collective. X must have one dtype on all ranks.
    """
    _, s, n3 = X.shape
    if A.assembled:
        unfolded = X.swapaxes(1, 2).reshape(-1, s, 1)
        layout = Layout(tuple(n3 * offset for offset in layout.offsets))
        image = times_tubes(A.as_one_slice(), unfolded, layout, group)
        return np.ascontiguousarray(image.reshape(-1, n3, s).swapaxes(1, 2))
    numbers = A.transform.independent(A.is_real)
    if len(numbers) < n3 and X.dtype.kind == "c":  # so that half of A's slices are enough
        both = times_tubes(A, np.concatenate([X.real, X.imag], axis=1), layout, group)
        return both[:, :s] + 1j * both[:, s:]

    slices, _ = A.transform.forward(X if A.is_real else X.astype(complex, copy=False))
    images: dict[int, np.ndarray] = {}
    for factor in _factors(A, product_layout(A, layout)[group.rank], numbers, group.size):
        places = slice(len(images), len(images) + factor.size)
        x = np.ascontiguousarray(slices[:, places])
        if group.size > 1 or factor.reads is not None:
            reads = np.arange(A.shape[1]) if factor.reads is None else factor.reads
            x = Scatter(group, layout, reads).gathered(x)
        for k, image in zip(numbers[places], factor.multiply(x).swapaxes(0, 1), strict=True):
            is_real = X.dtype.kind == "f" and A.is_real_slice(k)
            images[k] = (image.real if is_real else image)[None]
    return A.transform.inverse(images)[0]


def _factors(A: Storage, rows: slice, numbers: list[int], ranks: int) -> Iterable[_Factor]:
    """Return the slices in order. The tensor keeps them, unless they are far larger than it."""
    key = rows.start, rows.stop, ranks
    if key not in A.factors:
        factors = _formed(A, rows, numbers, ranks)
        if isinstance(A, SparseStorage):
            entries = len(numbers) * (len(A.pattern.indices) + A.diagonal.values.shape[0])
            if entries > max(_KEPT_ENTRIES, _KEPT_SHARE * A.stored):
                return factors
        A.factors[key] = list(factors)
    return A.factors[key]  # type: ignore[no-any-return]


def _formed(A: Storage, rows: slice, numbers: list[int], ranks: int) -> Iterator[_Factor]:
    """Yield the slices in stacks, whose sizes are the same on all ranks."""
    own = slice(rows.start - A.rows.start, rows.stop - A.rows.start)
    if not isinstance(A, SparseStorage):
        yield from (_factor(stack, own, ranks) for stack in A.stacks(own, numbers))
        return
    pattern = A.pattern.part(own)
    size = max(ranks * _STACK_ENTRIES // max(A.varying, 1), 1)
    for first in range(0, len(numbers), size):
        some = numbers[first : first + size]
        yield _factor(A.stack(pattern, *A.transformed(own, some), some), own, ranks)


def _factor(stack: Stack, own: slice, ranks: int) -> _Factor:
    if isinstance(stack, DenseStack):
        return _Factor(1, None, lambda x: product(stack.matrix[own], x[:, 0])[:, None])
    if isinstance(stack, OperatorStack):
        return _Factor(1, None, partial(_apply, stack.operator, own))
    kind = Matrices if instruction_set() else NumpyMatrices
    if ranks == 1 and stack.shared.shape[0] == stack.n:
        parts = stack.shared, stack.diagonal, stack.indptr, stack.indices, stack.values
        return _Factor(stack.count, None, partial(_multiply, kind(*parts, 1, stack.cache), own))
    if "square" not in stack.cache:  # the stacks have one pattern
        stack.cache["square"] = _Square.of(stack)
    square = stack.cache["square"]
    diagonal = stack.diagonal
    if len(diagonal) != 1:
        diagonal = np.zeros((square.shared.shape[0], stack.count), stack.dtype)
        diagonal[square.own] = stack.diagonal
    parts = square.shared, diagonal, square.indptr, square.indices, stack.values
    multiply = partial(_multiply, kind(*parts, 1, square.cache), square.own)
    return _Factor(stack.count, square.reads, multiply)


class _Square(NamedTuple):
    """The pattern of some rows as a square matrix, on those rows and the columns that they read."""

    reads: np.ndarray
    own: slice
    shared: Any
    indptr: np.ndarray
    indices: np.ndarray
    cache: dict[Any, Any]

    @classmethod
    def of(cls, stack: SparseStack) -> _Square:
        shared = stack.shared
        rows = np.arange(stack.rows.start, stack.rows.stop, dtype=stack.indices.dtype)
        numbers, places = distinct(np.concatenate([shared.indices, stack.indices, rows]))
        of_shared, indices, _ = np.split(places, np.cumsum([shared.nnz, len(stack.indices)]))
        before = int(numbers.searchsorted(stack.rows.start))
        margins = before, len(numbers) - before - len(rows)
        arrays = shared.data, of_shared, np.pad(shared.indptr, margins, "edge")
        return cls(
            reads=numbers[numbers < stack.n],
            own=slice(before, before + len(rows)),
            shared=sp.csr_array(arrays, (len(numbers), len(numbers))),
            indptr=np.pad(stack.indptr, margins, "edge"),
            indices=indices,
            cache={},
        )


def _apply(operator: Any, own: slice, x: np.ndarray) -> np.ndarray:
    return np.stack([applied(operator, column)[own] for column in x[:, 0].T], axis=1)[:, None]


def _multiply(matrices: Matrices | NumpyMatrices, own: slice, x: np.ndarray) -> np.ndarray:
    if len(x) < own.stop:  # A has more rows than columns
        x = np.pad(x, [(0, own.stop - len(x)), (0, 0), (0, 0)])
    image = np.empty_like(x)
    matrices.multiply(x, image)
    return image[own]
