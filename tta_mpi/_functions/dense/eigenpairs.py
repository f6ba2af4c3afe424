"""A dense matrix and its eigenpairs, with all about them that depends on neither f nor B."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS, TINY, norms
from ..matrices import SNAP, balanced, entry_noise, unit_of

# Rounding splits a defective eigenvalue into ones of condition 1 / sqrt(eps) or more. Well below
# that, an eigenvalue is semisimple and first-order estimates hold.
WORST_CONDITION = 1e6
_GRADED = 1e8  # entries this far apart cost the small eigenvalues half of their digits


class HermitianForm(NamedTuple):
    """M = axis (K + i offset I) for a Hermitian K, which is real if it can be.

    Layers that are coupled alike in all places have such slices. The axis is 1 or i.
    """

    K: np.ndarray
    offset: float
    axis: complex


class DenseMatrix:
    """A matrix that keeps its eigenpairs once they are found.

    `noise` is the absolute uncertainty of its diagonal and non-zero entries, beyond their last
    digits. `gram` is a positive definite G for which G M is Hermitian, but for a multiple of G.
    """

    def __init__(
        self, array: np.ndarray, noise: float = 0.0, gram: np.ndarray | None = None
    ) -> None:
        self.array = np.asarray(array, np.result_type(array, float))
        self.noise = noise
        self.gram = gram

    @cached_property
    def hermitian_form(self) -> HermitianForm | None:
        """The one that it has but for rounding, if any."""
        M = self.array
        rounding = EPS * np.abs(M) + self.noise
        return _hermitian_form(M, rounding, 1) or _hermitian_form(M, rounding, 1j)

    @cached_property
    def eigenpairs(self) -> Eigenpairs | None:
        """None if it is nearly defective."""
        form = self.hermitian_form
        M = self.array if form is None else form.K
        unit = unit_of(M)
        M = M / unit
        with np.errstate(all="ignore"):
            vectors = None if form or self.gram is None else _of_pencil(M, self.gram)
            vectors = vectors or _eigenvectors(M, is_hermitian=form is not None)
            return vectors and Eigenpairs(M, self.noise / unit, unit, form, *vectors)

    @property
    def is_diagonalised(self) -> bool:
        """Whether the eigenpairs are at hand."""
        return vars(self).get("eigenpairs") is not None

    @property
    def nbytes(self) -> int:
        """At most those of the matrix, two copies, X, its inverse, the residual, and E twice."""
        return self.array.nbytes * (8 if self.is_diagonalised else 2)


class Sensitivity(NamedTuple):
    """inv(X) M X = diag(values) + E, for an M whose entries are known to their last digits.

    Attributes
    ----------
    E : (n, n) array
        Off the diagonal. It is the measured residual, plus a sample of the noise.
    moves : (n,) array
        The likely size of E's diagonal.
    radii : (n,) array
        How far rounding may have moved each eigenvalue at most.
    second_order : (n,) array
        The part of both that comes from the residual.
    """

    E: np.ndarray
    moves: np.ndarray
    radii: np.ndarray
    second_order: np.ndarray


class Eigenpairs:
    """M X ≈ X diag(values), where X has unit columns and the inverse Y.

    Attributes
    ----------
    values : (n,) array
        The Rayleigh quotients.
    is_normal : bool
        Whether M has a Hermitian form, so that Y is the adjoint of X.
    """

    def __init__(
        self,
        M: np.ndarray,
        noise: float,
        unit: float,
        form: HermitianForm | None,
        X: np.ndarray,
        Y: np.ndarray,
    ) -> None:
        """Take M, or its Hermitian K, and the noise in a `unit` in which no square overflows."""
        self.X = X
        self.Y = Y
        self.is_normal = form is not None
        self._M = M
        self._noise = noise
        self._unit = unit
        self._axis = form.axis if form else 1
        image = M @ X
        z = np.einsum("ij,ji->i", Y, image) / np.einsum("ij,ji->i", Y, X)
        if form:
            z = z.real
        elif np.isrealobj(M) and np.iscomplexobj(z):
            z = np.where(X.imag.any(0), z, z.real)
        self._residual = image - X * z
        self._z = z + 1j * (form.offset / unit) if form and form.offset else z
        self.values = self._z * (unit * self._axis)

    def weights(self, B: np.ndarray) -> np.ndarray:
        """Return inv(X) B, refined once."""
        weights = times_columns(self.Y, B)
        return weights + times_columns(self.Y, B - times_columns(self.X, weights))

    @cached_property
    def moves_by_norms(self) -> np.ndarray:
        """How far each eigenvalue of a normal matrix may be off, from its residual and the noise.

        That costs no further product of matrices, but is far too cautious for a graded matrix.
        """
        rounding = EPS * np.abs(self._z).max() + np.sqrt(len(self._z)) * self._noise
        return self._unit * (np.sqrt(_squares(self._residual)) + rounding)

    @cached_property
    def moves_by_digits(self) -> np.ndarray:
        """The same if the residual is corrected for, from the last digits of the entries alone.

        Independent errors u |m_ik| change M x by the root of the sum of u² |m_ik|² |x_k|².
        """
        of_entries = np.sqrt(_squares(self._M) @ np.abs(self.X) ** 2)
        rounding = EPS / 2 * of_entries + EPS * np.abs(self._z)
        return self._unit * (rounding + np.sqrt(len(self._z)) * self._noise)

    @cached_property
    def exact_coupling(self) -> np.ndarray:
        """inv(X) M X - diag(values) for a Hermitian M, from a residual with more digits.

        The product of the leading bits is exact (Ozaki, Ogita, Oishi and Rump, Numer. Algorithms
        2012), and the rest is too small for its rounding to matter.
        """
        M, X = self._M, self.X
        bits = (np.finfo(float).nmant - len(M).bit_length()) // 2 - 1
        left, right = _leading(M, bits, axis=1), _leading(X, bits, axis=0)
        residual = left @ right - X * self._z
        residual += left @ (X - right) + (M - left) @ X
        return self._unit * (self.Y @ residual)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """What the residual and the last digits of the entries do, entry by entry."""
        M, X, Y, z = self._M, self.X, self.Y, self._z
        E = Y @ self._residual
        np.fill_diagonal(E, 0)
        # A Rayleigh quotient errs to second order, by at most the coupling itself.
        roots = np.sqrt(np.abs(E))
        coupling = roots * roots.T
        gaps = np.maximum(np.abs(z[:, None] - z), coupling) + TINY
        second_order = (coupling * (coupling / gaps)).sum(1)

        # What the last digits of the entries do to each eigenvalue: at most, and as a rule.
        left, sizes, right = np.abs(Y), np.abs(M), np.abs(X)
        reach = np.einsum("ij,ji->i", left, sizes @ right)
        typical = np.sqrt(np.einsum("ij,ji->i", left**2, sizes**2 @ right**2))
        typical = np.maximum(typical, reach / len(M))  # the squares may have underflowed
        by_noise = self._noise * norms(Y)
        radii = SNAP * reach + by_noise + np.minimum(2 * second_order, SNAP**2 * len(M))
        moves = EPS * (typical + np.abs(z)) + by_noise + second_order
        if self._noise:
            E = E + Y @ (entry_noise(M, self._noise) @ X)
            np.fill_diagonal(E, 0)
        unit = self._unit
        return Sensitivity(E * (unit * self._axis), unit * moves, unit * radii, unit * second_order)


def times_columns(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return X @ columns, with no complex copy of a real X."""
    if np.isrealobj(X) and np.iscomplexobj(columns):
        return (X @ np.ascontiguousarray(columns).view(float)).view(complex)
    return X @ columns


def _squares(M: np.ndarray) -> np.ndarray:
    """Return the columns' squared norms."""
    return np.einsum("ij,ij->j", M.conj(), M).real


def _leading(M: np.ndarray, bits: int, axis: int) -> np.ndarray:
    """Round each row or column to so many bits of its largest entry."""
    largest = np.abs(M).max(axis, keepdims=True, initial=EPS)  # so that no unit underflows
    units = np.ldexp(1.0, np.frexp(largest)[1] - bits)
    return np.rint(M / units) * units


def _hermitian_form(M: np.ndarray, rounding: np.ndarray, axis: complex) -> HermitianForm | None:
    if not _are_conjugate(M[0, 1:] / axis, M[1:, 0] / axis, rounding[0, 1:]):  # which is quick
        return None
    K = M if axis == 1 else M * axis.conjugate()
    offset = 0.0
    if np.iscomplexobj(K):
        least = rounding.diagonal().argmin()
        if abs(K[least, least].imag) > rounding[least, least]:
            offset = float(K[least, least].imag)
            K = K - 1j * offset * np.eye(len(K))
        if (np.abs(K.imag) <= rounding).all():
            K = K.real.copy()
    return HermitianForm(K, offset, axis) if _are_conjugate(K, K.T, rounding) else None


def _are_conjugate(a: np.ndarray, b: np.ndarray, rounding: np.ndarray) -> bool:
    b = b.conj()
    return np.array_equal(a, b) or bool((np.abs(a - b) <= 2 * rounding).all())


def _eigenvectors(M: np.ndarray, is_hermitian: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return X with unit columns, and its inverse."""
    # The QR algorithm resolves small eigenvalues if the large entries come first.
    order = np.argsort(-np.abs(M.diagonal()), kind="stable")
    back, ordered = np.argsort(order), M[np.ix_(order, order)]
    try:
        if is_hermitian:
            X = _by_scales(_hermitian_vectors, ordered)[back]
            return X, X.conj().T
        scaled, d = balanced(ordered)
        X = _by_scales(lambda block: np.linalg.eig(block / unit_of(block))[1], scaled)
        Y = np.linalg.inv(X)
    except np.linalg.LinAlgError:
        return None
    if not norms(Y).max() < WORST_CONDITION:
        return None
    return _with_unit_columns((d * X)[back], (Y / d.T)[:, back])


def _of_pencil(M: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the same from the Hermitian problem G M x = z G x, in a fifth of the time."""
    K = G @ M
    K = (K + K.conj().T) / 2
    try:
        X = la.eigh(K, G)[1]
    except (np.linalg.LinAlgError, ValueError):
        return None
    X, Y = _with_unit_columns(X, (G @ X).conj().T)
    return (X, Y) if norms(Y).max() < WORST_CONDITION else None


def _with_unit_columns(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = norms(X, axis=0)
    return X / lengths, Y * lengths[:, None]


def _hermitian_vectors(M: np.ndarray) -> np.ndarray:
    diagonal = np.abs(M.diagonal())
    is_graded = diagonal.max() > _GRADED * diagonal[diagonal > 0].min(initial=np.inf)
    return la.eigh(M, driver="ev" if is_graded else "evd", check_finite=False)[1]


def _by_scales(vectors: Callable[[np.ndarray], np.ndarray], M: np.ndarray) -> np.ndarray:
    """Return eigenvectors, first splitting off a leading diagonal that dwarfs all else.

    Penalty rows are such, and reflections would smear them over the rest. With M = [P C; D S],
    [I; D inv(P)] and [-inv(P) C; I] span invariant subspaces, to second order in inv(P) (Stewart,
    SIAM Review 1973).
    """
    diagonal = np.abs(M.diagonal())
    others = np.abs(M - np.diag(M.diagonal())).max()
    gaps = np.flatnonzero(diagonal[:-1] > _GRADED * np.maximum(diagonal[1:], others))
    if not len(gaps):
        return vectors(M)
    k = gaps[0] + 1
    P, C, D, S = M[:k, :k], M[:k, k:], M[k:, :k], M[k:, k:]
    above, below = -np.linalg.solve(P, C), np.linalg.solve(P.T, D.T).T
    large, small = vectors(P + C @ below), _by_scales(vectors, S + D @ above)
    return np.block([[large, above @ small], [below @ large, small]])
