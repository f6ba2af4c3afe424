"""An order of the rows and columns in which an irregular matrix multiplies faster.

The levels of a breadth-first search bring the rows of a mesh near to those that they read (Cuthill
and McKee, 1969). Reversing them would change no distance. Within small windows the rows are then
sorted by length, so that their ends can be foreseen, and a group of them needs little padding.
"""

import math

import numpy as np

from .extension import native
from .layouts import GROUP, Csr

_SAMPLES = 1024  # entries, from which a median is taken
_LEAST_GAIN = 2  # the factor by which the levels must shorten the reach
_LEAST_WINDOW = 128  # rows, among which most lengths of a mesh's rows fill a group
_WINDOWS_IN_REACH = 4  # so that sorting adds little to a row's distance from those that it reads


def fast_order(parts: tuple[Csr, Csr]) -> np.ndarray | None:
    """Return the old number of each row, or None if the given order is about as good."""
    given, by_levels = np.arange(len(parts[0].indptr) - 1), _by_levels(parts)
    lengths = [np.diff(part.indptr) for part in sorted(parts, key=_entries)]
    order, reach = by_levels, _reach(parts, by_levels)
    if (given_reach := _reach(parts, given)) <= _LEAST_GAIN * reach:
        if np.count_nonzero(np.diff(lengths[-1])) < len(given) / GROUP:
            return None
        order, reach = given, given_reach
    windows = given // max(_LEAST_WINDOW, reach // _WINDOWS_IN_REACH)
    keys = [*(each[order] for each in lengths), windows]
    # NumPy sorts short integers in linear time.
    return order[np.lexsort([key.astype(np.min_scalar_type(key.max())) for key in keys])]


def inverse(order: np.ndarray) -> np.ndarray:
    """Return the new number of each row."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def renumbered(part: Csr, order: np.ndarray, places: np.ndarray) -> Csr:
    """Return the matrix in a new order. A row keeps that of its entries, and so its rounding."""
    indptr, indices = np.empty(len(order) + 1, np.int32), np.empty(_entries(part), np.int32)
    values = np.empty_like(part.values)
    length = math.prod(values.shape[1:]) * (1 + part.is_complex)
    sizes = part.indices.itemsize == 8, len(order), length
    native.renumber(*part, *sizes, order, places, indptr, indices, values)
    return Csr(indptr, indices, values, part.is_complex)


def _by_levels(parts: tuple[Csr, Csr]) -> np.ndarray:
    rows = len(parts[0].indptr) - 1
    seen, order = np.zeros(rows, bool), np.empty(rows + 1, np.intp)
    native.breadth_first(*parts[0], *parts[1], parts[0].indices.itemsize == 8, rows, seen, order)
    return order[:rows]


def _reach(parts: tuple[Csr, Csr], order: np.ndarray) -> int:
    """Return about the median of |i - j| over the entries, in some order."""
    places, part = inverse(order), max(parts, key=_entries)
    sample = np.linspace(0, _entries(part) - 1, _SAMPLES).astype(part.indptr.dtype)
    rows = part.indptr.searchsorted(sample, "right") - 1
    return int(np.median(abs(places[rows] - places[part.indices[sample]])))


def _entries(part: Csr) -> int:
    return len(part.indices)
