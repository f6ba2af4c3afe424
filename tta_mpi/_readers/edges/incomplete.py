"""Rows that lack a node, time, layer or weight: refuse them, or drop them if the user asks."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tables import Cell, Table, arrow
from .dates import NUMBER
from .options import ENDS, EdgeOptions

SKIP = "--skip-incomplete (skip_incomplete=True)"

# What pandas, R, databases and spreadsheets write for no value. Case matters: NAN is an airport.
_MARKS = [
    *("NA", "<NA>", "N/A", "n/a", "NaN", "nan", "-NaN", "-nan", "NaT", "None"),
    *("NULL", "null", "(null)", "(NULL)", "[NULL]", "<null>", r"\N"),
    *("#N/A", "#NA", "#NV", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#DIV/0!"),
]
# The others could be names, but mean no value among numbers or dates. MySQL writes zero dates.
NO_VALUES = [*_MARKS, "-", "--", "?", ".", "na", "NAN", "none", "Null"]
NO_VALUES += ["0000-00-00", "0000-00-00 00:00:00"]
# Among numbered nodes or layers these are refused, however many they are.
NO_NUMBER = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|#.*[!?]|#n/a|[-?]", re.IGNORECASE)
_AMOUNTS = ("time", "weight", "imag")
_LAYERS = ("layer", "source_layer", "target_layer")

Masks = dict[str, np.ndarray]  # for some columns of a table, which of this rank's rows are meant


def settle_incomplete(tables: Sequence[Table], options: EdgeOptions) -> None:
    """Drop the incomplete rows, or refuse the first of them. Collective.

    Without `skip_incomplete`, a mark such as NA stays a name where the other fields are names.
    """
    reading = tables[0].reading
    if not _count(tables, _masks(tables, NO_VALUES)):
        return
    missing = _missing(tables, _MARKS, NO_VALUES, options)
    count = _count(tables, missing)
    if count and options.skip_incomplete:
        cell = _first(tables, missing)
        written = f"'{cell.field}'" if cell.field else "nothing"
        reading.warn(
            f"{_rows(count)} dropped as incomplete. The first is {cell.origin}, {cell.place}, "
            f"with {written} in {cell.column}."
        )
        for table, masks in zip(tables, missing, strict=True):
            _drop(table, masks)
        return
    certain = _missing(tables, [], list(filter(NO_NUMBER.fullmatch, NO_VALUES)), options)
    if refused := _count(tables, certain):
        cell = _first(tables, certain)
        others = f", and {count - refused:,} more with a name such as NA" * (count > refused)
        needed = [{key: masks[key] for key in masks.keys() & {*ENDS, "time"}} for masks in certain]
        ignore = "" if _count(tables, needed) else _to_ignore(tables, cell, options)
        raise cell.error(f"{_fault(cell)}, in {cell.column}. {way_on(refused)}{others}.{ignore}")
    if count:
        cell = _first(tables, missing)
        reading.warn(
            f"{cell.origin}, {cell.place}: '{cell.field}' in {cell.column} is taken as a name, but "
            f"may mark a missing value. {_rows(count)} like this, which {SKIP} would drop."
        )


def way_on(count: int) -> str:
    """Say in a message how many rows are incomplete, and what drops them."""
    return f"{_rows(count)} incomplete. {SKIP} drops {'it' if count == 1 else 'them'}"


def _to_ignore(tables: Sequence[Table], cell: Cell, options: EdgeOptions) -> str:
    names = next(table.names for table in tables if table.origin == cell.origin)
    flag = "the role - in --columns"
    if cell.number <= len(names) and not options.in_order:
        flag = f"--columns {shlex.quote(names[cell.number - 1][:80] + '=-')}"
    return f" To keep all rows and ignore that column, give {flag} (columns=)."


def _missing(
    tables: Sequence[Table], among_names: list[str], among_numbers: list[str], options: EdgeOptions
) -> list[Masks]:
    """Return the fields with no value, given the marks for one among nodes and layers."""
    missing, wider = _masks(tables, among_names), _masks(tables, among_numbers)
    for keys in (() if options.nodes_are_names else ENDS, _LAYERS):
        if _are_numbers(tables, wider, keys):
            for masks, others in zip(missing, wider, strict=True):
                masks |= {key: others[key] for key in keys if key in others}
    return missing


def _masks(tables: Sequence[Table], marks: list[str]) -> list[Masks]:
    with tables[0].reading.group.together():
        return [
            {
                key: _is_missing(column, NO_VALUES if key in _AMOUNTS else marks)
                for key, column in table.columns.items()
                if key != "type"
            }
            for table in tables
        ]


def _is_missing(column: Any, marks: list[str]) -> np.ndarray:
    pa = arrow()
    is_missing = column.is_null(nan_is_null=True)
    if _is_text(column) and _may_hold_marks(column):
        words = pa.compute.utf8_trim_whitespace(column)
        is_mark = pa.compute.is_in(words, pa.array(["", *marks], column.type))
        is_missing = pa.compute.or_(is_missing, is_mark)
    return np.asarray(is_missing.to_numpy(), bool)


def _may_hold_marks(column: Any) -> bool:
    """Rule out a column of numbers quickly. Only a zero date is a mark that starts with a digit."""
    compute = arrow().compute
    ends = compute.min_max(column).as_py().values()
    are_digits = all(end and "0" <= end[0] <= "9" for end in ends)
    return not are_digits or compute.any(compute.starts_with(column, "0000-")).as_py()


def _are_numbers(tables: Sequence[Table], missing: list[Masks], keys: Sequence[str]) -> bool:
    """Tell whether these columns have values, and all of them are numbers. Collective."""
    numbers = values = 0
    for table, masks in zip(tables, missing, strict=True):
        for key in masks.keys() & keys:
            is_number = table.matches(key, NUMBER)
            numbers += np.count_nonzero(is_number)
            values += np.count_nonzero(~masks[key])
    total = tables[0].reading.total
    return total(numbers) == total(values) > 0


def _drop(table: Table, masks: Masks) -> None:
    """Drop the rows, and undo what pandas does to integers beside a missing value: 1.0 for 1."""
    table.drop(_any(masks))
    for key in masks:
        column = table.columns[key]
        if _is_text(column) and not table.reading.total(not table.matches(key, r"^\d+\.0$").all()):
            table.columns[key] = arrow().compute.utf8_slice_codeunits(column, 0, -2)
        elif str(column.type) in ("float", "double"):
            values = column.to_numpy()
            if not table.reading.total(
                np.any((values != np.floor(values)) | (abs(values) > 2**62))
            ):
                table.columns[key] = column.cast("int64")


def _fault(cell: Cell) -> str:
    what = "node" if cell.key in ENDS else cell.key.rpartition("_")[2]
    if cell.field is None:
        return f"The {cell.key} is missing"
    if cell.key in ("weight", "imag"):
        written = "NaN" if re.fullmatch("(?i)-?nan", cell.field) else f"'{cell.field}'"
        return f"Field {cell.number} is {written if cell.field.strip() else 'empty'}"
    if not cell.field.strip():
        return "The time is empty" if what == "time" else f"A {what}'s name is empty"
    return f"The {what} '{cell.field}' is not a {'time' if what == 'time' else 'number'}"


def _first(tables: Sequence[Table], masks: list[Masks]) -> Cell:
    return next(filter(None, map(Table.first, tables, masks)))


def _count(tables: Sequence[Table], masks: list[Masks]) -> int:
    return tables[0].reading.total(sum(np.count_nonzero(_any(each)) for each in masks))


def _any(masks: Masks) -> np.ndarray:
    return np.logical_or.reduce(list(masks.values()))


def _is_text(column: Any) -> bool:
    return str(column.type).endswith("string")


def _rows(count: int) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"
