"""The entries of a tensor at which a gradient is wanted, and the gradient's sum over the slices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries, norms
from .._parallel import Group, Layout, overlap
from .._tensor import Tensor, storage_of
from .arguments import wanted_entries


class Pattern:
    """The stored entries of a given pattern P, or else A's own. Collective.

    A rank has those in the rows that it holds of A. A *place* is a row and a column at
    which some layer has an entry. Places are sorted by row, and then by column.

    Attributes
    ----------
    holders, layout
        The ranks that share the rows, and their rows. It is this rank alone if it holds them all.
    values : array
        The sum of terms so far, with a number for each entry that is held here.
    """

    def __init__(self, A: Tensor, P: Any, group: Group, is_real: bool) -> None:
        storage = storage_of(A)
        entries = wanted_entries(A, P, group)
        n, _, n3 = storage.shape
        self._storage = storage
        self._group = group
        self._height = storage.rows.stop - storage.rows.start
        self.is_given = P is not None
        self.is_dense = entries is None
        self.holders = Group() if storage.layout is None else group
        self.layout = storage.layout or Layout((0, n))
        shape = (self._height, n, n3) if entries is None else self._index(entries)
        self.values = np.zeros(shape, float if is_real else complex)
        if self.is_given and not self.is_dense:  # it may crowd just where the error is
            self._in_a_row = self._most_in_a_line()
        else:
            self._in_a_row = self.holders.sum(np.array([self.values.size]))[0] / (n * n3)

    def _index(self, entries: Entries) -> tuple[int]:
        rows, columns, self._layers, _ = entries
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        self._rows = rows[is_new]
        self._columns = columns[is_new]
        self._places = is_new.cumsum() - 1  # that of each entry
        return (len(rows),)

    def _most_in_a_line(self) -> float:
        """Return a bound on the number of places in any row or column. Collective."""
        in_a_row, in_a_column = (
            np.unique(numbers, return_counts=True)[1].max(initial=0)
            for numbers in (self._rows, self._columns)
        )
        rows, columns = zip(*self.holders.allgather((in_a_row, in_a_column)), strict=True)
        return float(max(*rows, sum(columns)))

    def places(self, rows: slice) -> list[np.ndarray]:
        """Return the rows and the columns of a sparse pattern's places in some rows held here."""
        span = run_of(self._rows, rows)
        return [self._rows[span], self._columns[span]]

    def exposure(self, X: np.ndarray, Y: np.ndarray, team: Group) -> float:
        """Return the most that the pattern has of the norm of x yᵀ, if it is spread like X or Y.

        Collective over the team that shares their rows.
        """
        if not self._in_a_row:
            return 0.0
        peaks = team.max(np.array([np.abs(M).max() for M in (X, Y)]))
        sizes = team.hypot(np.array([norms(M.ravel()) for M in (X, Y)]))
        peak = float((peaks / np.where(sizes, sizes, 1)).min())
        columns = X.shape[1] * len(Y)
        return min(math.sqrt(self._in_a_row * columns) * peak, 1) or 1.0

    def add(self, rows: slice, sample: np.ndarray, tube: np.ndarray) -> None:
        """Add the conjugate of a tube times a matrix, from its places in some rows held here."""
        if self.is_dense:
            entries = overlap(self._storage.rows, rows)
            term = sample[..., None] * tube
        else:
            span = run_of(self._rows, rows)
            entries = run_of(self._places, span)
            term = sample[self._places[entries] - span.start] * tube[self._layers[entries]]
        self.values[entries] += term.real if np.isrealobj(self.values) else term.conj()

    def complete(self) -> float:
        """Add up the terms of ranks that hold the same rows, and return the norm. Collective."""
        if self._storage.layout is None:
            self._group.sum(self.values)
        return self.holders.norm(self.values)

    def tensor(self) -> Tensor:
        """Return the tensor with these values, in the rows that A has here. Collective."""
        storage = self._storage
        slices: Any = self.values if self.is_dense else self._sparse_slices()
        if storage.layout is None:
            tensor = Tensor(slices, storage.transform)
        else:
            tensor = Tensor.from_rows(slices, storage.comm, storage.transform)
        storage_of(tensor).shows_zeros = self.is_given
        return tensor

    def _sparse_slices(self) -> list[sp.coo_array]:
        """Return the rows held here of each frontal slice."""
        n, _, n3 = self._storage.shape
        order = np.argsort(self._layers.astype(np.min_scalar_type(n3)), kind="stable")
        slices = []
        for own in np.split(order, np.bincount(self._layers, minlength=n3).cumsum()[:-1]):
            places = self._places[own]
            coordinates = self._rows[places] - self._storage.rows.start, self._columns[places]
            slices.append(sp.coo_array((self.values[own], coordinates), (self._height, n)))
        return slices


def run_of(numbers: np.ndarray, block: slice) -> slice:
    """Return where those of some sorted numbers stand that lie in a block."""
    ends = np.array([block.start, block.stop], numbers.dtype)  # or all numbers would be converted
    return slice(*numbers.searchsorted(ends).tolist())
