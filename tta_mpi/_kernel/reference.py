"""The kernel in NumPy and SciPy: its definition, and what runs where it is not built."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from .._arrays import row_numbers


def recur_with(
    multiply: Callable[[np.ndarray, np.ndarray], object],
    current: np.ndarray,
    previous: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    ratio: np.ndarray,
    coefficients: np.ndarray,
    answers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take len(coefficients) steps of a three-term recurrence in place, and sum its terms.

    With the product `multiply(x, out)` for A, each step is

        new = scale (A - centre) current - ratio previous,
        answers[o] += coefficients[step, o] new.

    `new` overwrites `previous`, and the two arrays swap roles. The pair (current, previous) after
    the last step is returned. The vectors are (rows, k, s) and `answers` is (outputs, rows, k, s).
    Each factor has a value for each of the k slices, and `ratio` is real.
    """
    work = np.empty(answers.shape[1:], current.dtype)
    centre, scale, ratio = centre[:, None], scale[:, None], -ratio[:, None]
    for terms in coefficients:
        multiply(current, work)
        work -= centre * current
        work *= scale
        new = previous
        new *= ratio
        new += work
        for answer, term in zip(answers, terms, strict=True):
            answer += np.multiply(term[:, None], new, out=work)
        current, previous = previous, current
    return current, previous


class NumpyMatrices:
    """`Matrices`, without the extension. It uses one thread."""

    def __init__(
        self,
        shared: sp.csr_array,
        diagonal: np.ndarray,
        indptr: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        threads: int = 1,
        cache: object = None,
    ) -> None:
        self._shared, self._diagonal = shared, diagonal[:, :, None]
        self._varying = [
            sp.csr_array((np.ascontiguousarray(column), indices, indptr), shape=shared.shape)
            for column in (values.T if len(values) else ())
        ]

    @property
    def nbytes(self) -> int:
        """The bytes that are held beside the given arrays."""
        return sum(matrix.data.nbytes for matrix in self._varying)

    @property
    def band(self) -> int:
        """The largest |i - j| of an entry."""
        parts = self._shared, *self._varying[:1]
        return max(int(abs(A.indices - row_numbers(A.indptr)).max(initial=0)) for A in parts)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set out[:, j] = A_j x[:, j], where `out` is (rows, k, s)."""
        np.multiply(self._diagonal, x, out=out)
        if self._shared.nnz:
            out += sparse_product(self._shared, x.reshape(len(x), -1)).reshape(out.shape)
        for j, matrix in enumerate(self._varying):
            out[:, j] += sparse_product(matrix, x[:, j])

    def recur(self, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps that `recur_with` defines, and return (current, previous) after them."""
        return recur_with(self.multiply, *recurrence)

    def stepwise(self, *recurrence: np.ndarray) -> Iterator[np.ndarray]:
        """Take the same steps one at a time, and yield the coefficients of each."""
        current, previous, *constants, coefficients, answers = recurrence
        for terms in coefficients:
            current, previous = self.recur(current, previous, *constants, terms[None], answers)
            yield terms


def sparse_product(matrix: sp.csr_array, x: np.ndarray) -> np.ndarray:
    """Return matrix @ x. SciPy would copy a real matrix to complex for each complex x."""
    if matrix.dtype.kind == "c":
        return np.asarray(matrix @ x)
    return np.asarray(matrix @ np.ascontiguousarray(x).view(float)).view(x.dtype)
