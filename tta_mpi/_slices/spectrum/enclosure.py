"""Regions that hold a slice's numerical range W(A), the set of x^H A x for unit vectors x.

W(A) holds the eigenvalues, and unlike them it controls the norm of f(A). gershgorin.py finds such
a region from the entries of a sparse slice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel import Group
from .regions import Ellipse, Polygon

_GRADED = 1e6  # a ratio of row sums that no graph's degrees are likely to have


@dataclass(frozen=True)
class Enclosure:
    """A rectangle and a polygon for each slice, both of which hold its numerical range.

    Attributes
    ----------
    low, high : (k,) complex arrays
        The rectangle's lower left and upper right corners.
    is_tight : bool
        False where it comes from a norm alone, and may be far too large.
    is_sampled : bool
        Whether it rests on products with random vectors, and so holds only with a high chance.
    has_outliers : bool
        Whether a few rows, such as a graph's hubs, set its size.
    grading : float
        The ratio of the largest row to the smallest.
    slack : pair of floats
        How much shorter the rectangle would be on the left and on the right, if each row were the
        mean of all. A Dirichlet Laplacian's first eigenvalue lies within it.
    strip : pair of arrays or floats
        Bounds on the real parts of the eigenvalues, which need not hold for the numerical range.
    """

    low: np.ndarray
    high: np.ndarray
    polygon: Polygon
    is_tight: bool = True
    is_sampled: bool = False
    has_outliers: bool = False
    grading: float = 1.0
    slack: tuple[float, float] = (0.0, 0.0)
    strip: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf)

    @classmethod
    def of_norm(cls, centre: complex, radius: float, hermitian_axis: complex | None) -> Enclosure:
        """Return a disc, or its diameter along the axis of a Hermitian or skew-Hermitian slice.

        Random vectors have told the axis, or the radius, or both.
        """
        corner = np.array([radius * (hermitian_axis or 1 + 1j)], complex)
        square = cls.of_corners(centre - corner, centre + corner, np.array([[centre]]), radius)
        return replace(square, is_tight=False, is_sampled=True)

    @classmethod
    def of_interval(cls, low: float, high: float) -> Enclosure:
        """Return that of a Hermitian slice whose ends random vectors have told."""
        left, right = np.array([[low], [high]], complex)
        return cls(left, right, Polygon.segment(left, right), is_sampled=True)

    @classmethod
    def of_corners(
        cls, low: np.ndarray, high: np.ndarray, corners: np.ndarray, margin: float = 0.0
    ) -> Enclosure:
        """Return a rectangle, with all that is within `margin` of the hull of some points."""
        if not ((high - low).real.any() and (high - low).imag.any()):
            return cls(low, high, Polygon.segment(low, high))
        if is_real := not (low + high).imag.any():
            corners = np.vstack([corners, corners.conj()])
        discs = np.multiply.outer([margin, margin, margin, 0], np.ones(corners.shape))
        return cls(low, high, Polygon.around(corners, discs, (low, high), is_real, Group()))

    @cached_property
    def ellipse(self) -> Ellipse:
        """The smallest of the polygon's ellipses."""
        ellipses = self.polygon.ellipses
        return ellipses.with_least(ellipses.a + ellipses.b)

    @cached_property
    def radius(self) -> np.ndarray:
        """A bound on the size of each slice, to within a small factor."""
        return np.abs([self.low.real, self.low.imag, self.high.real, self.high.imag]).max(0)

    @cached_property
    def hermitian_axis(self) -> complex | None:
        """1 or 1j if every slice is that times a Hermitian matrix, plus a shift. Else None."""
        extent = self.high - self.low
        return 1 if not extent.imag.any() else 1j if not extent.real.any() else None

    @property
    def smallest_row(self) -> float:
        """The size of a single slice's smallest row that is not zero."""
        return float(self.radius[0]) / self.grading

    @property
    def is_graded(self) -> bool:
        """Whether the rounding of some rows, such as penalty rows, hides others."""
        return self.grading > _GRADED

    @cached_property
    def of_spectrum(self) -> Enclosure:
        """The same, with a rectangle that holds only the eigenvalues."""
        low, high = (np.clip(side, self.low.real, self.high.real) for side in self.strip)
        return replace(self, low=low + 1j * self.low.imag, high=high + 1j * self.high.imag)

    def growth(self, rate: complex) -> np.ndarray:
        """Return the logarithmic norm μ of rate * A, so that |exp(rate * A)| ≤ exp(μ)."""
        middle = (self.high + self.low) / 2
        half = (self.high - self.low) / 2
        corner = (rate * middle).real + abs(rate.real) * half.real + abs(rate.imag) * half.imag
        return np.fmin(corner, self.polygon.growth(rate))

    def clip(self, z: np.ndarray) -> np.ndarray:
        """Return the nearest points of the rectangle. The last axis of z may run over slices."""
        real = np.minimum(np.maximum(z.real, self.low.real), self.high.real)
        return real + 1j * np.minimum(np.maximum(z.imag, self.low.imag), self.high.imag)

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """Return about the nearest points of a single slice's enclosure."""
        z = self.clip(z + 0j)
        if self.hermitian_axis:
            return z
        beyond = self.polygon.beyond(z)[:, :, 0]
        steps = beyond.max(axis=1) * self.polygon.normals[beyond.argmax(axis=1), 0]
        return self.clip(z - np.nan_to_num(steps).reshape(z.shape))

    def distance(self, z: np.ndarray) -> np.ndarray:
        """Return lower bounds on the distances of some points from the slices' numerical ranges."""
        from_rectangle = np.abs(z[:, None] - self.clip(z[:, None] + 0j))
        return np.maximum(from_rectangle, self.polygon.beyond(z).max(axis=1)).min(axis=1)

    def shifted(self, shifts: np.ndarray) -> Enclosure:
        """Return the enclosure of a single slice plus each multiple of the identity."""
        if shifts.shape == (1,) and not shifts[0]:
            return self
        left, right = self.strip
        return replace(
            self,
            low=self.low + shifts,
            high=self.high + shifts,
            polygon=self.polygon.shifted(shifts),
            strip=(left + shifts.real, right + shifts.real),
        )

    def with_origin(self, margin: float) -> Enclosure:
        """Return a region with all that is within `margin` of the hull of this one and 0."""
        low, high = self.low, self.high
        low = np.minimum(low.real, 0) + 1j * np.minimum(low.imag, 0) - margin * (1 + 1j)
        high = np.maximum(high.real, 0) + 1j * np.maximum(high.imag, 0) + margin * (1 + 1j)
        polygon = self.of_corners(
            low, high, np.vstack([self.polygon.corners, 0 * low]), margin
        ).polygon
        strip = np.minimum(self.strip[0], 0), np.maximum(self.strip[1], 0)
        return replace(self, low=low, high=high, polygon=polygon, strip=strip)
