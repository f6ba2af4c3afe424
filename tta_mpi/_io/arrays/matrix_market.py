"""Matrix Market files, in every field and symmetry.

SciPy's reader is not used: it cannot read a part of a file, and takes 1.0D+01 and 1,5 for 1.
"""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._errors import unknown_name
from ..._parallel import Group
from ..._tensor import Entries
from ..base.files import File
from ..base.parts import Part, Sparse, through_first_rank
from ..base.reading import Reading
from ..tables.fields import delimiter_of, filled, number
from ..tables.table import Kind, Table
from ..tables.text import Line, Text

BANNER = re.compile(r"^\s*%+\s*matrix\s?market\s+(?=\w+\s+(coordinate|array))", re.I | re.M)
_VALUE_FIELDS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_VALUE_FIELDS |= {"complex": 2, "pattern": 0}
_MIRRORS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}


class _Header(NamedTuple):
    is_array: bool
    value_fields: int
    symmetry: str
    shape: tuple[int, int]
    entries: int
    delimiter: str | None
    line: int
    end: int


def read_matrix_market(file: File, reading: Reading) -> list[Part]:
    """Read a coordinate file in parts, or an array through one rank. Collective."""
    header = reading.on_first_rank(lambda: _header(file, reading))
    if header.is_array:
        return through_first_rank(reading, lambda: {str(file): _array(file, header)})
    group = reading.group
    table = Table(Text(file), header.end, group, header.delimiter)
    rows, columns, *numbers = table.read([Kind.NUMBER] * (2 + header.value_fields))
    _check_count(table, header, len(rows))
    with group.together():
        rows = table.indices(rows, "row", 1, header.shape[0]) - 1
        columns = table.indices(columns, "column", 1, header.shape[1]) - 1
        values = _values(numbers) if numbers else np.ones(len(rows))
    if header.symmetry in _MIRRORS:
        _check_one_triangle(file, rows, columns, reading)
        with group.together():
            rows, columns, values = _mirrored(table, header.symmetry, rows, columns, values)
    entries = Entries(rows, columns, np.zeros(len(rows), np.int32), values)
    return [Sparse(str(file), header.shape, entries)]


def _header(file: File, reading: Reading) -> _Header:
    text = Text(file)
    banner = next((line for line in islice(text.lines(), 50) if BANNER.match(line.text)), None)
    if banner is None:
        raise file.error(
            "It lacks a banner such as `%%MatrixMarket matrix coordinate real general`.", 1
        )
    words = BANNER.sub("", banner.text).lower().rstrip(",; ").split()
    known = {
        "object": ["matrix"],
        "format": ["coordinate", "array"],
        "field": list(_VALUE_FIELDS),
        "symmetry": ["general", *_MIRRORS],
    }
    for (kind, choices), word in zip(known.items(), [*words, "", ""], strict=False):
        if word not in choices:
            raise file.error(
                str(unknown_name(f"Matrix Market {kind}", word, choices)), banner.number
            )
    is_array, value_fields, symmetry = words[1] == "array", _VALUE_FIELDS[words[2]], words[3]
    if is_array and not value_fields:
        raise file.error("An array cannot have the field `pattern`.", banner.number)

    lines = [line for line in text.first_rows(70) if line.number > banner.number]
    if not lines:
        raise file.error("The file is truncated: no line of sizes follows.", banner.number)
    line = lines[0]
    rows, columns, *declared = _sizes(file, line, is_array)
    if symmetry != "general" and rows != columns:
        raise file.error(f"A {symmetry} matrix cannot be {rows} x {columns}.", line.number)
    place = f"{file}, line {line.number}"
    if is_array:
        reading.check_size(place, (rows, columns), one_rank=True)
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        count = rows * columns if symmetry == "general" else triangle
    else:
        count = declared[0]
        reading.check_size(place, (rows, columns), count)
    # In a column of lone values a comma marks decimals, unless it also separates the sizes.
    samples = [line] if is_array and value_fields == 1 else lines[1:]
    delimiter = delimiter_of([each.text for each in samples])
    shape = (rows, columns)
    return _Header(is_array, value_fields, symmetry, shape, count, delimiter, line.number, line.end)


def _sizes(file: File, line: Line, is_array: bool) -> list[int]:
    written = re.split(r"[%#]", line.text)[0]
    fields = filled(written, delimiter_of([written]))
    sizes = [int(size) for size in map(number, fields) if size is not None and size.is_integer()]
    if not len(sizes) == len(fields) == 3 - is_array:
        wanted = "rows and columns" if is_array else "rows, columns and entries"
        raise file.error(f"Expected the numbers of {wanted}, not {line.text[:60]!r}.", line.number)
    return sizes


def _array(file: File, header: _Header) -> np.ndarray:
    table = Table(Text(file), header.end, Group(), header.delimiter)
    values = _values(table.read([Kind.NUMBER] * header.value_fields))
    _check_count(table, header, len(values))
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], header.symmetry == "skew-symmetric")
    rows, columns, values = _mirrored(table, header.symmetry, rows, columns, values)
    matrix = np.zeros(header.shape, values.dtype)
    matrix[rows, columns] = values
    return matrix


def _values(numbers: list[np.ndarray]) -> np.ndarray:
    return numbers[0] if len(numbers) == 1 else numbers[0] + 1j * numbers[1]


def _check_count(table: Table, header: _Header, own: int) -> None:
    found = sum(table.group.allgather(own))
    if found != header.entries:
        fault = "The file is truncated" if found < header.entries else "There are too many entries"
        message = f"{fault}: {header.entries} entries are declared here, and {found} follow."
        raise table.text.file.error(message, header.line)


def _mirrored(
    table: Table, symmetry: str, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    images, off = _MIRRORS[symmetry](values), rows != columns
    table.refuse(~off & (images != values), f"A {symmetry} matrix cannot have this diagonal entry.")
    return (
        np.concatenate([rows, columns[off]]),
        np.concatenate([columns, rows[off]]),
        np.concatenate([values, images[off]]),
    )


def _check_one_triangle(
    file: File, rows: np.ndarray, columns: np.ndarray, reading: Reading
) -> None:
    """Refuse an entry that is listed on both sides of the diagonal: mirroring would double it."""
    group, sides = reading.group, (rows > columns, rows < columns)
    if min(reading.total(side.sum()) for side in sides) == 0:
        return
    with group.together():
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        keys, owners = high.astype(np.int64) << 32 | low, low % group.size
        outgoing = [[keys[side & (owners == r)] for r in range(group.size)] for side in sides]
    below, above = (group.alltoall(side) for side in outgoing)
    with group.together():
        if (both := np.intersect1d(np.concatenate(below), np.concatenate(above))).size:
            i, j = (index + 1 for index in divmod(int(both[0]), 2**32))
            raise file.error(
                f"It lists both ({i}, {j}) and ({j}, {i}), but its banner says that one triangle "
                "is stored. If it holds the whole matrix, change the symmetry to `general`."
            )
