"""Times, as numbers or ISO dates, and the equal intervals that they fall into."""

import re
from datetime import UTC, datetime

import numpy as np

from ..base.reading import Reading
from ..tables.fields import number
from ..tables.table import Table, Words

_LARGEST_TIME = 1e300  # a difference of two, times the number of bins, is still finite
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?(?![\d./])")


def time_bins(table: Table, times: np.ndarray | Words, bins: int, reading: Reading) -> np.ndarray:
    """Return each time's interval, of `bins` from the first time to the last. Collective."""
    if isinstance(times, Words):
        times = _seconds(table, times, reading)
    else:
        times = _days_if_dates(table, times, reading)
    with reading.group.together():
        table.refuse(abs(times) > _LARGEST_TIME, "The time {} is too large.", times)
    first, last = reading.bounds(times)
    if first == last and bins > 1:
        reading.warn(f"{table.text.file}: All times are equal, so only the first layer has edges.")
    layers = np.floor((times - first) * bins / (last - first or 1))
    return np.minimum(layers, bins - 1).astype(np.int32)


def moment(text: str) -> datetime | None:
    """Return a date that starts with its year, with any time of day and zone, or None."""
    text = re.sub(r"(?i) ?(z|utc)$", "+00:00", text.strip())
    if date := _YEAR_FIRST.match(text):
        text = f"{date[1]}-{date[3]:0>2}-{date[4] or 1:0>2}{text[date.end() :]}"
    text = re.sub(r"(?<=\d[T ])(?=\d:\d\d)", "0", text)  # spreadsheets write 9:30
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def epoch_seconds(when: datetime) -> float:
    """Return the seconds since 1970. A time without a zone is UTC, whatever the machine's is."""
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _seconds(table: Table, times: Words, reading: Reading) -> np.ndarray:
    with reading.group.together():
        moments = [None if number(w.strip()) is not None else moment(w) for w in times.distinct]
        if faulty := [k for k, when in enumerate(moments) if when is None]:
            # Among numbers, the slip is the first field that is not one.
            k = next((k for k in faulty if number(times.distinct[k].strip()) is None), faulty[0])
            table.refuse(
                times.codes == k,
                f"The time {times.distinct[k]!r} is not understood. Times must be all numbers, or "
                "all ISO dates such as 2024-01-31 or 2024-01-31T09:30, since 01/02/2024 is "
                "ambiguous.",
            )
        has_zone = np.array([bool(when and when.tzinfo) for when in moments], bool)
        seconds = np.array([epoch_seconds(when) for when in moments if when], float)
    if reading.total(has_zone.sum()):
        with reading.group.together():
            table.refuse(~has_zone[times.codes], "This time has no time zone, but others do.")
    return seconds[times.codes]


def _days_if_dates(table: Table, times: np.ndarray, reading: Reading) -> np.ndarray:
    """Count the days to dates such as 20240131, which as numbers are unevenly spaced."""
    first, last = reading.bounds(times)
    if not 1900_00_00 < first <= last < 2100_00_00:
        return times
    distinct, codes = np.unique(times, return_inverse=True)
    dates = [moment(re.sub(r"(....)(..)", r"\1-\2-", f"{t:.15g}", count=1)) for t in distinct]
    if reading.total(dates.count(None)):
        return times
    reading.warn(f"{table.text.file}: Times such as {first:.0f} are read as dates, YYYYMMDD.")
    return np.array([date.toordinal() for date in dates if date], float)[codes]
