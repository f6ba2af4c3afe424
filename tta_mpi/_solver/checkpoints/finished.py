"""Finished slices on disk. Those that follow each other quickly share a file."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..._methods import Evidence, History
from ..._parallel import Group, Layout, overlap
from ..problem import Problem
from ..run import Outcome, Piece
from .checkpoint import Checkpoint
from .parts import BLOCK_BYTES, Part, Rows, in_blocks

_BATCH_SECONDS = 1.0  # of work: little to lose, and much beside the two flushes of a file

Record = dict[str, Any]  # the outcome of one slice


class Batch:
    """An owner's finished slices that are yet to be written. Methods are collective over it."""

    def __init__(self, checkpoint: Checkpoint, interval: float) -> None:
        self._checkpoint = checkpoint
        self._seconds = min(interval, _BATCH_SECONDS)
        self._team = Group()
        self._pieces: list[Piece] = []
        self._records: list[Record] = []
        self._begun_at = monotonic()

    def add(self, piece: Piece, outcome: Outcome, team: Group) -> None:
        """Take a slice, which is written at the latest by the next `write`."""
        self._team = team
        self._pieces.append(piece)
        self._records.append(_record(piece.slice, outcome))

    @property
    def is_due(self) -> bool:
        """Whether to write now. A team never waits: it cannot write once a rank has failed."""
        if not self._pieces:
            return False
        is_large = len(self._pieces) * self._pieces[-1].values.nbytes >= BLOCK_BYTES
        return self._team.size > 1 or is_large or monotonic() - self._begun_at >= self._seconds

    def write(self) -> bool:
        """Empty the batch, and tell whether all of its slices are on the disk."""
        if not self._pieces:
            return True
        pieces, self._pieces = self._pieces, []
        records, self._records = self._records, []
        rows = pieces[0].rows
        record = {
            "slices": self._team.broadcast(records),
            "rows": [int(rows.start), int(rows.stop)],
            "is_real": [np.isrealobj(piece.values) for piece in pieces],
        }
        values = [piece.values[:, :, None] for piece in pieces]
        stacked = values[0] if len(values) == 1 else np.concatenate(values, axis=2)
        stem = _stem([piece.slice for piece in pieces])
        name = self._checkpoint.write(self._team, stem, record, in_blocks("values", stacked))
        self._begun_at = monotonic()
        return name is not None


def _stem(numbers: list[int]) -> str:
    """Return a name that only a file of the same slices takes again."""
    first, *others = numbers
    return f"slice-{first}-and-{_digest(others)}" if others else f"slice-{first}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _record(k: int, outcome: Outcome) -> Record:
    return {
        "slice": k,
        "sizes": outcome.sizes.tolist(),
        "errors": outcome.errors.tolist(),
        "on_cut": outcome.on_cut,
        "evidence": outcome.evidence.name.lower(),
        "history": vars(outcome.history),
    }


def _outcome(record: Record) -> Outcome:
    sizes = np.array(record["sizes"])
    errors = np.array(record["errors"])
    evidence = Evidence[record.get("evidence", "estimate").upper()]
    return Outcome(sizes, errors, History(**record["history"]), record["on_cut"], evidence)


class _Share(NamedTuple):
    """The bytes from `start` to `stop`, in a file of some size."""

    start: int
    stop: int
    size: int

    def of(self, height: int) -> slice:
        """Return the same share of so many rows."""
        return slice(height * self.start // self.size, height * self.stop // self.size)


class _Reading(NamedTuple):
    """Some rows of a file. Files have the same `origin` only if one solve wrote them."""

    origin: str
    rows: slice
    records: list[Record]
    pieces: list[Piece]

    def summary(self) -> _Reading:
        """Return what all ranks are told: no values, and each record once."""
        return self._replace(records=self.records if self.rows.start == 0 else [], pieces=[])


def finished_slices(
    checkpoint: Checkpoint, problem: Problem, group: Group
) -> tuple[dict[int, Outcome], list[Piece]]:
    """Return the outcomes of the slices that are whole, and this rank's pieces. Collective."""
    with group.together():
        readings = [
            reading
            for name, share in _shares(checkpoint.slice_files, group)
            if (reading := checkpoint.read(name, partial(_read, name, share)))
        ]
    by_origin: dict[str, list[_Reading]] = defaultdict(list)
    for theirs in group.allgather([reading.summary() for reading in readings]):
        for reading in theirs:
            by_origin[reading.origin].append(reading)
    candidates = [
        (origin, record)
        for origin, own in by_origin.items()
        if _are_all_rows([reading.rows for reading in own], problem.layout.offsets[-1])
        for reading in own
        for record in reading.records
    ]
    # A slice that was solved again may be in two files. The closer solve comes last, and wins.
    candidates.sort(key=lambda candidate: -sum(candidate[1]["errors"]))
    origins = {record["slice"]: origin for origin, record in candidates}
    records = {record["slice"]: record for _, record in candidates}

    # The paper's method stops all slices at one step, so some of them are of no use.
    independent = problem.storage.transform.independent(problem.is_mirrored)
    if problem.options.in_step and not records.keys() >= set(independent):
        return {}, []
    pieces = [
        piece
        for reading in readings
        for piece in reading.pieces
        if origins.get(piece.slice) == reading.origin
    ]
    return {k: _outcome(records[k]) for k in sorted(records)}, pieces


def _shares(sizes: dict[str, int], group: Group) -> Iterator[tuple[str, _Share]]:
    """Lay the files end to end, cut them evenly among the ranks, and yield this rank's share."""
    files = Layout.of_sizes(sizes.values())
    own = Layout.even(files.offsets[-1], group.size)[group.rank]
    for name, extent in zip(sizes, files, strict=True):
        share = overlap(extent, own)
        if share.stop > share.start:
            yield name, _Share(share.start, share.stop, sizes[name])


def _read(name: str, share: _Share, part: Part) -> _Reading | None:
    """Return this rank's share of a file's rows, unless that has none."""
    is_format_1 = part.record["format_version"] == 1
    if is_format_1:
        records = [part.record]
        first = int(part.whole("first_row"))
        height = part.shape("values")[-1]
    else:
        records = part.record["slices"]
        first, last = part.record["rows"]
        height = last - first
    own = share.of(height)
    if own.start == own.stop:
        return None
    if is_format_1:
        (stored,) = part.blocks("values", own, axis=-1)
        answers = [stored.swapaxes(1, 2)]
    else:
        answers = _answers(part, own)
    rows = slice(first + own.start, first + own.stop)
    pieces = [Piece(r["slice"], rows, x) for r, x in zip(records, answers, strict=True)]
    team_size = name.rpartition("-of-")[2]
    return _Reading(_digest([team_size, records]), rows, records, pieces)


def _answers(part: Part, rows: slice) -> list[np.ndarray]:
    """Return some rows of each slice's answer, as (count, rows, s)."""
    values = Rows(rows.stop - rows.start)
    values.extend(part.blocks("values", rows))
    if not values.is_full:
        raise EOFError
    answers = np.moveaxis(values.array, 2, 0)
    are_real = part.record["is_real"]
    return [x.real if is_real else x for x, is_real in zip(answers, are_real, strict=True)]


def _are_all_rows(blocks: list[slice], n: int) -> bool:
    """Tell whether some blocks have each of n rows once."""
    edges = [slice(0, 0), *sorted(blocks, key=lambda block: block.start), slice(n, n)]
    return all(before.stop == after.start for before, after in pairwise(edges))
