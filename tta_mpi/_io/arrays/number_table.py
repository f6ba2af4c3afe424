"""A right-hand side as a table of numbers: a row for each node, with or without its name."""

import re
from collections.abc import Sequence

import numpy as np

from ..._parallel import Group
from ..base.files import File
from ..base.reading import Reading
from ..edges.names import tidy
from ..output.spreadsheet import VALUE_COLUMN, as_text, from_columns
from ..tables.fields import all_numbers, delimiter_of, filled, mostly_numbers, number, usual_width
from ..tables.table import Kind, Table, Words
from ..tables.text import Text

_NODE_COLUMN = re.compile(r"(node|vertex)?[ _]?(id|name|label)?", re.IGNORECASE)
_IMAGINARY_COLUMN = re.compile(r"(^|(?<!shift)[ _.])im(ag\w*)?$", re.IGNORECASE)


def read_number_table(
    file: File, n: int, labels: Sequence[str] | None, reading: Reading, *, is_one_slice: bool
) -> np.ndarray:
    """Return the table's numbers, in the order of `labels` if its rows are named."""
    table, names, top = _layout(file)
    if is_one_slice and table.header is None and table.delimiter == "," and len(names) == 2:
        _refuse_if_decimal_commas(file, top)
    node = _node_column(names, top)
    named = [k for k, name in enumerate(names) if VALUE_COLUMN.fullmatch(name)]
    used = named or [k for k in range(len(names)) if k != node]
    if not used:
        raise file.error("It has no column of numbers.")
    kinds = dict.fromkeys(used, Kind.NUMBER) | ({} if node is None else {node: Kind.TEXT})
    columns = table.read([kinds.get(k, Kind.IGNORED) for k in range(len(names))])
    values = np.column_stack([columns[k] for k in used])
    if node is None:
        if len(values) > 2 and len(used) > 1 and not named and _counts_up(values[:, 0]):
            reading.warn(
                f"{file}: The first column counts the rows, but is read as values. "
                "If it holds the nodes, name it node in a header."
            )
    elif names[node] or not _holds_row_numbers(columns[node]):
        values = values[_rows_of_nodes(table, columns[node], n, labels)]
    arranged = from_columns([names[k] for k in used], values) if named else values
    if arranged is None or any(
        _IMAGINARY_COLUMN.search(name) for k, name in enumerate(names) if k not in named
    ):
        raise file.error(
            "Name the columns of values slice1, slice2, ..., or if they are complex slice1_real, "
            "slice1_imag, ..., with none left out."
        )
    return arranged


def _layout(file: File) -> tuple[Table, list[str], list[list[str]]]:
    """Return the table, its columns' names, which may be empty, and its first rows."""
    text = Text(file)
    lines = text.first_rows(50)
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    rows = [filled(line, delimiter) for line in texts]
    width = usual_width(texts, delimiter) if lines else 0
    first = next((k for k, row in enumerate(rows) if _is_data(row, width)), None)
    if first is None:
        raise file.error("It holds no rows of real numbers.")
    start = lines[first - 1].end if first else 0
    if first and len(rows[first - 1]) == width:
        header, names = texts[first - 1], rows[first - 1]
    else:
        header, names = None, [""] * width
    return Table(text, start, Group(), delimiter, header), names, rows[first:]


def _is_data(row: list[str], width: int) -> bool:
    # Columns may be named by numbers, as in "node,1,2" and in pandas' ",0,1".
    if len(row) > 1 and _NODE_COLUMN.fullmatch(row[0]):
        numbers = [number(field) for field in row[1:]]
        if None not in numbers and _counts_up(np.array(numbers)):
            return False
    return all_numbers(row) or (len(row) == width and any(number(f) is not None for f in row))


def _node_column(names: list[str], top: list[list[str]]) -> int | None:
    for k, name in enumerate(names):
        if name and _NODE_COLUMN.fullmatch(name):
            return k
    is_index = any(names) and not names[0]  # as pandas and R write it
    has_words = not mostly_numbers([row[0] for row in top])
    return 0 if len(names) > 1 and (is_index or has_words) else None


def _refuse_if_decimal_commas(file: File, top: list[list[str]]) -> None:
    """Refuse what a spreadsheet with decimal commas saves for one column: it has no semicolons."""
    lines = [",".join(row) for row in top]
    if all_numbers(lines) and not any("." in line for line in lines):
        example = next(line for line in lines if "," in line)
        raise file.error(
            f"{example!r} may be one number with a decimal comma, or two. "
            "Write decimal points, or name both columns in a header."
        )


def _holds_row_numbers(column: Words) -> bool:
    numbers = [number(word.strip()) for word in column.distinct]
    return None not in numbers and _counts_up(np.array(numbers)[column.codes])


def _counts_up(column: np.ndarray) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _rows_of_nodes(table: Table, nodes: Words, n: int, labels: Sequence[str] | None) -> np.ndarray:
    """Return the table's row for each of the tensor's nodes."""
    names = [str(k + 1) for k in range(n)] if labels is None else list(labels)
    places = {name: k for k, name in enumerate(names)}
    escaped = {as_text(name): k for name, k in places.items()}
    found = [escaped.get(name, places.get(name, -1)) for name in map(tidy, nodes.distinct)]
    if -1 in found:
        known = f"1 to {n}" if labels is None else ", ".join(map(repr, names[:3])) + ", ..."
        stranger = found.index(-1)
        message = f"A has no node {nodes.distinct[stranger]!r}. Its nodes are {known}"
        table.refuse(nodes.codes == stranger, message.removesuffix(".") + ".")
    owners = np.array(found, np.int64)[nodes.codes]
    listed, rows = np.unique(owners, return_index=True)
    repeats = np.ones(len(owners), bool)
    repeats[rows] = False
    table.refuse(repeats, "This node is listed twice. Keep the rows of one time or shift.")
    if len(listed) < n:
        absent = names[np.setdiff1d(np.arange(n), listed)[0]]
        raise table.text.file.error(f"It lists {len(listed)} of A's {n} nodes, and not {absent!r}.")
    return rows
