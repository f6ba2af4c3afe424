"""Solves on one rank: equilibrated LU factors, iterative refinement, and the forward error."""

import numpy as np
import scipy.sparse as sp

from .fill import Fill, front_widths, likely_fill
from .lu import SingularError, TooLargeError, dense_lu, sparse_lu

__all__ = [
    "Factors",
    "Fill",
    "SingularError",
    "TooLargeError",
    "factorise",
    "front_widths",
    "likely_fill",
]

_ROUNDOFF = 2.0**-53
_TINY = np.finfo(float).tiny
_REFINEMENTS = 5  # as in LAPACK's xGERFS
_UNLUCKY = 100  # one random vector in this many is this much shorter than usual in a direction


def factorise(matrix: sp.csr_array | np.ndarray) -> "Factors":
    """Factorise a square matrix, or raise `SingularError` or `TooLargeError`.

    A dense matrix may be overwritten.
    """
    try:
        return Factors(matrix)
    except MemoryError as error:
        raise TooLargeError(str(error) or "the factors do not fit in memory") from None


class Factors:
    """The LU factors of R A, where the diagonal R brings each row's 1-norm near 1.

    R holds powers of two, so it rounds nothing. Such a scaling of the columns would change
    neither a pivot's choice nor a rounding error, so there is none. The 1-norm keeps a hub's
    row from being an early pivot, which would fill the factors.
    """

    def __init__(self, matrix: sp.csr_array | np.ndarray) -> None:
        self.dtype = np.result_type(matrix.dtype, float)
        if isinstance(matrix, np.ndarray):
            self._matrix = np.require(matrix, self.dtype, "W")
            self._scales = _row_scales(np.abs(self._matrix).sum(axis=1))
            self._matrix *= self._scales
            self._lu = dense_lu(self._matrix)
            kept = self._matrix.nbytes
        else:
            self._matrix = own = sp.csr_array(matrix, dtype=self.dtype, copy=True)
            own.sum_duplicates()
            lengths = np.diff(own.indptr)
            if not lengths.all():
                raise SingularError(f"row {lengths.argmin()} is zero")
            self._scales = _row_scales(np.add.reduceat(np.abs(own.data), own.indptr[:-1]))
            own.data *= np.repeat(self._scales, lengths)
            self._lu = sparse_lu(own)
            kept = own.data.nbytes + own.indices.nbytes + own.indptr.nbytes
        self.entries = self._lu.entries
        self.nbytes = self._lu.nbytes + kept + self._scales.nbytes

    def solve(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Return A^-1 b or A^-H b, for b of shape (n,) or (n, s)."""
        columns = b.reshape(len(b), -1)
        if adjoint:
            return (self._scales * self._solve(columns.copy(), adjoint=True)).reshape(b.shape)
        return self._solve(self._scales * columns).reshape(b.shape)

    def log_determinant(self) -> complex:
        """Return log|det A| + i arg(det A), with the argument in (-pi, pi]."""
        pivots = self._lu.pivots()
        sizes = np.abs(pivots)
        angle = np.angle(np.prod(pivots / sizes))
        return complex(np.log(sizes).sum() - np.log(self._scales).sum(), angle)

    def refined(
        self, b: np.ndarray, noise: float = 0.0, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return A^-1 b after iterative refinement, and the 2-norm of each column's error.

        The error is at most |A^-1| (|r| + u (|A||x| + |b|) + noise |x|), where r is the residual
        and u the unit roundoff (Arioli, Demmel and Duff, SIMAX 1989). `noise` is the uncertainty
        of A. Less care is taken where the relative error is far below `target`.
        """
        shape, b = b.shape, self._scales * b.reshape(len(b), -1)
        magnitudes = abs(self._matrix)
        with np.errstate(all="ignore"):
            x, last = self._solve(b.copy()), np.inf
            for step in range(_REFINEMENTS + 1):
                residual = b - self._matrix @ x
                rounding = _ROUNDOFF * (magnitudes @ np.abs(x) + np.abs(b)) + _TINY
                excess = (np.abs(residual) / rounding).max(initial=0)
                # The residual's own rounding is about 2 of these units.
                if step == _REFINEMENTS or not 2 < excess <= last / 2:
                    break
                x, last = x + self._solve(residual), excess
            slack = np.abs(residual) + rounding + noise * self._scales * np.abs(x)
            errors = self._largest_image(slack * b.any(axis=0), (target or 0) * _norms(x))
        return x.reshape(shape), np.where(np.isfinite(errors), errors, np.inf)

    def _largest_image(self, slack: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """Estimate the largest |(R A)^-1 e| over |e| <= slack, for each column.

        From random signs, take a step of Hager's ascent (SISC 1984). The best signs gain about
        sqrt(n) on random ones, so the step is left out if that would still be `enough`.
        """
        n = len(slack)
        image = self._solve(slack * np.random.default_rng(0).uniform(-1, 1, (n, 1)))
        sizes = _norms(image)
        if (_UNLUCKY * np.sqrt(n) * sizes <= enough).all():
            return _UNLUCKY * np.sqrt(n) * sizes
        gradient = self._solve(image / np.maximum(sizes, _TINY), adjoint=True)
        return _norms(self._solve(slack * (gradient / np.maximum(np.abs(gradient), _TINY))))

    def _solve(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with R A. This may overwrite b."""
        if b.size == 0:
            return b.astype(np.result_type(b, self.dtype))
        if b.dtype.kind == "c" and self.dtype.kind != "c":
            parts = self._lu.solve(np.ascontiguousarray(b, complex).view(float), adjoint)
            return np.ascontiguousarray(parts).view(complex)
        return self._lu.solve(b.astype(self.dtype, copy=False), adjoint)


def _row_scales(sizes: np.ndarray) -> np.ndarray:
    """Return a column of the powers of two that bring `sizes` into [1/2, 1)."""
    return np.ldexp(1.0, -np.frexp(np.maximum(sizes, _TINY))[1])[:, None]


def _norms(columns: np.ndarray) -> np.ndarray:
    """Return each column's 2-norm, without overflow or underflow."""
    sizes = np.abs(columns)
    largest = np.maximum(sizes.max(axis=0), _TINY)
    return largest * np.linalg.norm(sizes / largest, axis=0)
