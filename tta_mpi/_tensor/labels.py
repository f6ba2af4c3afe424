"""Bring what pandas holds into the order of A's nodes and layers. pandas is not imported here."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, warn_caller

Labels = Sequence[Any] | None
Warn = Callable[[str], None]


def by_label(
    given: Any, name: str, nodes: Labels, layer_labels: Labels, warn: Warn = warn_caller
) -> Any:
    """Return a Series or a DataFrame as an array in A's order, and anything else as it is.

    An index that holds exactly the nodes is matched by label, and so are columns that are exactly
    the layers. Others are read by position. This undoes `Result.to_frame`, at one time or shift.
    """
    if not is_pandas(given):
        return given
    if (parts := at_each(given)) is not None:
        if len(parts) != 1:
            raise InputError(f"{name} has {len(parts)} times or shifts: pick one with .loc[i].")
        (given,) = parts
    values = _values(given, name)[_node_order(given.index, name, nodes, warn)]
    if given.ndim == 1:
        return values
    if set(given.columns.names) != {"lateral", "layer"}:
        return values[:, _layer_order(given.columns, name, layer_labels, warn)]
    laterals = given.columns.get_level_values("lateral")
    layers = given.columns.get_level_values("layer")
    blocks = [np.flatnonzero(laterals == j) for j in np.unique(laterals)]
    if len(set(map(len, blocks))) > 1:
        raise InputError(f"Each lateral slice of {name} must have a column for every layer.")
    return values[:, [own[_layer_order(layers[own], name, layer_labels, warn)] for own in blocks]]


def at_each(given: Any) -> list[Any] | None:
    """Return a frame for each time or shift, if `Result.to_frame` has numbered such in the rows."""
    if not (is_pandas(given) and given.index.nlevels > 1 and "at" in given.index.names):
        return None
    return [part.droplevel("at") for _, part in given.groupby(level="at")]


def is_pandas(given: Any) -> bool:
    """Tell whether this is a Series or a DataFrame. A program that has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame)


def order_of(names: Sequence[Any], labels: Sequence[Any]) -> np.ndarray | None:
    """Return the place of each label among the names, or None if those are not exactly the labels.

    They are compared as text, which is how a tensor keeps a graph's numbers and tuples.
    """
    if len(names) != len(labels):
        return None
    places = {str(name): k for k, name in enumerate(names)}
    order = np.array([places.pop(str(label), -1) for label in labels], int)
    return None if (order < 0).any() else order


def mismatch(name: str, names: Sequence[Any], labels: Sequence[Any], kind: str = "node") -> str:
    """Return the warning for names that are not exactly A's labels."""
    known = set(map(str, labels))
    given = set(map(str, names))
    if strangers := given - known:
        cause = f"A has no {kind} {min(strangers)!r}"
    elif absent := known - given:
        cause = f"it lacks the {kind} {min(absent)!r}"
    else:
        cause = f"a {kind} is named twice"
    return f"{name} is read by position, as its {kind}s are not exactly those of A: {cause}."


def _values(given: Any, name: str) -> np.ndarray:
    """Return the numbers, also of pandas' own types, which NumPy would take for objects."""
    dtypes = {given.name: given.dtype} if given.ndim == 1 else given.dtypes
    for column, dtype in dtypes.items():
        if dtype.kind not in "biufc":
            raise InputError(
                f"{name} must hold numbers, but its column {column!r} holds {dtype} values. "
                "If it names the nodes, make it the index with set_index."
            )
    is_complex = any(dtype.kind == "c" for _, dtype in dtypes.items())
    return np.asarray(given.astype(complex if is_complex else float))


def _node_order(index: Any, name: str, nodes: Labels, warn: Warn) -> np.ndarray:
    order = _order(index, nodes, "node")
    if order is None and nodes is not None and _has_names(index):
        warn(mismatch(name, index, nodes))
    return np.arange(len(index)) if order is None else order


def _layer_order(columns: Any, name: str, layers: Labels, warn: Warn) -> np.ndarray:
    if layers is not None and len(layers) == 1:  # the columns are lateral slices
        layers = None
    order = _order(columns, layers, "layer")
    places = np.arange(len(columns))
    if layers is None:
        return places if order is None else order
    if order is None and _has_names(columns) and not set(layers).isdisjoint(map(str, columns)):
        warn(mismatch(name, columns, layers, "layer"))
    if order is not None and is_reversal(order):
        warn(
            f"The columns of {name} are matched with A's layers, whose order is reversed, as that "
            "of a transpose is. If you mean them to stay in place, leave out their names."
        )
    return places if order is None else order


def is_reversal(order: np.ndarray) -> bool:
    """Tell whether this reverses all layers but the first, as a transpose does with their names."""
    return len(order) > 2 and np.array_equal(order, -np.arange(len(order)) % len(order))


def _order(index: Any, labels: Labels, level: str) -> np.ndarray | None:
    if labels is None and index.name == level:  # as `Result.to_frame` numbers what has no names
        labels = range(len(index))
    return None if labels is None else order_of(index.tolist(), labels)


def _has_names(index: Any) -> bool:
    """Tell whether an index is more than the 0, 1, 2, ... that pandas gives by default."""
    return not (index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index))))
