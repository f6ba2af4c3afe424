"""Slices that differ by a multiple of the mass share their solvers.

If A' = A + cM, then A' - (pole + c) M is A - pole M. So the factors or the hierarchy of one slice
serve the next, at a pole that has moved with its spectrum. The entries are compared, so it does not
matter how the tensor was given.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, TINY
from .base import Slices
from .solves import row_sums

_ROUNDINGS = 4  # of a row: two slices, two poles, and their difference


def offer_solvers(slices: Slices) -> None:
    """Hold a single slice's solvers for the slice that comes next. Collective."""
    pool = slices.engine.offered
    offered = {pole: solver.retained() for pole, solver in slices.solvers.items()}
    release_solvers(pool)
    pool.update(offered)


def adopt_solvers(slices: Slices) -> None:
    """Give a single slice those of the solvers on offer that fit it, and drop all. Collective."""
    pool = slices.engine.offered
    is_callers = callable(slices.engine.preconditioner)  # which is asked for each slice
    if pool and not (slices.solvers or is_callers or slices.sparsity() is None):
        for pole, solver in pool.items():
            moved = _pole_of(solver.entries_of_rows(), slices, pole)
            if moved is None:
                break
            slices.solvers[moved] = solver.retained()
    release_solvers(pool)


def release_solvers(solvers: dict[complex, Any]) -> None:
    """Empty a dictionary of solvers. Collective."""
    while solvers:
        solvers.popitem()[1].release()


def _pole_of(S: Any, slices: Slices, guess: complex) -> complex | None:
    """Return the pole at which the shifted slice is S to within rounding, if there is one."""
    team = slices.team
    own = slices.shifted(guess).entries_of_rows()
    if not (sp.issparse(S) and sp.issparse(own)):
        return None
    rounding = _ROUNDINGS * EPS * row_sums(S) + slices.entry_error + TINY

    def is_rounding(row_errors: np.ndarray) -> bool:
        return not team.max(np.array([np.count_nonzero(~(row_errors <= rounding))]))[0]

    # A mass is scaled to a unit diagonal, so c shows there, and best in the smallest rows.
    differences = own.diagonal(slices.rows.start) - S.diagonal(slices.rows.start)
    pole = guess
    if not is_rounding(np.abs(differences)):
        weights = (team.max(np.array([-rounding.min()])) / rounding) ** 2
        total, weight = team.sum(np.array([weights @ differences, weights.sum()]))
        if not is_rounding(np.abs(differences - total / weight)):
            return None
        pole = complex(guess + total / weight)
        own = slices.shifted(pole).entries_of_rows()
    keeps_type = np.can_cast(S.dtype, own.dtype)  # a real slice needs real solutions
    return pole if keeps_type and is_rounding(row_sums(own - S)) else None
