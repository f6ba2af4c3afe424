"""Factors of a split system that are whole on the first rank of its team."""

import numpy as np

from ..._parallel import Scatter
from .lu import LU, sparse_lu
from .system import System


class GatheredFactors:
    """An `Inverse` whose right sides go to one rank, as with PETSc's PCTELESCOPE. Collective."""

    def __init__(self, system: System) -> None:
        team = system.team
        height, n = system.rows.shape
        is_first = team.rank == 0
        self._dtype = system.rows.dtype
        self._scatter = Scatter(team, team.layout(height), np.arange(n if is_first else 0))
        whole = self._scatter.rows_of(system.rows)
        with team.together():
            self._lu: LU | None = sparse_lu(whole) if is_first else None
        self.nbytes = self._lu.nbytes if self._lu else 0

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve with the matrix or its adjoint."""
        whole = self._scatter.gathered(b.astype(np.result_type(b, self._dtype), copy=False))
        x = self._lu.apply(whole, adjoint) if self._lu else whole
        return self._scatter.returned(x, len(b))

    def release(self) -> None:
        """Do nothing, as the factors go with their last reference."""
