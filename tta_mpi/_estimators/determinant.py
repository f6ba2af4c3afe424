"""The trace of the principal logarithm of a slice, from its Cholesky or LU factors.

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
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvals, get_lapack_funcs, ishermitian

from .._arrays import EPS, ERROR_OVER_CHANGES, MULTIPLES, norms
from .._errors import DomainError
from .._methods import NotApplicableError, Task, by_factors, costs, dense_matrix_of
from .._parallel import Group
from .._slices import (
    FactorSolver,
    Request,
    SingularError,
    Slices,
    TooLargeError,
    diagonal_pivots,
    factors_of,
)
from .powers import is_hermitian
from .route import Exact, Route
from .similarity import least_norm

SINGULAR = 0.1  # a solve with this relative error cannot tell the slice from a singular one
_MOST_EIGENVALUES = 2500  # which take about ten seconds
_ENTRY = 50  # the least cost of sparse factors, for each entry of the slice


class ByPivots(Route):
    """A split slice is never factorised for its determinant: parallel factors hide their pivots."""

    def least(self) -> float:
        if self._at_hand() is not None:
            return 0
        return min(_ENTRY * self.slices.entries, costs.dense_product(self.task) / 3)

    def _price(self) -> float:
        if self.slices.team.size > 1:
            raise NotApplicableError("needs a whole slice")
        return by_factors(self.task, 0j).set_up

    def price(self) -> float:
        return 0 if self._at_hand() is not None else super().price()

    def answer(self) -> Exact | None:
        found = self._by_cholesky() if self._is_dense and self._at_hand() is None else None
        return found if found and self.is_enough(found) else self._by_lu()

    @cached_property
    def _is_dense(self) -> bool:
        return self.slices.is_dense or costs.fill(self.task).is_full

    @cached_property
    def _matrix(self) -> Any:
        return self.slices.toarray() if self._is_dense else self.slices.entries_of_rows()

    @cached_property
    def _is_hermitian(self) -> bool:
        """That it is to the last bit is the quicker to tell."""
        if not self._is_dense:
            return not (self._matrix != self._matrix.T.conj()).nnz or is_hermitian(self.slices)
        if ishermitian(self._matrix):
            return True
        form = dense_matrix_of(self.slices).hermitian_form
        return form is not None and form.axis == 1 and not form.offset

    def _spread(self, logarithm: complex, error: float, on_cut: bool = False) -> Exact:
        error += EPS * (self.n + abs(logarithm.real))
        value = logarithm if logarithm.imag else logarithm.real
        return Exact(np.full(self.n, value / self.n), np.full(self.n, error / self.n), on_cut)

    def _by_cholesky(self) -> Exact | None:
        """Return None unless the slice is Hermitian, and positive definite beyond all rounding."""
        if not self._is_hermitian or (factor := _cholesky(self._matrix)) is None:
            return None
        pocon, lange = get_lapack_funcs(("pocon", "lange"), (factor,))
        norm = lange("1", self._matrix.T)
        reciprocal = pocon(factor, norm, uplo="L")[0]  # of the condition number
        rounding = EPS + math.sqrt(self.n) * self.slices.entry_error / norm
        if not self.n * rounding < reciprocal:
            return None
        # A change E of A adds the trace of inv(A) E, which is at most n times its norm.
        logarithm = 2 * np.log(factor.diagonal().real).sum()
        return self._spread(logarithm, self.n * rounding / reciprocal)

    def _by_lu(self) -> Exact | None:
        probe = np.random.default_rng(0).standard_normal((self.n, 1))
        try:
            solver = self._at_hand() or self._factorised(self._matrix.copy())
            solved = solver.solve(probe, Request(rtol=0))
            error = float(solved.errors[0] / norms(solved.x[:, 0]))  # about EPS times the condition
        except SingularError:
            error = math.inf
        except TooLargeError:
            return None
        if not error < SINGULAR:
            raise singular(self.task)
        logarithm = solver.log_determinant()
        pivots = solver.diagonal_pivots()
        del solver
        self.slices.release()
        if (turned := self._angle(logarithm.real, pivots)) is None:
            return None
        angle, on_cut = turned
        principal = complex(logarithm.real, angle)
        found = self._spread(principal, self.n * error, on_cut)
        if self.is_enough(found):
            return found
        measured = self._measured_error(logarithm)
        return self._spread(principal, measured, on_cut)

    def _factorised(self, matrix: Any) -> FactorSolver:
        invert = partial(factors_of, fill=self.slices.fill())
        return FactorSolver(matrix, Group(), self.slices.entry_error, invert)

    def _at_hand(self) -> FactorSolver | None:
        """Return the slice's own factors, if a solve has left some that show their pivots."""
        solver = self.slices.solvers.get(0j)
        is_whole = self.slices.team.size == 1
        return (
            solver if is_whole and isinstance(solver, FactorSolver) and solver.has_pivots else None
        )

    def _measured_error(self, logarithm: complex) -> float:
        """Return how far rounding moves the log-determinant, from those of multiples of A.

        Blocks that are alike get errors that are alike, so their sum shows in full.
        """
        matrix = self._matrix + self.slices.entry_error * sp.eye_array(self.n)
        changes = [
            self._factorised(c * matrix).log_determinant() - self.n * math.log(c) - logarithm
            for c in MULTIPLES
        ]
        sizes = [math.hypot(z.real, math.remainder(z.imag, math.tau)) for z in changes]
        return ERROR_OVER_CHANGES * math.hypot(*sizes)

    def _angle(self, size: float, pivots: np.ndarray | None) -> tuple[float, bool] | None:
        """Return the sum of the eigenvalues' arguments and `on_cut`, if they can be told.

        `size` is log|det A|, and `pivots` are those of its factors, if they kept to the diagonal.
        """
        matrix = self._matrix
        if self._is_hermitian:
            if pivots is None and _is_accretive(self.slices):
                return 0.0, False
            if pivots is None:
                pivots = diagonal_pivots(matrix)
                # Such pivots may grow on an indefinite matrix, and then they miss the determinant.
                if pivots is None or not (
                    (pivots.real > 0).all()
                    or abs(np.log(abs(pivots)).sum() - size) <= self.n * EPS**0.5
                ):
                    return None
            negative = np.count_nonzero(pivots.real < 0)
            return math.pi * negative, negative > 0
        if not self._stays_in_right_half_plane():
            return self._angle_of_eigenvalues()
        if matrix.dtype.kind == "f":
            return 0.0, False
        pivots = diagonal_pivots(matrix) if pivots is None else pivots
        return None if pivots is None else (float(np.angle(pivots).sum()), False)

    def _stays_in_right_half_plane(self) -> bool:
        matrix = self._matrix
        diagonal = matrix.diagonal()
        if not self._is_dense and _is_accretive(self.slices):
            return True
        if not (diagonal.real > 0).all():
            return False
        if self._is_dense and _cholesky(matrix + matrix.T.conj()) is not None:
            return True
        comparison = sp.diags_array(diagonal.real + abs(diagonal)) - abs(matrix)
        if _is_positive(comparison):
            return True
        return not self._is_dense and _is_positive(matrix + matrix.T.conj())

    def _angle_of_eigenvalues(self) -> tuple[float, bool] | None:
        """Return None if there are too many, or rounding may have taken one across the cut."""
        if self.n > _MOST_EIGENVALUES:
            return None
        is_real = self._matrix.dtype.kind == "f"
        values = eigvals(least_norm(sp.csr_array(self._matrix)).toarray())
        on_cut = is_real & (values.real < 0) & (values.imag == 0)
        is_near = (values.real < 0) & (abs(values.imag) <= EPS**0.5 * abs(values).max())
        if (is_near & ~on_cut).any():
            return None
        angle = math.pi * np.count_nonzero(on_cut) if is_real else float(np.angle(values).sum())
        return angle, bool(on_cut.any())


def singular(task: Task) -> DomainError:
    """Return the error for a slice that has no logarithm."""
    return DomainError(
        f"log is undefined at the eigenvalue 0: Fourier slice {task.numbers[0]} is "
        "singular, or too nearly so to solve with."
    )


def rounding_of(slices: Slices) -> float:
    """Return how far rounding may have moved the enclosure."""
    return float(8 * EPS * slices.enclosure.radius[0] + slices.entry_error)


def _is_accretive(slices: Slices) -> bool:
    return bool(slices.enclosure.low.real[0] >= -rounding_of(slices))


def _cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Return the lower factor of a Hermitian matrix's transpose, if that is positive definite."""
    factor, info = get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True, clean=False)
    return None if info else factor


def _is_positive(matrix: Any) -> bool:
    """Tell whether a Hermitian matrix is positive definite, or a Z-matrix an M-matrix."""
    pivots = diagonal_pivots(matrix)
    return pivots is not None and bool((pivots.real > 0).all())
