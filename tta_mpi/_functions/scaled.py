"""f(t z) for several times t, as a family that one basis serves."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .base import Exponential, Function
from .domain import Ray
from .names import Sign
from .powers import FractionalPower, Logarithm, WholePower
from .quadrature import Rule
from .resolvent import Resolvent


class AtTimes(NamedTuple):
    """f(t_j z) = factors[j] g_j(z) + offsets[j], where g is a family, or one function for all j."""

    g: Function
    factors: np.ndarray
    offsets: np.ndarray


def at_times(f: Function, times: np.ndarray) -> AtTimes:
    """Return f(t z) for times that are not 0. They must be positive if f has a cut or a jump."""
    ones = np.ones(len(times))
    zeros = np.zeros(len(times))
    is_inverse = isinstance(f, Resolvent) and not f.shifts.any()
    if is_inverse or isinstance(f, FractionalPower | WholePower | Sign):
        return AtTimes(f, f.values(times)[0], zeros)  # f(t z) = f(t) f(z)
    if isinstance(f, Logarithm):
        return AtTimes(f, ones, np.log(times))
    if isinstance(f, Exponential):
        return AtTimes(Exponential(f.rates * times, f.order, f.weights * ones), ones, zeros)
    return AtTimes(Scaled(f, times), ones, zeros)


class Scaled(Function):
    """f_j(z) = f(scales[j] z), for an entire f, or for positive scales and an f singular at 0."""

    def __init__(self, f: Function, scales: np.ndarray) -> None:
        self._f = f
        self._scales = scales
        self.name = f.name
        self.count = len(scales)
        self.is_real = f.is_real and np.isrealobj(scales)
        self.is_sampled = f.is_sampled
        self.has_quadrature = f.has_quadrature
        self.varies_by_slice = f.varies_by_slice
        self.only_on_matrices = f.only_on_matrices
        self.prefers_eigenvectors = f.prefers_eigenvectors or self.count > 1
        self.uses_schur_form = f.uses_schur_form
        self.polynomial_degree = f.polynomial_degree
        largest = float(np.abs(scales).max())
        jumps = tuple(Ray(ray.direction, ray.start / largest) for ray in f.domain.jumps)
        self.domain = replace(f.domain, jumps=jumps)

    @property
    def is_singular(self) -> bool:
        return self._f.is_singular

    def members(self, outputs: list[int]) -> Function:
        return Scaled(self._f, self._scales[outputs])

    def on_slice(self, column: np.ndarray) -> Function:
        return Scaled(self._f.on_slice(column), self._scales)

    def signature(self) -> str:
        return f"{self._f.signature()} at {hashlib.sha256(self._scales.tobytes()).hexdigest()}"

    @property
    def key(self) -> Hashable:
        return self._f.key, self.is_real, tuple(self._scales.tolist())

    def values(self, z: np.ndarray) -> np.ndarray:
        return np.concatenate([self._f.values(t * z) for t in self._scales])

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        return np.concatenate([self._f.times(t * M, B, abs(t) * noise) for t in self._scales])

    def exponentials(self) -> tuple[Exponential, np.ndarray | None] | None:
        if (found := self._f.exponentials()) is None:
            return None
        g, mixture = found
        rates = np.kron(self._scales, g.rates)
        family = Exponential(rates, g.order, np.tile(g.weights, self.count))
        return family, None if mixture is None else np.kron(np.eye(self.count), mixture)

    def quadrature(self, low: float, high: float, level: int) -> Rule:
        # w / (t z - node) = (w / t) / (z - node / t)
        rules = [(self._f.quadrature(t * low, t * high, level), t) for t in self._scales]
        return Rule(
            np.concatenate([rule.nodes / t for rule, t in rules]),
            block_diag(*(rule.weights / t for rule, t in rules)),
            block_diag(*(rule.defect / t for rule, t in rules)),
        )

    def asymmetry(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        each = zip(self._scales, values, strict=True)
        return np.concatenate([self._f.asymmetry(t * z, own[None]) for t, own in each])

    def snapped(self, z: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        for t in () if self.is_entire else self._scales:
            moved = self._f.snapped(t * z, t * noise)
            z = np.where(moved == t * z, z, moved / t)
        return z
