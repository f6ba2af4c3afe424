"""Cap BLAS's threads for the length of a call, also where several calls overlap."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")

# The limit belongs to the process, so the least cap holds, and the last call out restores it.
_lock = threading.Lock()
_caps: list[int] = []
_uncapped: dict[str, tuple[Any, int]] = {}  # by its file, a library and the threads that it had


@contextmanager
def blas_threads(most: int) -> Iterator[int]:
    """Cap BLAS's threads unless the user has set them, and yield how many it has."""
    cap = sys.maxsize if any(map(os.environ.get, _SETTINGS)) else most
    with _lock:
        for library in _libraries(len(sys.modules)):
            if library.filepath not in _uncapped:
                _uncapped[library.filepath] = library, library.num_threads or 1
        _caps.append(cap)
        threads = _apply_caps()
    try:
        yield threads
    finally:
        with _lock:
            _caps.remove(cap)
            _apply_caps()
            if not _caps:
                _uncapped.clear()


def _apply_caps() -> int:
    """Set each library's threads, and return the most that any has."""
    cap, most = min(_caps, default=sys.maxsize), 1
    for library, threads in _uncapped.values():
        if threads > 1 and library.num_threads != min(threads, cap):
            library.set_num_threads(min(threads, cap))
        most = max(most, min(threads, cap))
    return most


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Search again when the number of modules changes, as PETSc brings a BLAS of its own."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
