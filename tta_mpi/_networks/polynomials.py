"""Polynomials in S times blocks of vectors, in the kernel's recurrence.

That needs a sparse matrix. A coupling ω (W Wᵀ - I) of many layers has too many entries for one, so
then each node gets one more row, for y = Wᵀ x. For the edges A within the layers, x ↦ S x is

    x ↦ (A - ωI) x + ω W y,    y ↦ Wᵀ A x + ω (n3 - 1) y.

A rounding error in y - Wᵀ x is only multiplied by -ω at each step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._estimators import Powers
from .._parallel import Group
from .._slices import Engine, FaberPolynomials, Slices, sum_series
from .supra import Supra, as_slices, in_own_columns

_PANEL = 8  # vectors of a ring that are padded at once, which fill a register of the kernel
_WORTH_POWERS = 2  # times the entries, as the diagonals of higher powers then spare most probes


def series_of(S: Supra, period: int, engine: Engine) -> Series:
    """Return them in the form that takes least work, on one of every `period` rows. Collective."""
    if period > 1:
        return _RingSeries(S, period, engine)
    if S.coupling is None:
        return Series(S.within, S.ones, S.team, engine)
    own = np.array([S.coupling.entries, S.within.nnz + 3 * S.height])
    assembled, extended = S.team.sum(own)
    if assembled <= _WORTH_POWERS * extended:
        return Series(S.assembled(), S.ones, S.team, engine)
    return _ExtendedSeries(S, engine)


class Series:
    """Those of a sparse matrix. Making it, and each method, is collective.

    Attributes
    ----------
    slices : Slices
        A matrix with the rows of the blocks.
    ones : array
        Those rows of `Supra.ones`.
    entries : int
        Those that a product passes.
    """

    def __init__(self, matrix: sp.csr_array, ones: np.ndarray, team: Group, engine: Engine) -> None:
        self.ones = ones
        self.slices = as_slices(matrix, team, engine)
        self.entries = self.slices.entries

    def times(
        self, coefficients: np.ndarray, unit: float, block: np.ndarray, transposed: bool
    ) -> np.ndarray:
        """Return Σ coefficients[k] (S / unit)^k, or its transpose, times a block."""
        return _sum(
            self.slices.transposed() if transposed else self.slices, coefficients, unit, block
        )

    def powers(self, unit: float) -> Powers:
        """Return those whose diagonals are known. `unit` is about the spectral radius."""
        return Powers(self.slices)

    def release(self) -> None:
        """Free PETSc's matrices."""
        self.slices.release()


class _ExtendedSeries(Series):
    """Those of a multiplex, with a further row for each node."""

    def __init__(self, S: Supra, engine: Engine) -> None:
        super().__init__(S.within, S.ones, S.team, engine)
        self._S = S
        self._engine = engine
        self._extended = {False: as_slices(_extended(S), S.team, engine)}  # by `transposed`
        self.entries = self._extended[False].entries

    def times(
        self, coefficients: np.ndarray, unit: float, block: np.ndarray, transposed: bool
    ) -> np.ndarray:
        S = self._S
        assert S.coupling
        if transposed not in self._extended:
            self._extended[transposed] = as_slices(_extended(S.T), S.team, self._engine)
        both = np.vstack([block, S.coupling.to_nodes @ block])
        return _sum(self._extended[transposed], coefficients, unit, both)[: len(block)]

    def powers(self, unit: float) -> Powers:
        return _CoupledPowers(self._S / unit, partial(self.times, unit=unit))

    def release(self) -> None:
        for slices in (self.slices, *self._extended.values()):
            slices.release()


class _RingSeries(Series):
    """The first diagonal block of those of bcirc(A), which stands for all n3.

    A probe that is zero elsewhere leaves 1 / n3 of the variance.
    """

    def __init__(self, S: Supra, n3: int, engine: Engine) -> None:
        ones = S.ones[::n3]
        nodes = S.team.layout(len(ones))
        identity = in_own_columns(sp.eye_array(len(ones), format="csr"), nodes, S.team.rank)
        super().__init__(identity, ones, S.team, engine)
        self._whole = as_slices(S.within, S.team, engine)
        self._n3 = n3
        self.entries = self._whole.entries

    def times(
        self, coefficients: np.ndarray, unit: float, block: np.ndarray, transposed: bool
    ) -> np.ndarray:
        whole = self._whole.transposed() if transposed else self._whole
        return _on_first_rows(partial(_sum, whole, coefficients, unit), self._n3, block)

    def powers(self, unit: float) -> Powers:
        return _RingPowers(Powers(self._whole), self._n3)

    def release(self) -> None:
        self.slices.release()
        self._whole.release()


def _on_first_rows(
    times: Callable[[np.ndarray], np.ndarray], n3: int, block: np.ndarray
) -> np.ndarray:
    """Multiply by the block of a matrix that every n3-th row and column make."""
    images = []
    for first in range(0, block.shape[1], _PANEL):
        part = block[:, first : first + _PANEL]
        padded = np.zeros((n3 * len(part), part.shape[1]), part.dtype)
        padded[::n3] = part
        images.append(times(padded)[::n3].copy())
    return np.hstack(images)


def _sum(slices: Slices, coefficients: np.ndarray, unit: float, block: np.ndarray) -> np.ndarray:
    return sum_series(slices, FaberPolynomials.powers(0, unit), coefficients, block[:, None])[:, 0]


def _extended(S: Supra) -> sp.csr_array:
    """Return this rank's rows of the matrix that maps x and y. Each rank has its x, then its y."""
    coupling = S.coupling
    assert coupling
    nodes = coupling.to_nodes.shape[0]
    layout = S.team.layout(S.height + nodes)
    entries = sp.coo_array(S.within)
    owners = np.searchsorted(S.layout.offsets, entries.col, side="right") - 1
    columns = entries.col + np.subtract(layout.offsets, S.layout.offsets)[owners]
    edges = sp.csr_array((entries.data, (entries.row, columns)), (S.height, layout.offsets[-1]))
    between = sp.block_array(
        [
            [-sp.eye_array(S.height), coupling.to_rows],
            [None, (coupling.layers - 1) * sp.eye_array(nodes)],
        ],
        format="csr",
    )
    between = in_own_columns(coupling.strength * between, layout, S.team.rank)
    return sp.vstack([edges, coupling.to_nodes @ edges], "csr") + between


class _CoupledPowers(Powers):
    """I, S and S², for a coupling C that is not stored.

    C joins a node only to itself, so it shares only loops with the edges A within the layers. Thus
    the diagonal of (A + C)² is that of A², plus that of C², plus twice the product of theirs.
    """

    def __init__(self, S: Supra, times: Callable[..., np.ndarray]) -> None:
        assert S.coupling
        self._times = times
        loops = S.within.diagonal(S.rows.start)
        squares = (S.within * S.T.within).sum(axis=1)
        once, twice = S.coupling.diagonals()
        second = squares + twice + 2 * loops * once
        self.diagonals = np.array([np.ones(S.height), loops + once, second])

    def times(
        self, coefficients: np.ndarray, block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        if len(coefficients) == 1:
            return coefficients[0] * block
        return self._times(coefficients, block=block, transposed=transposed)

    def prices(self, most: float) -> dict[int, float]:
        return {}


class _RingPowers(Powers):
    """The first diagonal block of each power of bcirc(A)."""

    def __init__(self, whole: Powers, n3: int) -> None:
        self._whole = whole
        self._n3 = n3
        self.diagonals = whole.diagonals[:, ::n3]

    def times(
        self, coefficients: np.ndarray, block: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        times = partial(self._whole.times, coefficients, transposed=transposed)
        return _on_first_rows(times, self._n3, block)

    def each_times(self, degree: int, block: np.ndarray) -> Iterator[np.ndarray]:
        # The block of a power is not the power of the block.
        for k in range(degree + 1):
            yield self.times(np.eye(k + 1)[k], block)

    def prices(self, most: float) -> dict[int, float]:
        return self._whole.prices(most)

    def extend(self, degree: int) -> None:
        self._whole.extend(degree)
        self.diagonals = self._whole.diagonals[:, :: self._n3]
