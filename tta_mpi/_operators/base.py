"""What the Krylov code sees of a Fourier slice."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Writes A_l x[l] into out[l] for each lane l. Both arrays are contiguous, (lanes, local rows).
Operator = Callable[[np.ndarray, np.ndarray], None]


class Region(NamedTuple):
    """A rectangle that holds a slice's spectrum. The default is the whole plane."""

    left: float = -np.inf
    right: float = np.inf
    bottom: float = -np.inf
    top: float = np.inf

    @property
    def radius(self) -> float:
        """A bound on the size of the slice, to within a small factor."""
        return max(map(abs, self))

    def clip(self, z: np.ndarray) -> np.ndarray:
        """Return the nearest points of the rectangle. Real points stay real."""
        real = np.clip(z.real, self.left, self.right)
        return real if np.isrealobj(z) else real + 1j * np.clip(z.imag, self.bottom, self.top)


def gershgorin(values: np.ndarray, indptr: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Return (-left, right, -bottom, top) of the rows' discs, for each row of `values`."""
    centres = values[:, diagonal]
    radii = np.add.reduceat(np.abs(values), indptr[:-1], axis=1) - np.abs(centres)
    sides = (radii - centres.real, radii + centres.real, radii - centres.imag, radii + centres.imag)
    return np.stack([side.max(axis=1, initial=-np.inf) for side in sides], axis=1)


def regions_of(sides: np.ndarray) -> list[Region]:
    """Return the rectangles for what `gershgorin` gave."""
    return [Region(*row) for row in (sides * [-1, 1, -1, 1]).tolist()]
