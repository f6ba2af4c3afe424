"""The eigenvectors of a Kronecker sum, from those of its small factors."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

EPS = float(np.finfo(float).eps)
_NULL = 1e-12  # in a factor that is declared singular, eigenvalues this small beside it are 0
_QR_ORDER = 150  # past this order the QR iteration for singular values is too slow


class Eigen(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray
    drift: np.ndarray  # |y|ᵀ|F||x|: how far each value moves, per relative change of the entries


def jitter(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the values with their last digits changed."""
    return values * (1 + EPS * random.choice([-1.0, 1.0], values.shape))


@dataclass(frozen=True, eq=False)
class Modes:
    """Fourier slice k is the Kronecker sum of the factors, plus fft(tube)[k] times I."""

    factors: Sequence[Any]
    tube: np.ndarray
    singular: bool = False

    def apply(self, f: Callable, spectra: np.ndarray, perturbed: bool) -> np.ndarray:
        """Return f(A) on the transformed right sides (n, s, n3). f may add leading axes.

        `perturbed` takes other decompositions, of factors with other last digits, and then moves
        each eigenvalue as far as such a change of A's entries or of its FFT can, to first order.
        """
        parts = self._perturbed if perturbed else self._plain
        values = _sums([part.values for part in parts])[:, None, None] + np.fft.fft(self.tube)
        if perturbed:
            drift = _sums([part.drift for part in parts]) + abs(self.tube).sum()
            values = values + EPS * drift[:, None, None]
        weights = f(values) * _along_axes([part.inverse for part in parts], spectra)
        rows_first = np.moveaxis(weights, -3, 0)
        return np.moveaxis(_along_axes([part.vectors for part in parts], rows_first), 0, -3)

    def vector(self, random: np.random.Generator) -> np.ndarray:
        """Return the real part of an eigenvector: the lowest one, or any."""
        lowest = random.random() < 0.5
        columns = [
            vectors[:, values.real.argmin() if lowest else random.integers(len(values))]
            for values, vectors, *_ in self._plain
        ]
        return reduce(np.kron, columns).real

    @cached_property
    def _plain(self) -> list[Eigen]:
        return [self._decompose(sp.csr_array(F).toarray()) for F in self.factors]

    @cached_property
    def _perturbed(self) -> list[Eigen]:
        random, parts = np.random.default_rng(0), []
        for factor in self.factors:
            F = sp.csr_array(factor).toarray()[::-1, ::-1]  # LAPACK then rounds in another way
            G = jitter(F, random)
            if la.ishermitian(F):
                G = np.tril(G) + np.tril(G, -1).conj().T
            values, vectors, inverse, drift = self._decompose(G)
            parts.append(Eigen(values, vectors[::-1], inverse[:, ::-1], drift))
        return parts

    def _decompose(self, F: np.ndarray) -> Eigen:
        if la.ishermitian(F):
            values, vectors = _eigh(F)
            inverse = vectors.conj().T
        else:
            values, vectors = la.eig(F)
            inverse = np.linalg.inv(vectors)
        if self.singular:
            values[abs(values) < _NULL * abs(values).max()] = 0
        drift = np.sum(abs(inverse).T * (sp.csr_array(abs(F)) @ abs(vectors)), axis=0)
        return Eigen(values, vectors, inverse, drift)


def _eigh(F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A bidiagonal Cholesky factor gives even the least eigenvalues to high relative accuracy
    # (Demmel and Kahan, SISSC 1990).
    if len(F) <= _QR_ORDER and max(la.bandwidth(F)) == 1:
        sign = np.sign(F.trace().real)
        with suppress(la.LinAlgError):
            _, roots, Vh = la.svd(la.cholesky(sign * F), lapack_driver="gesvd")
            return sign * roots**2, Vh.conj().T
    return la.eigh(F, driver="evd")


def _sums(terms: list[np.ndarray]) -> np.ndarray:
    return reduce(np.add.outer, terms).ravel()


def _along_axes(matrices: list[np.ndarray], X: np.ndarray) -> np.ndarray:
    """Return the Kronecker product of the matrices, times X."""
    Y, before = np.ascontiguousarray(X, complex), 1
    for M in matrices:
        Y = Y.reshape(before, len(M), -1)
        Y = M @ Y if np.iscomplexobj(M) else (M @ Y.view(float)).view(complex)
        before *= len(M)
    return Y.reshape(X.shape)
