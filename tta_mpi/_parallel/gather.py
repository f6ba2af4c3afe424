"""Join an array of which each rank has some rows."""

from numbers import Integral
from typing import Any

import numpy as np

from .._errors import InputError
from .group import open_group
from .layout import Layout

_MOST_REQUESTS = 2**14  # posted at once; MPICH aborts beyond 2**18


def gather_rows(blocks: np.ndarray, layout: Layout, comm: Any, root: int | None) -> Any:
    """Join the ranks' (count, rows, ...) arrays along their rows. Collective.

    `comm` is a communicator or `Ranks`. With `root`, the other ranks get None.
    """
    ranks = len(layout.offsets) - 1
    if ranks == 1:
        _require_one_root([root], root)
        return blocks.copy()
    with open_group(comm) as group:
        if group.size != ranks:
            raise InputError(
                f"This is a copy of one rank's part of a result from {ranks} ranks, so it has "
                "only its .local rows. Gather the result before you pickle or send it."
            )
        _require_one_root(group.allgather(root), root)
        takers = range(group.size) if root is None else [root]
        blocks = np.ascontiguousarray(blocks)
        count = len(blocks) if group.rank in takers else 0
        whole = np.empty((count, layout.offsets[-1], *blocks.shape[2:]), blocks.dtype)
        at_once = max(_MOST_REQUESTS // (2 * ranks), 1)
        for first in range(0, len(blocks), at_once):
            batch = slice(first, first + at_once)
            group.exchange(
                [(rank, block) for rank in takers for block in blocks[batch]],
                [(rank, part[rows]) for rank, rows in enumerate(layout) for part in whole[batch]],
            )
        return whole if group.rank in takers else None


def _require_one_root(roots: list[Any], own: Any) -> None:
    is_valid = own is None or (isinstance(own, Integral) and 0 <= int(own) < len(roots))
    if not is_valid or roots.count(own) < len(roots):
        raise InputError(
            f"root must be None or a rank below {len(roots)}, the same on every rank, "
            f"but the ranks passed {roots}."
        )
