"""The CSV layout of an answer: a row for each node, and a column for each frontal slice."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np

VALUE_COLUMN = re.compile(r"(?:column(\d+)_)?slice(\d+)(?:_(real|imag))?", re.IGNORECASE)


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if re.match(r"'*(\s*[=+\-@＝＋－＠]|[\t\r])", name) else name


@contextmanager
def csv_writer(
    path: Path,
    tail: Sequence[int],
    dtype: np.dtype,
    labels: Sequence[str] | None,
    axis: tuple[str, np.ndarray] | None,
) -> Iterator[Callable[[int, slice, np.ndarray], None]]:
    """Yield a function that appends some rows, each of shape `tail`, at some time or shift."""
    slices = [f"slice{k + 1}" for k in range(tail[-1] if tail else 1)]
    if len(tail) == 2:
        slices = [f"column{j + 1}_{name}" for j, name in product(range(tail[0]), slices)]
    axis_header = [] if axis is None else _header([axis[0]], axis[1].dtype)
    points = [[]] if axis is None else _reals(axis[1][:, np.newaxis])
    # Excel needs the byte-order mark to see UTF-8, and other programs are better off without.
    is_ascii = labels is None or all(str(label).isascii() for label in labels)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*axis_header, "node", *_header(slices, dtype)])

        def append(index: int, rows: slice, block: np.ndarray) -> None:
            for row, values in enumerate(_reals(block.reshape(len(block), -1)), rows.start):
                name = row + 1 if labels is None else as_text(str(labels[row]))
                writer.writerow([*points[index], name, *values])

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


def _reals(rows: np.ndarray) -> list[list[float]]:
    rows = np.ascontiguousarray(rows, complex if np.iscomplexobj(rows) else float)
    return rows.view(float).tolist()  # type: ignore[no-any-return]
