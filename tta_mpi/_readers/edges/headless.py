"""An edge list whose header, if it has one, names no source and target that are known."""

import re
from collections import Counter
from collections.abc import Iterable

from ..base import File, Reading
from ..tables import (
    Line,
    Parser,
    Table,
    Text,
    all_numbers,
    arrow,
    counted,
    delimiter_of,
    filled,
    number,
    split,
    usual_width,
)
from .matrices import ENOUGH_ROWS
from .options import ENDS, EdgeOptions
from .roles import BY_NAME, HINT, Roles, has_usual_roles, listed, unnamed_roles

_KONECT_ROLES = (*ENDS, "weight", "time")
_WITHOUT_INDEX = (
    " If it is a matrix, it needs the same names in a first column: save it with pandas' "
    "index=True or R's row.names=TRUE."
)
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")


def headless_parser(
    file: File, lines: list[Line], is_konect: bool, options: EdgeOptions, reading: Reading
) -> tuple[Parser, list[Line]]:
    """Return the parser, and those of the first `lines` that are rows."""
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    if delimiter is None and len({text.count("\t") for text in texts}) == 1:
        # Tabs between numbers may only align them, but not below a header with as many tabs.
        is_header = not any(map(_is_value, split(texts[0], "\t")))
        delimiter = "\t" if is_header and delimiter_of(texts[:1]) == "\t" else None
    rows = [filled(text, delimiter) for text in texts]
    lengths = [len(split(text, delimiter)) for text in texts]
    width = _width(texts, delimiter, options)
    # A title in a spreadsheet is as wide as the table, but most of its cells are empty.
    fits = [width // 2 < len(row) <= width <= n for row, n in zip(rows, lengths, strict=True)]
    first = next((k for k, row in enumerate(rows) if fits[k] or all_numbers(row[:1])), 0)
    if len(rows[first]) < width and _words_over_values(rows[first], rows[first + 1 :], width):
        first = next((k for k, row in enumerate(rows) if len(row) == width), first)
    has_row_names = first and len(rows[first - 1]) == width - 1 and texts[first].startswith('"1"')
    if has_row_names and texts[first - 1].startswith('"'):  # R's header has no name for them
        first -= 1
        rows[first].insert(0, "")
    origin = f"{file}, line {lines[first].number}"
    if options.by_name:
        raise file.error(
            f"No header names the columns {listed([*options.by_name])}. "
            f"The first row has {listed(rows[first])}.",
            lines[first].number,
        )
    if _is_unknown_header(rows[first], rows[first + 1 :], options):
        if not (options.in_order or _is_numbered(rows[first])):
            body = rows[first + 1 :]
            may_be_matrix = min(width, ENOUGH_ROWS) <= len(body) <= width
            may_be_matrix = may_be_matrix and all(rows[first]) and all(map(all_numbers, body))
            raise file.error(
                "The header names no source and target that are known. Its columns are "
                f"{listed(rows[first])}. {BY_NAME}. If it is a title, start it with #."
                + _WITHOUT_INDEX
                * may_be_matrix,
                lines[first].number,
            )
        first += 1
    if first:
        reading.warn(
            f"{file}: The top is skipped as a title or header: {counted(first, lines[0].number)}: "
            f"{texts[0][:80]!r}."
        )
    is_square = len(rows) - first == width and all(map(all_numbers, rows[first:]))
    is_square = is_square and (width > 2 or lines[0].number == 1)  # else two edges below comments
    if is_konect and 2 <= width <= 4 and not options.in_order:
        roles: Roles = [*_KONECT_ROLES[:width]]
    else:
        if is_square and not (options.timed or options.in_order) and file.suffix != ".edges":
            reading.warn(
                f"{file} is read as edges, though it may be a square matrix. A full matrix needs "
                f"its nodes' names in a header and a first column. {HINT} if they are edges."
            )
        roles = unnamed_roles(origin, width, options)
    start = lines[first - 1].end if first else 0
    return Parser(Text(file), start, roles, delimiter), lines[first:]


def may_be_header(first: list[str], table: Table, options: EdgeOptions) -> bool:
    """Tell pandas' header "0,1,2", or words that occur in no other row. Collective."""
    is_counting = table.delimiter == "," and first == list(map(str, range(len(first))))
    if is_counting and not options.in_order:
        return True
    if not is_counting and any(number(field) is not None for field in first):
        return False
    suspects = first[:1] if is_counting else first
    count = occurrences(suspects, table, table.columns)
    return table.reading.total(len(table)) > 1 and count <= min(len(suspects), len(table.columns))


def occurrences(words: list[str], table: Table, keys: Iterable[str]) -> int:
    """Count the fields in some columns that are among the words. Collective."""
    pa = arrow()
    found = (pa.compute.is_in(table.columns[key], pa.array(words, "string")) for key in keys)
    return table.reading.total(sum(each.to_numpy().sum() for each in found))


def _width(texts: list[str], delimiter: str | None, options: EdgeOptions) -> int:
    """Return the number of columns, with the last ones that most rows leave empty."""
    width = usual_width(texts, delimiter)
    lengths = [len(split(text, delimiter)) for text in texts]
    ((usual, _),) = Counter(lengths[::-1]).most_common(1)
    if width <= len(options.in_order) <= usual:
        return len(options.in_order)
    whole = (text for text, length in zip(texts, lengths, strict=True) if length == usual)
    return max(width, *(len(filled(text, delimiter)) for text in whole))


def _is_unknown_header(top: list[str], rest: list[list[str]], options: EdgeOptions) -> bool:
    """Tell a header in unknown words, or a title as wide as the table, from the first edge."""
    if (stem := _is_numbered(top)) and rest:
        return not any(field.startswith(stem) for row in rest for field in row)
    are_words = not any(map(_is_value, top))
    over_values = _words_over_values(top, rest, len(top))
    if not options.in_order and len(top) > 1 and not has_usual_roles(len(top), options):
        # It is refused either way. A header's words do not recur below it.
        below = {field for row in rest if row != top for field in row if field}
        if over_values or (are_words and below.isdisjoint(top)):
            return True
    has_role = not options.in_order and any(
        name.casefold() in (*ENDS, "layer", "weight", "time") for name in top
    )
    return (are_words and (over_values > 0 or has_role)) or 2 * over_values > len(top)


def _words_over_values(top: list[str], rest: list[list[str]], width: int) -> int:
    """Count the fields of `top` that are no number or date, though all below them are.

    An empty first field counts, as pandas and R write it above the numbers of the rows.
    """
    rest = [row for row in rest if len(row) > width // 2]
    words = (k for k, field in enumerate(top) if (field or k == 0) and not _is_value(field))
    columns = ([row[k] for row in rest if k < len(row) and row[k]] for k in words)
    return sum(bool(column) and all(map(_is_value, column)) for column in columns)


def _is_value(field: str) -> bool:
    return number(field) is not None or _DATE.match(field) is not None


def _is_numbered(names: list[str]) -> str:
    """Return the stem of names such as R's V1, V2, V3, and "" for any others."""
    stem = names[0].removesuffix("1") if len(names) > 1 and names[0][:1].isalpha() else ""
    return stem if names == [f"{stem}{k + 1}" for k in range(len(names))] else ""
