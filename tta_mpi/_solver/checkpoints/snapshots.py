"""An unfinished slice on disk. Each rank of its owner writes its rows of the journal's states.

Snapshots are numbered, and one is deleted only when all parts of the next are on disk.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import numpy as np

from ..._errors import StoppedError
from ..._methods import Journal, State
from ..._parallel import Layout, overlap
from ..._slices import Slices
from .checkpoint import Checkpoint


class Snapshots:
    """The snapshots of slice k. Every method is collective over its team."""

    def __init__(self, checkpoint: Checkpoint, k: int, slices: Slices, interval: float) -> None:
        self._checkpoint = checkpoint
        self._k = k
        self._interval = interval
        self._team = slices.team
        self._rows = slices.rows
        self._n = slices.n
        self._pattern = re.compile(rf"state-{k}\.(\d+)\.part-\d+-of-(\d+)\.(npz|unfinished)")
        self._number = 0
        self._saved_at = monotonic()

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """Yield a journal that starts from the latest snapshot, and is saved on a signal."""
        self._journal = Journal(self._save_if_due, {p: s.copy for p, s in self._restore().items()})
        try:
            yield self._journal
        except StoppedError:  # it comes between steps, whereas Ctrl-C may come within one
            self._save()
            raise
        else:
            self._delete()
        finally:
            self._journal.forget()  # its states refer to tasks that refer to it

    def _delete(self, but: int | None = None) -> None:
        """Delete all snapshots, or all but one."""
        with self._team.together():
            for match in self._listed() if self._team.rank == 0 else ():
                if int(match[1]) != but:
                    (self._checkpoint.folder / match[0]).unlink(missing_ok=True)

    def _name(self, number: int, part: int, parts: int) -> str:
        return f"state-{self._k}.{number}.part-{part}-of-{parts}.npz"

    def _listed(self) -> list[re.Match[str]]:
        return [match for match in map(self._pattern.fullmatch, self._checkpoint.names()) if match]

    def _save_if_due(self) -> None:
        if self._team.max(np.array([monotonic() - self._saved_at]))[0] >= self._interval:
            self._save()

    def _save(self) -> None:
        if not self._journal.states:
            return
        self._number += 1
        with self._team.together():
            states = {path: state() for path, state in self._journal.states.items()}
            arrays = {p + name: x for p, state in states.items() for name, x in state.items()}
            name = self._name(self._number, self._team.rank, self._team.size)
            self._checkpoint.write(name, {"arrays": list(arrays)}, **arrays)
        self._delete(but=self._number)
        self._saved_at = monotonic()

    def _restore(self) -> dict[str, State]:
        """Return the states of the latest snapshot that is whole, or else none."""
        team = self._team
        found = Counter[tuple[int, int]]()  # the files of each number and count of parts
        with team.together():
            for match in self._listed() if team.rank == 0 else ():
                found[int(match[1]), int(match[2])] += match[3] == "npz"
        found = team.broadcast(found)
        self._number = max((number for number, _ in found), default=0)
        for number, parts in sorted(found, reverse=True):
            with team.together():
                states = self._read(number, parts) if found[number, parts] == parts else None
            if all(team.allgather(states is not None)):
                return states or {}
        return {}

    def _read(self, number: int, parts: int) -> dict[str, State] | None:
        """Return the states with this rank's rows, or None if a part is damaged."""
        blocks: list[dict[str, Any]] = []
        for part, rows in enumerate(Layout.even(self._n, parts)):
            own = overlap(rows, self._rows)
            if own.stop > own.start:
                read = self._checkpoint.read(self._name(number, part, parts))
                if read is None or json.loads(read[0])["arrays"] != list(read[1]):
                    return None
                blocks.append(
                    {k: x[..., own, :, :] if x.ndim > 2 else x for k, x in read[1].items()}
                )
        states: dict[str, State] = {}
        for key, x in blocks[0].items():
            path, _, name = key.rpartition("/")
            value = np.concatenate([block[key] for block in blocks], axis=-3) if x.ndim > 2 else x
            states.setdefault(path + "/", {})[name] = value if value.ndim else value.item()
        return states
