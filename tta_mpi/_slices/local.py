"""One rank's rows of sparse slices, in the rank's own numbering."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from .._parallel import Group
from .._tensor import SparseStack
from .halo import Halo, own_square_and_halo
from .rim import Rim


class LocalRows(NamedTuple):
    """The square of a rank's own rows and columns, and the halo that joins it to the others'.

    Attributes
    ----------
    stack : SparseStack
        The square.
    halo : Halo or None
        None if one rank has all rows.
    block : csr_array
        The rows from which the square's shared part and the halo were cut.
    compiled : bool
        Whether the kernel takes the sums.
    are_shifts : bool
        Whether each slice is the shared part plus one multiple of I, on all ranks.
    """

    stack: SparseStack
    team: Group
    halo: Halo | None
    block: sp.csr_array
    compiled: bool
    are_shifts: bool

    @classmethod
    def of(cls, stack: SparseStack, dtype: np.dtype, team: Group, compiled: bool) -> LocalRows:
        """Renumber a stack, which has a single slice if the team splits it. Collective."""
        if team.size == 1:
            are_shifts = len(stack.values) == 0 and len(stack.diagonal) == 1
            return cls(stack, team, None, stack.shared, compiled, are_shifts)
        shift = stack.diagonal[0, 0]
        parts = np.array([shift.real, shift.imag])
        facts = team.max(np.r_[len(stack.values), len(stack.diagonal), parts, -parts])
        has_values = bool(facts[0])
        are_shifts = not has_values and facts[1] == 1 and (facts[2:4] == -facts[4:]).all()
        block = stack.shared
        if len(stack.values):
            block = block + sp.csr_array(
                (stack.values[:, 0], stack.indices, stack.indptr), block.shape
            )
        cache = {} if has_values else stack.cache  # the team's slices share all else
        if "square" not in cache:
            cache["square"] = *own_square_and_halo(block, team), {}
        square, halo, of_square = cache["square"]
        local = replace(
            stack,
            shared=square,
            diagonal=stack.diagonal.astype(dtype),
            indptr=np.zeros_like(square.indptr),
            indices=square.indices[:0],
            values=np.empty((0, 1), dtype),
            cache=of_square,
        )
        return cls(local, team, halo, block, compiled, bool(are_shifts))

    def rim(self, band: int) -> Rim | None:
        """Return that of a split slice's shared part, given the band of the square. Collective."""
        assert self.halo is not None
        cache = self.stack.cache
        if "rim" not in cache:
            cache["rim"] = Rim.of(self.block, band, self.halo)
        return cast(Rim | None, cache["rim"])

    def extended(self, x: np.ndarray) -> np.ndarray:
        """Return x with its ghosts after it. Collective."""
        return x if self.halo is None else np.concatenate([x, self.halo.scatter.gathered(x)])

    def diagonals(self) -> np.ndarray:
        """Return the (rows, k) diagonals of the slices."""
        return np.add(self.stack.shared.diagonal()[:, None], self.stack.diagonal, order="F")

    def magnitudes(self) -> sp.csr_array:
        """Return the largest size over the slices of each entry off the diagonal.

        It is square, with the ghosts' rows and columns last.
        """
        stack = self.stack
        square = stack.shared
        sizes = abs(square) - sp.diags_array(np.abs(square.diagonal()), format="csr")
        if (halo := self.halo) is not None:
            on_edge = sp.eye_array(stack.n, format="csr")[halo.edge]
            blocks = [[sizes, on_edge.T @ abs(halo.reads)], [abs(halo.read_by) @ on_edge, None]]
            return sp.block_array(blocks, format="csr")
        if len(stack.values) == 0:
            return sizes
        largest = np.maximum.reduce([np.abs(column) for column in stack.values.T])
        return sizes + sp.csr_array((largest, stack.indices, stack.indptr), square.shape)
