"""The sparse matrices of several slices, multiplied in C."""

import numpy as np
import scipy.sparse as sp

from .._errors import InputError, TTAError
from .extension import as_indices, checked_band, instruction_sets, native

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)

# Python sees signals only between calls. A call does this many multiplications at most, which take
# about 0.2 s at their slowest, when the entries are scattered.
_CALL_WORK = 2**28
# An entry costs as much as this many lanes more, for its index and its wait for memory.
_ENTRY_WORK = 4


class Matrices:
    """The k matrices A_j = shared + diag(diagonal[:, j]) + csr(values[:, j], indices, indptr).

    `shared` is rows x columns. Columns beyond the rows are ghosts, whose values the caller fills
    in. `diagonal` is (rows, k) or (1, k), and `values` is (entries, k). The arrays are not copied,
    and the patterns must not change. Vectors are C-contiguous (columns, k, s), for s right sides.

    Subnormal numbers are taken as zero. Any number of threads gives the same bits.
    """

    def __init__(
        self,
        shared: sp.csr_array,
        diagonal: np.ndarray,
        indptr: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        threads: int = 1,
    ) -> None:
        if native is None:
            raise TTAError("The compiled kernel is not built.")
        rows, columns = shared.shape
        if columns < rows or shared.format != "csr":
            raise InputError("shared must be in CSR format, with no fewer columns than rows.")
        if diagonal.ndim != 2 or len(diagonal) not in (1, rows):
            raise InputError(f"diagonal must have the shape (1, k) or ({rows}, k).")
        if shared.dtype not in (_REAL, _COMPLEX) or diagonal.dtype not in (_REAL, _COMPLEX):
            raise InputError("The matrices must hold float64 or complex128.")
        k = diagonal.shape[1]
        _check("values", values, (len(values), k), diagonal.dtype)
        patterns = as_indices(shared.indptr, shared.indices, indptr, indices)
        band = max(
            checked_band(patterns[0], patterns[1], shared.shape, len(shared.data)),
            checked_band(patterns[2], patterns[3], shared.shape, len(values)),
        )
        self._rows, self._columns, self._slices = rows, columns, k
        self._entries = len(shared.data) + len(values)
        self._is_real = shared.dtype == diagonal.dtype == _REAL
        self._arguments = (
            (*patterns[:2], np.ascontiguousarray(shared.data), shared.dtype == _COMPLEX),
            (*patterns[2:], np.ascontiguousarray(values), values.dtype == _COMPLEX),
            np.ascontiguousarray(diagonal),
            len(diagonal) != 1,
            patterns[0].itemsize == 8,
            rows,
            k,
            band,
            len(instruction_sets) - 1,
            max(1, min(threads, rows)),
        )

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set out[:, j] = A_j x[:, j], where `out` is (rows, k, s)."""
        is_complex, width = self._layout(x)
        _check("out", out, (self._rows, *x.shape[1:]), x.dtype)
        if np.may_share_memory(x, out):
            raise InputError("x and out must not overlap.")
        native.recur(*self._arguments, x, out, is_complex, width)

    def recur(
        self,
        current: np.ndarray,
        previous: np.ndarray,
        centre: np.ndarray,
        scale: np.ndarray,
        ratio: np.ndarray,
        coefficients: np.ndarray,
        answers: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps that `recur_with` defines, and return (current, previous) after them."""
        is_complex, width = self._layout(current)
        dtype, k, steps, outputs = current.dtype, self._slices, len(coefficients), len(answers)
        _check("previous", previous, current.shape, dtype)
        _check("centre", centre, (k,), dtype)
        _check("scale", scale, (k,), _REAL)
        _check("ratio", ratio, (k,), _REAL)
        _check("coefficients", coefficients, (steps, outputs, k), dtype)
        _check("answers", answers, (outputs, self._rows, *current.shape[1:]), dtype)
        if steps > 1 and self._columns > self._rows:
            raise InputError("With ghost columns, only one step can be taken at a time.")
        overlap = np.may_share_memory
        if overlap(current, previous) or overlap(current, answers) or overlap(previous, answers):
            raise InputError("current, previous and answers must not overlap.")
        if not current.flags.writeable:
            raise InputError("current must be writeable.")

        packed = np.ascontiguousarray
        factors = packed(centre), packed(scale), packed(ratio)
        step_work = (self._entries + (2 + outputs) * self._rows + 1) * (width + _ENTRY_WORK)
        steps_in_call = max(1, _CALL_WORK // step_work)
        for first in range(0, steps, steps_in_call):
            terms = packed(coefficients[first : first + steps_in_call])
            vectors = current, previous, is_complex, width
            native.recur(*self._arguments, *vectors, *factors, terms, answers, len(terms), outputs)
            if len(terms) % 2:
                current, previous = previous, current
        return current, previous

    def _layout(self, x: np.ndarray) -> tuple[bool, int]:
        """Check the vectors, and return whether they are complex and how many doubles a row has."""
        is_complex = x.dtype == _COMPLEX or not self._is_real
        s = x.shape[-1]
        _check(
            "The vectors", x, (self._columns, self._slices, s), _COMPLEX if is_complex else _REAL
        )
        return is_complex, self._slices * s * (1 + is_complex)


def _check(name: str, array: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if array.shape != shape or array.dtype != dtype:
        raise InputError(f"{name} must be {dtype} {shape}, not {array.dtype} {array.shape}.")
