"""The enclosure of sparse slices, from sums along their rows.

With A = H + iG for Hermitian H and G, W(A) reaches as far in the direction θ as the largest
eigenvalue of H cos θ + G sin θ (Johnson, SINUM 1978). Gershgorin's theorem bounds that by the
largest row sum. At θ = 0 and π/2 this gives a rectangle. For all θ at once, the Cauchy-Schwarz
inequality with any weights w puts a row's part of W(A) in an ellipse around its diagonal entry:

    (Σ |h cos θ + g sin θ|)² ≤ Σ w · Σ (|h|² cos² θ + |g|² sin² θ + Re(h g*) sin 2θ) / w.

A polygon holds all those. The same is true for inv(X) A X with a positive diagonal X, which is the
Collatz-Wielandt bound.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, TINY
from ..._parallel import Group
from ..local import LocalRows, Sum
from .enclosure import Enclosure
from .regions import ROUNDING, Polygon
from .scaling import LOOSE, perron_weights, possible_gain

_HUB = 2  # a row sum this many times the typical one gives an outlying eigenvalue
_ELLIPSE_SUMS = [Sum.W, Sum.HH_OVER_W, Sum.GG_OVER_W, Sum.HG_OVER_W]


class SpectralBounds(NamedTuple):
    """The enclosure, and the most by which balancing could shrink the norm.

    They are `is_tightened` if they have had the weights of a solve.
    """

    enclosure: Enclosure
    balancing_gain: float
    is_tightened: bool = False


def spectral_bounds(rows: LocalRows, weights: np.ndarray | None = None) -> SpectralBounds:
    """Return what the row sums show of the slices, also with some positive weights. Collective."""
    stack = rows.stack
    if not rows.are_shifts:
        return _bounds(rows, rows.diagonals(), weights)
    key = "spectral bounds", rows.compiled  # of the one matrix that all slices are shifts of
    if key not in stack.cache or weights is not None:
        stack.cache[key] = _bounds(rows, stack.shared.diagonal()[:, None], weights)
    bounds: SpectralBounds = stack.cache[key]
    return bounds._replace(enclosure=bounds.enclosure.shifted(stack.diagonal[0]))


def real_part_bound(rows: LocalRows, weights: np.ndarray, sign: float) -> float:
    """Return a lower bound on sign · Re λ for a single slice's eigenvalues. Collective."""
    ends = sign * rows.diagonals().real - _sharp_sums(rows, weights)[Sum.ROW]
    return -float(rows.team.max(_largest(-ends))[0])


def _sharp_sums(rows: LocalRows, weights: np.ndarray) -> np.ndarray:
    """Return weighted sums that are rounded up, as good weights make them cancel the diagonal."""
    sums = rows.sums(rows.extended(weights))
    sums *= 1 + ROUNDING + EPS * rows.most_terms()
    return sums


def _bounds(rows: LocalRows, diagonals: np.ndarray, weights: np.ndarray | None) -> SpectralBounds:
    team = rows.team
    sums = rows.sums()
    radii = sums[Sum.W, :, 0]
    centres = np.abs(diagonals)
    extremes = radii.max(initial=TINY), centres.max(initial=0), -centres.min(initial=np.inf)
    largest_radius, largest_centre, minus_least_centre = team.max(np.array(extremes))
    squares, n = team.sum(np.array([((radii / largest_radius) ** 2).sum(), len(radii)]))
    typical_radius = largest_radius * np.sqrt(squares / n)

    # Weights even out the row sums, which helps unless the diagonal varies with them.
    weighted = []
    if largest_radius > LOOSE * typical_radius + (largest_centre + minus_least_centre):
        cache = rows.stack.cache  # any weights give a bound, so slices can share them
        if "weights" not in cache:
            cache["weights"] = perron_weights(rows, radii)
        weighted.append(rows.sums(cache["weights"]))
    if weights is not None:
        weighted.append(_sharp_sums(rows, weights))

    sizes = radii + centres[:, 0]
    smallest_row = -team.max(np.array([-sizes.min(initial=np.inf, where=sizes > 0)]))[0]
    enclosure = replace(
        _enclose(sums, weighted, diagonals, team),
        has_outliers=bool(largest_radius > _HUB * max(typical_radius, largest_centre)),
        grading=max(float(largest_radius + largest_centre) / float(smallest_row), 1),
    )
    gain = 1.0
    if not enclosure.hermitian_axis:
        gain = possible_gain(sums[Sum.ROW] + centres, sums[Sum.COLUMN] + centres, team)
    return SpectralBounds(enclosure, gain, is_tightened=weights is not None)


def _enclose(
    sums: np.ndarray, weighted: list[np.ndarray], diagonal: np.ndarray, team: Group
) -> Enclosure:
    """Return the enclosure from the (rows, k) diagonals, and the sums without and with weights."""
    x, y = diagonal.real, diagonal.imag
    every = [sums, *weighted]

    def reach(centres: np.ndarray, *kinds: Sum) -> np.ndarray:
        """Return the least of Gershgorin's bounds with these kinds of sums as the radii."""
        bounds = [_largest(centres + own[kind]) for own in every for kind in kinds]
        return team.max(np.array(bounds)).min(axis=0)

    low = -(reach(-x, Sum.H) + 1j * reach(-y, Sum.G))
    high = reach(x, Sum.H) + 1j * reach(y, Sum.G)
    centre = low / 2 + high / 2
    totals = team.sum(np.array([sums[Sum.H, :, 0].sum(), x[:, 0].sum(), len(x)]))
    radius, middle = totals[:2] / totals[2]  # of the mean row
    slack = middle - radius - low[0].real, high[0].real - middle - radius

    # A skew part that is within rounding in every row comes from the transform.
    across = sums[Sum.G] + np.abs(y - centre.imag)
    along = sums[Sum.H] + np.abs(x - centre.real)
    rounding = ROUNDING * (sums[Sum.W] + np.abs(x) + np.abs(y))
    excess = team.max(np.array([_largest(across - rounding), _largest(along - rounding)]))
    is_level, is_upright = excess <= 0
    if is_level.all() or is_upright.all():
        if is_level.all():
            level = 1j * _without_rounding(centre, (high - low).real / 2).imag
            low, high = low.real + level, high.real + level
        else:
            low, high = centre.real + 1j * low.imag, centre.real + 1j * high.imag
        return Enclosure(low, high, Polygon.segment(low, high), slack=slack)

    tightest = every[-1]
    is_real = not team.max(np.array([y.any() or tightest[Sum.HG_OVER_W].any()], float))[0]
    polygon = Polygon.around(diagonal, tightest[_ELLIPSE_SUMS], (low, high), is_real, team)
    strip = -reach(-x, Sum.ROW, Sum.COLUMN), reach(x, Sum.ROW, Sum.COLUMN)
    return Enclosure(low, high, polygon, slack=slack, strip=strip)


def _largest(values: np.ndarray) -> np.ndarray:
    return values.max(axis=0, initial=-np.inf)


def _without_rounding(z: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Put points on the real axis if only rounding keeps them off it."""
    return np.where(np.abs(z.imag) <= ROUNDING * (size + np.abs(z.real)), z.real, z)
