"""Bring what has labels into the order of A's nodes and layers. pandas is not imported here."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, warn_caller

Labels = Sequence[Any] | None
Warn = Callable[[str], None]

# An index, labels and its order. A loop passes one index again and again, and text is slow.
_latest_match: list[tuple[Any, Sequence[Any], np.ndarray]] = []


class _Reversed(list[str]):
    """The layers of a transpose. They name its frontal slices, and not those of a B."""


def reversed_layers(names: list[str]) -> list[str]:
    """Return the layers of the transpose under the FFT, which reverses all but the first."""
    kind = list if isinstance(names, _Reversed) else _Reversed
    return kind(names[-k] for k in range(len(names)))


def layers_of_operands(names: list[str] | None) -> list[str] | None:
    """Return the layers of B and of answers. A transpose acts on the same ones as A does."""
    return reversed_layers(names) if isinstance(names, _Reversed) else names


def by_label(
    given: Any, name: str, nodes: Labels, layer_labels: list[str] | None, warn: Warn = warn_caller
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
    values = _values(given, name)[_places(given.index, name, nodes, "node", warn)]
    if given.ndim == 1:
        return values
    layer_labels = layers_of_operands(layer_labels)
    if set(given.columns.names) != {"lateral", "layer"}:
        is_one_layer = layer_labels is not None and len(layer_labels) == 1
        labels = None if is_one_layer else layer_labels  # the columns are then lateral slices
        if layer_labels is None and nodes is not None and _are_shuffled_numbers(given.columns):
            warn(f"The columns of {name} are read by position, as A's layers have no names.")
        return values[:, _places(given.columns, name, labels, "layer", warn)]
    laterals = given.columns.get_level_values("lateral")
    layers = given.columns.get_level_values("layer")
    blocks = [np.flatnonzero(laterals == j) for j in np.unique(laterals)]
    if len(set(map(len, blocks))) > 1:
        raise InputError(f"Each lateral slice of {name} must have a column for every layer.")
    return values[:, [b[_places(layers[b], name, layer_labels, "layer", warn)] for b in blocks]]


def at_each(given: Any) -> list[Any] | None:
    """Return the parts of a list of frames, or of one in which `Result.to_frame` numbers times."""
    if isinstance(given, list | tuple) and any(map(is_pandas, given)):
        return list(given)
    if is_pandas(given) and given.index.nlevels > 1 and "at" in given.index.names:
        return [part.droplevel("at") for _, part in given.groupby(level="at")]
    return None


def index_labels(slices: Any) -> list[str] | range | None:
    """Return the nodes, as `nodes_of` does, if A or its first frontal slice is a DataFrame."""
    first = slices[0] if isinstance(slices, list | tuple) and slices else slices
    if not is_pandas(first):
        return None
    names = _names(first.index)
    return names if len(set(names)) == len(names) else None


def square_by_label(matrix: Any, name: str, nodes: Labels = None) -> Any:
    """Return a square DataFrame with rows and columns in the nodes' order, else in its index's."""
    if not is_pandas(matrix) or matrix.shape != (len(matrix), len(matrix)):
        return matrix
    nodes = nodes or index_labels(matrix)
    rows = _places(matrix.index, name, nodes, "node", warn_caller)
    columns = _places(matrix.columns, f"Each row of {name}", nodes, "node", warn_caller)
    return _values(matrix, name)[np.ix_(rows, columns)]


def is_pandas(given: Any) -> bool:
    """Tell whether this is a Series or a DataFrame. A program that has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame)


def reordering(names: Labels, name: str, labels: Labels, kind: str, warn: Warn) -> Any:
    """Return where A's nodes or layers are among the names, or None to leave all in place."""
    if names is None or labels is None or len(names) != len(labels):
        return None  # if the sizes differ, so do the shapes, and that is an error
    order = _order(names, labels)
    if order is None:
        if range(len(names)) not in (names, labels):  # such numbers are no names
            _warn_of_strangers(set(map(str, names)), name, set(map(str, labels)), kind, warn)
        return None
    return None if np.array_equal(order, np.arange(len(order))) else order


def _warn_of_strangers(names: set[str], name: str, labels: set[str], kind: str, warn: Warn) -> None:
    if kind == "layer" and names.isdisjoint(labels):  # columns are often named for something else
        return
    strangers = names - labels
    cause = f"A has no {kind} {min(strangers)!r}" if strangers else "one is named twice"
    warn(f"{name} is read by position, as its {kind}s are not exactly A's: {cause}.")


def _order(names: Sequence[Any], labels: Sequence[Any]) -> np.ndarray | None:
    """Compare them as text, which is how a tensor keeps a graph's numbers and tuples."""
    places = {str(name): k for k, name in enumerate(names)}
    order = np.array([places.pop(str(label), -1) for label in labels], int)
    return None if (order < 0).any() else order


def _places(index: Any, name: str, labels: Labels, kind: str, warn: Warn) -> np.ndarray:
    """Return the order in which to take the rows or the columns of a frame."""
    if labels is None and index.name == kind:  # as `Result.to_frame` numbers what has no names
        labels = range(len(index))
    if labels is None:
        return np.arange(len(index))
    for known_index, known_labels, order in list(_latest_match):
        if index.is_(known_index) and labels == known_labels:
            return order
    warnings: list[str] = []
    order = reordering(_names(index), name, labels, kind, warnings.append)
    order = np.arange(len(index)) if order is None else order
    for message in warnings:
        warn(message)
    if kind == "node" and not warnings:
        _latest_match[:] = [(index, labels[:], order)]
    return order


def _are_shuffled_numbers(columns: Any) -> bool:
    """Tell whether these seem to number the layers, from 0 or 1, in another order than A's."""
    if columns.dtype.kind != "i" or columns.is_monotonic_increasing or columns.name == "layer":
        return False
    return columns.min() in (0, 1) and bool((np.diff(np.sort(columns)) == 1).all())


def _names(index: Any) -> list[str] | range:
    """Return a range for the 0, 1, 2, ... that pandas gives to what has no names."""
    if index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index))):
        return range(len(index))
    return list(map(str, index.tolist()))


def _values(given: Any, name: str) -> np.ndarray:
    """Return the numbers, also of pandas' own types, which NumPy would take for objects."""
    dtypes = [given.dtype] if given.ndim == 1 else list(given.dtypes)
    for dtype in dtypes:
        if dtype.kind not in "biufc":
            raise InputError(
                f"{name} must hold numbers, not {dtype} values. If a column names the nodes, make "
                "it the index with set_index."
            )
    return np.asarray(given.astype(complex if any(d.kind == "c" for d in dtypes) else float))
