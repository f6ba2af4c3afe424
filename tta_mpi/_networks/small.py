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
    """The nodes that have each label."""

    def __init__(self, labels: np.ndarray) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sizes = np.bincount(labels)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def nodes(self, labels: np.ndarray) -> np.ndarray:
        """Return a row for each of some components that have one size."""
        return self._order[self._starts[labels, None] + np.arange(self._sizes[labels[0]])]

    def small_ones(self, S: Supra, labels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of the labels whose components are small, with their dense matrices."""
        orders = S.layers * self._sizes[labels]
        for order in np.unique(orders[orders <= _LARGEST_ORDER]).tolist():
            alike = labels[orders == order]
            for batch in np.array_split(alike, math.ceil(len(alike) * order**2 / _STACK)):
                yield batch, _dense(S, self.nodes(batch))


def _dense(S: Supra, nodes: np.ndarray) -> np.ndarray:
    """Return the matrix of each row of nodes, in all layers."""
    count, size = nodes.shape
    entries = sp.coo_array(S.on_nodes(nodes.ravel()).assembled())
    layers, components, places = np.unravel_index(np.array(entries.coords), (S.layers, count, size))
    rows, columns = layers * size + places
    inside = components[0] == components[1]
    matrices = np.zeros((count, S.layers * size, S.layers * size), S.dtype)
    matrices[components[0, inside], rows[inside], columns[inside]] = entries.data[inside]
    return matrices
