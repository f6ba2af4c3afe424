"""The trace of the principal logarithm of a slice, from its LU factors.

Its real part is log|det A|. Its imaginary part, the sum of the eigenvalues' arguments, is that of
the determinant only up to whole turns. Pivots taken on the diagonal tell it in two cases.

- A Hermitian matrix has as many negative pivots as negative eigenvalues (Sylvester's law).
- If the Hermitian part of A is positive definite, or A is an H-matrix whose diagonal has positive
  real parts, then (1 - t) A + t I is of the same kind for t in [0, 1]. Its eigenvalues and pivots
  stay in the right half-plane, so their logarithms' sums, which agree at t = 1, agree throughout.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._arrays import EPS, norms
from .._errors import DomainError
from .._methods import Evidence, Task, costs
from .._methods.direct import bytes_of_factors
from .._methods.task import Obstacle
from .._slices import SingularError, TooLargeError
from .._slices.factors import factorise
from .slice_action import SliceAction

_CHEAP = costs.SECOND  # for the factors of all slices
_CHEAP_NEAR_ZERO = 30 * costs.SECOND  # where probes converge slowly, and may miss a singularity
_SINGULAR = 0.1  # a solve with this relative error cannot tell the slice from a singular one


class LogAction(SliceAction):
    """The logarithm of a slice, for its trace alone: `exact` spreads that over all entries."""

    def __init__(self, task: Task, method: str, slices: int) -> None:
        super().__init__(task, method, slices)
        self._factor_cost = math.inf
        if method in ("auto", "direct"):
            is_complex = task.slices.dtype.kind == "c"
            try:
                bytes_of_factors(task, is_complex)
            except Obstacle:
                return
            self._factor_cost = costs.factorising(task, is_complex)
        if not self.is_cheap:
            is_clear = task.slices.enclosure.distance(np.zeros(1))[0] > self._rounding
            is_affordable = slices * self._factor_cost <= (_CHEAP if is_clear else _CHEAP_NEAR_ZERO)
            self.is_cheap = is_affordable and self._by_factors is not None

    @property
    def _rounding(self) -> float:
        slices = self.task.slices
        return float(8 * EPS * slices.enclosure.radius[0] + slices.noise)

    def price(self) -> float:
        return min(super().price(), self.in_probes(self._factor_cost))

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        is_cheapest = self.is_cheap or self.in_probes(self._factor_cost) <= super().price()
        if self._factor_cost == math.inf or not is_cheapest or self._by_factors is None:
            return super().exact(rows)
        value, error = self._by_factors
        self.method, self.evidence, self.is_accurate = "direct", Evidence.DIRECT, error < 1e-6
        return np.full(len(rows), value / self.n), error / self.n

    @cached_property
    def _by_factors(self) -> tuple[complex, float] | None:
        """The trace and its error, or None if factors cannot be had or do not tell it."""
        slices, probe = self.task.slices, np.random.default_rng(0).standard_normal(self.n)
        try:
            factors = factorise(self.matrix.copy())
            solution, errors = factors.refined(probe, slices.noise)
            error = float(errors[0] / norms(solution))  # about the condition number times EPS
        except SingularError:
            error = math.inf
        except TooLargeError:
            self._factor_cost = math.inf
            return None
        if not error < _SINGULAR:
            raise DomainError(
                f"log is undefined at the eigenvalue 0: Fourier slice {self.task.numbers[0]} is "
                "singular to working precision."
            )
        logarithm = factors.log_determinant()
        del factors
        if (angle := self._angle(logarithm)) is None:
            self._factor_cost = math.inf
            return None
        error += EPS * (self.n + abs(logarithm.real))
        return (complex(logarithm.real, angle) if angle else logarithm.real), error

    def _angle(self, logarithm: complex) -> float | None:
        """Return the sum of the eigenvalues' arguments, if one of the two cases applies."""
        matrix, is_real = sp.csr_array(self.matrix), self.task.slices.dtype.kind == "f"
        is_accretive = self.task.slices.enclosure.low.real[0] >= -self._rounding
        if self.is_hermitian and is_accretive:
            return 0.0
        if self.is_hermitian:
            pivots = _diagonal_pivots(matrix)
            # Such pivots may grow on an indefinite matrix, and then they miss the determinant.
            if (
                pivots is None
                or abs(np.log(abs(pivots)).sum() - logarithm.real) > self.n * EPS**0.5
            ):
                return None
            self.on_cut = bool((pivots.real < 0).any())
            return math.pi * np.count_nonzero(pivots.real < 0)
        diagonal = matrix.diagonal()
        comparison = sp.diags_array(diagonal.real + abs(diagonal)) - abs(matrix)
        if not (is_accretive or _is_positive(comparison) or _is_positive(matrix + matrix.T.conj())):
            return None
        if is_real:
            return 0.0
        pivots = _diagonal_pivots(matrix)
        return None if pivots is None else float(np.angle(pivots).sum())


def _is_positive(matrix: Any) -> bool:
    """Tell whether a Hermitian matrix is positive definite, or a Z-matrix an M-matrix."""
    pivots = _diagonal_pivots(matrix)
    return pivots is not None and bool((pivots.real > 0).all())


def _diagonal_pivots(matrix: Any) -> np.ndarray | None:
    """Return the pivots of an elimination that permutes rows and columns alike, if there is one."""
    if not matrix.diagonal().all():
        return None
    columns = sp.csc_array(matrix)
    columns.indices, columns.indptr = (
        columns.indices.astype(np.intc),
        columns.indptr.astype(np.intc),
    )
    try:
        lu = splu(columns, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    except (RuntimeError, MemoryError):
        return None
    return lu.U.diagonal() if np.array_equal(lu.perm_r, lu.perm_c) else None
