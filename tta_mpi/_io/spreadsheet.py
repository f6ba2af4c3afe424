"""The CSV layout of an answer: a row for each node, and a column for each frontal slice."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._readers import arrow

VALUE_COLUMN = re.compile(r"(?:column(\d+)_)?slice(\d+)(?:_(real|imag))?", re.IGNORECASE)
ANSWER_HEADER = re.compile(r"(\w+,)*node,(column1_)?slice1(_real)?(,|$)")
_FORMULA = r"^'*([\pZ\p{Cc}]*[=+\-@＝＋－＠]|[\t\r])"
_NEEDS_QUOTES = r'[,"\r\n#%`]'  # the last three can start a comment


def node_names(labels: Sequence[str] | None, n: int) -> Any:
    """Return the nodes' names as an Arrow array. Without labels they count from 1."""
    names = np.arange(1, n + 1) if labels is None else list(map(str, labels))
    return arrow().array(names).cast("string")


def as_text(names: Any) -> Any:
    """Put an apostrophe before each name that a spreadsheet would run as a formula."""
    return arrow().compute.replace_substring_regex(names, _FORMULA, r"'\0")


@contextmanager
def csv_writer(
    path: Path,
    shape: Sequence[int],
    dtype: np.dtype,
    labels: Sequence[str] | None,
    axis: tuple[str, np.ndarray] | None,
) -> Iterator[Callable[[int, slice, np.ndarray], None]]:
    """Yield a function that appends some rows of an array of this shape, at some time or shift."""
    pa = arrow()
    n, *tail = shape
    slices = [f"slice{k + 1}" for k in range(tail[-1] if tail else 1)]
    if len(tail) == 2:
        slices = [f"column{j + 1}_{name}" for j, name in product(range(tail[0]), slices)]
    axis_header = [] if axis is None else _header([axis[0]], axis[1].dtype)
    header = ",".join([*axis_header, "node", *_header(slices, dtype)])
    names = as_text(node_names(labels, n))
    is_quoted = pa.compute.match_substring_regex(names, _NEEDS_QUOTES).true_count > 0
    quoting = "needed" if is_quoted else "none"  # to Arrow, every name needs quotes or none does
    options = pa.csv.WriteOptions(include_header=False, quoting_style=quoting)
    with path.open("wb") as stream:
        # Excel needs the byte-order mark to see UTF-8, and other programs are better off without.
        if pa.compute.string_is_ascii(names).false_count:
            stream.write(codecs.BOM_UTF8)
        stream.write(f"{header}\n".encode())

        def append(index: int, rows: slice, block: np.ndarray) -> None:
            point = [] if axis is None else _columns(np.full(len(block), axis[1][index]))
            columns = [*point, names[rows], *_columns(block)]
            pa.csv.write_csv(pa.table(columns, names=[""] * len(columns)), stream, options)

        yield append


def from_columns(names: Sequence[str], columns: np.ndarray) -> np.ndarray | None:
    """Undo `csv_writer` for its value columns in any order. None if one is absent or repeated."""
    found = [match for match in map(VALUE_COLUMN.fullmatch, names) if match]
    places = [(int(m[1] or 1), int(m[2]), (m[3] or "").lower()) for m in found]
    s, n3, parts = (sorted(set(axis)) for axis in zip(*places, strict=True))
    if parts not in ([""], ["imag", "real"]) or sorted(places) != list(product(s, n3, parts)):
        return None
    if any(axis[0] > 1 or axis[-1] - axis[0] >= len(axis) for axis in (s, n3)):
        return None
    order = sorted(range(len(places)), key=places.__getitem__)
    array = columns[:, order].reshape(len(columns), len(s), len(n3), len(parts))
    array = array[..., 0] if parts == [""] else array[..., 1] + 1j * array[..., 0]
    return array if found[0][1] else array[:, 0]


def _header(names: list[str], dtype: np.dtype) -> list[str]:
    if dtype.kind != "c":
        return names
    return [f"{name}_{part}" for name in names for part in ("real", "imag")]


def _columns(block: np.ndarray) -> list[np.ndarray]:
    block = np.ascontiguousarray(block, complex if np.iscomplexobj(block) else float)
    return list(block.reshape(len(block), -1).view(float).T)
