"""The entries of a tensor at which a gradient is wanted, and the gradient's sum over the slices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries, norms
from .._errors import InputError
from .._parallel import Group
from .._tensor import Storage, Tensor

_CHUNK = 2**15  # numbers that are gathered at once, so that they stay in the cache


class Pattern:
    """All entries of a dense tensor, or those of a sparse one that are not zero. Collective.

    Attributes
    ----------
    values : array
        This rank's sum of terms, with a number for each entry of the whole tensor.
    """

    def __init__(self, storage: Storage, group: Group, is_real: bool) -> None:
        if storage.kind == "operator":
            raise InputError("A gradient is taken in A's entries, and a LinearOperator has none.")
        self._storage, self._is_dense = storage, storage.kind == "dense"
        if not self._is_dense:
            entries = storage.entries_of_rows()
            if storage.layout is not None:
                fields = [group.alltoall([field] * group.size) for field in entries]
                entries = Entries(*map(np.concatenate, fields))
        shape = storage.shape if self._is_dense else self._index(entries)
        self.values = np.zeros(shape, float if is_real else complex)
        self._in_a_row = self.values.size / math.prod(storage.shape[1:])

    def _index(self, entries: Entries) -> tuple[int]:
        rows, columns, self._layers, _ = entries
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        self._rows, self._columns, self._tubes = rows[is_new], columns[is_new], is_new.cumsum() - 1
        return (len(rows),)

    def sample(self, U: np.ndarray, V: np.ndarray) -> np.ndarray:
        """Return the entries of V Uᵀ at the places where the tensor has a tube."""
        if self._is_dense:
            return V @ U.T
        values, rank = np.zeros(len(self._rows), np.result_type(U, V)), U.shape[1]
        if rank:
            left, right = (np.ascontiguousarray(M, values.dtype) for M in (V, U))
            for first in range(0, len(values), length := max(_CHUNK // rank, 1)):
                part = slice(first, first + length)
                rows, columns = left.take(self._rows[part], 0), right.take(self._columns[part], 0)
                np.einsum("ij,ij->i", rows, columns, out=values[part])
        return values

    def exposure(self, X: np.ndarray, Y: np.ndarray) -> float:
        """Return the most that the pattern has of the norm of x yᵀ, if it is spread like X or Y."""
        peaks = (np.abs(M).max() / (norms(M.ravel()) or 1) for M in (X, Y))
        columns = X.shape[1] * len(Y)
        return min(math.sqrt(self._in_a_row * columns) * float(min(peaks)), 1) or 1.0

    def add(self, sampled: np.ndarray, tube: np.ndarray) -> None:
        """Add the conjugate of a sampled matrix times a tube."""
        term = (
            sampled[..., None] * tube
            if self._is_dense
            else sampled[self._tubes] * tube[self._layers]
        )
        self.values += term.real if np.isrealobj(self.values) else term.conj()

    def tensor(self) -> Tensor:
        """Return the tensor with these values, held as the given one is. Collective."""
        storage, (n, _, n3) = self._storage, self._storage.shape
        slices: Any = self.values[storage.rows]
        if not self._is_dense:
            order = np.argsort(self._layers.astype(np.min_scalar_type(n3)), kind="stable")
            slices = []
            for own in np.split(order, np.bincount(self._layers, minlength=n3).cumsum()[:-1]):
                places = self._rows[self._tubes[own]], self._columns[self._tubes[own]]
                matrix = sp.coo_array((self.values[own], places), (n, n))
                slices.append(matrix if storage.layout is None else matrix.tocsr()[storage.rows])
        if storage.layout is None:
            return Tensor(slices, storage.transform)
        return Tensor.from_rows(slices, storage.comm, storage.transform)
