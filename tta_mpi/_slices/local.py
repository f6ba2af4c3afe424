"""One rank's rows of sparse slices, in the rank's own numbering, and sums along those rows."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._kernel import pair_sums
from .._parallel import Group
from .._tensor import SparseStack
from .halo import Halo, localised


class Sum(IntEnum):
    """The places of the kernel's `pair_sums`, which are over the entries off the diagonal.

    With A = H + iG for Hermitian H and G, h and g are their entries, and w = max(|h|, |g|).
    """

    W = 0
    H = 1
    G = 2
    HH_OVER_W = 3
    GG_OVER_W = 4
    HG_OVER_W = 5
    ROW = 6  # of |a_ij|
    COLUMN = 7  # of |a_ji|


class LocalRows(NamedTuple):
    """The rank's own rows are numbered first, and the halo's ghost rows after them.

    Attributes
    ----------
    square : csr_array
        The stack's shared part, with the ghost rows' entries in the rank's columns below it.
    compiled : bool
        Whether the kernel takes the sums.
    """

    stack: SparseStack
    square: sp.csr_array
    halo: Halo
    compiled: bool

    @classmethod
    def of(cls, stack: SparseStack, dtype: np.dtype, team: Group, compiled: bool) -> LocalRows:
        """Renumber a stack, which has a single slice if the team splits it. Collective."""
        if team.size == 1:
            return cls(stack, stack.shared, Halo(team), compiled)
        height = stack.shared.shape[0]
        varying = sp.csr_array(
            (stack.values[:, 0], stack.indices, stack.indptr), stack.shared.shape
        )
        square, halo = localised(stack.shared + varying if varying.nnz else stack.shared, team)
        indptr = square.indptr[: height + 1]
        own = square.data[: indptr[-1]], square.indices[: indptr[-1]], indptr
        local = replace(
            stack,
            shared=sp.csr_array(own, (height, square.shape[1])),
            diagonal=stack.diagonal.astype(dtype),
            indptr=np.zeros(height + 1, square.indptr.dtype),
            indices=square.indices[:0],
            values=np.empty((0, 1), dtype),
            cache={},
        )
        return cls(local, square, halo, compiled)

    def sums(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return each `Sum` of each own row and slice, with entry (i, j) times w_j / w_i."""
        stack = self.stack
        square = self.square
        key = "sums", self.compiled
        shared = stack.cache.get(key) if weights is None else None
        if shared is None:
            parts = square.indptr, square.indices, square.data[:, None]
            shared = pair_sums(*parts, weights, self.compiled)[:, : stack.shared.shape[0]]
            if weights is None:
                stack.cache[key] = shared
        if len(stack.values) == 0:
            return shared
        sums = pair_sums(stack.indptr, stack.indices, stack.values, weights, self.compiled)
        return np.add(sums, shared, out=sums)

    def diagonals(self) -> np.ndarray:
        """Return the (rows, k) diagonals of the slices."""
        return np.add(self.stack.shared.diagonal()[:, None], self.stack.diagonal, order="F")

    def magnitudes(self) -> sp.csr_array:
        """Return the largest size over the slices of each entry off the diagonal."""
        stack = self.stack
        square = self.square
        sizes = abs(square) - sp.diags_array(np.abs(square.diagonal()), format="csr")
        if len(stack.values) == 0:
            return sizes
        largest = np.maximum.reduce([np.abs(column) for column in stack.values.T])
        return sizes + sp.csr_array((largest, stack.indices, stack.indptr), square.shape)
