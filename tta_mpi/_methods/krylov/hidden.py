"""The error that eigenvalues could cause which a Krylov space has not yet found.

Let v_{j+1} = p_j(A) v_1. If z is an eigenvalue, v_1 has a weight of at most 1 / |p(z)| on it. So
it adds at most |f(z) - q(z)| / |p(z)| to the error of the polynomial q. This is tried at points all
over the enclosure. A point is ruled out if a probe space shows that its random vector has almost no
weight there, which is unlikely for an eigenvalue (Kuczyński and Woźniakowski, SIMAX 1992). Where a
cut or a jump of f runs through the enclosure, there are points on both of its banks, each with its
own branch of f.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import CHANCE, EPS, norms
from ..._functions import REACH_OF_CUT, SNAP, Function
from ..._slices import Enclosure
from ..clearance import on_both_banks
from ..task import SAMPLES
from .inexact import sensitivities
from .oscillations import Corridor
from .rational import Space
from .resolution import DIGITS, Resolution

_FLAT = 0.1  # over so short a distance in tz, exp(tz) has no new feature
_REFINEMENTS = 2  # of an edge's place, each into
_PARTS = 16  # so many parts, which locates it to 1/256 of its distance
_DIRECTIONS = np.exp(0.25j * np.pi * np.arange(8)).round(15)
# Eigenvalues nearer than this to one at which f branches cannot be told from it in a Krylov space.
_UNRESOLVED = np.sqrt(EPS)
_BANK = REACH_OF_CUT * SNAP  # an eigenvalue that is nearer to a cut is taken to lie on it


class Hidden(NamedTuple):
    """For each output, the hidden error by truncation, by rounding in b and by inner residuals."""

    truncation: np.ndarray
    rounding: np.ndarray
    worst: complex  # the point that adds most
    inner: np.ndarray | float = 0.0

    @property
    def floor(self) -> np.ndarray:
        """The part that more steps do not remove."""
        return self.rounding + self.inner

    @classmethod
    def none(cls, outputs: int) -> Hidden:
        """Return that of a space from which nothing can hide."""
        return cls(np.zeros(outputs), np.zeros(outputs), 0j)


@np.errstate(all="ignore")
def hidden_error(
    f: Function,
    space: Space,
    coefficients: np.ndarray,
    enclosure: Enclosure,
    probes: list[Space],
    corridors: list[Corridor],
    n: int,
    residuals: np.ndarray,
) -> Hidden:
    """Return what could hide from the answer for a unit vector that has these coefficients."""
    gaps, others = _possible_eigenvalues(f, space, enclosure.of_spectrum, probes, corridors, n)
    z = np.append(gaps, others)
    inner: np.ndarray | float = 0.0
    if residuals.any():
        inner = _infinite_for_nan(sensitivities(f, space, coefficients, z) @ residuals)
    if len(z) == 0:
        return Hidden.none(f.count)._replace(inner=inner)
    if not z.imag.any():
        z = z.real
    p = space.polynomials(z)  # of unit length, so that p[0] is the most weight on z
    values = f.values(z)
    errors = _infinite_for_nan(np.abs(values * p[0] - coefficients @ p[:-1]))
    roundings = EPS * _infinite_for_nan(np.abs(values))
    roundings[np.isnan(values) & f.domain.is_on_jump(z)] = 0  # f is bounded there, if undefined
    # On a line, 1 / |p|² bounds the weight of a whole gap (Chebyshev, Markov and Stieltjes).
    truncation = np.maximum(errors.max(axis=1), norms(errors[:, : len(gaps)]))
    worst = z[(errors + roundings).max(axis=0).argmax()]
    return Hidden(truncation, roundings.max(axis=1), worst, inner)


def _infinite_for_nan(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=np.inf, posinf=np.inf)


def _possible_eigenvalues(
    f: Function,
    space: Space,
    enclosure: Enclosure,
    probes: list[Space],
    corridors: list[Corridor],
    n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that are not ruled out: those between Ritz values, and all others."""

    def is_possible(z: np.ndarray) -> np.ndarray:
        is_left = np.isfinite(z)
        for corridor in corridors:
            is_left &= corridor.depth(z) > 0
        for probe in probes:
            weights = np.abs(probe.polynomials(z[is_left])[0])
            is_left[is_left] = ~(weights < CHANCE / np.sqrt(n))
        return is_left

    ritz = space.ritz
    resolution = Resolution.of(enclosure, is_rational=bool(space.poles))
    size = resolution.scale if enclosure.is_tight else np.abs(ritz).max()
    gaps = _gaps(space, enclosure)
    rays = _rays(f, ritz, enclosure, resolution)
    of_probes = [enclosure.nearest(probe.ritz) for probe in probes]
    banks = on_both_banks(f.domain, enclosure, np.concatenate([ritz, *of_probes]), _BANK * size)
    samples = _samples(f, ritz, enclosure, resolution)
    z = np.concatenate([gaps, samples, banks, *of_probes, rays.ravel()])
    is_left = is_possible(z)

    # Both f and the probes' polynomials are steep, so the points that matter are easily missed.
    edges = _edges(rays, is_left[-rays.size :].reshape(rays.shape), is_possible)
    found = [_eigenvalues(probe, enclosure) for probe in probes]
    others = np.concatenate([z[len(gaps) :][is_left[len(gaps) :]], edges, *found])
    gaps = gaps[is_left[: len(gaps)]]
    return _apart(f, gaps, ritz, size), np.unique(_apart(f, others, ritz, size))


def _eigenvalues(probe: Space, enclosure: Enclosure) -> np.ndarray:
    """Return those that a probe has found, a polynomial's at both ends of their rounding error."""
    error = Resolution.of(enclosure, is_rational=False).smallest
    offsets = [0.0] if probe.poles else [-error, error]
    return enclosure.clip(np.add.outer(probe.eigenvalues, offsets).ravel() + 0j)


def _gaps(space: Space, enclosure: Enclosure) -> np.ndarray:
    """Return the middles between neighbouring Ritz values of a Hermitian slice."""
    if enclosure.hermitian_axis is None:
        return np.empty(0)
    order = np.argsort((space.ritz / enclosure.hermitian_axis).real)
    ritz = enclosure.clip(space.ritz[order])
    if not space.poles:
        return ritz[1:] / 2 + ritz[:-1] / 2
    # Under the inversion at the pole of the most similar size.
    poles = np.array(space.poles)[:, None]
    poles = poles[np.abs(np.log(np.abs(ritz[1:] / poles))).argmin(axis=0), 0]
    return enclosure.clip(poles + 2 / (1 / (ritz[1:] - poles) + 1 / (ritz[:-1] - poles)))


def _rays(
    f: Function, ritz: np.ndarray, enclosure: Enclosure, resolution: Resolution
) -> np.ndarray:
    """Return rows of points that close in on where f is largest, and on a singularity.

    Their distances halve from twice the enclosure's radius down to what the space resolves.
    """
    sizes = np.nan_to_num(np.abs(f.values(ritz)), nan=np.inf)
    centres = ritz[[sizes[0].argmax(), sizes[-1].argmax(), sizes.max(axis=0).argmax()]]
    radius = enclosure.radius[0]
    halvings = DIGITS + np.frexp(radius)[1] - np.frexp(resolution.scale)[1]
    distances = np.ldexp(radius, -np.arange(-1, halvings + 1))
    if family := f.exponentials():  # its values may all underflow, or all be 1
        is_resolved = distances * np.abs(family[0].rates).max() > _FLAT
        distances = distances[: np.count_nonzero(is_resolved) + 2]
        centres = np.append(centres, ritz[[ritz.real.argmin(), ritz.real.argmax()]])
    if len(f.domain.points) == 1:
        centres = np.append(centres, f.domain.points)
    offsets = np.outer(_directions(enclosure), distances)
    return enclosure.nearest(np.add.outer(np.unique(centres), offsets).reshape(-1, len(distances)))


def _directions(enclosure: Enclosure) -> np.ndarray:
    axis = enclosure.hermitian_axis
    return _DIRECTIONS if axis is None else np.array([axis, -axis])


def _samples(
    f: Function, ritz: np.ndarray, enclosure: Enclosure, resolution: Resolution
) -> np.ndarray:
    """Return points next to each singularity, and all over if f may have a peak anywhere."""
    z = np.add.outer(f.domain.points, resolution.smallest * _directions(enclosure)).ravel()
    if f.is_known:
        return enclosure.nearest(z)
    low, high = enclosure.low[0], enclosure.high[0]
    if not enclosure.is_tight:
        low = ritz.real.min() + 1j * ritz.imag.min()
        high = ritz.real.max() + 1j * ritz.imag.max()
    if enclosure.hermitian_axis:
        grid = np.linspace(low, high, SAMPLES)
    else:
        x, y = np.linspace([low.real, low.imag], [high.real, high.imag], int(SAMPLES**0.5)).T
        grid = np.add.outer(x, 1j * y)
    return enclosure.nearest(np.append(z, grid))


def _edges(
    rays: np.ndarray, is_left: np.ndarray, is_possible: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the outermost possible point on each ray, and those met while closing in on it."""
    met = [np.empty(0)]
    for _ in range(_REFINEMENTS):
        first = is_left.argmax(axis=1)
        (rows,) = first.nonzero()
        if len(rows) == 0:
            break
        rays = np.linspace(rays[rows, first[rows] - 1], rays[rows, first[rows]], _PARTS + 1, axis=1)
        is_left = is_possible(rays.ravel()).reshape(rays.shape)
        met.append(rays[is_left])
    return np.concatenate(met)


def _apart(f: Function, z: np.ndarray, ritz: np.ndarray, size: float) -> np.ndarray:
    """Return the points that can be told from the singularity of f."""
    z = z[np.isfinite(z)]
    if len(f.domain.points) != 1:
        return z
    has_arrived = np.abs(ritz - f.domain.points).min() <= SNAP * size
    return z[np.abs(z - f.domain.points) > (_UNRESOLVED * size if has_arrived else 0)]
