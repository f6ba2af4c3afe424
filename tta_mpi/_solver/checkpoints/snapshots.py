"""An unfinished slice on disk. Each rank of its owner writes its rows of the journal's states.

Snapshots are numbered, and one is deleted only when all parts of the next are on disk. The arrays
of augmented slices have a few rows beyond the slice's own, which follow those of the last part.
"""

from __future__ import annotations

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..._errors import StoppedError
from ..._methods import Journal, State
from ..._parallel import Layout, overlap
from ..run import OwnedSlices
from .checkpoint import STATE, Checkpoint
from .parts import END, ROW_AXIS, Part, Rows, has_rows, in_blocks


class _Header(NamedTuple):
    """A part's rows of the slice, and what it has in common with the other parts."""

    rows: slice
    token: str


@dataclass
class _Contents:
    """What a rank has read of a snapshot, by the path and the name of each value."""

    rows: dict[str, Rows]
    augmented: dict[str, list[np.ndarray]] = field(default_factory=dict)
    others: dict[str, np.ndarray] = field(default_factory=dict)


class Snapshots:
    """The snapshots of slice k, with the `names` of earlier ones. Collective over its team."""

    def __init__(
        self, checkpoint: Checkpoint, k: int, owned: OwnedSlices, interval: float, names: list[str]
    ) -> None:
        self._checkpoint = checkpoint
        self._k = k
        self._interval = interval
        self._team = owned.slices.team
        self._numbering = owned.numbering  # the files have the caller's
        self._rows = owned.numbering.rows
        self._height = self._rows.stop - self._rows.start
        self._own_height = owned.slices.rows.stop - owned.slices.rows.start
        self._n = owned.slices.n
        self._found = Counter[tuple[int, int]]()  # the files of each number and count of parts
        for match in filter(None, map(STATE.fullmatch, names)):
            self._found[int(match[2]), int(match[4])] += match[5] == "npz"
        self._number = max((number for number, _ in self._found), default=0)
        self._to_delete = names[self._team.rank :: self._team.size]
        self._saved_at = monotonic()

    @property
    def are_on_disk(self) -> bool:
        """Whether there may be files to `delete`. All ranks agree on it."""
        return self._number > 0

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """Yield a journal that starts from the latest snapshot, and is saved on a signal."""
        self._journal = Journal(self._save_if_due, {p: s.copy for p, s in self._restore().items()})
        try:
            yield self._journal
        except StoppedError:  # it comes between steps, whereas Ctrl-C may come within one
            self._save()
            raise
        finally:
            self._journal.forget()  # its states refer to tasks that refer to it

    def delete(self) -> None:
        """Delete all snapshots."""
        self._checkpoint.delete(self._to_delete)
        self._to_delete = []

    # Writing

    def _save_if_due(self) -> None:
        if self._team.max(np.array([monotonic() - self._saved_at]))[0] >= self._interval:
            self._save()

    def _save(self) -> None:
        if not self._journal.states:
            return
        team = self._team
        self._number += 1
        members: dict[str, Any] = {}
        with team.together():
            for path, state in self._journal.states.items():
                for name, x in state().items():
                    members |= self._stored(path + name, x) if has_rows(x) else {path + name: x}
        record = {
            "rows": [int(self._rows.start), int(self._rows.stop)],
            "token": team.broadcast(secrets.token_hex(8)),
        }
        if written := self._checkpoint.write(team, self._stem(self._number), record, members):
            self.delete()
            self._to_delete = [written]
        self._saved_at = monotonic()

    def _stored(self, key: str, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return the members for an array of rows. Every such array is written through here."""
        own, augmented = np.split(x, [self._own_height], axis=ROW_AXIS)
        own = self._numbering.outward(own, ROW_AXIS)
        return in_blocks(key, own) | in_blocks(key, augmented, self._height)

    def _stem(self, number: int) -> str:
        return f"state-{self._k}.{number}"

    # Reading

    def _restore(self) -> dict[str, State]:
        """Return the states of the latest snapshot that is whole, or else none."""
        team = self._team
        for (number, parts), count in sorted(self._found.items(), reverse=True):
            names = [f"{self._stem(number)}.part-{part}-of-{parts}.npz" for part in range(count)]
            layout = self._layout(names) if count == parts else None
            if layout is None:
                continue
            with team.together():
                contents = self._read(names, layout)
            if all(team.allgather(contents is not None)):
                assert contents is not None
                return self._states(contents)
        return {}

    def _layout(self, names: list[str]) -> Layout | None:
        """Return the rows of some parts, or None unless they make up one snapshot."""
        team = self._team
        even = Layout.even(self._n, len(names))  # format 1 has no other

        def header(index: int, part: Part) -> _Header:
            if part.record["format_version"] == 1:
                return _Header(even[index], "")
            return _Header(slice(*part.record["rows"]), part.record["token"])

        share = Layout.even(len(names), team.size)[team.rank]
        with team.together():
            own = [
                self._checkpoint.read(names[index], partial(header, index))
                for index in range(share.start, share.stop)
            ]
        headers = [each for theirs in team.allgather(own) for each in theirs if each]
        if len(headers) < len(names) or any(a.token != b.token for a, b in pairwise(headers)):
            return None
        return Layout((0, *(each.rows.stop for each in headers)))

    def _read(self, names: list[str], layout: Layout) -> _Contents | None:
        """Return what this rank needs of some parts, or None if any of that is damaged."""
        contents = _Contents(defaultdict(partial(Rows, self._height)))
        for name, rows in zip(names, layout, strict=True):
            own = overlap(rows, self._rows)
            take = partial(self._take, contents, rows)
            if own.stop > own.start and not self._checkpoint.read(name, take):
                return None
        return contents if all(rows.is_full for rows in contents.rows.values()) else None

    def _take(self, contents: _Contents, rows: slice, part: Part) -> bool:
        """Add to the contents what this rank needs of a part with some rows."""
        is_last = rows.stop == self._rows.stop == self._n
        for key in part.names:
            if not part.has_rows(key):
                contents.others[key] = part.whole(key)
                continue
            contents.rows[key].extend(part.blocks(key, overlap(rows, self._rows)))
            if is_last:
                beyond = part.blocks(key, slice(rows.stop - rows.start, END))
                contents.augmented[key] = [block for block in beyond if block.size]
        return True

    def _states(self, contents: _Contents) -> dict[str, State]:
        """Return the states, once all ranks have read theirs."""
        values = {key: x if x.ndim else x.item() for key, x in contents.others.items()}
        with self._team.together():
            for key in sorted(contents.rows):
                own = contents.rows.pop(key).array
                values[key] = self._restored(own, contents.augmented.get(key, []))
        states: dict[str, State] = defaultdict(dict)
        for key, value in values.items():
            path, _, name = key.rpartition("/")
            states[path + "/"][name] = value
        return states

    def _restored(self, own: np.ndarray, augmented: list[np.ndarray]) -> np.ndarray:
        """Undo `_stored`. Every array of rows is read through here."""
        own = self._numbering.inward(own, ROW_AXIS)
        x = np.concatenate([own, *augmented], ROW_AXIS) if augmented else own
        return np.ascontiguousarray(x)
