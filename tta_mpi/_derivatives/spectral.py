"""Derivatives from the eigenpairs of a dense slice, which serve all times and all columns.

With A = P diag(z) inv(P), L_f(A, E) = P (F ∘ (inv(P) E P)) inv(P), where F holds the divided
differences of f (Daleckii and Krein; Higham, Functions of Matrices, theorem 3.11).

The error is sampled. All is computed a second time, with eigenpairs that are corrected by their
measured residual and moved by their uncertainty, and with other rounding errors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, MULTIPLES, norms
from .._functions import REACH_OF_CUT, DenseMatrix, Exponential, Function, is_real_answer
from .._methods import DENSE_ARRAYS, NotApplicableError, Task, costs, dense_matrix_of
from .differences import clearance, divided_differences
from .request import Part, Request

_PROBES = 8  # random vectors, which give the norm of an error to within a factor of two
_SAFETY = 8  # for that factor, and for a single sample of the rounding errors
_FIRST_ORDER = EPS**0.5  # a larger correction of an eigenvector has a square above rounding
_ARRAYS = 2 * DENSE_ARRAYS  # of the slice's size, as real eigenpairs may be complex
_DIFFERENCE = 40  # the cost of one in both passes, measured in the units of the methods' prices


class Estimate(NamedTuple):
    """A matrix, and the Frobenius norm of its error."""

    values: np.ndarray
    error: float


def price(task: Task) -> float:
    """Return that of the eigenpairs, and of the differences and the columns at each time."""
    f, slices = task.f, task.slices
    if not f.is_known or f.is_sampled or f.only_on_matrices:
        raise NotApplicableError("needs to know where f is analytic")
    if not slices.has_entries:
        raise NotApplicableError("needs the entries of the slice")
    if f.count > 1 and not isinstance(f, Exponential):
        raise NotApplicableError("takes no family but the exponentials")
    if _ARRAYS * slices.n**2 * task.dtype.itemsize > task.limits.memory:
        raise NotApplicableError("needs dense eigenvectors, which do not fit in max_memory")
    if slices.n > task.steps_left:
        raise NotApplicableError("stands for more steps than max_steps")
    is_hermitian = slices.enclosure.hermitian_axis is not None
    at_each_time = slices.n**2 * (_DIFFERENCE + task.columns / 2)
    # Their sensitivity and the products with them cost as much again, or more beside eigh.
    return (3 if is_hermitian else 2) * costs.diagonalising(
        task, is_hermitian
    ) + f.count * at_each_time


def by_eigenpairs(request: Request) -> Part:
    """Return the derivative. It is not applicable near a defect or a singularity."""
    task, slices = request.task, request.task.slices
    Y = np.array([slices.whole(y) for y in request.Y])
    found = task.owner.once(_gradient, task.f, dense_matrix_of(slices), slices.whole(request.X), Y)
    if found is None:
        raise NotApplicableError("found the slice nearly defective, or f not smooth on it")
    L, adjoint = found
    rows = slices.rows
    part = request.product(L.values[rows], np.eye(slices.n)[rows], L.error)
    return part + request.adjoint(adjoint.values[rows], adjoint.error, "direct", 1)


class Basis(NamedTuple):
    """The eigenvalues z, and the eigenvectors P (I + K), where K is a small correction or None."""

    z: np.ndarray
    P: np.ndarray
    inverse: Callable[[np.ndarray], np.ndarray]  # applies that of P
    K: np.ndarray | None = None
    multiple: float = 1  # of the vectors on their way, for other rounding errors

    def coordinates(self, X: np.ndarray) -> np.ndarray:
        """Return those of some columns."""
        W = self.inverse(self.multiple * X) / self.multiple
        return W if self.K is None else W - self.K @ W

    def combination(self, W: np.ndarray) -> np.ndarray:
        """Return the columns that have these coordinates."""
        return np.asarray(self.P @ (W if self.K is None else W + self.K @ W))

    def images(self, rows: np.ndarray) -> np.ndarray:
        """Return the products of some rows with the eigenvectors."""
        W = (self.multiple * rows) @ self.P / self.multiple
        return np.asarray(W if self.K is None else W + W @ self.K)


def _bases(f: Function, matrix: DenseMatrix) -> tuple[Basis, Basis] | None:
    """Return the computed eigenpairs and nearby ones, if f is analytic around them."""
    if (pairs := matrix.eigenpairs) is None:
        return None
    z = pairs.values
    E, moves, radii, _ = pairs.sensitivity
    if not (clearance(f, z) > REACH_OF_CUT * radii).all():
        return None
    gaps = z - z[:, None]
    is_close = np.abs(E) >= _FIRST_ORDER * np.abs(gaps)
    K = np.where(is_close, 0, E / gaps)
    moves = moves + norms(np.where(is_close, E, 0))
    signs = np.random.default_rng(0).choice([-1, 1], len(z))
    nearby = Basis(z + signs * moves, pairs.X, pairs.weights, K, MULTIPLES[0])
    return Basis(z, pairs.X, pairs.Y.__matmul__), nearby


@np.errstate(all="ignore")
def _gradient(
    f: Function, matrix: DenseMatrix, X: np.ndarray, Y: np.ndarray
) -> tuple[Estimate, Estimate] | None:
    """Return the sum of L_{f_j}(A, X Y[j]ᵀ), and that of f_j(Aᵀ) Y[j]. Not collective."""
    if (bases := _bases(f, matrix)) is None:
        return None
    basis, nearby = bases
    assert matrix.eigenpairs is not None
    inverse = matrix.eigenpairs.Y
    G, rows = _in_coordinates(f, basis, X, Y)
    L = basis.combination(G) @ inverse
    adjoint = (rows @ inverse).T
    if is_real_answer(f, all(map(np.isrealobj, (matrix.array, X, Y)))):
        L, adjoint = L.real.copy(), adjoint.real.copy()

    G, rows = _in_coordinates(f, nearby, X, Y)
    probes = np.random.default_rng(0).standard_normal((len(L), _PROBES)) / _PROBES**0.5
    on_probes = nearby.coordinates(probes)
    changes = L @ probes - nearby.combination(G @ on_probes), adjoint.T @ probes - rows @ on_probes
    found = _estimate(L, changes[0]), _estimate(adjoint, changes[1])
    return found if np.isfinite(found[0].error + found[1].error) else None


@np.errstate(all="ignore")
def along(f: Function, matrix: DenseMatrix, E: np.ndarray, B: np.ndarray) -> Estimate | None:
    """Return L_f(A, E) B, or None near a defect or a singularity. Not collective."""

    def by(basis: Basis) -> np.ndarray:
        ((_, _, (differences,)),) = divided_differences(f, basis.z, basis.multiple)
        G = differences * basis.coordinates(basis.images(E))
        return basis.combination(G @ basis.coordinates(B))

    if (bases := _bases(f, matrix)) is None:
        return None
    answer, again = map(by, bases)
    if is_real_answer(f, all(map(np.isrealobj, (matrix.array, E, B)))):
        answer = answer.real.copy()
    found = _estimate(answer, answer - again)
    return found if np.isfinite(found.error) else None


def _in_coordinates(
    f: Function, basis: Basis, X: np.ndarray, Y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return inv(P) L P, and the adjoint's transpose times P."""
    n, s = X.shape
    left = basis.coordinates(X)
    right = basis.images(Y.swapaxes(1, 2).reshape(-1, n)).reshape(-1, s, n)
    G, rows = np.zeros(()), np.zeros(())
    for batch, values, differences in divided_differences(f, basis.z, basis.multiple):
        G = G + np.einsum("jab,jab->ab", differences, left @ right[batch])
        rows = rows + np.einsum("ja,jsa->sa", values, right[batch])
    return G, rows


def _estimate(values: np.ndarray, change: np.ndarray) -> Estimate:
    return Estimate(values, _SAFETY * float(norms(change.ravel()) + EPS * norms(values.ravel())))
