"""The error that eigenvalues could cause which a Krylov space has not yet found.

Let v_{j+1} = p_j(A) v_1. If z is an eigenvalue, v_1 has a weight of at most 1 / |p(z)| on it. So
it adds at most |f(z) - q(z)| / |p(z)| to the error of the polynomial q. This is tried at points all
over the enclosure. A point is ruled out if a random vector's Krylov space shows that that vector
has almost no weight on it, which is unlikely for an eigenvalue (Kuczyński and Woźniakowski, SIMAX
1992).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, norms
from .._functions import Function
from .._slices import CHANCE, Enclosure
from .arnoldi import polynomials
from .task import PROBES

_DISTANCES = 2.0 ** -np.arange(-1, 52)  # in units of the enclosure's radius
_DIRECTIONS = np.exp(0.25j * np.pi * np.arange(8)).round(15)
# Eigenvalues nearer than this to one at which f branches cannot be told from it in a Krylov space.
_UNRESOLVED = np.sqrt(EPS)


class Space(NamedTuple):
    """A Krylov space of A, or with a pole of inv(A - pole), and its Ritz values in A's terms."""

    H: np.ndarray
    ritz: np.ndarray
    pole: complex | None

    @property
    def steps(self) -> int:
        """The dimension."""
        return self.H.shape[1]

    def polynomials(self, z: np.ndarray) -> np.ndarray:
        """Return p(z), scaled to unit length."""
        return polynomials(self.H, z if self.pole is None else 1 / (z - self.pole))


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
    gaps = _gaps(space, enclosure)
    z = np.concatenate([gaps, _points(f, space.ritz, enclosure), *(look.ritz for look in looks)])
    is_open = _is_apart(f, z, space.ritz, enclosure)
    for look in looks:
        is_open &= ~(np.abs(look.polynomials(z)[0]) < CHANCE / np.sqrt(n)) | np.isin(z, look.ritz)
    if not is_open.any():
        return Hidden(np.zeros(f.count), np.zeros(f.count), 0j)
    z, between = z[is_open], np.count_nonzero(is_open[: len(gaps)])
    z = z if z.imag.any() else z.real
    p, values = space.polynomials(z), f.values(z)
    errors = np.nan_to_num(np.abs(values * p[0] - columns @ p[:-1]), nan=np.inf, posinf=np.inf)
    sizes = EPS * np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
    # On a line, 1 / |p|² bounds the weight of a whole gap (Chebyshev, Markov and Stieltjes).
    truncation = np.maximum(errors.max(axis=1), norms(errors[:, :between]))
    return Hidden(truncation, sizes.max(axis=1), z[(errors + sizes).max(axis=0).argmax()])


def _gaps(space: Space, enclosure: Enclosure) -> np.ndarray:
    """Return the middles between neighbouring Ritz values of a Hermitian slice."""
    if enclosure.line is None:
        return np.empty(0)
    ritz = enclosure.clip(space.ritz[np.argsort((space.ritz / enclosure.line).real)])
    if space.pole is None:
        return ritz[1:] / 2 + ritz[:-1] / 2
    inverted = 1 / (ritz - space.pole)
    return enclosure.clip(space.pole + 2 / (inverted[1:] + inverted[:-1]))


def _points(f: Function, ritz: np.ndarray, enclosure: Enclosure) -> np.ndarray:
    """Return points at all distances from where f is largest, and from a singularity."""
    radius, line = enclosure.radius[0], enclosure.line
    sizes = np.nan_to_num(np.abs(f.values(ritz)), nan=np.inf)
    centres = ritz[[sizes[0].argmax(), sizes[-1].argmax(), sizes.max(axis=0).argmax()]]
    if f.exponentials():  # its values may all underflow, or all be 1
        centres = np.append(centres, ritz[[ritz.real.argmin(), ritz.real.argmax()]] if line else [])
    centres = np.unique(np.append(centres, f.singularities if len(f.singularities) == 1 else []))
    directions = _DIRECTIONS if line is None else np.array([line, -line])
    offsets = radius * np.outer(_DISTANCES, directions).ravel()
    nearest = f.singularities[:, None] + offsets[-len(directions) :]
    parts = [(centres[:, None] + offsets).ravel(), nearest.ravel()]
    if not f.is_known:  # it may have a peak anywhere
        low = enclosure.low[0] if enclosure.is_tight else complex(ritz.real.min(), ritz.imag.min())
        high = (
            enclosure.high[0] if enclosure.is_tight else complex(ritz.real.max(), ritz.imag.max())
        )
        side = np.linspace(0, 1, PROBES if line else int(PROBES**0.5))
        plane = (
            np.add.outer((high - low).real * side, 1j * (high - low).imag * side)
            if not line
            else (high - low) * side
        )
        parts.append(low + plane.ravel())
    z = np.unique(enclosure.clip(np.concatenate(parts) + 0j))
    return z if line else z[enclosure.ellipse.widened().level(z) <= 1 + _UNRESOLVED]


def _is_apart(f: Function, z: np.ndarray, ritz: np.ndarray, enclosure: Enclosure) -> np.ndarray:
    """Mark the points that can be told from the singularities of f."""
    is_apart = np.isfinite(z)
    if len(f.singularities) == 1:
        size = enclosure.radius[0] if enclosure.is_tight else np.abs(ritz).max()
        has_arrived = np.abs(ritz - f.singularities).min() <= 8 * EPS * size
        is_apart &= np.abs(z - f.singularities) > (_UNRESOLVED * size if has_arrived else 0)
    return is_apart
