"""The tensors that a call takes beside A: a direction, and a pattern."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .._errors import InputError
from .._parallel import Group
from .._tensor import Storage, Tensor, digest, nodes_of, storage_of, to_owners

_FORM_OF_A_PATTERN = (
    "Give a matrix for each frontal slice, such as coo_array((ones, (rows, columns)), (n, n))."
)


def checked_like(A: Tensor, given: Any, name: str, advice: str) -> Tensor:
    """Return a tensor with A's shape and transform, or raise InputError."""
    storage = storage_of(A)
    if storage.assembled:
        raise InputError("A has no frontal slices to vary: its couplings are one assembled matrix.")
    try:
        tensor = Tensor(given)
        if (
            tensor.shape == A.shape
            and not isinstance(given, Tensor)
            and storage.transform.signature
        ):
            tensor = Tensor(given, storage.transform)
    except InputError as error:
        raise InputError(f"{name} must be what A may be. {error} {advice}") from None
    if tensor.shape != A.shape:
        raise InputError(f"{name} has shape {tensor.shape}, but must have A's, {A.shape}. {advice}")
    other = storage_of(tensor)
    if other.assembled or other.transform.signature != storage.transform.signature:
        raise InputError(
            f"{name} has another transform than A. Plain frontal slices are given A's."
        )
    return tensor


def wanted_entries(A: Tensor, pattern: Any, group: Group) -> Entries | None:
    """Return where a gradient is wanted in the rows that A has here, or None for everywhere.

    The entries are sorted by row, column and layer. Collective.
    """
    storage = storage_of(A)
    if pattern is None:
        given, entries = None, _own_entries(storage)
    else:
        P = checked_like(A, _with_ones(pattern), "pattern", _FORM_OF_A_PATTERN)
        _require_one_order(nodes_of(A), nodes_of(P), "node")
        _require_one_order(A.layer_labels, P.layer_labels, "layer")
        given = storage_of(P)
        entries = _stored_entries(given, pattern)
    if group.size > 1:
        _require_agreement(group, None if given is None else _summary(given, entries))
    if given is None or entries is None:
        return entries
    return _in_rows_of(storage, entries, given, group)


def _own_entries(A: Storage) -> Entries | None:
    if A.kind == "operator":
        raise InputError(
            "A gradient is taken in A's entries, and a LinearOperator has none. Pass those that "
            "you want as pattern=P, with a sparse matrix for each frontal slice."
        )
    return None if A.kind == "dense" else A.entries_of_rows()


def _with_ones(pattern: Any) -> Any:
    """Return a pattern whose sparse matrices have a 1 at each stored entry."""
    if isinstance(pattern, list | tuple):
        return [_with_ones(matrix) for matrix in pattern]
    if not sp.issparse(pattern):
        return pattern
    # A conversion keeps the zeros of every format but DIA.
    ones = pattern.copy() if pattern.format == "dia" else pattern.tocoo(copy=True)
    ones.data = np.ones(ones.data.shape)
    return ones


def _require_one_order(
    in_A: Iterable[Any] | None, in_pattern: Iterable[Any] | None, kind: str
) -> None:
    """Refuse a name at another place, as dA could not be in the order of both."""
    numbers = {str(label): number for number, label in enumerate(in_A or [])}
    for number, label in enumerate(map(str, in_pattern or [])):
        if numbers.get(label, number) != number:
            raise InputError(
                f"The {kind} {label!r} is number {numbers[label]} in A, but {number} in pattern. "
                f"Build the pattern with its {kind}s in A's order."
            )


def _stored_entries(given: Storage, pattern: Any) -> Entries | None:
    """Return None for a dense array, which stores them all. But a boolean one is a mask."""
    if given.kind == "operator":
        raise InputError("pattern is a LinearOperator, which has no entries: pass sparse matrices.")
    if given.kind == "dense" and (isinstance(pattern, Tensor) or np.asarray(pattern).dtype != bool):
        return None
    return given.stored_entries()


def _summary(given: Storage, entries: Entries | None) -> object:
    """Return what is the same on all ranks that pass the same pattern."""
    if entries is None:
        return "dense"
    return given.layout or digest(entries[:3], np.ones(len(entries.rows)))


def _require_agreement(group: Group, summary: object) -> None:
    if group.broadcast(summary) != summary:
        raise InputError(
            "Every rank must pass the same arguments, but pattern differs between ranks 0 and "
            f"{group.rank}. To give each rank only its own rows, use Tensor.from_rows."
        )


def _in_rows_of(A: Storage, entries: Entries, given: Storage, group: Group) -> Entries:
    """Return the entries in the rows that A has here, from those in the pattern's. Collective."""
    if given.layout is None:
        is_own = (A.rows.start <= entries.rows) & (entries.rows < A.rows.stop)
        return Entries(*(field[is_own] for field in entries))
    if not given.lies_on(group):
        raise InputError("The rows of pattern are spread over other ranks than those of comm.")
    if A.layout is None:
        return Entries(*(np.concatenate(group.alltoall([field] * group.size)) for field in entries))
    return to_owners(entries, A.layout, group)  # which come in rank order, and so stay sorted
