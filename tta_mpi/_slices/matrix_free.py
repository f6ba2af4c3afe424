"""A slice that the user gave as a LinearOperator."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import CHANCE, norms, precision_of
from .._errors import InputError
from .._parallel import Group
from .._tensor import ROUNDINGS, applied, require_adjoint
from .base import Slices
from .engine import Engine
from .spectrum import Enclosure

Fact = TypeVar("Fact")

_LIKELY_ROW = 10  # the entries of a row, where a product's price has to be guessed


class MatrixFreeSlice(Slices):
    """All that is known of it comes from products with seeded random vectors."""

    has_entries = False

    def __init__(self, given: LinearOperator, dtype: np.dtype, engine: Engine) -> None:
        super().__init__(Group(), engine)
        self._given = given
        self.dtype = dtype
        self.n = given.shape[0]
        self.rows = slice(0, self.n)
        self.entries = float(_LIKELY_ROW * self.n)
        self.precision = precision_of(given.dtype)
        self._interval: tuple[float, float] | None = None  # of `within`

    def multiply(self, x: np.ndarray) -> np.ndarray:
        self.engine.used.add("operator")
        image = np.empty(x.shape, np.result_type(x, self.dtype))
        for column in range(x.shape[2]):
            image[:, 0, column] = self._apply(x[:, 0, column].astype(image.dtype, copy=False))
        return image

    def _apply(self, x: np.ndarray) -> np.ndarray:
        image = applied(self._given, x, is_real=self.dtype.kind == "f")
        if not np.isfinite(image).all():
            raise InputError("A LinearOperator among the Fourier slices of A returned NaN or Inf.")
        return image

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        # |A r| ≥ |A| |v^H r| for the leading singular vector v (Dixon, SINUM 1983).
        axis, gain = sampled_axis(self)
        return Enclosure.of_norm(0, gain * np.sqrt(self.n) / CHANCE, axis)

    def within(self, low: float, high: float) -> Slices:
        other = copy(self)
        other._interval = low, high
        other.enclosure = other.remember("enclosure", lambda: Enclosure.of_interval(low, high))
        return other

    def remember(self, key: object, compute: Callable[[], Fact]) -> Fact:
        """Keep the facts of each interval apart, in the one store that all copies share."""
        return super().remember((self._interval, key), compute)

    def composed(self, product: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> Slices:
        """Return a slice of the same order and precision, from its product on (n, 1, 1) vectors."""
        shape = self.n, self.n
        operator = LinearOperator(shape, lambda x: product(x.reshape(-1, 1, 1)), dtype=dtype)
        other = MatrixFreeSlice(operator, dtype, self.engine)
        other.precision = self.precision
        return other

    def shifted(self, pole: complex) -> Slices:
        pole = pole if pole.imag else pole.real
        multiply = MatrixFreeSlice(self._given, self.dtype, self.engine).multiply
        return self.composed(lambda x: multiply(x) - pole * x, np.result_type(self.dtype, pole))

    def _transposed(self) -> Slices:
        require_adjoint(self._given)
        return MatrixFreeSlice(self._given.T, self.dtype, self.engine)

    def toarray(self) -> np.ndarray:
        return self.multiply(np.eye(self.n)[:, None])[:, 0]


def sampled_axis(A: Slices, slack: float = 0.0) -> tuple[complex | None, float]:
    """Return 1 if A is Hermitian, 1j if it is skew-Hermitian or else None, and |A r| / |r|.

    One bilinear form in two random vectors tells, with probability 1. The other part of A may be
    rounding, or have a Frobenius norm of about `slack` times that ratio.
    """
    pair = np.random.default_rng(0).standard_normal((A.n, 1, 2))
    x, y = pair[:, 0].T
    Ax, Ay = A.multiply(pair)[:, 0].T
    gain = float(max(norms(Ax) / norms(x), norms(Ay) / norms(y)))
    forward = y @ Ax
    backward = np.conj(x @ Ay)
    rounding = max(ROUNDINGS * A.precision * gain * np.sqrt(A.n), slack * gain)
    if abs(forward - backward) <= rounding:
        return 1, gain
    return (1j if abs(forward + backward) <= rounding else None), gain
