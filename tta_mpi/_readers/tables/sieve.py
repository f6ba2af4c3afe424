"""Tell a table's rows from its comments, its empty rows and the repetitions of its header."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

from .fields import (
    BREAK,
    FILLERS,
    TAG,
    all_numbers,
    filled,
    is_bare,
    is_comment,
    is_tag,
    line_breaks,
    number,
    split,
)

_REMARK = re.compile(r"\s[#%]\s.*")
_COMMENTS = (
    "Lines that start with # or % are skipped as comments, though they have the shape of rows: {}. "
    "If they are rows, remove the mark, or put their first field in double quotes."
)
_HEADERS = "Lines that repeat the header are skipped, though they could be rows: {}."

Doubts = dict[str, tuple[int, int]]  # for each warning: how many lines, and the first, from 0


@dataclass(frozen=True)
class Sieve:
    """What a row looks like. The fields are those of `Parser`."""

    keys: list[Any]
    delimiter: str | None
    header: str | None
    names: Collection[Any]

    def sifted(self, chunk: str) -> tuple[str, Doubts]:
        """Return the chunk without remarks, and with every line that is no row left blank."""
        pieces = re.split(rf"\n({self._suspects(chunk)})(?![^\n])", f"\n{chunk}")
        if len(pieces) == 1:
            return chunk, {}
        # A small gzip file repeats few lines.
        kept, warnings = zip(*map(cache(self._sifted_line), pieces[1::2]), strict=True)
        doubts = {}
        for warning in filter(None, set(warnings)):
            above = pieces[: 2 * warnings.index(warning) + 1]
            doubts[warning] = warnings.count(warning), line_breaks("".join(above)) + len(above) // 2
        pieces[1::2] = map("\n".__add__, kept)
        return "".join(pieces)[1:], doubts

    def could_be_row(self, line: str) -> bool:
        """Tell whether a line has a row's width, and numbers where the rows have them."""
        fields, width = split(line, self.delimiter), len(self.keys)
        numeric = (
            field
            for key, field in zip(self.keys, fields, strict=False)
            if key is not None and key not in self.names
        )
        fits = width // 2 < len(filled(line, self.delimiter)) <= width <= len(fields)
        return fits and all(
            not field
            or number(field) is not None
            or (width > 1 and re.fullmatch(r"[#%]\w+", field))
            for field in numeric
        )

    def _suspects(self, chunk: str) -> str:
        """Return a pattern for the lines that need a closer look, which are few in most tables."""
        suspects = [f"[{FILLERS.replace(chr(10), '')}]++"]
        if any(mark in chunk for mark in "#%`"):
            suspects.append(rf"[^\S\n]*+(?!{self._tagged_rows()})[#%`].*")
            if not self.names and any(re.search(rf"{mark}(?<=\s.)\s", chunk) for mark in "#%"):
                suspects.append(r".*?[^\S\n][#%][^\S\n].*")
        if self.header and self.header in chunk:
            suspects.append(re.escape(self.header))
        return "|".join(suspects)

    def _tagged_rows(self) -> str:
        """Return a pattern for the plainest of the rows that start with a tag."""
        first, more = self.keys[0], len(self.keys) - 1
        if self.delimiter and (first is None or first in self.names):
            border, plain = f"[{self.delimiter}]", rf'[^\n"{self.delimiter}]*+'
            field = rf'(?:(?:"[^\n"]*+")++|{plain})'
            return rf"{TAG}{plain}(?:{border}{field}){{{more}}}{border}*+(?![^\n])"
        if first in self.names:
            return rf'{TAG}[^\s":]*+(?:[ \t]++[^\s":]++){{{more}}}(?![^\n])'
        return "(?!)"

    def _sifted_line(self, line: str) -> tuple[str, str]:
        """Return what is left of a line, and the warning that it calls for, if any."""
        blank, fields = "\n" * line.count(BREAK), split(line, self.delimiter)
        if is_bare(line):  # but nodes may be punctuation, as in a network of words
            is_row = (self.delimiter or '"' in line) and len(fields) == len(self.keys) > 1
            return line if is_row and all(fields) and self.names else blank, ""
        if line == self.header and not all_numbers(fields):  # pandas' header 0,1 is also an edge
            return blank, _HEADERS if self.could_be_row(line) else ""
        if not is_comment(line):
            row = line if self.names else _REMARK.sub("", line)
            is_whole = row.count('"') % 2 == 0 and len(split(row, self.delimiter)) >= len(self.keys)
            return row + "\n" * (len(blank) - row.count(BREAK)) if is_whole else line, ""
        if self.is_tagged_row(line):
            return line, ""
        return blank, _COMMENTS if self._is_doubtful_comment(line) else ""

    def is_tagged_row(self, line: str) -> bool:
        """Tell whether a line starts with a tag where a column may hold one, and fits a row."""
        first, width, fields = self.keys[0], len(self.keys), split(line, self.delimiter)
        if not is_tag(line) or len(fields) < width or any(fields[width:]):
            return False
        if first is None and self.delimiter is None:  # a sentence may have as many words
            return self.could_be_row(line)
        return first is None or first in self.names

    def _is_doubtful_comment(self, line: str) -> bool:
        """Tell whether a comment could be a row, with its mark or without it."""
        unmarked = _REMARK.sub("", line.lstrip().lstrip("#%`")).lstrip(" ")
        if self.delimiter is None:
            return self.could_be_row(unmarked) or (is_tag(line) and self.could_be_row(line))
        first, *others = split(line, self.delimiter)
        is_ragged_row = is_tag(line) and " " not in first and bool(others)
        return is_ragged_row or self.could_be_row(unmarked) or self.could_be_row(line)
