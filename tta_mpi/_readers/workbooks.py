"""A sheet of an Excel workbook, through openpyxl, as the CSV text that Excel would save.

Line k of the text is row k of the sheet, so that errors give the sheet's row numbers.
"""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any
from zipfile import ZipFile

from .._extras import require
from .base import MOST_EXPANSION, File, Reading, obstacle
from .markup import refuse_entities
from .tables import is_comment

_MOST_ROWS = 2**20  # Excel's own limit
_FREE_CELLS = 2**24  # are passed over in under a second, and exempt from the limit on expansion
_BYTES_PER_XML_BYTE = 8  # the peak while a sheet is read
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_STALE_VALUES = re.compile(rb'fullCalcOnLoad="(1|true)"')
_NEEDS_QUOTES = re.compile('[",;|]')


def sheet_of(file: File, reading: Reading) -> File:
    """Return the sheet that the file names, or else the only one that is not empty."""
    openpyxl = require("openpyxl", "excel", f"{file}: Reading an Excel workbook")
    stream = io.BytesIO(file.contents(reading, 2))
    load = partial(openpyxl.load_workbook, stream, read_only=True, keep_links=False)
    with file.blamed(), warnings.catch_warnings(action="ignore"):  # about styles and extensions
        has_formulas, is_stale = _inspect(file, ZipFile(stream), reading)
        sheet = _picked(file, load(data_only=True).worksheets)
        if has_formulas:
            _refuse_uncomputed(file, sheet, load()[sheet.title], is_stale)
        return file.with_sheet(sheet.title, _as_csv(file, sheet, reading))


def _inspect(file: File, archive: ZipFile, reading: Reading) -> tuple[bool, bool]:
    """Check the limits. Tell whether there are formulas, and whether they await computing."""
    size = sum(member.file_size for member in archive.infolist())
    file.check_expansion(size)
    reading.check_memory(f"{file}: Reading it", _BYTES_PER_XML_BYTE * size)
    has_formulas = is_stale = False
    for member in archive.infolist():
        if fault := obstacle(member):
            raise file.error(fault)
        with archive.open(member) as stream:
            xml = stream.read(member.file_size + 1)  # without a size, a false one is no bound
        if not member.filename.startswith("xl/media/"):  # pictures are not read
            refuse_entities(file, xml)
        if member.filename == "xl/workbook.xml" and b"//purl.oclc.org/ooxml" in xml:
            raise file.error("It is in Strict Open XML. Save it as a plain Excel workbook.")
        has_formulas |= bool(_FORMULA.search(xml))
        is_stale |= bool(_STALE_VALUES.search(xml))
    return has_formulas, is_stale


def _picked(file: File, sheets: list[Any]) -> Any:
    named = [sheet for sheet in sheets if sheet.title.casefold() == (file.name or "").casefold()]
    filled = [sheet for sheet in named or sheets if any(_filled_rows(file, sheet))]
    if not filled:
        raise file.error("It is empty, or has only formulas whose values are not stored.")
    if len(filled) > 1 or (file.name and not named):
        listed = ", ".join(repr(sheet.title) for sheet in filled[:20])
        whole = str(file).removesuffix(f":{file.name}")
        raise file.error(f"The workbook has the sheets {listed}. Pick one, as in {whole}:SHEET.")
    return filled[0]


def _rows(file: File, sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Yield every row up to its last cell, whatever size the sheet declares."""
    sheet.reset_dimensions()
    cells, most = 0, _most_cells(file)
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > _MOST_ROWS:
            raise file.error(f"It has over {_MOST_ROWS:,} rows, which is Excel's limit.")
        if cells > most:
            raise _too_wide(file, row[-1])
        yield row


def _filled_rows(file: File, sheet: Any) -> Iterator[list[Any]]:
    """Yield for every row its cells that have values."""
    return ([cell for cell in row if cell.value not in (None, "")] for row in _rows(file, sheet))


def _most_cells(file: File) -> int:
    return max(_FREE_CELLS, MOST_EXPANSION * file.path.stat().st_size)


def _too_wide(file: File, cell: Any) -> Exception:
    return file.error(
        f"With its cell {cell.coordinate}, the sheet expands over {MOST_EXPANSION} times, which "
        "is the limit. Delete the columns beside the table, or save it as CSV."
    )


def _refuse_uncomputed(file: File, values: Any, formulas: Any, is_stale: bool) -> None:
    """Refuse a formula from a program that computes none, and so stores no value or a 0."""
    placeholders = (None, 0) if is_stale else (None,)
    for rows in zip(_rows(file, values), _rows(file, formulas), strict=True):
        for cell, formula in zip(*rows, strict=True):
            if formula.data_type == "f" and cell.data_type == "n" and cell.value in placeholders:
                raise file.error(
                    f"The cell {cell.coordinate} has a formula whose value is not stored. Open "
                    "the workbook in a spreadsheet program, recalculate it, and save it."
                )


def _as_csv(file: File, sheet: Any, reading: Reading) -> bytes:
    rows: list[dict[int, str]] = []  # the fields by their columns
    errors, length, most = [], 0, _most_cells(file)
    rightmost = None
    for cells in _filled_rows(file, sheet):
        fields = {}
        for cell in cells:
            fields[cell.column] = text = _field(cell, is_alone=len(cells) == 1)
            length += len(text)
            if length > most:  # many cells may share one long string
                file.check_expansion(length)
            if cell.data_type == "e":
                errors.append(cell)
        if cells and (rightmost is None or cells[-1].column > rightmost.column):
            rightmost = cells[-1]
        rows.append(fields)
    filled = list(filter(None, rows))
    columns = range(min(map(min, filled)), max(map(max, filled)) + 1)
    if len(filled) * len(columns) > most:
        raise _too_wide(file, rightmost)
    if errors:
        reading.warn(
            f"{file}: Errors are read as text, such as {errors[0].value} in the cell "
            f"{errors[0].coordinate}. The number of such cells is {len(errors):,}."
        )
    lines = (",".join([row.get(k, "") for k in columns]) if row else "" for row in rows)
    return "".join(f"{line}\n" for line in lines).encode()


def _field(cell: Any, *, is_alone: bool) -> str:
    value = cell.value
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        # Only a cell that is alone in its row can be a comment, and #N/A is none.
        is_data = cell.data_type == "e" or (not is_alone and is_comment(text))
        is_quoted = is_data or _NEEDS_QUOTES.search(text)
        return '"' + text.replace('"', '""') + '"' if is_quoted else text
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, datetime.timedelta):
        return f'"{value}"'
    return str(value).removesuffix(".0")
