"""A solution by factors, corrected by a residual in long double.

The bound on the error of x counts the rounding u |S| |x| of its own residual, with the worst signs.
A more precise residual r has far less, and the error is inv(S) r. One more solve finds that and
removes it. What is left is the bound for that solve, which is about the square of the first
(Demmel, Hida, Kahan, Li, Mukherjee and Riedy, TOMS 2006).
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .._parallel import Group
from .._slices import Request, Slices, Solved, on_columns
from .task import Task

_LONG_EPS = float(np.finfo(np.longdouble).eps)  # on some platforms it is EPS


def can_correct(slices: Slices) -> bool:
    """Tell whether there is a higher precision, and no transform or mass has rounded A."""
    has_mass = slices.only_solves or slices.origin.left is not None
    return _LONG_EPS < EPS and not has_mass and not slices.entry_error


def corrected(task: Task, pole: complex, b: np.ndarray, first: Solved) -> Solved:
    """Return a better solution of (A - pole) x = b, for the columns that have one. Collective."""
    slices = task.slices
    A = slices.entries_of_rows()
    if A is None:
        return first
    x = first.x
    shift = pole if pole.imag else pole.real
    long_x = x.astype(np.result_type(x, np.longdouble))
    with np.errstate(all="ignore"):
        residual = (b - _product(A, long_x, slices.team) + shift * long_x).astype(x.dtype)
        # The last digits of b and of the pole are not known to be the caller's own.
        rounding = EPS / 2 * (np.abs(b) + abs(shift) * np.abs(x))
        rounding += _LONG_EPS * _product(abs(A), np.abs(x), slices.team)
    correction = slices.solve(pole, residual, Request(rtol=0, b_error=rounding))
    errors = correction.errors + EPS / 2 * task.owner.norms(np.ascontiguousarray(x.T))
    is_better = errors < first.errors
    return Solved(np.where(is_better, x + correction.x, x), np.fmin(errors, first.errors))


def _product(A: Any, x: np.ndarray, team: Group) -> np.ndarray:
    """Return A x in the precision of x, from this rank's rows of both."""
    if isinstance(A, np.ndarray):
        return np.einsum("ij,js->is", A, x)  # which makes no longer copy of A
    if team.size == 1:
        return np.asarray(A @ x)
    image = np.empty(x.shape, np.result_type(A.dtype, x))
    for j, column in enumerate(x.T):
        doubles = column.astype(complex if np.iscomplexobj(x) else float)
        terms = A.data * on_columns(doubles, A.indices, team)[A.indices].astype(x.dtype)
        image[:, j] = sp.csr_array((terms, A.indices, A.indptr), A.shape).sum(axis=1)
    return image
