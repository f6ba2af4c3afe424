"""One line's fields, and one field's number, as people and programs write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*|,\d+)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I)
# Starts a code such as 1E1, 3D2 or 12E-3. Programs write 1e+05, 1.0E7 or 1.0D+01 for a number.
CODE = r"(?i)^\s*(\d+\.?[edq]\d|\d\d+[edq]|\d[dq])"
_CODE = re.compile(CODE)
_QUARTER = re.compile(r"\d{4}q[1-4]", re.I)  # is no number, not even as a value
_DATE_AND_TIME = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) (?=\d\d?:\d\d)")
_SPREADSHEET_ERROR = re.compile(r'\s*#(N/A|NV|[A-Z]+(/0)?[!?])(["\s,;|]|$)')
DELIMITERS = "\t;,|"
BREAK = "\r"  # stands for a line break in a quoted field, so that "\n" always ends a row
TAG = r"[#%]\w"  # starts a name such as #physics, where a comment has a space
FILLERS = ',;|"' + "".join(filter(str.isspace, map(chr, range(0x3001))))  # U+3000 is the last space


def split(line: str, delimiter: str | None) -> list[str]:
    """Return a line's fields, without quotes or outer spaces. None splits at white space."""
    line = line.replace(BREAK, "\n")
    if delimiter is None:
        line = join_dates(line)
        if '"' not in line:
            return line.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    if '"' not in line:
        return [field.strip() for field in line.split(delimiter)]
    field = rf' *+(?:"((?:[^"]|"")*+)")?([^{delimiter}]*+)[{delimiter}]'
    return [(a.replace('""', '"') + b).strip() for a, b in re.findall(field, line + delimiter)]


def filled(line: str, delimiter: str | None) -> list[str]:
    """Return a line's fields, without the empty ones that spreadsheets leave at its end."""
    fields = split(line, delimiter)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def has_open_quote(line: str, delimiter: str | None) -> bool:
    """Tell whether a field starts with a quote that nothing closes."""
    border = delimiter or r"\s"
    field = rf' *+(?:"(?:[^"]|"")*+"|(?!"))[^{border}]*+'
    return '"' in line and not re.fullmatch(f"{field}(?:[{border}]{field})*+", line)


def line_breaks(text: str) -> int:
    """Return the number of line breaks, with those in quoted fields."""
    return text.count("\n") + text.count(BREAK)


def join_dates(text: str) -> str:
    """Make each date and its time of day one word."""
    return _DATE_AND_TIME.sub("T", text) if ":" in text else text


def number(field: str) -> float | None:
    """Return a field's value, with a decimal point or comma and any Fortran exponent, or None."""
    if not field.isascii():
        field = unicodedata.normalize("NFC", field).replace("\u2212", "-")
    found = _NUMBER.fullmatch(field)
    # Fortran drops the letter before three digits, as in 0.1-100, but 12-100 is no number.
    if found is None or (found[3] and "." not in field) or _QUARTER.fullmatch(field):
        return None
    return float(f"{found[1].replace(',', '.')}e{found[2] or found[3] or 0}")


def numeral(field: str) -> float | None:
    """Return the number of a node, a layer or a time, where a code such as 1E1 is none."""
    value = number(field)
    return None if value is None or _CODE.match(field) else value


def all_numbers(fields: Sequence[str]) -> bool:
    """Tell whether there are fields, and each is a number."""
    return bool(fields) and all(number(field) is not None for field in fields)


def mostly_numbers(fields: Sequence[str]) -> bool:
    """Tell whether more than half of the fields are numbers, so that any other is a slip."""
    return 2 * sum(number(field) is not None for field in fields) > len(fields)


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment, or a fence that was copied with the text."""
    return line.lstrip().startswith(("#", "%", "```")) and not _SPREADSHEET_ERROR.match(line)


def is_tag(line: str) -> bool:
    """Tell whether a line that seems a comment may be a row with a first field such as #maps."""
    return re.match(TAG, line.lstrip()) is not None


def is_bare(line: str) -> bool:
    """Tell whether a line is an empty row, with nothing but separators."""
    return not line.strip(FILLERS)


def delimiter_of(lines: Sequence[str]) -> str | None:
    """Return what separates the fields of most of these lines. None is white space."""
    for delimiter in DELIMITERS:
        if 2 * sum(_separates(delimiter, line) for line in lines) > len(lines):
            return delimiter
    return None


def usual_width(lines: Sequence[str], delimiter: str | None) -> int:
    """Return the commonest number of fields, and of equally common ones the last."""
    return Counter(len(filled(line, delimiter)) for line in lines[::-1]).most_common(1)[0][0]


def _separates(delimiter: str, line: str) -> bool:
    fields = split(line, delimiter)
    if len(fields) < 2 or any(" " in field and all_numbers(field.split()) for field in fields):
        return False
    if delimiter == "\t":  # tabs may only align numbers, or follow another delimiter
        return not all_numbers(line.split()) and not re.search(r"[,;]\t|\t[,;]", line)
    words = split(line, None)
    return len(words) < 3 or not all_numbers([word for word in words if delimiter in word])
