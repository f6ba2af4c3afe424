"""Dates in text, as seconds since 1970, whatever the machine's locale and time zone are.

Arrow's regular expressions cut out the fields, and NumPy's calendar checks and adds them. Arrow's
own strptime would accept 31 February and has no %f, and Python's takes 10 s for a million dates.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from ..tables import arrow

Fields = dict[str, np.ndarray]  # by strptime's letters. NaN is a field that cannot be read.

ORDERS = ("dmy", "mdy", "ymd")  # of the day, month and year, where all three are numbers
# As programs write one. A code such as 1E1 is none.
NUMBER = r"^\s*[+-]?(\d+[.,]?\d*|(\d+[.,]|\.)\d+([eEdD][+-]?\d+)?|\d\.?[eE][+-]\d+|\de\d+)\s*$"

_FIRST_SHORT_YEAR = 1969  # POSIX reads a year of two digits as one from 1969 to 2068
_ABSENT = -1
_DEFAULTS = {"Y": 1900, "y": _ABSENT, "m": 1, "d": 1, "p": _ABSENT, "z": np.inf}
_DEFAULTS |= dict.fromkeys("HMSf", 0)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: k + 1 for k, name in enumerate(_MONTHS.split()) for length in (3, 4, 9)
}
# Hours east of Greenwich: the zones of RFC 2822, and those of Europe whose names are unique.
_ZONES = {"": 0, "z": 0, "ut": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "cet": 1, "cest": 2, "eet": 2, "eest": 3}

_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?"
_MONTH = r"(?P<m>[a-z]{3,9})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?:(?P<Y>\d{4})|'?(?P<y>\d\d))"
_HALF = r"(?P<p>[ap]\.?m\.?)"
_ZONE = r"(?P<z>(?:gmt|utc)?[+-]\d\d?(?::?\d\d)?|[a-z]{1,4})"
_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{1,6})\d*)?)?"
_CLOCK += rf"(?:\s*{_HALF})?(?:\s*{_ZONE}(?: \(.*\)| utc)?)?"
_TIME = rf"(?:(?:,?\s+(?:at |- )?|[t:]){_CLOCK})?"
_START = rf"(?:{_WEEKDAY},?\s+)?"
_FORMS = (
    rf"(?P<Y>\d{{4}})[-/. ](?P<m>\d\d?|[a-z]{{3,9}})[-/. ]{_DAY}{_TIME}",  # 1992/11/25
    rf"{_START}{_MONTH}[-/\s]*{_DAY}[-/,\s]+{_YEAR}{_TIME}",  # Nov 25, 1992
    rf"{_START}{_DAY}[-/.\s]*(?:of )?{_MONTH}[-/,\s]*{_YEAR}{_TIME}",  # 25-Nov-92, and RFC 2822
    rf"{_START}{_MONTH}\s+{_DAY}\s+{_CLOCK}\s+(?P<Y>\d{{4}})",  # ctime's, and Twitter's
    rf"{_MONTH}[-/,\s]*(?P<Y>\d{{4}})",  # November 1992
)
_IN_DIGITS = rf"(?P<d>\d\d?)[-/.] ?(?P<m>\d\d?)[-/.] ?{_YEAR}{_TIME}"  # 25/11/1992 or 11/25/92
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?(?![\d./])")
_QUARTERS = (
    re.compile(r"(?P<year>\d{4})[-/._ ]?[Qq](?P<k>[1-4])"),  # 2024Q1, as pandas writes it
    re.compile(r"[Qq](?P<k>[1-4])[-/._ ](?P<year>\d{4}|\d\d)"),  # Q1 2024
    re.compile(r"(?P<k>[1-4])Q ?(?P<year>\d{4}|\d\d)"),  # 1Q24
)

_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d"}
_DIRECTIVES = {f"%{letter}": rf"(?P<{letter}>\d\d?)" for letter in "mdHMS"}
_DIRECTIVES |= {"%Y": r"(?P<Y>\d{4})", "%y": r"(?P<y>\d\d)", "%I": r"(?P<H>0?[1-9]|1[0-2])"}
_DIRECTIVES |= {"%f": r"(?P<f>\d{1,6})\d*", "%p": _HALF, "%z": _ZONE, "%Z": _ZONE, "%%": "%"}
_DIRECTIVES |= {"%b": _MONTH, "%B": _MONTH, "%a": _WEEKDAY, "%A": _WEEKDAY}


class Dates(NamedTuple):
    """What each of some texts means."""

    seconds: np.ndarray  # NaN where it is no date
    has_zone: np.ndarray
    short_year: np.ndarray  # the year where it has two digits, and otherwise negative


def usual_dates(texts: Any) -> dict[str, Dates]:
    """Return the dates in each of the `ORDERS`. A number is no date.

    The three agree where the year comes first and in full, or the month has a name.
    """
    fields = _fields(texts, [_IN_DIGITS, *_FORMS])
    in_digits = _matches(texts, r"^\d\d?[-/.] ?\d")
    may_be_year = _matches(texts, r"^\d\d\D")

    def swapped(first: str, second: str) -> Fields:
        return fields | {
            first: np.where(in_digits, fields[second], fields[first]),
            second: np.where(in_digits, fields[first], fields[second]),
        }

    readings = dict.fromkeys(ORDERS, _dates(fields))
    if in_digits.any():
        readings |= {"mdy": _dates(swapped("d", "m")), "ymd": _dates(swapped("d", "y"))}
        readings["ymd"].seconds[in_digits & ~may_be_year] = np.nan
    others = np.flatnonzero(np.isnan(readings["dmy"].seconds) & ~in_digits)
    others = others[~_matches(texts.take(others), NUMBER)]
    _fill(readings.values(), texts, others, iso_date)
    return readings


def dates_by_pattern(texts: Any, pattern: str) -> Dates:
    """Return the dates that a pattern of strptime describes."""
    if expression := _expression(pattern):
        return _dates(_fields(texts, [expression]))

    def parsed(text: str) -> datetime | None:
        with suppress(ValueError):
            return datetime.strptime(text, _in_full(pattern))
        return None

    dates = _dates(_fields(texts, []))
    _fill([dates], texts, np.arange(len(texts)), parsed)
    return dates


def pattern_fault(pattern: str) -> str:
    """Return why this is no pattern of strptime, or "" if it is one."""
    pieces = re.findall("%.?", _in_full(pattern), re.DOTALL)
    if unknown := [p for p in pieces if p not in _DIRECTIVES and not re.match("%[jUWwGuVcxX]", p)]:
        return f"{unknown[0]} is not a directive"
    if not (directives := [piece for piece in pieces if piece != "%%"]):
        return "it has no directive"
    if ("%p" in directives) != ("%I" in directives):
        return "%I and %p go together"
    if "%M" in directives and not {"%H", "%I", "%S"} & {*directives}:
        return "%M is the minute, and %m the month"
    try:
        if not re.compile(_expression(pattern)).pattern:
            with suppress(ValueError):
                datetime.strptime("", _in_full(pattern))
    except re.error:
        return "it gives a field twice"
    return ""


def pattern_of(field: Any, order: str) -> str:
    """Return the pattern of a date in three numbers and this order, with its time of day."""
    text = re.sub(r"\s", " ", field.strip())
    found = re.fullmatch(f"(?i){_IN_DIGITS}", text)
    if found is None:
        return "/".join(f"%{letter}" for letter in order)
    year = "Y" if found["Y"] else "y"
    letters = dict(zip(("d", "m", year), order.replace("y", year), strict=True))
    letters |= {"H": "I" if found["p"] else "H"} | {letter: letter for letter in "MSfpz"}
    for group, letter in reversed(letters.items()):
        if found[group]:
            text = f"{text[: found.start(group)]}%{letter}{text[found.end(group) :]}"
    return re.sub(r"(?<=%f)\d+", "", text)


def iso_date(text: str) -> datetime | None:
    """Return a date that starts with its year, with any time of day and zone, or None.

    A quarter, such as 2024Q1 or Q1 2024, gives its first day.
    """
    text = re.sub(r"(?i) ?(z|utc)$", "+00:00", text.strip())
    for quarter in filter(None, [form.fullmatch(text) for form in _QUARTERS]):
        year = quarter["year"] if quarter["year"][2:] else _full_year(int(quarter["year"]))
        text = f"{year}-{3 * int(quarter['k']) - 2}"
    if date := _YEAR_FIRST.match(text):
        text = f"{date[1]}-{date[3]:0>2}-{date[4] or 1:0>2}{text[date.end() :]}"
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r"(?<=\d[T ])(?=\d:\d\d)", "0", text))  # as in 9:30
    return None


def seconds_of(when: Any) -> float:
    """Return the seconds since 1970. A time without a zone is UTC."""
    return float(when.replace(tzinfo=when.tzinfo or UTC).timestamp())


def _full_year(short: Any) -> Any:
    return _FIRST_SHORT_YEAR + (short - _FIRST_SHORT_YEAR) % 100


def _in_full(pattern: str) -> str:
    """Return a pattern without the C library's shorthands, such as %F and %-d."""
    return re.sub("%-?(.)", lambda m: _SHORTHANDS.get(f"%{m[1]}", f"%{m[1]}"), pattern.strip())


def _expression(pattern: str) -> str:
    """Return a pattern as a regular expression, or "" if it has a rare directive such as %j."""
    pieces = re.findall(r"%.|\s+|.", _in_full(pattern))
    if any(piece[0] == "%" and piece not in _DIRECTIVES for piece in pieces):
        return ""
    is_number = [piece[0] == "%" and piece[1] in "YymdHIMS" for piece in pieces]
    expression = ""
    for k, piece in enumerate(pieces):
        part = r"(?:\s+|t)" if piece.isspace() else _DIRECTIVES.get(piece, re.escape(piece))
        if is_number[k] and sum(is_number[max(k - 1, 0) : k + 2]) > 1:
            part = part.replace("?)", ")").replace("0?", "0")  # only its width says where it ends
        expression += part
    return expression if "?P<" in expression else ""


def _matches(texts: Any, expression: str) -> np.ndarray:
    return arrow().compute.match_substring_regex(texts, expression).to_numpy(zero_copy_only=False)


def _fields(texts: Any, forms: Iterable[str]) -> Fields:
    """Return each text's fields, by the first of the regular expressions that it matches."""
    fields = {letter: np.full(len(texts), value, float) for letter, value in _DEFAULTS.items()}
    left = np.arange(len(texts))
    forms = [f"(?i)^{form}$" for form in forms]
    for form in sorted(forms, key=lambda form: not _matches(texts[:1], form).any()):  # for speed
        found = arrow().compute.extract_regex(texts.take(left), form)
        is_match = found.is_valid().to_numpy(zero_copy_only=False)
        for group, column in zip(found.type, found.drop_null().flatten(), strict=True):
            fields[group.name][left[is_match]] = _values(group.name, column)
        left = left[~is_match]
    fields["m"][left] = np.nan
    return fields


def _values(letter: str, column: Any) -> np.ndarray:
    if letter == "f":  # the one field that has many different values
        return arrow().compute.utf8_rpad(column, 6, "0").cast("int64").to_numpy()
    encoded = column.dictionary_encode()
    values = [_value(letter, text.lower()) for text in encoded.dictionary.to_pylist()]
    return np.array(values, float)[encoded.indices.to_numpy()]


def _value(letter: str, text: str) -> float:
    if not text:
        return _DEFAULTS[letter]
    if letter == "p":
        return 12 * text.startswith("p")
    if letter != "z":
        return int(text) if text.isdigit() else _MONTH_NUMBERS.get(text, np.nan)
    if not (offset := re.search(r"([+-])(\d\d??):?(\d\d)?$", text)):
        return 3600 * _ZONES.get(text, np.nan)
    hours, minutes = int(offset[2]), int(offset[3] or 0)
    return int(f"{offset[1]}60") * (60 * hours + minutes) if hours < 24 and minutes < 60 else np.nan


def _dates(fields: Fields) -> Dates:
    year, short, month, day = (fields[letter] for letter in "Yymd")
    hour, minute, second, micro, half, zone = (fields[letter] for letter in "HMSfpz")
    short = np.where(short < 0, short, _full_year(short))
    year = np.where(short < 0, year, short)
    months = (12 * (year - 1970) + np.nan_to_num(month) - 1).astype(np.int64).astype("M8[M]")
    first_day, next_first_day = (
        (months + np.timedelta64(k, "M")).astype("M8[D]").astype(np.int64) for k in (0, 1)
    )
    is_date = (year >= 1) & (month >= 1) & (month <= 12)
    is_date &= (day >= 1) & (day <= next_first_day - first_day)
    is_date &= (hour <= np.where(half < 0, 23, 12)) & (minute < 60) & (second < 60)
    hour = np.where(half < 0, hour, hour % 12 + half)
    has_zone = ~np.isinf(zone)
    seconds = 86400 * (first_day + day - 1) + 3600 * hour + 60 * minute + second
    seconds -= np.where(has_zone, zone, 0)
    seconds = np.where(micro > 0, (1e6 * seconds + micro) / 1e6, seconds)  # rounded only once
    return Dates(np.where(is_date, seconds, np.nan), has_zone, short)


def _fill(
    readings: Iterable[Dates], texts: Any, rows: np.ndarray, parse: Callable[[str], Any]
) -> None:
    """Let Python read these rows, one by one."""
    moments = list(map(parse, texts.take(rows).to_pylist()))
    seconds = [seconds_of(when) if when else np.nan for when in moments]
    has_zone = [bool(when and when.tzinfo) for when in moments]
    for dates in readings:
        dates.seconds[rows] = seconds
        dates.has_zone[rows] = has_zone
