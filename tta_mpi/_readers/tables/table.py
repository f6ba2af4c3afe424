"""A table whose rows are spread over the ranks, in Arrow's columns, and their conversion."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..base import Reading
from .arrow import arrow
from .fields import CODE, number


class Words(NamedTuple):
    """A column of text: row r holds ``distinct[codes[r]]``, in order of first appearance."""

    codes: np.ndarray
    distinct: list[str]

    def each(self, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
        """Return a function's value in each row, calling it once for each distinct word."""
        return np.array([function(word) for word in self.distinct], dtype)[self.codes]


class Cell(NamedTuple):
    """One field of a table, as every rank knows it."""

    origin: str
    position: int  # sorts the rows into the order of the file
    place: str  # as in "line 5"
    key: Any
    number: int  # of its column, from 1
    column: str  # as in "column 2 ('target')"
    field: str | None  # None for a null

    def error(self, message: str) -> InputError:
        """Return an error that names the table and the row."""
        return InputError(f"{self.origin}, {self.place}: {message}".rstrip())


@dataclass
class Table:
    """This rank's rows. Every method that can refuse is collective."""

    origin: str
    reading: Reading
    keys: list[Any]  # of all columns, with None for those that are ignored
    columns: dict[Any, Any]
    chunks: dict[int, int]  # where each run of own rows starts in the file, and its length
    place: Callable[[int], str]  # names an own row, as in "line 5"
    delimiter: str | None = None
    names: Sequence[str] = ()  # of all columns, as the header spells them, if there is one
    numbers: dict[Any, np.ndarray] = field(default_factory=dict)
    kept: np.ndarray | None = None  # which of the own rows are left, once some are dropped
    is_sheet: bool = False  # so the dates that had a type are written as in ISO 8601

    def __len__(self) -> int:
        return sum(self.chunks.values()) if self.kept is None else len(self.kept)

    def column(self, key: Any) -> str:
        """Return a column's number, and its name if it has one."""
        k = self.keys.index(key)
        name = self.names[k][:80] if k < len(self.names) else ""
        return f"column {k + 1}" + f" ({name!r})" * bool(name)

    def drop(self, rows: np.ndarray) -> None:
        """Drop the marked rows, once and before `convert`. The others keep their places."""
        self.kept = np.flatnonzero(~rows)
        self.columns = {key: column.filter(~rows) for key, column in self.columns.items()}

    def convert(self, optional: Collection[Any] = (), advice: str = "") -> None:
        """Fill `numbers` with finite floats. An `optional` column is left out if it has words.

        There, a code such as 1E1 is a word. A refusal ends with `advice`, with the column in {}.
        """
        respelled, faults = False, {}
        for key, column in self.columns.items():
            with self.reading.group.together():
                values, is_plain = _floats(column, key in optional)
                faulty = ~np.isfinite(values)
                if key in optional and not faulty.any():
                    faulty = np.array([_has_codes(column, is_time=key == "time")])
            if not self.reading.total(faulty.any()):
                self.numbers[key], respelled = values, respelled or not is_plain
            elif key not in optional:
                faults[key] = faulty
        if faults and (cell := self.first(faults)):
            fault = _not_a_number(str(cell.field))
            raise cell.error(f"Field {cell.number}{fault} {advice.format(cell.column)}")
        if self.reading.total(respelled):
            self._check_decimal_marks()

    def values(self, key: Any) -> np.ndarray:
        """Return a column of numbers, or ones if there is none, plus i times the column "imag"."""
        real = self.numbers[key] if key in self.numbers else np.ones(len(self))
        return real + 1j * self.numbers["imag"] if "imag" in self.numbers else real

    def words(self, *keys: Any) -> list[Words]:
        """Return columns as text, without outer spaces and with accents in one form."""
        with self.reading.group.together():
            return [_words(self.columns[key]) for key in keys]

    def matches(self, key: Any, pattern: str) -> np.ndarray:
        """Tell for each row whether a regular expression occurs in its field."""
        texts = self.columns[key].cast("string").fill_null("")
        return np.asarray(arrow().compute.match_substring_regex(texts, pattern).to_numpy(), bool)

    def indices(self, key: Any, what: str, first: int, last: int) -> np.ndarray:
        """Return a column of whole numbers from `first` to `last`, counted from 0."""
        values = self.numbers[key]
        self.refuse(values != np.floor(values), f"The {what} {{}} is not a whole number.", key)
        outside = (values < first) | (values > last)
        self.refuse(outside, f"The {what} {{}} is out of the range {first} to {last}.", key)
        return values.astype(np.int32) - first

    def refuse(self, faulty: np.ndarray, message: str, key: Any = None) -> None:
        """Raise for the first faulty row, if any, with its field `key` in the message's {}."""
        if cell := self.first({next(iter(self.columns)) if key is None else key: faulty}):
            raise cell.error(message if key is None else message.replace("{}", str(cell.field), 1))

    def first(self, marked: Mapping[Any, np.ndarray]) -> Cell | None:
        """Return the first in the file of the fields that any rank has marked in some columns."""
        group = self.reading.group
        with group.together():
            rows = {key: int(marks.argmax()) for key, marks in marked.items() if marks.any()}
            key = min(rows, key=lambda key: (rows[key], self.keys.index(key)), default=None)
            own = int(self.positions(np.array([rows[key]]))[0]) if rows else None
        if not (found := [each for each in group.allgather(own) if each is not None]):
            return None
        with group.together():
            cell = self._cell(key, rows[key], min(found)) if own == min(found) else None
        return next(filter(None, group.allgather(cell)))

    def error(self, message: str, row: int | None = None) -> InputError:
        """Return an error that names this table, and the row if there is one."""
        place = "" if row is None else f", {self._place(row)}"
        return InputError(f"{self.origin}{place}: {message}")

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return numbers that sort all ranks' rows into the order of the file."""
        rows = rows if self.kept is None else self.kept[rows]
        firsts = np.cumsum([0, *self.chunks.values()])
        chunks = np.searchsorted(firsts, rows, side="right") - 1
        return np.array(list(self.chunks), np.int64)[chunks] + rows - firsts[chunks]

    def _place(self, row: int) -> str:
        return self.place(row if self.kept is None else int(self.kept[row]))

    def _cell(self, key: Any, row: int, position: int) -> Cell:
        (field,) = self.columns[key][row : row + 1].cast("string").to_pylist()
        number, place = self.keys.index(key) + 1, self._place(row)
        return Cell(
            self.origin, position, place, key, number, self.column(key), field and field[:80]
        )

    def _check_decimal_marks(self) -> None:
        def count(pattern: str) -> int:
            return self.reading.total(sum(self.matches(key, pattern).sum() for key in self.numbers))

        if not (commas := count(",")):
            return
        if count(r"\."):
            fault = "'{}' has a comma, but other numbers have a point."
        elif self.delimiter != ";" and commas == count(r"^[+-]?[1-9]\d{0,2},\d{3}$"):
            fault = "The comma in '{}' may mark decimals or thousands."
        else:
            return
        advice = "Write decimal points, and no thousands separators."
        if cell := self.first({key: self.matches(key, ",") for key in self.numbers}):
            raise cell.error(f"{fault.format(cell.field)} It is in {cell.column}. {advice}")


def _floats(column: Any, may_be_words: bool) -> tuple[np.ndarray, bool]:
    """Return the numbers, with NaN for any other field, and whether Arrow took them as written."""
    pa = arrow()
    compute = pa.compute
    if may_be_words and len(column) and number(str(column[0].as_py()).strip()) is None:
        return np.array([np.nan]), True
    with suppress(pa.ArrowException):
        return column.cast("float64", safe=False).to_numpy(), True
    with suppress(pa.ArrowException):  # decimal commas and Fortran's exponent
        plain = compute.replace_substring(compute.replace_substring(column, ",", "."), "D", "e")
        if not compute.any(compute.match_substring_regex(column, r"\B,|,\B")).as_py():
            return plain.cast("float64").to_numpy(), False
    return _words(column).each(number, float), False


def _has_codes(column: Any, *, is_time: bool) -> bool:
    compute = arrow().compute
    if not str(column.type).endswith("string"):
        return False
    others = column.filter(compute.invert(compute.ascii_is_decimal(column)))  # for speed
    codes = others.filter(compute.match_substring_regex(others, CODE))
    if is_time:  # which cannot be a name, so 1e9 has no other meaning
        codes = codes.filter(compute.invert(compute.match_substring_regex(codes, r"^\de\d+$")))
    return len(codes) > 0


def _words(column: Any) -> Words:
    encoded = column.cast("large_string").combine_chunks().dictionary_encode()
    names = [unicodedata.normalize("NFC", name.strip()) for name in encoded.dictionary.to_pylist()]
    return Words(encoded.indices.to_numpy(), names)


def _not_a_number(written: str) -> str:
    if not written:
        return " is empty, where a number is needed."
    if special := re.fullmatch(r"[+-]?(?:(nan)|inf|infinity)", written, re.IGNORECASE):
        return f" is {'NaN' if special[1] else 'Inf'}."
    if number(written) is not None:
        return " is too large, and would be Inf."
    is_grouped = re.fullmatch(r"[+-]?\d{1,3}([.,'\s]\d{3})+([.,]\d*)?", written)
    return f", {written[:40]!r}, is not a number." + " Remove thousands separators." * bool(
        is_grouped
    )
