"""The components of a network that one rank holds, and stacks of the small ones."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .supra import Supra

_LARGEST_ORDER = 64  # beyond it, a component's own iteration is as quick as dense products
_STACK = 2**16  # entries, which stay in the cache


class Components:
    """The rows that have each label."""

    def __init__(self, labels: np.ndarray) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sizes = np.bincount(labels)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """Return those of some components that have one size, with a component to a line."""
        return self._order[self._starts[labels, None] + np.arange(self._sizes[labels[0]])]

    def small_ones(self, S: Supra, labels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of the labels whose components are small, with their dense matrices."""
        orders = self._sizes[labels]
        for order in np.unique(orders[orders <= _LARGEST_ORDER]).tolist():
            alike = labels[orders == order]
            for batch in np.array_split(alike, math.ceil(len(alike) * order**2 / _STACK)):
                yield batch, _dense(S, self.rows(batch))


def _dense(S: Supra, rows: np.ndarray) -> np.ndarray:
    """Return the matrix of each line of rows."""
    count, order = rows.shape
    entries = sp.coo_array(S.on_rows(rows.ravel()).assembled())
    components, (i, j) = np.divmod(np.array(entries.coords), order)
    inside = components[0] == components[1]
    matrices = np.zeros((count, order, order), S.dtype)
    matrices[components[0, inside], i[inside], j[inside]] = entries.data[inside]
    return matrices
