"""The low powers of a slice, and their exact diagonals.

Entry i of the diagonal of B^(j + k) is row i of B^j times column i of B^k. So sparse products up to
degree k give the diagonals up to degree 2k, a few rows at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._parallel import transposed_rows
from .._slices import FaberPolynomials, Slices, sum_series
from .blocks import own_places
from .sparse_rows import SparseRows

_HIGHEST = 12  # beyond this degree, powers are too nearly dependent for a least-squares fit
_MOST_WORK = 2**21  # multiplications in one sparse product, which bounds its entries
_WORK_COST = 6.0  # of such a multiplication, in the units of the methods' prices
_PILOT_ROWS = 128


def is_hermitian(slices: Slices) -> bool:
    """Tell whether a slice is, up to rounding."""
    return not (slices.enclosure.low.imag.any() or slices.enclosure.high.imag.any())


class Powers:
    """Those of B = (A - centre) / radius, which has the trace 0 and a norm near 1. Collective.

    Attributes
    ----------
    diagonals : (degree + 1, rows) array
        This rank's part of those of I, B, B², and so on. An operator has only the first.
    """

    def __init__(self, slices: Slices) -> None:
        self._slices = slices
        self._team = team = slices.team
        self._rows = SparseRows(slices)
        matrix = slices.entries_of_rows()
        first = slices.rows.start
        self._centre, self._radius = 0.0, 1.0
        self.diagonals = np.ones((1, slices.rows.stop - first))
        self._is_sparse, self._is_hermitian = sp.issparse(matrix), is_hermitian(slices)
        if matrix is not None:
            corners = np.r_[slices.enclosure.low, slices.enclosure.high]
            self._centre = team.sum((matrix.diagonal(first) / slices.n).sum(keepdims=True))[0]
            self._radius = float(np.abs(corners - self._centre).max()) or 1.0
            B = self._rows.shifted(matrix, self._centre)
            B /= self._radius
            self._factors = [B]
            if not self._is_hermitian:
                self._factors.append(transposed_rows(B, team) if self._is_sparse else B.T)
            square = self._square(self._factors)
            self.diagonals = np.array([self.diagonals[0], B.diagonal(first), square])

    @property
    def degree(self) -> int:
        """The highest whose diagonal is known."""
        return len(self.diagonals) - 1

    def times(
        self, coefficients: np.ndarray, block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """Return a polynomial in B, or in its transpose, times a block."""
        if len(coefficients) == 1:
            return coefficients[0] * block
        slices = self._slices.transposed() if transposed else self._slices
        powers = FaberPolynomials.powers(self._centre, self._radius)
        return sum_series(slices, powers, coefficients, block[:, None])[:, 0]

    def all_times(self, polynomials: list[np.ndarray], block: np.ndarray) -> np.ndarray:
        """Return the same for several polynomials, which share the powers, along a leading axis."""
        if len(polynomials) == 1:
            return self.times(polynomials[0], block)[None]
        terms = max(map(len, polynomials))
        coefficients = np.array([np.pad(own, (0, terms - len(own))) for own in polynomials])
        return np.tensordot(coefficients, list(self.each_times(terms - 1, block)), 1)

    def each_times(self, degree: int, block: np.ndarray) -> Iterator[np.ndarray]:
        """Yield I, B, ..., B^degree times a block."""
        yield block
        for _ in range(degree):
            yield (block := self.times(np.array([0.0, 1.0]), block))

    def prices(self, most: float) -> dict[int, float]:
        """Return the likely cost of `extend` to each higher degree, up to a cost of `most`."""
        n, price, prices = self._slices.n, 0.0, dict[int, float]()
        if self._is_sparse:
            pilot = np.random.default_rng(0).integers(n, size=_PILOT_ROWS)
            own, _ = own_places(self._slices.rows, pilot)
            rows = [B[own] for B in self._factors]
            for degree in range(4, _HIGHEST + 1, 2):
                work = self._team.sum(self._work(rows)[-1:])[0]
                price += _WORK_COST * work * n / _PILOT_ROWS / self._team.size
                if price > most or work > _MOST_WORK:
                    break
                prices[degree], rows = price, self._next(rows)
        return {degree: price for degree, price in prices.items() if degree > self.degree}

    def extend(self, degree: int) -> None:
        """Compute the diagonals up to an even degree."""
        self.diagonals = np.vstack([self.diagonals[:3], self._beyond(self._factors, degree - 2)])

    def _beyond(self, rows: list[Any], count: int) -> np.ndarray:
        """Return the diagonals of the `count` powers after B^2k, from rows of B^k and (B^T)^k."""
        if count == 0:
            return np.empty((0, rows[0].shape[0]))
        height = rows[0].shape[0]
        cuts = np.unique(self._work(rows)[:-1] // _MOST_WORK, return_index=True)[1].tolist()
        # A rank that has finished still supplies rows to the others.
        rounds = int(self._team.max(np.array([len(cuts)]))[0])
        cuts += [height] * (rounds + 1 - len(cuts))
        parts = []
        for start, stop in pairwise(cuts):
            lower = rows if stop - start == height else [R[start:stop] for R in rows]
            higher = self._next(lower)
            columns = lower[0].conj(copy=False) if self._is_hermitian else lower[1]
            odd = self._rows.dots(higher[0], columns)
            parts.append(np.vstack([odd, self._square(higher), self._beyond(higher, count - 2)]))
        return np.hstack(parts)

    def _next(self, rows: list[Any]) -> list[Any]:
        return [self._rows.product(R, B) for R, B in zip(rows, self._factors, strict=True)]

    def _work(self, rows: list[Any]) -> np.ndarray:
        """Return the multiplications of `_next` up to each row, from 0 to their total."""
        total = np.zeros(rows[0].shape[0] + 1)
        for R, B in zip(rows, self._factors, strict=True):
            total[1:] += np.cumsum(self._rows.work(R, B))
        return total

    def _square(self, rows: list[Any]) -> np.ndarray:
        """Return the diagonal of R², from rows of R and of R^T, or of a Hermitian R alone."""
        return self._rows.squared_norms(*rows) if self._is_hermitian else self._rows.dots(*rows)
