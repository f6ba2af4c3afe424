"""Harwell-Boeing and Rutherford-Boeing files: compressed columns, in Fortran's fixed widths.

Duff, Grimes and Lewis, ACM TOMS 15 (1989). SciPy's reader takes only real, unsymmetric ones.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..base import File, Reading, Sparse, entries_at, mirrored
from ..tables import Line, Text, number

TYPE_LINE = r" *([rcpiq])([suhzr])([ae]) +(\d{1,18}) +(\d{1,18}) +(\d{1,18})"
_FORMAT = re.compile(r"(?i)\((?:(-?\d)P,?)?(\d{0,4})[IEDFG]S?([1-9]\d?)(?:\.\d+(?:E\d)?)?\)")
_MIRRORS: dict[str, Any] = {"S": np.positive, "Z": np.negative, "H": np.conjugate}


def read_harwell_boeing(file: File, reading: Reading) -> dict[str, Any]:
    """Return the matrix. Right-hand sides that follow it are passed over."""
    lines = Text(file).lines()
    matches = (re.match(TYPE_LINE, line.text, re.IGNORECASE) for line in islice(lines, 3))
    found = next(filter(None, matches), None)
    formats = _FORMAT.findall(next(lines, Line(0, "", 0)).text.replace(" ", ""))
    if found is None or len(formats) < 3 - (found[1] in "pPqQ"):
        raise file.error("Its Harwell-Boeing header lacks a type such as RUA, or Fortran formats.")
    field, symmetry, storage = (letter.upper() for letter in found.groups()[:3])
    rows, columns, entries = map(int, found.groups()[3:])
    if storage == "E" or field == "Q":
        raise file.error("It holds finite elements or no values, not an assembled matrix.")
    reading.check_size(file, (rows, columns), entries)
    lines = (line for line in lines if line.number > 5 or not line.text[0].isalpha())
    starts = _section(file, lines, formats[0], columns + 1) - 1
    indices = _section(file, lines, formats[1], entries) - 1
    values = np.ones(entries)
    if field != "P":
        values = _section(file, lines, formats[2], entries * (2 if field == "C" else 1))
    if starts[0] != 0 or starts[-1] != entries or (np.diff(starts) < 0).any() or (starts % 1).any():
        raise file.error(f"Its column pointers do not rise from 1 to {entries + 1}.")
    if ((indices < 0) | (indices >= rows) | (indices % 1 != 0)).any():
        raise file.error(f"A row index is out of the range 1 to {rows}.")
    values = values.view(complex) if field == "C" else values
    owners = np.repeat(np.arange(columns), np.diff(starts).astype(int))
    listed = entries_at([indices, owners], values)
    if symmetry in _MIRRORS:
        if rows != columns or ((indices > owners).any() and (indices < owners).any()):
            raise file.error("It does not store one triangle of a square, as its type says.")
        listed = mirrored(listed, _MIRRORS[symmetry])
    return {str(file): Sparse(str(file), (rows, columns), listed)}


def _section(file: File, lines: Iterator[Line], form: tuple[str, ...], count: int) -> np.ndarray:
    """Return the next `count` numbers. `form` has a scale, the fields to a line and their width."""
    scale, per_line, width = int(form[0] or 0), int(form[1] or 1) or 1, int(form[2])
    values: list[float] = []
    while len(values) < count:
        if (line := next(lines, None)) is None:
            raise file.error("It is truncated: it ends before its last entry.")
        # Words come first, as SciPy and others write narrower fields than they declare.
        fields = re.sub(r"(?i)([ED][+-]\d+)-", r"\1 -", line.text).split()
        wanted = min(per_line, count - len(values))
        if len(fields) != wanted or None in map(number, fields):  # full fields touch each other
            fields = [line.text[k * width : (k + 1) * width] for k in range(wanted)]
        for text in fields:
            if (value := number(text.replace(" ", ""))) is None or abs(value) == np.inf:
                raise file.error(f"The field {text!r} is not a number.", line.number)
            # Fortran's scale factor, as in 1P, applies only to a field without an exponent.
            is_scaled = scale and not re.search(r"[\d.][^\d.]", text.strip())
            values.append(value / 10**scale if is_scaled else value)
    return np.array(values)
