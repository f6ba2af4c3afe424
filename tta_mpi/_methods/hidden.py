"""The error that eigenvalues could cause which a Krylov space has not yet found.

Let v_{j+1} = p_j(A) v_1. If z is an eigenvalue, v_1 has a weight of at most 1 / |p(z)| on it. So
it adds at most |f(z) - q(z)| / |p(z)| to the error of the polynomial q. This is tried at points all
over the enclosure. A point is ruled out if a random vector's Krylov space shows that that vector
has almost no weight on it, which is unlikely for an eigenvalue (Kuczyński and Woźniakowski, SIMAX
1992). Where a cut or a jump of f runs through the enclosure, there are points on both of its banks,
each with its own branch of f.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, TINY, norms
from .._functions import REACH_OF_CUT, SNAP, Function
from .._slices import CHANCE, Enclosure
from .clearance import on_both_banks
from .rational import Space
from .task import PROBES

_DIGITS = 51  # binary ones, to which a space resolves a point on its scale
_FLAT = 0.1  # over so short a distance in tz, exp(tz) has no new feature
_REFINEMENTS, _PARTS = 2, 16  # locate an edge to 1/256 of its distance
_DIRECTIONS = np.exp(0.25j * np.pi * np.arange(8)).round(15)
# Eigenvalues nearer than this to one at which f branches cannot be told from it in a Krylov space.
_UNRESOLVED = np.sqrt(EPS)
_BANK = REACH_OF_CUT * SNAP  # an eigenvalue that is nearer to a cut is taken to lie on it


class Hidden(NamedTuple):
    """For each output and a unit vector, the truncation's part and that of rounding in b."""

    truncation: np.ndarray
    rounding: np.ndarray
    worst: complex  # the point that adds most


@np.errstate(all="ignore")
def hidden_error(
    f: Function, space: Space, columns: np.ndarray, enclosure: Enclosure, looks: list[Space], n: int
) -> Hidden:
    """Return what could hide from the answer with these coefficients in the space's basis."""

    enclosure = enclosure.of_spectrum

    def is_possible(z: np.ndarray) -> np.ndarray:
        is_in = np.isfinite(z)
        for look in looks:
            is_in[is_in] = ~(np.abs(look.polynomials(z[is_in])[0]) < CHANCE / np.sqrt(n))
        return is_in

    scale = _scale(space, enclosure)
    gaps, rays = _gaps(space, enclosure), _rays(f, space.ritz, enclosure, scale)
    seen = [enclosure.nearest(look.ritz) for look in looks]
    size = scale if enclosure.is_tight else np.abs(space.ritz).max()
    banks = on_both_banks(f.domain, enclosure, np.concatenate([space.ritz, *seen]), _BANK * size)
    probes = _probes(f, space.ritz, enclosure, scale)
    z = np.concatenate([gaps, probes, banks, *seen, rays.ravel()])
    is_open = is_possible(z)
    # Both f and the looks' polynomials are steep, so the points that matter most are easily missed.
    edges = _edges(rays, is_open[-rays.size :].reshape(rays.shape), is_possible)
    certain = np.concatenate([edges, *(_eigenvalues(look, enclosure) for look in looks)])
    z, is_open = np.append(z, certain), np.append(is_open, np.ones(len(certain), bool))
    is_open &= _is_apart(f, z, space.ritz, size)
    if not is_open.any():
        return Hidden(np.zeros(f.count), np.zeros(f.count), 0j)
    between = np.count_nonzero(is_open[: len(gaps)])
    z = np.append(z[is_open][:between], np.unique(z[is_open][between:]))
    z = z if z.imag.any() else z.real
    p, values = space.polynomials(z), f.values(z)
    errors = np.nan_to_num(np.abs(values * p[0] - columns @ p[:-1]), nan=np.inf, posinf=np.inf)
    sizes = EPS * np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
    sizes[np.isnan(values) & f.domain.is_on_jump(z)] = 0  # f is bounded there, if undefined
    # On a line, 1 / |p|² bounds the weight of a whole gap (Chebyshev, Markov and Stieltjes).
    truncation = np.maximum(errors.max(axis=1), norms(errors[:, :between]))
    return Hidden(truncation, sizes.max(axis=1), z[(errors + sizes).max(axis=0).argmax()])


def _scale(space: Space, enclosure: Enclosure) -> float:
    """Return the size of the rows that a space resolves. An inverse sees past the large ones."""
    radius = float(enclosure.radius[0])
    return max(radius / enclosure.grading, TINY) if space.poles and enclosure.is_graded else radius


def _eigenvalues(look: Space, enclosure: Enclosure) -> np.ndarray:
    """Return those that a look has found, a polynomial's at both ends of their rounding error."""
    errors = [0.0] if look.poles else enclosure.radius[0] * 2.0**-_DIGITS * np.array([-1, 1])
    return enclosure.clip(np.add.outer(look.eigenvalues, errors).ravel() + 0j)


def _gaps(space: Space, enclosure: Enclosure) -> np.ndarray:
    """Return the middles between neighbouring Ritz values of a Hermitian slice."""
    if enclosure.line is None:
        return np.empty(0)
    ritz = enclosure.clip(space.ritz[np.argsort((space.ritz / enclosure.line).real)])
    if not space.poles:
        return ritz[1:] / 2 + ritz[:-1] / 2
    # Under the inversion at the pole of the most similar size.
    poles = np.array(space.poles)[:, None]
    poles = poles[np.abs(np.log(np.abs(ritz[1:] / poles))).argmin(axis=0), 0]
    return enclosure.clip(poles + 2 / (1 / (ritz[1:] - poles) + 1 / (ritz[:-1] - poles)))


def _rays(f: Function, ritz: np.ndarray, enclosure: Enclosure, scale: float) -> np.ndarray:
    """Return rows of points that close in on where f is largest, and on a singularity."""
    line, sizes = enclosure.line, np.nan_to_num(np.abs(f.values(ritz)), nan=np.inf)
    centres = ritz[[sizes[0].argmax(), sizes[-1].argmax(), sizes.max(axis=0).argmax()]]
    halvings = _DIGITS + np.frexp(enclosure.radius[0])[1] - np.frexp(scale)[1]
    distances = np.ldexp(enclosure.radius[0], -np.arange(-1, halvings + 1))
    if family := f.exponentials():  # its values may all underflow, or all be 1
        is_resolved = distances * np.abs(family[0].rates).max() > _FLAT
        distances = distances[: np.count_nonzero(is_resolved) + 2]
        centres = np.append(centres, ritz[[ritz.real.argmin(), ritz.real.argmax()]])
    centres = np.unique(np.append(centres, f.domain.points if len(f.domain.points) == 1 else []))
    offsets = np.outer(_directions(line), distances)
    return enclosure.nearest(np.add.outer(centres, offsets).reshape(-1, len(distances)))


def _directions(line: complex | None) -> np.ndarray:
    return _DIRECTIONS if line is None else np.array([line, -line])


def _probes(f: Function, ritz: np.ndarray, enclosure: Enclosure, scale: float) -> np.ndarray:
    """Return points next to each singularity, and all over if f may have a peak anywhere."""
    step = scale * 2.0**-_DIGITS * _directions(enclosure.line)
    z = np.add.outer(f.domain.points, step).ravel()
    if not f.is_known:
        low, high = enclosure.low[0], enclosure.high[0]
        if not enclosure.is_tight:
            low, high = (
                ritz.real.min() + 1j * ritz.imag.min(),
                ritz.real.max() + 1j * ritz.imag.max(),
            )
        if enclosure.line:
            z = np.append(z, np.linspace(low, high, PROBES))
        else:
            x, y = np.linspace([low.real, low.imag], [high.real, high.imag], int(PROBES**0.5)).T
            z = np.append(z, np.add.outer(x, 1j * y))
    return enclosure.nearest(z)


def _edges(
    rays: np.ndarray, is_open: np.ndarray, is_possible: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the outermost possible point on each ray, and those met while closing in on it."""
    met = [np.empty(0)]
    for _ in range(_REFINEMENTS):
        first = is_open.argmax(axis=1)
        (rows,) = first.nonzero()
        if len(rows) == 0:
            break
        rays = np.linspace(rays[rows, first[rows] - 1], rays[rows, first[rows]], _PARTS + 1, axis=1)
        is_open = is_possible(rays.ravel()).reshape(rays.shape)
        met.append(rays[is_open])
    return np.concatenate(met)


def _is_apart(f: Function, z: np.ndarray, ritz: np.ndarray, size: float) -> np.ndarray:
    """Mark the points that can be told from the singularities of f."""
    is_apart = np.isfinite(z)
    if len(f.domain.points) == 1:
        has_arrived = np.abs(ritz - f.domain.points).min() <= 8 * EPS * size
        is_apart &= np.abs(z - f.domain.points) > (_UNRESOLVED * size if has_arrived else 0)
    return is_apart
