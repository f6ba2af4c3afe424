"""inv(M) A for a slice A and a mass M, which is never formed.

Where M is Hermitian and positive definite, the balanced slice has the inner product x^H M y. Its
numerical range is then the set of x^H A x / x^H M x, and it is self-adjoint if A is Hermitian.
"""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import CHANCE, EPS, TINY
from .._parallel import Group
from .._tensor import SparseStack, Stack
from .base import Slices
from .engine import Engine
from .mass import Constraints
from .plain import congruent_slice, sparsity_of_sum, subtracted
from .scaled_mass import ScaledMass
from .solves import Fill, Origin, Preconditioner, Request, Solved, Sparsity
from .sparse import SparseSlices, sparse_slice
from .spectrum import Enclosure


class Pencil(Slices):
    """inv(M) A in the user's units. It is D inv(S) (D A D) inv(D), in the terms of `ScaledMass`.

    With `constraints`, the mass stands in for a singular one, and belongs to this slice alone.
    """

    def __init__(
        self,
        stack: Stack,
        mass: ScaledMass,
        team: Group,
        engine: Engine,
        constraints: Constraints | None = None,
    ) -> None:
        super().__init__(team, engine)
        A = congruent_slice(stack, mass.d, team, engine)
        self._scaled = scaled = A if mass.is_diagonal else _Scaled(A, mass, stack)
        scaled.scaling = mass.d / mass.largest_d
        scaled.origin = Origin(left=mass.d, right=mass.d)
        self._mass = mass
        self._d = mass.d[:, None, None]
        self._weights: np.ndarray | None = None
        self._constraints: Slices | None = None
        if constraints is not None:
            self._weights = constraints.weights[:, None, None]
            self._constraints = sparse_slice(constraints.rows, A.rows, 0, team, engine)
        self.solvers = scaled.solvers
        self.measured = scaled.measured
        self.has_entries = scaled.has_entries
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

    def consistent(self, x: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        if self._constraints is None or self._weights is None:
            return x
        wanted = 0 if source is None else self._weights * source
        for _ in range(2):  # the second pass refines what the first has lost by cancellation
            x = x + self.over_mass(wanted - self._constraints.multiply(x))
        return x

    @property
    def constraint_weights(self) -> np.ndarray | None:
        return self._weights

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        # A norm is at most twice the numerical radius, and changes with the inner product.
        low, high = self._mass.bounds or (1, 1)
        stretch = self._mass.largest_d / self._mass.least_d * np.sqrt(high / low)
        radius = 2 * np.sqrt(2) * stretch * self._scaled.enclosure.radius[0]
        return Enclosure.of_norm(0, radius, None)

    def balanced(self) -> Slices:
        return self._scaled

    def toarray(self) -> np.ndarray:
        d = self.whole(self._mass.d)
        return self._scaled.toarray() * d[:, None] / d

    def shifted(self, pole: complex) -> Slices:
        return self._scaled.shifted(pole)

    @property
    def stored_entries(self) -> float:
        return self._scaled.stored_entries

    def clearance(self, pole: complex) -> float:
        return self._scaled.clearance(pole)

    def fill(self) -> Fill | None:
        return self._scaled.fill()

    def sparsity(self) -> Sparsity | None:
        return self._scaled.sparsity()

    def make_solver(
        self,
        pole: complex,
        preconditioner: Preconditioner,
        beside: Container[complex] = (),
        most: float = math.inf,
        gathers: bool = False,
    ) -> None:
        self._scaled.make_solver(pole, preconditioner, beside, most, gathers)

    def solve(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        d = self._d[:, 0]
        largest = self._mass.largest_d
        request = request._replace(residual=request.residual / largest)
        x, errors, residual, iterations = self._scaled.solve(pole, b / d, request)
        return Solved(d * x, largest * errors, largest * residual, iterations)

    @property
    def nbytes(self) -> int:
        return self._scaled.nbytes + self._mass.slices.nbytes + self.dense_forms.nbytes

    def release(self) -> None:
        self._scaled.release()
        super().release()
        if self._constraints is not None:
            self._constraints.release()
            self._mass.slices.release()


class _Scaled(Slices):
    """inv(S) A, for a slice A that is scaled like the mass S."""

    def __init__(self, A: Slices, mass: ScaledMass, unscaled: Stack) -> None:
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
        self.has_entries = A.has_entries and mass.slices.has_entries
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
            other = _divided(unscaled, low / mass.largest_d**2, high / mass.least_d**2)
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
        # A change E of A moves an eigenvalue by x^H E x / x^H S x.
        if not self.is_weighted:
            return self._A.size_on(x) / self._least
        unit = x[:, None, None] / max(self.team.norm(x), TINY)
        form = np.vdot(unit, self._mass.slices.multiply(unit)).real
        return self._A.size_on(x) / max(self.team.sum(np.array([form]))[0], self._least)

    def toarray(self) -> np.ndarray:
        return np.linalg.solve(self._mass.slices.toarray(), self._A.toarray())

    def shifted(self, pole: complex) -> Slices:
        return subtracted(self._A, pole, self._mass.slices)

    @property
    def stored_entries(self) -> float:
        return max(self._A.entries, self._mass.slices.entries)

    def clearance(self, pole: complex) -> float:
        # |x^H (A - pole S) x| is at least the distance times x^H S x.
        return super().clearance(pole) * self._least if self.is_weighted else 0.0

    def fill(self) -> Fill | None:
        if not self.has_entries:
            return None
        mass = self._mass.slices
        return (self._A if self._A.entries >= mass.entries else mass).fill()

    def sparsity(self) -> Sparsity | None:
        return sparsity_of_sum(self._A, self._mass.slices)

    def solve(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        # inv(inv(S) A - pole) = inv(A - pole S) S. As S has a unit diagonal, S b is rounded like b.
        image = self._mass.slices.multiply(b[:, None])[:, 0]
        # A residual r of that system is the residual inv(S) r of this one.
        request = request._replace(residual=request.residual * self._least)
        if request.rtol is not None:
            request = request._replace(b_error=self._mass.slices.precision * np.abs(b))
        solved = super().solve(pole, image, request)
        return solved._replace(residual=solved.residual / self._least)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._A.nbytes

    def release(self) -> None:
        super().release()
        self._A.release()


def _divided(region: Enclosure, low: float, high: float) -> Enclosure:
    """Return the rectangle of z / m, for z in a region's rectangle and m between two numbers."""
    corners = np.array([corner / m for corner in (region.low, region.high) for m in (low, high)])
    x, y = corners.real, corners.imag
    strip = -np.inf, np.inf  # A's eigenvalues say nothing of the pencil's
    return replace(region, low=x.min(0) + 1j * y.min(0), high=x.max(0) + 1j * y.max(0), strip=strip)
