"""Weighted counts of walks: exp(βS) b, (I - αS)⁻¹ b and the diagonal of exp(βS).

Where no weight is negative, the power series has no cancellation, so rounding is small in each
entry. So is the truncation: if the first term that is left out is at most ε b in each entry, then
the whole tail is at most f(S) times that term, and so at most ε f(S) b.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .._errors import ConvergenceError, DomainError
from .._estimators import Action, squared_diagonal
from .._parallel import Group, Ranks
from .._slices import Engine, slices_of
from .._solver import Solver
from .._tensor import stack_of_matrix
from .supra import Supra

ALONE = Ranks(is_alone=True)

_LONG_SERIES = 2000  # terms, beyond which a linear solve is tried first
_LONGEST_SERIES = 10**7  # its rounding errors alone would approach the default rtol
_REFINEMENTS = 4
_CHEAP_WORK = 4e9  # multiplications, which take about a second


class Count(NamedTuple):
    """Walks from each node, the largest relative error of an entry, and the products it took."""

    values: np.ndarray
    error: float
    steps: int


Tell = Callable[[int, float], None]


@np.errstate(over="ignore", invalid="ignore")
def by_series(
    S: Supra, weight: Callable[[int], float], b: np.ndarray, rtol: float, tell: Tell
) -> Count:
    """Sum the series whose term k is weight(k) S times the one before, for a positive b."""
    total, term = b.copy(), b
    for k in count(1):
        term = weight(k) * (S @ term)
        total += term
        error = float((term / b).max())
        if not math.isfinite(total.max()):
            raise DomainError("The scores overflow: choose a smaller beta or alpha.")
        if error <= max(rtol / 2, EPS):
            break
        tell(k, error)
    return Count(total, error + k * EPS, k)


def katz(S: Supra, alpha: float, radius: float, b: np.ndarray, rtol: float, tell: Tell) -> Count:
    """Return (I - αS)⁻¹ b for a positive b, and an S with no negative entry."""
    terms = math.log(max(rtol, EPS)) / math.log(max(alpha * radius, EPS))
    if terms > _LONG_SERIES:
        solved = _by_solves(S, alpha, b, rtol)
        if solved.error <= rtol or terms > _LONGEST_SERIES:
            return solved
    return by_series(S, lambda k: alpha, b, rtol, tell)


def _by_solves(S: Supra, alpha: float, b: np.ndarray, rtol: float) -> Count:
    """Refine a solve. As the inverse is not negative, a residual below ε b leaves an error below
    ε x."""
    x, residual, error, steps = np.zeros(len(b)), b, math.inf, 0
    system = sp.eye_array(len(b)) - alpha * S.assembled()
    with Solver(system, comm=ALONE) as solver, suppress(ConvergenceError, DomainError):
        for _ in range(_REFINEMENTS):
            correction = solver.funm_multiply("inv", residual, rtol=1e-5)
            x, steps = x + correction.gather(), steps + correction.steps
            residual = b - x + alpha * (S @ x)
            if (error := float(((np.abs(residual) + EPS * np.abs(x)) / b).max())) <= rtol:
                break
    return Count(x, error, steps)


class ClosedWalks(Action):
    """exp(βS) for an S with no negative entry, by a Taylor polynomial that is exact in each row."""

    def __init__(self, S: Supra, beta: float, memory: float, kernel: bool, tell: Tell) -> None:
        super().__init__(S.shape[0], memory)
        self._S, self._beta, self._tell = S, beta, tell
        self._engine = Engine("scipy", kernel, 1)
        self._slices: dict[bool, Any] = {}
        # No probe has an entry above 1, so the series on ones bounds its terms.
        totals, _, self.degree = by_series(S, lambda k: beta / k, np.ones(self.n), 1e-12, tell)
        self.error = 1e-12 * np.minimum(totals, 1) + math.sqrt(self.degree) * EPS * totals
        self.is_cheap = self.n * self.degree * (S.within.nnz + 8 * self.n) <= _CHEAP_WORK

    def multiply(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        if transposed not in self._slices:
            stack = stack_of_matrix((self._S.T if transposed else self._S).within)
            self._slices[transposed] = slices_of(stack, Group(), self._engine)
        return self._S.coupled(block, self._slices[transposed].multiply(block[:, None])[:, 0])

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        total = block
        for k in range(self.degree, 0, -1):  # Horner's rule
            total = self.multiply(total, transposed)
            total *= self._beta / k
            total += block
        self.probes += block.shape[1]
        return total

    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        S = self._S
        return S.within.diagonal(), squared_diagonal(S.within) + S.coupling**2 * (S.layers - 1)

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        values = super().exact(rows)[0]
        return values, (1e-12 + self.degree * EPS) * values
