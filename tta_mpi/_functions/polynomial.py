"""Polynomials whose coefficients are tubes."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._arrays import as_floats
from .._errors import InputError
from .base import Function


class Polynomial(Function):
    """The sum of x^i * tubes[i]: an ordinary polynomial on each Fourier slice."""

    name = "The polynomial"
    only_on_matrices = True
    uses_schur_form = False

    def __init__(self, tubes: np.ndarray) -> None:
        self._tubes = tubes
        self.is_real = np.isrealobj(tubes)
        self.varies_by_slice = tubes.ndim == 2
        self.polynomial_degree = len(tubes) - 1

    def on_slice(self, column: np.ndarray) -> Function:
        if not self.varies_by_slice:
            return self
        n3 = len(column)
        if self._tubes.shape[1] != n3:
            raise InputError(
                f"The polynomial's tubes have length {self._tubes.shape[1]}, but A's have {n3}."
            )
        coefficients = self._tubes @ column
        return Polynomial(coefficients if coefficients.imag.any() else coefficients.real)

    def signature(self) -> str:
        return f"polynomial {self._tubes.shape} {hashlib.sha256(self._tubes.tobytes()).hexdigest()}"

    @property
    def key(self) -> Hashable:
        return "polynomial", self.is_real, self._tubes.shape, tuple(self._tubes.ravel().tolist())

    def values(self, z: np.ndarray) -> np.ndarray:
        return np.polyval(self._tubes[::-1], z)[None]

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        value = self._tubes[-1] * B
        for coefficient in self._tubes[-2::-1]:
            value = M @ value + coefficient * B
        return value[None]


def polynomial(tubes: Any) -> Function:
    """Return p(x), the sum of x^i * tubes[i], for use as f.

    Parameters
    ----------
    tubes : (degree + 1, n3) or (degree + 1, 1, 1, n3) array
        The coefficients, lowest first. A list of plain numbers gives an ordinary polynomial.
    """
    if callable(tubes):  # as an array, numpy.poly1d has its highest coefficient first
        raise InputError("tubes must be coefficients, lowest first. Pass a callable as f itself.")
    array = as_floats(tubes, "tubes").copy()
    if array.size == 0 or array.ndim == 0 or set(array.shape[1:-1]) - {1}:
        raise InputError(f"tubes must have one tube for each power, but has shape {array.shape}.")
    return Polynomial(array if array.ndim == 1 else array.reshape(len(array), -1))
