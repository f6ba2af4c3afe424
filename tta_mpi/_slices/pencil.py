"""inv(M) A for a slice A and a mass M, which is never formed.

Where M is Hermitian and positive definite, the balanced slice has the inner product x^H M y. Its
numerical range is then the set of x^H A x / x^H M x, and it is self-adjoint if A is Hermitian.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS
from .._parallel import Group
from .._tensor import DenseStack, SparseStack, Stack
from .base import Engine, Slices, Solves
from .dense import DenseSlice
from .enclosure import Enclosure
from .factors import Fill, factorise
from .mass import Mass, congruent, sparse_slice
from .matrix_free import CHANCE, MatrixFreeSlice
from .sparse import SparseSlices
from .split_factors import SplitFactors


def pencil_of(stack: Stack, mass: Mass, team: Group, engine: Engine) -> Slices:
    """Return inv(M) A for a stack of one slice. Collective over the team."""
    d, noise = mass.d, stack.noise * mass.d.max() ** 2
    if isinstance(stack, SparseStack):
        matrix = congruent(stack.matrix(0), d, stack.rows)
        slices = sparse_slice(matrix, stack.rows, noise, team, engine)
    elif isinstance(stack, DenseStack):
        matrix = stack.matrix * np.outer(d, d)
        slices = DenseSlice(matrix, noise, engine)
    else:
        given, D = MatrixFreeSlice(stack.operator, stack.dtype, engine), d[:, None, None]
        operator = LinearOperator(
            (len(d),) * 2, lambda x: D * given.multiply(D * x.reshape(D.shape)), dtype=stack.dtype
        )
        matrix, slices = None, MatrixFreeSlice(operator, stack.dtype, engine)
        slices.precision = given.precision
    scaled = slices if mass.is_diagonal else _Scaled(slices, matrix, mass, stack)
    scaled.scaling = d[stack.rows] / d.max()
    return Pencil(scaled, mass)


class Pencil(Slices):
    """inv(M) A in the user's units. It is D inv(S) (D A D) inv(D), in the terms of `Mass`."""

    def __init__(self, scaled: Slices, mass: Mass) -> None:
        super().__init__(scaled.team, scaled.engine)
        self._scaled, self._mass, self._d = scaled, mass, mass.d[scaled.rows, None, None]
        self.n, self.rows, self.dtype = scaled.n, scaled.rows, scaled.dtype
        self.entries, self.noise, self.precision = scaled.entries, scaled.noise, scaled.precision
        self.is_dense, self.is_compiled = scaled.is_dense, scaled.is_compiled

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._d * self._scaled.multiply(x / self._d)

    def over_mass(self, x: np.ndarray) -> np.ndarray:
        return self._d * self._mass.solve(self._d * x)

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        # A norm is at most twice the numerical radius, and changes with the inner product.
        d, (low, high) = self._mass.d, self._mass.bounds or (1, 1)
        stretch = d.max() / d.min() * np.sqrt(high / low)
        return Enclosure.of_norm(
            0, 2 * np.sqrt(2) * stretch * self._scaled.enclosure.radius[0], None
        )

    def balanced(self) -> Slices:
        return self._scaled

    def toarray(self) -> np.ndarray:
        return self._scaled.toarray() * self._mass.d[:, None] / self._mass.d

    def fill(self) -> Fill | None:
        return self._scaled.fill()

    @property
    def poles(self) -> list[complex]:
        return self._scaled.poles

    def factors(self, pole: complex, beside: Container[complex] = ()) -> Solves:
        return _InUnits(
            self._scaled.factors(pole, beside), self._d[:, 0], float(self._mass.d.max())
        )

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._scaled.nbytes + self._mass.slices.nbytes

    def release(self) -> None:
        self._scaled.release()
        super().release()
        if not self._mass.is_shared:
            self._mass.slices.release()


class _Scaled(Slices):
    """inv(S) A, for a slice A that is scaled like the mass S, and its `matrix` if it has one."""

    def __init__(self, A: Slices, matrix: Any, mass: Mass, unscaled: Stack) -> None:
        super().__init__(A.team, A.engine)
        self._A, self._matrix, self._mass, self._unscaled = A, matrix, mass, unscaled
        self.n, self.rows, self.dtype = A.n, A.rows, np.result_type(A.dtype, mass.slices.dtype)
        self.entries, self.precision = A.entries + mass.cost, max(A.precision, mass.precision)
        self._least = mass.bounds[0] if mass.bounds else EPS / mass.precision  # |inv(S)|^-1
        self.noise, self.is_weighted = A.noise / self._least, mass.bounds is not None
        self.is_dense, self.is_compiled = A.is_dense, A.is_compiled

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._mass.solve(self._A.multiply(x))

    def weighted(self, x: np.ndarray) -> np.ndarray:
        return self._mass.slices.multiply(x) / self._least if self.is_weighted else x

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        mass, own = self._mass, self._A.enclosure
        if mass.bounds is None:  # as for any operator of which only products are known
            gain = mass.norm(self.multiply(mass.random())) / mass.norm(mass.random())
            return Enclosure.of_norm(0, gain * np.sqrt(self.n) / CHANCE, None)
        low, high = mass.bounds
        region = _divided(own, low, high)
        if isinstance(self._unscaled, SparseStack):
            # Before it is scaled, a stiffness matrix has the row sums that show it semidefinite.
            unscaled = SparseSlices(self._unscaled, self.team, self.engine).enclosure
            other = _divided(unscaled, low / mass.d.max() ** 2, high / mass.d.min() ** 2)
            region = replace(region, low=region.clip(other.low), high=region.clip(other.high))
        rectangle, corners = (region.low, region.high), own.polygon.corners
        box = np.array([u.real + 1j * v.imag for u in rectangle for v in rectangle])
        hulls = [
            Enclosure.of_corners(*rectangle, points)
            for points in (box, np.vstack([corners / low, corners / high]))
        ]
        smaller = min(hulls, key=lambda hull: float(abs(hull.ellipse.capacity[0])))
        return replace(
            region, polygon=smaller.polygon, is_sampled=own.is_sampled or mass.is_sampled
        )

    def size_on(self, x: np.ndarray) -> float:
        return self._A.size_on(x) / self._least

    def toarray(self) -> np.ndarray:
        return np.linalg.solve(self._mass.slices.toarray(), self._A.toarray())

    def fill(self) -> Fill | None:
        own = self._A.fill()
        if own is None or self._A.entries >= self._mass.slices.entries:
            return own
        return self._mass.slices.fill()

    def _factorise(self, pole: complex) -> Solves:
        shifted = self._matrix - pole * self._mass.scaled
        fill = self.fill()
        assert fill is not None
        if self.team.size == 1:
            return _AfterMass(factorise(shifted), self._mass)
        return _AfterMass(SplitFactors(shifted, self.team, fill), self._mass)

    @property
    def nbytes(self) -> int:
        return super().nbytes + 2 * self._A.nbytes

    def release(self) -> None:
        super().release()
        self._A.release()


def _divided(region: Enclosure, low: float, high: float) -> Enclosure:
    """Return the rectangle of z / m, for z in a region's rectangle and m between two numbers."""
    corners = np.array([corner / m for corner in (region.low, region.high) for m in (low, high)])
    x, y = corners.real, corners.imag
    strip = -np.inf, np.inf  # A's eigenvalues say nothing of the pencil's
    return replace(region, low=x.min(0) + 1j * y.min(0), high=x.max(0) + 1j * y.max(0), strip=strip)


@dataclass(frozen=True)
class _AfterMass:
    """inv(inv(S) A - pole) = inv(A - pole S) S."""

    factors: Solves
    mass: Mass

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes

    def _times_mass(self, b: np.ndarray) -> np.ndarray:
        return self.mass.slices.multiply(b[:, None, None] if b.ndim == 1 else b[:, None]).reshape(
            b.shape
        )

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self.factors.solve(self._times_mass(b))

    def refined(
        self, b: np.ndarray, noise: float = 0.0, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        x, errors = self.factors.refined(self._times_mass(b), noise, target)
        rounding = self.factors.solve(EPS * np.abs(b) * self.mass.random()[:, 0])  # that of S b
        return x, errors + [self.mass.norm(column) for column in rounding.T]

    def destroy(self) -> None:
        getattr(self.factors, "destroy", lambda: None)()


@dataclass(frozen=True)
class _InUnits:
    """The solves with a scaled slice, for vectors in the user's units."""

    factors: Solves
    d: np.ndarray
    largest: float
    nbytes = 0

    def solve(self, b: np.ndarray) -> np.ndarray:
        d = self.d[:, 0] if b.ndim == 1 else self.d
        return d * self.factors.solve(b / d)

    def refined(
        self, b: np.ndarray, noise: float = 0.0, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        x, errors = self.factors.refined(b / self.d, noise, target)
        return self.d * x, self.largest * errors
