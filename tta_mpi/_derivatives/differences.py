"""Divided differences f[a, b] = (f(b) - f(a)) / (b - a) between all pairs of eigenvalues.

The quotient cancels where a and b are close. There f[a, b] = Σ c_k (b - a)^(k-1), for the Taylor
coefficients c_k of f at a. Those come from f's values on a circle (Lyness and Moler, SINUM 1967).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._functions import Exponential, Function

_RADIUS = 1 / 8  # of the circle, relative to the length over which f changes
_NODES = 16  # on the circle: _RADIUS to this power is rounding
_CLOSE = 1 / 8  # of the radius. Beyond it, the quotient loses at most two digits
_TERMS = 9  # (_CLOSE * _RADIUS) to this power is rounding
_BATCH = 2**15  # differences, which stay in the cache
_CIRCLE = np.exp(2j * np.pi * np.arange(_NODES) / _NODES)


def divided_differences(
    f: Function, z: np.ndarray, multiple: float = 1
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield batches of f's members, with their (k, n) values and (k, n, n) differences.

    A family must be one of exponentials. Another `multiple` gives other rounding errors.
    """
    if not isinstance(f, Exponential):
        yield slice(1), *_in_rows(f, z[None], _lengths(f, z)[None], multiple)
        return
    unit = Exponential(np.ones(1), f.order)
    size = max(_BATCH // len(z) ** 2, 1)
    for first in range(0, f.count, size):
        batch = slice(first, first + size)
        rates = f.rates[batch, None]
        weights = f.weights[batch, None]
        values, differences = _in_rows(unit, rates * z, np.ones((len(rates), len(z))), multiple)
        yield batch, weights * values, (weights * rates)[..., None] * differences


def clearance(f: Function, z: np.ndarray) -> np.ndarray:
    """Return each point's distance from the singularities of f."""
    distances = np.abs(z[:, None] - f.domain.points).min(axis=1, initial=np.inf)
    for ray in f.domain.rays:
        distances = np.minimum(
            distances, np.hypot(ray.across(z), np.minimum(ray.along(z) - ray.start, 0))
        )
    return np.asarray(distances)


def _lengths(f: Function, z: np.ndarray) -> np.ndarray:
    """Return the distance over which f changes by about its own size."""
    if exponentials := f.exponentials():
        return np.full(len(z), 1 / np.abs(exponentials[0].rates).max())
    return np.minimum(clearance(f, z), np.abs(z).max() or 1.0)


@np.errstate(all="ignore")
def _in_rows(
    f: Function, z: np.ndarray, lengths: np.ndarray, multiple: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return one function's values and differences on each row of points."""
    values = f.values(z.ravel()).reshape(z.shape)
    gaps = z[:, None, :] - z[:, :, None]
    scaled = multiple * values
    differences = (scaled[:, None, :] - scaled[:, :, None]) / (multiple * gaps)

    radii = multiple * _RADIUS * lengths
    nodes = z[..., None] + radii[..., None] * _CIRCLE
    on_circles = f.values(nodes.ravel()).reshape(-1, _NODES)
    # Row k has c_k times the radius to the power k.
    coefficients: np.ndarray = np.fft.fft(on_circles, norm="forward").T
    if np.isrealobj(differences):
        coefficients = coefficients.real
    close = np.flatnonzero(np.abs(gaps) <= _CLOSE * radii[..., None])
    centres = close // z.shape[1]
    radii = radii.ravel()[centres]
    steps = gaps.ravel()[close] / radii
    total = coefficients[_TERMS][centres]
    for k in range(_TERMS - 1, 0, -1):
        total *= steps
        total += coefficients[k][centres]
    differences.put(close, total / radii)
    return values, differences
