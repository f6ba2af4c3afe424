"""Slices without a mass: from a stack, scaled on both sides, or less a multiple of another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._parallel import Group
from .._tensor import DenseStack, SparseStack, Stack, stack_of_matrix
from .base import Slices
from .dense import DenseSlice
from .engine import Engine
from .halo import on_columns
from .matrix_free import MatrixFreeSlice
from .solves import Sparsity
from .sparse import SparseSlices, sparse_slice

_CHUNK = 2**20  # entries that are scaled at once, so that no temporary is as large as a slice


def plain_slice(stack: Stack, team: Group, engine: Engine) -> Slices:
    """Return the operator for a stack whose rows the team shares. Collective."""
    if isinstance(stack, SparseStack):
        return SparseSlices(stack, team, engine)
    if isinstance(stack, DenseStack):
        return DenseSlice(stack.matrix, stack.noise, engine)
    return MatrixFreeSlice(stack.operator, stack.dtype, engine)


def as_one_matrix(stack: SparseStack, like: Stack, team: Group) -> SparseStack:
    """Return a single slice in its smallest form, as it will be copied. Collective.

    It is real if its imaginary parts are the transform's rounding, as in a symmetric ring of
    layers. It shares the indices of another stack if they are the same.
    """
    parts = stack.shared.data, stack.diagonal, stack.values
    is_complex = stack.dtype.kind == "c" and any(
        max(part.imag.max(initial=0), -part.imag.min(initial=0)) > stack.noise for part in parts
    )
    is_complex = bool(team.max(np.array([int(is_complex)]))[0])
    with team.together():
        if stack.dtype.kind == "c" and not is_complex:
            shared = stack.shared.real
            stack = replace(
                stack, shared=shared, diagonal=stack.diagonal.real, values=stack.values.real
            )
        matrix = stack.matrix(0).astype(complex if is_complex else float, copy=False)
        if isinstance(like, SparseStack) and _have_one_pattern(matrix, like.shared):
            matrix = sp.csr_array(
                (matrix.data, like.shared.indices, like.shared.indptr), matrix.shape
            )
        return replace(stack_of_matrix(matrix, stack.noise), rows=stack.rows)


def _have_one_pattern(A: sp.csr_array, B: sp.csr_array) -> bool:
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def congruent_slice(stack: Stack, d: np.ndarray, team: Group, engine: Engine) -> Slices:
    """Return D A D for a stack of one slice, which is as symmetric as A to the last bit.

    `d` has this rank's rows of D's diagonal. Collective.
    """
    entry_error = float(stack.noise * d.max() ** 2)
    if isinstance(stack, SparseStack):
        matrix = _congruent(stack.matrix(0), d, team)
        return sparse_slice(matrix, stack.rows, entry_error, team, engine)
    if isinstance(stack, DenseStack):
        return DenseSlice(stack.matrix * np.outer(d, d), entry_error, engine)
    given = MatrixFreeSlice(stack.operator, stack.dtype, engine)
    D = d[:, None, None]
    return given.composed(lambda x: D * given.multiply(D * x), given.dtype)


def _congruent(matrix: sp.csr_array, own: np.ndarray, team: Group) -> sp.csr_array:
    indptr = matrix.indptr
    d = on_columns(own, matrix.indices, team)
    data = np.empty_like(matrix.data)
    height = max(_CHUNK * len(own) // max(matrix.nnz, 1), 1)
    for first in range(0, len(own), height):
        starts = indptr[first : first + height + 1]
        part = slice(starts[0], starts[-1])
        factors = np.repeat(own[first : first + height], np.diff(starts))
        factors *= d[matrix.indices[part]]
        np.multiply(matrix.data[part], factors, out=data[part])
    return sp.csr_array((data, matrix.indices, indptr), matrix.shape)


def subtracted(A: Slices, pole: complex, M: Slices) -> Slices:
    """Return A - pole M for single slices. It is an operator if either is. Collective."""
    pole = pole if pole.imag else pole.real
    entry_error = A.entry_error + abs(pole) * M.entry_error
    of_A = A.entries_of_rows()
    of_M = M.entries_of_rows()
    if of_A is None or of_M is None:
        dtype = np.result_type(A.dtype, pole, M.dtype)
        operator = max(A, M, key=lambda part: (isinstance(part, MatrixFreeSlice), part.precision))
        assert isinstance(operator, MatrixFreeSlice)
        return operator.composed(lambda x: A.multiply(x) - pole * M.multiply(x), dtype)
    if isinstance(of_A, np.ndarray):
        return DenseSlice(of_A - pole * of_M, entry_error, A.engine)
    with A.team.together():
        if _have_one_pattern(of_A, of_M):
            data = np.multiply(of_M.data, -pole, dtype=np.result_type(of_A.data, of_M.data, pole))
            data += of_A.data
            matrix = sp.csr_array((data, of_A.indices, of_A.indptr), of_A.shape)
        else:
            matrix = of_A - pole * of_M
    return sparse_slice(matrix, A.rows, entry_error, A.team, A.engine.for_iterations())


def sparsity_of_sum(A: Slices, M: Slices) -> Sparsity | None:
    """Return about that of A - pole M, from the one that has more entries."""
    if not (A.has_entries and M.has_entries):
        return None
    return (A if A.entries >= M.entries else M).sparsity()
