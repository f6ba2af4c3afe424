"""Find the header, the delimiter and the column of nodes in a table of numbers."""

import re
from itertools import islice, pairwise

import numpy as np

from .._readers import (
    File,
    Parser,
    Reading,
    Text,
    all_numbers,
    delimiter_of,
    filled,
    is_comment,
    mostly_numbers,
    number,
    split,
    usual_width,
)
from .spreadsheet import ANSWER_HEADER, VALUE_COLUMN

_NODE_COLUMN = re.compile(r"(node|vertex)?[ _]?(id|name|label)?", re.IGNORECASE)
_NO_NAME = re.compile(r"(Unnamed: \d+)?")


def layout(
    file: File, labels: set[str], layers: list[str], reading: Reading
) -> tuple[Parser, list[str], list[list[str]]]:
    """Return the table's parser, its columns' names, which may be empty, and its first rows."""
    lines = list(islice((line for line in Text(file).rows() if _is_row(line.text, labels)), 50))
    texts = [line.text for line in lines]
    if texts and ANSWER_HEADER.match(texts[0]):  # the names below may look like anything
        return Parser(Text(file), lines[0].end, [], ",", texts[0]), filled(texts[0], ","), []
    delimiter = delimiter_of(texts) or _needed_tab(texts)
    width = usual_width(texts, delimiter) if lines else 0
    # The last column may have no name, so the empty fields within the table's width stay.
    rows = [split(text, delimiter)[: max(width, len(filled(text, delimiter)))] for text in texts]
    first = next((k for k in range(len(rows)) if _is_data(rows[k:], width, layers)), None)
    if first is None:
        raise file.error("It holds no rows of real numbers.")
    parser = Parser(Text(file), lines[first - 1].end if first else 0, [], delimiter)
    above, top = rows[first - 1] if first else [], rows[first:]
    if not width <= len(above) <= len(split(texts[first], delimiter)):
        return parser, [""] * width, top
    if not above[-1] and not _is_counter(top, width - 1):  # a spreadsheet pads a title
        return parser, [""] * width, top
    for name in filter(None, above[width:]):
        reading.warn(f"{file}: The column {name!r} is empty, and is ignored.")
    parser.header = texts[first - 1]
    return parser, above[:width], top


def _is_row(line: str, labels: set[str]) -> bool:
    """Tell whether a line is no comment, or only starts with a node such as #maps."""
    return not is_comment(line) or any(split(line, each)[0] in labels for each in (*"\t;,|", None))


def _needed_tab(lines: list[str]) -> str | None:
    """Return a tab where white space would miscount a header's names, or the values below it."""
    for header, row in pairwise(lines):
        above, below = (
            [len(field.split()) for field in line.split("\t")] for line in (header, row)
        )
        is_plain = (
            below[0] == max(below) == 1 and "\t\t" not in row
        )  # its tabs do not merely align it
        if len(above) == len(below) > 1 and above != below and is_plain:
            return "\t"
    return None


def stray_header(parser: Parser, layers: list[str]) -> int | None:
    """Return the number of a line above the rows that lists A's layers in another order."""
    for line in parser.text.lines():
        if line.end > parser.start and not is_comment(line.text):
            break
        fields = filled(line.text.lstrip("#% "), parser.delimiter)
        found = [name for name in fields if name in layers]
        if found != layers and sorted(found) == sorted(layers):
            return line.number
    return None


def _is_data(rows: list[list[str]], width: int, layers: list[str]) -> bool:
    """Tell whether the first of these rows holds values."""
    row, *below = rows
    # Columns may be named by numbers, as in "node,1,2", "node,2023,2024" and pandas' ",0,1".
    index = row.index("") if "" in row and _is_counter(below, row.index("")) else 0
    names = row[:index] + row[index + 1 :]
    are_names = names and (set(names) <= set(layers) or counts_up(_floats(names)))
    if are_names and _NODE_COLUMN.fullmatch(row[index]):
        return False
    return all_numbers(row) or (len(row) == width and any(number(f) is not None for f in row))


def node_column(names: list[str], top: list[list[str]], labels: set[str]) -> int | None:
    """Return the column that is named for nodes, or that holds words."""
    for k, name in enumerate(names):
        if name and _NODE_COLUMN.fullmatch(name):
            return k
    if len(names) < 2:  # the only column holds the values
        return None
    words = {field for row in top for field in row if number(field) is None} & labels
    for k, (name, *column) in enumerate(zip(names, *top, strict=False)):
        if not words.isdisjoint(column) and not VALUE_COLUMN.fullmatch(name):
            return k
    has_words = not (mostly_numbers([row[0] for row in top]) or VALUE_COLUMN.fullmatch(names[0]))
    return 0 if has_words else None


def index_column(names: list[str], top: list[list[str]], n3: int) -> int | None:
    """Return the column that pandas and R write with no name, and pandas rereads as Unnamed."""
    if not names[0]:
        return 0
    unnamed = (k for k, name in enumerate(names) if _NO_NAME.fullmatch(name))
    return next((k for k in unnamed if len(names) > n3 and _is_counter(top, k)), None)


def refuse_if_decimal_commas(file: File, top: list[list[str]]) -> None:
    """Refuse what a spreadsheet with decimal commas saves for one column: it has no semicolons."""
    lines = [",".join(row) for row in top]
    if all_numbers(lines) and not any("." in line for line in lines):
        example = next(line for line in lines if "," in line)
        raise file.error(
            f"{example!r} may be one number with a decimal comma, or two. "
            "Write decimal points, or name both columns in a header."
        )


def counts_up(column: np.ndarray) -> bool:
    """Tell whether numbers rise in steps of one from 0 or 1."""
    return len(column) > 0 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _is_counter(top: list[list[str]], k: int) -> bool:
    return counts_up(_floats([row[k] if k < len(row) else "" for row in top]))


def _floats(fields: list[str]) -> np.ndarray:
    return np.array([number(field) for field in fields], float)
