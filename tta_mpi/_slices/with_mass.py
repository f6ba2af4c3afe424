"""A slice A beside its mass M, both as they were given."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._parallel import Group
from .._tensor import SparseStack, Stack
from .base import Slices
from .engine import Engine
from .mass import Mass
from .pencil import Pencil
from .plain import as_one_matrix, plain_slice, sparsity_of_sum, subtracted
from .solves import Fill, Sparsity


class WithMass(Slices):
    """It solves (A - pole M) x = b as it stands, for any M. All else takes `reduced`."""

    only_solves = True

    def __init__(self, stack: Stack, mass: Mass, team: Group, engine: Engine) -> None:
        super().__init__(team, engine)
        if isinstance(stack, SparseStack):
            stack = as_one_matrix(stack, mass.stack, team)
        self._stack = stack
        self._mass = mass
        self._A = A = plain_slice(stack, team, engine)
        self._M = M = plain_slice(mass.stack, team, engine)
        self._pencils: dict[complex, Pencil] = {}  # by the eigenvalue that stands in, if any
        self.n = A.n
        self.rows = A.rows
        self.dtype = np.result_type(A.dtype, M.dtype)
        self.entries = max(A.entries, M.entries)
        self.precision = max(A.precision, M.precision)
        self.has_entries = A.has_entries and M.has_entries
        self.is_dense = A.is_dense
        self.is_compiled = A.is_compiled

    @property
    def has_poor_mass(self) -> bool:
        return not self._mass.is_well_conditioned

    def reduced(self, rates: np.ndarray) -> Slices:
        stand_in: complex = 0
        with self.team.together():
            if self._mass.has_zero_rows:
                typical = self.remember("typical eigenvalue", self._typical_eigenvalue)
                stand_in = min(typical, -typical, key=lambda z: (rates * z).real.max(initial=0))
            if stand_in not in self._pencils:
                self._pencils[stand_in] = self._new_pencil(stand_in)
        return self._pencils[stand_in]

    def _typical_eigenvalue(self) -> complex:
        return self._mass.typical_eigenvalue(self._entries())

    def _entries(self) -> sp.csr_array:
        if not self._A.has_entries:
            raise self._mass.refusal("its zero rows are constraints, which need the entries of A")
        return sp.csr_array(self._A.entries_of_rows())

    def _new_pencil(self, stand_in: complex) -> Pencil:
        stack = self._stack
        mass = self._mass
        if not mass.has_zero_rows:
            return Pencil(stack, mass.scaled(), self.team, self.engine)
        scaled, constraints = mass.with_constraints(self._entries(), stack.noise, 1 / stand_in)
        return Pencil(stack, scaled, self.team, self.engine, constraints)

    def multiply(self, x: np.ndarray) -> NoReturn:
        raise self._not_reduced()

    @property
    def enclosure(self) -> NoReturn:
        raise self._not_reduced()

    def toarray(self) -> NoReturn:
        raise self._not_reduced()

    def _not_reduced(self) -> InputError:
        return InputError("This needs the inverse of the mass, which is singular or nearly so.")

    def shifted(self, pole: complex) -> Slices:
        return subtracted(self._A, pole, self._M)

    def clearance(self, pole: complex) -> float:
        return 0.0

    def is_hermitian_at(self, pole: complex) -> bool:
        return False

    def fill(self) -> Fill | None:
        return self.remember("fill", lambda: self.shifted(1).fill())

    def sparsity(self) -> Sparsity | None:
        return sparsity_of_sum(self._A, self._M)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._A.nbytes + sum(p.nbytes for p in self._pencils.values())

    def release(self) -> None:
        super().release()
        for part in (*self._pencils.values(), self._A, self._M):
            part.release()
        if not self._mass.is_shared:
            self._mass.release()
