"""The readers of files that hold a matrix or an array."""

from .frostt import read_frostt
from .harwell_boeing import TYPE_LINE, read_harwell_boeing
from .hdf5 import read_hdf5
from .matlab import read_matlab
from .matrix_market import BANNER, read_matrix_market
from .numpy_files import read_npy, read_npz
from .petsc import MAGICS, read_petsc

__all__ = [
    "BANNER",
    "MAGICS",
    "TYPE_LINE",
    "read_frostt",
    "read_harwell_boeing",
    "read_hdf5",
    "read_matlab",
    "read_matrix_market",
    "read_npy",
    "read_npz",
    "read_petsc",
]
