"""A trace as the sum of f(z_k), and a diagonal as that of X_ik f(z_k) Y_ki, where Y = inv(X).

Where f has no value at an eigenvalue, or rounding leaves too few digits, this route has no answer.
The solvers' dense method then decides, or refuses.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigvalsh

from .._arrays import EPS, norms
from .._functions import SNAP, DenseMatrix, Eigenpairs, Function, times_columns
from .._methods import DENSE_ARRAYS, costs, dense_matrix_of
from .powers import is_hermitian
from .route import FINEST, Exact, Route

_VALUES_ALONE = 1 / 3  # of the cost of a Hermitian matrix's eigenpairs
_SAFETY = 2  # an error that was sampled is reported as this much larger


class BySpectrum(Route):
    """The eigenvalues of the dense slice, and its eigenvectors where they are needed."""

    def least(self) -> float:
        share = _VALUES_ALONE if self.is_a_sum else 1
        forming = 0 if self.slices.has_entries else self.n * costs.product(self.task)
        return forming + share * costs.diagonalising(self.task, is_hermitian=True)

    def _price(self) -> float:
        self._require_room(DENSE_ARRAYS * self.n**2)
        # A sparse slice is not made dense for a price alone, if its enclosure tells enough.
        is_sparse = self.slices.has_entries and not self.slices.is_dense
        if is_sparse and is_hermitian(self.slices):
            return self.least()
        if dense_matrix_of(self.slices).hermitian_form is not None:
            return self.least()
        if not self.task.f.prefers_eigenvectors:
            return math.inf
        return self.least() + costs.diagonalising(self.task, is_hermitian=False)

    def answer(self) -> Exact | None:
        return self.task.owner.once(self._answer, dense_matrix_of(self.slices))

    def _answer(self, matrix: DenseMatrix) -> Exact | None:
        """Try ever sharper accounts of rounding. Those by norms lose a graded matrix's digits."""
        with np.errstate(all="ignore"):
            form = matrix.hermitian_form
            if form and (found := self._by_norms(matrix)) and self.is_enough(found):
                has_all_digits = found.errors.sum(-1) <= FINEST * np.abs(found.values).sum(-1)
                if has_all_digits.all() or not _is_graded(form.K):
                    return found
            found = self._by_residuals(matrix.eigenpairs) if matrix.eigenpairs else None
            return found if found and self.is_enough(found) else None

    def _by_norms(self, matrix: DenseMatrix) -> Exact | None:
        """No eigenvalue of a Hermitian matrix moves further than the norm of a change (Weyl)."""
        if self.is_a_sum:
            z = _eigenvalues(matrix)
            moves = np.full(self.n, math.sqrt(self.n) * (EPS * np.abs(z).max() + matrix.noise))
            return _terms(self.task.f, z, moves, SNAP / EPS * moves)
        if (pairs := matrix.eigenpairs) is None:
            return None
        moves = pairs.moves_by_norms
        if (terms := _terms(self.task.f, pairs.values, moves, SNAP / EPS * moves)) is None:
            return None
        slopes = np.abs(_divided_differences(pairs, terms, moves))
        return _diagonal(pairs, terms, norms(slopes.max(axis=0) * moves) / math.sqrt(self.n))

    def _by_residuals(self, pairs: Eigenpairs) -> Exact | None:
        """A change E of the diagonalised matrix adds X (F * E) Y, for f's divided differences F.

        That is Daleckii and Krein's formula (Higham, Functions of Matrices, theorem 3.11).
        """
        E, moves, radii, _ = pairs.sensitivity
        is_close = np.abs(pairs.values[:, None] - pairs.values) <= np.abs(E)
        moves = moves + norms(np.where(is_close, E, 0))
        terms = _terms(self.task.f, pairs.values, moves, radii)
        if terms is None or self.is_a_sum:
            return terms
        change = pairs.X @ (_divided_differences(pairs, terms, np.abs(E)) * E)
        return _diagonal(pairs, terms, _SAFETY * np.abs(np.einsum("ij,ji->i", change, pairs.Y)))


def _is_graded(K: np.ndarray) -> bool:
    diagonal = np.abs(K.diagonal())
    return bool(diagonal[diagonal > 0].min(initial=np.inf) < EPS**0.5 * np.abs(K).max())


def _eigenvalues(matrix: DenseMatrix) -> np.ndarray:
    """Return those of a matrix that has a Hermitian form."""
    assert matrix.hermitian_form is not None
    K, offset, axis = matrix.hermitian_form
    unit = np.ldexp(0.5, np.frexp(np.abs(K).max())[1])  # some LAPACKs scale a tiny matrix wrongly
    z = unit * eigvalsh(K.T / unit, overwrite_a=True, check_finite=False, driver="evd")
    return axis * (z + 1j * offset if offset else z)


def _terms(
    f: Function, eigenvalues: np.ndarray, moves: np.ndarray, radii: np.ndarray
) -> Exact | None:
    """Return f at eigenvalues that are likely off by their `moves`, at most by their `radii`."""
    z = f.snapped(eigenvalues, radii)
    at_z = f.values(z)
    steps = np.maximum(moves, np.abs(z - eigenvalues))
    # These never leave a cut that z lies on, and they show a jump that it lies near.
    upwards = [1j * np.sign(z.imag), -1j * np.sign(z.imag)] if z.imag.any() else []
    changes = [np.abs(f.values(z + way * steps) - at_z) for way in (1, -1, *upwards)]
    errors = _SAFETY * (np.max(changes, axis=0) + EPS * np.abs(at_z) + f.underflow)
    if not np.isfinite(errors).all():
        return None
    on_cut = f.has_cut and bool((norms(f.asymmetry(z, at_z)) > SNAP * norms(at_z)).any())
    return Exact(at_z, errors, on_cut)


def _divided_differences(pairs: Eigenpairs, terms: Exact, least_gaps: np.ndarray) -> np.ndarray:
    """Return those of f, or 0 for eigenvalues that are too close to have one."""
    gaps = pairs.values[:, None] - pairs.values
    return np.where(np.abs(gaps) > least_gaps, (terms.values.T - terms.values) / gaps, 0)


def _diagonal(pairs: Eigenpairs, terms: Exact, of_vectors: np.ndarray | float) -> Exact:
    """Return that of X f(z) Y, where the eigenvectors' errors add so much to each entry's."""
    weights = pairs.X * pairs.Y.T
    if pairs.is_normal:
        weights = weights.real
    values = times_columns(weights, terms.values[0, :, None])[:, 0]
    of_values = np.abs(weights) @ terms.errors[0]
    of_inverse = np.abs(weights.sum(axis=1) - 1) * (np.abs(weights) @ np.abs(terms.values[0]))
    return Exact(values, of_values + of_vectors + of_inverse, terms.on_cut)
