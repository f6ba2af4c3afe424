"""Groups and datasets of HDF5 files, wherever their values are kept.

Links, virtual datasets and external storage are resolved here, and never by HDF5. It reads a
missing source or the end of a short file as the fill value, and in a file that was opened as a
stream it takes that stream for every other file.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._extras import require
from ..base import File, Reading, Shape, described, read_array

_MOST_HOPS = 16  # as HDF5 allows for links


class _Mapping(NamedTuple):
    """One source of a virtual dataset."""

    file_name: str
    path: str
    taken: Any  # the selection in the source
    placed: Any  # and in the virtual dataset


@contextmanager
def open_root(file: File, reading: Reading) -> Iterator[Node]:
    """Yield a file's root group."""
    h5py = require("h5py", "hdf5", f"Reading {file}, an HDF5 or MATLAB v7.3 file,")
    with file.open() as stream, h5py.File(stream, "r") as root, ExitStack() as opened:
        yield Node(root, file, reading, opened, h5py)


@dataclass(frozen=True)
class Node:
    """A group or a dataset, with the file that holds it."""

    item: Any
    file: File
    reading: Reading
    opened: ExitStack  # closes the files that links from here lead to
    h5py: Any
    hops: int = 0  # the links and virtual datasets on the way here

    @property
    def is_group(self) -> bool:
        """Whether it has members, and no values."""
        return isinstance(self.item, self.h5py.Group)

    @property
    def shape(self) -> Shape | None:
        """That of a dataset, or None for anything without values."""
        if not isinstance(self.item, self.h5py.Dataset):
            return None
        # Asked for the size of a dataset that grows, HDF5 would look for its sources, without end.
        if (growing := self._growing_selection()) is not None:
            return tuple(max(1, length) for length in growing.shape)
        return self.item.shape

    def link(self, name: str) -> Any:
        """Return a member's soft or external link, or None if it is an ordinary member."""
        link = self.item.get(name, getlink=True)
        return link if hasattr(link, "path") else None

    def at(self, path: str, user: str | None = None) -> Node:
        """Return what a path leads to, through any links. `user` says what needs it."""
        node = replace(self, item=self.item.file) if path.startswith("/") else self
        for name in (name for name in path.split("/") if name not in ("", ".")):
            if not node.is_group or not node.item.id.links.exists(name.encode()):
                needed = f", which {user} needs" if user else ""
                raise self.file.error(f"It has no {path!r}{needed}.")
            node = node._member(name)
        return node

    def referred(self, reference: Any) -> Node:
        """Return the object of a reference, which is in the same file."""
        return replace(self, item=self.item.file[reference])

    def values(self) -> np.ndarray:
        """Return all of a dataset."""
        if self.item.is_virtual:
            return self._assembled()
        return self._from_raw_files() if self.item.external else np.asarray(self.item[()])

    def _member(self, name: str) -> Node:
        if (link := self.link(name)) is None:
            return replace(self, item=self.item[name])
        user = f"the link {self._named(name)}"
        start = self._further(user)
        if isinstance(link, self.h5py.ExternalLink):
            start = start._root_of(link.filename, "HDF5_EXT_PREFIX", user)
        return start.at(link.path, user)

    def _named(self, *member: str) -> str:
        return f"{self.file}:" + "/".join([self.item.name or "", *member]).lstrip("/")

    def _further(self, user: str) -> Node:
        if self.hops == _MOST_HOPS:
            raise self.file.error(f"Following {user} leads in a circle, or too far.")
        return replace(self, hops=self.hops + 1)

    def _root_of(self, name: str, variable: str, user: str) -> Node:
        """Open another file, which is looked for in HDF5's own order."""
        path, own = Path(name), self.file.path
        relative = Path(path.name) if path.is_absolute() else path
        prefixes = filter(None, os.environ.get(variable, "").split(os.pathsep))
        folders = [*map(self._folder, prefixes), own.parent, Path(), own.resolve().parent]
        places = [path] * path.is_absolute() + [folder / relative for folder in folders]
        file = File(self._existing(name, places, user)[0])
        try:
            root = self.opened.enter_context(open_root(file, self.reading))
        except InputError as error:
            raise self.file.error(f"A file that {user} needs does not open. {error}") from None
        return replace(root, hops=self.hops)

    def _folder(self, prefix: str) -> Path:
        return Path(prefix.replace("${ORIGIN}", str(self.file.path.absolute().parent)))

    def _existing(self, name: str, places: list[Path], user: str) -> list[Path]:
        if self.file.member is not None:  # a file of that name on disk may be anything
            raise self.file.error(f"Unpack the archive first, as {user} needs the file {name}.")
        if found := [place for place in places if os.path.isfile(place)]:
            return found
        tried = ", ".join(dict.fromkeys(map(os.path.abspath, places)))
        raise self.file.error(
            f"The file {name}, which {user} needs, was not found. Tried: {tried}."
        )

    def _growing_selection(self) -> Any:
        """Return an unlimited selection of a virtual dataset, or None."""
        if not self.item.is_virtual:
            return None
        h5s, layout = self.h5py.h5s, self.item.id.get_create_plist()
        for space in map(layout.get_virtual_vspace, range(layout.get_virtual_count())):
            if space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
                _, _, count, block = space.get_regular_hyperslab()
                if h5s.UNLIMITED in (*count, *block):
                    return space
        return None

    def _mappings(self) -> Iterator[_Mapping]:
        layout = self.item.id.get_create_plist()
        for k in range(layout.get_virtual_count()):
            if (placed := layout.get_virtual_vspace(k)).get_select_npoints():
                names = layout.get_virtual_filename(k), layout.get_virtual_dsetname(k)
                file_name, path = (name.replace("%%", "%") for name in names)
                yield _Mapping(file_name, path, layout.get_virtual_srcspace(k), placed)

    def _assembled(self) -> np.ndarray:
        user = f"the virtual dataset {self._named()}"
        if self._growing_selection() is not None:
            raise self.file.error(
                f"The size of {user} is unlimited, so a missing source could not be told from "
                "its end. Copy it to an ordinary dataset."
            )
        values = np.full(self.item.shape, self.item.fillvalue, self.item.dtype)
        for (file_name, path), mappings in groupby(self._mappings(), lambda each: each[:2]):
            with ExitStack() as opened:  # there may be more sources than open files are allowed
                root = replace(self._further(user), item=self.item.file, opened=opened)
                if file_name != ".":
                    root = root._root_of(file_name, "HDF5_VDS_PREFIX", user)
                root.at(path, user)._copy(mappings, values, user)
        return values

    def _copy(self, mappings: Iterator[_Mapping], values: np.ndarray, user: str) -> None:
        """Copy what a virtual dataset takes from this source."""
        h5s, source, shape = self.h5py.h5s, self.item, self.shape
        if shape is None:
            raise self.file.error(f"{source.name!r}, which {user} needs, is no array.")
        if source.is_virtual or source.external:
            self.reading.check_size(self._named(), shape if len(shape) <= 3 else (prod(shape),))
            whole = self.values()
            scratch = self.opened.enter_context(self.h5py.File(io.BytesIO(), "w"))
            source = scratch.create_dataset("copy", data=whole)
        for _, _, taken, placed in mappings:
            if taken.get_select_type() == h5s.SEL_ALL:
                taken = source.id.get_space()
            elif len(taken.shape) == len(shape):
                taken.extent_copy(source.id.get_space())
            fits = taken.shape == shape and taken.select_valid()
            if not fits or taken.get_select_npoints() != placed.get_select_npoints():
                raise self.file.error(
                    f"{self.item.name!r} is {described(shape)}, "
                    f"which does not fit what {user} takes from it."
                )
            if placed.shape != values.shape or not placed.select_valid():  # HDF5 would not check
                raise self.file.error(f"Its values would lie outside {user}, which is damaged.")
            source.id.read(placed, taken, values)

    def _from_raw_files(self) -> np.ndarray:
        user, dtype = f"the dataset {self._named()}", self.item.dtype
        if dtype.hasobject or self.item.id.get_type() != self.h5py.h5t.py_create(dtype):
            raise self.file.error(f"The external files of {user} hold an unusual type of number.")
        # HDF5 looks only in the current folder, but such files travel with their HDF5 file.
        prefix = os.environ.get("HDF5_EXTFILE_PREFIX")
        folders = [self._folder(prefix)] if prefix else [Path(), self.file.path.parent]
        pieces, left = [np.empty(0, np.uint8)], self.item.size * dtype.itemsize
        for name, offset, most in self.item.external:
            if not (size := min(most, left)):
                continue
            path, *others = self._existing(name, [folder / name for folder in folders], user)
            if not all(map(path.samefile, others)):
                raise self.file.error(
                    f"The file {name}, which {user} needs, may be {path.absolute()} or "
                    f"{others[0].absolute()}. Name its folder in HDF5_EXTFILE_PREFIX."
                )
            if (found := path.stat().st_size) < offset + size:
                raise self.file.error(
                    f"The file {path} has {found:,} bytes, but {user} needs {offset + size:,}."
                )
            with File(path).open() as stream:
                stream.seek(offset)
                pieces.append(read_array(stream, np.uint8, size))
            left -= size
        raw = pieces[1] if len(pieces) == 2 else np.concatenate(pieces)
        return raw.view(dtype).reshape(self.item.shape)
