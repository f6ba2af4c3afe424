"""Sparse products and parallel factors in PETSc, whatever its scalar type and index width."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._parallel import Group
from .._parallel.petsc import loaded_petsc, petsc_lock, started_petsc
from .factors import SingularError, TooLargeError

# Values of INFOG(1), from the section "Error diagnostics" of the MUMPS users' guide.
_MUMPS_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_MUMPS_SHORT_OF_MEMORY = {-5, -7, -13, -19, -51}
_MUMPS_WORKSPACE = 14  # this ICNTL adds a percentage to the workspace, for delayed pivots
_EXTRA_WORKSPACE = (35, 200, 1000)  # each is tried if the one before was too little
_PETSC_ERR_MEM, _FACTOR_OUTMEMORY = 55, 3  # of PetscErrorCode and PCFailedReason


def petsc_build() -> str | None:
    """Return PETSc's version and types, or None where there is no double-precision PETSc."""
    PETSc = loaded_petsc()
    return None if PETSc is None else _description(PETSc)


@cache
def _description(PETSc: Any) -> str:
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    scalars, indices = np.dtype(PETSc.ScalarType), np.iinfo(PETSc.IntType)
    kind = "complex" if scalars.kind == "c" else "real"
    return f"PETSc {version}, {kind} scalars, {indices.bits}-bit indices"


def parallel_solver() -> str | None:
    """Return the name of a parallel direct solver that this PETSc has."""
    PETSc = loaded_petsc()
    names = () if PETSc is None else ("mumps", "superlu_dist")
    return next((name for name in names if PETSc.Sys.hasExternalPackage(name)), None)


class PetscMatrix:
    """A square matrix of which each rank of a team has some rows. Collective.

    A call applies it to one vector or to several. These wrap NumPy's memory, but for real
    vectors on a complex build, which go in pairs as the two parts of a complex one.
    """

    def __init__(self, rows: sp.csr_array, team: Group) -> None:
        with team.together():
            PETSc = self._PETSc = started_petsc()
        self._team, self._scalar = team, np.dtype(PETSc.ScalarType)
        self._comm = PETSc.COMM_SELF if team.size == 1 else team.comm
        self._owned: list[Any] = []
        # On a real build a complex entry is the block [re -im; im re], acting on x.view(float).
        block = 2 if (rows.dtype.kind, self._scalar.kind) == ("c", "f") else 1
        size = (block * rows.shape[0], block * rows.shape[1])
        with team.together():
            if max(size[1], block * block * rows.nnz) > np.iinfo(PETSc.IntType).max:
                raise InputError(
                    "A Fourier slice is too large for this PETSc's 32-bit indices. "
                    "Use more ranks, a PETSc with 64-bit indices, or backend='scipy'."
                )
            data = rows.data
            if block == 2:
                data = np.stack([data.real, -data.imag, data.imag, data.real], axis=1).ravel()
            self._csr = (
                rows.indptr.astype(PETSc.IntType, copy=False),
                rows.indices.astype(PETSc.IntType, copy=False),
                data.astype(self._scalar, copy=False),
            )
            self._buffers = np.empty((2, size[0]), self._scalar)
        self._rows = rows.shape[0]
        self._is_real = rows.dtype.kind == "f"
        self._is_widened = (rows.dtype.kind, self._scalar.kind) == ("f", "c")
        with team.in_lockstep(), petsc_lock:
            self._matrix = matrix = self._own(PETSc.Mat())
            if block == 2:
                matrix.createBAIJ((size, size), 2, csr=self._csr, comm=self._comm)
                del self._csr
            elif team.size > 1:
                matrix.createAIJ((size, size), csr=self._csr, comm=self._comm)
                del self._csr
            else:
                matrix.createAIJWithArrays(size, self._csr, comm=self._comm)
            self._x, self._y = (
                self._own(PETSc.Vec().createWithArray(buffer, size, block, self._comm))
                for buffer in self._buffers
            )
        self._action = matrix.mult

    def _own(self, handle: Any) -> Any:
        self._owned.append(handle)
        return handle

    def invert(self) -> None:
        """Factorise in parallel. From here on a call solves with the matrix."""
        failure: Exception | None = None
        with self._team.in_lockstep(), petsc_lock:
            if self._matrix.getBlockSize() > 1:
                self._matrix.convert("aij")  # SuperLU_DIST takes no block format
            try:
                self._action = self._factors().apply
            except (SingularError, TooLargeError) as error:
                failure = error
            except self._PETSc.Error as error:
                if error.ierr == _PETSC_ERR_MEM:  # one rank's own, with the others still inside
                    raise
                failure = SingularError(str(error))
        self._team.agree(failure)

    def _factors(self) -> Any:
        PETSc, package = self._PETSc, parallel_solver()
        for extra in _EXTRA_WORKSPACE:
            solver = self._own(PETSc.PC().create(self._comm))
            solver.setOperators(self._matrix)
            solver.setType("lu")
            solver.setFactorSolverType(package)
            solver.setFactorSetUpSolverType()
            factors = self._own(solver.getFactorMatrix())
            if package == "mumps":
                factors.setMumpsIcntl(_MUMPS_WORKSPACE, extra)
            solver.setUp()
            status = factors.getMumpsInfog(1) if package == "mumps" else 0
            if status not in _MUMPS_SHORT_OF_WORKSPACE:
                break
            factors.destroy()
            solver.destroy()
        if status in _MUMPS_SHORT_OF_WORKSPACE | _MUMPS_SHORT_OF_MEMORY:
            raise TooLargeError(f"MUMPS ran out of memory, with INFOG(1) = {status}")
        # An older petsc4py does not tell why SuperLU_DIST has failed.
        if hasattr(solver, "getFailedReason") and solver.getFailedReason() == _FACTOR_OUTMEMORY:
            raise TooLargeError(f"{package} ran out of memory")
        self._x.set(1)
        solver.apply(self._x, self._y)  # factors that have failed give Inf
        if not np.isfinite(self._y.norm()):
            raise SingularError("the parallel factorisation failed")
        return solver

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with (rows, s) columns, which is real if both are real."""
        columns = x.shape[1]
        if self._is_real and x.dtype.kind == "c" and not self._is_widened:
            parts = np.ascontiguousarray(x, complex).view(float)
            return self.times(parts).view(complex)
        is_real = self._is_real and x.dtype.kind != "c"
        vectors = np.require(x.T, float if is_real else complex, ["C", "W"])
        images = np.empty_like(vectors, order="C")
        if is_real:
            self(vectors, images)
        else:
            for j in range(columns):
                self._act(vectors[j].view(self._scalar), images[j].view(self._scalar))
        return np.ascontiguousarray(images.T)

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        if x.shape[1:] != (self._rows,):
            x, out = x.reshape(-1, self._rows), out.reshape(-1, self._rows)
        if not self._is_widened:
            for vector, image in zip(x, out, strict=True):
                self._act(vector.view(self._scalar), image.view(self._scalar))
            return
        pair, image = self._buffers
        for first in range(0, len(x), 2):
            is_pair = first + 1 < len(x)
            pair.real, pair.imag = x[first], x[first + 1] if is_pair else 0
            self._act(pair, image)
            out[first] = image.real
            if is_pair:
                out[first + 1] = image.imag

    def _act(self, x: np.ndarray, out: np.ndarray) -> None:
        with self._team.in_lockstep(), petsc_lock:
            self._x.placeArray(x)
            self._y.placeArray(out)
            try:
                self._action(self._x, self._y)
            finally:
                self._x.resetArray()
                self._y.resetArray()

    def destroy(self) -> None:
        """Free PETSc's objects, in the same order on every rank."""
        with petsc_lock:
            while self._owned and not self._PETSc.Sys.isFinalized():
                self._owned.pop().destroy()
