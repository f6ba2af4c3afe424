"""A slice A beside its mass M, both as they were given."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._parallel import Group
from .._tensor import DenseStack, SparseStack, Stack
from .base import Engine, Slices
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
        self._pencil: Pencil | None = None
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

    def reduced(self) -> Slices:
        if self._pencil is None:
            with self.team.together():
                self._pencil = self._new_pencil()
        return self._pencil

    def _new_pencil(self) -> Pencil:
        stack = self._stack
        mass = self._mass
        if not mass.has_zero_rows:
            return Pencil(stack, mass.scaled(), self.team, self.engine)
        if not isinstance(stack, SparseStack | DenseStack):
            raise mass.refusal("its zero rows are constraints, which need the entries of A")
        entries = sp.csr_array(self._A.entries_of_rows())
        scaled, constraints = mass.with_constraints(entries, stack.noise)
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
        return super().nbytes + self._A.nbytes + (self._pencil.nbytes if self._pencil else 0)

    def release(self) -> None:
        super().release()
        for part in (self._pencil, self._A, self._M):
            if part is not None:
                part.release()
        if not self._mass.is_shared:
            self._mass.release()
