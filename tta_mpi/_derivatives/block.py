"""The tensor [[A, ηE], [0, A]], with the rows of its two halves alternating."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._arrays import EPS, TINY, norms
from .._errors import InputError
from .._parallel import Group
from .._tensor import Tensor, fourier_slices, storage_of, to_owners

_CORNER = np.array([[0.0, 1.0], [0.0, 0.0]])


class Block:
    """A and a direction E. Every method is collective.

    Attributes
    ----------
    size, size_of_direction : float
        Rough 2-norms of the slices of A and of E, or 1 where they are zero.
    """

    def __init__(self, A: Tensor, E: Tensor, precision: float, group: Group) -> None:
        self._storage = storage = storage_of(A)
        self._precision = precision  # of a product with either
        self._group = group
        other = storage_of(E)
        with group.together():
            self._is_fourier = storage.is_given_by_slices or other.kind == "operator"
            if self._is_fourier and (storage.layout or other.layout):
                raise InputError("If A or E is given by Fourier slices, neither may be spread.")
        self._is_real = storage.is_real and other.is_real
        self._A, self._E = self._slices(A), self._slices(E)
        sizes = np.array([max(map(_size, slices)) for slices in (self._A, self._E)])
        sizes = group.max(sizes) * (1 if self._is_fourier else storage.transform.largest)
        self.is_zero = not sizes[1]
        self.size, self.size_of_direction = np.where(sizes > 0, sizes, 1.0).tolist()

    def _slices(self, tensor: Tensor) -> list[Any]:
        """Return the Fourier slices, or else of the frontal ones the rows that A has here."""
        storage, rows, (n, _, n3) = storage_of(tensor), self._storage.rows, tensor.shape
        if self._is_fourier:
            return list(fourier_slices(storage))
        layout = self._storage.layout
        is_foreign = self._group.max(np.array([int(not storage.lies_on(self._group))]))[0]
        if layout is None or is_foreign:
            return [matrix[rows] for matrix in tensor.slices()]
        if storage.layout == layout and storage.kind == "dense":
            return list(storage.array_of_rows().transpose(2, 0, 1))
        entries = storage.entries_of_rows()
        if storage.layout != layout:
            entries = to_owners(entries, layout, self._group)
        i, j, layers, values = entries
        places = (i.astype(np.int64) - rows.start) * n3 + layers, j
        stacked = sp.csr_array((values, places), ((rows.stop - rows.start) * n3, n))
        return [stacked[layer::n3] for layer in range(n3)]

    def tensor(self, coupling: float) -> Tensor:
        """Return the block tensor in which ηE has the size `coupling`."""
        storage, unit = self._storage, self.size_of_direction
        pairs = zip(self._A, self._E, strict=True)
        slices = [_block(A, E / unit * coupling, self._precision) for A, E in pairs]
        if self._is_fourier:
            return Tensor.from_fourier(slices, real=self._is_real)
        if storage.layout is None:
            return Tensor(slices, storage.transform)
        return Tensor.from_rows(slices, storage.comm, storage.transform)


def _size(matrix: Any) -> float:
    """Return the largest norm of a row, or for an operator a typical one."""
    if isinstance(matrix, LinearOperator):
        probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
        return float(norms(matrix @ probe) / norms(probe))
    if not sp.issparse(matrix):
        return float(norms(matrix).max(initial=0))
    largest = np.abs(matrix.data).max(initial=TINY)
    return float(largest * np.sqrt((abs(matrix) / largest).power(2).sum(axis=1).max(initial=0)))


def _block(A: Any, E: Any, precision: float) -> Any:
    if isinstance(A, LinearOperator) or isinstance(E, LinearOperator):
        A, E = aslinearoperator(A), aslinearoperator(E)

        def product(x: np.ndarray) -> np.ndarray:
            upper, lower = x.ravel()[::2].copy(), x.ravel()[1::2].copy()
            return np.stack([A @ upper + E @ lower, A @ lower], axis=1).ravel()

        dtype = np.result_type(A.dtype, E.dtype)
        if precision > EPS:  # the type tells how the products are rounded
            dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
        return LinearOperator([2 * A.shape[0]] * 2, product, dtype=dtype)
    if sp.issparse(A):  # through COO, as SciPy would store small blocks with their zeros
        A, E = sp.coo_array(A), sp.coo_array(E)
        return sp.csr_array(sp.kron(A, np.eye(2), "coo") + sp.kron(E, _CORNER, "coo"))
    return np.kron(A, np.eye(2)) + np.kron(E.toarray() if sp.issparse(E) else E, _CORNER)
