"""The only module of `_io` and `_cli` that knows how a `Tensor` or a `Result` is stored."""

from typing import Any

import numpy as np

from .._parallel import Layout
from .._tensor import Entries, Tensor, Tubes


def from_entries(entries: Entries, shape: tuple[int, int, int]) -> Tensor:
    """Return a sparse tensor that this rank holds whole."""
    return Tensor._from_entries(entries, shape)


def from_scattered(entries: Entries, shape: tuple[int, int, int], comm: Any) -> Tensor:
    """Return a sparse tensor, spread by rows, of entries that lie on any ranks. Collective."""
    return Tensor._from_scattered(entries, shape, comm)


def from_block(block: np.ndarray, layout: Layout, rank: int, comm: Any) -> Tensor:
    """Return a dense tensor of which this rank has the rows ``layout[rank]``. Collective."""
    shape = (layout.offsets[-1], *block.shape[1:])
    return Tensor._of(Tubes.from_array(block, layout[rank].start), shape)._spread(layout, comm)


def labelled(tensor: Tensor, labels: Any, layer_labels: list[str] | None) -> Tensor:
    """Return the tensor, with the names of its nodes and of its frontal slices."""
    tensor.labels, tensor.layer_labels = labels, layer_labels
    return tensor


def comm_of(tensor_or_result: Any) -> Any:
    """Return the communicator of the ranks that hold it, or None for all ranks."""
    return tensor_or_result._comm


def rows_by_rank(A: Tensor, ranks: int) -> list[slice]:
    """Return the rows that each rank holds, which are all of them unless A is spread by rows."""
    return list(A._layout or [slice(0, A.shape[0])] * ranks)


def own_entries(A: Tensor) -> Entries:
    """Return the entries that are not zero in this rank's rows of a tensor from a file."""
    assert isinstance(A._storage, Tubes)
    return A._storage.entries()
