"""f(M) B for any `Function` and a dense M: by eigenvectors, by the Schur form, or by f itself."""

from .eigenpairs import DenseMatrix, Eigenpairs, times_columns
from .projected import krylov_columns
from .routes import apply_dense, of_matrix, of_normal
from .schur import SchurFunction
from .spectral import DenseAnswer

__all__ = [
    "DenseAnswer",
    "DenseMatrix",
    "Eigenpairs",
    "SchurFunction",
    "apply_dense",
    "krylov_columns",
    "of_matrix",
    "of_normal",
    "times_columns",
]
