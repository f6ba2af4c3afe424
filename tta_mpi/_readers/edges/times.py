"""What a column of times means. Each choice holds for all its rows, in all files, on all ranks."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..tables import Cell, Table, arrow
from .dates import NUMBER, ORDERS, Dates, dates_by_pattern, pattern_of, usual_dates
from .options import PER_SECOND, EdgeOptions

FORMAT = "--time-format (time_format=)"
YEAR_10000 = 253402300800  # in seconds since 1970
UNIX_TIMES = (5e8, 2**31)  # from 1985 to 2038

_LARGEST_TIME = 1e300  # a difference of two, times the number of bins, is still finite
_DISPUTED_YEARS = (2030, 2068)  # Excel reads 30 as 1930, and RFC 2822 reads 50 as 1950
# Dates in one number, each two digits longer than the last. The first two need no option.
_COMPACT = ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
_STORED = r"^\d{4}-\d\d-\d\d(T[\d:.]{8,})?$"  # a cell that has the type of a date


class Times(NamedTuple):
    """The times of this rank's rows, table after table."""

    values: np.ndarray
    unit: str  # "s" or "mo" since 1970, or "" for numbers that could count anything
    counts: np.ndarray | None = None  # the same in a finer unit, where `values` are rounded


def times_of(tables: Sequence[Table], key: str, options: EdgeOptions) -> Times:
    """Return the times in the column `key` of tables that are not empty. Collective."""
    if options.time_format in PER_SECOND:
        return _counted(tables, key, str(options.time_format))
    if options.time_format:
        return Times(_dates(tables, key, options.time_format), "s")
    if all(key in table.numbers for table in tables):
        return _numbers(tables, key, options)
    return Times(_dates(tables, key, None), "s")


def first_time(tables: Sequence[Table], key: str, faulty: np.ndarray) -> Cell | None:
    """Return the first of these rows, which are counted table after table. Collective."""
    pieces = np.split(faulty, np.cumsum([len(table) for table in tables]))
    cells = (table.first({key: own}) for table, own in zip(tables, pieces, strict=False))
    return next(filter(None, cells), None) if tables[0].reading.total(faulty.any()) else None


def likely_format(time: float) -> str:
    """Return advice on times of this size, too large for seconds since 1970, or "" if none fits."""
    for pattern in _COMPACT:
        if np.isfinite(_compact(np.array([time]), pattern)).all():
            return f"They look like dates, which --time-format {pattern} reads."
    for unit, per_second in PER_SECOND.items():
        if abs(time) < YEAR_10000 * per_second:
            day = np.datetime64(int(time // per_second), "s").astype("M8[D]")
            return f"With --time-format {unit} (time_format={unit!r}) they reach {day}."
    return ""


def _numbers(tables: Sequence[Table], key: str, options: EdgeOptions) -> Times:
    """Return times that are numbers, as dates if all are such as 20240131."""
    reading = tables[0].reading
    times = np.concatenate([table.numbers[key] for table in tables])
    if cell := first_time(tables, key, abs(times) > _LARGEST_TIME):
        raise cell.error(f"The time {cell.field} in {cell.column} is too large.")
    first, _ = reading.bounds(times)
    for pattern in _COMPACT:
        seconds = _compact(times, pattern)
        if 2 * reading.total(np.isfinite(seconds).sum()) <= reading.total(len(times)):
            continue
        if cell := first_time(tables, key, np.isnan(seconds)):
            reading.warn(
                f"{cell.origin}, {cell.place}: The time {cell.field} in {cell.column} is no date "
                f"of the form {pattern}, as most are, so all are taken as numbers. If they are "
                f"dates, mend it and give --time-format {pattern}."
            )
        elif pattern in _COMPACT[2:]:
            reading.warn(
                f"{tables[0].origin}: Times such as {first:.0f} are taken as numbers. "
                f"{likely_format(first)}"
            )
        else:
            form = "YYYYMM" if pattern == "%Y%m" else "YYYYMMDD"
            reading.warn(
                f"{tables[0].origin}: Times such as {first:.0f} are read as dates, {form}."
            )
            if form == "YYYYMM" and options.bins:  # months differ in length, so count them
                return Times((times // 100 - 1970) * 12 + times % 100 - 1, "mo")
            return Times(seconds, "s")
    return Times(times, "")


def _compact(times: np.ndarray, pattern: str) -> np.ndarray:
    """Return the seconds of the numbers that spell a date from 1900 to 2099, and NaN for others."""
    year = 100 ** (1 + _COMPACT.index(pattern))
    rows = np.flatnonzero((1900 * year < times) & (times < 2100 * year))
    rows = rows[times[rows] % 1 == 0]
    seconds = np.full(len(times), np.nan)
    if len(rows):
        column = arrow().chunked_array([times[rows].astype(np.int64)])
        seconds[rows] = _readings(column, pattern)["ymd"].seconds
    return seconds


def _counted(tables: Sequence[Table], key: str, unit: str) -> Times:
    """Return times that count a unit from 1970. Dates that have a type need no unit."""
    reading, per_second = tables[0].reading, PER_SECOND[unit]
    pieces, counts = [], []
    for table in tables:
        is_typed = arrow().types.is_temporal(table.columns[key].type)
        if is_typed or (table.is_sheet and key not in table.numbers):
            pieces.append(_dates([table], key, None))
            continue
        counts.append(own := _counts(table, key))
        # A double holds microseconds, and to round nanoseconds up could pass a boundary.
        pieces.append(own // 1000 / 1e6 if unit == "ns" else own / per_second)
    seconds = np.concatenate(pieces)
    first, last = reading.bounds(seconds)
    if cell := first_time(tables, key, abs(seconds) > YEAR_10000):
        advice = likely_format(max(first, last, key=abs) * per_second)
        raise cell.error(f"The time {cell.field} in {cell.column} is past the year 9999. {advice}")
    for other, size in PER_SECOND.items():
        factor = per_second / size
        if factor > 1 and UNIX_TIMES[0] < first * factor <= last * factor < UNIX_TIMES[1]:
            reading.warn(
                f"{tables[0].origin}: Its times are all in 1970, so they may need "
                f"--time-format {other}."
            )
    return Times(seconds, "s", np.concatenate(counts) if len(counts) == len(tables) else None)


def _counts(table: Table, key: str) -> np.ndarray:
    """Return a column of numbers, as integers if it has only those: a double would round them."""
    if key not in table.numbers:
        fault = f"The time '{{}}' in {table.column(key)} is not a number, as {FORMAT} says."
        table.refuse(~table.matches(key, NUMBER), fault, key)
        raise table.error(f"Its times are not all finite numbers, as {FORMAT} says.")
    whole = None
    with table.reading.group.together(), suppress(arrow().ArrowException):
        whole = table.columns[key].cast("int64").to_numpy()
    return table.numbers[key] if table.reading.total(whole is None) else np.asarray(whole)


def _dates(tables: Sequence[Table], key: str, pattern: str | None) -> np.ndarray:
    """Return the seconds since 1970 of dates that follow a pattern, or else are in usual forms."""
    reading = tables[0].reading
    with reading.group.together():
        pieces = [
            _in_sheet(table, key, pattern)
            if pattern and table.is_sheet
            else _readings(table.columns[key], pattern)
            for table in tables
        ]
        readings = {
            order: Dates(*map(np.concatenate, zip(*(own[order] for own in pieces), strict=True)))
            for order in ORDERS
        }
    is_unread = np.logical_and.reduce([np.isnan(dates.seconds) for dates in readings.values()])
    if reading.total(is_unread.any()):
        _refuse_unread(tables, key, is_unread, pattern)
    dates = _settled(tables, key, readings)
    _check_zones(tables, key, [own["dmy"].has_zone for own in pieces])
    low, high = _DISPUTED_YEARS
    if cell := first_time(tables, key, (low <= dates.short_year) & (dates.short_year <= high)):
        reading.warn(
            f"{cell.origin}, {cell.place}: The year of {cell.field!r} is taken to be after 2000. "
            "Years of two digits are read as 1969 to 2068, so write earlier ones in full."
        )
    return dates.seconds


def _readings(column: Any, pattern: str | None) -> dict[str, Dates]:
    """Return what this rank's rows mean in each order of day, month and year."""
    pa = arrow()
    is_typed = pa.types.is_temporal(column.type)
    column = column if is_typed else column.cast("large_string")
    for zone in (None, "UTC") if is_typed or not pattern else ():  # strict ISO 8601, at once
        with suppress(pa.ArrowException):
            column[:1].cast(pa.timestamp("us", zone), safe=False)  # to fail on all rows is slow
            stamps = column.cast(pa.timestamp("us", zone), safe=False).cast("int64").to_numpy()
            has_zone = np.full(len(column), bool(zone or getattr(column.type, "tz", None)))
            return dict.fromkeys(ORDERS, Dates(stamps / 1e6, has_zone, np.zeros(len(column))))
    encoded = column.combine_chunks().dictionary_encode()
    texts, codes = pa.compute.utf8_trim_whitespace(encoded.dictionary), encoded.indices.to_numpy()
    if not pa.compute.all(pa.compute.string_is_ascii(texts)).as_py():
        texts = pa.compute.replace_substring_regex(texts, r"\pZ", " ")  # as some put before PM
    found = (
        dict.fromkeys(ORDERS, dates_by_pattern(texts, pattern)) if pattern else usual_dates(texts)
    )
    return {order: Dates(*(field[codes] for field in dates)) for order, dates in found.items()}


def _in_sheet(table: Table, key: str, pattern: str) -> dict[str, Dates]:
    """Return the cells that have the type of a date as they are, and read the others' text."""
    if "%Y-%d" in pattern:
        raise table.error(f"In a workbook, dates of the form {pattern} are ambiguous. Save as CSV.")
    stored, written = (_readings(table.columns[key], each)["ymd"] for each in (None, pattern))
    is_stored = table.matches(key, _STORED)
    fields = (np.where(is_stored, *pair) for pair in zip(stored, written, strict=True))
    return dict.fromkeys(ORDERS, Dates(*fields))


def _refuse_unread(
    tables: Sequence[Table], key: str, is_unread: np.ndarray, pattern: str | None
) -> None:
    if pattern and (cell := first_time(tables, key, is_unread)):
        raise cell.error(
            f"The {key} {cell.field!r} in {cell.column} is no date of the form {pattern}, which "
            f"{FORMAT} gives. The pattern must cover the whole field."
        )
    is_number = np.concatenate([table.matches(key, NUMBER) for table in tables])
    if cell := first_time(tables, key, is_unread & ~is_number):  # a slip among numbers comes first
        raise cell.error(
            f"The time {cell.field!r} in {cell.column} is not understood. Times must be all "
            "numbers, or all dates that exist, such as 2024-01-31T09:30 or 31 Jan 2024. For "
            f"another form, give a pattern of strptime with {FORMAT}."
        )
    if cell := first_time(tables, key, is_unread):
        raise cell.error(
            f"The time {cell.field!r} in {cell.column} is a number, but others are dates. "
            "Write them all in one way."
        )


def _settled(tables: Sequence[Table], key: str, readings: dict[str, Dates]) -> Dates:
    """Return the dates in the one order of day, month and year that fits all rows."""
    total = tables[0].reading.total
    misfits = {order: np.isnan(dates.seconds) for order, dates in readings.items()}
    if not (orders := [order for order in ORDERS if not total(misfits[order].any())]):
        origins = [table.origin for table in tables]
        cells = filter(None, [first_time(tables, key, rows) for rows in misfits.values()])
        last = max(cells, key=lambda cell: (origins.index(cell.origin), cell.position))
        raise last.error(
            f"The time {last.field!r} in {last.column} has its day and month in another order "
            "than an earlier one. Write them all in one order, or as in 2024-01-31."
        )
    dates = readings[orders[0]]
    differs = np.logical_or.reduce([readings[order].seconds != dates.seconds for order in orders])
    if cell := first_time(tables, key, differs):
        choices = " or ".join(f"--time-format '{pattern_of(cell.field, o)}'" for o in orders)
        raise cell.error(
            f"The time {cell.field!r} in {cell.column} is ambiguous, and no other row settles the "
            f"order of its numbers. Give {choices} (time_format=)."
        )
    return dates


def _check_zones(tables: Sequence[Table], key: str, has_zone: list[np.ndarray]) -> None:
    reading, without = tables[0].reading, []
    for table, own in zip(tables, has_zone, strict=True):
        if reading.total(own.any()):
            fault = f"The time '{{}}' in {table.column(key)} has no time zone, but others do."
            table.refuse(~own, fault, key)
        else:
            without.append(table.origin)
    if 0 < len(without) < len(tables):
        reading.warn(f"{without[0]}: Its times have no zone, as others do, and are taken as UTC.")
