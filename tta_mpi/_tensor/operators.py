"""Products with a user's LinearOperator, and lazy sums and products of such operators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS, norms, precision_of
from .._errors import InputError
from .realness import product

ROUNDINGS = 100  # what a product may lose, in units of its precision times the norm


def applied(matrix: Any, x: np.ndarray, adjoint: bool = False, is_real: bool = False) -> np.ndarray:
    """Return the product of a matrix or an operator, or of its adjoint, with a vector.

    An operator of a complex type `is_real` if it is a real slice of a tensor that was declared so.
    """
    if not isinstance(matrix, LinearOperator):
        if adjoint:
            return product(matrix.T, x.conj()[:, None])[:, 0].conj()
        return product(matrix, x[:, None])[:, 0]
    multiply = matrix.rmatvec if adjoint else matrix.matvec
    # The user's code gets copies, in the type that it declared.
    if np.dtype(matrix.dtype).kind == "c" and not (is_real and x.dtype.kind == "f"):
        return np.asarray(multiply(x.astype(complex)), complex)
    precision = precision_of(matrix.dtype)
    image = _real_image(multiply, x.real, precision)
    return image + 1j * _real_image(multiply, x.imag, precision) if x.dtype.kind == "c" else image


def require_adjoint(matrix: Any) -> None:
    """Refuse an operator that has no rmatvec."""
    try:
        if isinstance(matrix, LinearOperator):
            matrix.rmatvec(np.zeros(matrix.shape[0]))
    except NotImplementedError:
        raise InputError("This needs A's adjoint: give its LinearOperator an rmatvec.") from None


def _real_image(multiply: Callable[..., Any], x: np.ndarray, precision: float) -> np.ndarray:
    image = multiply(x.astype(float))
    rounding = ROUNDINGS * np.sqrt(len(x)) * precision
    if image.dtype.kind == "c" and norms(image.imag) > rounding * norms(image):
        # Rounding in a real operator is relative to its norm, however small the image is.
        probe = np.random.default_rng(0).standard_normal(len(x))
        gain = norms(multiply(probe.copy())) / norms(probe)
        if norms(image.imag) > rounding * gain * norms(x):
            raise InputError(
                "A LinearOperator of A that was declared real returned complex values."
            )
    return np.array(image.real, float)


class _Pair(LinearOperator):  # type: ignore[misc]
    """Two matrices or operators. Unlike SciPy's own, it declares the lower of their precisions."""

    def __init__(self, left: Any, right: Any) -> None:
        dtypes = np.dtype(left.dtype), np.dtype(right.dtype)
        dtype = max(dtypes, key=precision_of) if max(map(precision_of, dtypes)) > EPS else float
        if any(each.kind == "c" for each in dtypes):
            dtype = np.result_type(dtype, np.complex64)
        super().__init__(dtype, (left.shape[0], right.shape[1]))


class LazySum(_Pair):
    """left + right. Sums of sums are flat, so that many terms need no deep recursion."""

    def __init__(self, left: Any, right: Any) -> None:
        super().__init__(left, right)
        parts = (each.terms if isinstance(each, LazySum) else [each] for each in (left, right))
        self.terms: list[Any] = [term for part in parts for term in part]

    def _matvec(self, x: np.ndarray) -> Any:
        return sum(applied(term, x.ravel()) for term in self.terms)

    def _rmatvec(self, x: np.ndarray) -> Any:
        return sum(applied(term, x.ravel(), adjoint=True) for term in self.terms)


class LazyProduct(_Pair):
    """left @ right."""

    def __init__(self, left: Any, right: Any) -> None:
        super().__init__(left, right)
        self.left = left
        self.right = right

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return applied(self.left, applied(self.right, x.ravel()))

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return applied(self.right, applied(self.left, x.ravel(), adjoint=True), adjoint=True)
