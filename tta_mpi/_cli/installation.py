"""What the program runs on."""

import platform
import sys

import numpy as np
import scipy

from .. import __version__
from .._kernel import instruction_set
from .._parallel import Group, blas_threads, mpi_library, present_blas_threads, rank_share
from .._slices import petsc_build


def versions() -> dict[str, str | None]:
    """Return the version of each library, or None where it is absent."""
    library = mpi_library()
    return {
        "tta-mpi": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "mpi4py": sys.modules["mpi4py"].__version__ if library else None,
        "mpi": library,
        "petsc": petsc_build(),
        "kernel": instruction_set(),
    }


def threads_per_rank(group: Group) -> int:
    """Return the BLAS threads that this rank has during a solve. Collective."""
    with blas_threads(rank_share(group).cores):
        return present_blas_threads()
