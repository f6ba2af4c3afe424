"""Preconditioned Krylov iterations for S x = b, on the rows that each rank of a team has.

Each starts from a residual r, adds to x and updates r in place, and yields the norm of r after each
product with S. It ends only if it breaks down. The caller decides when it has done enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, ddot, zaxpy, zdotc, zdotu

from ..._kernel import update_direction, update_residual
from ..._parallel import Group

Map = Callable[[np.ndarray], np.ndarray]  # on this rank's rows of a vector; returns a new array

_DIRECTIONS = 20  # that GCR keeps. With their images, they take about the memory of a basis
_LEAST_COSINE = 0.7  # keeps BiCGStab's coefficients accurate (Sleijpen and van der Vorst, 1995)


class Products(NamedTuple):
    """The products with S and with a rough inverse of it, and the team that shares the rows."""

    multiply: Map
    precondition: Map
    team: Group

    def sums(self, *parts: complex) -> list[complex]:
        """Add up the ranks' parts of some inner products, in one reduction."""
        return list(parts) if self.team.size == 1 else self.team.sum(np.array(parts)).tolist()


def conjugate_gradients(
    S: Products, x: np.ndarray, r: np.ndarray, is_hermitian: bool = True, sign: float = 0
) -> Iterator[float]:
    """Hestenes and Stiefel's method, or else COCG for a complex S that is its own transpose.

    COCG (van der Vorst and Melissen, IEEE Trans. Magn. 1990) has x^T y in the place of x^H y. With
    a `sign`, the iteration ends at a direction in which S has the other sign.
    """
    dot = _dot if is_hermitian else zdotu
    p = S.precondition(r)
    (rho,) = S.sums(dot(r, p))
    while True:
        image = S.multiply(p)
        (curvature,) = S.sums(dot(p, image))
        if not (rho and curvature) or sign * curvature.real < 0:
            return
        alpha = rho / curvature
        _add(alpha, p, x)
        _add(-alpha, image, r)
        z = S.precondition(r)
        earlier = rho
        rho, square = S.sums(dot(r, z), _dot(r, r))
        yield math.sqrt(square.real)
        p = _add(rho / earlier, p, z)


def jacobi_conjugate_gradients(
    S: Products, x: np.ndarray, r: np.ndarray, inverse: np.ndarray
) -> Iterator[float]:
    """The same in the kernel, for a Hermitian S and the positive `inverse` of its diagonal."""
    p = inverse * r
    # All coefficients are real, so a complex vector acts as a real one of twice the length.
    d = np.repeat(inverse, r.itemsize // 8)
    x, r, parts = x.view(float), r.view(float), p.view(float)
    (rho,) = S.sums(_dot(r, parts))
    while True:
        image = S.multiply(p).view(float)
        (curvature,) = S.sums(_dot(parts, image))
        if not (rho and curvature):
            return
        alpha = (rho / curvature).real
        earlier = rho
        rho, square = S.sums(*update_residual(alpha, image, d, r))
        update_direction(alpha, (rho / earlier).real, d, r, parts, x)
        yield math.sqrt(square.real)


def bicgstab(S: Products, x: np.ndarray, r: np.ndarray) -> Iterator[float]:
    """Van der Vorst's method for any S (SISC 1992).

    The shadow residual is random, as b itself breaks down where it lies on a few rows.
    """
    shadow = np.random.default_rng(S.team.rank).standard_normal(len(r)).astype(r.dtype)
    p = r.copy()
    (rho,) = S.sums(_dot(shadow, r))
    while True:
        direction = S.precondition(p)
        image = S.multiply(direction)
        (sigma,) = S.sums(_dot(shadow, image))
        if not (rho and sigma):
            return
        alpha = rho / sigma
        _add(alpha, direction, x)
        _add(-alpha, image, r)
        (square,) = S.sums(_dot(r, r))
        yield math.sqrt(square.real)

        z = S.precondition(r)
        t = S.multiply(z)
        along, length = S.sums(_dot(t, r), _dot(t, t))
        if not (along and length and square):
            return
        cosine = abs(along) / math.sqrt(length.real) / math.sqrt(square.real)
        omega = along / length * max(1, _LEAST_COSINE / cosine)
        _add(omega, z, x)
        _add(-omega, t, r)
        earlier = rho
        rho, square = S.sums(_dot(shadow, r), _dot(r, r))
        yield math.sqrt(square.real)
        _add(-omega, image, p)
        p = _add(rho / earlier * alpha / omega, p, r.copy())


def conjugate_residuals(S: Products, x: np.ndarray, r: np.ndarray) -> Iterator[float]:
    """Restarted GCR (Eisenstat, Elman and Schultz, SINUM 1983), whose residual never grows.

    It takes any preconditioner, even one that changes from step to step.
    """
    directions = np.empty((_DIRECTIONS, len(r)), r.dtype)
    images = np.empty_like(directions)  # which are orthonormal
    while True:
        for k in range(_DIRECTIONS):
            p = S.precondition(r)
            image = S.multiply(p)
            for _ in range(2):  # twice is enough (Kahan)
                along = S.team.sum((images[:k] @ image.conj()).conj())
                image -= along @ images[:k]
                p -= along @ directions[:k]
            length = S.team.norm(image)
            if not length:
                return
            directions[k] = p / length
            images[k] = image / length
            (alpha,) = S.sums(_dot(images[k], r))
            _add(alpha, directions[k], x)
            _add(-alpha, images[k], r)
            yield S.team.norm(r)


def _dot(x: np.ndarray, y: np.ndarray) -> complex:
    """Return this rank's part of x^H y."""
    return zdotc(x, y) if x.dtype.kind == "c" else ddot(x, y)


def _add(alpha: complex, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Add alpha x to a contiguous y of the same type, in one pass, and return y."""
    return (zaxpy if x.dtype.kind == "c" else daxpy)(x, y, a=alpha)
