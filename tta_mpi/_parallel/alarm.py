"""Tell ranks that are busy with their own slices that another one has failed.

A rank that fails or hears the alarm passes it on once, to the ranks 1, 2, 4, ... places after it
(Hensgen, Finkel and Manber, 1988). So P ranks send at most P log₂ P messages, however many fail.
"""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from time import monotonic
from typing import Any

import numpy as np

from .._errors import StoppedError
from . import signals
from .group import Group

_TAG = 1  # data travels with tag 0
_NOTHING = np.empty(0, np.uint8)
POLL_SECONDS = 0.05


class _CalledOffError(StoppedError):
    """Another rank failed, and its error is the one to raise."""


class Alarm:
    """Carries a failure, or a signal, to every rank of a group between collective calls."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._heard = False
        self._next_poll = 0.0
        self._sent: list[Any] = []  # the requests of this rank's messages
        self._distances = [2**k for k in range((group.size - 1).bit_length())]

    def ringing(self) -> bool:
        """Tell whether this rank should stop. Cheap enough to ask at every step."""
        if self._group.size > 1 and not self._heard and monotonic() > self._next_poll:
            self._next_poll = monotonic() + POLL_SECONDS
            self._listen()
        return self._heard or signals.is_held()

    def _listen(self) -> None:
        # Some libraries only fetch a waiting message on one probe and show it on the next.
        if not self._heard and any(self._group.comm.Iprobe(tag=_TAG) for _ in range(2)):
            self._heard = True
            self._pass_on()

    def _pass_on(self) -> None:
        group = self._group
        if not self._sent:
            others = [(group.rank + distance) % group.size for distance in self._distances]
            self._sent = [group.comm.Isend(_NOTHING, rank, _TAG) for rank in others]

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
        if error is not None:
            self._pass_on()
        group = self._group
        try:
            group.agree(error, meanwhile=self._listen)
        except BaseException:
            self._collect()
            raise

    def _collect(self) -> None:
        """Receive every message, as the communicator cannot be freed before. Collective."""
        group = self._group
        has_sent = group.allgather(bool(self._sent))
        for distance in self._distances:
            if has_sent[group.rank - distance]:
                group.comm.Recv(_NOTHING, (group.rank - distance) % group.size, _TAG)
        while self._sent:
            self._sent.pop().Wait()

    def catching_signals(self, *, checkpointing: bool) -> AbstractContextManager[None]:
        """Turn Ctrl-C, and for a checkpointed run SIGTERM and SIGUSR1, into an orderly stop.

        Collective. One process with nothing to save may stop anywhere.
        """
        is_needed = checkpointing or self._group.size > 1
        return self._holding_signals(checkpointing) if is_needed else nullcontext()

    @contextmanager
    def _holding_signals(self, checkpointing: bool) -> Iterator[None]:
        numbers = [signal.SIGTERM, signal.SIGUSR1] if checkpointing else []
        if self._group.size > 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            numbers.append(signal.SIGINT)
        with signals.holding(numbers):
            yield
            self._group.agree(signals.stop_for_signal() if signals.is_held() else None)
