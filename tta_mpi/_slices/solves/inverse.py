"""What stands behind a `LinearSolver`: a way to apply the inverse of its matrix."""

from typing import Protocol

import numpy as np

STABLE = 1e-14  # a backward error that partial pivoting would leave too


class SingularError(ArithmeticError):
    """A matrix has no inverse in floating point."""


class TooLargeError(MemoryError):
    """The factors fit neither in memory nor in the factorising library's integers."""


class InaccurateError(ArithmeticError):
    """An inverse is so rough that refinement does not bring its residual down to rounding."""


class Inverse(Protocol):
    """Factors, or any other way to solve with a matrix. Collective over the matrix's team.

    It need not be exact, and reports no error: `LinearSolver` refines its answers, and judges them
    by their residuals. Making one raises `SingularError` or `TooLargeError` on all ranks alike.
    """

    @property
    def is_stable(self) -> bool:
        """Whether one application is backward stable, as with factors. If not, all are refined."""

    @property
    def nbytes(self) -> int:
        """The memory that it takes on this rank."""

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint, for (rows, s) columns that may be overwritten."""

    def release(self) -> None:
        """Free what is collective, in the same order on every rank."""
