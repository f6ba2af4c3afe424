"""The edges of a multiplex network that join each node to itself in the other layers.

They have n · n3² entries, and so are applied without being stored. The layers in which a node has
no edge cannot be told apart, so one row stands for all m of them: the unit vector that has 1 / √m
in each. With the matrix W that has √m in each row, in the column of its node, the coupling is its
strength times W Wᵀ - I. This is the quotient by an equitable partition (Godsil and Royle, 2001).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._tensor import index_type


@dataclass(frozen=True, eq=False)
class Coupling:
    """That of some nodes, each of which has a run of rows. No method is collective.

    Attributes
    ----------
    layers : int
        How many the network has.
    multiplicities : array
        How many of them each row stands for.
    is_first : array
        Whether a row is the first of its node.
    """

    strength: float
    layers: int
    multiplicities: np.ndarray
    is_first: np.ndarray

    @property
    def radius(self) -> float:
        """The largest modulus of an eigenvalue."""
        return abs(self.strength) * (self.layers - 1)

    @cached_property
    def _starts(self) -> np.ndarray:
        """The first row of each node, and the end of the last."""
        height = len(self.is_first)
        return np.append(np.flatnonzero(self.is_first), height).astype(index_type(height))

    @property
    def entries(self) -> int:
        """The most that it would have as a sparse matrix."""
        return int(np.square(np.diff(self._starts), dtype=np.int64).sum())

    @cached_property
    def to_nodes(self) -> sp.csr_array:
        """Wᵀ."""
        rows = np.arange(len(self.is_first), dtype=self._starts.dtype)
        return sp.csr_array((np.sqrt(self.multiplicities), rows, self._starts))

    @cached_property
    def to_rows(self) -> sp.csr_array:
        """W."""
        return self.to_nodes.T.tocsr()

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        image = self.to_rows @ (self.to_nodes @ x)
        image -= x
        image *= self.strength
        return image  # type: ignore[no-any-return]

    def largest_of_node(self, x: np.ndarray) -> np.ndarray:
        """Return for each row the largest entry in the rows of its node."""
        return np.maximum.reduceat(x, self._starts[:-1]).repeat(np.diff(self._starts))

    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its diagonal and that of its square, for which Wᵀ W = n3 I."""
        m = self.multiplicities
        return self.strength * (m - 1), self.strength**2 * ((self.layers - 2) * m + 1)

    def assembled(self) -> sp.csr_array:
        """Return it as a sparse matrix."""
        identity = sp.eye_array(len(self.is_first), format="csr")
        return self.strength * (self.to_rows @ self.to_nodes - identity)

    def stars(self) -> sp.csr_array:
        """Return links between each row and its node's first. They reach as far as it does."""
        rows = np.arange(len(self.is_first), dtype=self._starts.dtype)
        firsts = self._starts[:-1].repeat(np.diff(self._starts))
        inward = sp.csr_array((np.ones(len(rows), bool), (rows, firsts)), (len(rows), len(rows)))
        return inward + inward.T

    def on_rows(self, rows: np.ndarray) -> Coupling:
        """Return that of some nodes, from the runs of their rows."""
        return replace(self, multiplicities=self.multiplicities[rows], is_first=self.is_first[rows])
