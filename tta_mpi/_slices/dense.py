"""A slice that is a dense array."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, norms
from .._parallel import Group
from .._tensor import SparseStack
from .base import Engine, Slices, Solves
from .enclosure import Enclosure
from .factors import Fill, factorise
from .matrix_free import line_of
from .sparse import SparseSlices

# Row sums cost some thirty dense products, and are about sqrt(n) too large unless most entries
# are zero. Past this many entries that are not zero, a norm has to do.
_MOST_SURVEYED = 2**18


class DenseSlice(Slices):
    """BLAS multiplies, and LAPACK factorises."""

    is_dense = True

    def __init__(self, matrix: np.ndarray, noise: float, engine: Engine) -> None:
        super().__init__(Group(), engine)
        self._matrix, self.noise, self.dtype = matrix, noise, matrix.dtype
        self.n, self.rows, self.entries = len(matrix), slice(0, len(matrix)), float(matrix.size)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        if (x.dtype.kind, self.dtype.kind) == ("c", "f"):  # with no complex copy of the matrix
            return self.multiply(np.ascontiguousarray(x).view(float)).view(complex)
        self.engine.used.add("blas")
        return (self._matrix @ x[:, 0])[:, None]

    @cached_property
    def _sparse(self) -> Slices | None:
        sample = self._matrix[:: self.n // 16 + 1]
        if np.count_nonzero(sample) / sample.size * self.entries > _MOST_SURVEYED:
            return None
        shared, zero = sp.csr_array(self._matrix), np.zeros((1, 1), self.dtype)
        nothing = np.zeros_like(shared.indptr), shared.indices[:0], zero[:0]
        stack = SparseStack(self.rows, shared, zero, *nothing, (self.noise,))
        return SparseSlices(stack, self.team, self.engine)

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        if self._sparse is not None:
            return self._sparse.enclosure
        # |A - cI|² = |A|² - n |c|² in the Frobenius norm, for c the mean of the diagonal.
        centre, size = self._matrix.trace() / self.n, float(norms(self._matrix.ravel()))
        radius = size * np.sqrt(max(1 - self.n * abs(centre / size) ** 2, 0) + self.n * EPS)
        line = line_of(self)[0]
        centre = centre if line is None else line * (centre / line).real
        return Enclosure.of_norm(centre, radius, line)

    def size_on(self, x: np.ndarray) -> float:
        return float(
            norms(self.remember("rows", lambda: norms(self._matrix)) * x) / (norms(x) or 1)
        )

    def balanced(self) -> Slices:
        if self._sparse is None or self._sparse.balanced() is self._sparse:
            return self
        return self._sparse.balanced()

    def _transposed(self) -> Slices:
        return DenseSlice(self._matrix.T, self.noise, self.engine)

    def toarray(self) -> np.ndarray:
        return self._matrix

    def entries_of_rows(self) -> np.ndarray:
        return self._matrix

    def fill(self) -> Fill:
        return Fill(self.n**2, self.n**3 / 3)

    def _factorise(self, pole: complex) -> Solves:
        shifted = self._matrix.astype(np.result_type(self.dtype, pole), order="C")
        shifted.ravel()[:: self.n + 1] -= pole
        return factorise(shifted)

    @property
    def nbytes(self) -> int:
        sparse = vars(self).get("_sparse")
        return super().nbytes + self._matrix.nbytes + (sparse.nbytes if sparse else 0)

    def release(self) -> None:
        super().release()
        if sparse := vars(self).get("_sparse"):
            sparse.release()
