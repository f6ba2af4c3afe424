"""Each edge's layer: from a number, from a name, or from the interval that its time is in."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from ..base import MOST_SLICES, natural_key
from ..tables import Table, arrow, number
from .names import lookalikes, number_names
from .options import EdgeOptions

Layers = tuple[np.ndarray, int, list[str] | None]  # each edge's, how many, and their names

_FIRST_YEAR = 1000  # layers that are all numbered from here on are years or dates, not places
_LARGEST_TIME = 1e300  # a difference of two, times the number of bins, is still finite
_YEAR_1971, _YEAR_10000 = 31536000, 253402300800  # in seconds since 1970
_DAY, _WEEK = 86400, 7 * 86400
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?(?![\d./])")


def layers_of(table: Table, options: EdgeOptions, *, is_alone: bool) -> Layers:
    """Return the layers of a table, which has only one unless it `is_alone`. Collective."""
    if options.timed:
        return _intervals(table, options)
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
        raise table.error(f"The layers {pair[0]!r} and {pair[1]!r} may be one: spell them alike.")
    keys: list[Any] = list(range(len(names)))
    if all(moments := [_moment(name) for name in names]):
        keys = [_seconds(when) for when in moments]
    elif len({re.sub(r"\d+", "0", name, count=1) for name in names}) == 1:  # L2, L10
        keys = [natural_key(name) for name in names]
    elif any(re.match(r"\d+[-/.]\d+[-/.]\d", name) for name in names):
        table.reading.warn(f"{table.origin}: The layers are not ISO dates, so they are not sorted.")
    order = sorted(range(len(names)), key=keys.__getitem__)
    return np.argsort(order).astype(np.int32)[places], len(names), [names[k] for k in order]


def _intervals(table: Table, options: EdgeOptions) -> Layers:
    times, scale = (
        _numeric_times(table, options) if "time" in table.numbers else (_dates(table), "s")
    )
    first, last = table.reading.bounds(times)
    if options.width is None:
        bins = options.bins or 1
        if first == last and bins > 1:
            table.reading.warn(f"{table.origin}: All times are equal, so one layer has all edges.")
        edges = np.linspace(first, last, bins + 1)
        layers = np.floor((times - first) * bins / (last - first or 1))
    else:
        width, unit = options.width
        if scale and not unit:
            raise table.error("Its times are dates, so --bin-width needs a unit, as in 1h or 1d.")
        if (scale := unit and "s") and max(-first, last) > _YEAR_10000:
            raise table.error("Its times are not in seconds, so give --bin-width without a unit.")
        edges = _calendar(table, Fraction(repr(first)), Fraction(repr(last)), width, unit)
        layers = np.searchsorted(edges, times, side="right") - 1
        if len(edges) == 2 and unit and "time" in table.numbers and max(-first, last) < _YEAR_1971:
            table.reading.warn(
                f"{table.origin}: Its times are taken as seconds, and so are all in one layer. If "
                "they count days, as a spreadsheet's do, give --bin-width without a unit."
            )
    marks: Any = [f"{edge:.15g}" for edge in edges]
    if scale:
        stamps = (
            np.ceil(edges).astype("M8[M]")
            if scale == "mo"
            else np.round(edges * 1e3).astype("M8[ms]")
        )
        marks = np.datetime_as_string(stamps, "auto")
    names = [f"[{start}, {end})" for start, end in pairwise(marks)]
    if options.bins:
        names[-1] = names[-1][:-1] + "]"
    return np.minimum(layers, len(names) - 1).astype(np.int32), len(names), names


def _calendar(table: Table, first: Any, last: Any, width: Fraction, unit: str) -> np.ndarray:
    """Return the boundaries, `width` apart, of the intervals that cover the times."""
    origin = first // _DAY * _DAY if unit == "s" else 0  # the first midnight
    if unit == "w":  # the first Monday; 1970 began on a Thursday
        origin, width = (first + 3 * _DAY) // _WEEK * _WEEK - 3 * _DAY, width * _WEEK
    elif unit == "mo":  # counted in months, from January of the year 0
        seconds = np.array([first // 1, last // 1], "datetime64[s]")
        origin, (first, last) = -1970 * 12, seconds.astype("datetime64[M]").astype(int).tolist()
    start, stop = (first - origin) // width, (last - origin) // width + 1
    if stop - start > MOST_SLICES or width > 1e6 * _YEAR_10000:
        raise table.error(f"--bin-width must give from 1 to {MOST_SLICES:,} layers.")
    edges = np.array([float(origin + k * width) for k in range(start, stop + 1)])
    return edges.astype("M8[M]").astype("M8[s]").astype(float) if unit == "mo" else edges


def _numeric_times(table: Table, options: EdgeOptions) -> tuple[np.ndarray, str]:
    """Return the times, and their unit since 1970 if they were dates such as 20240131."""
    times, reading = table.numbers["time"], table.reading
    table.refuse(abs(times) > _LARGEST_TIME, "The time {} is too large.", "time")
    first, last = reading.bounds(times)
    for form, year in (("YYYYMMDD", 10_000), ("YYYYMM", 100)):
        if 1900 * year < first <= last < 2100 * year:
            distinct, codes = np.unique(times, return_inverse=True)
            texts = [f"{time:.15g}" for time in distinct]
            dates = [_moment(f"{text[:4]}-{text[4:6]}-{text[6:] or 1}") for text in texts]
            if not reading.total(dates.count(None)):
                reading.warn(
                    f"{table.origin}: Times such as {first:.0f} are read as dates, {form}."
                )
                if form == "YYYYMM" and options.bins:  # months differ in length, so count them
                    return (times // 100 - 1970) * 12 + times % 100 - 1, "mo"
                return np.array([_seconds(date) for date in dates])[codes], "s"
    return times, ""


def _dates(table: Table) -> np.ndarray:
    """Return the seconds since 1970. Arrow reads strict ISO 8601, and Python the looser forms."""
    pa = arrow()
    for zone in (None, "UTC"):
        seconds = None
        with table.reading.group.together(), suppress(pa.ArrowException):
            stamps = table.columns["time"].cast(pa.timestamp("us", zone), safe=False)
            seconds = stamps.cast("int64").to_numpy() / 1e6
        if not table.reading.total(seconds is None):
            return np.asarray(seconds)
    (words,) = table.words("time")
    is_number = words.each(lambda word: number(word) is not None, bool)
    moments = words.each(_moment, object)
    fault = (
        "The time '{}' is not understood. Times must be all numbers, or all ISO dates such as "
        "2024-01-31 or 2024-01-31T09:30, since 01/02/2024 is ambiguous."
    )
    table.refuse(~moments.astype(bool) & ~is_number, fault, "time")  # the slip among numbers
    table.refuse(is_number, fault, "time")
    has_zone = np.array([when.tzinfo is not None for when in moments], bool)
    if table.reading.total(has_zone.any()):
        table.refuse(~has_zone, "This time has no time zone, but others do.")
    return words.each(lambda word: _seconds(_moment(word)), float)


def _moment(text: str) -> datetime | None:
    """Return a date that starts with its year, with any time of day and zone, or None."""
    text = re.sub(r"(?i) ?(z|utc)$", "+00:00", text.strip())
    if date := _YEAR_FIRST.match(text):
        text = f"{date[1]}-{date[3]:0>2}-{date[4] or 1:0>2}{text[date.end() :]}"
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r"(?<=\d[T ])(?=\d:\d\d)", "0", text))  # as in 9:30
    return None


def _seconds(when: Any) -> float:
    """Return the seconds since 1970. A time without a zone is UTC, whatever the machine's is."""
    return float(when.replace(tzinfo=when.tzinfo or UTC).timestamp())
