"""Small array helpers that every layer uses."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._errors import InputError, brief

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
CHANCE = 1e-4  # that a random unit vector has a weight below CHANCE / sqrt(n) on a given one
# Rounding is measured by repeating a computation on these multiples of its data, which have other
# digits. All four changes are under a tenth of the error only with a chance of about 10⁻⁴ (compare
# Kenney and Laub, SISC 1994), so the error is taken to be this many times their norm.
MULTIPLES = 0.7, 0.9, 1.1, 1.3
ERROR_OVER_CHANGES = 10 / len(MULTIPLES) ** 0.5
LEAST_SQUARES = 1e-280  # in a larger sum, the squares that underflow are far below rounding
_SHORT = 10_000  # BLAS sums so many numbers in one thread, and so always in the same order
_RANDOM_BLOCK = 2**15  # rows, whose numbers take far longer to draw than their generator to make
_TABLE = 2  # times as long as some numbers, a table takes less memory than sorting them does


class Entries(NamedTuple):
    """A tensor's entries in coordinate form. Repeated ones add up."""

    rows: np.ndarray
    columns: np.ndarray
    layers: np.ndarray
    values: np.ndarray


class Dates(list[str]):
    """Names that were read as dates, and are sorted as such."""


class FirstSeen(list[str]):
    """Names that stand in order of first appearance, as nothing told how to sort them."""


def as_floats(values: Any, name: str) -> np.ndarray:
    """Return `values` as finite float64 or complex128, copied only if they are not already."""
    array = values if type(values) is np.ndarray else _as_array(values, name)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {_not_numbers(values, array)}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not is_finite(array):
        raise InputError(f"{name} contains {'NaN' if np.isnan(array).any() else 'Inf'}.")
    return array


def _not_numbers(values: Any, array: np.ndarray) -> str:
    """Return what was given in the place of numbers, and the way on."""
    if array.ndim:
        first = array.flat[0] if array.size else None
        if isinstance(first, Number):
            return f"{array.dtype.name} values. Convert it with astype(float) or astype(complex)."
        if hasattr(first, "toarray"):
            return "matrices or tensors. Stack dense slices with numpy.stack(slices, axis=-1)."
        return f"{'text' if array.dtype.kind in 'SU' else array.dtype.name} values."
    if isinstance(values, Mapping):
        way_on = "Pass pandas.Series of it, which is matched by label, or a list of its values."
    elif isinstance(values, Iterable) and not isinstance(values, str):
        way_on = "Pass a list of it."
    else:
        way_on = "Pass an array, and check the order of the arguments."
    return f"{brief(values)}. {way_on}"


def _as_array(values: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries: fill them first.")
    if hasattr(values, "toarray") and not sp.issparse(values):
        raise InputError(
            f"{name} must hold numbers, not {brief(values)}. Check the order of the arguments, or "
            "pass its toarray()."
        )
    try:
        return np.asarray(values.toarray() if sp.issparse(values) else values)
    except ValueError as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None


def is_finite(array: np.ndarray) -> bool:
    """Tell whether all entries are. On a small array, counting is far quicker than `all`."""
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)


def precision_of(dtype: Any) -> float:
    """Return the relative rounding of a type's numbers, once they are held as doubles."""
    return max(float(np.finfo(dtype).eps), EPS) if np.dtype(dtype).kind in "fc" else EPS


def norms(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return 2-norms along an axis, also where their squares would overflow or underflow."""
    if axis == -1 and values.flags.c_contiguous and values.dtype.char in "dD":
        parts = values.view(float)
        if 0 < parts.size == parts.shape[-1] <= _SHORT:
            if LEAST_SQUARES < (square := float(np.vdot(parts, parts))) < math.inf:
                return np.array(math.sqrt(square), ndmin=parts.ndim - 1)[()]
        else:
            squares = np.einsum("...i,...i->...", parts, parts)
            if squares.min(initial=1.0) > LEAST_SQUARES and squares.max(initial=1.0) < math.inf:
                return np.sqrt(squares)
    sizes = np.abs(values).astype(float, copy=False)
    largest = sizes.max(axis=axis, keepdims=True, initial=TINY)
    with np.errstate(invalid="ignore", over="ignore"):
        sizes /= np.where(np.isfinite(largest), largest, 1.0)
        return largest.squeeze(axis) * np.sqrt((sizes * sizes).sum(axis=axis))


def row_numbers(indptr: np.ndarray) -> np.ndarray:
    """Return the row of each entry of a CSR matrix."""
    return np.arange(len(indptr) - 1, dtype=indptr.dtype).repeat(np.diff(indptr))


def distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct whole numbers in order, and the place of each number among them."""
    least = numbers.min() if len(numbers) else 0
    span = numbers.max(initial=least) - least + 1
    if span > _TABLE * len(numbers):
        found, places = np.unique(numbers, return_inverse=True)
        return found, places.astype(numbers.dtype)
    offsets = (numbers - least).astype(np.intp)
    is_present = np.zeros(span, bool)
    is_present[offsets] = True
    found = (np.flatnonzero(is_present) + least).astype(numbers.dtype)
    return found, is_present.cumsum(dtype=numbers.dtype)[offsets] - 1


def random_rows(
    seed: int | list[int],
    rows: slice,
    draw: Callable[[np.random.Generator, int], np.ndarray] = np.random.Generator.standard_normal,
) -> np.ndarray:
    """Return some rows of a random array, which is the same however its rows are shared out.

    `draw` makes so many rows, and must begin alike for any number. Each block has its own seed.
    """
    parts = []
    for block in range(rows.start // _RANDOM_BLOCK, rows.stop // _RANDOM_BLOCK + 1):
        first = block * _RANDOM_BLOCK
        random = np.random.default_rng([*np.atleast_1d(seed).tolist(), block])
        drawn = draw(random, min(rows.stop - first, _RANDOM_BLOCK))
        parts.append(drawn[max(rows.start - first, 0) :])
    return np.concatenate(parts)


def roots_of_unity(n3: int, slices: np.ndarray) -> np.ndarray:
    """Return the columns `slices` of the DFT matrix, exact where an entry is ±1 or ±i."""
    turns = np.arange(n3)
    roots = np.exp(-2j * np.pi * np.minimum(turns, n3 - turns) / n3)
    roots.imag[2 * turns > n3] *= -1
    roots.imag[2 * turns % n3 == 0] = 0
    roots.real[(4 * turns % n3 == 0) & (2 * turns % n3 != 0)] = 0
    return roots[np.outer(turns, slices) % n3]
