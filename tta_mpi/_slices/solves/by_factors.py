"""A `LinearSolver` by factors, whole or split.

An `Inverse` gives a first x, and iterative refinement brings its residual r down to rounding. The
error that is left is at most

    |inv(S)| (|r| + u (|S| |x| + |b|)),

where u is the unit roundoff (Arioli, Demmel and Duff, SIMAX 1989). A few more solves estimate the
norm of that. The same code serves any factors, and any number of ranks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, TINY
from ..._parallel import Group
from .factors import factors_of
from .inverse import Inverse, TooLargeError
from .linear_solver import LinearSolver, Preconditioner, Request, Solved
from .lu import LU
from .system import Matrix, System

_ROUNDOFF = EPS / 2
_REFINEMENTS = 5  # as in LAPACK's xGERFS
_RESIDUAL_ROUNDING = 2  # computing r itself errs by about so many times u (|S| |x| + |b|)
_UNLUCKY = 100  # one random vector in this many is this much shorter than usual in a direction
# An inverse that refinement leaves with a larger backward error cannot estimate |inv(S)| either.
_TRUSTED = math.sqrt(EPS)


class _Refined(NamedTuple):
    """A solution, with |r| and the |S| |x| + |b| that its rounding is relative to."""

    x: np.ndarray
    residual: np.ndarray
    scale: np.ndarray


class FactorSolver(LinearSolver):
    """Solves by the factors of the equilibrated system.

    Parameters
    ----------
    S : csr_array or array
        This rank's rows. A dense matrix is whole, and may be overwritten.
    entry_error : float
        The error in an entry of S beyond its own last digit.
    invert : callable
        Makes the inverse of the equilibrated system.

    Raises
    ------
    SingularError, TooLargeError
    """

    preconditioner: Preconditioner = "lu"

    def __init__(
        self,
        S: Matrix,
        team: Group,
        entry_error: float = 0.0,
        invert: Callable[[System], Inverse] = factors_of,
    ) -> None:
        self._entry_error = entry_error
        with ExitStack() as on_failure:
            try:
                self._system = System(S, team)
                on_failure.callback(self._system.release)
                self._inverse = invert(self._system)
            except MemoryError as error:
                if team.size > 1:  # it may be that of a rank which has left the team's work
                    raise
                raise TooLargeError(str(error) or "the factors do not fit in memory") from None
            own_bytes = self._system.nbytes + self._inverse.nbytes
            self.nbytes = int(team.max(np.array([own_bytes]))[0])
            on_failure.pop_all()

    def solve(self, b: np.ndarray, request: Request) -> Solved:
        scales = self._system.scales
        if request.rtol is None:
            x = self._refined(scales * b).x if request.refines else self._inverse.apply(scales * b)
            return Solved(x, np.full(b.shape[1], np.inf))
        with np.errstate(all="ignore"):
            refined = self._refined(scales * b)
            residual_bound = refined.residual + (_ROUNDOFF * refined.scale + TINY)
            residual_bound += scales * (self._entry_error * np.abs(refined.x) + request.b_error)
            errors = self._error(refined.x, residual_bound, request.rtol)
            is_trusted = self._is_trusted(refined) & np.isfinite(errors)
        return Solved(refined.x, np.where(is_trusted, errors, np.inf))

    def entries_of_rows(self) -> Any:
        system = self._system
        is_dense = isinstance(system.rows, np.ndarray)
        return system.rows / system.scales if is_dense else system.weighted(1 / system.scales)

    @np.errstate(all="ignore")
    def _refined(self, b: np.ndarray) -> _Refined:
        """Refine until the residual is rounding, or a step fails to halve it."""
        system = self._system
        magnitudes = system.magnitudes()
        x = self._inverse.apply(b.copy())
        earlier = math.inf
        for step in range(_REFINEMENTS + 1):
            residual = b - system.operator @ x
            scale = magnitudes @ np.abs(x) + np.abs(b)
            # The backward error entry by entry, in units of roundoff.
            own = (np.abs(residual) / (_ROUNDOFF * scale + TINY)).max(initial=0)
            backward = system.team.max(np.array([math.inf if math.isnan(own) else own]))[0]
            if step == _REFINEMENTS or not _RESIDUAL_ROUNDING < backward < earlier / 2:
                break
            x = x + self._inverse.apply(residual)
            earlier = backward
        return _Refined(x, np.abs(residual), scale)

    def _is_trusted(self, refined: _Refined) -> np.ndarray:
        """Tell which columns have a small backward error, in norm."""
        norms = self._system.norms
        return norms(refined.residual) <= _TRUSTED * norms(refined.scale) + TINY

    def _error(self, x: np.ndarray, bound: np.ndarray, rtol: float) -> np.ndarray:
        """Estimate the largest norm of inv(S) e over all |e| ≤ bound, for each column.

        From a random e, take a step of Hager's ascent (SISC 1984). The best signs gain about
        sqrt(n) on random ones, so the step is left out if that would still be within `rtol`.
        """
        system = self._system
        inverse = self._inverse
        sizes = system.norms(x)
        bound = bound * (sizes > 0)  # zero is exact, or else its residual shows that it is not
        random = np.random.default_rng(system.team.rank).uniform(-1, 1, (len(x), 1))
        image = inverse.apply(bound * random)
        lengths = system.norms(image)
        cautious = _UNLUCKY * math.sqrt(system.rows.shape[1]) * lengths
        if (cautious <= rtol * sizes).all():
            return cautious
        gradient = inverse.apply(image / np.maximum(lengths, TINY), adjoint=True)
        best_signs = gradient / np.maximum(np.abs(gradient), TINY)
        return system.norms(inverse.apply(bound * best_signs))

    @property
    def has_pivots(self) -> bool:
        """Whether the factors show their pivots, as PETSc's do not."""
        return isinstance(self._inverse, LU)

    def log_determinant(self) -> complex:
        """Return log|det S| + i arg(det S), with the argument in (-π, π], if it `has_pivots`."""
        assert isinstance(self._inverse, LU)
        pivots = self._inverse.pivots()
        sizes = np.abs(pivots)
        angle = np.angle(np.prod(pivots / sizes))
        return complex(np.log(sizes).sum() - np.log(self._system.scales).sum(), angle)

    def diagonal_pivots(self) -> np.ndarray | None:
        """Return positive multiples of the pivots, if they were all taken on the diagonal."""
        assert isinstance(self._inverse, LU)
        return self._inverse.pivots() if self._inverse.on_diagonal else None

    def _free(self) -> None:
        self._inverse.release()
        self._system.release()
