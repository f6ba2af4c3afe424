"""Sums along one rank's rows of sparse slices, over the entries off the diagonal."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp

from ..._kernel import Pairs, Pattern, Symmetry
from ..local import LocalRows

T = TypeVar("T")
_SumsOf = Callable[[Pairs, np.ndarray | None], np.ndarray]


class Sum(IntEnum):
    """The places of the kernel's `Pairs.sums`.

    With A = H + iG for Hermitian H and G, h and g are their entries, and w = max(|h|, |g|).
    """

    W = 0
    H = 1
    G = 2
    HH_OVER_W = 3
    GG_OVER_W = 4
    HG_OVER_W = 5
    ROW = 6  # of |a_ij|
    COLUMN = 7  # of |a_ji|


class RowSums:
    """The sums of the shared part, the halo and the slices' own entries, added up.

    With weights w, which are `extended`, entry (i, j) counts w_j / w_i times.
    """

    def __init__(self, rows: LocalRows) -> None:
        self.rows = rows

    def radii(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the (rows, k) `Sum.ROW` alone, which is far quicker than all."""
        return self._total(Pairs.radii, weights)

    def all(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return each `Sum` of each own row and slice."""
        return self._total(Pairs.sums, weights)

    @cached_property
    def symmetry(self) -> Symmetry:
        """That of this rank's rows and columns."""
        symmetry = self._kept(
            "symmetry", lambda: self._shared[0].symmetry & self._shared[-1].symmetry
        )
        return Symmetry(symmetry & self._own.symmetry if self._own and symmetry else symmetry)

    def most_terms(self) -> int:
        """Return a bound on the terms in a sum."""
        patterns = [part.pattern for part in (*self._shared, self._own) if part]
        counts = [np.diff(pattern.indptr) for pattern in patterns]
        if not self.symmetry:
            counts += [np.bincount(pattern.indices) for pattern in patterns]
        return sum(int(count.max(initial=0)) for count in counts)

    def _total(self, sums_of: _SumsOf, weights: np.ndarray | None) -> np.ndarray:
        def of_shared() -> np.ndarray:
            if weights is None:
                return self._kept(sums_of.__name__, lambda: self._of_shared(sums_of, None))
            return self._of_shared(sums_of, weights)

        if self._own is None:
            return of_shared()
        sums = sums_of(self._own, weights)
        if self.rows.stack.shared.nnz:
            sums += of_shared()
        return sums

    def _of_shared(self, sums_of: _SumsOf, weights: np.ndarray | None) -> np.ndarray:
        halo = self.rows.halo
        if halo is None:
            return sums_of(self._shared[0], weights)
        square, crossing = self._shared
        own = of_halo = None
        if weights is not None:
            own, of_ghosts = np.split(weights, [self.rows.stack.n])
            of_halo = np.concatenate([own[halo.edge], of_ghosts])
        sums = sums_of(square, own)
        sums[..., halo.edge, :] += sums_of(crossing, of_halo)[..., : len(halo.edge), :]
        return sums

    @cached_property
    def _shared(self) -> list[Pairs]:
        """The square's shared part, and the halo if there is one."""
        rows = self.rows

        def pairs(M: sp.csr_array) -> Pairs:
            return Pairs(Pattern(M.indptr, M.indices, rows.compiled), M.data[:, None])

        return [pairs(rows.stack.shared), *([pairs(rows.halo.crossing)] if rows.halo else [])]

    @cached_property
    def _own(self) -> Pairs | None:
        """The slices' own entries, on the pattern that earlier slices have searched."""
        stack = self.rows.stack
        if len(stack.values) == 0:
            return None
        key = "pattern", self.rows.compiled
        indptr, indices, pattern = stack.cache.get(key, (None, None, None))
        if not (indptr is stack.indptr and indices is stack.indices):
            pattern = Pattern(stack.indptr, stack.indices, self.rows.compiled)
            stack.cache[key] = stack.indptr, stack.indices, pattern
        return Pairs(pattern, stack.values)

    def _kept(self, name: str, compute: Callable[[], T]) -> T:
        """Return a fact about the shared part."""
        cache = self.rows.stack.cache
        key = name, self.rows.compiled
        if key not in cache:
            cache[key] = compute()
        return cast(T, cache[key])
