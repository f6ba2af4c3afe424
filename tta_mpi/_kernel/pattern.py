"""What is known of the index arrays that several stacks of slices share."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .extension import checked_band
from .layouts import Csr, in_groups
from .ordering import fast_order


@dataclass
class StackPattern:
    """The checked indptr and indices of a shared and a varying part."""

    arrays: list[np.ndarray]
    band: int
    has_diagonals: bool | None = None  # enough for the groups of layouts.py, if that is known
    _order: np.ndarray | None = None
    _is_order_known: bool = False

    @classmethod
    def of(
        cls,
        arrays: list[np.ndarray],
        rows: int,
        entries: tuple[int, int],
        cache: dict[Any, Any] | None,
    ) -> StackPattern:
        """Return the one in the cache if it has these very arrays, or else put a new one there."""
        cache = {} if cache is None else cache
        key = "pattern", rows, entries
        known: StackPattern | None = cache.get(key)
        if known and all(map(operator.is_, known.arrays, arrays)):
            return known
        shared_band = checked_band(arrays[0], arrays[1], (rows, rows), entries[0])
        varying_band = checked_band(arrays[2], arrays[3], (rows, rows), entries[1])
        cache[key] = pattern = cls(arrays, max(shared_band, varying_band))
        return pattern

    def order(self, parts: tuple[Csr, Csr]) -> np.ndarray | None:
        """Return a faster order for matrices of this pattern, if there is one."""
        if not self._is_order_known:
            if self.has_diagonals is None:
                self.has_diagonals = in_groups(*parts) is not None
            self._order = None if self.has_diagonals else fast_order(parts)
            self._is_order_known = True
        return self._order
