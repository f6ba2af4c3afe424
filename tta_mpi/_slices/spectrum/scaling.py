"""Diagonal similarities: one that balances a slice, and one that tightens its enclosure.

Both work on the absolute values of the entries off the diagonal.
"""

import numpy as np

from ..._arrays import TINY
from ..._parallel import Group
from ..local import LocalRows
from .sums import RowSums

WORTH_BALANCING = 4  # a smaller gain in the norm is not worth the pessimism of a second norm
_BALANCED = 1.5  # stop when no further sweep could gain this factor
_MOST_SWEEPS = 60  # a sweep takes at least the square root of a single row's imbalance
LOOSE = 1.15  # a bound within this factor of the radius costs a series few extra terms
_GAINED = 0.02  # stop when at most this share of the first bound's excess is left
_MOST_POWER_STEPS = 16  # any weights give a bound, so stopping early only leaves it looser


def possible_gain(rows: np.ndarray, columns: np.ndarray, team: Group) -> float:
    """Return the factor that the norm would fall by, if each row could be balanced by itself."""
    sizes = [(rows + columns) / 2, np.sqrt(rows) * np.sqrt(columns)]
    now, then = team.max(np.array([size.max(initial=TINY) for size in sizes]))
    return float(now / then)


@np.errstate(all="ignore")
def balancing(local: LocalRows) -> np.ndarray | None:
    """Return powers of two d, at most 1, for which inv(D) A D has a much smaller norm, or None.

    This is Osborne's iteration (JACM 1960) in the 2-norm, on all rows at once and so with half
    steps. Counting the diagonal keeps it from scaling a triangular part without end (James,
    Langou and Lowery, 2014). Collective.
    """
    team = local.team
    magnitudes = local.magnitudes()
    diagonal = np.abs(local.diagonals()).max(axis=1)
    height = len(diagonal)
    unit = team.max(np.array([max(magnitudes.data.max(initial=TINY), diagonal.max(initial=0))]))[0]
    squares = (magnitudes / unit).power(2)
    own = (diagonal / unit) ** 2
    d2 = np.ones(height)  # the squares of d
    norms = []  # the square of the norm before each sweep
    for _ in range(_MOST_SWEEPS):
        extended = local.extended(d2)
        rows = (squares @ extended)[:height] / d2 + own
        columns = (squares.T @ (1 / extended))[:height] * d2 + own
        norms.append(team.max(np.array([(rows + columns).max(initial=0)]))[0])
        if not possible_gain(rows, columns, team) > _BALANCED**2:
            break
        d2 = d2 * np.where((rows > 0) & (columns > 0), np.sqrt(np.sqrt(rows / columns)), 1)
    if not norms[0] >= WORTH_BALANCING**2 * norms[-1]:
        return None
    exponents = np.rint(np.log2(d2) / 2)
    return np.exp2(exponents - team.max(np.array([exponents.max(initial=-np.inf)])))


def perron_weights(
    sums: RowSums, row_sums: np.ndarray, is_mirrored: bool, excess: float
) -> np.ndarray:
    """Return a positive vector near the Perron vector of |A| + |A|^T, with its ghosts. Collective.

    Each step takes the geometric mean of x and its image, so that a bipartite graph does not
    make it oscillate. A row with no entries may have any weight. If |A| `is_mirrored`, or
    symmetric, it need not be formed. The steps end once the bound is within `excess` of the radius.
    """
    local = sums.rows
    team = local.team
    magnitudes = None if is_mirrored else local.magnitudes()
    x = np.ones(len(row_sums))
    unit = team.max(np.array([row_sums.max(initial=TINY)]))[0]
    image = row_sums / unit
    for _ in range(_MOST_POWER_STEPS):
        x = _mean(x, image)
        extended = local.extended(x)
        if magnitudes is None:
            image = sums.radii(extended).max(axis=1) * (x / unit)
        else:
            image = (magnitudes @ extended + magnitudes.T @ extended)[: len(x)] / (2 * unit)
        # The radius lies between the Rayleigh quotient and the largest ratio.
        product, square = team.sum(np.array([x @ image, x @ x]))
        low = product / square
        high = team.max(np.array([(image / x).max(initial=0)]))[0]
        if high - low <= max(min(_GAINED * (1 - low), (LOOSE - 1) * low), excess / unit):
            break
    return local.extended(_mean(x, image))


def _mean(x: np.ndarray, image: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(x * image, TINY))
