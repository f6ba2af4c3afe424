"""inv(M) A for a slice A and a mass M, which is never formed.

Where M is Hermitian and positive definite, the balanced slice has the inner product x^H M y. Its
numerical range is then the set of x^H A x / x^H M x, and it is self-adjoint if A is Hermitian.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS
from .._parallel import Group
from .._tensor import DenseStack, SparseStack, Stack
from .base import Engine, Slices
from .dense import DenseSlice
from .mass import Mass, congruent
from .matrix_free import CHANCE, MatrixFreeSlice
from .solves import Fill, LinearSolver, Matrix, Solved
from .sparse import SparseSlices, sparse_slice
from .spectrum import Enclosure


def pencil_of(stack: Stack, mass: Mass, team: Group, engine: Engine) -> Slices:
    """Return inv(M) A for a stack of one slice. Collective over the team."""
    A = _congruent_slice(stack, mass.d, team, engine)
    scaled = A if mass.is_diagonal else _Scaled(A, mass, stack)
    scaled.scaling = mass.d[stack.rows] / mass.d.max()
    return Pencil(scaled, mass)


def _congruent_slice(stack: Stack, d: np.ndarray, team: Group, engine: Engine) -> Slices:
    """Return D A D."""
    entry_error = stack.noise * d.max() ** 2
    if isinstance(stack, SparseStack):
        matrix = congruent(stack.matrix(0), d, stack.rows)
        return sparse_slice(matrix, stack.rows, entry_error, team, engine)
    if isinstance(stack, DenseStack):
        return DenseSlice(stack.matrix * np.outer(d, d), entry_error, engine)
    given = MatrixFreeSlice(stack.operator, stack.dtype, engine)
    D = d[:, None, None]
    operator = LinearOperator(
        (len(d), len(d)), lambda x: D * given.multiply(D * x.reshape(D.shape)), dtype=stack.dtype
    )
    scaled = MatrixFreeSlice(operator, stack.dtype, engine)
    scaled.precision = given.precision
    return scaled


class Pencil(Slices):
    """inv(M) A in the user's units. It is D inv(S) (D A D) inv(D), in the terms of `Mass`."""

    def __init__(self, scaled: Slices, mass: Mass) -> None:
        super().__init__(scaled.team, scaled.engine)
        self._scaled = scaled
        self._mass = mass
        self._d = mass.d[scaled.rows, None, None]
        self.n = scaled.n
        self.rows = scaled.rows
        self.dtype = scaled.dtype
        self.entries = scaled.entries
        self.entry_error = scaled.entry_error
        self.precision = scaled.precision
        self.is_dense = scaled.is_dense
        self.is_compiled = scaled.is_compiled

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._d * self._scaled.multiply(x / self._d)

    def over_mass(self, x: np.ndarray) -> np.ndarray:
        return self._d * self._mass.solve(self._d * x)

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        # A norm is at most twice the numerical radius, and changes with the inner product.
        low, high = self._mass.bounds or (1, 1)
        stretch = self._mass.d.max() / self._mass.d.min() * np.sqrt(high / low)
        radius = 2 * np.sqrt(2) * stretch * self._scaled.enclosure.radius[0]
        return Enclosure.of_norm(0, radius, None)

    def balanced(self) -> Slices:
        return self._scaled

    def toarray(self) -> np.ndarray:
        return self._scaled.toarray() * self._mass.d[:, None] / self._mass.d

    def fill(self) -> Fill | None:
        return self._scaled.fill()

    @property
    def poles(self) -> list[complex]:
        return self._scaled.poles

    def solver(self, pole: complex, beside: Container[complex] = ()) -> LinearSolver:
        return self._scaled.solver(pole, beside)

    def solve(
        self,
        pole: complex,
        b: np.ndarray,
        rtol: float | None = None,
        beside: Container[complex] = (),
    ) -> Solved:
        d = self._d[:, 0]
        x, errors = self._scaled.solve(pole, b / d, rtol, beside)
        return Solved(d * x, self._mass.d.max() * errors)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._scaled.nbytes + self._mass.slices.nbytes

    def release(self) -> None:
        self._scaled.release()
        super().release()
        if not self._mass.is_shared:
            self._mass.slices.release()


class _Scaled(Slices):
    """inv(S) A, for a slice A that is scaled like the mass S."""

    def __init__(self, A: Slices, mass: Mass, unscaled: Stack) -> None:
        super().__init__(A.team, A.engine)
        self._A = A
        self._mass = mass
        self._unscaled = unscaled
        self._least = mass.bounds[0] if mass.bounds else EPS / mass.precision  # 1 / |inv(S)|
        self.n = A.n
        self.rows = A.rows
        self.dtype = np.result_type(A.dtype, mass.slices.dtype)
        self.entries = A.entries + mass.cost
        self.entry_error = A.entry_error / self._least
        self.precision = max(A.precision, mass.precision)
        self.is_weighted = mass.bounds is not None
        self.is_dense = A.is_dense
        self.is_compiled = A.is_compiled

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._mass.solve(self._A.multiply(x))

    def weighted(self, x: np.ndarray) -> np.ndarray:
        return self._mass.slices.multiply(x) / self._least if self.is_weighted else x

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        mass = self._mass
        own = self._A.enclosure
        if mass.bounds is None:  # as for any operator of which only products are known
            probe = mass.random()
            gain = self.team.norm(self.multiply(probe)) / self.team.norm(probe)
            return Enclosure.of_norm(0, gain * np.sqrt(self.n) / CHANCE, None)
        low, high = mass.bounds
        region = _divided(own, low, high)
        if isinstance(self._unscaled, SparseStack):
            # Before it is scaled, a stiffness matrix has the row sums that show it semidefinite.
            unscaled = SparseSlices(self._unscaled, self.team, self.engine).enclosure
            other = _divided(unscaled, low / mass.d.max() ** 2, high / mass.d.min() ** 2)
            region = replace(region, low=region.clip(other.low), high=region.clip(other.high))
        rectangle = region.low, region.high
        corners = own.polygon.corners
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

    def _shifted_rows(self, pole: complex) -> Matrix:
        return self._A.entries_of_rows() - pole * self._mass.scaled

    def solve(
        self,
        pole: complex,
        b: np.ndarray,
        rtol: float | None = None,
        beside: Container[complex] = (),
    ) -> Solved:
        # inv(inv(S) A - pole) = inv(A - pole S) S. As S has a unit diagonal, S b is rounded like b.
        solver = self.solver(pole, beside)
        image = self._mass.slices.multiply(b[:, None])[:, 0]
        return solver.solve(image, rtol, b_error=0.0 if rtol is None else EPS * np.abs(b))

    @property
    def nbytes(self) -> int:
        return super().nbytes + 2 * self._A.nbytes  # with the unscaled slice

    def release(self) -> None:
        super().release()
        self._A.release()


def _divided(region: Enclosure, low: float, high: float) -> Enclosure:
    """Return the rectangle of z / m, for z in a region's rectangle and m between two numbers."""
    corners = np.array([corner / m for corner in (region.low, region.high) for m in (low, high)])
    x, y = corners.real, corners.imag
    strip = -np.inf, np.inf  # A's eigenvalues say nothing of the pencil's
    return replace(region, low=x.min(0) + 1j * y.min(0), high=x.max(0) + 1j * y.max(0), strip=strip)
