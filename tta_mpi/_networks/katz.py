"""Katz scores x = (I - αS)⁻¹ b, for a positive b and an S with no negative entry.

An answer proves itself. If x and (I - αS) x are positive, then αρ < 1 for the spectral radius ρ
(Collatz and Wielandt). So the inverse has no negative entry, and a residual below ε b leaves an
error below ε x. The radius is needed only where no such x turns up.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from .._arrays import EPS, random_rows
from .._errors import ConvergenceError, DomainError
from .._slices import Products, bicgstab, conjugate_gradients
from .._solver import Result, Solver, multipliers_of
from .supra import Supra
from .walks import Count, Stopping, by_series, keywords_of, tensor_on_team

_FIRST_TERMS = 4  # of the series, which are all that a tiny α or a shallow network needs
_DENSE = 100  # rows, up to which elimination takes less time than those terms
_FEW_TERMS = 20  # of that on |S|, which cost far less than the radius
_MORE_TERMS = 100  # show whether the series grows, and exhaust most networks without cycles
_PATIENCE = 250  # products. A network that mixes more slowly tends to have sparse factors
_LONG_SERIES = 2000  # terms, beyond which a linear solve is tried first
_PROOF = 0.5  # any residual below b proves convergence, and this leaves room for rounding
_GROWN = 1e6  # a term so much larger than b is a sign that the series diverges
_LONGEST_SERIES = 10**7  # its rounding errors alone would approach the default rtol
_REFINEMENTS = 4
_ROUGH = 1e-5  # the rtol of each


def katz(
    S: Supra, alpha: float, b: np.ndarray, stopping: Stopping, radius: Callable[[], float]
) -> Count:
    """Return the scores. `radius` finds ρ, and raises InputError if α is too large. Collective."""
    stopping = stopping._replace(rtol=min(stopping.rtol, _PROOF))
    rtol = stopping.rtol

    def series(terms: float) -> Count:
        try:
            return by_series(S, lambda _: alpha, b, stopping.within(terms))
        except DomainError:
            radius()  # divergence is the likelier cause of an overflow
            raise

    if S.team.size == 1 and S.shape[0] <= _DENSE and stopping.steps == math.inf:
        solved = _by_elimination(S, alpha, b)
        if solved.error <= rtol and _is_positive(S, solved.values):
            return solved
    begun = series(_FIRST_TERMS)
    if begun.error <= rtol:
        return begun
    iterated = _by_iteration(S, alpha, b, begun, stopping.within(_PATIENCE))
    if iterated.error <= _PROOF and not _is_positive(S, iterated.values):
        radius()
    elif iterated.error <= rtol:
        return iterated

    # Residuals cannot resolve scores that differ by many orders of magnitude, and the series can.
    summed = series(_MORE_TERMS)
    if summed.error <= rtol:
        return summed
    if summed.steps >= stopping.steps:
        if summed.error > _PROOF:
            radius()
        return summed
    if summed.error > _GROWN and _terms(alpha * radius(), rtol) <= _LONG_SERIES:
        return series(math.inf)

    solved = _by_solves(S, alpha, b, rtol)
    if solved.error <= rtol and _is_positive(S, solved.values):
        return solved
    return solved if _terms(alpha * radius(), rtol) > _LONGEST_SERIES else series(math.inf)


def _terms(ratio: float, rtol: float) -> float:
    """Return the length of a geometric series."""
    return math.log(max(rtol, EPS)) / math.log(max(ratio, EPS))


def is_surely_convergent(S: Supra, alpha: float) -> bool:
    """Tell whether a few terms of the series on |S| prove that αρ < 1, for any S. Collective."""
    with suppress(DomainError):
        stopping = Stopping(2 * _PROOF, _FEW_TERMS)
        return by_series(abs(S), lambda _: alpha, S.ones, stopping).error <= _PROOF
    return False


@np.errstate(all="ignore")
def _by_elimination(S: Supra, alpha: float, b: np.ndarray) -> Count:
    """Solve the dense system, as for one of many small temporal layers."""
    try:
        x = np.linalg.solve(np.eye(len(b)) - alpha * S.assembled().toarray(), b)
    except np.linalg.LinAlgError:
        return Count(b, math.inf, 1)
    return Count(x, _residual(S, alpha, b, x)[1], 1, "direct")


@np.errstate(all="ignore")
def _by_iteration(S: Supra, alpha: float, b: np.ndarray, begun: Count, stopping: Stopping) -> Count:
    """Go on by conjugate gradients or BiCGStab, and start again from the true residual."""
    system = Products(lambda x: x - alpha * (S @ x), np.copy, S.team)
    iteration = conjugate_gradients if _seems_symmetric(S) else bicgstab
    goal = stopping.rtol / 2
    length = S.team.norm(b)
    x = begun.values
    steps = begun.steps
    residual, error = _residual(S, alpha, b, x)
    for _ in range(_REFINEMENTS):
        for size in islice(iteration(system, x, residual), int(stopping.steps) - steps):
            steps += 1
            stopping.callback(steps, size / length)
            if not size > goal * length and not _largest_ratio(S, residual, b) > goal:
                break
        residual, error = _residual(S, alpha, b, x)
        if not stopping.rtol < error <= _PROOF:
            break
    return Count(x, error, steps, "bicgstab" if iteration is bicgstab else "cg")


def _seems_symmetric(S: Supra) -> bool:
    """Compare uᵀ S S u with |S u|² for a random u. A mistake costs only time."""
    u = random_rows(0, S.rows, np.random.Generator.random)
    image = S @ u
    twice, square = S.team.sum(np.array([u @ (S @ image), image @ image]))
    return bool(abs(twice - square) <= math.sqrt(S.shape[0]) * 8 * EPS * square)


def _by_solves(S: Supra, alpha: float, b: np.ndarray, rtol: float) -> Count:
    """Refine the answers of the solver, which may factorise."""
    team = S.team
    residual = b
    count = Count(np.zeros(len(b)), math.inf, 0)
    system = tensor_on_team(lambda: S.identity() - alpha * S.assembled(), team)
    with Solver(system) as solver, suppress(ConvergenceError, DomainError):

        def solve(right_side: np.ndarray) -> Result:
            return solver.funm_multiply("inv", right_side, rtol=_ROUGH, **keywords_of(S.engine))

        for _ in range(_REFINEMENTS):
            correction = solve(residual)
            S.engine.used.update(multipliers_of(correction))
            with team.together():  # before any rank goes on to the solver's group
                x = count.values + correction.local
                residual, error = _residual(S, alpha, b, x)
                is_proven = error <= _PROOF and _is_positive(S, x)
            count = Count(x, error, count.steps + correction.steps, correction.method)
            if error <= rtol:
                return count
        if is_proven:
            error = min(error, _error_by_majorant(S, alpha, x, residual, solve(x).local))
            return count._replace(error=error)
    return count


def _error_by_majorant(
    S: Supra, alpha: float, x: np.ndarray, residual: np.ndarray, y: np.ndarray
) -> float:
    """Bound the error of scores that are so large that their rounding hides b in the residual.

    If (I - αS) y ≥ x / 2, then a residual below δ x leaves an error below 2 δ y.
    """
    if _residual(S, alpha, x, y)[1] > 1 / 2:
        return math.inf
    return 2 * (_largest_ratio(S, residual, x) + EPS) * _largest_ratio(S, y, x)


def _residual(S: Supra, alpha: float, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float]:
    """Return it, and its largest ratio to b with its own rounding."""
    residual = b - x + alpha * (S @ x)
    return residual, _largest_ratio(S, np.abs(residual) + EPS * np.abs(x), b)


def _largest_ratio(S: Supra, residual: np.ndarray, b: np.ndarray) -> float:
    own = (np.abs(residual) / b).max()
    return float(S.team.max(np.array([math.inf if math.isnan(own) else own]))[0])


def _is_positive(S: Supra, x: np.ndarray) -> bool:
    return bool(S.team.max(-x.min(keepdims=True))[0] < 0)
