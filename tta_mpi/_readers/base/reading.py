"""What all readers share during one call: the ranks, the limits, and the warnings."""

import resource
import warnings
from collections.abc import Callable
from copy import copy
from math import prod
from typing import Any, Self, TypeVar

import numpy as np

from ..._errors import InputError, printable
from ..._parallel import Group, machine_memory, rank_share

T = TypeVar("T")
Shape = tuple[int, ...]

MOST_ROWS = 2**31 - 1
MOST_SLICES = 2**20
# The peak while a tensor is built, which is a few times what it keeps.
_BYTES_PER_ROW, _BYTES_PER_ENTRY, _BYTES_PER_DENSE_ENTRY = 80, 100, 16


class Reading:
    """One collective call, as a context that makes its errors and warnings safe to print."""

    def __init__(self, group: Group, fits: Callable[[Shape], bool] = bool) -> None:
        self.group = group
        self.fits = fits  # tells the shapes to look for among a file's variables
        self._memory = min(group.allgather(_capped(rank_share(group).memory))) * group.size
        self._warnings: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            error.args = (printable(str(error)),)
        elif error is None:
            with self.group.together():  # a filter may turn warnings into errors
                for message in dict.fromkeys(self._warnings if self.group.rank == 0 else ()):
                    warnings.warn(printable(message), stacklevel=3)

    def alone(self) -> Self:
        """Return the same call for work that one rank does by itself, in its machine's memory."""
        alone = copy(self)
        alone.group, alone._memory = Group(), _capped(machine_memory())
        return alone

    def on_first_rank(self, work: Callable[[], T]) -> T:
        """Return everywhere the small object that `work` gives on rank 0. Collective."""
        with self.group.together():
            found = [work()] if self.group.rank == 0 else []
        return self.group.broadcast(found)[0]

    def total(self, count: Any) -> int:
        """Return the sum of a count over the ranks. Collective."""
        return sum(self.group.allgather(int(count)))

    def bounds(self, values: np.ndarray) -> tuple[float, float]:
        """Return the least and the greatest of all ranks' values. Collective."""
        own = [-float(values.min()), float(values.max())] if values.size else [-np.inf] * 2
        lowest, highest = self.group.max(np.array(own))
        return -float(lowest), float(highest)

    def check_size(self, origin: object, shape: Shape, entries: int | None = None) -> None:
        """Refuse a size past the limits or the memory. `entries` is None for a dense array."""
        size = f"{origin}: " + (f"The size {described(shape)}" if shape else "A table")
        if len(shape) > 3:
            raise InputError(f"{size} is not that of a tensor, which has three axes.")
        if min([*shape, entries or 0]) < 0:
            raise InputError(f"{size} or its number of entries is negative.")
        if (rows := max(shape[:2], default=0)) > MOST_ROWS or prod(shape[2:]) > MOST_SLICES:
            raise InputError(
                f"{size} is past the limits of {MOST_ROWS:,} rows and {MOST_SLICES:,} slices."
            )
        needed = _BYTES_PER_DENSE_ENTRY * prod(shape)
        if entries is not None:
            size += f" with {entries:,} entries"
            needed = _BYTES_PER_ROW * rows + _BYTES_PER_ENTRY * min(entries, 2**63)
        self.check_memory(size, needed)

    def check_memory(self, what: str, needed: int) -> None:
        """Refuse what needs more bytes than there are. `what` opens the error's sentence."""
        if needed > self._memory:
            raise InputError(
                f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
                f"and there are {self._memory / 1e9:,.1f} GB."
            )

    def warn(self, message: str) -> None:
        """Keep a warning for the end of the call. Only those of rank 0 are shown."""
        self._warnings.append(message)


def described(shape: Shape) -> str:
    """Return a shape as people write it."""
    return " x ".join(map(str, shape)) or "1 x 1"


def _capped(memory: int) -> int:
    """Return as much of the memory as `ulimit -v` and `ulimit -d` leave to this process."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min([memory, *(limit for limit in limits if limit != resource.RLIM_INFINITY)])
