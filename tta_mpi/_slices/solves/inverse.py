"""What stands behind a `FactorSolver`: a way to apply the inverse of its matrix."""

from typing import Protocol

import numpy as np

STABLE = 1e-14  # a backward error that partial pivoting would leave too


class SingularError(ArithmeticError):
    """A matrix has no inverse in floating point."""


class TooLargeError(MemoryError):
    """The factors fit neither in memory nor in the factorising library's integers."""


class Inverse(Protocol):
    """The factors of a matrix, whose solves are backward stable. Collective over its team.

    They report no error: `FactorSolver` refines their answers, and judges them by their residuals.
    Making them raises `SingularError` or `TooLargeError` on all ranks alike.
    """

    @property
    def nbytes(self) -> int:
        """The memory that it takes on this rank."""

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint, for (rows, s) columns that may be overwritten."""

    def release(self) -> None:
        """Free what is collective, in the same order on every rank."""
