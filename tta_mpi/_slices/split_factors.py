"""LU factors of a slice that a team splits by rows, from PETSc's parallel solvers."""

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, TINY, norms
from .._parallel import Group
from .factors import Fill, front_widths
from .petsc import PetscMatrix, parallel_solver

_REFINEMENTS = 2  # one is enough after stable pivoting (Skeel, Math. Comp. 1980)


class SplitFactors:
    """Collective over the team. Rows are equilibrated, and solves are refined as on one rank."""

    def __init__(self, block: sp.csr_array, team: Group, fill: Fill) -> None:
        self._team = team
        self.nbytes = int(fill.entries * (block.dtype.itemsize + 4) / team.size)
        with team.together():
            sizes = np.maximum(abs(block) @ np.ones(block.shape[1]), TINY)
            self._scales = np.exp2(-np.rint(np.log2(sizes)))[:, None]
            block = sp.csr_array(block.multiply(self._scales))
        self._matrix, self._inverse = PetscMatrix(block, team), PetscMatrix(block, team)
        self._magnitudes = PetscMatrix(abs(block), team)
        try:
            self._inverse.invert()
        except BaseException:
            self.destroy()
            raise

    def solve(self, b: np.ndarray) -> np.ndarray:
        columns = b[:, None] if b.ndim == 1 else b
        return self._inverse.times(self._scales * columns).reshape(b.shape)

    def refined(
        self, b: np.ndarray, noise: float = 0.0, target: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the solution, and what the residual and its rounding could do to each column."""
        b = self._scales * b
        x = self._inverse.times(b)
        for _ in range(_REFINEMENTS):
            x += self._inverse.times(b - self._matrix.times(x))
        residual = np.abs(b - self._matrix.times(x)) + noise * self._scales * np.abs(x)
        residual += EPS * (self._magnitudes.times(np.abs(x)) + np.abs(b))
        # Equal signs are the worst case for an M-matrix, and random ones stand for the rest.
        signs = np.random.default_rng(self._team.rank).choice([-1.0, 1.0], b.shape)
        own = [norms(self._inverse.times(r), axis=0) for r in (residual, signs * residual)]
        return x, norms(np.concatenate(self._team.allgather(own)), axis=0)

    def destroy(self) -> None:
        """Free PETSc's objects."""
        for matrix in (self._matrix, self._inverse, self._magnitudes):
            matrix.destroy()


def split_fill(block: sp.csr_array, rows: slice, team: Group) -> Fill | None:
    """Estimate the factors from each rank's own square and from what couples them. Collective.

    The widest front stands for the top separator of a nested dissection, as on one rank.
    """
    if parallel_solver() is None:
        return None
    with team.together():
        widest = front_widths(block[:, rows]).max(initial=0) if block.shape[0] else 0
        outside = (block.indices < rows.start) | (block.indices >= rows.stop)
        own = np.array([block.nnz, widest, len(np.unique(block.indices[outside]))], float)
    (entries, widths, coupled), n = team.sum(own), block.shape[1]
    front = min(n, max(widths / team.size, coupled / np.sqrt(team.size)))
    size = 2 * entries * np.log2(2 + front) + 16 * front**2
    return Fill(min(size, n**2), min(10 * front**3 + 4 * size, n**3 / 3))
