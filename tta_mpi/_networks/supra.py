"""The supra-adjacency matrix of a multiplex network, of which a plain matrix is a special case."""

from __future__ import annotations

from collections.abc import Iterator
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
from .coupling import Coupling
from .sharing import delivered


@dataclass(frozen=True, eq=False)
class Supra:
    """This rank's rows of S = within + coupling. Methods are collective.

    A rank has some nodes in all layers, so the coupling joins only rows of the same rank. The rows
    go node by node. Their numbers, and so their probes, do not depend on the team.
    """

    within: sp.csr_array
    team: Group
    coupling: Coupling | None = None
    engine: Engine = field(default_factory=lambda: Engine("scipy", kernel=False, threads=1))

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

    @property
    def strength(self) -> float:
        """The weight of a change of layer."""
        return self.coupling.strength if self.coupling else 0.0

    @property
    def multiplicities(self) -> np.ndarray:
        """How many layers each of this rank's rows stands for."""
        return self.coupling.multiplicities if self.coupling else np.ones(self.height)

    @property
    def ones(self) -> np.ndarray:
        """This rank's rows of the vector that has a 1 for each node in each layer."""
        return np.sqrt(self.multiplicities)

    @cached_property
    def is_nonnegative(self) -> bool:
        """Whether all weights are real, and none is negative."""
        if self.dtype.kind != "f" or self.strength < 0:
            return False
        return self._largest_of(-self.within.data.min(initial=0)) <= 0

    @cached_property
    def largest(self) -> float:
        """The size of the largest weight."""
        return max(self._largest_of(np.abs(self.within.data).max(initial=0)), abs(self.strength))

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
        return self._with(abs(self.within), abs(self.strength))

    def __rmul__(self, factor: float) -> Supra:
        return self._with(factor * self.within, factor * self.strength)

    def __truediv__(self, unit: float) -> Supra:
        return self._with(self.within / unit, self.strength / unit)

    def _with(self, within: sp.csr_array, strength: float) -> Supra:
        coupling = self.coupling and replace(self.coupling, strength=strength)
        return replace(self, within=within, coupling=coupling)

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
            image += self.coupling @ x
        return image

    # Other forms

    def assembled(self) -> sp.csr_array:
        """Return this rank's rows of S as a sparse matrix."""
        if not self.coupling:
            return self.within
        return self.within + self._in_own_columns(self.coupling.assembled())

    def identity(self) -> sp.csr_array:
        """Return the same rows of the identity."""
        return self._in_own_columns(sp.eye_array(self.height, format="csr"))

    def links(self) -> sp.csr_array:
        """Return the same rows of a sparse pattern, in which each reaches what it does in S."""
        links = self.within != 0
        return links + self._in_own_columns(self.coupling.stars()) if self.coupling else links

    def _in_own_columns(self, block: sp.csr_array) -> sp.csr_array:
        return in_own_columns(block, self.layout, self.team.rank)

    def on_cycles(self, owner: Owner) -> Supra:
        """Return S without edges that no closed walk takes. A team may leave some of them in."""
        labels = component_labels(self.links(), owner)
        return replace(self, within=between_equals(self.within, labels, self.team))

    def on_first_rank(self) -> Supra:
        """Return the whole of S on the team's first rank, and a zero on the others."""
        first = Layout((0, self.shape[0]))
        entries = sp.coo_array(self.within)
        fields = [entries.row + np.int64(self.rows.start), entries.col, entries.data]
        rows, columns, values = delivered(fields, first, self.team)
        shape = self.shape if self.team.rank == 0 else (1, 1)
        whole = sp.csr_array((values, (rows, columns)), shape)
        if not self.coupling:
            return Supra(whole, Group())
        fields = [self.coupling.multiplicities, self.coupling.is_first]
        multiplicities, is_first = delivered(fields, first, self.team)
        coupling = replace(self.coupling, multiplicities=multiplicities, is_first=is_first)
        return Supra(whole, Group(), coupling)

    def on_rows(self, rows: np.ndarray) -> Supra:
        """Return the network of some nodes, from the runs of their rows. S must be whole."""
        coupling = self.coupling and self.coupling.on_rows(rows)
        return replace(self, within=self.within[rows][:, rows], coupling=coupling)


def in_own_columns(block: sp.csr_array, layout: Layout, rank: int) -> sp.csr_array:
    """Return a rank's rows of a block diagonal matrix."""
    n = layout.offsets[-1]
    columns = block.indices.astype(index_type(n)) + layout[rank].start
    return sp.csr_array((block.data, columns, block.indptr), (block.shape[0], n))


def as_slices(rows: sp.csr_array, team: Group, engine: Engine) -> Slices:
    """Return the matrix of which this rank has some rows, as an operator. Collective."""
    own = team.layout(rows.shape[0])[team.rank]
    return slices_of(replace(stack_of_matrix(rows), rows=own), team, engine)
