"""The supra-adjacency matrix of a multiplex network, of which a plain matrix is a special case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._arrays import EPS
from .._parallel import Group
from .._slices import Engine, Slices, slices_of
from .._tensor import stack_of_matrix


@dataclass(frozen=True, eq=False)
class Supra:
    """S = within + coupling * kron(ones - I, I), whose row l n + i is node i in layer l.

    The coupling is applied without being stored, as it has n * layers² entries.
    """

    within: sp.csr_array  # block diagonal
    layers: int = 1
    coupling: float = 0.0
    slices: Slices | None = None  # `within`, if another than SciPy is to multiply by it

    @classmethod
    def of(cls, layers: Sequence[sp.csr_array], coupling: float = 0.0) -> Supra:
        """Join the layers. Without a coupling they count as one."""
        within = layers[0] if len(layers) == 1 else sp.csr_array(sp.block_diag(layers, "csr"))
        return cls(within, len(layers), coupling) if coupling and len(layers) > 1 else cls(within)

    @property
    def shape(self) -> tuple[int, int]:
        """That of S."""
        return self.within.shape  # type: ignore[no-any-return]

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self.within.dtype  # type: ignore[no-any-return]

    @cached_property
    def is_nonnegative(self) -> bool:
        """Whether all weights are real, and none is negative."""
        return self.dtype.kind == "f" and min(self.within.data.min(initial=0), self.coupling) >= 0

    @cached_property
    def largest(self) -> float:
        """The size of the largest weight."""
        return float(max(np.abs(self.within.data).max(initial=0), abs(self.coupling)))

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether it is, up to the rounding of each entry."""
        excess = abs(self.within - self.within.T.conj()) - 8 * EPS * abs(self.within)
        return bool(excess.data.max(initial=0) <= 0)

    @cached_property
    def T(self) -> Supra:
        """The transpose."""
        return Supra(sp.csr_array(self.within.T), self.layers, self.coupling)

    def on_engine(self, engine: Engine) -> Supra:
        """Return S with PETSc's products if the engine asks for those, and note whose they are."""
        if engine.backend == "petsc":
            return replace(self, slices=slices_of(stack_of_matrix(self.within), Group(), engine))
        engine.used.add("scipy")
        return self

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        if self.slices is None:
            image = self.within @ x
        else:
            image = self.slices.multiply(x.reshape(len(x), 1, -1)).reshape(x.shape)
        if self.coupling:
            by_layer = x.reshape(self.layers, -1)
            image += (self.coupling * (by_layer.sum(axis=0) - by_layer)).reshape(x.shape)
        return image

    def assembled(self) -> Any:
        """Return S as a sparse matrix."""
        if not self.coupling:
            return self.within
        others = sp.csr_array(self.coupling * (1 - np.eye(self.layers)))
        identity = sp.eye_array(self.shape[0] // self.layers)
        return sp.csr_array(self.within + sp.kron(others, identity, "csr"))

    def on_cycles(self) -> Supra:
        """Return S in one piece, without the edges that no closed walk takes."""
        S = self.assembled().copy()
        S.eliminate_zeros()
        labels = connected_components(abs(S), connection="strong")[1]
        S.data[labels[S.indices] != np.repeat(labels, np.diff(S.indptr))] = 0
        S.eliminate_zeros()
        return Supra(S)

    def on_nodes(self, nodes: np.ndarray) -> Supra:
        """Return the network of some nodes, in all layers."""
        rows = (np.arange(0, self.shape[0], self.shape[0] // self.layers)[:, None] + nodes).ravel()
        return Supra(self.within[rows][:, rows], self.layers, self.coupling)
