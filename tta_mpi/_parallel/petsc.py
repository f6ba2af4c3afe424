"""Load PETSc, and start it late and so that the caller's own PETSc code still works."""

import atexit
import ctypes
import sys
import threading
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from .._errors import InputError
from .launch import may_call_mpi, may_have_peers, mpi

petsc_lock = threading.RLock()  # PETSc is not thread-safe
_MODULE = "petsc4py.PETSc"
_NO_SIGNALS = "-no_signal_handler"


def loaded_petsc() -> Any:
    """Return ``petsc4py.PETSc``, or None if it cannot be used. A serial run starts nothing."""
    if not may_call_mpi():
        return None
    with petsc_lock:
        PETSc = _load()
    if PETSc is None or PETSc.Sys.isFinalized():
        return None
    # If only the ranks with work started it, the caller's own import would hang on the others.
    if may_have_peers() and (MPI := mpi()) and MPI.COMM_WORLD.size > 1:
        _start(PETSc, MPI)
    return PETSc


@cache
def _load() -> Any:
    PETSc = sys.modules.get(_MODULE)
    if PETSc is None:
        try:
            with warnings.catch_warnings():  # petsc4py adds filters
                import petsc4py.lib

                PETSc = petsc4py.lib.ImportPETSc()
        except Exception:  # such as ValueError, from a build for another NumPy
            return None
        # The caller's own import starts PETSc only if it finds the module not yet imported.
        sys.modules.pop(_MODULE, None)
        vars(petsc4py).pop("PETSc", None)
    return PETSc if np.finfo(PETSc.ScalarType).bits == 64 else None


def started_petsc() -> Any:
    """Return ``petsc4py.PETSc``, started if the caller has not done so. Not collective."""
    PETSc, MPI = loaded_petsc(), mpi()
    if PETSc is None or MPI is None:
        raise InputError("PETSc needs MPI, which is not running. Use backend='scipy'.")
    _start(PETSc, MPI)
    return PETSc


def _start(PETSc: Any, MPI: Any) -> None:
    """Start on this rank alone, as others may not be solving, and then give PETSc its world.

    PETSc's start and end are collective over PETSC_COMM_WORLD. In between it is only a default.
    """
    import petsc4py

    def start(*arguments: str) -> None:
        with warnings.catch_warnings():
            petsc4py.init(["", *arguments], comm=MPI.COMM_SELF)

    def set_world(comm: Any) -> None:
        with suppress(ValueError):  # a static build may hide the symbol
            world = ctypes.c_char.in_dll(ctypes.CDLL(PETSc.__file__), "PETSC_COMM_WORLD")
            ctypes.memmove(ctypes.addressof(world), MPI._addressof(comm), MPI._sizeof(comm))

    def finish(*_: object) -> None:
        if PETSc.Sys.isFinalized():
            return
        # A caller that has imported PETSc has it on all ranks, with objects on the world to free.
        if _MODULE not in sys.modules:
            set_world(MPI.COMM_SELF)
        PETSc._finalize()

    with petsc_lock:
        if PETSc.Sys.isInitialized():
            return
        start(_NO_SIGNALS)  # PETSc must neither read the program's flags nor take its signals
        PETSc.Options().delValue(_NO_SIGNALS)
        set_world(MPI.COMM_WORLD)
        start()  # this only makes petsc4py read the world again
        atexit.register(finish)
        # PETSc must end before MPI. MPI_Finalize first deletes the attributes of COMM_SELF.
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=finish), True)
