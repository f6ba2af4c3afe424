"""What an estimator needs of a matrix F = f(A): its products with blocks of probes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._methods import Limits
from .._parallel import overlap
from .._slices import Slices
from .powers import Powers

OnBlocks = Callable[[np.ndarray], np.ndarray]

_BLOCK_NUMBERS = 2**21  # in a block of probes; wider blocks only leave the caches
_BLOCKS_ALIVE = 16
_BLOCKS_OF_FAMILY = 48  # as a series holds 32 terms, to add them to many sums at once
_BLOCKS_OF_MEMBER = 6  # more for each of its functions: images, samples and their copies
_NARROWEST, _WIDEST = 8, 64  # probes in a block: one register of the kernel, and four panels


class OutbidError(Exception):
    """Ends the sampling, on all ranks, once `Action.exact` is the better buy."""


class Action(ABC):
    """F = f(A) for a slice A. Making it, and every method, is collective over `slices.team`.

    Blocks are C-contiguous (height, s) arrays of this rank's rows. All numbers but `height` must be
    the same on every rank, as the ranks decide by them.

    If f is a family of `count` functions, its action overrides the methods that take `outputs`,
    which are the numbers of some of those functions.

    Attributes
    ----------
    height, largest_height : int
        The rows of this rank, and the most of any.
    width : int
        The most probes for one product.
    together : int
        The most functions for one product, for which there is room in the memory.
    probes : int
        How many vectors F has multiplied.
    cost : float
        That of one probe, in the units of the methods' prices.
    error : float or (height,) array
        What the products since the last `aim` may be off by, in each entry of a probe's image.
    is_cheap : bool
        Whether the exact diagonal takes too little time to be worth estimating.
    """

    def __init__(self, slices: Slices, memory: float, count: int = 1) -> None:
        self.slices = slices
        self.team = slices.team
        self.n = slices.n
        self.height = slices.rows.stop - slices.rows.start
        self.largest_height = rows = int(self.team.max(np.array([self.height]))[0])
        self.memory = Limits.agreed(self.team, memory, math.inf).memory
        self.probes, self.cost, self.is_cheap = 0, 1.0, False
        self.error: Any = 0.0
        room = self.memory / (16 * _NARROWEST * rows) - _BLOCKS_OF_FAMILY  # in the narrowest blocks
        self.together = count = int(np.clip(room / _BLOCKS_OF_MEMBER, 1, count))
        width = min(max(_BLOCK_NUMBERS // (rows * count) // _NARROWEST, 1) * _NARROWEST, _WIDEST)
        blocks = _BLOCKS_ALIVE if count == 1 else _BLOCKS_OF_FAMILY + _BLOCKS_OF_MEMBER * count
        self.width = int(max(min(width, self.memory // (16 * blocks * rows)), 1))

    @abstractmethod
    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return F or its transpose times a block, as a new array."""

    def each_times(
        self, outputs: list[int], block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """Return the same for some functions, as an (outputs, height, s) array."""
        return self.times(block, transposed)[None]

    def error_of(self, output: int) -> Any:
        """Return the `error` of one function."""
        return self.error

    def aim(self, errors: dict[int, float]) -> None:
        """Ask that the coming products, which are for these outputs, be this accurate."""
        return

    @cached_property
    def powers(self) -> Powers:
        """The powers of A, with their diagonals."""
        return Powers(self.slices)

    def price(self, most: float) -> float:
        """Return the cost of the exact diagonal in probes, or `most` if that is less."""
        return min(self.n, most)

    def give_way(self, probes: float) -> None:
        """Raise OutbidError if `exact` has a way that costs less than so many probes."""
        return

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return some of this rank's entries of the diagonal, and their errors.

        Each rank counts `rows` from its own first, and may ask for none.
        """
        return self.on_unit_vectors(self.times, rows, self.width), self.error

    def each_exact(self, outputs: list[int], rows: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        """Return the same for some functions."""
        return [self.exact(rows)]

    def on_unit_vectors(self, times: OnBlocks, rows: np.ndarray, width: int) -> np.ndarray:
        """Return entries of one or several matrices' diagonals, from products with unit vectors."""
        layout = self.team.layout(len(rows))  # of the unit vectors of all ranks
        asked, total = layout[self.team.rank], layout.offsets[-1]
        parts = []
        for first in range(0, total, width):
            batch = slice(first, min(first + width, total))
            columns = np.arange(batch.stop - first)
            ones = rows[overlap(asked, batch)], columns[overlap(batch, asked)]
            block = np.zeros((self.height, len(columns)))
            block[ones] = 1
            parts.append(times(block)[..., ones[0], ones[1]])
        return np.concatenate(parts, axis=-1) if parts else np.empty(0)
