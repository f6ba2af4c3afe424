"""The C extension, where it is built, and what it asks of a sparsity pattern."""

import math
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._errors import InputError

_CACHE_LINE = 64  # bytes

_NAME = f"{__package__}._native"
_INTERFACE = 5  # raise it, here and in module.c, when the arguments of a C function change


def _load() -> Any:
    """Return the extension, or None if it is not built or cannot be used."""
    if not find_spec(_NAME):
        return None
    try:
        module = import_module(_NAME)
        if hasattr(module, "interface") and module.interface() == _INTERFACE:
            return module
        cause = "it was built from other sources"
    # A free-threaded Python raises SystemError at a kernel that was built for one with the GIL.
    except (ImportError, SystemError) as error:
        cause = str(error)
    advice = "Install tta-mpi again, or run scripts/setup in a checkout."
    warnings.warn(f"The compiled kernel is not used: {cause}. {advice}", stacklevel=1)
    return None


native = _load()

# Those that this machine can run, in the order of the enum in kernel.h. The last one is used.
instruction_sets = ["portable", "avx2", "avx512"][
    : native.best_instruction_set() + 1 if native else 0
]


def instruction_set() -> str | None:
    """Return "avx512", "avx2" or "portable", or None where the extension is not built."""
    return instruction_sets[-1] if instruction_sets else None


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Return a new array that starts on a cache line, so that no register's load spans two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.empty(size + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    return space[start : start + size].view(dtype).reshape(shape)


def is_aligned(array: np.ndarray) -> bool:
    """Return whether an array starts on a cache line."""
    return array.ctypes.data % _CACHE_LINE == 0


def as_indices(*arrays: np.ndarray) -> list[np.ndarray]:
    """Return the arrays as all int32 or all int64, copied only if they are not already."""
    dtype = np.int32 if all(array.dtype == np.int32 for array in arrays) else np.int64
    return [np.ascontiguousarray(array, dtype) for array in arrays]


def checked_band(
    indptr: np.ndarray, indices: np.ndarray, shape: tuple[int, int], entries: int
) -> int:
    """Return the largest |i - j| in a pattern, after checking that C may follow its indices."""
    if shape[0] >= 0 and indptr.shape == (shape[0] + 1,) and indices.shape == (entries,):
        band: int = native.band(indptr, indices, indices.itemsize == 8, *shape, entries)
        if band >= 0:
            return band
    raise InputError(f"These are not the CSR indices of {entries} entries in the shape {shape}.")
