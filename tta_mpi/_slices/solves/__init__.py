"""Solves with a shifted slice, whole or split, and the error that they leave."""

from .by_factors import FactorSolver
from .comparison import by_comparison
from .factors import factors_of, suits_petsc, suits_team
from .fill import Fill, Sparsity, likely_fill, likely_split_fill, sparsity_of
from .gathered import GatheredFactors
from .inverse import SingularError, TooLargeError
from .iterations import Products, bicgstab, conjugate_gradients
from .iterative import SOLVES_OF_A_SYSTEM, Facts, IterativeSolver, is_definite
from .linear_solver import LinearSolver, Preconditioner, Request, Solved, StalledError
from .lu import dense_inverse, diagonal_pivots
from .petsc_factors import parallel_package
from .preconditioners import load_pyamg
from .selected import SelectedInversion
from .shifted import Origin, Shifted, row_sums, sampled_row_sums

__all__ = [
    "SOLVES_OF_A_SYSTEM",
    "FactorSolver",
    "Facts",
    "Fill",
    "GatheredFactors",
    "IterativeSolver",
    "LinearSolver",
    "Origin",
    "Preconditioner",
    "Products",
    "Request",
    "SelectedInversion",
    "Shifted",
    "SingularError",
    "Solved",
    "Sparsity",
    "StalledError",
    "TooLargeError",
    "bicgstab",
    "by_comparison",
    "conjugate_gradients",
    "dense_inverse",
    "diagonal_pivots",
    "factors_of",
    "is_definite",
    "likely_fill",
    "likely_split_fill",
    "load_pyamg",
    "parallel_package",
    "row_sums",
    "sampled_row_sums",
    "sparsity_of",
    "suits_petsc",
    "suits_team",
]
