"""A file's bytes, through any compression or archive. Nothing is unpacked to disk."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from ..._errors import InputError, TTAError
from . import archives
from .reading import Reading

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_HEAD_BYTES = 4096
_PIECE_BYTES = 2**24
# Tables of numbers pack 3 to 50 times, and one line repeated 1,000 times or more.
MOST_EXPANSION = 250
# These are exempt from that limit: of a file that is streamed, and of one that is parsed whole.
_FREE_STREAMED_BYTES, _FREE_WHOLE_BYTES = 2**27, 2**20


@dataclass(frozen=True)
class File:
    """A file, and the variable or archive member that the user picked in it."""

    path: Path
    name: str | None = None
    head: bytes = b""  # the start of what is inside
    compression: bytes | None = None
    member: archives.Member | None = None
    member_compression: bytes | None = None
    format: str | None = None  # of a workbook or a graph file
    sheet: bytes | None = field(default=None, repr=False)  # the workbook's sheet `name`, as CSV

    def unwrapped(self, warn: Callable[[str], None] = lambda _: None) -> File:
        """Return the file with its compression, its member and its head known."""
        file = self._with_head()
        if magic := file._compression_magic():
            file = replace(file, compression=magic)._with_head()
        if members := file._members():
            file = file._picked(members, warn)._with_head()
            if magic := file._compression_magic():
                file = replace(file, member_compression=magic)._with_head()
            if file._is_tar() or file._members():
                raise file.error("It is an archive inside an archive. Unpack it first.")
        return replace(file, format="Excel") if archives.is_workbook(file._zipped()) else file

    def with_sheet(self, name: str, text: bytes) -> File:
        """Return a file that reads as this text, which stands for a workbook's sheet."""
        return replace(self, name=name, sheet=text)._with_head()

    def __str__(self) -> str:
        member = "" if self.member is None else f":{archives.path_of(self.member)}"
        return f"{self.path}{member}" + (f":{self.name}" if self.format and self.name else "")

    @property
    def suffix(self) -> str:
        """The suffix of what is inside, in lower case."""
        inside = self.path if self.member is None else archives.path_of(self.member)
        path = PurePosixPath(inside.name.lower())
        return (path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).suffix

    @property
    def is_plain(self) -> bool:
        """Whether any byte can be reached without reading those before it."""
        return self.compression is None and self.member is None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the bytes. Whatever a reader of them raises becomes an error about this file."""
        with self.blamed(), ExitStack() as stack:
            if self.sheet is not None:
                yield io.BytesIO(self.sheet)
                return
            stream: Any = stack.enter_context(self.path.open("rb"))
            if self.compression is not None:
                stream = stack.enter_context(_COMPRESSIONS[self.compression](stream))
            if self.member is not None:
                stream = stack.enter_context(archives.opened(self.member, stream))
            if self.member_compression is not None:
                stream = stack.enter_context(_COMPRESSIONS[self.member_compression](stream))
            yield stream

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn whatever another library's reader raises into an error about this file."""
        try:
            yield
        except TTAError:
            raise
        except MemoryError:
            raise self.error("It needs more memory than there is, or is damaged.") from None
        except RecursionError:
            raise self.error("It nests too deeply to be read, or is damaged.") from None
        except (PermissionError, FileNotFoundError) as error:
            raise self.error(f"It cannot be read: {error.strerror}.") from None
        except Exception as error:  # other libraries' readers raise every class there is
            raise self.error(f"It is truncated or damaged ({error}).") from error

    def contents(self, reading: Reading, cost: int) -> bytes:
        """Return all the bytes, for a reader that needs `cost` bytes of memory for each."""
        whole = io.BytesIO()
        with self.open() as stream:
            while whole.write(stream.read(_FREE_WHOLE_BYTES)):
                self.check_expansion(whole.tell(), on_disk=self.consumed(stream))
                reading.check_memory(f"{self}: Reading it", cost * whole.tell())
        return whole.getvalue()

    def check_expansion(
        self, size: int, free: int = _FREE_WHOLE_BYTES, on_disk: int | None = None
    ) -> None:
        """Refuse `size` bytes that come from too few on disk, by default from the whole file."""
        if size > max(free, MOST_EXPANSION * (on_disk or self.path.stat().st_size)):
            raise self.error(
                f"It expands over {MOST_EXPANSION} times, which is the limit for compressed "
                "files. If it is sound, unpack it first, or save a workbook's sheet as CSV."
            )

    def consumed(self, stream: IO[bytes]) -> int:
        """Return how many bytes on disk an open stream has used, or at most can use."""
        if self.sheet is not None:
            return len(self.sheet)
        if self.member is None:
            return os.lseek(stream.fileno(), 0, os.SEEK_CUR)
        return self.path.stat().st_size

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an error that names this file, and the line if there is one."""
        return InputError(f"{self}{'' if line is None else f', line {line}'}: {message}")

    def _with_head(self) -> File:
        with self.open() as stream:
            return replace(self, head=stream.read(_HEAD_BYTES))

    def _compression_magic(self) -> bytes | None:
        return next(filter(self.head.startswith, _COMPRESSIONS), None)

    def _is_tar(self) -> bool:
        return self.head[257:262] == b"ustar"

    def _zipped(self) -> dict[str, ZipInfo]:
        """Return the files in a zip file by their names, and none for any other file."""
        if not self.head.startswith(archives.ZIP_MAGICS):
            return {}
        with self.open() as stream, ZipFile(stream) as archive:
            return {m.filename: m for m in archive.infolist() if not m.is_dir()}

    def _members(self) -> list[archives.Member]:
        """Return the files in an archive. NumPy's zip files and Excel's are not archives."""
        if self._is_tar():
            with self.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
                members: list[archives.Member] = [m for m in archive if m.isfile()]
                while stream.read(_PIECE_BYTES):  # the checksum is at the very end
                    pass
            if not members:
                raise self.error("The archive holds no files.")
            return members
        zipped = self._zipped()
        if archives.is_workbook(zipped) or all(name.endswith(".npy") for name in zipped):
            return []
        if verdict := archives.document(zipped):
            raise self.error(f"It is {verdict}")
        return list(zipped.values())

    def _picked(self, members: list[archives.Member], warn: Callable[[str], None]) -> File:
        """Return the member that `name` picks, as MEMBER or MEMBER:NAME, or the likeliest."""
        by_path = {archives.path_of(member): member for member in members}
        paths, inner = archives.data_files(by_path), ""
        if (name := self.name) is None:
            fitting = archives.likeliest(paths)
        elif not (fitting := archives.named(by_path, name)):
            name, _, inner = name.partition(":")
            fitting = archives.named(by_path, name)
        listed = ", ".join(map(str, paths[:20])) or "no files"
        advice = f"Pick one, as in {self}:NAME."
        if len(fitting) != 1:
            raise self.error(f"The archive holds {listed}. {advice}")
        others = [] if name else archives.passed_over(by_path, fitting)
        if archives.is_main_matrix(fitting[0]):  # whose extras are called NAME_b.mtx and so on
            others = [other for other in others if not other.startswith(f"{fitting[0].stem}_")]
        if others:
            listed = ", ".join([fitting[0].name, *others[:20]])
            warn(f"{self} holds {listed}, of which only {fitting[0]} is read. {advice}")
        file = replace(self, name=inner or None, member=by_path[fitting[0]])
        if isinstance(file.member, ZipInfo):
            if fault := archives.obstacle(file.member):
                raise file.error(fault)
            file.check_expansion(file.member.file_size, _FREE_STREAMED_BYTES)
        return file


def read_array(stream: IO[bytes], dtype: Any, count: int) -> np.ndarray:
    """Return the next `count` items of a stream."""
    array = np.empty(count, dtype)
    raw = array.view(np.uint8)
    for start in range(0, raw.size, _PIECE_BYTES):
        piece = raw[start : start + _PIECE_BYTES]
        if stream.readinto(piece.data) != piece.size:  # type: ignore[attr-defined]
            raise EOFError("it ends before its last value")
    return array
