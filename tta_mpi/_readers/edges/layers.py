"""Each edge's layer: from a number, from a name, or from the interval that its time is in."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Dates, FirstSeen
from ..base import MOST_SLICES, natural_key
from ..tables import Table
from .dates import iso_date, seconds_of
from .names import lookalikes, number_names
from .options import EdgeOptions
from .times import FORMAT, YEAR_10000, Times, first_time, likely_format, times_of

Layers = tuple[np.ndarray, int, list[str] | None]  # each edge's, how many, and their names

_FIRST_YEAR = 1000  # layers that are all numbered from here on are years or dates, not places
_LAST_YEAR, _LAST_SERIAL_DAY = 2100, 73051  # a spreadsheet counts the days from 1900 to then
_YEAR_1971 = 31536000  # in seconds since 1970
_FEW_LAYERS = 500  # so many cost little, and a year of days may well have few edges
_SMALL_SHARE = 0.1  # where fewer of the intervals have edges, a time or the width is likely wrong
_DAY, _WEEK = 86400, 7 * 86400
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d|[A-Za-z]{3,9} \d\d?, \d{4}")


def layers_of(table: Table, options: EdgeOptions, *, is_alone: bool) -> Layers:
    """Return the layers of a table, which has only one unless it `is_alone`. Collective."""
    if "layer" in table.columns and is_alone and options.time_format and "time" not in table.keys:
        return _dated(table, options)
    if "layer" in table.columns and is_alone:
        return _numbered(table) if "layer" in table.numbers else _named(table)
    if "layer" in table.columns:
        layers = table.numbers["layer"] if "layer" in table.numbers else _named(table)[0]
        if np.less(*table.reading.bounds(layers)):
            raise table.error("It has several layers, but each file is one slice.")
    return np.zeros(len(table), np.int32), 1, None


def _numbered(table: Table) -> Layers:
    layers, reading, group = table.numbers["layer"], table.reading, table.reading.group
    distinct = np.unique(np.concatenate(group.alltoall([np.unique(layers)] * group.size)))
    lowest, highest = distinct[[0, -1]]
    if lowest >= _FIRST_YEAR:
        reading.warn(
            f"{table.origin}: The layers {lowest:.15g} to {highest:.15g} are taken as names, in "
            f"rising order, so n3 is {len(distinct):,}. If they are times, give their column the "
            "role time with --columns, and divide them with --bins N or --bin-width."
        )
        names = [f"{layer:.15g}" for layer in distinct]
        return np.searchsorted(distinct, layers).astype(np.int32), len(names), names
    places = table.indices("layer", "layer", int(lowest > 0), MOST_SLICES)
    if (n3 := int(highest) + int(lowest <= 0)) > 2 * len(distinct) + 1:
        reading.warn(f"{table.origin}: Edges occur in only {len(distinct)} of its {n3} layers.")
    return places, n3, None


def _named(table: Table) -> Layers:
    names, (places,) = number_names([table], ["layer"], "layer")
    if pair := lookalikes(names):
        fault = f"The layers {pair[0]!r} and {pair[1]!r} may be one: spell them alike"
        table.refuse(places == names.index(pair[1]), f"{fault} in {table.column('layer')}.")
    keys: list[Any]
    if all(moments := [iso_date(name) for name in names]):
        keys = [seconds_of(when) for when in moments]
    elif len({re.sub(r"\d+", "0", name, count=1) for name in names}) == 1:  # L2, L10
        keys = [natural_key(name) for name in names]
    else:
        if any(_DATE.match(name[:80]) for name in names):
            table.reading.warn(
                f"{table.origin}: The layers are not ISO dates, so they are not sorted. If they "
                f"are dates, give their pattern with {FORMAT}."
            )
        return places, len(names), FirstSeen(names)
    order = sorted(range(len(names)), key=keys.__getitem__)
    return np.argsort(order).astype(np.int32)[places], len(names), [names[k] for k in order]


def _dated(table: Table, options: EdgeOptions) -> Layers:
    """Return a layer for each date that occurs, in rising order, under its name in the file."""
    times = times_of([table], "layer", options).values
    names, (places,) = number_names([table], ["layer"], "layer", are_names=True)
    keys = np.full(len(names), -np.inf)
    keys[places] = times
    order = np.argsort(table.reading.group.max(keys), kind="stable")
    return np.argsort(order).astype(np.int32)[places], len(names), Dates(names[k] for k in order)


def intervals(tables: Sequence[Table], options: EdgeOptions) -> Layers:
    """Return the layers of one timeline, for this rank's rows table after table. Collective."""
    tables = [table for table in tables if table.reading.total(len(table))]
    times = times_of(tables, "time", options)
    if options.width is None:
        layers, edges = _equal_parts(tables[0], times, options.bins or 1)
        scale = times.unit
    else:
        edges = _boundaries(tables, times, *options.width)
        layers = np.searchsorted(edges, times.values, side="right") - 1
        scale = options.width[1] and "s"
    names = [f"[{start}, {end})" for start, end in pairwise(_written(edges, scale))]
    if options.bins:
        names[-1] = names[-1][:-1] + "]"
    n3, reading = len(names), tables[0].reading
    layers = np.minimum(layers, n3 - 1).astype(np.int32)
    used = np.count_nonzero(reading.group.max(np.bincount(layers, minlength=n3)))
    if n3 > _FEW_LAYERS and used < _SMALL_SHARE * n3:
        reading.warn(
            f"{tables[0].origin}: Edges occur in only {used:,} of its {n3:,} layers. "
            f"{_span(tables, times)}"
        )
    return layers, n3, names


def _span(tables: Sequence[Table], times: Times) -> str:
    """Say where the first and the last time are, as one of them may be a stray. Collective."""
    ends = tables[0].reading.bounds(times.values)
    cells = filter(None, [first_time(tables, "time", times.values == end) for end in ends])
    first, last = (f"{cell.field!r} ({cell.origin}, {cell.place})" for cell in cells)
    return f"The times run from {first} to {last}. Mend a stray time, or take longer intervals."


def _written(times: np.ndarray, unit: str) -> list[str]:
    if not unit:
        return [f"{time:.15g}" for time in times.tolist()]
    if unit == "mo":
        return np.datetime_as_string(np.ceil(times).astype("M8[M]"), "auto").tolist()
    return np.datetime_as_string(np.round(times * 1e3).astype("M8[ms]"), "auto").tolist()


def _equal_parts(table: Table, times: Times, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each time's part of the whole span, and the parts' boundaries."""
    reading = table.reading
    counts = times.values if times.counts is None else times.counts
    starts = reading.group.allgather(counts.min().item() if len(counts) else np.inf)
    elapsed = counts - min(starts)
    if elapsed.dtype.kind == "i":  # a difference of nanoseconds may need the bit of the sign
        elapsed = elapsed.view(np.uint64).astype(float)
    _, span = reading.bounds(elapsed)
    if span == 0 and bins > 1:
        reading.warn(f"{table.origin}: All times are equal, so one layer has all edges.")
    edges = np.linspace(*reading.bounds(times.values), bins + 1)
    return np.floor(elapsed * bins / (span or 1)), edges


def _boundaries(tables: Sequence[Table], times: Times, width: Fraction, unit: str) -> np.ndarray:
    """Return the boundaries of intervals of this width, if its unit suits the times."""
    table = tables[0]
    first, last = table.reading.bounds(times.values)
    if times.unit and not unit:
        raise table.error("Its times are dates, so --bin-width needs a unit, as in 1h or 1d.")
    if unit and (cell := first_time(tables, "time", abs(times.values) > YEAR_10000)):
        raise cell.error(
            f"The time {cell.field} in {cell.column} is too large, so its times are not in "
            f"seconds. {likely_format(max(first, last, key=abs))} If they are no dates, give "
            "--bin-width without a unit."
        )
    edges = _calendar(Fraction(repr(first)), Fraction(repr(last)), width, unit)
    if edges is None:
        fault = f"--bin-width must give from 1 to {MOST_SLICES:,} layers."
        raise table.error(f"{fault} {_span(tables, times)}")
    if len(edges) == 2 and unit and not times.unit and max(-first, last) < _YEAR_1971:
        advice = f"If they are dates, give their pattern with {FORMAT}."
        if _FIRST_YEAR <= first <= last < _LAST_YEAR and first % 1 == last % 1 == 0:
            advice = "If they are years, give --time-format %Y (time_format='%Y')."
        elif last < _LAST_SERIAL_DAY:
            advice = "If they count days, as a spreadsheet's do, give --bin-width without a unit."
        table.reading.warn(
            f"{table.origin}: Its times are taken as seconds, and so are all in one layer. {advice}"
        )
    return edges


def _calendar(first: Any, last: Any, width: Fraction, unit: str) -> np.ndarray | None:
    """Return the boundaries, `width` apart, of intervals that cover the times, unless too many."""
    origin = first // _DAY * _DAY if unit == "s" else 0  # the first midnight
    if unit == "w":  # the first Monday; 1970 began on a Thursday
        origin, width = (first + 3 * _DAY) // _WEEK * _WEEK - 3 * _DAY, width * _WEEK
    elif unit == "mo":  # counted in months, from January of the year 0
        seconds = np.array([first // 1, last // 1], "datetime64[s]")
        origin, (first, last) = -1970 * 12, seconds.astype("datetime64[M]").astype(int).tolist()
    start, stop = (first - origin) // width, (last - origin) // width + 1
    if stop - start > MOST_SLICES or width > 1e6 * YEAR_10000:
        return None
    step, scale = width.as_integer_ratio()  # whole numbers are as exact as fractions, and faster
    edges = np.array([(origin * scale + k * step) / scale for k in range(start, stop + 1)])
    return edges.astype("M8[M]").astype("M8[s]").astype(float) if unit == "mo" else edges
