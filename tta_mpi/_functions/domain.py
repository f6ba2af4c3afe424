"""Where f is not analytic: at some points, and across some rays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Ray(NamedTuple):
    """The points t * direction for t >= start, across which f jumps. |direction| is 1."""

    direction: complex
    start: float = 0.0

    @property
    def normal(self) -> complex:
        """The direction at a right angle to it."""
        return 1j * self.direction

    def along(self, z: np.ndarray) -> np.ndarray:
        """Return the t of each point's projection on the ray's line."""
        return (z * self.direction.conjugate()).real

    def across(self, z: np.ndarray) -> np.ndarray:
        """Return each point's signed distance from that line."""
        return (z * self.direction.conjugate()).imag

    def chord(self, normals: np.ndarray, reaches: np.ndarray) -> tuple[float, float] | None:
        """Return the first and the last t in the convex region Re(conj(normal) z) <= reach."""
        slopes = (normals.conj() * self.direction).real
        if (reaches[slopes == 0] < 0).any():
            return None
        first = (reaches[slopes < 0] / slopes[slopes < 0]).max(initial=self.start)
        last = (reaches[slopes > 0] / slopes[slopes > 0]).min(initial=np.inf)
        return (float(first), float(last)) if first <= last else None


NEGATIVE_AXIS = Ray(-1 + 0j)
IMAGINARY_AXIS = Ray(1j), Ray(-1j)


@dataclass(frozen=True)
class Domain:
    """The plane without f's singularities. f is analytic on any region that is clear of them.

    Attributes
    ----------
    points : array
        The poles and the branch points, among them 0 if there are rays.
    cut : Ray or None
        A branch cut. On it f has its limit from above, which is not real.
    jumps : tuple of Ray
        Other rays across which f jumps, and on which it is undefined.
    is_known : bool
        False for a user's callable, whose singularities are only precautions.
    """

    points: np.ndarray = field(default_factory=lambda: np.empty(0))
    cut: Ray | None = None
    jumps: tuple[Ray, ...] = ()
    is_known: bool = True

    @property
    def is_entire(self) -> bool:
        """Whether f has no singularity."""
        return len(self.points) == 0

    @property
    def rays(self) -> tuple[Ray, ...]:
        """The cut and the jumps."""
        return self.jumps if self.cut is None else (self.cut, *self.jumps)

    def is_on_jump(self, z: np.ndarray) -> np.ndarray:
        """Tell which points lie on one of the jumps, past its start."""
        found = np.zeros(z.shape, bool)
        for ray in self.jumps:
            found |= (ray.across(z) == 0) & (ray.along(z) > ray.start)
        return found


PLANE = Domain()
SLIT_PLANE = Domain(np.zeros(1), cut=NEGATIVE_AXIS)
HALF_PLANES = Domain(np.zeros(1), jumps=IMAGINARY_AXIS)
# Most callables that have singularities at all have those of the logarithm or of the sign.
UNKNOWN = Domain(np.zeros(1), NEGATIVE_AXIS, IMAGINARY_AXIS, is_known=False)
