"""A slice M of the mass as it was given, and what stands in for it where rows are zero.

A zero row of M is a constraint: in M u' = -A u + g, that row says (A u)_i = g_i. With P for those
rows, differentiating them gives

    (M + τ P A) u' = -A u + g + τ P g'.

The constraints have index 1 exactly if this mass is invertible (Hairer and Wanner, Solving Ordinary
Differential Equations II, chapter VII). Both equations then have the same solution, from a start
that meets the constraints. The new mass turns the infinite eigenvalues into 1 / τ, and keeps all
others.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .._errors import InputError
from .._parallel import Group
from .._tensor import OperatorStack, SparseStack, stack_of_matrix
from .engine import Engine
from .scaled_mass import ScaledMass, SingularMassError
from .solves import row_sums


class Constraints(NamedTuple):
    """This rank's rows of τ P A, and of the diagonal of τ P."""

    rows: sp.csr_array
    weights: np.ndarray


class Mass:
    """Slice `number` of the mass, or the one that all slices of A share. Collective.

    Attributes
    ----------
    has_zero_rows : bool
        Whether any rank has one. Those of an operator are not seen.
    """

    def __init__(
        self, stack: SparseStack | OperatorStack, number: int | None, team: Group, engine: Engine
    ) -> None:
        self.stack = stack
        self.is_shared = number is None
        self._name = "The mass" if number is None else f"Fourier slice {number} of the mass"
        self._team = team
        self._engine = engine
        with team.together():
            is_sparse = isinstance(stack, SparseStack)
            self._is_zero = (
                row_sums(self.entries) <= stack.noise if is_sparse else np.zeros(1, bool)
            )
        self.has_zero_rows = bool(team.max(np.array([int(self._is_zero.any())]))[0])

    @property
    def entries(self) -> sp.csr_array:
        """This rank's rows of a sparse mass."""
        assert isinstance(self.stack, SparseStack)
        return self.stack.matrix(0)

    @cached_property
    def _scaled(self) -> ScaledMass | SingularMassError:
        try:
            return ScaledMass(self.stack, self._name, self._team, self._engine)
        except SingularMassError as error:
            return error.with_traceback(None)

    @property
    def is_well_conditioned(self) -> bool:
        """Whether inv(M) b keeps so many digits that M times it is as good as b."""
        if self.has_zero_rows:
            return False
        return isinstance(self._scaled, ScaledMass) and self._scaled.is_well_conditioned

    def scaled(self) -> ScaledMass:
        """Return a mass without zero rows in the form in which it is inverted, or raise."""
        if isinstance(self._scaled, SingularMassError):
            raise self.refusal(
                f"{self._scaled}. Except in solve_shifted, only the zero rows of a matrix may make "
                "it so. Those are constraints: combine the equations so that they appear, or give "
                "every unknown a mass"
            )
        return self._scaled

    def with_constraints(
        self, A: sp.csr_array, noise: float, tau: complex
    ) -> tuple[ScaledMass, Constraints]:
        """Return M + τ P A, for this rank's rows of a slice A with some error in its entries."""
        with self._team.together():
            weights = tau * self._is_zero
            rows = _times_rows(weights, A)
            others = _times_rows(1.0 * ~self._is_zero, self.entries)
            stack = stack_of_matrix(others + rows, self.stack.noise + abs(tau) * noise)
        try:
            scaled = ScaledMass(
                replace(stack, rows=self.stack.rows), self._name, self._team, self._engine
            )
        except SingularMassError:
            raise self.refusal(
                "its zero rows are constraints, and these do not determine the unknowns that have "
                "no mass. The index of the equations is above 1, as for Stokes flow, or they have "
                "no unique solution, or they are too badly conditioned. Eliminate those unknowns"
            ) from None
        return scaled, Constraints(rows, weights)

    def typical_eigenvalue(self, A: sp.csr_array) -> complex:
        """Return a 1 / τ among the pencil's eigenvalues. As a power of two, it rounds nothing."""
        start = self.stack.rows.start
        with self._team.together():
            M = self.entries
            parts = A.diagonal(start), M.diagonal(start), row_sums(A), row_sums(M)
            own = np.array([part[~self._is_zero].sum() for part in parts], complex)
        trace_of_A, trace_of_M, size_of_A, size_of_M = self._team.sum(own)
        if abs(trace_of_A) > EPS**0.5 * size_of_A.real and trace_of_M:
            ratio = complex(trace_of_A / trace_of_M)
        else:
            ratio = complex(size_of_A / size_of_M) if size_of_A else 1 + 0j
        ratio = ratio / abs(ratio) * 2.0 ** round(math.log2(abs(ratio)))
        return ratio if ratio.imag else ratio.real

    def refusal(self, cause: str) -> InputError:
        """Return the error for a singular mass, which all ranks of the team raise."""
        return InputError(f"{self._name} is singular: {cause}.")

    def release(self) -> None:
        """Free what is collective."""
        if isinstance(scaled := vars(self).get("_scaled"), ScaledMass):
            scaled.slices.release()


def _times_rows(factors: np.ndarray, rows: sp.csr_array) -> sp.csr_array:
    """Return diag(factors) rows. SciPy's product would take an array as long as a row."""
    data = rows.data * factors.repeat(np.diff(rows.indptr))
    product = sp.csr_array((data, rows.indices.copy(), rows.indptr.copy()), rows.shape)
    product.eliminate_zeros()
    return product
