"""The supra-adjacency matrix of a multiplex network, of which a plain matrix is a special case."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .._parallel import Group, Layout, Owner, transposed_rows
from .._slices import Engine, Slices, slices_of
from .._tensor import index_type, stack_of_matrix
from .components import between_equals, component_labels
from .sharing import delivered


@dataclass(frozen=True, eq=False)
class Supra:
    """This rank's rows of S = within + coupling * kron(ones - I, I). Methods are collective.

    A rank has some nodes in all layers, and its rows go layer by layer. So on one rank, row l n + i
    is node i in layer l. The coupling joins only rows of the same rank, and is applied without
    being stored, as it has n * layers² entries.
    """

    within: sp.csr_array
    team: Group
    layers: int = 1
    coupling: float = 0.0
    engine: Engine = field(default_factory=lambda: Engine("scipy", kernel=False, threads=1))

    @classmethod
    def of(cls, layers: Sequence[sp.csr_array], team: Group, coupling: float = 0.0) -> Supra:
        """Join this rank's rows of the layers. Without a coupling they count as one."""
        count = len(layers)
        if count == 1:
            return cls(layers[0], team)
        height, n = layers[0].shape
        stacked = sp.vstack(layers, "csr")
        index = index_type(max(count * n, stacked.nnz))
        offsets: np.ndarray = np.array(team.layout(height).offsets, index)
        ranks = np.searchsorted(offsets, stacked.indices, side="right") - 1
        columns: np.ndarray = np.arange(count, dtype=index).repeat([A.nnz for A in layers])
        columns *= np.diff(offsets)[ranks]
        columns += (count - 1) * offsets[ranks] + stacked.indices
        within = sp.csr_array((stacked.data, columns, stacked.indptr), (count * height, count * n))
        return cls(within, team, count, coupling) if coupling else cls(within, team)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the whole of S."""
        return self.within.shape[1], self.within.shape[1]

    @property
    def height(self) -> int:
        """The number of this rank's rows."""
        return int(self.within.shape[0])

    @cached_property
    def layout(self) -> Layout:
        """Which rank has which rows."""
        return self.team.layout(self.height)

    @property
    def rows(self) -> slice:
        """This rank's."""
        return self.layout[self.team.rank]

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self.within.dtype  # type: ignore[no-any-return]

    @cached_property
    def is_nonnegative(self) -> bool:
        """Whether all weights are real, and none is negative."""
        if self.dtype.kind != "f" or self.coupling < 0:
            return False
        return self._largest_of(-self.within.data.min(initial=0)) <= 0

    @cached_property
    def largest(self) -> float:
        """The size of the largest weight."""
        return max(self._largest_of(np.abs(self.within.data).max(initial=0)), abs(self.coupling))

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether it is, up to the rounding of each entry."""
        adjoint = transposed_rows(self.within, self.team).conj(copy=False)
        excess = abs(self.within - adjoint) - 8 * EPS * abs(self.within)
        return self._largest_of(excess.data.max(initial=0)) <= 0

    def _largest_of(self, own: float) -> float:
        return float(self.team.max(np.array([own], float))[0])

    @cached_property
    def T(self) -> Supra:
        """The transpose."""
        return replace(self, within=transposed_rows(self.within, self.team))

    def __abs__(self) -> Supra:
        return replace(self, within=abs(self.within), coupling=abs(self.coupling))

    def __truediv__(self, unit: float) -> Supra:
        return replace(self, within=self.within / unit, coupling=self.coupling / unit)

    # Products

    @contextmanager
    def on_engine(self, engine: Engine) -> Iterator[Supra]:
        """Yield S with the engine's products, which are PETSc's only if it asks for those."""
        S = replace(self, engine=engine.for_iterations())
        slices = S._slices
        try:
            with self.team.together():
                yield S
        finally:
            if slices is not None:
                slices.release()

    @cached_property
    def _slices(self) -> Slices | None:
        """`within`, unless it is whole and SciPy can multiply by it as it is."""
        if self.team.size == 1 and self.engine.backend != "petsc":
            self.engine.used.add("scipy")
            return None
        return as_slices(self.within, self.team, self.engine)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        if self._slices is None:
            image = self.within @ x
        else:
            image = self._slices.multiply(x.reshape(len(x), 1, -1)).reshape(x.shape)
        if self.coupling:
            by_layer = x.reshape(self.layers, -1)
            image += (self.coupling * (by_layer.sum(axis=0) - by_layer)).reshape(x.shape)
        return image

    # Other forms

    def assembled(self) -> sp.csr_array:
        """Return this rank's rows of S as a sparse matrix."""
        if not self.coupling:
            return self.within
        others = sp.csr_array(self.coupling * (1 - np.eye(self.layers)))
        own = sp.kron(others, sp.eye_array(self.height // self.layers), "csr")
        return self.within + in_own_columns(own, self.rows.start, self.shape[1])

    def identity(self) -> sp.csr_array:
        """Return the same rows of the identity."""
        own = sp.eye_array(self.height, format="csr")
        return in_own_columns(own, self.rows.start, self.shape[1])

    def on_cycles(self, owner: Owner) -> Supra:
        """Return S without edges that no closed walk takes. A team may leave some of them in."""
        entries = sp.coo_array(self.within)
        is_edge = entries.data != 0
        height = self.height // self.layers
        ends = entries.row[is_edge] % height, self._nodes_and_layers(entries.col[is_edge])[0]
        links = sp.csr_array((is_edge[is_edge], ends), (height, self.shape[1] // self.layers))
        del entries, ends
        labels = np.tile(component_labels(links, owner), self.layers)
        return replace(self, within=between_equals(self.within, labels, self.team))

    def on_first_rank(self) -> Supra:
        """Return the whole of S on the team's first rank, and a zero on the others."""
        entries = sp.coo_array(self.within)
        fields = []
        for numbers in (entries.row + np.int64(self.rows.start), entries.col):
            nodes, layers = self._nodes_and_layers(numbers)
            fields.append(layers * (self.shape[0] // self.layers) + nodes)
        first = Layout((0, self.shape[0]))
        rows, columns, values = delivered([*fields, entries.data], first, self.team)
        shape = self.shape if self.team.rank == 0 else (self.layers, self.layers)
        whole = sp.csr_array((values, (rows, columns)), shape)
        return Supra(whole, Group(), self.layers, self.coupling)

    def _nodes_and_layers(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what some rows or columns stand for."""
        if self.layers == 1:
            return numbers, np.zeros_like(numbers)
        offsets = np.array(self.layout.offsets)
        ranks = np.searchsorted(offsets, numbers, side="right") - 1
        layers, places = np.divmod(numbers - offsets[ranks], np.diff(offsets)[ranks] // self.layers)
        return offsets[ranks] // self.layers + places, layers

    def on_nodes(self, nodes: np.ndarray) -> Supra:
        """Return the network of some nodes, in all layers. S must be whole."""
        rows = (np.arange(0, self.shape[0], self.shape[0] // self.layers)[:, None] + nodes).ravel()
        return replace(self, within=self.within[rows][:, rows])


def in_own_columns(block: sp.csr_array, first: int, n: int) -> sp.csr_array:
    """Return the rows from `first` on of a block diagonal matrix of order n."""
    columns = block.indices.astype(index_type(n)) + first
    return sp.csr_array((block.data, columns, block.indptr), (block.shape[0], n))


def as_slices(rows: sp.csr_array, team: Group, engine: Engine) -> Slices:
    """Return the matrix of which this rank has some rows, as an operator. Collective."""
    own = team.layout(rows.shape[0])[team.rank]
    return slices_of(replace(stack_of_matrix(rows), rows=own), team, engine)
