"""Finished slices on disk. Each rank of an owner writes its rows as one `.npz` file."""

from __future__ import annotations

import json
import os
import re
import tempfile
import zipfile
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._methods import Evidence, History
from .._parallel import Group
from .exchange import Piece
from .fingerprint import fingerprint
from .problem import Problem
from .tolerance import Outcome

FORMAT_VERSION = 1
_PART = re.compile(r"slice-\d+\.part-\d+-of-\d+\.npz")


class Checkpoint:
    """A folder that all ranks can reach. Collective."""

    def __init__(self, problem: Problem, group: Group) -> None:
        self._folder, self._group = Path(str(problem.options.checkpoint)), group
        self._fingerprint = fingerprint(problem, group)
        # The paper's method stops all slices at one step, so some of them are of no use.
        independent = problem.storage.transform.independent(problem.is_mirrored)
        self._inseparable = set(independent if problem.options.in_step else ())

    def restore(self) -> tuple[dict[int, Outcome], list[Piece]]:
        """Return the outcomes of the slices that are whole, and this rank's pieces of them."""
        group = self._group
        with group.together():
            names = self._names() if group.rank == 0 else []
        names = group.broadcast(names)
        with group.together():
            read = [part for name in names[group.rank :: group.size] if (part := self._read(name))]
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
        """Write one slice, so that a file is either whole or absent. Collective over the team."""
        record = {
            "format_version": FORMAT_VERSION,
            "problem": self._fingerprint,
            "slice": piece.slice,
            "parts": team.size,
            "sizes": outcome.sizes.tolist(),
            "errors": outcome.errors.tolist(),
            "on_cut": outcome.on_cut,
            "steps": outcome.steps,
            "evidence": outcome.evidence.name.lower(),
            "history": asdict(outcome.history),
        }
        text = team.broadcast(json.dumps(record))
        path = self._folder / f"slice-{piece.slice}.part-{team.rank}-of-{team.size}.npz"
        unfinished = path.with_suffix(".unfinished")
        with team.together():
            try:
                with unfinished.open("wb") as file:
                    values = piece.values.swapaxes(1, 2)
                    np.savez(file, record=text, first_row=piece.rows.start, values=values)
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(unfinished, path)
            finally:
                unfinished.unlink(missing_ok=True)

    def _names(self) -> list[str]:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            return sorted(filter(_PART.fullmatch, os.listdir(self._folder)))
        except OSError as error:
            raise self._unusable(error) from None

    def _require_shared_and_writable(self) -> None:
        """Let the first rank make a file, and the others look for it."""
        group, name = self._group, ""
        with ExitStack() as cleanup:
            with group.together():
                if group.rank == 0:
                    try:
                        probe = cleanup.enter_context(tempfile.NamedTemporaryFile(dir=self._folder))
                    except OSError as error:
                        raise self._unusable(error) from None
                    name = Path(probe.name).name
            name = group.broadcast(name)
            with group.together():
                if not (self._folder / name).exists():
                    raise InputError(
                        f"The checkpoint folder {self._folder} is not shared by all ranks: rank "
                        f"{group.rank} does not see what rank 0 writes there."
                    )

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"{self._folder} cannot be the checkpoint folder: {error.strerror}.")

    def _read(self, name: str) -> tuple[str, Piece] | None:
        """Return a part's record and its rows, or None if it is damaged."""
        try:
            with zipfile.ZipFile(self._folder / name) as archive:
                if archive.testzip() is not None:
                    return None
            with np.load(self._folder / name, allow_pickle=False) as part:
                text = str(part["record"])
                record = json.loads(text)
                self._check_problem(record, name)
                first, values = int(part["first_row"]), part["values"]
            return text, Piece(
                record["slice"], slice(first, first + values.shape[-1]), values.swapaxes(1, 2)
            )
        except (InputError, MemoryError):
            raise
        except PermissionError as error:  # it may be whole, and another problem's
            raise self._unusable(error) from None
        except Exception:  # zipfile and its codecs have many ways to report wrong bytes
            return None

    def _check_problem(self, record: dict[str, Any], name: str) -> None:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint part {self._folder / name} has format version "
                f"{record['format_version']}, from a later tta-mpi. Upgrade to read it."
            )
        differing = [key for key, own in self._fingerprint.items() if record["problem"][key] != own]
        if differing:
            differing = ["B, source or x0" if key == "B" else key for key in differing]
            raise InputError(
                f"The checkpoint in {self._folder} belongs to another problem: it differs in "
                f"{' and '.join(differing)}. Choose another folder, or delete that one."
            )


def _outcome(record: dict[str, Any]) -> Outcome:
    sizes, errors = np.array(record["sizes"]), np.array(record["errors"])
    evidence = Evidence[record.get("evidence", "estimate").upper()]
    return Outcome(sizes, errors, History(**record["history"]), record["on_cut"], evidence)
