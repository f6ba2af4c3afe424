"""Cap BLAS's threads for the length of a call, also where several calls overlap."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")

# The limit belongs to the process, so the least cap holds, and the last call out restores it.
_lock = threading.Lock()
_caps: list[int] = []
_uncapped: dict[str, tuple[Any, int]] = {}  # by its file, a library and the threads that it had


def blas_threads(most: int) -> AbstractContextManager[None]:
    """Cap BLAS's threads, unless the user has set them."""
    return nullcontext() if any(map(os.environ.get, _SETTINGS)) else _capped(most)


def present_blas_threads() -> int:
    """Return the most threads that any BLAS has now."""
    return max((library.num_threads or 1 for library in _libraries(len(sys.modules))), default=1)


@contextmanager
def _capped(cap: int) -> Iterator[None]:
    with _lock:
        for library in _libraries(len(sys.modules)):
            if library.filepath not in _uncapped:
                _uncapped[library.filepath] = library, library.num_threads or 1
        _caps.append(cap)
        _apply_caps()
    try:
        yield
    finally:
        with _lock:
            _caps.remove(cap)
            _apply_caps()
            if not _caps:
                _uncapped.clear()


def _apply_caps() -> None:
    cap = min(_caps, default=sys.maxsize)
    for library, threads in _uncapped.values():
        if threads > 1:
            library.set_num_threads(min(threads, cap))


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Search again when the number of modules changes, as PETSc brings a BLAS of its own."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
