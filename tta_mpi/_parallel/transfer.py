"""Messages between fixed arrays, which can be sent again and again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

Message = tuple[int, np.ndarray]  # the other rank, and a contiguous array

PIECE_BYTES = 2**30  # MPI counts are 32-bit integers
_DATA_TAG = 0
# This process's "exchanges" so far, with their "headers", "messages" and "bytes", and "reductions".
traffic: Counter[str] = Counter()


class Transfer:
    """Some messages of any size. They hold no roll call, so send them in lockstep.

    Messages between two ranks are matched in the order in which both list them. `comm` is None for
    one process without MPI.
    """

    def __init__(self, comm: Any, sends: Iterable[Message], receives: Iterable[Message]) -> None:
        sends, receives = list(sends), list(receives)
        own = 0 if comm is None else comm.rank
        own_arrays = [array for rank, array in sends if rank == own]
        own_targets = [target for rank, target in receives if rank == own]
        self._comm = comm
        self._copies = list(zip(own_targets, own_arrays, strict=True))
        self._sends = _bytes_for_others(sends, own)
        self._receives = _bytes_for_others(receives, own)
        self._bytes = sum(piece.size for _, piece in self._sends)
        self._requests: list[Any] = []

    def start(self) -> None:
        """Set the messages off. Their arrays must be left alone until `finish` returns."""
        comm = self._comm
        self._requests = [comm.Irecv(piece, rank, _DATA_TAG) for rank, piece in self._receives]
        self._requests += [comm.Isend(piece, rank, _DATA_TAG) for rank, piece in self._sends]
        for target, array in self._copies:
            target[...] = array.reshape(target.shape)
        traffic["exchanges"] += comm is not None
        traffic["messages"] += len(self._sends)
        traffic["bytes"] += self._bytes

    def finish(self) -> None:
        """Wait until all have left and arrived."""
        for request in self._requests:
            request.Wait()


def pieces(flat: np.ndarray) -> list[np.ndarray]:
    """Cut an array into parts that MPI can count."""
    if 0 < flat.nbytes <= PIECE_BYTES:
        return [flat]
    length = PIECE_BYTES // flat.itemsize
    return [flat[start : start + length] for start in range(0, flat.size, length)]


def _bytes_for_others(messages: list[Message], own: int) -> list[Message]:
    others = [(rank, array) for rank, array in messages if rank != own]
    assert all(array.flags.c_contiguous for _, array in others)
    return [
        (rank, piece)
        for rank, array in others
        for piece in pieces(array.reshape(-1).view(np.uint8))
    ]
