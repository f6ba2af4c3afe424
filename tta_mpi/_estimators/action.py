"""What an estimator needs of a matrix F = f(A): its products with blocks of probes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

OnBlocks = Callable[[np.ndarray], np.ndarray]

_BLOCK_NUMBERS = 2**23  # in a block of probes, of which about ten are alive at once
_BLOCKS_ALIVE = 10
_NARROWEST, _WIDEST = 8, 64  # probes in a block: one register of the kernel, and four panels


class Action(ABC):
    """F = f(A) of order n, whole on this rank. Blocks are C-contiguous (n, s) arrays.

    Attributes
    ----------
    width : int
        The most probes for one product.
    probes : int
        How many vectors F has multiplied.
    error : float or (n,) array
        What the products since the last `aim` may be off by, in each entry of a probe's image.
    is_cheap : bool
        Whether the exact diagonal takes too little time to be worth estimating.
    """

    is_cheap = False

    def __init__(self, n: int, memory: float) -> None:
        self.n, self.memory, self.probes = n, memory, 0
        self.error: Any = 0.0
        width = min(max(_BLOCK_NUMBERS // n // _NARROWEST, 1) * _NARROWEST, _WIDEST)
        self.width = int(max(min(width, memory // (16 * _BLOCKS_ALIVE * n)), 1))

    @abstractmethod
    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return F or its transpose times a block, as a new array."""

    def aim(self, error: Any) -> None:
        """Ask that the coming products be this accurate."""
        return

    @abstractmethod
    def multiply(self, block: np.ndarray) -> np.ndarray:
        """Return A times a block, as a new array."""

    @abstractmethod
    def diagonals(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the diagonals of A and A², or None if they are not known."""

    def price(self) -> float:
        """Return the cost of the exact diagonal, in probes."""
        return self.n

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return some entries of the diagonal, and their errors."""
        return on_unit_vectors(self.times, self.n, rows, self.width), self.error


def on_unit_vectors(times: OnBlocks, n: int, rows: np.ndarray, width: int) -> np.ndarray:
    """Return entries of a matrix's diagonal, from its products with unit vectors."""
    parts = []
    for chosen in np.split(rows, range(width, len(rows), width)):
        block, places = np.zeros((n, len(chosen))), (chosen, np.arange(len(chosen)))
        block[places] = 1
        parts.append(times(block)[places])
    return np.concatenate(parts)


def squared_diagonal(matrix: Any, is_symmetric: bool = False) -> np.ndarray:
    """Return the diagonal of the square of a sparse or dense matrix."""
    if sp.issparse(matrix) and is_symmetric:
        products = sp.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
    else:
        products = matrix * matrix.T
    return np.asarray(products @ np.ones(matrix.shape[0]))
