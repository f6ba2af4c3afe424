"""Solves with a shifted slice, whole or split, and the error that they leave."""

from .fill import Fill, likely_fill, likely_split_fill
from .inverse import InaccurateError, SingularError, TooLargeError
from .linear_solver import LinearSolver, Solved
from .lu import diagonal_pivots
from .parallel_lu import parallel_package
from .system import Matrix

__all__ = [
    "Fill",
    "InaccurateError",
    "LinearSolver",
    "Matrix",
    "SingularError",
    "Solved",
    "TooLargeError",
    "diagonal_pivots",
    "likely_fill",
    "likely_split_fill",
    "parallel_package",
]
