"""The only module of `_io` and `_cli` that knows how a `Tensor` or a `Result` is stored."""

from typing import Any

import numpy as np

from .. import _tensor
from .._parallel import Layout
from .._solver import spread_of
from .._tensor import Entries, Tensor, storage_of, tensor_of


def from_entries(entries: Entries, shape: tuple[int, int, int]) -> Tensor:
    """Return a sparse tensor that this rank holds whole."""
    return tensor_of(_tensor.from_entries(entries, shape))


def from_scattered(entries: Entries, shape: tuple[int, int, int], comm: Any) -> Tensor:
    """Return a sparse tensor, spread by rows, of entries that lie on any ranks. Collective."""
    return tensor_of(_tensor.from_scattered(entries, shape, comm))


def from_block(block: np.ndarray, layout: Layout, rank: int, comm: Any) -> Tensor:
    """Return a dense tensor of which this rank has the rows ``layout[rank]``. Collective."""
    return tensor_of(_tensor.from_dense_rows(block, layout, comm))


def labelled(tensor: Tensor, labels: Any, layer_labels: list[str] | None) -> Tensor:
    """Return the tensor, with the names of its nodes and of its frontal slices."""
    tensor.labels, tensor.layer_labels = labels, layer_labels
    return tensor


def comm_of(held: Any) -> Any:
    """Return the ranks that hold a tensor or a result, or None for all ranks."""
    return storage_of(held).comm if isinstance(held, Tensor) else spread_of(held).ranks


def rows_by_rank(A: Tensor, ranks: int) -> list[slice]:
    """Return the rows that each rank holds, which are all of them unless A is spread by rows."""
    return list(storage_of(A).layout or [slice(0, A.shape[0])] * ranks)


def own_entries(A: Tensor) -> Entries:
    """Return the entries that are not zero in this rank's rows of a tensor from a file."""
    return storage_of(A).entries_of_rows()
