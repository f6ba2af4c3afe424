"""The C extension, where it is built, and what it asks of a sparsity pattern."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._errors import InputError

_NAME = f"{__package__}._native"

native: Any = import_module(_NAME) if find_spec(_NAME) else None

# Those that this machine can run, in the order of the enum in kernel.h. The last one is used.
instruction_sets = ["portable", "avx2", "avx512"][
    : native.best_instruction_set() + 1 if native else 0
]


def instruction_set() -> str | None:
    """Return "avx512", "avx2" or "portable", or None where the extension is not built."""
    return instruction_sets[-1] if instruction_sets else None


def as_indices(*arrays: np.ndarray) -> list[np.ndarray]:
    """Return the arrays as all int32 or all int64, copied only if they are not already."""
    dtype = np.int32 if all(array.dtype == np.int32 for array in arrays) else np.int64
    return [np.ascontiguousarray(array, dtype) for array in arrays]


def checked_band(
    indptr: np.ndarray, indices: np.ndarray, shape: tuple[int, int], entries: int
) -> int:
    """Return the largest |i - j| in a pattern, after checking that C may follow its indices."""
    if indptr.shape == (shape[0] + 1,) and indices.shape == (entries,):
        band: int = native.band(indptr, indices, indices.itemsize == 8, *shape, entries)
        if band >= 0:
            return band
    raise InputError(f"These are not the CSR indices of {entries} entries in the shape {shape}.")
