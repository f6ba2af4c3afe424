"""Products of sparse matrices of which each rank of a team has some rows.

SciPy's products and sums make arrays as long as a row. So on a team they are taken without the
columns that are empty on this rank.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._parallel import Scatter
from .._slices import Slices


class SparseRows:
    """Operations on matrices with n columns. A square one has the rows of the slices on each rank.

    Making it is collective, and so are the methods that say so.
    """

    def __init__(self, slices: Slices) -> None:
        self._team = slices.team
        self._rows = slices.rows
        self._n = slices.n
        self._height = slices.rows.stop - slices.rows.start
        self._layout = slices.team.layout(self._height)
        self._index_type = np.int32 if slices.n < 2**31 else np.int64

    def shifted(self, square: Any, shift: complex) -> Any:
        """Return a square matrix minus a multiple of the identity."""
        indptr = np.arange(self._height + 1, dtype=self._index_type)
        parts = np.full(self._height, shift), indptr[:-1] + self._rows.start, indptr
        columns, (A, D) = self._compressed(square, sp.csr_array(parts, square.shape))
        return self._expanded(A - D, columns)

    def product(self, R: sp.csr_array, square: sp.csr_array) -> sp.csr_array:
        """Return any rows times a square matrix. Collective."""
        wanted, (R,) = self._compressed(R)
        if wanted is not None:
            square = Scatter(self._team, self._layout, wanted).rows_of(square)
        columns, (square,) = self._compressed(square)
        return self._expanded(R @ square, columns)

    def work(self, R: sp.csr_array, square: sp.csr_array) -> np.ndarray:
        """Return the multiplications in each row of `product`. Collective."""
        wanted, (R,) = self._compressed(R)
        lengths = np.diff(square.indptr).astype(float)
        if wanted is not None:
            lengths = Scatter(self._team, self._layout, wanted).gathered(lengths)
        return np.asarray(sp.csr_array((np.ones(R.nnz), R.indices, R.indptr), R.shape) @ lengths)

    def dots(self, R: Any, S: Any) -> np.ndarray:
        """Return the sum of R_ij S_ij over j, for each row i."""
        _, (R, S) = self._compressed(R, S)
        return np.asarray((R * S) @ np.ones(R.shape[1]))

    def squared_norms(self, R: Any) -> np.ndarray:
        """Return the sum of |R_ij|² over j, for each row i."""
        if not sp.issparse(R):
            return self.dots(R, R.conj())
        squares = (R.data * R.data.conj()).real
        in_one_column = sp.csr_array((squares, np.zeros_like(R.indices), R.indptr), (R.shape[0], 1))
        return np.asarray(in_one_column @ np.ones(1))

    def _compressed(self, *matrices: Any) -> tuple[np.ndarray | None, list[Any]]:
        """Return the columns that are kept, or None for all, and the matrices with only those."""
        if self._team.size == 1:
            return None, list(matrices)
        columns, places = self._unique(np.concatenate([M.indices for M in matrices]))
        parts = np.split(places, np.cumsum([len(M.indices) for M in matrices[:-1]], dtype=int))
        return columns, [
            sp.csr_array((M.data, indices, M.indptr), (M.shape[0], len(columns)))
            for M, indices in zip(matrices, parts, strict=True)
        ]

    def _unique(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `np.unique` with its inverse, but sort only the columns of other ranks."""
        start, stop = self._rows.start, self._rows.stop
        is_own = (start <= indices) & (indices < stop)
        own = indices[is_own] - start
        is_used = np.zeros(self._height, bool)
        is_used[own] = True
        used = start + np.flatnonzero(is_used)
        ghosts, of_ghosts = np.unique(indices[~is_own], return_inverse=True)
        before = np.searchsorted(ghosts, start)
        places = np.empty_like(indices)
        places[is_own] = (before - 1 + np.cumsum(is_used))[own]
        places[~is_own] = of_ghosts + len(used) * (of_ghosts >= before)
        return np.insert(ghosts.astype(self._index_type), before, used), places

    def _expanded(self, M: Any, columns: np.ndarray | None) -> Any:
        if columns is None:
            return M
        return sp.csr_array((M.data, columns[M.indices], M.indptr), (M.shape[0], self._n))
