"""Quoted fields that hold line breaks (RFC 4180), found in any block that starts with a row."""

import codecs
import re

import numpy as np

from .arrow import arrow
from .fields import BREAK

_LONGEST_FIELD = 2**22  # a quote that stays open for longer is a stray
_FIRST_QUOTE_OF_COMMENT = re.compile(rb'(\n[#%]+[ \t][^"\n]*+)"')
_LF, _CR, _QUOTE, _CTRL_Z = b'\n\r"\x1a'


def joined(block: bytes, separators: str, *, is_last: bool) -> bytes:
    """Return the block's whole rows, with a NUL for each line break between quotes.

    Offsets stay as they are: the CR of such a CRLF becomes a Ctrl-Z, which decoding drops.
    """
    if b'"' not in block or not _may_leave_a_field_open(block, separators):
        return block
    is_quoted, is_open = _quoted_line_ends(block, separators)
    if not (is_quoted.any() or is_open.any()):
        return block
    data = np.frombuffer(bytearray(block), np.uint8)
    ends = _line_ends(data)
    breaks = ends[is_quoted]
    halves = breaks[(data[breaks] == _CR) & (data[breaks + 1] == _LF)]
    data[breaks] = 0
    data[halves] = _CTRL_Z
    if is_open.any() and not is_last:
        data = data[: ends[~(is_quoted | is_open)].max(initial=-1) + 1]
    return data.tobytes()


def rows_in_quotes(text: str, delimiter: str | None, width: int) -> np.ndarray:
    """Return the lines, from 0, that would be further rows if their quotes were strays."""
    if BREAK not in text:
        return np.zeros(0, int)
    data = np.frombuffer(f"{text}\n".encode(), np.uint8)
    ends = _line_ends(data)
    is_separator = data == ord(delimiter) if delimiter else np.isin(data, list(b" \t"))
    counts = np.diff(np.searchsorted(np.flatnonzero(is_separator), ends), prepend=0)
    full = np.flatnonzero(counts >= width - 1)
    is_row_end = data[ends] == _LF
    rows = (np.cumsum(is_row_end) - is_row_end)[full]
    return full[1:][np.diff(rows) == 0]


def _may_leave_a_field_open(block: bytes, separators: str) -> bool:
    """Tell quickly whether any line ends after what may be an opening quote."""
    opening = rf'(^|[{separators}\r\n\x1a]) *"([^"\r\n]|" *")*([\r\n]|$)'
    text = block.removeprefix(codecs.BOM_UTF8)
    return arrow().compute.match_substring_regex(text, opening).as_py()


def _quoted_line_ends(block: bytes, separators: str) -> tuple[np.ndarray, np.ndarray]:
    """Tell for each CR and LF whether it is in a quoted field, and whether in one still open."""
    text = b"\n" + block.removeprefix(codecs.BOM_UTF8).replace(b"\r", b"\n") + b"\n"
    if b"#" in text or b"%" in text:
        text = _FIRST_QUOTE_OF_COMMENT.sub(rb'\1x"', text)  # opens no field
    text = text.translate(None, b"\x1a" if " " in separators else b"\x1a ").replace(b'""', b"")
    data = np.frombuffer(text, np.uint8)
    is_border = np.isin(np.arange(256), list(f"{separators}\n".encode()))
    quotes = np.flatnonzero(data == _QUOTE)
    # A quote after a border opens a field or closes one. After any other quote, none is open.
    places = np.arange(len(quotes))
    since_closed = places - np.maximum.accumulate(np.where(is_border[data[quotes - 1]], -1, places))
    opens = np.append(since_closed % 2 == 1, False)  # the last entry is for "no quote before"
    ends = np.flatnonzero(data == _LF)[1:-1]
    before = np.searchsorted(quotes, ends) - 1
    quotes = np.append(quotes, len(data) - 2)
    opening, closing = quotes[before], quotes[before + 1]
    is_inside = opens[before] & (closing - opening < _LONGEST_FIELD)
    is_open = is_inside & (before + 1 == len(places))
    return is_inside & ~is_open & is_border[data[closing + 1]], is_open


def _line_ends(data: np.ndarray) -> np.ndarray:
    return np.flatnonzero((data == _LF) | (data == _CR))
