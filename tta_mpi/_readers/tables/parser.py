"""Split a text file's rows into columns, each rank its own share.

Arrow's CSV reader takes every chunk that is regular. The others go line by line, which reads
what people type and finds the line of a fault.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ..._errors import InputError
from ..base import Reading
from .arrow import arrow
from .fields import BREAK, all_numbers, filled, has_open_quote, join_dates, line_breaks, split
from .quotes import rows_in_quotes
from .sieve import Doubts, Sieve
from .table import Table
from .text import Line, Text

_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_IN_QUOTES = (
    "Lines inside a quoted field are read as its text, though they have the shape of rows: {}. "
    "If they are rows, remove the stray quote above them."
)
_TAGGED = (
    "Lines that start with # or % are read as rows: {}. If they are comments, put a space after "
    "the mark."
)


@dataclass
class Parser:
    """The rows of `text` from the offset `start` on, with a key or None for each column."""

    text: Text
    start: int
    keys: list[Any]
    delimiter: str | None
    header: str | None = None  # is skipped where it recurs
    names: Collection[Any] = ()  # the keys of the columns that hold words, such as #maps
    declared: tuple[int, str] | None = None  # the number of rows, and where the file gives it
    headings: Sequence[str] = ()  # the columns' names in the header
    skip_incomplete: bool | None = None  # pads short rows; None where there is no such option

    @property
    def sieve(self) -> Sieve:
        """What tells this table's rows from its other lines."""
        return Sieve(self.keys, self.delimiter, self.header, self.names)

    def read(self, reading: Reading) -> Table:
        """Return this rank's rows as text. Collective."""
        pa = arrow()
        group, chunks, rows = reading.group, {}, 0
        used = {k: key for k, key in enumerate(self.keys) if key is not None}
        schema = pa.schema([(str(k), "string") for k in used])
        pieces = [schema.empty_table()]
        doubts: dict[int, Doubts] = {}
        faults = []
        self.text.look_for_long_rows(self.start, self.delimiter, group)
        with group.together():
            for offset, whole in self.text.chunks(self.start, self.delimiter, group):
                chunk, doubts[offset] = self._sifted(whole)
                piece = self._at_once(chunk, schema)
                if piece is None and self.skip_incomplete and self.delimiter:
                    piece = self._at_once(self._padded(chunk), schema)
                if piece is None:
                    fields, fault = self._by_line(chunk)
                    if fault:
                        faults.append((offset, *fault))
                        break
                    piece = pa.table([[row[k] for row in fields] for k in used], schema=schema)
                pieces.append(piece)
                chunks[offset], rows = len(piece), rows + len(piece)
                if self.declared is None:
                    reading.check_size(self.text.file, (), rows * group.size)
                elif rows > self.declared[0]:
                    break
        if faults := [fault for own in group.allgather(faults) for fault in own]:
            offset, line, message = min(faults)
            raise self.text.file.error(message, self._line(offset, line, reading))
        found = reading.total(rows)
        if self.declared is None:  # a count that is right leaves no doubt
            self._warn(doubts, found, reading)
        elif found != self.declared[0]:
            count, where = self.declared
            cause = f"{found} follow: it is truncated" if found < count else "too many follow"
            raise InputError(f"{where}: {count} entries are declared, and {cause}.")
        columns = dict(zip(used.values(), pa.concat_tables(pieces).columns, strict=True))

        def place(row: int) -> str:
            for offset, chunk in self.text.chunks(self.start, self.delimiter, group):
                if row < chunks[offset]:
                    for line, _ in islice(_rows(self._sifted(chunk)[0]), row, None):
                        return f"line {self.text.line_at(offset) + line}"
                row -= chunks[offset]
            return "near its end"

        origin = str(self.text.file)
        return Table(
            origin, reading, self.keys, columns, chunks, place, self.delimiter, self.headings
        )

    def check_header(self, header: Line, reading: Reading) -> None:
        """Warn of rows that a stray quote has made a part of the header."""
        if len(lines := rows_in_quotes(header.text, self.delimiter, len(self.keys))):
            where = counted(len(lines), header.number + lines[0])
            reading.warn(f"{self.text.file}: {_IN_QUOTES.format(where)}")

    def _sifted(self, whole: str) -> tuple[str, Doubts]:
        """Return a chunk's rows, each in its line, and what calls for a warning."""
        if whole.isspace():
            return "", {}
        chunk, doubts = self.sieve.sifted(whole)
        if len(lines := rows_in_quotes(whole, self.delimiter, len(self.keys))):
            doubts[_IN_QUOTES] = len(lines), int(lines[0])
        if self.keys[0] is None and (first := re.search(r"\n[#%]", text := f"\n{chunk}")):
            count = text.count("\n#") + text.count("\n%")
            doubts[_TAGGED] = count, line_breaks(text[: first.start()])
        return chunk, doubts

    def _warn(self, doubts: dict[int, Doubts], rows: int, reading: Reading) -> None:
        """Give each warning once, with the number of its lines on all ranks. Collective."""
        counts: dict[str, int] = {}
        firsts: dict[str, tuple[int, int]] = {}
        shares = reading.group.allgather(doubts)
        for offset, found in sorted(chunk for share in shares for chunk in share.items()):
            for warning, (count, line) in found.items():
                counts[warning] = counts.get(warning, 0) + count
                firsts.setdefault(warning, (offset, line))
        for warning, count in sorted(counts.items()):
            if warning != _TAGGED or count < rows:  # nobody turns all rows into comments
                where = counted(count, self._line(*firsts[warning], reading))
                reading.warn(f"{self.text.file}: {warning.format(where)}")

    def _line(self, offset: int, line: int, reading: Reading) -> int:
        return reading.on_first_rank(lambda: self.text.line_at(offset)) + line

    def _at_once(self, chunk: str, schema: Any) -> Any:
        """Return the chunk's rows, or None if Arrow may not read them as `_by_line` would."""
        pa = arrow()
        compute, csv = pa.compute, pa.csv
        if not (first := re.search(".+", chunk)):
            return schema.empty_table()
        has_quotes, delimiter, width = '"' in chunk, self.delimiter or " ", len(self.keys)
        if self.delimiter is None:
            if has_quotes and ("\t" in chunk or _has_other_spaces(chunk)):
                return None
            chunk = join_dates(chunk if has_quotes else _single_spaced(chunk))
        elif has_quotes and _has_space_before_quote(chunk, delimiter):
            return None
        else:  # spreadsheets add empty columns
            width = max(width, len(split(first[0], delimiter)))
        names = list(map(str, range(width)))
        included = schema.names + names[len(self.keys) :]
        if has_quotes:  # a last row, which a quote that is not closed would swallow
            chunk += "\n" + delimiter.join(names)
        raw = chunk.encode()
        try:
            piece = csv.read_csv(
                pa.py_buffer(raw),
                csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=names),
                csv.ParseOptions(delimiter=delimiter, newlines_in_values=BREAK in chunk),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(included, pa.string()), include_columns=included
                ),
            )
        except pa.ArrowInvalid:
            return None
        if has_quotes and len(piece) != _count_rows(raw):
            return None
        columns = piece.slice(0, len(piece) - has_quotes).columns
        if BREAK in chunk:
            columns = [compute.replace_substring(each, BREAK, "\n") for each in columns]
        if (has_quotes or self.delimiter) and any(space in chunk for space in " \t\xa0" + BREAK):
            columns = list(map(compute.utf8_trim_whitespace, columns))
        columns, added = columns[: len(schema)], columns[len(schema) :]
        if any(compute.max(compute.binary_length(each)).as_py() for each in added):
            return None
        if self.delimiter is None and has_quotes:  # two spaces make no empty field
            shortest = (compute.min(compute.binary_length(each)).as_py() for each in columns)
            if 0 in shortest:
                return None
        return pa.table(columns, schema=schema)

    def _padded(self, chunk: str) -> str:
        """Add empty fields to the short rows that have no quotes, so that Arrow can read them."""
        delimiter, count = str(self.delimiter), len(self.keys) - 1
        short = rf'\n(?!(?:[^\n{delimiter}]*+[{delimiter}]){{{count}}})[^\n"]++(?![^\n])'
        return re.sub(
            short, lambda row: row[0] + delimiter * (count - row[0].count(delimiter)), f"\n{chunk}"
        )

    def _by_line(self, chunk: str) -> tuple[list[list[str]], tuple[int, str] | None]:
        """Return the rows' fields, or else the first faulty line and its fault."""
        rows, fields_of = [], cache(self._fields)  # a small gzip file repeats few lines
        for place, line in _rows(chunk):
            fields, fault = fields_of(line)
            if fault:
                is_cut = len(fields) < len(self.keys) and place == line_breaks(chunk)
                return [], (place, fault + " The file seems truncated." * is_cut)
            rows.append(fields)
        return rows, None

    def _fields(self, line: str) -> tuple[list[str], str]:
        """Return a row's fields, and what is wrong with it."""
        width, fields = len(self.keys), split(line, self.delimiter)
        if has_open_quote(line, self.delimiter):
            column = next((k for k, field in enumerate(fields) if field.startswith('"')), 0)
            fault = f"A quote is not closed in {self._column(column)}."
            return fields, f'{fault} Close it or remove it. Between quotes, a quote is written "".'
        if len(fields) != width and self.delimiter == "\t":  # tabs may only align numbers
            words = line.split()
            fields = words if len(words) == width and all_numbers(words) else fields
        if len(fields) > width and self.delimiter is None and not _has_other_spaces(line):
            # As for Arrow, a no-break space may be part of a name.
            spaced = _SPACED_FIELD.findall(join_dates(line.replace(BREAK, "\n")))
            if len(spaced) == width:
                fields = [bare or quoted.replace('""', '"') for quoted, bare in spaced]
        if len(fields) >= width and not any(fields[width:]):
            return fields, ""
        if len(fields) < width and self.skip_incomplete:
            # Between spaces, nothing shows which field is missing.
            return (fields if self.delimiter else []) + [""] * width, ""
        found = len(filled(line, self.delimiter))
        fault = f"The number of fields in {line.strip()[:60]!r} is {found}, not {width}"
        if found > width:
            advice = " Put a field that holds the separator in double quotes." * bool(self.names)
            return fields, f"{fault}: it goes on after {self._column(width - 1)}.{advice}"
        fault += f": it ends before {self._column(len(fields))}."
        if self.skip_incomplete is not None:
            fault += " --skip-incomplete (skip_incomplete=True) drops rows that lack a value."
        return fields, fault

    def _column(self, place: int) -> str:
        heading = self.headings[place][:40] if place < len(self.headings) else ""
        return f"column {place + 1}" + f" ({heading!r})" * bool(heading)


def counted(count: int, first: int) -> str:
    """Say in a warning how many lines it is about, and where the first is."""
    return f"1 line, which is line {first}" if count == 1 else f"{count:,} lines, from line {first}"


def _rows(chunk: str) -> Iterator[tuple[int, str]]:
    """Yield the rows of a sifted chunk, each with its line, counted from 0."""
    place = 0
    for line in chunk.split("\n"):
        if line:
            yield place, line
        place += 1 + line.count(BREAK)


def _count_rows(raw: bytes) -> int:
    """Return the number of lines that are not blank."""
    is_end = np.frombuffer(raw + b"\n", np.uint8) == ord("\n")
    return int(np.count_nonzero(is_end[1:] & ~is_end[:-1]))


def _has_space_before_quote(chunk: str, delimiter: str) -> bool:
    """Tell whether a field may have its opening quote after a space, where Arrow sees none."""
    if ' "' not in chunk:
        return False
    border = f"[{delimiter}\n]"
    opening = f'{border} +(("")*"[^"]|("")+ *{border})'  # not a doubled quote inside a field
    return arrow().compute.match_substring_regex(f"\n{chunk}\n", opening).as_py()


def _has_other_spaces(text: str) -> bool:
    """Tell whether a quote borders on a space such as the no-break one, which Arrow misses."""
    return not text.isascii() and bool(re.search(r'"((?<=[^\S\0- ]")|[^\S\0- ])', text))


def _single_spaced(chunk: str) -> str:
    chunk = chunk.replace("\t", " ")
    while "  " in chunk:
        chunk = chunk.replace("  ", " ")
    return chunk.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
