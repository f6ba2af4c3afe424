"""A `LinearSolver` by a preconditioned iteration.

No iteration is believed: each pass ends with the true residual r = b - S x, and the next starts
from it. A small r is not yet a small error, which is inv(S) r. So an error is reported only with a
bound on the norm of inv(S), which comes from the first of these that applies.

1. The distance of the pole from the slice's enclosure.
2. For an M-matrix, a positive w with v = S w > 0. Then |inv(S) r| ≤ w max(|r| / v), and no
   eigenvalue is nearer to 0 than min(v / w) (Berman and Plemmons, Nonnegative Matrices, chapter 6).
3. A solve S y = g with a random g. With S v = σ u for the least singular value, σ |y| is at least
   |u^H g| less the residual, and |u^H g| is rarely small (compare Dixon, SINUM 1983).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import CHANCE, EPS, TINY
from .correctors import Corrector, Goal, iterate, own_correctors
from .iterations import Products, conjugate_gradients
from .ksp import PetscSolver
from .linear_solver import LinearSolver, Preconditioner, Request, Solved, StalledError
from .preconditioners import made_by, smoothed_aggregation
from .shifted import Shifted

SOLVES_OF_A_SYSTEM = 3  # one for x, and as a rule two for its error
_ROUNDINGS = 4  # in units of the precision: what x's last digits and a product leave in a residual
_VECTORS = 10  # that an iteration holds
_HIERARCHY = 3  # times the memory of S: a guess at what pyamg or the caller's code holds
# A residual may stagnate until the iteration has crossed the graph of S, and then several times.
_PATIENT_CROSSINGS = 10
_LEAST_PATIENCE = 200
# A bound that is looser than this costs the iteration more digits than a random solve takes.
_LOOSEST_CONDITION = 1 / math.sqrt(EPS)
_ROUGH_BARRIER = 1 / 16  # as a rule, a residual of this mean size leaves S w positive


class Facts(NamedTuple):
    """What the slice knows of S.

    Attributes
    ----------
    clearance : float
        A lower bound on its singular values, or 0.
    is_hermitian : bool
        Whether its enclosure shows that it is.
    diameter : float
        About that of its graph.
    """

    clearance: float
    is_hermitian: bool
    diameter: float


class _Iterate(NamedTuple):
    """A solution, its true residual, and the norm of that residual beyond rounding."""

    x: np.ndarray
    r: np.ndarray
    residual: float


class IterativeSolver(LinearSolver):
    """Conjugate gradients where S allows them, and else BiCGStab and GCR, or PETSc's KSP.

    A column takes at `most` so many iterations, or `SOLVES_OF_A_SYSTEM` times that with its error.
    """

    def __init__(
        self,
        S: Shifted,
        preconditioner: Preconditioner,
        may_use_petsc: bool,
        facts: Facts,
        most: float = math.inf,
    ) -> None:
        self.preconditioner = preconditioner
        self._S = S
        self._facts = facts
        self._patience = _LEAST_PATIENCE + _PATIENT_CROSSINGS * facts.diameter
        self.most = most
        self._iterations = 0  # of the present column
        self._limit = most  # on those
        self._inverse_norm: float | None = None
        self._correctors: list[Corrector]
        own_bytes = S.operator.nbytes + _VECTORS * S.height * S.operator.dtype.itemsize
        with ExitStack() as held:
            held.callback(S.operator.release)
            if preconditioner == "jacobi":
                self._correctors = own_correctors(S)
            elif preconditioner == "amg" and may_use_petsc:
                ksp = PetscSolver(S)
                held.callback(ksp.release)
                self._correctors = ksp.correctors
                own_bytes += ksp.nbytes
            else:
                factory = preconditioner if callable(preconditioner) else smoothed_aggregation
                self._correctors = own_correctors(S, made_by(factory, S))
                own_bytes += _HIERARCHY * S.operator.nbytes
            self.nbytes = int(S.largest(np.array(own_bytes)))
            self._held = held.pop_all()

    def entries_of_rows(self) -> Any:
        return self._S.operator.entries_of_rows()

    def _free(self) -> None:
        self._held.close()

    @np.errstate(all="ignore")
    def solve(self, b: np.ndarray, request: Request) -> Solved:
        S = self._S
        self._limit = self.most * (1 if request.rtol is None else SOLVES_OF_A_SYSTEM)
        iterations = 0
        x = np.zeros(b.shape, np.result_type(b, S.operator.dtype, float))
        errors = np.full(b.shape[1], np.inf)
        residual = 0.0
        b_errors = np.broadcast_to(request.b_error, b.shape)
        for j, column in enumerate(b.T):
            self._iterations = 0
            if request.rtol is None:
                rounding = 0 if request.residual else S.operator.precision * S.smallest_row
                found = self._converged(column, request.residual, rounding, request.poll)
            else:
                found, errors[j] = self._with_error(column, b_errors[:, j], request)
            x[:, j] = found.x
            iterations += self._iterations
            residual = math.hypot(residual, found.residual)
        return Solved(x, errors, residual, iterations)

    # Iterating

    def _converged(
        self, b: np.ndarray, absolute: float, relative: float, poll: Callable[[], None]
    ) -> _Iterate:
        """Correct x until its residual is at most `absolute` + `relative` |x|."""
        S = self._S
        size = S.team.norm(b)
        unit = math.ldexp(1, math.frexp(size)[1])  # so that no square overflows
        b = np.ascontiguousarray(b / unit, np.result_type(b, S.operator.dtype))
        goal = Goal(absolute / unit, relative, self._patience, self._limit, poll, self._iterations)
        best = _Iterate(np.zeros_like(b), b, size / unit)
        correctors = self._correctors

        def is_done(own: _Iterate) -> bool:
            return own.residual <= goal.residual(S.team.norm(own.x))

        while not is_done(best):
            if goal.iterations >= goal.most or not correctors:
                raise StalledError(goal.iterations, is_cut_short=bool(correctors))
            d, claimed = correctors[0](best.x, best.r.copy(), goal)
            found = self._checked(b, best.x + d, claimed)
            has_gained = found.residual <= best.residual / 2 or is_done(found)
            if not has_gained and goal.iterations < goal.most:
                correctors = correctors[1:]
            if found.residual < best.residual:
                best = found
        self._correctors = correctors or self._correctors
        self._iterations = goal.iterations
        return _Iterate(unit * best.x, unit * best.r, unit * best.residual)

    def _checked(self, b: np.ndarray, x: np.ndarray, claimed: float) -> _Iterate:
        """Hold an iteration's own residual against what rounding cannot explain of the true one."""
        S = self._S
        r = b - S.multiply(x)
        rounding = _ROUNDINGS * S.operator.precision * S.largest(np.abs(x)) * S.row_sums
        excess = S.team.norm(np.maximum(np.abs(r) - rounding, 0))
        if not math.isfinite(excess + claimed):
            return _Iterate(x, r, math.inf)
        return _Iterate(x, r, max(excess, min(claimed, S.team.norm(r))))

    # The error

    def _with_error(
        self, b: np.ndarray, b_error: np.ndarray, request: Request
    ) -> tuple[_Iterate, float]:
        """Return a solution within the request's rtol if rounding allows that, and its error."""
        S = self._S
        norm = S.team.norm
        rtol = max(request.rtol or 0, EPS)
        if self._inverse_norm is None:
            self._inverse_norm = self._bound_on_inverse(request.poll)
        gain = self._inverse_norm
        found = self._converged(b, 0, rtol / 2 / gain, request.poll)
        sizes = np.abs(found.x)
        # What the exact residual may be, entry by entry (Arioli, Demmel and Duff, SIMAX 1989).
        bound = np.abs(found.r) + S.operator.precision / 2 * (S.row_sums * sizes + np.abs(b))
        bound += S.operator.entry_error * sizes + b_error
        cautious = gain * norm(bound)
        allowed = rtol * norm(sizes)
        if cautious <= allowed:
            return found, cautious

        # Take a step of Hager's ascent (SISC 1984), in which S stands for its own adjoint.
        enough = allowed / 8 / gain
        image = self._converged(bound * S.random(2), enough, 0, request.poll).x
        signs = image / np.maximum(np.abs(image), TINY)
        rounding = norm(self._converged(bound * signs, enough, 0, request.poll).x)
        if not S.is_hermitian:  # the best signs gain at most about sqrt(n) on random ones
            rounding = max(rounding, math.sqrt(S.operator.n) * norm(image))
        return found, min(cautious, gain * (found.residual + enough) + rounding)

    def _bound_on_inverse(self, poll: Callable[[], None]) -> float:
        """Return a bound on the 2-norm of inv(S), as the head of this file derives it."""
        S = self._S
        clearance = self._facts.clearance
        if S.largest(S.row_sums) < _LOOSEST_CONDITION * clearance:
            return 1 / clearance
        if of_m_matrix := self._by_barrier(poll):
            return of_m_matrix
        y = self._converged(S.random(3), CHANCE / 2, 0, poll)
        return S.team.norm(y.x) / (CHANCE - y.residual)

    def _by_barrier(self, poll: Callable[[], None]) -> float | None:
        """Return the bound for an M-matrix, or None if S is not shown to be one."""
        S = self._S
        if not S.has_entries or S.operator.dtype.kind == "c":
            return None
        ones = np.ones(S.height)
        # Twice a row's positive entries off the diagonal, which S w must make up for.
        positive = S.row_sums + S.multiply(ones) - 2 * S.diagonal
        if S.largest(positive - math.sqrt(EPS) * S.row_sums) > 0:
            return None
        margin = positive + _ROUNDINGS * EPS * S.row_sums + S.operator.entry_error
        for residual in (_ROUGH_BARRIER * math.sqrt(S.operator.n), 1 / 2):
            w, r, _ = self._converged(ones, residual, 0, poll)
            v = ones - r - margin * S.largest(w)
            if S.largest(-np.minimum(v, w)) < 0:
                is_hermitian = self._facts.is_hermitian
                return S.largest(w / v) if is_hermitian else S.team.norm(w) * S.largest(1 / v)
        return None


def is_definite(
    S: Shifted, sign: float, diameter: float, poll: Callable[[], None]
) -> tuple[bool, int]:
    """Tell whether all eigenvalues of a Hermitian S have some sign, and the iterations taken.

    While all curvatures in conjugate gradients have that sign, so have the roots of the residual's
    polynomial. It is then above 1 at an eigenvalue of the other sign, where a random vector's
    weight could not have fallen. So a yes errs only with `CHANCE`. By Sylvester's law of inertia,
    preconditioning changes no sign.
    """
    g = S.random(3).astype(S.operator.dtype)
    goal = Goal(CHANCE, 0, _LEAST_PATIENCE + _PATIENT_CROSSINGS * diameter, math.inf, poll)
    products = Products(S.multiply, partial(np.multiply, S.jacobi), S.team)
    iteration = partial(conjugate_gradients, sign=sign)
    with np.errstate(all="ignore"):
        residual = iterate(iteration, products, np.zeros_like(g), g, goal).residual
    return residual <= CHANCE, goal.iterations
