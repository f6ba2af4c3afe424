"""Where the rows of a tensor or a result are."""

from typing import Any

from .._solver import spread_of
from .._tensor import Tensor, storage_of


def comm_of(held: Any) -> Any:
    """Return the ranks that hold a tensor or a result, or None for all ranks."""
    return storage_of(held).comm if isinstance(held, Tensor) else spread_of(held).ranks


def rows_by_rank(A: Tensor, ranks: int) -> list[slice]:
    """Return the rows that each rank holds, which are all of them unless A is spread by rows."""
    return list(storage_of(A).layout or [slice(0, A.shape[0])] * ranks)
