"""Which files a path, FILE:NAME, wildcard, folder or list stands for, and in what order."""

import glob
import io
import os
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..._errors import InputError
from .archives import NOT_DATA, passed_over
from .files import File

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def input_files(source: Paths) -> list[Path]:
    """Return the files that `source` names, in the order in which they are read."""
    return [each.path for each in expand(source, lambda _: None, lambda _: None)]


def expand(
    source: Paths, warn: Callable[[str], None], warn_of_unread: Callable[[str], None]
) -> list[File]:
    """Return the files in order: a list as given, a wildcard or a folder in natural order."""
    items = spelled(source)
    for first, second in pairwise(items):
        alike = re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", second)
        if alike and len(first) > len(second) and natural_key(first) > natural_key(second):
            warn(
                f"{first} comes before {second}, as a shell sorts them, and the slices are taken "
                "in that order. For natural order, put the wildcard in quotes or name the folder."
            )
            break
    files = [each for item in items for each in _expand_one(item, warn)]
    read = {file.path for file in files}
    for folder in filter(os.path.isdir, map(os.path.expanduser, items)):
        if others := passed_over((p for p in Path(folder).iterdir() if p.is_file()), read):
            warn_of_unread(
                f"The folder {folder} also holds {', '.join(others[:8])}. Such files are passed "
                "over. To read them, name the files or give a wildcard."
            )
    return files


def spelled(source: Any) -> list[str]:
    """Return each item of `source` as a string."""
    if hasattr(source, "columns") or hasattr(source, "is_directed"):  # which iterate over names
        raise InputError(
            f"The source must be a path or a list of paths, not this {type(source).__name__}. "
            "A table goes to Tensor.from_edges, and graphs go to Tensor.from_graphs."
        )
    is_list = isinstance(source, Iterable) and not isinstance(source, str | bytes | io.IOBase)
    try:
        items = [os.fsdecode(item) for item in (source if is_list else [source])]
    except TypeError:
        raise InputError(
            f"The source must be a path or a list of paths, not this {type(source).__name__}. "
            "Arrays and matrices go to Tensor()."
        ) from None
    if not items or not all(items):
        raise InputError("No file was named: the source is empty.")
    return items


def natural_key(text: str, number: str = r"\d+") -> list[Any]:
    """Return a key that sorts A2 before A10, in any letter case."""
    pieces = re.split(f"({number})", text.casefold())
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _expand_one(item: str, warn: Callable[[str], None]) -> list[File]:
    item = os.path.expanduser(item)
    readings: list[tuple[str, str | None]] = [(item, None)]
    stem, _, name = item.rpartition(":")
    if stem and name:
        archive, _, member = stem.rpartition(":")
        if os.path.isfile(archive) and not os.path.exists(stem):
            stem, name = archive, f"{member}:{name}"
        readings.append((stem, name))
    try:
        for pattern, picked in readings:
            if paths := _matches(pattern, warn):
                return [File(path, picked) for path in paths]
        path = Path(readings[-1][0])
        nearest = get_close_matches(path.name, glob.glob("*", root_dir=path.parent), 1, 0.75)
    except OSError as error:
        raise InputError(f"{item} cannot be read: {error.strerror}.") from None
    if "://" in item:
        raise InputError(f"{item} is an address, not a file: download it first.")
    if re.search(r"[*?]", item):
        raise InputError(f"No file matches {item}.")
    hint = f" Did you mean {path.with_name(nearest[0])}?" if nearest else ""
    raise InputError(f"The file {path} does not exist.{hint}")


def _matches(pattern: str, warn: Callable[[str], None]) -> list[Path]:
    path = Path(pattern)
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [p for p in path.iterdir() if not NOT_DATA.fullmatch(p.name) and not p.is_dir()]
        if not found:
            raise InputError(f"The folder {path} holds no files of slices.")
    elif path.exists():
        raise InputError(f"{path} is a pipe or a device: save its contents to a file first.")
    else:
        # Brackets are more often part of a folder's name than a wildcard.
        names = glob.glob(pattern) or glob.glob(pattern.replace("[", "[[]"))
        found = [p for p in map(Path, names) if not p.is_dir() and p.suffix != ".info"]
    found.sort(key=lambda p: (natural_key(str(p)), p))
    listed = ", ".join(p.name for p in found[:8]) + ", ..." * (len(found) > 8)
    if len({p.suffix.lower() for p in found}) > 1:
        warn(f"{pattern} has files of several kinds, and each is taken as a slice: {listed}.")
    elif found != sorted(found, key=lambda p: natural_key(str(p), r"\d+(?:\.\d+)?")):
        warn(f"The numbers in the names of {pattern} are not sorted as decimals: {listed}.")
    return found
