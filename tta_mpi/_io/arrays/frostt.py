"""FROSTT's .tns: a line for each entry, with its indices and then its value."""

from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ..._tensor import Entries
from ..base.files import File
from ..base.parts import Part, Sparse
from ..base.reading import MOST_ROWS, Reading, Shape
from ..tables.fields import all_numbers, delimiter_of, filled, mostly_numbers
from ..tables.parser import Parser
from ..tables.text import Line, Text


class _Header(NamedTuple):
    order: int
    delimiter: str | None
    end: int = 0
    shape: Shape | None = None
    entries: int | None = None


def read_frostt(file: File, reading: Reading) -> list[Part]:
    """Read a tensor of order 2 or 3 in parts. Collective."""
    header = reading.on_first_rank(lambda: _header(file, reading))
    keys = [*range(header.order), "value"]
    table = Parser(Text(file), header.end, keys, header.delimiter).read(reading, header.entries)
    table.convert()
    table.check_count(header.entries, file)
    *axes, values = table.numbers.values()
    first = 1
    if header.shape is None and 0 in [reading.bounds(axis)[0] for axis in axes]:
        first = 0
        reading.warn(f"{file} has an index 0, so all of its indices are counted from 0.")
    sizes = header.shape or [MOST_ROWS] * header.order
    axes = [table.indices(k, "index", first, size) for k, size in enumerate(sizes)]
    rows, columns, layers = (*axes, np.zeros(len(values), np.int32))[:3]
    shape = header.shape or tuple(int(reading.bounds(axis)[1]) + 1 for axis in axes)
    reading.check_size(file, shape, reading.total(len(table)))
    entries = Entries(rows, columns, layers, values)
    return [Sparse(str(file), shape, entries, declared=header.shape is not None)]


def _header(file: File, reading: Reading) -> _Header:
    lines = Text(file).first_rows(20)
    if lines and lines[0].text.strip() in ("tensor", "ktensor", "matrix"):
        raise file.error("Of the Tensor Toolbox's exports, only an `sptensor` is read.", 1)
    body = list(dropwhile(_is_title, lines))
    if not body:
        raise file.error("It holds no entries.")
    start = lines[-len(body) - 1].end if len(body) < len(lines) else 0
    delimiter = delimiter_of([line.text for line in body])
    rows = [filled(line.text.partition(" # ")[0], delimiter) for line in body]
    header = _Header(len(rows[0]) - 1, delimiter, start)
    if len(rows) > 1 and len(rows[0]) < 3 and all(map(str.isdecimal, rows[0] + rows[1])):
        # "order entries" and the sizes; or the order, the sizes, and perhaps the entries.
        counts, used = [int(field) for field in rows[0]], 2
        if len(counts) == 1 and len(rows) > 2 and len(rows[2]) == 1 and rows[2][0].isdecimal():
            counts, used = [*counts, int(rows[2][0])], 3
        if counts[0] == len(rows[1]) > 1:
            shape, entries = tuple(map(int, rows[1])), counts[1] if counts[1:] else None
            header = _Header(counts[0], delimiter, body[used - 1].end, shape, entries)
            reading.check_size(f"{file}, line {body[1].number}", shape, entries or 0)
    if header.order not in (2, 3):
        fault = f"This is a tensor of order {header.order}"
        if not all_numbers(rows[0]):
            fault = f"{body[0].text[:60]!r} is not an entry"
        raise file.error(f"{fault}: a line must be `row column slice value`.", body[0].number)
    return header


def _is_title(line: Line) -> bool:
    """Tell a title, column names or the Tensor Toolbox's `sptensor` from an entry with a slip."""
    written = line.text.partition(" # ")[0]
    fields = filled(written, delimiter_of([written]))
    return not (mostly_numbers(fields) or all_numbers(fields[:2]))
