"""Factors of a sparse system, whole or split, from CHOLMOD, MUMPS or SuperLU_DIST through PETSc."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ..._parallel import loaded_petsc, petsc_lock
from ..petsc import PREFIX, PetscMatrix, has_package
from .fill import likely_split_fill
from .inverse import STABLE, SingularError, TooLargeError
from .system import System

# Values of INFOG(1), from the section "Error diagnostics" of the MUMPS users' guide.
_MUMPS_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_MUMPS_SHORT_OF_MEMORY = {-5, -7, -13, -19, -51}
_MUMPS_UNTRANSPOSED = 9  # this ICNTL is 1 for a solve with the matrix, and else with its transpose
_MUMPS_WORKSPACE = 14  # this ICNTL adds a percentage to the workspace, for delayed pivots
_MUMPS_MEGABYTES = 16  # this INFO is what a rank has allocated
_EXTRA_WORKSPACE = (35, 200, 1000)  # each is tried if the one before was too little
_PETSC_ERR_MEM = 55  # a PetscErrorCode
_PETSC_ERR_LIB = 76  # another, for a failure inside a package
_FACTOR_OUTMEMORY = 3  # a PCFailedReason


def parallel_package() -> str | None:
    """Return the name of a parallel direct solver that this PETSc has."""
    return next(filter(has_package, ("mumps", "superlu_dist")), None)


class PetscFactors(ABC):
    """An `Inverse` of R S by factors of W R S, for a diagonal W of `weights`. Collective.

    The packages give up some stability for sparsity. So a trial solve decides whether each solve
    takes a step of refinement (Li and Demmel, TOMS 2003), and `is_stable` tells if that is enough.
    """

    package: str

    def __init__(self, system: System, weights: np.ndarray | float = 1.0) -> None:
        self._team = system.team
        self._weights = weights
        with self._team.together():
            rows = system.weighted(weights)
        self._matrix = PetscMatrix(rows, self._team)
        with ExitStack() as on_failure:
            on_failure.callback(self.release)
            with self._team.together():  # all ranks free the factors, or none does
                self._factors = self._factorised(self._matrix.mat)
                self._refines = False
                self.is_stable = self._passes_trial(system)
                if not self.is_stable:
                    self._refines = True
                    self.is_stable = self._passes_trial(system)
                self.nbytes = self._matrix.nbytes + self._bytes_of_factors(system)
            on_failure.pop_all()

    @abstractmethod
    def _factorise(self, mat: Any) -> Any:
        """Return the factors of a Mat. This runs in lockstep."""

    @abstractmethod
    def _solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        """Solve once with the Mat or its transpose."""

    @abstractmethod
    def _bytes_of_factors(self, system: System) -> int:
        """Return the memory that the package holds on this rank."""

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint."""
        if not adjoint:
            return self._refined(self._weights * b, transposed=False)
        if self._matrix.is_complex:
            return self._weights * self._refined(b.conj(), transposed=True).conj()
        return self._weights * self._refined(b, transposed=True)

    def _refined(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        x = self._solve(b, transposed)
        if not self._refines:
            return x
        mat = self._matrix.mat
        image = self._matrix.apply(mat.multTranspose if transposed else mat.mult, x)
        return x + self._solve(b - image, transposed)

    def _passes_trial(self, system: System) -> bool:
        """Tell whether a solve is backward stable, entry by entry."""
        b = np.random.default_rng(self._team.rank).uniform(-1, 1, system.scales.shape)
        with np.errstate(all="ignore"):
            x = self.apply(b)
            residual = b - system.operator @ x
            errors = np.abs(residual) / (system.magnitudes() @ np.abs(x) + np.abs(b))
        own = errors.max(initial=0) if np.isfinite(errors).all() else np.inf
        worst = self._team.max(np.array([own]))[0]
        if worst == np.inf:  # factors that have failed give Inf
            raise SingularError(f"the factorisation by {self.package} failed")
        return bool(worst <= STABLE)

    def _factorised(self, mat: Any) -> Any:
        """Return the factors of a Mat, or raise on all ranks."""
        failure: Exception | None = None
        with self._team.in_lockstep(), petsc_lock:
            try:
                if mat.getBlockSize() > 1:
                    mat.convert("aij")  # not all packages take a block format
                factors = self._factorise(mat)
            except TooLargeError as error:
                failure = error
            except self._matrix.PETSc.Error as error:
                if error.ierr != _PETSC_ERR_MEM:
                    failure = SingularError(str(error))
                elif self._team.size == 1:
                    failure = TooLargeError(str(error))
                else:  # one rank's own, with the others still inside
                    raise
        self._team.agree(failure)
        return factors

    def _prepared(self, mat: Any, pc_type: str) -> tuple[Any, Any]:
        """Return a PC and the factors that its `setUp` will fill.

        Only the factors read options. Those of a PC are meant for iterative solves.
        """
        pc = self._matrix.own(self._matrix.PETSc.PC().create(mat.getComm()))
        pc.setOptionsPrefix(PREFIX)
        pc.setOperators(mat)
        pc.setType(pc_type)
        pc.setFactorSolverType(self.package)
        pc.setFactorSetUpSolverType()
        factors = self._matrix.own(pc.getFactorMatrix())
        factors.setOptionsPrefix(PREFIX)  # PETSc 3.18 does not pass it on
        return pc, factors

    def release(self) -> None:
        """Free the factors and their Mat."""
        self._matrix.release()


class Cholmod(PetscFactors):
    """L L^H of a whole Hermitian S or -S. It raises SingularError if S is not definite."""

    package = "cholmod"

    def __init__(self, system: System) -> None:
        sign = np.copysign(1, system.rows[0, 0].real)
        super().__init__(system, sign / system.scales)

    def _factorise(self, mat: Any) -> Any:
        PETSc = self._matrix.PETSc
        mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
        # It would print a warning at a negative pivot.
        with _by_default(PETSc.Options(PREFIX), "mat_cholmod_print", 0):
            pc, factors = self._prepared(mat, "cholesky")
            try:
                pc.setUp()
            except PETSc.Error as error:
                if error.ierr == _PETSC_ERR_LIB:  # a bad pivot has another code
                    raise TooLargeError("CHOLMOD ran out of memory or of integers") from error
                raise
        return factors

    def _solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        if transposed and self._matrix.is_complex:
            return self._solve(b.conj(), transposed=False).conj()
        return self._matrix.apply_to_blocks(self._factors.matSolve, b)

    def _bytes_of_factors(self, system: System) -> int:
        with petsc_lock:
            return int(self._factors.getInfo()["memory"])


class Mumps(PetscFactors):
    """L U of R S, or L D L^T of a symmetric S. MUMPS picks the best ordering that it has."""

    package = "mumps"

    def __init__(self, system: System, symmetric: bool = False) -> None:
        self._pc_type = "cholesky" if symmetric else "lu"
        super().__init__(system, 1 / system.scales if symmetric else 1.0)

    @staticmethod
    def finds_symmetric(system: System) -> bool:
        """Tell whether S is symmetric as a Mat. A real build's blocks are, if S is Hermitian."""
        has_complex_scalars = np.dtype(loaded_petsc().ScalarType).kind == "c"
        return system.symmetry.is_symmetric if has_complex_scalars else system.symmetry.is_hermitian

    def _factorise(self, mat: Any) -> Any:
        for extra in _EXTRA_WORKSPACE:
            pc, factors = self._prepared(mat, self._pc_type)
            factors.setMumpsIcntl(_MUMPS_WORKSPACE, extra)
            pc.setUp()
            status = factors.getMumpsInfog(1)
            if status not in _MUMPS_SHORT_OF_WORKSPACE:
                break
            factors.destroy()
            pc.destroy()
        if status in _MUMPS_SHORT_OF_WORKSPACE | _MUMPS_SHORT_OF_MEMORY:
            raise TooLargeError(f"MUMPS ran out of memory, with INFOG(1) = {status}")
        return factors

    def _solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        factors = self._factors
        if b.shape[1] == 1:  # for one vector, PETSc keeps its plan of messages
            return self._matrix.apply(factors.solveTranspose if transposed else factors.solve, b)

        def solve(right_sides: Any, solutions: Any) -> None:
            # petsc4py has no MatMatSolveTranspose.
            factors.setMumpsIcntl(_MUMPS_UNTRANSPOSED, int(not transposed))
            factors.matSolve(right_sides, solutions)
            factors.setMumpsIcntl(_MUMPS_UNTRANSPOSED, 1)

        return self._matrix.apply_to_blocks(solve, b)

    def _bytes_of_factors(self, system: System) -> int:
        with petsc_lock:
            return int(self._factors.getMumpsInfo(_MUMPS_MEGABYTES) * 10**6)


class SuperLUDist(PetscFactors):
    """L U of R S, with static pivots."""

    package = "superlu_dist"

    def __init__(self, system: System) -> None:
        self._comms: list[Any] = []
        super().__init__(system)

    def _factorise(self, mat: Any) -> Any:
        # In PETSc 3.18, two of these factors on one communicator corrupt the heap.
        self._comms.append(self._team.comm.Dup())
        copy = self._matrix.own(self._matrix.PETSc.Mat())
        copy.createAIJ(mat.getSizes(), csr=mat.getValuesCSR(), comm=self._comms[-1])
        pc, factors = self._prepared(copy, "lu")
        pc.setUp()
        # An older petsc4py does not tell why it has failed.
        if hasattr(pc, "getFailedReason") and pc.getFailedReason() == _FACTOR_OUTMEMORY:
            raise TooLargeError("SuperLU_DIST ran out of memory")
        return factors

    def _solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        factors = self._factors_of_transpose if transposed else self._factors
        return self._matrix.apply(factors.solve, b)

    @cached_property
    def _factors_of_transpose(self) -> Any:
        """PETSc gives this package no solve with the transpose, so it factorises again."""
        with self._team.in_lockstep(), petsc_lock:
            transpose = self._matrix.own(self._matrix.mat.transpose(self._matrix.PETSc.Mat()))
        return self._factorised(transpose)

    def _bytes_of_factors(self, system: System) -> int:
        """Forecast a rank's share of the factors, with those of the transpose."""
        team = system.team
        block = system.rows
        rows = team.layout(block.shape[0])[team.rank]
        entries = 2 * likely_split_fill(block, rows, team).entries
        return int(entries * (block.dtype.itemsize + block.indices.itemsize) / team.size)

    def release(self) -> None:
        """Free the factors, and then their communicators."""
        super().release()
        while self._comms and not self._matrix.PETSc.Sys.isFinalized():
            self._comms.pop().Free()


@contextmanager
def _by_default(options: Any, name: str, value: int) -> Iterator[None]:
    """Set one of PETSc's options for a while, unless the user has."""
    with ExitStack() as stack:
        if not options.hasName(name):
            options.setValue(name, value)
            stack.callback(options.delValue, name)
        yield
