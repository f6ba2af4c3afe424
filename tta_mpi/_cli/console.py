"""What the command needs to speak from one rank, also before MPI has started."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from .._errors import printable

# An mpirun inside a SLURM step has the last word, so SLURM's variable comes last.
_RANK_SETTINGS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")


def launcher_rank() -> int:
    """Return the rank that the launcher gave this process, or 0 without a launcher."""
    values = (os.environ.get(name, "") for name in _RANK_SETTINGS)
    return next((int(value) for value in values if value.isdigit()), 0)


def errors_reach_a_terminal() -> bool:
    """Tell whether standard error is a terminal, or a pipe to a launcher whose own is one."""
    if sys.stderr.isatty():
        return True
    with suppress(OSError, ValueError):  # only Linux has /proc
        if not stat.S_ISFIFO(os.fstat(sys.stderr.fileno()).st_mode):
            return False
        process = Path("/proc", str(os.getppid()))
        if _program(process).startswith("hydra"):  # MPICH's go-between
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
        if _program(process).startswith(_LAUNCHERS):
            return os.readlink(process / "fd" / "2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def _program(process: Path) -> str:
    return (process / "comm").read_text()


def complain(message: str) -> None:
    """Write a line to standard error, under the command's name."""
    lines = map(printable, message.rstrip().split("\n"))
    sys.stderr.write("tta-mpi: " + "\n".join(lines) + "\n")
    sys.stderr.flush()


def counted(count: int, noun: str) -> str:
    """Return "1 rank" or "2 ranks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def dimensions(shape: tuple[int, ...]) -> str:
    """Return "450 x 450 x 37"."""
    return " x ".join(map(str, shape))
