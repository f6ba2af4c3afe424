"""What the caller is told when work could not be saved."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._errors import StoppedError, printable
from ..._parallel import Group


class Losses:
    """The writes that have failed in one public call. The first rank warns of them, once."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._complaint = ""
        self._has_warned = False

    def note(self, folder: Path, reason: str) -> None:
        """Remember a failure. Call it `together`, as a filter may turn warnings into errors."""
        complaint = f"The checkpoint in {folder} could not be written: {reason}."
        self._complaint = self._complaint or printable(complaint)
        self._warn()

    def share(self) -> None:
        """Let all ranks know of any rank's failure. Collective."""
        self._complaint = next(filter(None, self._group.allgather(self._complaint)), "")
        with self._group.together():
            self._warn()

    @contextmanager
    def explaining_a_stop(self) -> Iterator[None]:
        """Add to the error for a signal whether the work is saved. Collective."""
        try:
            yield
        except StoppedError as stop:
            self.share()
            fate = "The work so far is in the checkpoint: run again with it to do the rest."
            if self._complaint:
                fate = f"{self._complaint} Another run with it repeats the work that is missing."
            with self._group.together():
                raise StoppedError(f"{stop} {fate}") from None

    def _warn(self) -> None:
        if self._complaint and self._group.rank == 0 and not self._has_warned:
            self._has_warned = True
            outlook = "The solve goes on, but what is not saved is lost if it stops."
            warnings.warn(f"{self._complaint} {outlook}", stacklevel=1)
