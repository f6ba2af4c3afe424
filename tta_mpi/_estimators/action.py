"""What an estimator needs of a matrix F = f(A): its products with blocks of probes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._slices import Slices
from .powers import Powers

OnBlocks = Callable[[np.ndarray], np.ndarray]

_BLOCK_NUMBERS = 2**21  # in a block of probes; wider blocks only leave the caches
_BLOCKS_ALIVE = 16
_NARROWEST, _WIDEST = 8, 64  # probes in a block: one register of the kernel, and four panels


class Action(ABC):
    """F = f(A) for a slice A that is whole on this rank. Blocks are C-contiguous (n, s) arrays.

    Attributes
    ----------
    width : int
        The most probes for one product.
    probes : int
        How many vectors F has multiplied.
    cost : float
        That of one probe, in the units of the methods' prices.
    error : float or (n,) array
        What the products since the last `aim` may be off by, in each entry of a probe's image.
    is_cheap : bool
        Whether the exact diagonal takes too little time to be worth estimating.
    """

    def __init__(self, slices: Slices, memory: float) -> None:
        self.slices, self.n, self.memory = slices, slices.n, memory
        self.probes, self.cost, self.is_cheap = 0, 1.0, False
        self.error: Any = 0.0
        width = min(max(_BLOCK_NUMBERS // self.n // _NARROWEST, 1) * _NARROWEST, _WIDEST)
        self.width = int(max(min(width, memory // (16 * _BLOCKS_ALIVE * self.n)), 1))

    @abstractmethod
    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return F or its transpose times a block, as a new array."""

    def aim(self, error: float) -> None:
        """Ask that the coming products be this accurate."""
        return

    @cached_property
    def powers(self) -> Powers:
        """The powers of A, with their diagonals."""
        return Powers(self.slices)

    def price(self) -> float:
        """Return the cost of the exact diagonal, in probes."""
        return self.n

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return some entries of the diagonal, and their errors."""
        return on_unit_vectors(self.times, self.n, rows, self.width), self.error


def on_unit_vectors(times: OnBlocks, n: int, rows: np.ndarray, width: int) -> np.ndarray:
    """Return entries of a matrix's diagonal, from its products with unit vectors."""
    parts = np.split(rows, range(width, len(rows), width))
    return np.concatenate([times(unit_vectors(n, p))[p, np.arange(len(p))] for p in parts])


def unit_vectors(n: int, rows: np.ndarray) -> np.ndarray:
    """Return some columns of the identity."""
    block = np.zeros((n, len(rows)))
    block[rows, np.arange(len(rows))] = 1
    return block
