"""Bring an argument that has labels of its own into the order of A's nodes and layers."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Entries
from .._errors import InputError, warn_caller
from .._parallel import Group
from .._tensor import (
    Tensor,
    by_label,
    from_entries,
    from_scattered,
    is_pandas,
    layers_of_operands,
    nodes_of,
    reordering,
    storage_of,
    tensor_of,
)
from .result import Result, spread_of
from .run import Workspace


def matched(workspace: Workspace, name: str, operand: Any) -> Any:
    """Return B or its like in A's order, if it is a Result or one of pandas'. Collective."""
    A = workspace.A
    nodes = nodes_of(A)
    own = storage_of(A).rows

    def warn(message: str) -> None:  # all ranks find the same
        if workspace.group.rank == 0:
            workspace.warn(message)

    if is_pandas(operand) and len(operand) == own.stop - own.start < A.shape[0]:
        return by_label(operand, name, nodes and nodes[own], A.layer_labels, workspace.warn)
    if is_pandas(operand) and nodes and max(operand.shape) < len(nodes):
        raise InputError(
            f"{name} has {len(operand)} rows, but A has {len(nodes)} nodes. To give the others "
            f"zeros, pass {name}.reindex(nodes, fill_value=0)."
        )
    if not isinstance(operand, Result):
        return by_label(operand, name, nodes, A.layer_labels, warn)
    spread = spread_of(operand)
    of_A = layers_of_operands(A.layer_labels)
    if spread.labels is nodes and spread.layer_labels == of_A:
        return operand
    rows = reordering(spread.labels, name, nodes, "node", warn)
    layers = reordering(spread.layer_labels, name, of_A, "layer", warn)
    if (rows is None and layers is None) or (spread.has_axis and operand.shape[0] > 1):
        return operand
    whole = (operand.at(0) if spread.has_axis else operand).gather()  # as each rank has all labels
    whole = whole if rows is None else whole[rows]
    return whole if layers is None else whole[..., layers]


def matched_tensor(A: Tensor, name: str, other: Tensor, group: Group) -> Tensor:
    """Return a mass or a direction with its nodes and layers in A's order. Collective."""
    if nodes_of(other) is nodes_of(A):  # one is made from the other
        return other
    warn = warn_caller if group.rank == 0 else lambda _: None
    with group.together():
        nodes = reordering(nodes_of(other), name, nodes_of(A), "node", warn)
        layers = None
        if layers_of_operands(other.layer_labels) != layers_of_operands(A.layer_labels):
            layers = reordering(other.layer_labels, name, A.layer_labels, "layer", warn)
        if nodes is None and layers is None:
            return other
        storage = storage_of(other)
        if storage.assembled or storage.kind == "operator":
            raise InputError(f"{name} has A's labels in another order. Build it in A's.")
        entries = storage.entries_of_rows()
    places = np.arange(other.shape[0]) if nodes is None else np.argsort(nodes)
    moved = Entries(
        places[entries.rows],
        places[entries.columns],
        entries.layers if layers is None else np.argsort(layers)[entries.layers],
        entries.values,
    )
    if storage.layout is None:
        return tensor_of(from_entries(moved, storage.shape, storage.transform))
    return tensor_of(from_scattered(moved, storage.shape, storage.comm, storage.transform))
