"""The exponential and the phi functions, at many times at once."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from functools import cached_property
from math import factorial
from numbers import Integral

import numpy as np

from .._arrays import EPS
from .._errors import InputError
from .base import Function
from .squaring import phi_times

_MOST_RAYS = 4  # each costs a scaling and squaring, and eigenvectors cost about this many


class Exponential(Function):
    """f_j(z) = weights[j] * phi_order(rates[j] * z), where phi_0 is exp."""

    uses_schur_form = False
    takes_long_double = True
    underflow = float(np.finfo(float).smallest_subnormal)

    def __init__(self, rates: np.ndarray, order: int = 0, weights: np.ndarray | None = None):
        self.name = f"phi({order})" if order else "exp"
        self.rates, self.order, self.count = rates, order, len(rates)
        self.weights = np.ones(len(rates)) if weights is None else weights
        self.is_real = np.isrealobj(rates)
        self.rays = _rays(rates)
        self.prefers_eigenvectors = len(self.rays) > _MOST_RAYS

    def signature(self) -> str:
        numbers = np.concatenate([self.rates, self.weights])
        return f"{self.name} {hashlib.sha256(numbers).hexdigest()}"

    @cached_property
    def key(self) -> Hashable:  # type: ignore[override]
        return self.name, self.is_real, tuple(self.rates.tolist()), tuple(self.weights.tolist())

    def exponentials(self) -> tuple[Exponential, None]:
        return self, None

    def values(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            x = self.rates[:, None] * z
            values = np.exp(x)
            if np.iscomplexobj(x):
                values[x.real == -np.inf] = 0
            if self.order:
                values = _phi(self.order, x, values)
            return self.weights[:, None] * values

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        dtype = np.result_type(M, B, self.rates, self.weights)
        values = np.empty((self.count, *B.shape), dtype)
        for direction, own in self.rays:
            values[own] = phi_times(self.order, direction * M, B, np.abs(self.rates[own]))
        return self.weights[:, None, None] * values


def _rays(rates: np.ndarray) -> list[tuple[complex, np.ndarray]]:
    """Group the rates by their direction in the complex plane."""
    rays, sizes, left = [], np.abs(rates), np.ones(len(rates), bool)
    while left.any():
        longest = np.where(left, sizes, -1).argmax()
        direction = rates[longest] / sizes[longest] if sizes[longest] else 1.0
        own = left & (np.abs(rates - direction * sizes) <= 2 * EPS * sizes)
        own[longest] = True
        rays.append((direction, np.flatnonzero(own)))
        left &= ~own
    return rays


def _phi(order: int, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return phi_order(x) from exp(x), by phi_{k+1} = (phi_k - 1 / k!) / x."""
    for k in range(order):
        values = (values - 1 / factorial(k)) / x
    values[x.real == -np.inf] = 0
    small = np.abs(x) <= order  # the recurrence cancels here, and the series does not
    near, series = x[small], 1.0
    for k in range(2 * order + 20, order, -1):
        series = 1 + series * near / k
    values[small] = series / float(factorial(order))
    return values


def phi(k: int) -> Function:
    """Return phi_k(x), the sum of x^j / (j + k)! over j >= 0, for use as f.

    phi_0 is exp, and phi_1(x) = (exp(x) - 1) / x. Exponential integrators are built on them.
    """
    if isinstance(k, bool) or not isinstance(k, Integral) or not 0 <= k <= 100:
        raise InputError(f"phi(k) needs a whole number k from 0 to 100, not {k!r}.")
    return Exponential(np.ones(1), int(k))
