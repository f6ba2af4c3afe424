"""Start MPI where it is needed, and check that the launcher and the library belong together."""

import ctypes
import os
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from types import ModuleType

from .._errors import InputError

# SLURM_NTASKS is absent on purpose: a batch script has it too, and may run one process.
_LAUNCHED_SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_STEP_SIZE = "SLURM_STEP_NUM_TASKS"
_SLURM_INTERACTIVE_STEP = str(0xFFFFFFFA)  # the number of the step in which salloc starts a shell
# What the launchers that give no size leave: PMI, PMIx, Cray's two, Flux, and IBM's and HPE's.
_LAUNCHED_RANK = (
    *("PMI_RANK", "PMI_ID", "PMI_FD", "PMI_PORT", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE"),
    *("FLUX_TASK_RANK", "MP_CHILD", "MPIRUN_RANK", "MPI_ENVIRONMENT"),
)
_starting = threading.Lock()


def mpi() -> ModuleType | None:
    """Return ``mpi4py.MPI``, started if need be, or None where it cannot run."""
    with _starting:
        MPI = _import_mpi()
    return MPI if MPI is not None and MPI.Is_initialized() and not MPI.Is_finalized() else None


def has_ended() -> bool:
    """Tell whether MPI or Python has shut down, after which nothing of MPI's may be freed."""
    MPI = sys.modules.get("mpi4py.MPI")
    return sys.is_finalizing() or (MPI is not None and MPI.Is_finalized())


def ask_for_main_thread_only() -> None:
    """Have MPI, if it starts later, serve only its main thread, unless the user chose a level.

    Asked to serve all threads, Open MPI drops a UCX that was built without them.
    """
    with suppress(ImportError):
        import mpi4py

        # The defaults are the class's. MPI4PY_RC_THREAD_LEVEL overrides whatever is set here.
        vars(mpi4py.rc).setdefault("thread_level", "funneled")


@cache
def _import_mpi() -> ModuleType | None:
    before = _c_environment()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    if MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size == 1:
        # Open MPI describes its job of one in variables, which would mislead a child's MPI.
        for name in _c_environment() - before:
            os.unsetenv(name)
    return MPI


def _c_environment() -> set[bytes]:
    """Return the names that a child inherits. ``os.environ`` misses those that C code has set."""
    names: list[bytes] = []
    with suppress(ValueError):  # no such symbol
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
        while entry := entries[len(names)]:
            names.append(entry.partition(b"=")[0])
    return set(names)


def may_have_peers() -> bool:
    """Tell, without starting MPI, whether this process may be one of several."""
    return "mpi4py.MPI" in sys.modules or _has_launched_rank() or _launched_size() is not None


@cache
def _has_launched_rank() -> bool:
    return any(name in os.environ for name in _LAUNCHED_RANK)


def may_call_mpi() -> bool:
    """Tell, without starting MPI, whether this thread could call it."""
    if "mpi4py.MPI" not in sys.modules:
        return _has_mpi4py()
    MPI = mpi()
    return MPI is not None and (MPI.Query_thread() > MPI.THREAD_FUNNELED or MPI.Is_thread_main())


@cache
def _has_mpi4py() -> bool:
    return find_spec("mpi4py") is not None


def mpi_library() -> str | None:
    """Return the MPI library's name and version, or None where there is none."""
    MPI = mpi()
    if MPI is None:
        return None
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.split(",")[0].split())


def check_launch() -> None:
    """Refuse to run as one of several processes that each believe they are alone."""
    MPI = mpi()
    if (MPI is not None and MPI.COMM_WORLD.size > 1) or (name := _launched_size()) is None:
        return
    launched = f"The launcher started {os.environ[name]} processes ({name})"
    apart = f"If each has a problem of its own, pass comm=MPI.COMM_SELF, or unset {name}."
    if MPI is None:
        raise InputError(
            f"{launched}, but no MPI library is running, so each would run alone. "
            f"Install mpi4py with an MPI library, such as the extra tta-mpi[mpich]. {apart}"
        )
    raise InputError(
        f"{launched}, but each is rank 0 of 1: the launcher does not match the MPI library, "
        f"{mpi_library()}. Use that library's own mpirun, or under SLURM "
        f"`srun --mpi=pmix` for Open MPI and `srun --mpi=pmi2` for MPICH. {apart}"
    )


def _launched_size() -> str | None:
    """Return the variable by which a launcher says that it started several processes."""
    # An mpirun inside a SLURM step has the last word on how many processes there are.
    name = next((n for n in (*_LAUNCHED_SIZE, _SLURM_STEP_SIZE) if n in os.environ), None)
    if name is None or not os.environ[name].isdigit() or int(os.environ[name]) < 2:
        return None
    return None if name == _SLURM_STEP_SIZE and is_slurm_shell() else name


def is_slurm_shell() -> bool:
    """Tell whether the step is a shell from ``salloc`` or ``srun --pty``, which runs one task."""
    has_terminal = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_PROCID", "0") == "0"
    return has_terminal or os.environ.get("SLURM_STEP_ID") == _SLURM_INTERACTIVE_STEP
