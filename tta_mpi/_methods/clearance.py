"""Where a region around the spectrum meets a cut or a jump of f, by geometry."""

from __future__ import annotations

import numpy as np

from .._arrays import EPS
from .._functions import Domain, Ray
from .._slices import Ellipse, Enclosure


def level(domain: Domain, ellipse: Ellipse) -> np.ndarray:
    """Return the level of the confocal ellipse through the nearest singular point.

    It is above 1 exactly where f is analytic on the ellipse, whose series then converges at that
    rate. A cut outside the ellipse does not slow it, as f can be continued across the cut.
    """
    levels = ellipse.level(domain.points.reshape(-1, *[1] * ellipse.a.ndim)).min(axis=0)
    for ray in domain.rays if domain.is_known else ():
        if (ellipse.growth(ray.direction.conjugate()) < ray.start).all():
            continue  # as is usual, the ellipses end before the ray begins
        is_met = _meets(ellipse, ray)
        if ray == domain.cut:  # f is analytic along a segment that lies on it
            is_met &= ellipse.reach(ray.normal.conjugate()) > 0
        levels = np.where(is_met, 0, levels)
    return levels


@np.errstate(all="ignore")
def _meets(ellipse: Ellipse, ray: Ray) -> np.ndarray:
    """Tell whether the chord that the ray's line cuts from an ellipse reaches the ray.

    The chords along a line have their middles on the diameter to the point of tangency.
    """
    centre, a, b, turn = ellipse
    width = ellipse.reach(ray.normal.conjugate())
    offset = ray.across(centre)
    normal = ray.normal / turn
    tangency = turn * (a * (a * normal.real / width) + 1j * b * (b * normal.imag / width))
    height = np.clip(offset / width, -1, 1)
    middle = ray.along(centre - height * tangency)
    end = middle + a * (b / width) * np.sqrt(1 - height**2)
    end_if_flat = ellipse.growth(ray.direction.conjugate())
    is_on_line = np.abs(offset) <= (1 + 4 * EPS) * width
    return is_on_line & (np.where(width > 0, end, end_if_flat) >= ray.start)


def is_crossed(domain: Domain, enclosure: Enclosure) -> bool:
    """Tell whether a cut or a jump meets a single slice's enclosure."""
    return bool(_chords(domain, enclosure))


def on_both_banks(
    domain: Domain, enclosure: Enclosure, ritz: np.ndarray, distance: float
) -> np.ndarray:
    """Return points at a `distance` on both sides of each ray's way through the enclosure.

    Beyond a ray, f has another branch than the one that the Ritz values have shown. By the
    minimum principle, a part of the enclosure that holds no Ritz value is least resolved on its
    edge. That is next to the Ritz values, so the points are at their feet and half way between.
    """
    points = [np.empty(0)]
    for ray, chord in _chords(domain, enclosure):
        feet = np.unique(np.clip(np.append(ray.along(ritz[np.isfinite(ritz)]), chord), *chord))
        feet = np.append(feet, feet[1:] / 2 + feet[:-1] / 2)
        banks = np.add.outer(feet * ray.direction, np.array([distance, -distance]) * ray.normal)
        banks = enclosure.clip(banks.ravel())
        points.append(banks[ray.across(banks) != 0])  # the enclosure may only touch the ray
    return np.concatenate(points)


def _chords(domain: Domain, enclosure: Enclosure) -> list[tuple[Ray, tuple[float, float]]]:
    """Return the rays that meet both the rectangle and the polygon, each with its way through."""
    if not domain.rays:
        return []
    low = enclosure.low[0]
    high = enclosure.high[0]
    polygon = enclosure.polygon
    normals = polygon.normals[:, 0] + 0j
    reaches = polygon.growth(normals.conj()[:, None, None])[:, 0]
    normals = np.append(normals, [1, 1j, -1, -1j])
    reaches = np.append(reaches, [high.real, high.imag, -low.real, -low.imag])
    return [(ray, chord) for ray in domain.rays if (chord := ray.chord(normals, reaches))]
