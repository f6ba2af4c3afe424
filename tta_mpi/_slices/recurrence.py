"""The one way to run a series: a three-term recurrence on slices, and sums of its terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernel import aligned_empty
from .base import Slices
from .spectrum import Ellipse


class FaberPolynomials(NamedTuple):
    """Faber polynomials F_k of an ellipse, with each field's value for each slice.

    With Z = scale (z - centre), they are F_1 = Z, F_2 = Z F_1 - 2 ratio, and from there on

        F_{k+1} = Z F_k - ratio F_{k-1}.

    A series is a_0 + a_1 F_1 + a_2 F_2 + ...
    """

    centre: np.ndarray
    scale: np.ndarray
    ratio: np.ndarray

    @classmethod
    def of_ellipse(cls, ellipse: Ellipse) -> FaberPolynomials:
        """Return those of an ellipse for each slice."""
        return cls(ellipse.centre, 1 / ellipse.capacity, ellipse.ratio)

    @classmethod
    def chebyshev(cls, low: float, high: float) -> FaberPolynomials:
        """Return twice Chebyshev's polynomials on an interval, for a single slice."""
        return cls(np.array([(low + high) / 2]), np.array([4 / (high - low)]), np.ones(1))

    @classmethod
    def powers(cls, centre: complex, radius: float) -> FaberPolynomials:
        """Return the powers of (z - centre) / radius, for a single slice."""
        return cls(np.array([centre]), np.array([1 / radius]), np.zeros(1))

    def for_vectors(self, dtype: np.dtype) -> FaberPolynomials:
        """Return them in the type of some vectors. For real ones, the ellipses must be real."""
        centre, scale = self.centre, self.scale
        if dtype.kind == "f":
            centre, scale = centre.real, scale.real
        return FaberPolynomials(centre.astype(dtype), scale.astype(dtype), self.ratio)


class Recurrence:
    """The terms F_k(A) x, of which the latest two are held. Collective over the slices' team.

    No step takes an inner product.

    Parameters
    ----------
    x : (rows, k, s) array
        C-contiguous, and complex if the slices are. It is overwritten.

    Attributes
    ----------
    current, previous : arrays
        This rank's rows of the latest two terms. A change to them enters the later terms. F_0 is
        held double, unless the ratio is 0.
    degree : int
        That of the current term.
    """

    def __init__(self, slices: Slices, polynomials: FaberPolynomials, x: np.ndarray) -> None:
        self._slices = slices
        self._polynomials = polynomials.for_vectors(x.dtype)
        self.current = x
        self.previous = aligned_empty(x.shape, x.dtype)
        self.previous.fill(0)
        self.degree = 0

    def step(self) -> np.ndarray:
        """Go on to the next term, and return `current`."""
        x = self.current
        self.add_terms(np.empty((1, 0, x.shape[1]), x.dtype), np.empty((0, *x.shape), x.dtype))
        return self.current

    def add_terms(self, coefficients: np.ndarray, sums: np.ndarray) -> None:
        """Add the next terms to (outputs, rows, k, s) sums, by (terms, outputs, k) coefficients."""
        is_first_step = self.degree == 0 and len(coefficients) > 0
        if is_first_step and np.count_nonzero(self._polynomials.ratio):
            self._advance(coefficients[:1], sums)
            self.previous += self.previous  # F_0 counts double
            coefficients = coefficients[1:]
        if len(coefficients):
            self._advance(coefficients, sums)

    def _advance(self, coefficients: np.ndarray, sums: np.ndarray) -> None:
        centre, scale, ratio = self._polynomials
        self.current, self.previous = self._slices.recur(
            self.current, self.previous, centre, scale, ratio, coefficients, sums
        )
        self.degree += len(coefficients)


def sum_series(
    slices: Slices, polynomials: FaberPolynomials, coefficients: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return a_0 x + Σ a_k F_k(A) x, for a single slice and (rows, 1, s) vectors. Collective."""
    dtype = np.result_type(slices.dtype, coefficients, x)
    start = np.array(x, dtype, order="C")
    sums = coefficients[0] * start[None]
    terms = coefficients[1:, None, None].astype(dtype)
    Recurrence(slices, polynomials, start).add_terms(terms, sums)
    return sums[0]
