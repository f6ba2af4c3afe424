"""The one way to solve S x = b for a shifted slice S = A + sM, whole or split. -s is a pole.

A `LinearSolver` works by factors or by an iteration, and says what it has left undone.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

# Takes A + shift M and the shift, and returns a function or an operator.
Factory: TypeAlias = Callable[[Any, complex], Any]
Preconditioner: TypeAlias = Literal["lu", "jacobi", "amg"] | Factory


def _no_poll() -> None:
    """Let nothing interrupt a solve."""


class Request(NamedTuple):
    """How closely to solve. By default, x is backward stable and its error is not estimated.

    Attributes
    ----------
    rtol : float or None
        Estimate the error, less sharply if it is far below this share of x. An iteration stops
        once it is below that share.
    residual : float
        Without `rtol`, an iteration may stop at a residual of this norm.
    b_error : array or float
        The error in the entries of b, which the estimate counts.
    poll : callable
        Called at each step of an iteration. It may raise, on all ranks alike.
    refines : bool
        Without `rtol`, whether factors refine x all the same, until it is stable entry by entry.
    """

    rtol: float | None = None
    residual: float = 0.0
    b_error: np.ndarray | float = 0.0
    poll: Callable[[], None] = _no_poll
    refines: bool = False


class Solved(NamedTuple):
    """The (rows, s) columns x of a solve.

    Attributes
    ----------
    errors : (s,) array
        The 2-norms of their errors, which are infinite if they were not estimated.
    residual : float
        The norm of what an iteration has left of b, beyond rounding.
    iterations : int
        The products with S that this took.
    """

    x: np.ndarray
    errors: np.ndarray
    residual: float = 0.0
    iterations: int = 0


class StalledError(ArithmeticError):
    """An iteration has not converged. If it `is_cut_short`, more steps might have helped."""

    def __init__(self, iterations: int, is_cut_short: bool) -> None:
        super().__init__(f"it has stalled after {iterations:,} iterations")
        self.iterations = iterations
        self.is_cut_short = is_cut_short


class LinearSolver(ABC):
    """Solves with a square matrix S. Every method is collective over the team, and so is making it.

    Attributes
    ----------
    nbytes : int
        The most memory that it takes on a rank, so that the team's ranks keep and free it alike.
    most : float
        The most iterations in a plain solve.
    """

    nbytes: int
    preconditioner: Preconditioner
    most = math.inf
    _holders = 1

    @abstractmethod
    def solve(self, b: np.ndarray, request: Request) -> Solved:
        """Return inv(S) b for (rows, s) columns, or raise StalledError."""

    @abstractmethod
    def entries_of_rows(self) -> Any:
        """Return this rank's rows of S, sparse or dense, or None if they are not stored."""

    def retained(self) -> LinearSolver:
        """Return the solver for one more holder, who has to `release` it too."""
        self._holders += 1
        return self

    def release(self) -> None:
        """Let go of it. The last holder frees what is collective, in one order on every rank."""
        self._holders -= 1
        if not self._holders:
            self._free()

    @abstractmethod
    def _free(self) -> None: ...
