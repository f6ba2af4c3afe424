"""Tell ranks that are busy with their own slices that another one has failed."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

import numpy as np

from .._errors import StoppedError
from . import signals
from .group import Group
from .launch import mpi

_TAG = 1  # data travels with tag 0
POLL_SECONDS = 0.05


class _CalledOffError(StoppedError):
    """Another rank failed, and its error is the one to raise."""


class Alarm:
    """Carries a failure, or a signal, to every rank of a group between collective calls."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._heard = False
        self._next_poll = 0.0

    def ringing(self) -> bool:
        """Tell whether this rank should stop. Cheap enough to ask at every step."""
        if self._group.size > 1 and not self._heard and monotonic() > self._next_poll:
            self._next_poll = monotonic() + POLL_SECONDS
            # Some libraries only fetch a waiting message on one probe and show it on the next.
            self._heard = any(self._group.comm.Iprobe(tag=_TAG) for _ in range(2))
        return self._heard or signals.is_held()

    def reason(self) -> BaseException:
        """Return the exception with which to stop."""
        return signals.stop_for_signal() if signals.is_held() else _CalledOffError()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Run long work that asks `ringing` now and then. All ranks go on, or all raise.

        Collective.
        """
        self._group.agree(None)  # every rank must be in here, to collect its messages
        error: BaseException | None = None
        try:
            yield
        except BaseException as caught:
            error = caught
        if signals.is_held() and (error is None or isinstance(error, _CalledOffError)):
            error = self.reason()
        elif isinstance(error, _CalledOffError):
            error = None
        group, nothing = self._group, np.empty(0, np.uint8)
        rings = error is not None and not self._heard
        others = [rank for rank in range(group.size) if rank != group.rank]
        requests = [group.comm.Isend(nothing, rank, _TAG) for rank in others if rings]
        try:
            group.agree(error)
        except BaseException:
            # Every message must be received before the communicator is freed.
            for rank, rang in enumerate(group.allgather(rings)):
                if rang and rank != group.rank:
                    group.comm.Recv(nothing, rank, _TAG)
            if requests and (MPI := mpi()):
                MPI.Request.Waitall(requests)
            raise

    @contextmanager
    def catching_signals(self, *, checkpointing: bool) -> Iterator[None]:
        """Turn Ctrl-C, and for a checkpointed run SIGTERM and SIGUSR1, into an orderly stop.

        Collective.
        """
        numbers = [signal.SIGTERM, signal.SIGUSR1] if checkpointing else []
        if self._group.size > 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            numbers.append(signal.SIGINT)
        with signals.holding(numbers):
            yield
            self._group.agree(signals.stop_for_signal() if signals.is_held() else None)
