"""The matrix of a linear system, with its rows equilibrated."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..._arrays import EPS, TINY, norms
from ..._parallel import Group, transposed_rows
from ..petsc import PetscMatrix
from .inverse import SingularError

Matrix: TypeAlias = sp.csr_array | np.ndarray

_ASYMMETRY = 4 * EPS  # what an assembly in another order leaves, and well below a stable solve's


class Symmetry(NamedTuple):
    """Whether a matrix equals its transpose, and whether its adjoint."""

    is_symmetric: bool
    is_hermitian: bool


class System:
    """R S, where the diagonal R brings the 1-norm of each row of S near 1. Collective.

    R holds powers of two, so it rounds nothing. Such a scaling of the columns would change
    neither a pivot's choice nor a rounding error, so there is none. The 1-norm keeps a hub's
    row from being an early pivot, which would fill the factors. R S is not symmetric, but dividing
    by `scales` gives S back exactly.

    Attributes
    ----------
    rows : csr_array or array
        This rank's rows of R S. A dense S is overwritten with them.
    scales : (rows, 1) array
        The diagonal of R.
    """

    def __init__(self, S: Matrix, team: Group) -> None:
        self.team = team
        self._made: list[PetscMatrix] = []
        with team.together():
            self.rows, self.scales = _equilibrated(S)

    @property
    def is_split(self) -> bool:
        """Whether several ranks share the rows."""
        return self.team.size > 1

    @cached_property
    def operator(self) -> Any:
        """R S, for products by `@` with (rows, s) columns."""
        return self.in_petsc(self.rows) if self.is_split else self.rows

    def magnitudes(self) -> Any:
        """Return |R S| in the same form. Only PETSc's is kept, as it takes long to make."""
        return self._split_magnitudes if self.is_split else abs(self.rows)

    @cached_property
    def _split_magnitudes(self) -> PetscMatrix:
        return self.in_petsc(abs(self.rows))

    def in_petsc(self, rows: sp.csr_array) -> PetscMatrix:
        """Return a matrix on the same team, which is freed with the system."""
        self._made.append(PetscMatrix(rows, self.team))
        return self._made[-1]

    def weighted(self, weights: np.ndarray | float) -> sp.csr_array:
        """Return this rank's sparse rows, times a number or a (rows, 1) column."""
        rows = self.rows
        of_rows = np.broadcast_to(weights, self.scales.shape)[:, 0]
        data = rows.data * np.repeat(of_rows, np.diff(rows.indptr))
        return sp.csr_array((data, rows.indices, rows.indptr), rows.shape)

    @cached_property
    def symmetry(self) -> Symmetry:
        """What a sparse S has, but for the last digits of its entries."""
        with self.team.together():
            S = self.weighted(1 / self.scales)
            transpose = transposed_rows(S, self.team)
            allowed = _ASYMMETRY * abs(S)
            misses = [(abs(S - other) > allowed).nnz for other in (transpose, transpose.conj())]
        return Symmetry(*(self.team.sum(np.array(misses)) == 0))

    def norms(self, x: np.ndarray) -> np.ndarray:
        """Return the 2-norm of each of some (rows, s) columns."""
        return self.team.hypot(norms(np.ascontiguousarray(x.T)))

    @property
    def nbytes(self) -> int:
        """The memory of this rank's rows, without PETSc's copies."""
        rows = self.rows
        arrays = (rows.data, rows.indices, rows.indptr) if sp.issparse(rows) else (rows,)
        return self.scales.nbytes + sum(array.nbytes for array in arrays)

    def release(self) -> None:
        """Free PETSc's objects."""
        while self._made:
            self._made.pop().release()


def _equilibrated(S: Matrix) -> tuple[Any, np.ndarray]:
    """Return R S and the diagonal of R."""
    dtype = np.result_type(S.dtype, float)
    if isinstance(S, np.ndarray):
        dense = np.require(S, dtype, "W")
        scales = _reciprocal_powers(np.abs(dense).sum(axis=1))
        dense *= scales
        return dense, scales
    sparse = sp.csr_array(S, dtype=dtype, copy=True)
    sparse.sum_duplicates()
    lengths = np.diff(sparse.indptr)
    if not lengths.all():
        raise SingularError("a row is zero")
    scales = _reciprocal_powers(np.add.reduceat(np.abs(sparse.data), sparse.indptr[:-1]))
    sparse.data *= np.repeat(scales, lengths)
    return sparse, scales


def _reciprocal_powers(sizes: np.ndarray) -> np.ndarray:
    """Return a column of the powers of two that bring `sizes` into [1/2, 1)."""
    exponents = np.frexp(np.maximum(sizes, TINY))[1]
    return np.ldexp(1.0, -exponents)[:, None]
