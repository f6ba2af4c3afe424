"""From what a user passes as A to its storage."""

import sys
from collections.abc import Mapping
from typing import Any

from scipy.sparse.linalg import LinearOperator

from .._errors import InputError
from . import building
from .given import GivenSlices
from .matrices import frontal_slices
from .storage import Storage
from .transform import as_transform


def holds_graphs(given: Any) -> bool:
    """Tell whether this is a NetworkX graph, or a list or a dict with one. Nothing is imported."""
    networkx = sys.modules.get("networkx")
    parts = given.values() if isinstance(given, Mapping) else given
    parts = parts if isinstance(given, Mapping | list | tuple) else [given]
    return networkx is not None and any(isinstance(part, networkx.Graph) for part in parts)


def stored(slices: Any, transform: Any, copy: bool) -> Storage:
    """Store frontal slices, a matrix or an operator."""
    transform = "fft" if transform is None else transform
    if isinstance(slices, LinearOperator):
        if not as_transform(transform, 1).shares_first:
            raise InputError("A LinearOperator is its own only slice, and takes no transform.")
        return GivenSlices.of([slices], real=False)
    return building.from_slices(frontal_slices(slices), transform, copy=copy)


def square(storage: Storage) -> Storage:
    """Return the storage, or raise InputError unless its slices are square and not empty."""
    rows, columns, n3 = storage.shape
    if rows != columns:
        way_on = "If this is B, check the order of the arguments."
        if columns == n3 > 1:
            way_on = "If the first axis counts the slices, move it to the end, or pass a list."
        raise InputError(f"The slices of A must be square, but are {rows} x {columns}. {way_on}")
    if rows == 0:
        raise InputError("The slices of A are empty.")
    return storage
