"""Find where a source or one of its first three derivatives jumps, from samples alone.

The search follows the largest fourth difference on ever finer grids. That falls like h⁴ where g is
smooth, and like h^m at a jump in the m-th derivative. Chebfun detects edges in a similar way.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_DIFFERENCES = np.diff(np.eye(9), 4, axis=0)  # of nine samples
_SMOOTH_FALL = 12  # as h is halved. It is 16 for a smooth g, and at most 11.2 at such a jump
_MOST_HALVINGS = 56  # they leave no number between two samples


def edge(
    sample: Callable[[np.ndarray], list[np.ndarray]],
    norms: Callable[[np.ndarray], np.ndarray],
    a: float,
    b: float,
    negligible: float,
) -> float | None:
    """Return a time at which g is not smooth, which may be a or b, or None if none is found.

    The search ends at a `negligible` difference. It is collective if its two functions are.
    """
    times = np.linspace(a, b, 5)
    values = np.array(sample(times))
    largest: list[float] = []
    for _ in range(_MOST_HALVINGS):
        middles = (times[:-1] + times[1:]) / 2
        times = _interleaved(times, middles)
        values = _interleaved(values, np.array(sample(middles)))
        differences = norms(_DIFFERENCES @ values.reshape(len(values), -1))
        first = int(differences.argmax())
        largest.append(differences[first])
        if (
            len(largest) > 2
            and largest[-3] > _SMOOTH_FALL * largest[-2] > _SMOOTH_FALL**2 * largest[-1]
        ):
            return None
        if not largest[-1] > negligible:
            break
        times = times[first : first + 5]
        values = values[first : first + 5]
    if len(largest) <= 2:  # too little has been seen to tell
        return None
    return a if times[0] == a else b if times[-1] == b else float(times[len(times) // 2])


def _interleaved(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    both = np.empty((len(outer) + len(inner), *outer.shape[1:]), np.result_type(outer, inner))
    both[::2] = outer
    both[1::2] = inner
    return both
