"""Finished slices on disk. Each rank of an owner writes its rows as one `.npz` file."""

from __future__ import annotations

import json
import os
import re
import tempfile
import zipfile
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._methods import Evidence, History
from ..._parallel import Group
from ..problem import Problem
from ..run import Outcome, Piece
from .fingerprint import fingerprint

FORMAT_VERSION = 1
_PART = re.compile(r"slice-\d+\.part-\d+-of-\d+\.npz")
_SNAPSHOT = re.compile(r"state-\d+\.\d+\.part-0-of-\d+\.npz")


class Checkpoint:
    """A folder that all ranks can reach. Collective."""

    def __init__(self, problem: Problem, group: Group) -> None:
        self.folder = Path(str(problem.options.checkpoint))
        self._group = group
        self._fingerprint = fingerprint(problem, group)
        self._outputs = problem.equation.f.count
        # The paper's method stops all slices at one step, so some of them are of no use.
        independent = problem.storage.transform.independent(problem.is_mirrored)
        self._inseparable = set(independent if problem.options.in_step else ())

    def restore(self) -> tuple[dict[int, Outcome], list[Piece]]:
        """Return the outcomes of the slices that are whole, and this rank's pieces of them."""
        group = self._group
        with group.together():
            names = self.names() if group.rank == 0 else []
            # One snapshot tells whether the folder is another problem's.
            for name in filter(_SNAPSHOT.fullmatch, names):
                if self.read(name):
                    break
        names = group.broadcast(list(filter(_PART.fullmatch, names)))
        with group.together():
            parts = filter(None, map(self.read, names[group.rank :: group.size]))
            read = [(text, _piece(json.loads(text), arrays)) for text, arrays in parts]
        self._require_shared_and_writable()

        # Parts belong together only if one solve wrote them, and then their records are equal.
        found: dict[str, set[int]] = defaultdict(set)
        for theirs in group.allgather([(record, piece.rows.start) for record, piece in read]):
            for record, first_row in theirs:
                found[record].add(first_row)
        records = {record: json.loads(record) for record in sorted(found)}
        whole = {r["slice"]: text for text, r in records.items() if len(found[text]) == r["parts"]}
        if not self._inseparable <= set(whole):
            whole = {}
        pieces = [piece for record, piece in read if whole.get(piece.slice) == record]
        return {k: _outcome(records[text]) for k, text in whole.items()}, pieces

    def save(self, piece: Piece, outcome: Outcome, team: Group) -> None:
        """Write one finished slice. Collective over the team."""
        record = {
            "slice": piece.slice,
            "parts": team.size,
            "sizes": outcome.sizes.tolist(),
            "errors": outcome.errors.tolist(),
            "on_cut": outcome.on_cut,
            "steps": outcome.steps,
            "evidence": outcome.evidence.name.lower(),
            "history": asdict(outcome.history),
        }
        record = team.broadcast(record)
        name = f"slice-{piece.slice}.part-{team.rank}-of-{team.size}.npz"
        with team.together():
            self.write(name, record, first_row=piece.rows.start, values=piece.values.swapaxes(1, 2))

    def write(self, name: str, record: dict[str, Any], /, **arrays: Any) -> None:
        """Write a file, so that it is either whole or absent, even if the node is lost."""
        record = {"format_version": FORMAT_VERSION, "problem": self._fingerprint, **record}
        record["outputs"] = self._outputs
        unfinished = (self.folder / name).with_suffix(".unfinished")
        try:
            with unfinished.open("wb") as file:
                np.savez(file, record=json.dumps(record), **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(unfinished, self.folder / name)
        finally:
            unfinished.unlink(missing_ok=True)
        with suppress(OSError), ExitStack() as cleanup:  # not every file system can
            folder = os.open(self.folder, os.O_RDONLY)
            cleanup.callback(os.close, folder)
            os.fsync(folder)

    def names(self) -> list[str]:
        """Return the names of the folder's files."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            return sorted(os.listdir(self.folder))
        except OSError as error:
            raise self._unusable(error) from None

    def _require_shared_and_writable(self) -> None:
        """Let the first rank make a file, and the others look for it."""
        group = self._group
        name = ""
        with ExitStack() as cleanup:
            with group.together():
                if group.rank == 0:
                    try:
                        probe = cleanup.enter_context(tempfile.NamedTemporaryFile(dir=self.folder))
                    except OSError as error:
                        raise self._unusable(error) from None
                    name = Path(probe.name).name
            name = group.broadcast(name)
            with group.together():
                if not (self.folder / name).exists():
                    raise InputError(
                        f"The checkpoint folder {self.folder} is not shared by all ranks: rank "
                        f"{group.rank} does not see what rank 0 writes there."
                    )

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"{self.folder} cannot be the checkpoint folder: {error.strerror}.")

    def read(self, name: str) -> tuple[str, dict[str, np.ndarray]] | None:
        """Return a file's record and its arrays, or None if it is damaged."""
        try:
            with zipfile.ZipFile(self.folder / name) as archive:
                if archive.testzip() is not None:
                    return None
            with np.load(self.folder / name, allow_pickle=False) as file:
                arrays = dict(file)
            text = str(arrays.pop("record"))
            self._check_problem(json.loads(text), name)
            is_whole = not _PART.fullmatch(name) or arrays.keys() == {"first_row", "values"}
            return (text, arrays) if is_whole else None
        except (InputError, MemoryError):
            raise
        except PermissionError as error:  # it may be whole, and another problem's
            raise self._unusable(error) from None
        except Exception:  # zipfile and its codecs have many ways to report wrong bytes
            return None

    def _check_problem(self, record: dict[str, Any], name: str) -> None:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint part {self.folder / name} has format version "
                f"{record['format_version']}, from a later tta-mpi. Upgrade to read it."
            )
        differing = [key for key, own in self._fingerprint.items() if record["problem"][key] != own]
        # The digest of real times or shifts is also that of half as many complex ones.
        if record.get("outputs", len(record.get("sizes", ())) or self._outputs) != self._outputs:
            differing.append("the number of times or shifts")
        if differing:
            differing = ["B, source or x0" if key == "B" else key for key in differing]
            raise InputError(
                f"The checkpoint in {self.folder} belongs to another problem: it differs in "
                f"{' and '.join(differing)}. Choose another folder, or delete that one."
            )


def _piece(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Piece:
    first = int(arrays["first_row"])
    values = arrays["values"]
    return Piece(record["slice"], slice(first, first + values.shape[-1]), values.swapaxes(1, 2))


def _outcome(record: dict[str, Any]) -> Outcome:
    sizes = np.array(record["sizes"])
    errors = np.array(record["errors"])
    evidence = Evidence[record.get("evidence", "estimate").upper()]
    return Outcome(sizes, errors, History(**record["history"]), record["on_cut"], evidence)
