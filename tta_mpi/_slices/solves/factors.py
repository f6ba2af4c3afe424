"""Which library factorises a system."""

import numpy as np

from .inverse import Inverse
from .lu import dense_lu, sparse_lu
from .parallel_lu import ParallelLU
from .system import System


def factors_of(system: System, may_use_petsc: bool = False) -> Inverse:
    """Return the factors that suit a system. One that is split always takes PETSc."""
    if system.is_split:
        return ParallelLU(system)
    return dense_lu(system.rows) if isinstance(system.rows, np.ndarray) else sparse_lu(system.rows)
