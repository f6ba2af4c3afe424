"""Powers and the logarithm: principal branches, cut along the negative real axis."""

from abc import abstractmethod
from numbers import Real

import numpy as np

from .._errors import InputError
from .base import Function, principal
from .dense import SchurFunction
from .domain import SLIT_PLANE, Domain
from .matrices import phi_times, triangular_log, triangular_sqrt
from .quadrature import Rule, along_cut
from .resolvent import Resolvent, solve


class _Branched(SchurFunction):
    """A Stieltjes function, or a polynomial times one."""

    domain = SLIT_PLANE
    has_quadrature = True

    @abstractmethod
    def _density(self, t: np.ndarray) -> np.ndarray:
        """Return the jump of f across the cut at -t, over -2 pi i."""

    @abstractmethod
    def _on_nonsingular(self, T: np.ndarray) -> np.ndarray:
        """Return f of a triangular matrix with no zero on its diagonal."""

    def of_triangular(self, T: np.ndarray) -> np.ndarray:
        return self._on_nonsingular(T) if T.diagonal().all() else super().of_triangular(T)

    def quadrature(self, low: float, high: float, level: int) -> Rule:
        return along_cut(self._density, low, high, level)


class FractionalPower(_Branched):
    """f(z) = z^p for a real p that is not whole."""

    def __init__(self, p: float) -> None:
        self.p = p
        self.name = {0.5: "sqrt", -0.5: "invsqrt"}.get(p, f"power({p!r})")
        self.has_quadrature = -1 < p < 2  # beyond, the integral's ends need more than this rule

    def values(self, z: np.ndarray) -> np.ndarray:
        if abs(self.p) == 0.5:
            root = np.sqrt(principal(z))[None]
            return root if self.p > 0 else 1 / root
        z = principal(z)[None]
        sizes = np.abs(z) ** self.p  # exp(p log z) would lose |log z| units of rounding
        return sizes if np.isrealobj(z) else sizes * np.exp(1j * self.p * np.angle(z))

    def _density(self, t: np.ndarray) -> np.ndarray:
        return -np.sin(np.pi * self.p) / np.pi * t**self.p

    def _on_nonsingular(self, T: np.ndarray) -> np.ndarray:
        if abs(self.p) == 0.5:
            return np.linalg.matrix_power(triangular_sqrt(T), int(2 * self.p))
        return phi_times(0, self.p * triangular_log(T), np.eye(len(T)), np.ones(1))[0]


class Logarithm(_Branched):
    """f(z) = log z."""

    name = "log"

    def values(self, z: np.ndarray) -> np.ndarray:
        return np.log(principal(z))[None]

    def _density(self, t: np.ndarray) -> np.ndarray:
        return -np.ones_like(t)

    def _on_nonsingular(self, T: np.ndarray) -> np.ndarray:
        return triangular_log(T)


class WholePower(Function):
    """f(z) = z^p for a whole p."""

    prefers_eigenvectors = False
    uses_schur_form = False

    def __init__(self, p: int) -> None:
        self.p, self.name = p, f"power({p})"
        self.domain = Domain(np.zeros(int(p < 0)))
        self.only_on_matrices = p >= 0
        self.polynomial_degree = p if p >= 0 else None

    def values(self, z: np.ndarray) -> np.ndarray:
        return z[None] ** self.p

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        factor = M if self.p >= 0 else solve(M, np.eye(len(M)))
        if abs(self.p) * B.shape[1] > len(M):  # repeated squaring is less work
            return (np.linalg.matrix_power(factor, abs(self.p)) @ B)[None]
        for _ in range(abs(self.p)):
            B = factor @ B
        return B[None].copy()


def inverse() -> Function:
    """Return 1 / x."""
    return Resolvent(np.zeros(1), "inv")


def power(p: float) -> Function:
    """Return x^p, for any real p, for use as f. A fractional power is the principal one."""
    if isinstance(p, bool) or not isinstance(p, Real) or not np.isfinite(float(p)):
        raise InputError(f"power(p) needs a finite real number p, not {p!r}.")
    if p == -1:
        return inverse()
    return WholePower(int(p)) if float(p).is_integer() else FractionalPower(float(p))
