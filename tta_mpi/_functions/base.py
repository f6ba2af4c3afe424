"""What the solvers need to know about f.

`Exponential` is here too, as it is part of that: any function may say that it is a sum of them.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from .._arrays import EPS
from .domain import PLANE, Domain
from .matrices import phi_times, phi_values
from .quadrature import Rule

# An eigenvalue left just below the cut would change the answer by its whole jump, and one moved
# onto it from above changes by little. So the cut attracts from further than a singularity does.
REACH_OF_CUT = 100
_MOST_RAYS = 4  # each costs a scaling and squaring, and eigenvectors cost about this many


class Function(ABC):
    """A function f, or a family f_1, ..., f_count (times, shifts) that one basis serves."""

    name: str
    count = 1
    domain: Domain = PLANE
    is_real = True  # f(conj z) = conj f(z) off the branch cut: see realness.py
    is_sampled = False  # f is the user's code, of which only some values are seen
    has_quadrature = False
    varies_by_slice = False
    only_on_matrices = False  # never go through the eigenvalues
    prefers_eigenvectors = True  # they are quicker than `times`
    uses_schur_form = True  # `times` does, so its backward error is small only in norm
    takes_long_double = False  # `times` does
    polynomial_degree: int | None = None
    noise_in_A = 0.0  # see `Inverted`
    underflow = 0.0  # the error of a value that is too small to represent

    @property
    def is_known(self) -> bool:
        """Whether its domain is a fact, and not a precaution."""
        return self.domain.is_known

    @property
    def is_entire(self) -> bool:
        """Whether f is known to have no singularity."""
        return self.domain.is_entire

    @property
    def has_cut(self) -> bool:
        """Whether f may jump across the negative real axis, and yet has values on it."""
        return self.domain.cut is not None

    @property
    def is_singular(self) -> bool:
        """Whether f is not smooth at its domain's points, so that eigenvalues snap to them."""
        return not self.domain.is_entire

    @abstractmethod
    def values(self, z: np.ndarray) -> np.ndarray:
        """Return f(z), of shape (count, len(z)), not finite where f is undefined."""

    @abstractmethod
    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        """Return f(M) B, of shape (count, n, s), for a matrix that may be defective.

        Where f is undefined, the result is not finite or LinAlgError is raised. A function with no
        algorithm of its own inherits that of `SchurFunction`.
        """

    def members(self, outputs: list[int]) -> Function:
        """Return the family of the f_j with these j."""
        if outputs != list(range(self.count)):
            raise TypeError(f"{self.name} cannot be taken apart")
        return self

    def on_slice(self, column: np.ndarray) -> Function:
        """Return the function on the slice in which a tube has the value ``tube @ column``."""
        return self

    def exponentials(self) -> tuple[Exponential, np.ndarray | None] | None:
        """Return a family g and a matrix C with f_j = sum of C[j, k] g_k, if there are any.

        None in place of C stands for the identity.
        """
        return None

    def signature(self) -> str:
        """Return the text that checkpoints hold. With `count`, it tells named functions apart."""
        return self.name

    @property
    def key(self) -> Hashable:
        """Equal for equal functions alone, so that what is computed from f may be kept under it.

        That does not hold if f `is_sampled`.
        """
        return self.signature()

    def quadrature(self, low: float, high: float, level: int) -> Rule:
        """Return a rule for spectra with moduli in [low, high], finer by `level`."""
        raise TypeError(f"{self.name} has no quadrature")

    def is_on_cut(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Tell at which of the snapped points f, which has these values there, jumps."""
        return self.has_cut & (z.imag == 0) & (values.imag != 0).any(0)

    def asymmetry(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return |f(z) - conj f(conj z)| / 2 at snapped points, where f has these values."""
        return np.where(self.is_on_cut(z, values), np.abs(values.imag), 0)

    def retested(self) -> Function:
        """Return f, with its symmetry tested in all units if that is only presumed."""
        return self

    def as_complex(self) -> Function:
        """Return f without its symmetry, if that was only presumed."""
        return self

    def snapped(self, z: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        """Move points onto a singularity or the cut where only rounding keeps them off it."""
        if self.has_cut and np.iscomplexobj(z):
            is_moved = np.array((z.imag != 0) & (np.abs(z.imag) <= REACH_OF_CUT * noise))
            if is_moved.any():  # off the cut, so long a move would only add an error
                below = z.real[is_moved] + 0j
                with np.errstate(all="ignore"):
                    is_moved[is_moved] = self.is_on_cut(below, self.values(below))
            z = np.where(is_moved | (z.imag == 0), z.real, z)  # which also clears a -0
        if len(self.domain.points):
            nearest = self.domain.points[np.abs(z[..., None] - self.domain.points).argmin(-1)]
            is_near = np.abs(z - nearest) <= noise
            if is_near.any() and self.is_singular:
                z = np.where(is_near, nearest, z)
        return z

    def at_singularity(self, z: np.ndarray) -> np.ndarray:
        """Tell which of the snapped points are taken to lie exactly on a singularity."""
        found = (z[:, None] == self.domain.points).any(1)
        return found & bool(found.any() and self.is_singular)

    def __repr__(self) -> str:
        return f"<function {self.name}>"


class Exponential(Function):
    """f_j(z) = weights[j] * phi_order(rates[j] * z), where phi_0 is exp."""

    uses_schur_form = False
    takes_long_double = True
    underflow = float(np.finfo(float).smallest_subnormal)

    def __init__(self, rates: np.ndarray, order: int = 0, weights: np.ndarray | None = None):
        self.name = f"phi({order})" if order else "exp"
        self.rates, self.order, self.count = rates, order, len(rates)
        self.weights = np.ones(len(rates)) if weights is None else weights
        self.is_real = rates.dtype.kind != "c"

    @cached_property
    def rays(self) -> list[tuple[complex, np.ndarray]]:
        """The directions of the rates in the complex plane, and the rates' places on each."""
        return _rays(self.rates)

    @property
    def prefers_eigenvectors(self) -> bool:  # type: ignore[override]
        return len(self.rays) > _MOST_RAYS

    def signature(self) -> str:
        numbers = np.concatenate([self.rates, self.weights])
        return f"{self.name} {hashlib.sha256(numbers).hexdigest()}"

    @cached_property
    def key(self) -> Hashable:  # type: ignore[override]
        return self.name, self.is_real, tuple(self.rates.tolist()), tuple(self.weights.tolist())

    def members(self, outputs: list[int]) -> Function:
        return Exponential(self.rates[outputs], self.order, self.weights[outputs])

    def exponentials(self) -> tuple[Exponential, None]:
        return self, None

    def values(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            x = self.rates[:, None] * z
            values = np.exp(x)
            if np.iscomplexobj(x):
                values[x.real == -np.inf] = 0
            if self.order:
                values = phi_values(self.order, x, values)
            return self.weights[:, None] * values

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        dtype = np.result_type(M, B, self.rates, self.weights)
        values = np.empty((self.count, *B.shape), dtype)
        for direction, own in self.rays:
            values[own] = phi_times(self.order, direction * M, B, np.abs(self.rates[own]))
        return self.weights[:, None, None] * values


def _rays(rates: np.ndarray) -> list[tuple[complex, np.ndarray]]:
    """Group the rates by their direction in the complex plane."""
    if len(rates) == 1:
        return [(rates[0] / abs(rates[0]) if rates[0] else 1.0, np.zeros(1, int))]
    rays, sizes, left = [], np.abs(rates), np.ones(len(rates), bool)
    while left.any():
        longest = np.where(left, sizes, -1).argmax()
        direction = rates[longest] / sizes[longest] if sizes[longest] else 1.0
        own = left & (np.abs(rates - direction * sizes) <= 2 * EPS * sizes)
        own[longest] = True
        rays.append((direction, np.flatnonzero(own)))
        left &= ~own
    return rays


def principal(z: np.ndarray) -> np.ndarray:
    """Return z in a type in which NumPy takes the principal branch, with arg(-1) = pi."""
    return z if np.isrealobj(z) and not (z < 0).any() else z + 0j
