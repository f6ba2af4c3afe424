"""FROSTT's .tns: a line for each entry, with its indices and then its value."""

from itertools import dropwhile

from ..base import MOST_ROWS, File, Part, Reading, Shape, Sparse, entries_at
from ..tables import Line, Parser, Text, all_numbers, counted, delimiter_of, filled, mostly_numbers


def read_frostt(file: File, reading: Reading) -> list[Part]:
    """Read a tensor of order 2 or 3 in parts. Collective."""
    parser, declared = reading.on_first_rank(lambda: _header(file, reading))
    table = parser.read(reading)
    table.convert()
    *axes, values = table.numbers.values()
    first = 1
    if declared is None and 0 in [reading.bounds(axis)[0] for axis in axes]:
        first = 0
        reading.warn(f"{file} has an index 0, so all of its indices are counted from 0.")
    sizes = declared or [MOST_ROWS] * len(axes)
    axes = [table.indices(k, "index", first, size) for k, size in enumerate(sizes)]
    shape = declared or tuple(int(reading.bounds(axis)[1]) + 1 for axis in axes)
    reading.check_size(file, shape, reading.total(len(table)))
    return [Sparse(str(file), shape, entries_at(axes, values), declared is not None)]


def _header(file: File, reading: Reading) -> tuple[Parser, Shape | None]:
    """Return the parser of the entries, and the shape if it is declared."""
    lines = Text(file).first_rows(20)
    if lines and lines[0].text.strip() in ("tensor", "ktensor", "matrix"):
        raise file.error("Of the Tensor Toolbox's exports, only an `sptensor` is read.", 1)
    body = list(dropwhile(_is_title, lines))
    if not body:
        raise file.error("It holds no entries.")
    start = lines[-len(body) - 1].end if len(body) < len(lines) else 0
    parser = Parser(Text(file), start, [], delimiter_of([line.text for line in body]))
    rows = [filled(line.text, parser.delimiter) for line in body]
    order, shape = len(rows[0]) - 1, None
    if len(rows) > 1 and len(rows[0]) < 3 and all(map(str.isdecimal, rows[0] + rows[1])):
        # "order entries" and the sizes; or the order, the sizes, and perhaps the entries.
        counts, used = [int(field) for field in rows[0]], 2
        if len(counts) == 1 and len(rows) > 2 and len(rows[2]) == 1 and rows[2][0].isdecimal():
            counts, used = [*counts, int(rows[2][0])], 3
        if counts[0] == len(rows[1]) > 1:
            order, shape, parser.start = counts[0], tuple(map(int, rows[1])), body[used - 1].end
            parser.declared = (counts[1], str(file)) if counts[1:] else None
            reading.check_size(f"{file}, line {body[1].number}", shape[:3], sum(counts[1:]))
    if order not in (2, 3):
        fault = f"This is a tensor of order {order}"
        if not all_numbers(rows[0]):
            fault = f"{body[0].text[:60]!r} is not an entry"
        raise file.error(f"{fault}: a line must be `row column slice value`.", body[0].number)
    parser.keys = [*range(order), "value"]
    titles = [line for line in lines[: -len(body)] if _may_be_entry(line, parser)]
    if titles and parser.declared is None:
        where = counted(len(titles), titles[0].number)
        reading.warn(f"{file}: The top is skipped as a title, though it may be entries: {where}.")
    return parser, shape


def _may_be_entry(title: Line, parser: Parser) -> bool:
    fields = filled(title.text, parser.delimiter)
    return len(fields) == len(parser.keys) and all_numbers(fields[-2:])


def _is_title(line: Line) -> bool:
    """Tell a title, column names or the Tensor Toolbox's `sptensor` from an entry with a slip."""
    fields = filled(line.text, delimiter_of([line.text]))
    return not (mostly_numbers(fields) or all_numbers(fields[:2]))
