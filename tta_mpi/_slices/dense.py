"""A slice that is a dense array."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, norms
from .._parallel import Group
from .base import Slices
from .engine import Engine
from .matrix_free import sampled_axis
from .solves import Fill
from .sparse import sparse_slice
from .spectrum import Enclosure

# Row sums cost some thirty dense products, and are about sqrt(n) too large unless most entries
# are zero. Past this many entries that are not zero, a norm has to do.
_MOST_SUMMED = 2**18
_SAMPLED_ROWS = 16  # which tell the share of entries that are not zero


class DenseSlice(Slices):
    """BLAS multiplies, and LAPACK factorises."""

    is_dense = True

    def __init__(self, matrix: np.ndarray, entry_error: float, engine: Engine) -> None:
        super().__init__(Group(), engine)
        self._matrix = matrix
        self.entry_error = entry_error
        self.dtype = matrix.dtype
        self.n = len(matrix)
        self.rows = slice(0, self.n)
        self.entries = float(matrix.size)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        if (x.dtype.kind, self.dtype.kind) == ("c", "f"):  # with no complex copy of the matrix
            return self.multiply(np.ascontiguousarray(x).view(float)).view(complex)
        self.engine.used.add("blas")
        return (self._matrix @ x[:, 0])[:, None]

    @cached_property
    def _sparse(self) -> Slices | None:
        """The same slice as a sparse one, if its row sums are worth having."""
        sample = self._matrix[:: self.n // _SAMPLED_ROWS + 1]
        if np.count_nonzero(sample) / sample.size * self.entries > _MOST_SUMMED:
            return None
        return sparse_slice(
            sp.csr_array(self._matrix), self.rows, self.entry_error, self.team, self.engine
        )

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        if self._sparse is not None:
            return self._sparse.enclosure
        # |A - cI|² = |A|² - n |c|² in the Frobenius norm, for c the mean of the diagonal.
        centre = self._matrix.trace() / self.n
        size = float(norms(self._matrix.ravel()))
        radius = size * np.sqrt(max(1 - self.n * abs(centre / size) ** 2, 0) + self.n * EPS)
        axis, _ = sampled_axis(self)
        if axis is not None:
            centre = axis * (centre / axis).real
        return Enclosure.of_norm(centre, radius, axis)

    def size_on(self, x: np.ndarray) -> float:
        row_norms = self.remember("row norms", lambda: norms(self._matrix))
        return float(norms(row_norms * x) / (norms(x) or 1))

    def balanced(self) -> Slices:
        if self._sparse is None or self._sparse.balanced() is self._sparse:
            return self
        return self._sparse.balanced()

    def _transposed(self) -> Slices:
        return DenseSlice(self._matrix.T, self.entry_error, self.engine)

    def toarray(self) -> np.ndarray:
        return self._matrix

    def entries_of_rows(self) -> np.ndarray:
        return self._matrix

    def fill(self) -> Fill:
        return Fill(self.n**2, self.n**3 / 3)

    def shifted(self, pole: complex) -> Slices:
        pole = pole if pole.imag else pole.real
        shifted = self._matrix.astype(np.result_type(self.dtype, pole), order="C")
        shifted.ravel()[:: self.n + 1] -= pole
        return DenseSlice(shifted, self.entry_error, self.engine)

    @property
    def nbytes(self) -> int:
        sparse = vars(self).get("_sparse")
        return super().nbytes + self._matrix.nbytes + (sparse.nbytes if sparse else 0)

    def release(self) -> None:
        super().release()
        if sparse := vars(self).get("_sparse"):
            sparse.release()
