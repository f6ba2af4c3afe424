"""A square matrix in text, with its nodes' names in the header and in the first column."""

import re
import unicodedata
from collections import Counter

import numpy as np

from ..base import File
from ..tables import (
    Line,
    Parser,
    Table,
    Text,
    arrow,
    delimiter_of,
    filled,
    mostly_numbers,
    number,
    split,
)
from .incomplete import NO_VALUES, SKIP
from .network import Edges
from .options import ENDS, EdgeOptions
from .roles import BY_NAME

_NUMERAL = r"^\W?[\d.,]+([edqEDQ]?[+-]?\d+)?$"
_ONES, _ZEROS = ["True", "TRUE", "true"], ["", "0", "0.0", "False", "FALSE", "false"]
_MARGIN = re.compile(r"(?i)(grand |row |column )?(totals?|sum)|all")  # of a table of counts
_MOST_TITLES = 10  # lines above the header
ENOUGH_ROWS = 50  # speak for a larger matrix, of which only the top has been read
_CHECKED_ROWS = 3  # whose cells tell a matrix from a table of words


def matrix_parser(file: File, lines: list[Line], *, is_sure: bool) -> tuple[Parser, Line] | None:
    """Return the parser and the header, if a file's first rows are those of such a matrix.

    With `is_sure`, the rows must have the columns' names. Without it, they need only seem meant to.
    """
    for place, line in enumerate(lines[:-1][:_MOST_TITLES]):
        below = [each.text for each in lines[place + 1 :]]
        delimiter = delimiter_of([line.text]) or ("\t" if "\t" in line.text else None)
        names, top = filled(line.text, delimiter), split(below[0], delimiter)
        if len(top) == len(split(line.text, delimiter)) + 1 and names[:1] != [""]:
            names, is_corner_empty = ["", *names], False  # R's write.table leaves the corner out
        else:
            is_corner_empty = names[:1] == [""]
        is_short = len(top) < len(names)
        if len(names) < 3 - is_corner_empty or any(top[len(names) :]):
            continue
        if is_short and not (is_sure and is_corner_empty):
            continue
        if number(names[0]) is not None:
            return None
        rows = [split(text, delimiter) for text in below]
        cells = [
            "1" if cell in _ONES or cell in _ZEROS else cell
            for row in rows[:_CHECKED_ROWS]
            for name, cell in zip(names[1:], row[1:], strict=False)
            if cell and not (is_sure and (name == row[0] or cell in NO_VALUES))
        ]
        if cells and not mostly_numbers(cells):
            continue
        columns, firsts = set(names[1:]), {row[0] for row in rows}
        is_square = len(columns) >= len(rows) >= min(len(columns), ENOUGH_ROWS)
        if is_sure:
            is_matrix = is_square and firsts <= columns and len(firsts) == len(rows)
        elif firsts.isdisjoint(columns):
            is_matrix = is_square and is_corner_empty
        else:
            is_matrix = is_corner_empty or all(number(name) is None for name in columns)
        if is_matrix and is_short:
            raise file.error(
                "This row of the matrix is shorter than the header. Fill the rows up with zeros "
                "or empty cells. If they hold one triangle, --undirected (undirected=True) "
                "mirrors it.",
                lines[place + 1].number,
            )
        if is_matrix:
            keys = list(range(len(names)))
            parser = Parser(Text(file), line.end, keys, delimiter, names=[0], headings=names)
            return parser, line
    return None


def matrix_edges(table: Table, options: EdgeOptions) -> Edges:
    """Return the cells that are not empty or zero, as edges from row to column. Collective."""
    pa = arrow()
    reading = table.reading
    (rows,) = table.words(0)
    columns = [unicodedata.normalize("NFC", name) for name in table.names[1:]]
    own = [rows.distinct[code] for code in rows.codes]
    places = table.positions(np.arange(len(own))).tolist()
    shares = reading.group.allgather(list(zip(places, own, strict=True)))
    nodes = [name for _, name in sorted(row for share in shares for row in share)]
    _check_names(table, own, nodes, columns)
    if margin := next(filter(_MARGIN.fullmatch, nodes), None):
        reading.warn(
            f"{table.origin}: {margin!r} is taken as a node. If it holds the sums of the others, "
            "remove its row and its column."
        )

    with reading.group.together():
        pieces = [piece for k in table.keys[1:] for piece in table.columns[k].chunks]
        cells = pa.chunked_array(pieces, "string")
        is_zero = pa.compute.is_in(cells, pa.array(_ZEROS)).to_numpy()
        sources, targets = np.nonzero(~np.asarray(is_zero, bool).reshape(len(columns), -1).T)
        weights = cells.take(targets * len(own) + sources)
        weights = pa.compute.if_else(pa.compute.is_in(weights, pa.array(_ONES)), "1", weights)

    def place(cell: int) -> str:
        return f"{table.place(sources[cell])}, column {columns[targets[cell]][:40]!r}"

    fields = {
        "source": pa.chunked_array([own], "string").take(sources),
        "target": pa.chunked_array([columns], "string").take(targets),
        "weight": weights,
    }
    # The cells of a row lie between its place in the file and the next row's.
    counts = np.bincount(sources, minlength=len(own)).tolist()
    chunks = {row * len(columns): count for row, count in zip(places, counts, strict=True)}
    edges = Table(table.origin, reading, [*ENDS, "weight"], fields, chunks, place, table.delimiter)
    _settle_marks(edges, options)
    return Edges(edges, False, nodes=nodes)


def _settle_marks(edges: Table, options: EdgeOptions) -> None:
    """Refuse the cells that are no numbers, or drop those that mark no value. Collective."""
    pa = arrow()
    sources, targets, weights = edges.columns.values()
    is_word = ~edges.matches("weight", _NUMERAL)
    is_missing = np.asarray(pa.compute.is_in(weights, pa.array(NO_VALUES)), bool)
    is_missing = is_missing | (is_word & np.asarray(pa.compute.equal(sources, targets), bool))
    fault = "The cell '{}' is not a number."
    edges.refuse(is_word & ~is_missing, f"{fault} Write 1 for an edge, and 0 for none.", "weight")
    if not options.skip_incomplete:
        edges.refuse(is_missing, f"{fault} {SKIP} takes such a mark for zero.", "weight")
    elif cell := edges.first({"weight": is_missing}):
        edges.reading.warn(
            f"{cell.origin}, {cell.place}: {cell.field!r} is taken for zero. The number of such "
            f"cells is {edges.reading.total(is_missing.sum()):,}."
        )
        edges.drop(is_missing)


def _check_names(table: Table, own: list[str], rows: list[str], columns: list[str]) -> None:
    advice = (
        "A matrix has the same names in its header and in its first column. "
        f"{BY_NAME} if this is a list of edges."
    )
    if repeated := [name for name, count in Counter(columns).items() if count > 1 or not name]:
        raise table.error(f"The column {repeated[0]!r} has no name of its own. {advice}")
    known, counts = set(columns), Counter(rows)
    is_stranger = np.array([name not in known for name in own], bool)
    table.refuse(is_stranger, f"No column has the name of the row '{{}}'. {advice}", 0)
    is_repeated = np.array([counts[name] > 1 for name in own], bool)
    table.refuse(is_repeated, f"Several rows have the name '{{}}'. {advice}", 0)
    if absent := [name for name in columns if name not in counts]:
        raise table.error(f"No row has the name of the column {absent[0][:80]!r}. {advice}")
