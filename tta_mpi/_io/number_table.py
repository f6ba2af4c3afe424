"""A right-hand side as a table of numbers: a row for each node, with or without its name."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._readers import File, Reading, Table, arrow, number
from .._tensor import Tensor
from .spreadsheet import VALUE_COLUMN, as_text, from_columns, node_names
from .table_layout import (
    counts_up,
    index_column,
    layout,
    node_column,
    refuse_if_decimal_commas,
    stray_header,
)

_IMAGINARY_COLUMN = re.compile(r"(^|(?<!shift)[ _.])im(ag\w*)?$", re.IGNORECASE)


def read_number_table(A: Tensor, is_alone: bool, file: File, reading: Reading) -> dict[str, Any]:
    """Return the table's numbers, with named rows and columns in the order of A's own."""
    layers = (A.layer_labels or []) if is_alone else []
    labels = set(A.labels if isinstance(A.labels, list) else ())
    parser, names, top = layout(file, labels, layers, reading)
    n3 = A.shape[2] if is_alone else 1
    if n3 == 1 and parser.header is None and parser.delimiter == "," and len(names) == 2:
        refuse_if_decimal_commas(file, top)
    spellings = {layer.casefold(): layer for layer in layers}
    names = [name if name in layers else spellings.get(name.casefold(), name) for name in names]
    node = node_column(names, top, labels)
    if node is None and parser.header and (node := index_column(names, top, n3)) is not None:
        names[node] = ""
        if node > 0 and n3 == 1:  # it could be one more lateral slice
            reading.warn(
                f"{file}: Column {node + 1} has no name and counts up, so it is read as an index. "
                "If it holds values, name it."
            )
    named = [k for k, name in enumerate(names) if VALUE_COLUMN.fullmatch(name)]
    used = named or [k for k in range(len(names)) if k != node]
    if layers and (set(layers) <= set(names) or (names[1:] and set(names[1:]) <= set(layers))):
        used = named or [k for k in used if names[k] in layers]
    elif line := stray_header(parser, layers):
        reading.warn(
            f"{file}, line {line}: It names A's layers, but the columns go by place. A header is "
            "no comment, names every column, and stands just above the rows."
        )
    if not used:
        raise file.error("It has no column of numbers.")
    may_be_nodes = node is None and used[0] > 0  # a first column that holds no values
    node = 0 if may_be_nodes else node
    parser.keys = [k if k in used or k == node else None for k in range(len(names))]
    parser.names = [] if node is None else [node]
    table = parser.read(reading)
    if not len(table):
        raise file.error("It holds no rows of real numbers.")
    nodes = None if node is None else table.columns[node]
    if node is not None and names[node]:
        del table.columns[node]
    table.convert(optional=[node])
    values = np.column_stack([table.numbers[k] for k in used])
    if node is None:
        if len(values) > 2 and len(used) > 1 and not named and counts_up(np.sort(values[:, 0])):
            reading.warn(
                f"{file}: The first column numbers the rows, but is read as values. "
                "If it holds the nodes, name it node in a header."
            )
    else:
        index = table.numbers.get(node)
        if index is None or not counts_up(index) or _are_labels(index, A):
            values = _by_node(table, nodes, _owners(nodes, A), values, A, is_sure=not may_be_nodes)
    headings = [names[k] for k in used]
    arranged = (
        from_columns(headings, values) if named else _by_layer(table, headings, values, layers)
    )
    others = [name for k, name in enumerate(names) if k not in named and name not in layers]
    if arranged is None or any(map(_IMAGINARY_COLUMN.search, others)):
        raise file.error(
            "Name the columns of values slice1, slice2, ..., or if they are complex slice1_real, "
            "slice1_imag, ..., with none left out."
        )
    return {str(file): arranged}


def _are_labels(index: np.ndarray, A: Tensor) -> bool:
    """Tell whether an index holds the names of A's nodes, however it spells them."""
    if not isinstance(labels := A.labels, list):
        return False
    return np.array_equal(np.sort(np.array(list(map(number, labels)), float)), index)


def _owners(nodes: Any, A: Tensor) -> np.ndarray:
    """Return each row's place among A's nodes, or -1."""
    compute = arrow().compute
    names = node_names(A.labels, A.shape[0])
    nodes, escaped = _comparable(nodes.combine_chunks()), _comparable(as_text(names))
    if nodes.equals(escaped):  # as in an answer, where names may differ only in their outer spaces
        return np.arange(len(nodes))
    places = (compute.index_in(nodes, each) for each in (escaped, _comparable(names)))
    return np.asarray(compute.coalesce(*places, -1))


def _comparable(names: Any) -> Any:
    """Return names with no outer spaces, and with accents and line ends in one form."""
    compute = arrow().compute
    names = compute.replace_substring(compute.replace_substring(names, "\r\n", "\n"), "\r", "\n")
    return compute.utf8_normalize(compute.utf8_trim_whitespace(names), "NFD")


def _by_node(
    table: Table, nodes: Any, owners: np.ndarray, values: Any, A: Tensor, *, is_sure: bool
) -> Any:
    """Return a row for each of A's nodes. `is_sure` says that the column is one of nodes."""
    n = A.shape[0]
    repeats = np.ones(len(owners), bool)
    repeats[np.unique(owners, return_index=True)[1]] = False
    if not is_sure and (repeats | (owners < 0)).any():
        table.reading.warn(f"{table.origin}: The first column is ignored: it does not list nodes.")
        return values
    known = f"1 to {n}." if A.labels is None else ", ".join(map(repr, A.labels[:3])) + ", ..."
    stranger = nodes[owners.argmin()].as_py()
    table.refuse(owners < 0, f"A has no node {stranger[:80]!r}. Its nodes are {known}")
    table.refuse(repeats, "This node is listed twice. Keep the rows of one time or shift.")
    return _placed(table, values, owners, A.labels or range(1, n + 1), "nodes")


def _by_layer(table: Table, headings: list[str], values: Any, layers: list[str]) -> Any:
    """Return a column for each of A's layers, where the header names them."""
    places = {name: k for k, name in enumerate(layers)}
    if len(set(headings) & set(places)) == len(headings) and len(places) == len(layers):
        return _placed(table, values.T, [places[name] for name in headings], layers, "layers").T
    if not places.keys().isdisjoint(headings):
        table.reading.warn(f"{table.origin}: Not all columns name layers, so they go by place.")
    return values


def _placed(table: Table, rows: np.ndarray, owners: Any, names: Sequence[Any], what: str) -> Any:
    placed = np.zeros((len(names), rows.shape[1]))
    placed[owners] = rows
    if (absent := np.delete(np.arange(len(names)), owners)).size:
        table.reading.warn(
            f"{table.origin} lists {len(owners)} of A's {len(names)} {what}. The others, such as "
            f"{str(names[absent[0]])!r}, are zero."
        )
    return placed
