"""Keep real numbers real, and conjugate ones exactly conjugate."""

from typing import Any

import numpy as np


def product(tubes: Any, columns: np.ndarray) -> np.ndarray:
    """Return ``tubes @ columns``, C-contiguous, with no complex copy of real tubes."""
    if tubes.dtype.kind == "f" and columns.dtype.kind == "c":
        parts = np.ascontiguousarray(columns).view(float)
        return np.ascontiguousarray(tubes @ parts).view(complex)
    return np.ascontiguousarray(tubes @ columns)


def paired(rows: np.ndarray, mirrors: list[int] | None) -> np.ndarray:
    """Make exact conjugates of the rows that are so up to rounding."""
    return rows if mirrors is None else (rows + rows[mirrors].conj()) / 2


def real_if_exact(values: np.ndarray) -> np.ndarray:
    """Return a contiguous array, which is real if no entry has an imaginary part."""
    is_real = values.dtype.kind == "c" and not values.imag.any()
    return np.ascontiguousarray(values.real if is_real else values)
