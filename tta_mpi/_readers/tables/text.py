"""A text file in any encoding and with any line ends, as lines or as each rank's chunks."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, NamedTuple

from ..._parallel import Group
from ..base import File
from .fields import is_bare, is_comment

CHUNK_BYTES = 2**21
_LONGEST_LINE = 2**26
_MOST_COMMENTS, _MOST_FIELDS = 10**6, 10**5
# Tables of numbers pack 3 to 50 times, and one line repeated 1,000 times or more.
_MOST_EXPANSION = 250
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

    def lines(self) -> Iterator[Line]:
        """Yield the lines from the top, for a header. A row of numbers loses its remark."""
        number = 0
        for offset, block in self._blocks(0, None, 2**14):
            if block.isspace():
                number += _line_ends(block)
                continue
            for raw in block.splitlines(keepends=True):
                number += 1
                text = self._decoded(raw, offset).rstrip("\n")
                offset += len(raw)
                if len(text) > _MOST_FIELDS and _has_too_many_fields(text):
                    raise self.file.error(f"It has over {_MOST_FIELDS:,} fields.", number)
                if remarked := _NUMBERS_AND_REMARK.match(text):
                    text = remarked[1].rstrip()
                if text.strip():
                    yield Line(number, text, offset)

    def first_rows(self, count: int) -> list[Line]:
        """Return the first lines that are neither comments nor empty rows."""
        lines = islice(self.lines(), _MOST_COMMENTS)
        rows = (line for line in lines if not (is_bare(line.text) or is_comment(line.text)))
        return list(islice(rows, count))

    def chunks(self, start: int, group: Group) -> Iterator[tuple[int, str]]:
        """Yield this rank's share of the whole lines from `start` on, each with its offset."""
        if self.file.is_plain and self._encoding is None:
            with self.file.open() as stream:
                length = stream.seek(0, os.SEEK_END) - start
                first, last = (
                    _next_line(stream, start + length * rank // group.size) if rank else start
                    for rank in (group.rank, group.rank + 1)
                )
            blocks = self._blocks(first, last, CHUNK_BYTES)
        else:  # a stream has no middle to jump to: all ranks pass over it, and parse in turn
            blocks = self._blocks(start, None, CHUNK_BYTES)
            blocks = (block for k, block in enumerate(blocks) if k % group.size == group.rank)
        return ((offset, self._decoded(block, offset)) for offset, block in blocks)

    def line_at(self, offset: int) -> int:
        """Return the number of the line that an offset is in."""
        return 1 + sum(_line_ends(block) for _, block in self._blocks(0, offset, CHUNK_BYTES))

    def _blocks(self, start: int, stop: int | None, size: int) -> Iterator[tuple[int, bytes]]:
        with self.file.open() as stream:
            read, rest = self._reader(stream, start), b""
            while fresh := read(max(size, len(rest))):  # doubling keeps a long line's cost linear
                block = (rest + fresh)[: None if stop is None else stop - start]
                if len(block) == len(rest):
                    break
                cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
                rest = block[cut:]
                if len(block) > _LONGEST_LINE and not _LINE_END.search(block, 0, _LONGEST_LINE):
                    raise self.file.error("It has a line of over 64 MB, so it is not a table.")
                if start > max(_FREE_BLOCKS * size, _MOST_EXPANSION * self.file.consumed(stream)):
                    raise self.file.error(
                        f"It expands over {_MOST_EXPANSION} times, which is the limit for "
                        "compressed text. If it is sound, unpack it first."
                    )
                if cut:
                    yield start, block[:cut]
                start += cut
            if rest:
                yield start, rest

    def _reader(self, stream: IO[bytes], start: int) -> Callable[[int], bytes]:
        if self._encoding is None:
            stream.seek(start)
            return stream.read
        text = io.TextIOWrapper(stream, self._encoding, newline="")
        while start > 0 and (skipped := text.read(max(1, start // 4))):
            start -= len(skipped.encode())
        return lambda size: text.read(size).encode()

    def _decoded(self, raw: bytes, offset: int) -> str:
        if b"\0" in raw:
            line = self.line_at(offset + raw.index(b"\0"))
            raise self.file.error("There is a NUL byte, so the file is damaged or binary.", line)
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            self.saw_legacy_bytes = True
            text = raw.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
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
