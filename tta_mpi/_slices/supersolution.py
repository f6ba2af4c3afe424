"""A positive x with C x > 0, for a symmetric C with no positive entry off its diagonal.

There is one exactly if C is positive definite, and then it is an M-matrix. The solution of C x = 1
is such a vector, and so is a rough one. Conjugate gradients find it, with a Chebyshev polynomial as
the preconditioner: that takes hardly more products, and nearly all are the quick steps of a series.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .base import GoesOn, Slices
from .recurrence import FaberPolynomials, sum_series
from .solves import Products, conjugate_gradients

_RESIDUAL = 1 / 4  # in every row. The bound may lose that share, and a series grow by half of it
_DEGREE = 16  # products in an iteration, whose other work is that of about six
_LOW = _DEGREE**-2  # down to which the preconditioner alone leaves a residual of 1 / cosh 2


@np.errstate(all="ignore")
def supersolution(C: Slices, goes_on: GoesOn) -> np.ndarray | None:
    """Return x for a C ≤ I, or None if C is not definite or the caller gives up. Collective."""

    def multiply(p: np.ndarray) -> np.ndarray:
        return C.multiply(p[:, None, None]).ravel()

    def precondition(r: np.ndarray) -> np.ndarray:
        polynomials = FaberPolynomials.chebyshev(_LOW, 1)
        return sum_series(C, polynomials, _rough_inverse(), r[:, None, None]).ravel()

    r = np.ones(C.rows.stop - C.rows.start)
    x = np.zeros_like(r)
    products = Products(multiply, precondition, C.team)
    for _ in conjugate_gradients(products, x, r, sign=1):
        large_residuals = np.count_nonzero(~(np.abs(r) <= _RESIDUAL))
        energy, square, unfinished, negative = C.team.sum(
            np.array([x.sum(), x @ x, large_residuals, np.count_nonzero(~(x > 0))])
        )
        is_wanted = goes_on(_DEGREE, energy / square)  # x^T C x is the sum of x, as x^T r = 0
        if not unfinished:
            return None if negative else x
        if not is_wanted:
            break
    return None


@cache
def _rough_inverse() -> np.ndarray:
    """Return the series of (1 - T(z) / T(0)) / z, for Chebyshev's T on the interval."""
    angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE  # of the roots of T, where it is 1 / z
    roots = (1 + _LOW + (1 - _LOW) * np.cos(angles)) / 2
    return np.cos(np.outer(np.arange(_DEGREE), angles)) @ (1 / roots) / _DEGREE
