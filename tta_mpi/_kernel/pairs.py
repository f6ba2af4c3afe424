"""Row sums over the pairs (a_ij, a_ji), from which the numerical range is enclosed."""

from __future__ import annotations

from enum import IntFlag
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import TINY
from .._errors import InputError
from .extension import as_indices, checked_band, native


class Symmetry(IntFlag):
    """What holds exactly off the diagonal. Each implies that |a_ij| = |a_ji|."""

    SYMMETRIC = 1
    HERMITIAN = 2
    SKEW_HERMITIAN = 4


class Pattern:
    """A square and canonical CSR pattern, which need not be symmetric."""

    def __init__(self, indptr: np.ndarray, indices: np.ndarray, compiled: bool = True) -> None:
        self.indptr, self.indices = as_indices(indptr, indices)
        self.n = len(indptr) - 1
        self.is_wide = self.indices.itemsize == 8
        self.compiled = compiled and native is not None
        if self.compiled:
            checked_band(self.indptr, self.indices, (self.n, self.n), len(indices))

    @property
    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(self.n), np.diff(self.indptr))

    @cached_property
    def mirrors(self) -> np.ndarray:
        """The place of a_ji for each a_ij, or -1 if there is none."""
        if self.compiled:
            mirrors = np.full_like(self.indices, -1)
            native.find_mirrors(
                self.indptr, self.indices, self.is_wide, self.n, len(mirrors), mirrors
            )
            return mirrors
        i, j = self.rows, self.indices.astype(np.int64)
        keys, wanted = i * self.n + j, j * self.n + i
        places = keys.searchsorted(wanted)
        return np.where(keys.take(places, mode="clip") == wanted, places, -1)


class Pairs:
    """The entries off the diagonals of k matrices with one pattern. `values` is (entries, k).

    In a sum along row i, the term of column j is multiplied by weights[j] / weights[i].
    """

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        if values.ndim != 2 or len(values) != len(pattern.indices):
            raise InputError(f"values must have the shape ({len(pattern.indices)}, k).")
        self.pattern = pattern
        self._values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)

    @cached_property
    def symmetry(self) -> Symmetry:
        """That of all the matrices."""
        pattern = self.pattern
        if pattern.compiled:
            return Symmetry(native.symmetry(*self._arguments, pattern.mirrors))
        is_off = pattern.rows != pattern.indices
        mirrors = pattern.mirrors[is_off]
        if (mirrors < 0).any():
            return Symmetry(0)
        a, b = self._values[is_off], self._values[mirrors]
        images = b, b.conj(), -b.conj()
        return Symmetry(
            sum(flag for flag, c in zip(Symmetry, images, strict=True) if (a == c).all())
        )

    def radii(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the (n, k) sums of |a_ij|, for about the cost of a product."""
        pattern = self.pattern
        weights = self._checked(weights)
        radii = np.empty((self._values.shape[1], pattern.n))
        if pattern.compiled:
            native.row_radii(*self._arguments, weights, radii)
        else:
            i, j = pattern.rows, pattern.indices
            x = (i != j) * (1.0 if weights is None else weights[j] / weights[i])
            radii[:] = [np.bincount(i, x * abs(a), pattern.n) for a in self._values.T]
        return radii.T

    def sums(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return eight sums for each row, as an (8, n, k) array.

        Write A = H + iG, with H and G Hermitian, and let

            h = (a_ij + conj(a_ji)) / 2,    g = (a_ij - conj(a_ji)) / 2i,    w = max(|h|, |g|).

        The terms, for each j with w > 0, are

            w,  |h|,  |g|,  |h|² / w,  |g|² / w,  Re(h conj(g)) / w,  |a_ij|,  |a_ji|.
        """
        pattern = self.pattern
        weights = self._checked(weights)
        sums = np.empty((8, self._values.shape[1], pattern.n))  # those of a kind are read together
        if pattern.compiled:
            mirrors = None if Symmetry.SYMMETRIC in self.symmetry else pattern.mirrors
            native.pair_sums(*self._arguments, mirrors, weights, sums)
        else:
            for index, column in enumerate(self._values.T):
                sums[:, index] = _numpy_sums(pattern, column, weights)
        return sums.swapaxes(1, 2)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        pattern, values = self.pattern, self._values
        matrix = pattern.indptr, pattern.indices, values, values.dtype.kind == "c"
        return *matrix, pattern.is_wide, pattern.n, values.shape[1]

    def _checked(self, weights: np.ndarray | None) -> np.ndarray | None:
        if weights is not None and weights.shape != (self.pattern.n,):
            raise InputError(
                f"weights must have the shape ({self.pattern.n},), not {weights.shape}."
            )
        return None if weights is None else np.ascontiguousarray(weights, float)


def _numpy_sums(
    pattern: Pattern, values: np.ndarray, weights: np.ndarray | None
) -> list[np.ndarray]:
    rows, columns, mirrors = pattern.rows, pattern.indices, pattern.mirrors
    is_off = rows != columns
    is_lone = is_off & (mirrors < 0)  # such an entry is the b of a pair whose a is not stored
    i = np.r_[rows[is_off], columns[is_lone]]
    j = np.r_[columns[is_off], rows[is_lone]]
    a = np.r_[values[is_off], 0 * values[is_lone]]
    b = np.r_[np.where(is_lone, 0, values[mirrors])[is_off], values[is_lone]]
    h, g = (a + b.conj()) / 2, (a - b.conj()) * -0.5j
    size_h, size_g = abs(h), abs(g)
    w = np.maximum(size_h, size_g)
    divisor = np.maximum(w, TINY)
    squares = size_h / divisor * size_h, size_g / divisor * size_g
    terms = w, size_h, size_g, *squares, (h / divisor * g.conj()).real, abs(a), abs(b)
    x = 1.0 if weights is None else weights[j] / weights[i]
    return [np.bincount(i, x * term, pattern.n) for term in terms]
