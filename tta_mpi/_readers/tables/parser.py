"""Split a text file's rows into columns, each rank its own share.

Arrow's CSV reader takes every chunk that is regular. The others go line by line, which reads
what people type and finds the line of a fault.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import Any

from ..._errors import InputError
from ..base import Reading
from .arrow import arrow
from .fields import FILLERS, all_numbers, filled, is_bare, is_comment, join_dates, split
from .table import Table
from .text import Text

_TAG = re.compile(r"\s*[#%]\w")  # a name such as #physics
_LAST_REMARK = re.compile(r"\s[#%]\s.*")


@dataclass
class Parser:
    """The lines of `text` from the offset `start` on, with a key or None for each column."""

    text: Text
    start: int
    keys: list[Any]
    delimiter: str | None
    header: str | None = None  # is skipped where it recurs
    names: Collection[Any] = ()  # the keys of the columns in which # may be part of a name
    declared: tuple[int, str] | None = None  # the number of rows, and where the file gives it

    def read(self, reading: Reading) -> Table:
        """Return this rank's rows as text. Collective."""
        pa = arrow()
        group, chunks, rows = reading.group, {}, 0
        used = {k: key for k, key in enumerate(self.keys) if key is not None}
        schema = pa.schema([(str(k), "string") for k in used])
        pieces = [schema.empty_table()]
        with group.together():
            for offset, chunk in self.text.chunks(self.start, group):
                if (piece := self._at_once(chunk, schema)) is None:
                    fields = list(self._by_line(offset, chunk))
                    piece = pa.table([[row[k] for row in fields] for k in used], schema=schema)
                pieces.append(piece)
                chunks[offset], rows = len(piece), rows + len(piece)
                if self.declared is None:
                    reading.check_size(self.text.file, (), rows * group.size)
                elif rows > self.declared[0]:
                    break
        if self.declared and (found := reading.total(rows)) != self.declared[0]:
            count, where = self.declared
            fault = f"{found} follow: it is truncated" if found < count else "too many follow"
            raise InputError(f"{where}: {count} entries are declared, and {fault}.")
        columns = dict(zip(used.values(), pa.concat_tables(pieces).columns, strict=True))

        def place(row: int) -> str:
            for offset, chunk in self.text.chunks(self.start, group):
                for line, _ in islice(self._rows(chunk), row, None) if row < chunks[offset] else ():
                    return f"line {self.text.line_at(offset) + line}"
                row -= chunks[offset]
            return "near its end"

        origin = str(self.text.file)
        return Table(origin, reading, self.keys, columns, chunks, place, self.delimiter)

    def _at_once(self, chunk: str, schema: Any) -> Any:
        pa = arrow()
        compute, csv = pa.compute, pa.csv
        if chunk.isspace():
            return schema.empty_table()
        if any(mark and mark in chunk for mark in ("#", "%", "`", self.header)):
            chunk = "".join(f"{line}\n" for _, line in self._rows(chunk))
        quotes = '"' in chunk and chunk.count('"')
        if quotes % 2 or (quotes and self.delimiter and ' "' in chunk):
            return None
        if self.delimiter is None:
            chunk = join_dates(chunk if quotes else _single_spaced(chunk))
        raw, names = chunk.encode(), list(map(str, range(len(self.keys))))
        try:
            piece = csv.read_csv(
                pa.py_buffer(raw),
                csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=names),
                csv.ParseOptions(delimiter=self.delimiter or " "),
                csv.ConvertOptions(column_types=schema, include_columns=schema.names),
            )
        except pa.ArrowInvalid:
            return None
        if quotes and len(piece) != sum(map(bool, chunk.split("\n"))):  # a quote swallowed lines
            return None
        if (quotes or self.delimiter) and any(space in chunk for space in " \t\xa0"):
            piece = pa.table(list(map(compute.utf8_trim_whitespace, piece.columns)), schema=schema)
        cores = [compute.utf8_ltrim(piece[0], FILLERS), *piece.columns[1:]]  # finds an empty row
        shortest = (compute.min(compute.binary_length(each)).as_py() for each in cores)
        return None if 0 in shortest else piece

    def _by_line(self, offset: int, chunk: str) -> Iterator[list[str]]:
        width, fields_of = len(self.keys), cache(self._fields)
        for place, line in self._rows(chunk):
            fields, fault = fields_of(line)
            if fault and len(fields) < width and place == chunk.count("\n"):
                fault += " The file seems truncated."
            if fault:
                raise self.text.file.error(fault, self.text.line_at(offset) + place)
            yield fields

    def _fields(self, line: str) -> tuple[list[str], str]:
        """Return a row's fields, and what is wrong with it."""
        width, fields = len(self.keys), split(line, self.delimiter)
        if len(fields) != width and self.delimiter == "\t" and all_numbers(line.split()):
            fields = line.split()
        if line.count('"') % 2 and re.search(r'(^|[\s,;|])"[^"]*$', line):
            return fields, "A quote is not closed. A field cannot hold a line break."
        if len(fields) < width or any(fields[width:]):
            found = len(filled(line, self.delimiter))
            return fields, f"The number of fields in {line.strip()[:60]!r} is {found}, not {width}."
        return fields, ""

    def _rows(self, chunk: str) -> Iterator[tuple[int, str]]:
        """Return the lines that hold data, each with its place in the chunk."""
        data = map(cache(self._data), chunk.split("\n"))  # a small gzip file repeats few lines
        return filter(itemgetter(1), enumerate(data))

    def _data(self, line: str) -> str:
        """Return a line without its remark, or "" if it is no row of the table."""
        if is_bare(line) or line == self.header:
            return ""
        if not is_comment(line):
            return line if self.names else _LAST_REMARK.sub("", line)
        is_tag = self.keys[0] in self.names and _TAG.match(line)
        return line if is_tag and len(filled(line, self.delimiter)) == len(self.keys) else ""


def _single_spaced(chunk: str) -> str:
    chunk = chunk.replace("\t", " ")
    while "  " in chunk:
        chunk = chunk.replace("  ", " ")
    return chunk.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
