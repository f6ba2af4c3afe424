"""The rows of a text file as columns, each rank reading its share.

NumPy's parser takes every chunk that it can. The others go line by line, which reads what
people and Fortran write, and finds the line of a fault.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._parallel import Group
from .fields import all_numbers, filled, is_bare, is_comment, join_dates, number, split
from .text import Text

_LAST_REMARK = re.compile(r"\s[#%]\s.*")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Kind(Enum):
    """What a column holds."""

    NUMBER = auto()
    TEXT = auto()
    EITHER = auto()  # numbers if all of its fields are
    IGNORED = auto()


class Words(NamedTuple):
    """A column of text: row r holds ``distinct[codes[r]]``, in order of first appearance."""

    codes: np.ndarray
    distinct: list[str]

    def first_rows(self) -> np.ndarray:
        """Return the row in which each word first appears."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))


class _TextInColumnError(Exception):
    """A column that might have held numbers does not."""


@dataclass
class Table:
    """The lines of `text` from the offset `start` on. `header` is skipped where it recurs."""

    text: Text
    start: int
    group: Group
    delimiter: str | None = None
    header: str | None = None
    _kinds: list[Kind] = field(default_factory=list)
    _chunk_rows: dict[int, int] = field(default_factory=dict)
    _decimal_marks: dict[str, tuple[int, int, str]] = field(default_factory=dict)

    def read(self, kinds: Sequence[Kind]) -> list[Any]:
        """Return this rank's rows: finite floats, `Words` or None for each column. Collective."""
        self._kinds, self._chunk_rows, self._decimal_marks = list(kinds), {}, {}
        textual: list[int] = []
        with self.group.together():
            try:
                columns = self._columns()
            except _TextInColumnError as found:
                textual = list(found.args)
        if anywhere := set().union(*self.group.allgather(textual)):
            return self.read([Kind.TEXT if k in anywhere else kind for k, kind in enumerate(kinds)])
        marks = self.group.allgather(self._decimal_marks)
        with self.group.together():
            self._check_decimal_marks({k: v for own in marks[::-1] for k, v in own.items()})
            for values in columns:
                if isinstance(values, np.ndarray):
                    self.refuse(np.isinf(values), "A value is too large, and would be Inf.")
        return columns

    def indices(self, values: np.ndarray, what: str, first: int, last: int) -> np.ndarray:
        """Return a column as integers, which must lie from `first` to `last`, below 2**31."""
        self.refuse(values != np.floor(values), f"The {what} {{}} is not a whole number.", values)
        outside = (values < first) | (values > last)
        self.refuse(outside, f"The {what} {{}} is out of the range {first} to {last}.", values)
        return values.astype(np.int32)

    def refuse(self, faulty: np.ndarray, message: str, values: np.ndarray | None = None) -> None:
        """Raise for the first faulty row, if there is one, with its value in the message's {}."""
        if faulty.any():
            row = int(faulty.argmax())
            shown = message if values is None else message.replace("{}", f"{values[row]:.15g}")
            raise self._error_in_row(row, shown)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return numbers that sort all ranks' rows into the order of the file."""
        firsts = np.cumsum([0, *self._chunk_rows.values()])
        chunks = np.searchsorted(firsts, rows, side="right") - 1
        return np.array(list(self._chunk_rows), np.int64)[chunks] + rows - firsts[chunks]

    def _columns(self) -> list[Any]:
        types = {Kind.TEXT: "O", Kind.IGNORED: "U1"}
        dtype = np.dtype([(f"f{k}", types.get(kind, "f8")) for k, kind in enumerate(self._kinds)])
        codes: dict[int, dict[str, int]] = defaultdict(lambda: defaultdict(count().__next__))
        pieces: dict[int, list[np.ndarray]] = {
            k: [np.empty(0, np.int32 if kind is Kind.TEXT else float)]
            for k, kind in enumerate(self._kinds)
            if kind is not Kind.IGNORED
        }
        for offset, chunk in self.text.chunks(self.start, self.group):
            rows = self._parse_at_once(offset, chunk, dtype)
            if rows is None:
                rows = np.array(list(self._parse_by_line(offset, chunk)), dtype)
            self._chunk_rows[offset] = len(rows)
            for k, column in pieces.items():
                values = rows[f"f{k}"]
                if values.dtype == object:
                    values = np.fromiter(map(codes[k].__getitem__, values), np.int32, len(rows))
                column.append(np.ascontiguousarray(values))
        columns: list[Any] = [None] * len(self._kinds)
        for k in list(pieces):
            whole = np.concatenate(pieces.pop(k))
            columns[k] = Words(whole, list(codes[k])) if self._kinds[k] is Kind.TEXT else whole
        return columns

    def _parse_at_once(self, offset: int, chunk: str, dtype: np.dtype) -> np.ndarray | None:
        delimiter, is_quoted = self.delimiter, '"' in chunk
        if is_quoted and (chunk.count('"') % 2 or (delimiter and ' "' in chunk)):
            return None
        if delimiter is None:
            chunk = join_dates(chunk)
        if all(kind is Kind.NUMBER for kind in self._kinds) and self.header is None:
            chunk = chunk.replace("D+", "e+").replace("D-", "e-")  # Fortran's exponent
        # The first decimal comma is found line by line, which also rules out thousands.
        has_commas = "," in self._decimal_marks and delimiter != "," and "." not in chunk
        if has_commas and Kind.TEXT not in self._kinds:
            chunk = chunk.replace(",", ".")
        marks = ["#", "%", "`", self.header, is_quoted and '""']
        has_bare_rows = delimiter and (chunk.startswith(delimiter) or f"\n{delimiter}" in chunk)
        if has_bare_rows or any(mark and mark in chunk for mark in marks):
            lines = [line for _, line in self._data_lines(chunk)]
        else:
            lines = chunk.split("\n")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a chunk may have no rows
                rows = np.loadtxt(lines, dtype, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if is_quoted and len(rows) != len(lines) - lines.count(""):  # a quote swallowed lines
            return None
        numbers = [rows[name] for name in dtype.names or () if dtype[name].kind == "f"]
        if not all(np.isfinite(values).all() for values in numbers):  # "Nan" may be a name
            return None
        if "." in chunk and not has_commas and "." not in self._decimal_marks:
            if len(numbers) == len(self._kinds):
                has_point = any("." in line for line in lines)
            else:  # the point may be in a name
                has_point = any((values != np.floor(values)).any() for values in numbers)
            if has_point:
                self._decimal_marks["."] = (offset, 0, "")
        return rows

    def _parse_by_line(self, offset: int, chunk: str) -> Iterator[tuple[Any, ...]]:
        width = len(self._kinds)
        for place, line in self._data_lines(chunk):
            fields: list[Any] = split(line, self.delimiter)
            if line.count('"') % 2 and re.search(r'(^|[\s,;|])"[^"]*$', line):
                fault = "A quote is not closed. A field cannot hold a line break."
                raise self._error_at(offset, place, fault)
            if len(fields) != width and self.delimiter == "\t" and all_numbers(line.split()):
                fields = line.split()
            if len(fields) < width or any(fields[width:]):
                found = len(filled(line, self.delimiter))
                fault = f"The number of fields in {line.strip()[:60]!r} is {found}, not {width}."
                if found < width and place == chunk.count("\n"):
                    fault += " The file seems truncated."
                raise self._error_at(offset, place, fault)
            textual = []
            for k, kind in enumerate(self._kinds):
                if kind is Kind.NUMBER or kind is Kind.EITHER:
                    written, fields[k] = fields[k], number(fields[k])
                    if fields[k] is None and kind is Kind.NUMBER:
                        raise self._error_at(offset, place, _not_a_number(written, k))
                    if fields[k] is None:
                        textual.append(k)
                    elif "," in written or "." in written:
                        mark = "?" if _MAYBE_THOUSANDS.fullmatch(written) else ","
                        mark = "." if "." in written else mark
                        self._decimal_marks.setdefault(mark, (offset, place, written))
            if textual:
                raise _TextInColumnError(*textual)
            yield tuple(fields[:width])

    def _data_lines(self, chunk: str) -> Iterator[tuple[int, str]]:
        has_names = Kind.TEXT in self._kinds
        for place, line in enumerate(chunk.split("\n")):
            if is_bare(line) or line == self.header:
                continue
            if not is_comment(line):
                yield place, line if has_names else _LAST_REMARK.sub("", line)
            elif self._kinds[0] is Kind.TEXT and self._starts_with_tag(line):
                yield place, line

    def _starts_with_tag(self, line: str) -> bool:
        """Tell a row whose first name is like #physics from a comment."""
        has_width = len(filled(line, self.delimiter)) == len(self._kinds)
        return has_width and re.match(r"\s*[#%]\w", line) is not None

    def _check_decimal_marks(self, marks: dict[str, tuple[int, int, str]]) -> None:
        if not (comma := marks.get(",") or marks.get("?")):
            return
        offset, place, written = comma
        if "." in marks:
            fault = f"{written!r} has a comma, but other numbers have a point."
        elif "," not in marks and self.delimiter != ";":
            fault = f"The comma in {written!r} may mark decimals or thousands."
        else:
            return
        advice = "Write decimal points, and no thousands separators."
        raise self._error_at(offset, place, f"{fault} {advice}")

    def _error_in_row(self, row: int, message: str) -> InputError:
        for offset, chunk in self.text.chunks(self.start, self.group):
            if row < self._chunk_rows[offset]:
                place, _ = next(islice(self._data_lines(chunk), row, None))
                return self._error_at(offset, place, message)
            row -= self._chunk_rows[offset]
        return self.text.file.error(message)

    def _error_at(self, offset: int, place: int, message: str) -> InputError:
        return self.text.file.error(message, self.text.line_at(offset) + place)


def _not_a_number(written: str, column: int) -> str:
    if not written:
        return f"Field {column + 1} is empty, where a number is needed."
    if special := re.fullmatch(r"[+-]?(?:(nan)|inf|infinity)", written, re.IGNORECASE):
        return f"Field {column + 1} is {'NaN' if special[1] else 'Inf'}."
    is_grouped = re.fullmatch(r"[+-]?\d{1,3}([.,'\s]\d{3})+([.,]\d*)?", written)
    hint = " Write it without thousands separators." if is_grouped else ""
    return f"Field {column + 1}, {written[:40]!r}, is not a number.{hint}"
