"""A second-order equation in first-order form, measured by its energy.

If u' = c v and v' = C u + E v for a number c and a Hermitian K = -c C, take the inner product

    |x|² = u^H (K + ε²) u + c² v^H v.

Without E, a mode of K with the eigenvalue k ≥ 0 has an ellipse as its numerical range, whose
half-axes are at most ε / 2 and sqrt(k + ε²). E adds the hull of its own range and 0. So waves
hardly grow in this norm, while no diagonal scaling makes their numerical range thin.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .base import Slices
from .sparse import SparseSlices, sparse_slice
from .spectrum import Enclosure


def in_energy_norm(A: Slices, epsilon: float) -> Slices | None:
    """Return the same slice with that inner product, if it has that form and is on one rank."""
    if not isinstance(A, SparseSlices) or A.team.size > 1 or A.count > 1:
        return None
    matrix = A.entries_of_rows()
    u = np.flatnonzero(np.diff(matrix.indptr) == 1)
    v = matrix.indices[matrix.indptr[u]]
    if 2 * len(u) != A.n or not np.bincount(np.r_[u, v], minlength=A.n).all():
        return None
    d = np.ones(A.n) if A.scaling is None else A.scaling  # powers of two, so this is exact
    factors = matrix.data[matrix.indptr[u]] * d[u] / d[v]
    c = float(factors[0].real)
    if not (EPS < abs(c) / epsilon < 1 / EPS and (factors == c).all()):
        return None

    def block(columns: np.ndarray, factor: float) -> Slices:
        part = matrix[v][:, columns]
        part.data *= factor * np.repeat(d[v], np.diff(part.indptr)) / d[columns][part.indices]
        return sparse_slice(sp.csr_array(part), slice(0, len(v)), 0.0, A.team, A.engine)

    K = block(u, -c / epsilon / epsilon)
    # A bound that is a little below 0, as rounding makes it, takes a part of ε².
    if not (K.is_hermitian_at(0j) and K.enclosure.low[0].real >= -1 / 4):
        return None
    return _InEnergyNorm(A, K, block(v, 1).enclosure, (u, v), d, c / epsilon, epsilon)


class _InEnergyNorm(Slices):
    """A's products, with the enclosure in that inner product. K and c are in units of ε."""

    is_weighted = True

    def __init__(
        self,
        A: Slices,
        K: Slices,
        damping: Enclosure,
        halves: tuple[np.ndarray, np.ndarray],
        d: np.ndarray,
        c: float,
        epsilon: float,
    ) -> None:
        super().__init__(A.team, A.engine)
        self.n, self.rows, self.dtype, self.entries = A.n, A.rows, A.dtype, A.entries
        self.is_compiled = A.is_compiled
        self.scaling = d
        self._A = A
        self._K = K.entries_of_rows()
        self._halves = halves
        self._c = c
        least = math.sqrt(1 + min(K.enclosure.low[0].real, 0))
        most = math.sqrt(1 + max(K.enclosure.high[0].real, 0))
        self._unit = min(least, abs(c))  # by which the norm is at least the caller's
        # The rounding of C u is relative to |C| |u|, however little energy u has.
        self.precision = (A.precision + A.entry_error / A.enclosure.radius[0]) * most / least
        left, right = min(damping.low[0].real, 0), max(damping.high[0].real, 0)
        bottom = min(damping.low[0].imag, 0) - epsilon * most
        top = max(damping.high[0].imag, 0) + epsilon * most
        corners = np.add.outer([left, right], [1j * bottom, 1j * top]).reshape(4, 1)
        margin = epsilon / (2 * least)
        low, high = corners[0] - margin * (1 + 1j), corners[-1] + margin * (1 + 1j)
        self._enclosure = Enclosure.of_corners(low, high, corners, margin)

    @property
    def enclosure(self) -> Enclosure:
        return self._enclosure

    def weighted(self, x: np.ndarray) -> np.ndarray:
        assert self.scaling is not None
        u, v = self._halves
        d = self.scaling[:, None] / self._unit
        y = d * x[:, 0]
        y[u] += self._K @ y[u]
        y[v] *= self._c**2
        return (d * y)[:, None]

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._A.multiply(x)

    def recur(self, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._A.recur(*recurrence)

    def toarray(self) -> np.ndarray:
        return self._A.toarray()

    def shifted(self, pole: complex) -> Slices:
        return self._A.shifted(pole)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._K.data.nbytes + self._K.indices.nbytes
