"""Convex regions of the complex plane. The last axis of every array runs over the slices."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, TINY
from ..._parallel import Group

ROUNDING = 8 * EPS  # of a sum of a few terms
_SMALLEST_AXIS = 1e-12  # relative to the centre

# The directions of a polygon's sides, once its length and width are scaled to 1. They crowd
# towards its ends, where a singularity of f may lie close.
_SLOPES = np.arctan(np.sqrt(3) ** np.arange(-12, 5))
_ANGLES = np.r_[0, _SLOPES, np.pi / 2, np.pi - _SLOPES[::-1]]
_THINNEST = 1e-4  # width over length in that scaling, which magnifies rounding by its square
# How far an ellipse may reach past either end of a polygon, over half the polygon's length.
_OVERHANGS = np.linspace(0.1, 1, 10) ** 6
_BLOCK = 2**15  # numbers that stay in the cache


class Ellipse(NamedTuple):
    """The points centre + turn (a cos t + i b sin t) and all inside them, with |turn| = 1."""

    centre: np.ndarray
    a: np.ndarray
    b: np.ndarray
    turn: np.ndarray

    def reach(self, direction: np.ndarray | complex) -> np.ndarray:
        """Return the largest Re(direction * (z - centre)) on the ellipse."""
        turned = direction * self.turn
        return np.hypot(self.a * turned.real, self.b * turned.imag)

    def growth(self, rate: complex) -> np.ndarray:
        """Return the largest Re(rate * z) on the ellipse."""
        return (rate * self.centre).real + self.reach(rate)

    @property
    def capacity(self) -> np.ndarray:
        """γ, where the ellipse is centre + γ (w + q / w) for |w| = 1."""
        return self.turn * (self.a + self.b) / 2

    @property
    def ratio(self) -> np.ndarray:
        """q, where the ellipse is centre + γ (w + q / w): 1 for a segment, and 0 for a disc."""
        return (self.a - self.b) / (self.a + self.b)

    @property
    def is_real(self) -> bool:
        """Whether it is its own mirror image in the real axis, with a real γ."""
        return not (self.centre.imag.any() or self.turn.imag.any())

    @np.errstate(all="ignore")
    def level(self, z: np.ndarray | complex) -> np.ndarray:
        """Return |w| at the points z, which is above 1 outside."""
        x, focus = (z - self.centre) / self.turn, np.sqrt(self.a - self.b + 0j)
        focus *= np.sqrt(self.a + self.b)
        # The ellipse through z with the same foci has these half-axes.
        major, half = (np.abs(x - focus) + np.abs(x + focus)) / 2, np.abs(focus)
        minor = np.sqrt(np.maximum(major - half, 0)) * np.sqrt(major + half)
        return (major + minor) / (self.a + self.b)

    def widened(self) -> Ellipse:
        """Return an ellipse that is not a point, nor within rounding of one."""
        least = np.maximum(_SMALLEST_AXIS * np.abs(self.centre), TINY**0.5)
        return self._replace(a=np.where(self.a + self.b < least, least, self.a))

    def disc(self) -> Ellipse:
        """Return the smallest disc around the ellipse."""
        radius = np.maximum(self.a, self.b)
        return self._replace(a=radius, b=radius)

    def with_least(self, values: np.ndarray) -> Ellipse:
        """Return, of several ellipses for each slice, the one with the least value."""
        places = values.argmin(axis=0), np.arange(values.shape[1])
        return Ellipse(*(part[places] for part in self))


class Polygon(NamedTuple):
    """A polygon's corners, the unit normals of its sides, and a choice of ellipses around it.

    Each f has its own best ellipse (Manteuffel, Numer. Math. 1977): one that hardly reaches past
    the end that is near a singularity, and makes up for that at the other.
    """

    corners: np.ndarray
    normals: np.ndarray
    ellipses: Ellipse

    @classmethod
    def segment(cls, low: np.ndarray, high: np.ndarray) -> Polygon:
        """Return segments that are parallel to an axis."""
        half = (high / 2 - low / 2)[None]
        ellipse = Ellipse(low + half, half.real, half.imag, np.ones(half.shape, complex))
        return cls(np.array([low, high]), np.zeros(half.shape), ellipse)

    @classmethod
    @np.errstate(all="ignore")
    def around(
        cls,
        centres: np.ndarray,
        shapes: np.ndarray,
        rectangle: tuple[np.ndarray, np.ndarray],
        is_real: bool,
        team: Group,
    ) -> Polygon:
        """Return a polygon around many small ellipses, which lie on the ranks of a team.

        With the (rows, k) arrays w, p, q, r of `shapes`, each reaches from its centre as far as
        sqrt(w (p cos² θ + q sin² θ + r sin 2θ)) in the direction θ. The rectangle gives the scale.
        If `is_real`, the real axis must mirror them into each other. Collective.
        """
        origin, half = rectangle[0] / 2 + rectangle[1] / 2, rectangle[1] / 2 - rectangle[0] / 2
        unit = np.maximum(np.abs(half), ROUNDING * np.abs(origin) + TINY)  # keeps squares in range
        z = ((centres - origin) / unit).T
        forms = (shapes[0] / unit * (shapes[1:] / unit)).transpose(2, 0, 1)
        reach = partial(_reach, np.stack([z.real, z.imag], axis=1), forms, team)
        turn, middle = np.ones(len(unit), complex), np.zeros(len(unit))
        extents = np.array([half.real, half.imag]) / unit
        if not is_real:
            turn = _axis(z, forms, team)
            ahead, behind = reach(np.outer([1, 1j], turn))
            middle, extents = turn * ([1, 1j] @ (ahead - behind)) / 2, (ahead + behind) / 2
        length, width = np.maximum(extents, _THINNEST * extents.max(axis=0) + ROUNDING)

        # In the scaled plane, side m is where x cos t_m + y sin t_m = s_m.
        sides, count = np.exp(1j * np.r_[_ANGLES, np.pi + _ANGLES])[:, None], len(_ANGLES)
        normals = turn * (sides.real / length + 1j * sides.imag / width)
        if is_real:  # the other three quadrants mirror the first
            ahead, behind = reach(normals[: count // 2 + 1])
            s = np.concatenate([ahead, behind[-2::-1], behind[1:], ahead[-2:0:-1]])
        else:
            s = np.concatenate(reach(normals[:count])) - (normals.conj() * middle).real
        following = np.roll(sides, -1, axis=0)
        z = (s * following - np.roll(s, -1, axis=0) * sides) / (1j * (following / sides).imag)
        x, y = length * z.real, width * z.imag

        # An ellipse's axis runs through the middle, or through either end.
        ends = (y[count - 1] + y[count]) / 2, (y[-1] + y[0]) / 2
        centre, a, b = _ellipses(x, y, np.array([0 * length, *([] if is_real else ends)]))
        origin = origin + unit * middle
        ellipses = Ellipse(origin + unit * turn * centre, unit * a, unit * b, turn + 0 * a)
        return cls(origin + unit * turn * (x + 1j * y), normals / np.abs(normals), ellipses)

    def growth(self, rate: np.ndarray | complex) -> np.ndarray:
        """Return a bound on Re(rate * z) over the polygon."""
        products = rate * self.corners
        return np.max(products.real + ROUNDING * np.abs(products), axis=-2)

    def beyond(self, z: np.ndarray) -> np.ndarray:
        """Return how far each of some points lies beyond each side, as (points, sides, k)."""
        z, turns = z.reshape(-1, 1, 1), self.normals.conj()
        return np.fmax((turns * z).real - ROUNDING * np.abs(z) - self.growth(turns[:, None]), 0)

    def shifted(self, shifts: np.ndarray) -> Polygon:
        """Return a single slice's polygon, moved by each of the shifts."""
        centre, *others = self.ellipses
        ellipses = Ellipse(*np.broadcast_arrays(centre + shifts, *others))
        return Polygon(self.corners + shifts, self.normals + 0 * shifts, ellipses)


def _axis(z: np.ndarray, forms: np.ndarray, team: Group) -> np.ndarray:
    """Return the direction in which the small ellipses have the largest second moment."""
    p, q, r = forms.sum(axis=2).T
    sums = [z.sum(axis=1), (z * z).sum(axis=1) + p - q + 2j * r, np.full(len(z), z.shape[1])]
    first, second, count = team.sum(np.array(sums))
    return np.exp(0.5j * np.angle(second - first**2 / count))


def _reach(centres: np.ndarray, forms: np.ndarray, team: Group, normals: np.ndarray) -> np.ndarray:
    """Return the largest Re(conj(ν) z) on the small ellipses, for the normals ν and for all -ν."""
    c, s = normals.real.T, normals.imag.T
    linear, more = np.stack([c, s], axis=2), 1 + ROUNDING
    quadratic = np.stack([more * c * c, more * s * s, 2 * c * s], axis=2)
    most, rows = np.full((2, *c.shape), -np.inf), _BLOCK // c.size + 1
    for first in range(0, forms.shape[2], rows):
        along = linear @ centres[:, :, first : first + rows]
        radii = quadratic @ forms[:, :, first : first + rows]
        np.sqrt(np.abs(radii, out=radii), out=radii)
        np.maximum(most, [(radii + along).max(axis=2), (radii - along).max(axis=2)], out=most)
    return team.max(most).swapaxes(1, 2) + ROUNDING * np.abs(normals)


def _ellipses(x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> list[np.ndarray]:
    """Return the centres and half-axes of the thinnest ellipses around the points x + iy, for
    each pair of overhangs and each height of the axis."""
    overhangs = np.outer(_OVERHANGS, np.ptp(x, axis=0) / 2)
    left, right = x.min(axis=0) - overhangs[:, None], x.max(axis=0) + overhangs
    # A point is inside if y² / b² ≤ (x - left) (right - x) / a².
    room = (x - left[..., None, :]) * (right[..., None, :] - x)
    slopes = np.sqrt([((y - height) ** 2 / room).max(axis=-2) for height in heights])
    a, centres = (right - left) / 2, (right + left) / 2 + 1j * heights[:, None, None]
    return [part.reshape(-1, x.shape[1]) for part in np.broadcast_arrays(centres, a, a * slopes)]
