"""Apply or factorise Fourier slices. The only part of the package that imports PETSc."""

from .base import Operator, Region
from .factors import Fill, SingularError
from .petsc import petsc_build, widens_real_slices
from .slices import MatrixFreeSlice, Slices, StoredSlices

__all__ = [
    "Fill",
    "MatrixFreeSlice",
    "Operator",
    "Region",
    "SingularError",
    "Slices",
    "StoredSlices",
    "petsc_build",
    "widens_real_slices",
]
