"""A file's bytes, through any compression or archive. Nothing is unpacked to disk."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ..._errors import InputError, TTAError

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_HEAD_BYTES = 4096
_PIECE_BYTES = 2**24


@dataclass(frozen=True)
class File:
    """A file, and the variable or archive member that the user picked in it."""

    path: Path
    name: str | None = None
    head: bytes = b""  # the start of what is inside
    compression: bytes | None = None
    member: tarfile.TarInfo | None = None

    def unwrapped(self) -> File:
        """Return the file with its compression, its member and its head known."""
        file = self._with_head()
        if magic := next(filter(file.head.startswith, _COMPRESSIONS), None):
            file = replace(file, compression=magic)._with_head()
        if file.head[257:262] == b"ustar":
            file = replace(file, name=None, member=file._member())._with_head()
        return file

    def __str__(self) -> str:
        return str(self.path) + ("" if self.member is None else f":{self.member.name}")

    @property
    def suffix(self) -> str:
        """The suffix of what is inside, in lower case."""
        path = PurePosixPath((self.member or self.path).name.lower())
        return (path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).suffix

    @property
    def is_plain(self) -> bool:
        """Whether any byte can be reached without reading those before it."""
        return self.compression is None and self.member is None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the bytes. Whatever a reader of them raises becomes an error about this file."""
        try:
            with ExitStack() as stack:
                stream: Any = stack.enter_context(self.path.open("rb"))
                if self.compression is not None:
                    stream = stack.enter_context(_COMPRESSIONS[self.compression](stream))
                if self.member is not None:
                    archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
                    stream = archive.extractfile(self.member)
                yield stream
        except TTAError:
            raise
        except MemoryError:
            raise self.error("It needs more memory than there is, or is damaged.") from None
        except (PermissionError, FileNotFoundError) as error:
            raise self.error(f"It cannot be read: {error.strerror}.") from None
        except Exception as error:  # other libraries' readers raise every class there is
            raise self.error(f"It is truncated or damaged ({error}).") from error

    def consumed(self, stream: IO[bytes]) -> int:
        """Return how many bytes on disk an open stream has used, or at most can use."""
        if self.member is None:
            return os.lseek(stream.fileno(), 0, os.SEEK_CUR)
        return self.path.stat().st_size

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an error that names this file, and the line if there is one."""
        return InputError(f"{self}{'' if line is None else f', line {line}'}: {message}")

    def _with_head(self) -> File:
        with self.open() as stream:
            return replace(self, head=stream.read(_HEAD_BYTES))

    def _member(self) -> tarfile.TarInfo:
        with self.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
            members = {PurePosixPath(m.name): m for m in archive if m.isfile()}
            while stream.read(_PIECE_BYTES):  # the checksum is at the very end
                pass
        paths = [path for path in members if not path.name.startswith(".")]
        if (name := self.name) is not None:
            fitting = [path for path in paths if name in (str(path), path.name, path.stem)]
        else:
            # The SuiteSparse collection keeps the matrix in NAME/NAME.mtx, and extras beside it.
            matrices = [path for path in paths if path.suffix.lower() == ".mtx"]
            fitting = [p for p in matrices if p.stem == p.parent.name] or matrices or paths
        if len(fitting) != 1:
            listed = ", ".join(map(str, paths[:20])) or "no files"
            raise self.error(f"The archive holds {listed}. Pick one, as in {self}:NAME.")
        return members[fitting[0]]


def read_array(stream: IO[bytes], dtype: Any, count: int) -> np.ndarray:
    """Return the next `count` items of a stream."""
    array = np.empty(count, dtype)
    raw = array.view(np.uint8)
    for start in range(0, raw.size, _PIECE_BYTES):
        piece = raw[start : start + _PIECE_BYTES]
        if stream.readinto(piece.data) != piece.size:  # type: ignore[attr-defined]
            raise EOFError("it ends before its last value")
    return array
