"""The vector updates of conjugate gradients with a diagonal preconditioner d, in C.

They read each vector once, where NumPy's calls take as long as the product with a stencil.
"""

import numpy as np

from .._errors import InputError
from .extension import native


def update_residual(alpha: float, q: np.ndarray, d: np.ndarray, r: np.ndarray) -> list[float]:
    """Set r -= alpha q, and return the sums of d r² and of r²."""
    _check(q, d, r)
    return list(native.update_residual(alpha, q, d, r))


def update_direction(
    alpha: float, beta: float, d: np.ndarray, r: np.ndarray, p: np.ndarray, x: np.ndarray
) -> None:
    """Set x += alpha p, and then p = d r + beta p."""
    _check(d, r, p, x)
    native.update_direction(alpha, beta, d, r, p, x)


def _check(*vectors: np.ndarray) -> None:
    for vector in vectors:
        if vector.shape != vectors[0].shape or vector.dtype != float or not vector.flags.aligned:
            raise InputError("The vectors must hold float64, and have one length.")
