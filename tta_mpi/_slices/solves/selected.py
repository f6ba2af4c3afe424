"""The diagonal of an inverse by selected inversion (Takahashi; Erisman and Tinney, CACM 1975).

A front [P C; R S] leaves the Schur complement S - R inv(P) C to its parent. With U = inv(P) C and
L = R inv(P), the inverse Z on the front's rows follows from that on its border B:

    Z = [inv(P) + U Z_B L, -U Z_B; -Z_B L, Z_B].

Z_B is a part of the parent's Z, so one pass back from the root gives all that the fronts cover.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._arrays import row_numbers
from .fronts import fronts_of
from .lu import dense_inverse


class SelectedInversion:
    """The fronts of a sparse matrix with no duplicate entries, and which entries each assembles.

    Pivots are sought within a front's own block only, so the caller has to measure the error.

    Attributes
    ----------
    numbers : int
        About the most that `diagonal` holds at once.
    """

    def __init__(self, matrix: sp.csr_array, poll: Callable[[], None]) -> None:
        self._poll = poll
        order, self._fronts = fronts_of(matrix)
        self._new = np.argsort(order)
        widths = np.array([front.width for front in self._fronts])
        sizes = np.array([len(front.rows) for front in self._fronts])
        self.numbers = int(sizes @ sizes + 2 * sizes.max() ** 2)

        # An entry belongs to the front that eliminates its row or its column first.
        rows = self._new[row_numbers(matrix.indptr)]
        columns = self._new[matrix.indices]
        owners = np.repeat(np.arange(len(widths)), widths)[np.minimum(rows, columns)]
        self._by_front = np.argsort(owners, kind="stable")
        self._starts = np.r_[0, np.bincount(owners, minlength=len(widths)).cumsum()].tolist()
        self._rows = rows[self._by_front]
        self._columns = columns[self._by_front]

    def diagonal(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return that of the inverse for these values of the entries, and that of all inv(P).

        Where the second is the larger, digits have cancelled. It may raise `SingularError`.
        """
        factors = self._factorised(entries[self._by_front])
        of_pivots = np.concatenate([inverse.diagonal() for inverse, _, _ in factors])
        diagonal = of_pivots.copy()
        on_border: dict[int, np.ndarray] = {}
        for k, (rows, w, children) in reversed(list(enumerate(self._fronts))):
            inverse, U, L = factors.pop()
            Z_B = on_border.pop(k) if len(rows) > w else L[:, :0]
            left = Z_B @ L
            diagonal[rows[:w]] += np.einsum("ij,ji->i", U, left)
            if children:
                Z = np.empty((len(rows), len(rows)), entries.dtype)
                Z[:w, :w] = inverse + U @ left
                Z[:w, w:] = -(U @ Z_B)
                Z[w:, :w] = -left
                Z[w:, w:] = Z_B
                for child, places in children:
                    on_border[child] = Z.take(places, 0).take(places, 1)
            self._poll()
        return diagonal[self._new], of_pivots[self._new]

    def _factorised(self, entries: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Return inv(P), U and L for each front."""
        factors = []
        complements: dict[int, np.ndarray] = {}
        place = np.empty(len(self._new), np.intp)
        for k, (rows, w, children) in enumerate(self._fronts):
            m = len(rows)
            own = slice(self._starts[k], self._starts[k + 1])
            place[rows] = np.arange(m)
            F = np.zeros((m, m), entries.dtype)
            F[place[self._rows[own]], place[self._columns[own]]] = entries[own]
            for child, places in children:
                flat = m * places[:, None] + places
                np.add.at(F.ravel(), flat.ravel(), complements.pop(child).ravel())
            inverse = dense_inverse(F[:w, :w])
            U = inverse @ F[:w, w:]
            factors.append((inverse, U, F[w:, :w] @ inverse))
            complements[k] = F[w:, w:] - F[w:, :w] @ U
            self._poll()
        return factors
