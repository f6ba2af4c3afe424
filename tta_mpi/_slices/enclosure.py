"""Regions that hold a slice's numerical range W(A), the set of x^H A x for unit vectors x.

With A = H + iG for Hermitian H and G, W(A) reaches as far in the direction θ as the largest
eigenvalue of H cos θ + G sin θ (Johnson, SINUM 1978). Gershgorin's theorem bounds that by the
largest row sum. At θ = 0 and π/2 this gives a rectangle. For all θ at once, the Cauchy-Schwarz
inequality with any weights w gives an ellipse:

    (Σ |h cos θ + g sin θ|)² ≤ Σ w · Σ (|h|² cos² θ + |g|² sin² θ + Re(h g*) sin 2θ) / w.

The same holds for inv(X) A X with a positive diagonal X, which is the Collatz-Wielandt bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, TINY
from .._parallel import Group

_ROUNDING = 8 * EPS  # a skew part that is this small in every row comes from the transform
_GRADED = 1e6  # a ratio of row sums that no graph's degrees are likely to have
_SMALLEST_AXIS = 1e-12  # relative to the centre


class Ellipse(NamedTuple):
    """For each slice, a centre and the half-axes along the real and the imaginary axis."""

    centre: np.ndarray
    a: np.ndarray
    b: np.ndarray

    def reach(self, direction: np.ndarray | complex) -> np.ndarray:
        """Return the largest Re(direction * (z - centre)) on the ellipse."""
        return np.hypot(self.a * np.real(direction), self.b * np.imag(direction))

    def growth(self, rate: complex) -> np.ndarray:
        """Return the largest Re(rate * z) on the ellipse."""
        return (rate * self.centre).real + self.reach(rate)

    @property
    def ratio(self) -> np.ndarray:
        """q, where the ellipse is centre + (a + b) / 2 * (w + q / w) for |w| = 1."""
        return (self.a - self.b) / (self.a + self.b)

    @np.errstate(all="ignore")
    def level(self, z: np.ndarray) -> np.ndarray:
        """Return |w| at the points z, which is above 1 outside. The last axis runs over slices."""
        x, q = (z - self.centre) / (self.a + self.b) + 0j, self.ratio
        root = np.sqrt(x - np.sqrt(q + 0j)) * np.sqrt(x + np.sqrt(q + 0j))
        return np.maximum(np.abs(x + root), np.abs(x - root))

    def widened(self) -> Ellipse:
        """Return an ellipse that is not a point, nor within rounding of one."""
        least = np.maximum(_SMALLEST_AXIS * np.abs(self.centre), TINY**0.5)
        return self._replace(a=np.where(self.a + self.b < least, least, self.a))

    def disc(self) -> Ellipse:
        """Return the smallest disc around the ellipse."""
        radius = np.maximum(self.a, self.b)
        return Ellipse(self.centre, radius, radius)


@dataclass(frozen=True)
class Enclosure:
    """A rectangle and an ellipse for each slice, both of which hold its numerical range.

    Attributes
    ----------
    low, high : (k,) complex arrays
        The rectangle's lower left and upper right corners.
    is_tight : bool
        False where it comes from a norm alone, and may be far too large.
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
    ellipse: Ellipse
    is_tight: bool = True
    has_outliers: bool = False
    grading: float = 1.0
    slack: tuple[float, float] = (0.0, 0.0)
    strip: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf)

    @classmethod
    def of_norm(cls, centre: complex, radius: float, line: complex | None) -> Enclosure:
        """Return a disc, or its diameter along `line` for a Hermitian or skew-Hermitian slice."""
        corner = np.array([radius * (line or 1 + 1j)], complex)
        ellipse = Ellipse(np.array([centre], complex), corner.real, corner.imag)
        return cls(centre - corner, centre + corner, ellipse, is_tight=False)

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
        return np.minimum(corner, self.ellipse.growth(rate))

    def clip(self, z: np.ndarray) -> np.ndarray:
        """Return the nearest points of the rectangle. The last axis of z may run over slices."""
        real = np.minimum(np.maximum(z.real, self.low.real), self.high.real)
        return real + 1j * np.minimum(np.maximum(z.imag, self.low.imag), self.high.imag)

    def distance(self, z: np.ndarray) -> np.ndarray:
        """Return lower bounds on the distances from a single slice's numerical range."""
        offset = z - self.ellipse.centre[0]
        direction = offset.conj() / np.maximum(np.abs(offset), TINY)
        beyond = (1 - _ROUNDING) * np.abs(offset) - self.ellipse.reach(direction[:, None])[:, 0]
        return np.maximum(np.abs(z - self.clip(z[:, None] + 0j)[:, 0]), beyond)

    def shifted(self, shifts: np.ndarray) -> Enclosure:
        """Return the enclosure of a single slice plus each multiple of the identity."""
        (centre, a, b), ones = self.ellipse, np.ones(len(shifts))
        ellipse = Ellipse(centre + shifts, a * ones, b * ones)
        low, high, (left, right) = self.low + shifts, self.high + shifts, self.strip
        strip = left + shifts.real, right + shifts.real
        return replace(self, low=low, high=high, ellipse=ellipse, strip=strip)

    def with_origin(self, margin: float = 0.0) -> Enclosure:
        """Return a region with all that is within `margin` of the hull of this one and 0."""
        low, high, (centre, a, b) = self.low, self.high, self.ellipse
        low = np.minimum(low.real, 0) + 1j * np.minimum(low.imag, 0) - margin * (1 + 1j)
        high = np.maximum(high.real, 0) + 1j * np.maximum(high.imag, 0) + margin * (1 + 1j)
        # The hull is swept by moving a point p of the ellipse to 0, so it is within |p| / 2 of the
        # ellipse halfway. For any β, (x + r)² ≤ (1 + 1/β) x² + (1 + β) r² bounds the sum's reach.
        across = centre - np.clip(centre.real, -a, a)
        along = centre - 1j * np.clip(centre.imag, -b, b)
        p = np.where(np.abs(across) <= np.abs(along), across, along)
        r, longer = np.maximum(np.abs(p) / 2 + margin, TINY), np.maximum(np.maximum(a, b), TINY)
        a, b = (np.sqrt(longer + r) * np.sqrt(x * (x / longer) + r) for x in (a, b))
        strip = np.minimum(self.strip[0], 0), np.maximum(self.strip[1], 0)
        return replace(self, low=low, high=high, ellipse=Ellipse(centre - p / 2, a, b), strip=strip)

    def within(self, other: Enclosure) -> Enclosure:
        """Return the rectangles' intersection, with the other's ellipse where that is smaller."""
        low, high = self.clip(other.low), self.clip(other.high)
        if self.line:
            return replace(self, low=low, high=high, ellipse=_segment(low, high))
        (c, a, b), (d, p, q) = self.ellipse, other.ellipse
        inside = p + q + np.abs(d - c) <= a + b
        ellipse = Ellipse(*(np.where(inside, *pair) for pair in ((d, c), (p, a), (q, b))))
        return replace(self, low=low, high=high, ellipse=ellipse)


def enclose(sums: np.ndarray, diagonal: np.ndarray, team: Group) -> Enclosure:
    """Return the enclosure from `pair_sums` and the (rows, k) diagonals. Collective."""
    w, h, g, hh, gg, hg = sums[:6]
    x, y = diagonal.real, diagonal.imag
    sides = team.max(np.array([_largest(side) for side in (h - x, g - y, h + x, g + y)]))
    low, high = -(sides[0] + 1j * sides[1]), sides[2] + 1j * sides[3]
    centre = low / 2 + high / 2
    totals = team.sum(np.array([h[:, 0].sum(), x[:, 0].sum(), len(x)]))
    radius, middle = totals[:2] / totals[2]
    slack = middle - radius - low[0].real, high[0].real - middle - radius

    x, y = x - centre.real, y - centre.imag
    across, along = np.abs(y), np.abs(x)
    rounding = _ROUNDING * (w + np.abs(diagonal.real) + np.abs(diagonal.imag))
    excess = team.max(np.array([_largest(g + across - rounding), _largest(h + along - rounding)]))
    is_level, is_upright = excess <= 0
    if is_level.all() or is_upright.all():
        if is_level.all():
            level = 1j * _without_rounding(centre, (high - low).real / 2).imag
            low, high = low.real + level, high.real + level
        else:
            low, high = centre.real + 1j * low.imag, centre.real + 1j * high.imag
        return Enclosure(low, high, _segment(low, high), slack=slack)

    # The diagonal, less the centre, is one more term of each row's sums.
    unit = np.maximum(np.abs(high - low), TINY)  # keeps the squares in range
    weight = np.maximum(np.maximum(along, across), TINY)
    total, cosine, sine = (w + weight) / unit, x / weight, y / weight
    P, Q = total * (hh + x * cosine) / unit, total * (gg + y * sine) / unit
    R = total * np.abs(hg + x * sine) / unit
    # |sin 2θ| ≤ τ cos² θ + sin² θ / τ for any τ, and the ratio of the axes loses least.
    squares = np.maximum(team.max(np.array([_largest(P), _largest(Q)])), EPS**2)
    tau = np.sqrt(squares[0] / squares[1])
    a, b = unit * np.sqrt(team.max(np.array([_largest(P + tau * R), _largest(Q + R / tau)])))
    # Gershgorin's discs, by rows and by columns.
    discs = [_largest(side * diagonal.real + radii) for side in (-1, 1) for radii in sums[6:]]
    left, right = team.max(np.array(discs)).reshape(2, 2, -1).min(axis=1)
    return Enclosure(low, high, Ellipse(centre, a, b), slack=slack, strip=(-left, right))


def _largest(values: np.ndarray) -> np.ndarray:
    """Return each column's largest entry. NumPy reduces a long first axis slowly."""
    return np.ascontiguousarray(values.T).max(axis=1, initial=-np.inf)


def _segment(low: np.ndarray, high: np.ndarray) -> Ellipse:
    half = high / 2 - low / 2
    return Ellipse(low + half, half.real, half.imag)


def _without_rounding(z: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Put points on the real axis if only rounding keeps them off it."""
    return np.where(np.abs(z.imag) <= _ROUNDING * (size + np.abs(z.real)), z.real, z)
