"""Matrix Market files, in every field and symmetry.

SciPy's reader is not used: it cannot read a part of a file, and takes 1.0D+01 and 1,5 for 1.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._arrays import Entries
from ..._errors import unknown_name
from ..base import File, Part, Reading, Sparse, entries_at, mirrored, through_first_rank
from ..tables import Line, Parser, Table, Text, delimiter_of, filled, number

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
    symmetry: str
    shape: tuple[int, int]
    parser: Parser


def read_matrix_market(file: File, reading: Reading) -> list[Part]:
    """Read a coordinate file in parts, or an array through one rank. Collective."""
    header = reading.on_first_rank(lambda: _header(file, reading))
    if header.is_array:
        return through_first_rank(partial(_array, header), file, reading)
    return [Sparse(str(file), header.shape, _entries(header, file, reading))]


def _header(file: File, reading: Reading) -> _Header:
    text = Text(file)
    banner = next((line for line in islice(text.lines(), 50) if BANNER.match(line.text)), None)
    if banner is None:
        raise file.error(
            "It lacks a banner such as `%%MatrixMarket matrix coordinate real general`. Abaqus "
            "writes such .mtx files: its COORDINATE format is read under the suffix .tns, and its "
            "MATRIX INPUT format, of five columns, is not read.",
            1,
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
        reading.alone().check_size(place, (rows, columns))
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        count = rows * columns if symmetry == "general" else triangle
    else:
        count = declared[0]
        reading.check_size(place, (rows, columns), count)
    # In a column of lone values a comma marks decimals, unless it also separates the sizes.
    samples = [line] if is_array and value_fields == 1 else lines[1:]
    delimiter = delimiter_of([each.text for each in samples])
    keys = [*(() if is_array else ("row", "column")), *("real", "imag")[:value_fields]]
    parser = Parser(Text(file), line.end, keys, delimiter, declared=(count, place))
    return _Header(is_array, symmetry, (rows, columns), parser)


def _sizes(file: File, line: Line, is_array: bool) -> list[int]:
    written = re.split(r"[%#]", line.text)[0]
    fields = filled(written, delimiter_of([written]))
    sizes = [int(size) for size in map(number, fields) if size is not None and size.is_integer()]
    if not len(sizes) == len(fields) == 3 - is_array:
        wanted = "rows and columns" if is_array else "rows, columns and entries"
        raise file.error(f"Expected the numbers of {wanted}, not {line.text[:60]!r}.", line.number)
    return sizes


def _array(header: _Header, file: File, reading: Reading) -> dict[str, np.ndarray]:
    table = header.parser.read(reading)
    table.convert()
    if header.symmetry == "general":
        return {str(file): table.values("real").reshape(header.shape, order="F")}
    columns, rows = np.triu_indices(header.shape[0], header.symmetry == "skew-symmetric")
    rows, columns, _, values = _completed(table, header.symmetry, rows, columns)
    matrix = np.zeros(header.shape, values.dtype)
    matrix[rows, columns] = values
    return {str(file): matrix}


def _entries(header: _Header, file: File, reading: Reading) -> Entries:
    table = header.parser.read(reading)
    table.convert()
    rows = table.indices("row", "row", 1, header.shape[0])
    columns = table.indices("column", "column", 1, header.shape[1])
    if header.symmetry == "general":
        return entries_at([rows, columns], table.values("real"))
    _check_one_triangle(file, rows, columns, reading)
    return _completed(table, header.symmetry, rows, columns)


def _completed(table: Table, symmetry: str, rows: np.ndarray, columns: np.ndarray) -> Entries:
    values, image = table.values("real"), _MIRRORS[symmetry]
    is_wrong = (rows == columns) & (image(values) != values)
    table.refuse(is_wrong, f"A {symmetry} matrix cannot have this diagonal entry.")
    return mirrored(entries_at([rows, columns], values), image)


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
