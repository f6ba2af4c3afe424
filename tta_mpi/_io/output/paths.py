"""Output paths: checked before the work starts, and replaced in one step when it is done."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._extras import require
from ..._parallel import open_group, stoppable

ANSWER_SUFFIXES = (".npy", ".mat", ".h5", ".hdf5", ".csv")


def check_output(
    path: str | os.PathLike[str],
    inputs: Iterable[str | os.PathLike[str]],
    comm: Any = None,
    suffixes: Iterable[str] | None = None,
) -> None:
    """Refuse a path that cannot be written, is an input, or has an unknown suffix. Collective."""
    with open_group(comm) as group, stoppable(group), ExitStack() as stack:
        probe = None
        with group.together():
            suffix = checked_suffix(path, ANSWER_SUFFIXES if suffixes is None else suffixes)
            if group.rank == 0:
                with writing(path):
                    _check_target(path, inputs)
                    probe = stack.enter_context(_temporary_beside(_target(path)))
        probe = group.broadcast(probe)
        with group.together():
            if suffix == ".npy" and probe is not None and not os.access(probe, os.W_OK):
                raise InputError(
                    f"Rank {group.rank} cannot write its rows of {path}: "
                    "choose a folder that all nodes share."
                )


def checked_suffix(path: str | os.PathLike[str], suffixes: Iterable[str]) -> str:
    """Return the path's suffix in lower case, if such a file can be written."""
    suffix, known = Path(path).suffix.lower(), list(suffixes)
    if suffix not in known:
        raise InputError(f"The output {path} must end in one of {', '.join(known)}.")
    if suffix in (".h5", ".hdf5"):
        require("h5py", "hdf5", f"Writing {path}")
    return suffix


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = _target(path)
    with writing(path), _temporary_beside(target) as temporary:
        yield temporary
        with temporary.open("rb") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's refusals, such as a full disk, into errors that name the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from error


def _target(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # a link stays, and its file changes


def _check_target(path: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> None:
    target = _target(path)
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: the folder {target.parent} does not exist.")
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"{path} cannot be written: it is a folder or a device.")
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"The output {path} is one of the inputs, and would overwrite it.")
    if not os.access(target, os.W_OK):
        raise InputError(f"{path} cannot be written: it is read-only.")


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    temporary = target.with_name(f".{target.stem[:50]}.{secrets.token_hex(4)}{target.suffix}")
    temporary.touch(exist_ok=False)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)
