"""LU factors of a matrix that a team splits by rows, from MUMPS or SuperLU_DIST through PETSc."""

from __future__ import annotations

from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np

from ..._parallel import Layout, loaded_petsc, petsc_lock
from ..petsc import Action, PetscMatrix
from .fill import likely_split_fill
from .inverse import SingularError, TooLargeError
from .system import System

# Values of INFOG(1), from the section "Error diagnostics" of the MUMPS users' guide.
_MUMPS_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_MUMPS_SHORT_OF_MEMORY = {-5, -7, -13, -19, -51}
_MUMPS_WORKSPACE = 14  # this ICNTL adds a percentage to the workspace, for delayed pivots
_EXTRA_WORKSPACE = (35, 200, 1000)  # each is tried if the one before was too little
_PETSC_ERR_MEM = 55  # a PetscErrorCode
_FACTOR_OUTMEMORY = 3  # a PCFailedReason


def parallel_package() -> str | None:
    """Return the name of a parallel direct solver that this PETSc has."""
    PETSc = loaded_petsc()
    names = () if PETSc is None else ("mumps", "superlu_dist")
    return next((name for name in names if PETSc.Sys.hasExternalPackage(name)), None)


class ParallelLU:
    """An `Inverse` of a split system. Collective over its team."""

    is_stable = True

    def __init__(self, system: System) -> None:
        self._team = system.team
        self._package = parallel_package()
        self._matrix: PetscMatrix = system.operator
        self._comms: list[Any] = []  # those that SuperLU_DIST's factors lie on
        with ExitStack() as on_failure:
            on_failure.callback(self.release)
            with self._team.together():  # all ranks free the factors, or none does
                self._factors = self._factorised(self._matrix.mat)
                ones = np.ones((system.rows.shape[0], 1))
                if not np.isfinite(self.apply(ones)).all():  # factors that have failed give Inf
                    raise SingularError("the parallel factorisation failed")
                # SuperLU_DIST may come to hold the factors of the transpose too.
                self.nbytes = _likely_bytes(system) * (1 if self._package == "mumps" else 2)
            on_failure.pop_all()

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint."""
        if not adjoint:
            return self._matrix.apply(self._factors.apply, b)
        if self._matrix.is_complex:
            return self._matrix.apply(self._with_transpose, b.conj()).conj()
        return self._matrix.apply(self._with_transpose, b)

    @cached_property
    def _with_transpose(self) -> Action:
        """A solve with the transpose. PETSc gives SuperLU_DIST none, so that factorises again."""
        if self._package == "mumps":
            return self._factors.applyTranspose
        with self._team.in_lockstep(), petsc_lock:
            transpose = self._matrix.own(self._matrix.mat.transpose(self._matrix.PETSc.Mat()))
        return self._factorised(transpose).apply

    def _factorised(self, mat: Any) -> Any:
        """Return PETSc's PC with the factors of a Mat, or raise on all ranks."""
        failure: Exception | None = None
        with self._team.in_lockstep(), petsc_lock:
            if mat.getBlockSize() > 1:
                mat.convert("aij")  # SuperLU_DIST takes no block format
            if self._package == "superlu_dist":
                mat = self._on_own_communicator(mat)
            try:
                factors = self._with_enough_workspace(mat)
            except TooLargeError as error:
                failure = error
            except self._matrix.PETSc.Error as error:
                if error.ierr == _PETSC_ERR_MEM:  # one rank's own, with the others still inside
                    raise
                failure = SingularError(str(error))
        self._team.agree(failure)
        return factors

    def _on_own_communicator(self, mat: Any) -> Any:
        """Copy a Mat. In PETSc 3.18, two of SuperLU_DIST's factors on one corrupt the heap."""
        self._comms.append(self._team.comm.Dup())
        copy = self._matrix.own(self._matrix.PETSc.Mat())
        return copy.createAIJ(mat.getSizes(), csr=mat.getValuesCSR(), comm=self._comms[-1])

    def _with_enough_workspace(self, mat: Any) -> Any:
        matrix = self._matrix
        is_mumps = self._package == "mumps"
        for extra in _EXTRA_WORKSPACE:
            pc = matrix.own(matrix.PETSc.PC().create(mat.getComm()))
            pc.setOperators(mat)
            pc.setType("lu")
            pc.setFactorSolverType(self._package)
            pc.setFactorSetUpSolverType()
            factors = matrix.own(pc.getFactorMatrix())
            if is_mumps:
                factors.setMumpsIcntl(_MUMPS_WORKSPACE, extra)
            pc.setUp()
            status = factors.getMumpsInfog(1) if is_mumps else 0
            if status not in _MUMPS_SHORT_OF_WORKSPACE:
                break
            factors.destroy()
            pc.destroy()
        if status in _MUMPS_SHORT_OF_WORKSPACE | _MUMPS_SHORT_OF_MEMORY:
            raise TooLargeError(f"MUMPS ran out of memory, with INFOG(1) = {status}")
        # An older petsc4py does not tell why SuperLU_DIST has failed.
        if hasattr(pc, "getFailedReason") and pc.getFailedReason() == _FACTOR_OUTMEMORY:
            raise TooLargeError(f"{self._package} ran out of memory")
        return pc

    def release(self) -> None:
        """Free the factors, and with them the system's Mat."""
        self._matrix.release()
        while self._comms and not self._matrix.PETSc.Sys.isFinalized():
            self._comms.pop().Free()


def _likely_bytes(system: System) -> int:
    """Return a rank's share of the factors, as they are forecast."""
    team = system.team
    block = system.rows
    rows = Layout.even(block.shape[1], team.size)[team.rank]
    entries = likely_split_fill(block, rows, team).entries
    return int(entries * (block.dtype.itemsize + block.indices.itemsize) / team.size)
