"""A text file in any encoding and with any line ends, as lines or as each rank's chunks."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from itertools import islice, takewhile
from typing import IO, NamedTuple

from ..._parallel import Group
from ..base import MOST_EXPANSION, File
from .fields import BREAK, DELIMITERS, is_bare, is_comment
from .quotes import joined

CHUNK_BYTES = 2**21
_LONGEST_LINE = 2**26
_MOST_COMMENTS, _MOST_FIELDS = 10**6, 10**5
_FREE_BLOCKS = 64  # are read before that limit holds: 128 MB in chunks, and 1 MB line by line
_LINE_END = re.compile(rb"\n|\r(?=[^\n])")
_NUMBERS_AND_REMARK = re.compile(r"([ \t]*[-+]?\d[-+\d\s.,;|eEdD]*+)(?<=\s)[#%]\s")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class Line(NamedTuple):
    """A line that is not blank. `end` is the offset of the next one."""

    number: int
    text: str
    end: int


class Text:
    """A file's text. Offsets count its bytes, after UTF-16 or UTF-32 has become UTF-8."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.saw_legacy_bytes = False
        self._encoding = wide_encoding(file.head)
        self._has_long_rows = False

    def lines(self, separators: str = "") -> Iterator[Line]:
        """Yield the lines from the top, for a header. A row of numbers loses its remark.

        A quoted field that stands between `separators` may go on over several lines.
        """
        following = 1
        for offset, block in self._blocks(0, None, 2**14, separators):
            if block.isspace():
                following += _line_ends(block)
                continue
            for raw in block.splitlines(keepends=True):
                text = self._decoded(raw).rstrip("\n")
                number = following
                following += 1 + text.count(BREAK)
                offset += len(raw)
                if len(text) > _MOST_FIELDS and _has_too_many_fields(text):
                    raise self.file.error(f"It has over {_MOST_FIELDS:,} fields.", number)
                if remarked := _NUMBERS_AND_REMARK.match(text):
                    text = remarked[1].rstrip()
                if text.strip():
                    yield Line(number, text, offset)

    def rows(self) -> Iterator[Line]:
        """Yield the rows and comments from the top of a table whose delimiter is not yet known."""
        return (line for line in self.lines(f"{DELIMITERS} ") if not is_bare(line.text))

    def first_rows(self, count: int) -> list[Line]:
        """Return the first lines that are neither comments nor empty rows."""
        lines = islice(self.rows(), _MOST_COMMENTS)
        return list(islice((line for line in lines if not is_comment(line.text)), count))

    def chunks(self, start: int, delimiter: str | None, group: Group) -> Iterator[tuple[int, str]]:
        """Yield this rank's share of the whole rows from `start` on, each with its offset."""
        blocks = self._blocks(start, None, CHUNK_BYTES, delimiter or " \t")
        if not self._has_shares(group):  # all ranks pass over the file, and parse in turn
            blocks = islice(blocks, group.rank, None, group.size)
        elif self._has_long_rows:  # only a pass from the top tells where a row starts
            first, last = self._share(start, group)
            blocks = takewhile(lambda block: block[0] < last, blocks)
            blocks = (block for block in blocks if block[0] >= first)
        else:
            blocks = self._blocks(*self._share(start, group), CHUNK_BYTES)
        return ((offset, self._decoded(block)) for offset, block in blocks)

    def look_for_long_rows(self, start: int, delimiter: str | None, group: Group) -> None:
        """Learn whether any row has several lines, which `chunks` must know. Collective."""
        if not self._has_shares(group):
            return
        with group.together():
            blocks = self._blocks(*self._share(start, group), CHUNK_BYTES)
            found = any(
                joined(block, delimiter or " \t", is_last=False) != block for _, block in blocks
            )
        self._has_long_rows = any(group.allgather(found))

    def line_at(self, offset: int) -> int:
        """Return the number of the line that an offset is in."""
        return 1 + sum(_line_ends(block) for _, block in self._blocks(0, offset, CHUNK_BYTES))

    def _has_shares(self, group: Group) -> bool:
        """Tell whether the ranks jump to their own parts. A stream has no middle to jump to."""
        return group.size > 1 and self.file.is_plain and self._encoding is None

    def _share(self, start: int, group: Group) -> tuple[int, int]:
        with self.file.open() as stream:
            length = stream.seek(0, os.SEEK_END) - start
            first, last = (
                _next_line(stream, start + length * rank // group.size) if rank else start
                for rank in (group.rank, group.rank + 1)
            )
        return first, last

    def _blocks(
        self, start: int, stop: int | None, size: int, separators: str = ""
    ) -> Iterator[tuple[int, bytes]]:
        """Yield whole lines, or with `separators` whole rows, each block with its offset."""
        with self.file.open() as stream:
            read, rest = self._reader(stream, start), b""
            while fresh := read(max(size, len(rest))):  # doubling keeps a long line's cost linear
                block = (rest + fresh)[: None if stop is None else stop - start]
                if len(block) == len(rest):
                    break
                if b"\0" in block:
                    raise self.file.error(
                        "There is a NUL byte, so the file is damaged or binary.",
                        self.line_at(start + block.index(b"\0")),
                    )
                whole = block[: max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1]
                if separators:
                    whole = joined(whole, separators, is_last=False)
                rest = block[len(whole) :]
                if len(block) > _LONGEST_LINE and not _LINE_END.search(block, 0, _LONGEST_LINE):
                    raise self.file.error("It has a line of over 64 MB, so it is not a table.")
                if start > max(_FREE_BLOCKS * size, MOST_EXPANSION * self.file.consumed(stream)):
                    raise self.file.error(
                        f"It expands over {MOST_EXPANSION} times, which is the limit for "
                        "compressed text. If it is sound, unpack it first."
                    )
                if whole:
                    yield start, whole
                start += len(whole)
            if rest:
                yield start, joined(rest, separators, is_last=True) if separators else rest

    def _reader(self, stream: IO[bytes], start: int) -> Callable[[int], bytes]:
        if self._encoding is None:
            stream.seek(start)
            return stream.read
        text = io.TextIOWrapper(stream, self._encoding, newline="")
        while start > 0 and (skipped := text.read(max(1, start // 4))):
            start -= len(skipped.encode())
        return lambda size: text.read(size).encode()

    def _decoded(self, raw: bytes) -> str:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            self.saw_legacy_bytes = True
            text = raw.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\0", BREAK)
        return text.replace("\ufeff", "").replace("\x1a", "")  # DOS ends a file with Ctrl-Z


def wide_encoding(head: bytes) -> str | None:
    """Return UTF-16 or UTF-32 where a byte-order mark, or every other byte being 0, shows it."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"([\t-~]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[\t-~]){4}", head) else None


def _has_too_many_fields(line: str) -> bool:
    fields = re.split(r"\s*[,;|]\s*|\s+", line, maxsplit=_MOST_FIELDS)
    return len(fields) > _MOST_FIELDS and not is_comment(line)


def _line_ends(block: bytes) -> int:
    return block.count(b"\n") + (b"\r" in block and block.count(b"\r") - block.count(b"\r\n"))


def _next_line(stream: IO[bytes], offset: int) -> int:
    stream.seek(offset)
    while len(block := stream.read(2**12)) > 1:
        if end := _LINE_END.search(block):
            return offset + end.end()
        offset = stream.seek(offset + len(block) - 1)  # a last CR may be half of a CRLF
    return offset + len(block)
