"""PETSc's KSP with algebraic multigrid, on a whole or a split slice.

The options prefix is `tta_`. Any solver or preconditioner may be chosen there, as the caller of a
corrector checks the residual itself. Only the tolerance is not the user's to set.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._parallel import petsc_lock
from ..petsc import PREFIX, PetscMatrix
from .correctors import Correction, Corrector, Goal
from .lu import with_stored_diagonal
from .shifted import Shifted

_FIRST_REDUCTION = 1e-4  # of a pass that has yet to learn the norm of x
_DEEPEST_REDUCTION = 1e-12  # of any pass: GMRES's own residual stops falling near rounding
_COPIES = 4  # of the Mat's memory, for the hierarchy and the products that form it


class PetscSolver:
    """A KSP for A + shift M in the caller's units, which multigrid's coarse spaces assume."""

    def __init__(self, S: Shifted) -> None:
        self._S = S
        rows = S.unscaled()
        with S.team.together():
            if not S.diagonal.all():
                rows = with_stored_diagonal(rows, S.operator.rows.start)
        self._matrix = matrix = PetscMatrix(rows, S.team)
        PETSc = matrix.PETSc
        try:
            with self._in_petsc(fails_alike=True):
                if matrix.mat.getBlockSize() > 1:
                    matrix.mat.convert("aij")  # GAMG takes no block format
                self._ksp = ksp = matrix.own(PETSc.KSP().create(matrix.mat.getComm()))
                ksp.setOptionsPrefix(PREFIX)
                ksp.setOperators(matrix.mat)
                ksp.getPC().setType("gamg")
                self._types = ["cg", "gmres"] if S.is_hermitian else ["gmres"]
                self._choose(self._types[0])
            with self._in_petsc():
                ksp.setUp()
                entries = matrix.mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]
        except BaseException:
            matrix.release()
            raise
        entry = np.dtype(PETSc.ScalarType).itemsize + np.dtype(PETSc.IntType).itemsize
        self.nbytes = int(_COPIES * entries * entry)

    @property
    def correctors(self) -> list[Corrector]:
        """Conjugate gradients if S is Hermitian, and GMRES."""
        return [partial(self._correct, kind) for kind in self._types]

    def _choose(self, kind: str) -> None:
        """Set a type of KSP that measures the true residual, unless the options say otherwise."""
        ksp = self._ksp
        PETSc = self._matrix.PETSc
        self._type = kind
        ksp.setType(kind)
        if not PETSc.Options(PREFIX).hasName("ksp_type"):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            ksp.setPCSide(PETSc.PC.Side.LEFT if kind == "cg" else PETSc.PC.Side.RIGHT)
        ksp.setFromOptions()

    def _correct(self, kind: str, x: np.ndarray, r: np.ndarray, goal: Goal) -> Correction:
        S = self._S
        ksp = self._ksp
        left, right = S.units
        start = S.team.norm(r)
        size = S.team.norm(x)
        reduction = goal.residual(size) / start
        if not size and not goal.absolute:
            reduction = _FIRST_REDUCTION
        # The residual of S is at most the KSP's times the largest scaling of a row.
        b = r / left
        stretch = S.largest(np.asarray(left)) * S.team.norm(b) / start
        most = max(min(goal.patience, goal.most - goal.iterations), 1)
        reductions = []

        def solve(source: Any, target: Any) -> None:
            ksp.solve(source, target)
            history = ksp.getConvergenceHistory()
            reductions.append(history[-1] / history[0] if len(history) and history[0] else 0.0)
            goal.iterations += max(ksp.getIterationNumber(), 1)

        with self._in_petsc():
            if kind != self._type:
                self._choose(kind)
            rtol = min(max(reduction / stretch, _DEEPEST_REDUCTION), 1 / 2)
            ksp.setTolerances(rtol, 0, max_it=math.ceil(most))
            ksp.setConvergenceHistory(reset=True)
            d = self._matrix.apply(solve, b[:, None])[:, 0] / right
        goal.poll()
        return Correction(d, max(reductions) * stretch * start)

    @contextmanager
    def _in_petsc(self, fails_alike: bool = False) -> Iterator[None]:
        """Run PETSc's calls. An error, such as a wrong option, becomes InputError.

        One that may be a single rank's ends the job, as the others are still inside PETSc.
        """
        team = self._S.team
        with team.in_lockstep(), petsc_lock:
            try:
                yield
            except self._matrix.PETSc.Error as error:
                if team.size > 1 and not fails_alike:
                    raise
                with team.together():
                    raise InputError(
                        f"PETSc's solver has failed. Check its options -{PREFIX}*, or try "
                        f"another preconditioner. PETSc says: {error}"
                    ) from None

    def release(self) -> None:
        """Free PETSc's objects."""
        self._matrix.release()
