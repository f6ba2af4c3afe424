"""Text as people save it, and tables whose rows are spread over the ranks."""

from .arrow import arrow
from .fields import (
    all_numbers,
    delimiter_of,
    filled,
    is_bare,
    is_comment,
    is_tag,
    mostly_numbers,
    number,
    numeral,
    split,
    usual_width,
)
from .parser import Parser, counted
from .table import Cell, Table, Words
from .text import Line, Text, wide_encoding

__all__ = [
    "Cell",
    "Line",
    "Parser",
    "Table",
    "Text",
    "Words",
    "all_numbers",
    "arrow",
    "counted",
    "delimiter_of",
    "filled",
    "is_bare",
    "is_comment",
    "is_tag",
    "mostly_numbers",
    "number",
    "numeral",
    "split",
    "usual_width",
    "wide_encoding",
]
