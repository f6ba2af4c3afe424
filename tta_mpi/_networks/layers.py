"""A network's edges, and the matrices that they make. What has no edge costs next to nothing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .._parallel import Group, Layout, Scatter
from .._tensor import index_type
from .coupling import Coupling
from .sharing import delivered
from .supra import Supra


class Quotient(NamedTuple):
    """A matrix, and a table of the row that stands for each own node in each layer."""

    S: Supra
    rows: np.ndarray


class Layer(NamedTuple):
    """One layer's number, and its matrix on those own nodes that its edges touch.

    A rank with no such node has one empty row, as the solvers need a row on each.
    """

    number: int
    S: Supra
    nodes: np.ndarray


class Layers(NamedTuple):
    """The edges that leave this rank's nodes. Methods are collective over the team.

    The rows of `edges` count from the rank's first node.
    """

    edges: Entries
    n3: int
    nodes: Layout
    team: Group

    @property
    def height(self) -> int:
        """The number of this rank's nodes."""
        own = self.nodes[self.team.rank]
        return int(own.stop - own.start)

    @property
    def is_nonnegative(self) -> bool:
        """Whether all weights are real, and none is negative."""
        values = self.edges.values
        return values.dtype.kind == "f" and self.team.max(-values.min(initial=0)[None])[0] <= 0

    def __abs__(self) -> Layers:
        return self._replace(edges=self.edges._replace(values=np.abs(self.edges.values)))

    def summed(self, factors: np.ndarray | None = None) -> Supra:
        """Return the sum of the layers, each of which may have a factor."""
        rows, columns, layers, values = self.edges
        values = values if factors is None else values * factors[layers]
        return Supra(_matrix(values, rows, columns, self.height, self.nodes), self.team)

    def ring(self) -> Quotient:
        """Return bcirc(A), node by node. A node's rows are all alike, so its first stands for all.

        The Fourier slices would be smaller, but their sum cancels.
        """
        rows, columns, layers, values = self.edges
        layout = self._of_pairs
        turns: np.ndarray = np.arange(self.n3, dtype=index_type(layout.offsets[-1]))
        rows = self._pairs(rows[:, None], turns)
        columns = self._pairs(columns[:, None], (turns - layers[:, None]) % self.n3)
        height = self.height * self.n3
        matrix = _matrix(values.repeat(self.n3), rows.ravel(), columns.ravel(), height, layout)
        return Quotient(Supra(matrix, self.team), np.arange(0, height, self.n3)[:, None])

    def multiplex(self, strength: float) -> Quotient:
        """Return the layers side by side and coupled, node by node.

        A node has a row for each layer in which an edge touches it, and one for all others.
        """
        if self.n3 == 1:
            return Quotient(self.summed(), np.arange(self.height)[:, None])
        rows, columns, layers, values = self.edges
        ends = _Ends(
            self._pairs(rows, layers), self._pairs(columns, layers), self._of_pairs, self.team
        )
        is_active = ends.is_touched.reshape(self.height, self.n3)
        table = np.cumsum(is_active, axis=1, dtype=ends.rows.dtype)  # from 1 within each node
        idle_layers = self.n3 - table[:, -1]
        lengths = table[:, -1] + (idle_layers > 0)
        firsts = np.cumsum(lengths) - lengths
        height = int(lengths.sum())
        table *= is_active  # so that the row of the idle layers is the first
        table += (firsts - (idle_layers == 0))[:, None].astype(table.dtype)
        within = ends.matrix(values, table.ravel(), height)
        if not strength:
            return Quotient(Supra(within, self.team), table)
        multiplicities = np.ones(height)
        multiplicities[firsts] = np.maximum(idle_layers, 1)
        is_first = np.zeros(height, bool)
        is_first[firsts] = True
        coupling = Coupling(strength, self.n3, multiplicities, is_first)
        return Quotient(Supra(within, self.team, coupling), table)

    def used(self) -> np.ndarray:
        """Return the numbers of the layers that have edges."""
        return np.flatnonzero(self.team.max(np.bincount(self.edges.layers, minlength=self.n3)))

    def each(self, numbers: np.ndarray) -> Iterator[Layer]:
        """Yield some layers, one by one."""
        rows, columns, layers, values = self.edges
        order = np.argsort(layers, kind="stable")
        starts, stops = np.searchsorted(layers[order], [numbers, numbers + 1])
        places: np.ndarray = np.zeros(self.height, index_type(self.nodes.offsets[-1]))
        for number, start, stop in zip(numbers.tolist(), starts, stops, strict=True):
            own = order[start:stop]
            ends = _Ends(rows[own], columns[own], self.nodes, self.team)
            nodes = np.flatnonzero(ends.is_touched)
            places[nodes] = np.arange(len(nodes))
            yield Layer(
                number,
                Supra(ends.matrix(values[own], places, max(len(nodes), 1)), self.team),
                nodes,
            )

    @property
    def _of_pairs(self) -> Layout:
        """Which rank has which pairs of a node and a layer."""
        return Layout(tuple(self.n3 * offset for offset in self.nodes.offsets))

    def _pairs(self, nodes: np.ndarray, layers: np.ndarray) -> np.ndarray:
        index = index_type(self._of_pairs.offsets[-1])
        return np.asarray(self.n3 * nodes.astype(index) + layers.astype(index, copy=False))


class _Ends:
    """Where the entries of a matrix lie, so that it can go without its empty rows and columns.

    `rows` count from this rank's first. Making it, and its method, are collective.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, layout: Layout, team: Group) -> None:
        own = layout[team.rank]
        self.rows = rows
        self._team = team
        self._layout = layout
        self._is_own = (own.start <= columns) & (columns < own.stop)
        self._own_columns = columns[self._is_own] - own.start
        self._ghosts, self._of_ghosts = np.unique(columns[~self._is_own], return_inverse=True)
        (asked,) = delivered([self._ghosts], layout, team)
        self.is_touched = np.zeros(own.stop - own.start, bool)
        for numbers in (rows, self._own_columns, asked - own.start):
            self.is_touched[numbers] = True

    def matrix(self, values: np.ndarray, places: np.ndarray, height: int) -> sp.csr_array:
        """Return this rank's rows, once each that is touched has moved to its place among them."""
        team = self._team
        layout = team.layout(height)
        first = layout[team.rank].start
        columns = np.empty(len(values), places.dtype)
        columns[self._is_own] = first + places[self._own_columns]
        if team.size > 1:
            ghosts = Scatter(team, self._layout, self._ghosts).gathered(first + places)
            columns[~self._is_own] = ghosts[self._of_ghosts]
        return _matrix(values, places[self.rows], columns, height, layout)


def _matrix(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int, layout: Layout
) -> sp.csr_array:
    n = layout.offsets[-1]
    index = index_type(max(n, len(values)))
    rows = rows.astype(index, copy=False)
    columns = columns.astype(index, copy=False)
    matrix = sp.csr_array((values, (rows, columns)), (height, n))
    matrix.eliminate_zeros()
    return matrix
