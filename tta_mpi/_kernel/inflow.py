"""What a rank's ghosts add to the rows of its edge, in C and in NumPy."""

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .extension import as_indices, native
from .reference import sparse_product


class Inflow:
    """The entries `reads` of the distinct rows `edge`, out of so many, in the ghosts' columns."""

    def __init__(self, reads: sp.csr_array, edge: np.ndarray, rows: int, compiled: bool) -> None:
        self._reads = reads
        self._edge = np.ascontiguousarray(edge, np.intp)
        self._rows = rows
        self._arguments = None
        if native is not None and compiled:
            reads.check_format()
            if len(edge) != reads.shape[0] or ((edge < 0) | (edge >= rows)).any():
                raise InputError(f"The edge must name one of {rows} rows for each row of reads.")
            indptr, indices = as_indices(reads.indptr, reads.indices)
            is_complex = reads.dtype.kind == "c"
            values = np.ascontiguousarray(reads.data, complex if is_complex else float)
            self._arguments = indptr, indices, values, is_complex, indices.itemsize == 8, self._edge

    def add(
        self,
        ghosts: np.ndarray,
        scale: np.ndarray,
        y: np.ndarray,
        terms: np.ndarray,
        answers: np.ndarray,
    ) -> None:
        """Add c = scale (reads @ ghosts) to y on the edge, and terms[o] c to answers[o] there.

        The shapes are those of `recur_with` for one slice. There may be fewer terms than answers.
        """
        if self._arguments is not None:  # which checks the arrays' sizes
            sizes = y.dtype.kind == "c", self._rows, self._reads.shape[1], y.shape[2]
            native.add_inflow(*self._arguments, *sizes, ghosts, scale, y, terms, answers)
            return
        change = scale * sparse_product(self._reads, ghosts[:, 0])[:, None]
        y[self._edge] += change
        for term, answer in zip(terms, answers, strict=False):
            answer[self._edge] += term * change
