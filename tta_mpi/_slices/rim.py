"""Several steps of a recurrence on a split slice, between two exchanges.

Let no entry lie further than b from the diagonal. A rank first takes d steps on its own square, as
if it had no neighbours, while the messages are under way. That is wrong only within d b rows of
either end. Those depend on no row that is more than d b further off. So the same steps are taken
again on the *rim*, which is the principal submatrix of all such rows, and its values replace them.
This is the matrix powers kernel of Demmel, Hoemmen, Mohiyuddin and Yelick (IPDPS 2008).

Both matrices have their numerical range within the slice's, so what is wrong does not overflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._kernel import Matrices, NumpyMatrices
from .._parallel import Channel, Scatter
from .halo import Halo

_EXCHANGE_ROWS = 30_000  # an exchange and its calls take as long as a step on so many rows
_BLOCKING_GAIN = 1 / 3  # of a step, which the kernel saves by keeping rows in the cache
_CACHED_ROWS = 16_000  # of a stencil, which fit the cache that the kernel counts on
_LARGEST_SHARE = 1 / 2  # of a rank's rows, which its rim may have
_SHALLOWEST = 4  # steps. Single ones add their terms in pairs too, and need no rim
_DEEPEST = 32  # steps, after which the exchanges cost next to nothing


def best_depth(band: int, height: int) -> int:
    """Return the steps between two exchanges, for ranks of at least some height.

    A cost c for each exchange adds c / d to a step, and the rim adds 3 d b rows at an end. The sum
    is least at d = sqrt(c / 3b).
    """
    layer = 3 * max(band, 1)
    for_messages = math.sqrt(_EXCHANGE_ROWS / layer)
    for_cache = min(math.sqrt(_BLOCKING_GAIN * height / layer), _CACHED_ROWS / max(band, 1))
    depth = min(max(for_messages, for_cache), _LARGEST_SHARE * height / (2 * layer), _DEEPEST)
    return 2 * int(depth / 2) if depth >= _SHALLOWEST else 1  # the kernel adds terms in pairs


class Rim(NamedTuple):
    """A rank's rim.

    Attributes
    ----------
    scatter : Scatter
        It gathers the rim's rows.
    ends, places : arrays
        The rank's own rows that its square gets wrong, and where they stand in the rim.
    """

    depth: int
    scatter: Scatter
    matrix: sp.csr_array
    ends: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, block: sp.csr_array, own_band: int, halo: Halo) -> Rim | None:
        """Return that of a rank's rows, or None if the band is too wide for one. Collective."""
        team = halo.scatter.team
        height, n = block.shape
        band, minus_least = team.max(np.array([max(own_band, halo.reach), -height])).tolist()
        depth = best_depth(band, -minus_least)
        if depth == 1:
            return None
        layout = team.layout(height)
        first = layout[team.rank].start
        width = depth * band
        readers = halo.edge[np.diff(halo.reads.indptr) > 0]
        starts = [0] if (readers < band).any() else []
        starts += [height - width] if (readers >= height - band).any() else []
        ends = np.add.outer(np.array(starts, int), np.arange(width)).ravel()
        around = np.add.outer(np.array(starts, int), np.arange(-width, 2 * width)).ravel()
        numbers = np.unique((first + around) % n)
        scatter = Scatter(team, layout, numbers)
        matrix = _on_columns(scatter.rows_of(block), numbers)
        return cls(depth, scatter, matrix, ends, numbers.searchsorted(first + ends))

    def recur(
        self,
        channel: Channel,
        on_square: Matrices | NumpyMatrices,
        on_rim: Matrices | NumpyMatrices,
        current: np.ndarray,
        previous: np.ndarray,
        *recurrence: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take at most `depth` steps, as the kernel's `recur_with` defines them, in lockstep."""
        centre, scale, ratio, coefficients, answers = recurrence
        factors = centre, scale, ratio, coefficients
        earlier = answers[:, self.ends]
        channel.start(current, previous)
        current, previous = on_square.recur(current, previous, *factors, answers)
        start = channel.finish()
        terms = np.zeros((len(answers), *start[0].shape), current.dtype)
        latest, before = on_rim.recur(*start, *factors, terms)
        current[self.ends] = latest[self.places]
        previous[self.ends] = before[self.places]
        answers[:, self.ends] = earlier + terms[:, self.places]
        return current, previous


def _on_columns(rows: sp.csr_array, numbers: np.ndarray) -> sp.csr_array:
    """Return the square of some rows in the columns of the same sorted numbers."""
    places = numbers.searchsorted(rows.indices)
    kept = np.flatnonzero(numbers.take(places, mode="clip") == rows.indices)
    index = rows.indices.dtype
    indptr = np.searchsorted(kept, rows.indptr).astype(index)
    return sp.csr_array((rows.data[kept], places[kept].astype(index), indptr), (len(numbers),) * 2)
