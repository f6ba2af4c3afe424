"""The folder of a checkpoint. Each rank of an owner writes its rows as one `.npz` file."""

from __future__ import annotations

import errno
import json
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar
from zipfile import ZipFile

import numpy as np

from ..._errors import InputError
from ..._parallel import Group
from ..problem import Problem
from .fingerprint import fingerprint
from .losses import Losses
from .parts import Part

T = TypeVar("T")

FORMAT_VERSION = 2
STATE = re.compile(r"state-(\d+)\.(\d+)\.part-(\d+)-of-(\d+)\.(npz|unfinished)")
_SLICES = re.compile(r"slice-\d+(-and-[0-9a-f]+)?\.part-\d+-of-\d+\.npz")
_NO_ROOM = errno.ENOSPC, errno.EDQUOT  # these may pass, unlike a wrong path


class Checkpoint:
    """A folder that all ranks can reach, and what it held when the run began. Collective.

    Attributes
    ----------
    slice_files : dict
        The size of each file of finished slices, by its name.
    state_files : dict
        The names of the files of each slice's states.
    """

    def __init__(self, problem: Problem, group: Group, losses: Losses) -> None:
        self.folder = Path(str(problem.options.checkpoint))
        self._group = group
        self._losses = losses
        self._fingerprint = fingerprint(problem, group)
        self._outputs = problem.equation.f.count
        self.slice_files: dict[str, int] = {}
        self.state_files: dict[int, list[str]] = defaultdict(list)
        with group.together():
            if group.rank == 0:
                self._list()
        self.slice_files, self.state_files = group.broadcast((self.slice_files, self.state_files))
        self._require_shared_and_writable()

    def _list(self) -> None:
        names = []
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            names = sorted(os.listdir(self.folder))
        except OSError as error:
            self._refuse_unless_full(error)
        for name in filter(_SLICES.fullmatch, names):
            with suppress(FileNotFoundError):
                self.slice_files[name] = (self.folder / name).stat().st_size
        is_known = False  # one state tells whether the folder is another problem's
        for match in filter(None, map(STATE.fullmatch, names)):
            self.state_files[int(match[1])].append(match[0])
            if match[5] == "npz" and not is_known:
                is_known = bool(self.read(match[0], lambda part: part.record))

    def _require_shared_and_writable(self) -> None:
        """Let the first rank make a file, and the others look for it."""
        group = self._group
        name = ""
        with ExitStack() as cleanup:
            with group.together():
                if group.rank == 0 and self.folder.is_dir():  # a full disk may have no room for it
                    try:
                        probe = cleanup.enter_context(tempfile.NamedTemporaryFile(dir=self.folder))
                        name = Path(probe.name).name
                    except OSError as error:
                        self._refuse_unless_full(error)
            name = group.broadcast(name)
            with group.together():
                if name and not (self.folder / name).exists():
                    raise InputError(
                        f"The checkpoint folder {self.folder} is not shared by all ranks: rank "
                        f"{group.rank} does not see what rank 0 writes there."
                    )

    def _refuse_unless_full(self, error: OSError) -> None:
        if error.errno not in _NO_ROOM:
            raise self._unusable(error) from None
        self._losses.note(self.folder, str(error.strerror))

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"{self.folder} cannot be the checkpoint folder: {error.strerror}.")

    # Writing

    def write(
        self, team: Group, stem: str, record: dict[str, Any], arrays: dict[str, Any]
    ) -> str | None:
        """Write each rank's part, and return its name, or None if any rank could not.

        A part is either whole or absent, even if the node is lost, and replaces an earlier one only
        when all parts are on the disk. Collective over the team.
        """
        path = self.folder / f"{stem}.part-{team.rank}-of-{team.size}.npz"
        unfinished = path.with_suffix(".unfinished")
        header = {
            "format_version": FORMAT_VERSION,
            "problem": self._fingerprint,
            "outputs": self._outputs,
            "arrays": list(arrays),
        }

        def fill() -> None:
            with unfinished.open("wb") as file:
                np.savez(file, record=json.dumps(header | record), **arrays)
                file.flush()
                os.fsync(file.fileno())

        def rename() -> None:
            os.replace(unfinished, path)
            with suppress(OSError), ExitStack() as cleanup:  # not every file system can
                folder = os.open(self.folder, os.O_RDONLY)
                cleanup.callback(os.close, folder)
                os.fsync(folder)

        try:
            is_saved = self._all_can(team, fill) and self._all_can(team, rename)
        finally:
            self.delete([unfinished.name])
        return path.name if is_saved else None

    def _all_can(self, team: Group, action: Callable[[], None]) -> bool:
        """Do something on each rank of a team, and tell whether the system has let them all."""
        reason = ""
        with team.together():
            try:
                action()
            except OSError as error:
                reason = error.strerror or repr(error)
        reason = next(filter(None, team.allgather(reason)), "")
        if reason:
            with team.together():
                self._losses.note(self.folder, reason)
        return not reason

    def delete(self, names: Iterable[str]) -> None:
        """Delete files, as far as the system allows: one that stays does no harm."""
        for name in names:
            with suppress(OSError):
                (self.folder / name).unlink()

    # Reading

    def read(self, name: str, take: Callable[[Part], T]) -> T | None:
        """Return what a function takes from a file, or None if that is damaged."""
        try:
            with ZipFile(self.folder / name) as archive:
                part = Part(archive)
                self._check_problem(part.record, name)
                return take(part)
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
