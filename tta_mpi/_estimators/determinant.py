"""The trace of the principal logarithm of a slice, from its LU factors.

Its real part is log|det A|. Its imaginary part, the sum of the eigenvalues' arguments, is that of
the determinant only up to whole turns. Pivots taken on the diagonal tell it in two cases.

- A Hermitian matrix has as many negative pivots as negative eigenvalues (Sylvester's law).
- If the Hermitian part of A is positive definite, or A is an H-matrix whose diagonal has positive
  real parts, then (1 - t) A + t I is of the same kind for t in [0, 1]. Its eigenvalues and pivots
  stay in the right half-plane, so their logarithms' sums, which agree at t = 1, agree throughout.

Otherwise it takes the eigenvalues themselves.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvals

from .._arrays import EPS, ERROR_OVER_CHANGES, MULTIPLES, norms, random_rows
from .._errors import DomainError
from .._functions import as_function
from .._methods import Evidence, Meter, NotApplicableError, Task, by_factors, costs, solve
from .._parallel import Group
from .._slices import FactorSolver, Request, SingularError, TooLargeError, diagonal_pivots
from .._solver import SliceRun
from .powers import is_hermitian
from .similarity import least_norm
from .slice_action import FINEST, SliceAction

_CHEAP = costs.SECOND  # for the factors of all slices
_CLEAR = 1e-8  # a solve this accurate cannot have passed over the null vector in a random b
_ENTRY_BYTES = 40  # for an entry of a whole slice and its copies, and one of factors with no fill
_METHODS = "auto", "direct"  # that allow factors
_MOST_EIGENVALUES = 2500  # which take about ten seconds
_SINGULAR = 0.1  # a solve with this relative error cannot tell the slice from a singular one


def may_factorise(run: SliceRun) -> bool:
    """Tell whether every rank has room for a whole slice, as its pivots need. Collective."""
    problem = run.problem
    is_too_large = _ENTRY_BYTES * problem.storage.entries > problem.memory
    return problem.options.method in _METHODS and not run.everyone.any(np.array(is_too_large))


class LogAction(SliceAction):
    """The logarithm of a slice, for its trace alone: `exact` spreads that over all entries.

    A split slice is never factorised for its determinant, as parallel factors hide their pivots.
    """

    def __init__(self, task: Task, method: str, slices: int, finest: float) -> None:
        super().__init__(task, method, slices, finest)
        self._factor_cost = math.inf
        if method in _METHODS and self.team.size == 1:
            with suppress(NotApplicableError):
                self._factor_cost = by_factors(task, 0j).set_up
        if not self.is_cheap:
            if slices * self._factor_cost > _CHEAP:
                self._require_regular()
            is_affordable = slices * self._factor_cost <= _CHEAP or self._at_hand() is not None
            self.is_cheap = is_affordable and self._by_factors is not None

    def _require_regular(self) -> None:
        """Solve one system if 0 may be an eigenvalue, as probes of the logarithm could miss it."""
        if self.slices.enclosure.distance(np.zeros(1))[0] > self._rounding:
            return
        b = random_rows(0, self.slices.rows)[:, None, None]
        task = replace(self.task, f=as_function("inv"), vectors=b, rtol=_CLEAR, meter=Meter())
        with suppress(DomainError):
            (x,) = solve(replace(task, allowance=lambda _, sizes: _CLEAR * sizes), "auto")
            if x.errors[0] < _SINGULAR * x.sizes[0]:
                return
        with self.team.together():
            raise self._singular()

    def _singular(self) -> DomainError:
        return DomainError(
            f"log is undefined at the eigenvalue 0: Fourier slice {self.task.numbers[0]} is "
            "singular, or too nearly so to solve with."
        )

    @property
    def _rounding(self) -> float:
        slices = self.slices
        return float(8 * EPS * slices.enclosure.radius[0] + slices.entry_error)

    def price(self) -> float:
        return min(super().price(), self._factor_cost / self.cost)

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        is_cheapest = self.is_cheap or self._factor_cost / self.cost <= super().price()
        if self._factor_cost == math.inf or not is_cheapest or self._by_factors is None:
            return super().exact(rows)
        value, error = self._by_factors
        self.method, self.evidence = "direct", Evidence.DIRECT
        self.is_accurate = error <= FINEST * self.n
        return np.full(len(rows), value / self.n), error / self.n

    @cached_property
    def _by_factors(self) -> tuple[complex, float] | None:
        """The trace and its error, or None if factors cannot be had or do not tell it."""
        slices = self.slices
        probe = np.random.default_rng(0).standard_normal((self.n, 1))
        try:
            solver = self._at_hand() or FactorSolver(
                slices.shifted(0j).entries_of_rows(), Group(), slices.entry_error
            )
            solved = solver.solve(probe, Request(rtol=0))
            error = float(solved.errors[0] / norms(solved.x[:, 0]))  # about EPS times the condition
        except SingularError:
            error = math.inf
        except TooLargeError:
            self._factor_cost = math.inf
            return None
        if not error < _SINGULAR:
            raise self._singular()
        logarithm = solver.log_determinant()
        del solver
        slices.release()
        if (angle := self._angle(logarithm)) is None:
            self._factor_cost = math.inf
            return None
        # A change E of A adds the trace of inv(A) E, which is at most n times its norm.
        error = self.n * error if self._finest == FINEST else self._measured_error(logarithm)
        error += EPS * (self.n + abs(logarithm.real))
        return (complex(logarithm.real, angle) if angle else logarithm.real), error

    def _at_hand(self) -> FactorSolver | None:
        """Return the slice's own factors, if a solve has left some that show their pivots."""
        solver = self.slices.solvers.get(0j)
        return solver if isinstance(solver, FactorSolver) and solver.has_pivots else None

    def _measured_error(self, logarithm: complex) -> float:
        """Return how far rounding moves the log-determinant, from those of multiples of A.

        Blocks that are alike get errors that are alike, so their sum shows in full.
        """
        matrix = sp.csr_array(self.slices.entries_of_rows())
        matrix = matrix + self.slices.entry_error * sp.eye_array(self.n)
        changes = [
            FactorSolver(c * matrix, Group()).log_determinant() - self.n * math.log(c) - logarithm
            for c in MULTIPLES
        ]
        sizes = [math.hypot(z.real, math.remainder(z.imag, math.tau)) for z in changes]
        return ERROR_OVER_CHANGES * math.hypot(*sizes)

    def _angle(self, logarithm: complex) -> float | None:
        """Return the sum of the eigenvalues' arguments, if it can be told."""
        matrix, is_real = sp.csr_array(self.slices.entries_of_rows()), self.slices.dtype.kind == "f"
        is_accretive = self.slices.enclosure.low.real[0] >= -self._rounding
        if is_hermitian(self.slices) and is_accretive:
            return 0.0
        if is_hermitian(self.slices):
            pivots = diagonal_pivots(matrix)
            if pivots is not None and (pivots.real > 0).all():
                return 0.0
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
            return self._angle_of_eigenvalues(matrix)
        if is_real:
            return 0.0
        pivots = diagonal_pivots(matrix)
        return None if pivots is None else float(np.angle(pivots).sum())

    def _angle_of_eigenvalues(self, matrix: Any) -> float | None:
        """Return None if there are too many, or rounding may have taken one across the cut."""
        if self.n > _MOST_EIGENVALUES:
            return None
        values, is_real = eigvals(least_norm(matrix).toarray()), matrix.dtype.kind == "f"
        on_cut = is_real & (values.real < 0) & (values.imag == 0)
        is_near = (values.real < 0) & (abs(values.imag) <= EPS**0.5 * abs(values).max())
        if (is_near & ~on_cut).any():
            return None
        self.on_cut = bool(on_cut.any())
        return math.pi * np.count_nonzero(on_cut) if is_real else float(np.angle(values).sum())


def _is_positive(matrix: Any) -> bool:
    """Tell whether a Hermitian matrix is positive definite, or a Z-matrix an M-matrix."""
    pivots = diagonal_pivots(matrix)
    return pivots is not None and bool((pivots.real > 0).all())
