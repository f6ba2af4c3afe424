"""Regions that hold a slice's numerical range W(A), the set of x^H A x for unit vectors x.

With A = H + iG for Hermitian H and G, W(A) reaches as far in the direction θ as the largest
eigenvalue of H cos θ + G sin θ (Johnson, SINUM 1978). Gershgorin's theorem bounds that by the
largest row sum. At θ = 0 and π/2 this gives a rectangle. For all θ at once, the Cauchy-Schwarz
inequality with any weights w puts a row's part of W(A) in an ellipse around its diagonal entry:

    (Σ |h cos θ + g sin θ|)² ≤ Σ w · Σ (|h|² cos² θ + |g|² sin² θ + Re(h g*) sin 2θ) / w.

A polygon holds all those. The same is true for inv(X) A X with a positive diagonal X, which is the
Collatz-Wielandt bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._parallel import Group
from .regions import ROUNDING, Ellipse, Polygon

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
    def of_norm(cls, centre: complex, radius: float, line: complex | None) -> Enclosure:
        """Return a disc, or its diameter along `line` for a Hermitian or skew-Hermitian slice.

        Random vectors have told the line, or the radius, or both.
        """
        corner = np.array([radius * (line or 1 + 1j)], complex)
        square = cls.of_corners(centre - corner, centre + corner, np.array([[centre]]), radius)
        return replace(square, is_tight=False, is_sampled=True)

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
    def line(self) -> complex | None:
        """1 or 1j if every slice is that times a Hermitian matrix, plus a shift. Else None."""
        extent = self.high - self.low
        return 1 if not extent.imag.any() else 1j if not extent.real.any() else None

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
        middle, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        corner = (rate * middle).real + abs(rate.real) * half.real + abs(rate.imag) * half.imag
        return np.fmin(corner, self.polygon.growth(rate))

    def clip(self, z: np.ndarray) -> np.ndarray:
        """Return the nearest points of the rectangle. The last axis of z may run over slices."""
        real = np.minimum(np.maximum(z.real, self.low.real), self.high.real)
        return real + 1j * np.minimum(np.maximum(z.imag, self.low.imag), self.high.imag)

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """Return about the nearest points of a single slice's enclosure."""
        z = self.clip(z + 0j)
        if self.line:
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
        low, high, (left, right) = self.low + shifts, self.high + shifts, self.strip
        polygon, strip = self.polygon.shifted(shifts), (left + shifts.real, right + shifts.real)
        return replace(self, low=low, high=high, polygon=polygon, strip=strip)

    def with_origin(self, margin: float) -> Enclosure:
        """Return a region with all that is within `margin` of the hull of this one and 0."""
        low, high, corners = self.low, self.high, self.polygon.corners
        low = np.minimum(low.real, 0) + 1j * np.minimum(low.imag, 0) - margin * (1 + 1j)
        high = np.maximum(high.real, 0) + 1j * np.maximum(high.imag, 0) + margin * (1 + 1j)
        polygon = self.of_corners(low, high, np.vstack([corners, 0 * low]), margin).polygon
        strip = np.minimum(self.strip[0], 0), np.maximum(self.strip[1], 0)
        return replace(self, low=low, high=high, polygon=polygon, strip=strip)


def enclose(
    sums: np.ndarray, weighted: np.ndarray | None, diagonal: np.ndarray, team: Group
) -> Enclosure:
    """Return the enclosure from the (rows, k) diagonals and `pair_sums`, plain and perhaps also
    with weights. Collective."""
    (w, h, g), x, y = sums[:3], diagonal.real, diagonal.imag
    every = [sums] if weighted is None else [sums, weighted]

    def reach(centres: np.ndarray, *kinds: int) -> np.ndarray:
        """Return the least of Gershgorin's bounds with these kinds of sums as the radii."""
        bounds = [_largest(centres + own[kind]) for own in every for kind in kinds]
        return team.max(np.array(bounds)).min(axis=0)

    low, high = -(reach(-x, 1) + 1j * reach(-y, 2)), reach(x, 1) + 1j * reach(y, 2)
    centre = low / 2 + high / 2
    totals = team.sum(np.array([h[:, 0].sum(), x[:, 0].sum(), len(x)]))
    radius, middle = totals[:2] / totals[2]
    slack = middle - radius - low[0].real, high[0].real - middle - radius

    # A skew part that is within rounding in every row comes from the transform.
    across, along = g + np.abs(y - centre.imag), h + np.abs(x - centre.real)
    rounding = ROUNDING * (w + np.abs(x) + np.abs(y))
    excess = team.max(np.array([_largest(across - rounding), _largest(along - rounding)]))
    is_level, is_upright = excess <= 0
    if is_level.all() or is_upright.all():
        if is_level.all():
            level = 1j * _without_rounding(centre, (high - low).real / 2).imag
            low, high = low.real + level, high.real + level
        else:
            low, high = centre.real + 1j * low.imag, centre.real + 1j * high.imag
        return Enclosure(low, high, Polygon.segment(low, high), slack=slack)

    is_real = not team.max(np.array([y.any() or every[-1][5].any()], float))[0]
    polygon = Polygon.around(diagonal, every[-1][[0, 3, 4, 5]], (low, high), is_real, team)
    strip = -reach(-x, 6, 7), reach(x, 6, 7)  # from the discs by rows and by columns
    return Enclosure(low, high, polygon, slack=slack, strip=strip)


def _largest(values: np.ndarray) -> np.ndarray:
    return values.max(axis=0, initial=-np.inf)


def _without_rounding(z: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Put points on the real axis if only rounding keeps them off it."""
    return np.where(np.abs(z.imag) <= ROUNDING * (size + np.abs(z.real)), z.real, z)
