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

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, TINY
from ..._kernel import Symmetry
from ..._parallel import Group
from ..local import LocalRows
from .enclosure import Enclosure
from .regions import ROUNDING, Polygon
from .scaling import LOOSE, perron_weights, possible_gain
from .sums import RowSums, Sum

_HUB = 2  # a row sum this many times the typical one gives an outlying eigenvalue
_ELLIPSE_SUMS = [Sum.W, Sum.HH_OVER_W, Sum.GG_OVER_W, Sum.HG_OVER_W]


class SpectralBounds(NamedTuple):
    """The enclosure, and the most by which balancing could shrink the norm.

    They are `is_tightened` if they have had the weights of a solve.
    """

    enclosure: Enclosure
    balancing_gain: float
    is_tightened: bool = False


def spectral_bounds(rows: LocalRows, excess: float, weights: np.ndarray | None) -> SpectralBounds:
    """Return what the row sums show of the slices, also with some positive weights. Collective.

    No work is spent on a part of the enclosure that is within `excess` of the best one.
    """
    stack = rows.stack
    if weights is not None or not rows.are_shifts:
        return _bounds(rows, rows.diagonals(), excess, weights)
    key = "spectral bounds", rows.compiled, excess  # of the matrix that all slices are shifts of
    if key not in stack.cache:
        stack.cache[key] = _bounds(rows, stack.shared.diagonal()[:, None], excess, None)
    bounds: SpectralBounds = stack.cache[key]
    return bounds._replace(enclosure=bounds.enclosure.shifted(stack.diagonal[0]))


def real_part_bound(rows: LocalRows, weights: np.ndarray, sign: float) -> float:
    """Return a lower bound on sign · Re λ for a single slice's eigenvalues. Collective."""
    of_rows = RowSums(rows)
    radii = _rounded_up(of_rows, of_rows.radii(rows.extended(weights)))
    return -float(rows.team.max(_largest(radii - sign * rows.diagonals().real))[0])


def _rounded_up(of_rows: RowSums, sums: np.ndarray) -> np.ndarray:
    """Add the rounding of weighted sums, which counts as good weights make them cancel."""
    sums *= 1 + ROUNDING + EPS * of_rows.most_terms()
    return sums


def _bounds(
    rows: LocalRows, diagonals: np.ndarray, excess: float, weights: np.ndarray | None
) -> SpectralBounds:
    team = rows.team
    of_rows = RowSums(rows)
    axis, is_mirrored = _structure(of_rows.symmetry, diagonals, team)
    sums_with = of_rows.radii if axis else of_rows.all
    sums = sums_with()
    radii = sums[:, 0] if axis else sums[Sum.W, :, 0]
    centres = np.abs(diagonals)
    sizes = radii + centres[:, 0]
    extremes = [
        radii.max(initial=TINY),
        centres.max(initial=0),
        -centres.min(initial=np.inf),
        -sizes.min(initial=np.inf, where=sizes > 0),
    ]
    largest_radius, largest_centre, minus_least_centre, minus_least_row = team.max(
        np.array(extremes)
    ).tolist()
    shares = radii / largest_radius
    squares, n = team.sum(np.array([shares @ shares, len(radii)])).tolist()
    typical_radius = largest_radius * math.sqrt(squares / n)

    # Weights even out the row sums, which helps unless the diagonal varies with them.
    every = [sums]
    spread = largest_centre + minus_least_centre
    if largest_radius > max(LOOSE * typical_radius + spread, typical_radius + excess):
        cache = rows.stack.cache  # any weights give a bound, so slices can share them
        if ("weights", excess) not in cache:
            cache["weights", excess] = perron_weights(of_rows, radii, is_mirrored, excess)
        every.append(sums_with(cache["weights", excess]))
    if weights is not None:
        every.append(_rounded_up(of_rows, sums_with(rows.extended(weights))))

    enclosure = replace(
        _segment(every, diagonals, axis, team) if axis else _enclose(every, diagonals, team),
        has_outliers=largest_radius > _HUB * max(typical_radius, largest_centre),
        grading=max((largest_radius + largest_centre) / -minus_least_row, 1),
    )
    gain = 1.0
    if not (is_mirrored or enclosure.hermitian_axis):
        gain = possible_gain(sums[Sum.ROW] + centres, sums[Sum.COLUMN] + centres, team)
    return SpectralBounds(enclosure, gain, is_tightened=weights is not None)


def _structure(
    symmetry: Symmetry, diagonals: np.ndarray, team: Group
) -> tuple[complex | None, bool]:
    """Return the slices' exact Hermitian axis or None, and whether all |a_ij| = |a_ji|."""
    lacks = team.max(np.array([flag not in symmetry for flag in Symmetry], int))
    _, lacks_hermitian, lacks_skew = lacks
    for axis, is_ruled_out in (1, lacks_hermitian), (1j, lacks_skew):
        if is_ruled_out:
            continue
        across = diagonals.imag if axis == 1 else diagonals.real
        most, minus_least = team.max(np.array([_largest(across), _largest(-across)]))
        if (most == -minus_least).all():
            return axis, True
    return None, not lacks.all()


def _interval(x: np.ndarray, radii: list[np.ndarray], team: Group) -> tuple[np.ndarray, np.ndarray]:
    """Return the best of Gershgorin's bounds, for real centres and several kinds of radii."""
    reaches = [[_largest(own - x), _largest(own + x)] for own in radii]
    minus_low, high = team.max(np.array(reaches)).min(axis=0)
    return -minus_low, high


def _slack(
    x: np.ndarray, radii: np.ndarray, low: np.ndarray, high: np.ndarray, team: Group
) -> tuple[float, float]:
    totals = team.sum(np.array([radii[:, 0].sum(), x[:, 0].sum(), len(x)]))
    radius, middle = totals[:2] / totals[2]  # of the mean row
    return middle - radius - low[0], high[0] - middle - radius


def _segment(
    radii: list[np.ndarray], diagonal: np.ndarray, axis: complex, team: Group
) -> Enclosure:
    """Return the enclosure of slices that are the axis times a Hermitian matrix, plus a shift."""
    x, y = diagonal.real, diagonal.imag
    if axis == 1:
        low, high = _interval(x, radii, team)
        slack = _slack(x, radii[0], low, high, team)
        return _level(low, high, team.max(_largest(y[:1])), slack)
    left = team.max(_largest(x[:1]))
    low, high = (left + 1j * end for end in _interval(y, radii, team))
    return Enclosure(low, high, Polygon.segment(low, high))


def _level(
    low: np.ndarray, high: np.ndarray, height: np.ndarray, slack: tuple[float, float]
) -> Enclosure:
    """Return level segments, on the real axis if only rounding keeps them off it."""
    size = np.maximum(np.abs(low), np.abs(high))
    level = 1j * np.where(np.abs(height) <= ROUNDING * size, 0, height)
    low, high = low + level, high + level
    return Enclosure(low, high, Polygon.segment(low, high), slack=slack)


def _enclose(every: list[np.ndarray], diagonal: np.ndarray, team: Group) -> Enclosure:
    """Return the enclosure from the (rows, k) diagonals, and the sums without and with weights."""
    x, y = diagonal.real, diagonal.imag
    sums, tightest = every[0], every[-1]
    left, right = _interval(x, [own[Sum.H] for own in every], team)
    bottom, top = _interval(y, [own[Sum.G] for own in every], team)
    low, high = left + 1j * bottom, right + 1j * top
    centre = low / 2 + high / 2
    slack = _slack(x, sums[Sum.H], left, right, team)

    # A skew part that is within rounding in every row comes from the transform.
    across = sums[Sum.G] + np.abs(y - centre.imag)
    along = sums[Sum.H] + np.abs(x - centre.real)
    rounding = ROUNDING * (sums[Sum.W] + np.abs(x) + np.abs(y))
    beyond = team.max(np.array([_largest(across - rounding), _largest(along - rounding)]))
    is_level, is_upright = beyond <= 0
    if is_level.all():
        return _level(left, right, centre.imag, slack)
    if is_upright.all():
        low, high = centre.real + 1j * bottom, centre.real + 1j * top
        return Enclosure(low, high, Polygon.segment(low, high), slack=slack)

    is_real = not team.max(np.array([y.any() or tightest[Sum.HG_OVER_W].any()], float))[0]
    polygon = Polygon.around(diagonal, tightest[_ELLIPSE_SUMS], (low, high), is_real, team)
    strip = _interval(x, [own[kind] for own in every for kind in (Sum.ROW, Sum.COLUMN)], team)
    return Enclosure(low, high, polygon, slack=slack, strip=strip)


def _largest(values: np.ndarray) -> np.ndarray:
    return values.max(axis=0, initial=-np.inf)
