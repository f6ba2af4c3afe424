"""What stands behind a `LinearSolver`: a way to apply the inverse of its matrix."""

from typing import Protocol

import numpy as np


class SingularError(ArithmeticError):
    """A matrix has no inverse in floating point."""


class TooLargeError(MemoryError):
    """The factors fit neither in memory nor in the factorising library's integers."""


class Inverse(Protocol):
    """Factors, or any other way to solve with a matrix. Collective over the matrix's team.

    It need not be exact, and reports no error: `LinearSolver` refines its answers, and judges them
    by their residuals. Making one raises `SingularError` or `TooLargeError` on all ranks alike.
    """

    @property
    def nbytes(self) -> int:
        """The memory that it takes on this rank."""

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint, for (rows, s) columns that may be overwritten."""

    def release(self) -> None:
        """Free what is collective, in the same order on every rank."""
