"""The common eigenvectors of small matrices that commute.

They are those of a random combination (He and Kressner, "Randomized joint diagonalization of
symmetric matrices", SIAM J. Matrix Anal. Appl. 45, 2024), refined by a step of Newton's method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from .._arrays import EPS
from .realness import paired

# A transform loses its condition number in accuracy. This leaves twelve digits.
_WORST_CONDITION = 1e4
# Times n3: the backward error of a dense eigensolver and of two products, with room to spare.
_ROUNDING = 16 * EPS
# Newton's step for two eigenvalues this far apart is so short that its square is rounding.
_SEPARATED = 1e-6


class Diagonalisation(NamedTuple):
    """``transform @ C[j] @ inv(transform) = diag(values[j])``."""

    transform: np.ndarray
    values: np.ndarray
    error: float  # in an entry of that equation, relative to the largest entry of C[j]


def diagonalise(matrices: np.ndarray) -> Diagonalisation | None:
    """Diagonalise (count, n3, n3) matrices, none of them zero, or return None if none can.

    The transform is unitary for normal matrices. For real ones, its rows and the eigenvalues are
    real or come in exact conjugate pairs.
    """
    n3, sizes = matrices.shape[1], abs(matrices).max(axis=(1, 2))
    scaled = matrices / sizes[:, None, None]
    mixture = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(scaled)), scaled, 1)
    mixture /= np.linalg.norm(mixture, 1) or 1
    adjoint = mixture.conj().T
    is_normal = bool(abs(mixture @ adjoint - adjoint @ mixture).max() <= _ROUNDING)
    vectors, mirrors = _eigenvectors(mixture, is_normal)
    if vectors.shape != (n3, n3) or not (condition := np.linalg.cond(vectors)) <= _WORST_CONDITION:
        return None

    vectors = vectors + vectors @ _newton_step(
        np.linalg.solve(vectors, scaled @ vectors), is_normal
    )
    transform = paired(np.linalg.inv(vectors), mirrors)
    diagonalised = transform @ scaled @ np.linalg.inv(transform)
    values = paired(np.einsum("jkk->kj", diagonalised), mirrors).T
    error = float(abs(diagonalised - values[:, None] * np.eye(n3)).max())
    if not error <= _ROUNDING * (n3 + condition):
        return None
    return Diagonalisation(transform, values * sizes[:, None], max(error, EPS))


def _eigenvectors(matrix: np.ndarray, is_normal: bool) -> tuple[np.ndarray, list[int] | None]:
    """Return an orthonormal basis of each eigenspace and, if real, each vector's conjugate."""
    n3, is_real = len(matrix), np.isrealobj(matrix)
    if np.array_equal(matrix, matrix.conj().T):
        return np.linalg.eigh(matrix)[1], list(range(n3)) if is_real else None
    if is_normal:  # then the Schur form is diagonal
        triangle, vectors = la.schur(matrix, output="complex")
        values = triangle.diagonal()
    else:
        values, vectors = np.linalg.eig(matrix)
    near = _ROUNDING * n3
    count, labels = connected_components(abs(values[:, None] - values) <= near)
    bases: list[np.ndarray] = []
    mirrors: list[int] = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        value, basis, size = values[members].mean(), vectors[:, members], len(members)
        if size > 1 and not is_normal:  # LAPACK's vectors may be almost dependent
            basis = np.linalg.svd(matrix - value * np.eye(n3))[2][-size:].conj().T
        first = len(mirrors)
        if not is_real:
            bases.append(basis)
        elif abs(value.imag) <= near / 2:
            parts = np.hstack([basis.real, basis.imag])
            bases.append(np.linalg.svd(parts, full_matrices=False)[0][:, :size])
            mirrors += range(first, first + size)
        elif value.imag > 0:
            bases += [basis, basis.conj()]
            mirrors += [*range(first + size, first + 2 * size), *range(first, first + size)]
    return np.hstack(bases), mirrors if is_real else None


def _newton_step(almost_diagonal: np.ndarray, is_normal: bool) -> np.ndarray:
    """Return X such that the similarity I + X makes the matrices D diagonal, to first order.

    Each entry solves X[p, q] (D[q, q] - D[p, p]) = D[p, q] for all D, by least squares. That parts
    eigenvectors whose eigenvalues happened to be close in the random combination.
    """
    values = np.einsum("jkk->jk", almost_diagonal)
    gaps = values[:, None, :] - values[:, :, None]
    squares = (abs(gaps) ** 2).sum(axis=0)
    squares[squares < _SEPARATED**2] = np.inf
    step = (gaps.conj() * almost_diagonal).sum(axis=0) / squares
    return (step - step.conj().T) / 2 if is_normal else step
