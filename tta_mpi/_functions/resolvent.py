"""The inverse, with any number of shifts."""

import hashlib
from collections.abc import Hashable

import numpy as np
import scipy.linalg as la

from .base import Function
from .domain import Domain
from .matrices import power_of_two
from .quadrature import Rule

_MOST_SHIFTS = 16  # each costs an LU factorisation, and eigenvectors cost about this many


class Resolvent(Function):
    """f_j(z) = 1 / (z + shifts[j]). Its Arnoldi approximation is the paper's tubal FOM."""

    has_quadrature = True
    uses_schur_form = False

    def __init__(self, shifts: np.ndarray, name: str = "The inverse of A + shift") -> None:
        self.name, self.shifts, self.count = name, shifts, len(shifts)
        self.is_real = np.isrealobj(shifts)
        self.domain = Domain(-shifts)
        self.prefers_eigenvectors = self.count > _MOST_SHIFTS

    def signature(self) -> str:
        return f"inv {hashlib.sha256(self.shifts.tobytes()).hexdigest()}"

    @property
    def key(self) -> Hashable:
        return "inv", self.is_real, tuple(self.shifts.tolist())

    def values(self, z: np.ndarray) -> np.ndarray:
        return 1 / (z + self.shifts[:, None])

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        identity = np.eye(len(M))
        return np.array([solve(M + shift * identity, B) for shift in self.shifts])

    def quadrature(self, low: float, high: float, level: int) -> Rule:
        weights = np.eye(self.count)
        return Rule(self.domain.points, weights, 0 * weights)


def solve(M: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return inv(M) B, or NaN where a pivot is zero.

    One step of refinement makes the solve stable entry by entry (Skeel, Math. Comp. 1980).
    """
    rows = power_of_two(np.abs(M).max(1, keepdims=True))
    M, B = M / rows, B / rows
    getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (M, B))
    factors, pivots, zero_pivot = getrf(M)
    if zero_pivot:
        return np.full(B.shape, np.nan)
    X = getrs(factors, pivots, B)[0]
    return X + getrs(factors, pivots, B - M @ X)[0]
