"""f as a function of inv(A - pole), for shift-and-invert."""

from dataclasses import replace

import numpy as np

from .._arrays import EPS
from .base import Function
from .matrices import SNAP, frobenius
from .resolvent import solve

_INFINITE = 1e-300  # the reciprocal of what stands for an infinite eigenvalue
# An eigenvalue of A with fewer digits than this is far away, and is not moved to a singularity.
_LEAST_RESOLUTION = 1e-6


class Inverted(Function):
    """g(y) = f(pole + 1 / y). `noise_in_A` is the absolute uncertainty of pole + 1 / y.

    The real parts of A's eigenvalues are known to lie within the `extent`. Beyond the `horizon`
    from the pole, f is known to be negligible at all of them.
    """

    def __init__(
        self,
        f: Function,
        pole: complex,
        noise_in_A: float = 0.0,
        extent: tuple[float, float] = (-np.inf, np.inf),
        horizon: float = np.inf,
    ) -> None:
        self.f, self.pole, self.noise_in_A = f, pole if pole.imag else pole.real, noise_in_A
        self.name, self.count, self.underflow = f.name, f.count, f.underflow
        self.is_real = f.is_real and not pole.imag
        self.only_on_matrices = f.only_on_matrices
        points = f.domain.points[f.domain.points != pole]
        # The rays stay in A's terms.
        self.domain = replace(f.domain, points=1 / (points - self.pole))
        # Rounding picks the sign of a tiny y. It stands for the end of the axis where f decays.
        family = f.exponentials()
        self._side = -1.0 if family and (family[0].rates.real > 0).any() else 1.0
        # A slice that is not normal has Ritz values y all around 0, where an exponential overflows
        # or oscillates. Away from the eigenvalues g is free, so such values are moved to that side.
        self._horizon = horizon
        decays = family is not None and (self._side * family[0].rates.real <= 0).all()
        is_clear = all(self._side * (end - pole.real) > 0 for end in extent)
        self._is_mirrored = bool(decays and f.is_real and is_clear)

    @property
    def is_entire(self) -> bool:
        return False

    @property
    def is_singular(self) -> bool:
        return self.f.is_singular

    def eigenvalues_of_A(self, y: np.ndarray) -> np.ndarray:
        """Return pole + 1 / y, snapped."""
        distances = 1 / np.where(np.abs(y) < _INFINITE, self._side * _INFINITE, y)
        if self._horizon < np.inf:
            sizes = np.abs(distances)
            distances = np.where(sizes > self._horizon, self._side * sizes, distances)
        if self._is_mirrored:
            distances = np.where(self._side * distances.real < 0, -distances.conj(), distances)
        noise = SNAP / EPS * self.noise_in_A + SNAP * np.abs(distances)
        return self.f.snapped(self.pole + distances, noise)

    def values(self, z: np.ndarray) -> np.ndarray:
        return self.f.values(self.eigenvalues_of_A(z))

    def is_on_cut(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.f.is_on_cut(self.eigenvalues_of_A(z), values)

    def asymmetry(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.f.asymmetry(self.eigenvalues_of_A(z), values)

    def snapped(self, z: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        with np.errstate(all="ignore"):
            y = np.where(np.abs(z) <= noise, self._side * np.maximum(noise, _INFINITE), z)
            if self.f.is_entire:
                return y
            sizes, points = np.abs(y), self.pole + 1 / y
            radii = np.minimum(noise / sizes, _LEAST_RESOLUTION) / sizes
            moved = self.f.snapped(points, radii + SNAP / EPS * self.noise_in_A)
            is_kept = (moved == self.pole) | (moved == points) & ~np.isin(
                moved, self.f.domain.points
            )
            return np.where(is_kept, y, 1 / (moved - self.pole))

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        identity = np.eye(len(M))
        A = solve(M, identity) + self.pole * identity
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError("a Ritz value is infinite")
        # Near the pole, where |y| is largest, the noise in y moves 1 / y by noise / |y|^2.
        size = float(frobenius(M))
        return self.f.times(A, B, SNAP / EPS * self.noise_in_A + noise / size / size)
