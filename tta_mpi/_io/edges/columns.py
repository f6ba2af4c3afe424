"""Find what the columns of an edge list mean, from its header or from their number."""

import re
import unicodedata
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from ..base.files import File
from ..tables.fields import (
    all_numbers,
    delimiter_of,
    filled,
    is_bare,
    is_comment,
    number,
    usual_width,
)
from ..tables.text import Line, Text

_ALIASES = {
    "source": "source src from sender origin orig node1 vertex1 id1 row",
    "target": "target tgt dst dest destination to receiver recipient node2 vertex2 id2 col column",
    "layer": "layer slice snapshot relation",
    "weight": "weight weights wt value val count strength",
    "time": "time timestamp ts date datetime unixts unixtime",
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
# Letters are also common names of nodes, so they make a header only above numbers.
_LETTERS = {"source": "iu", "target": "jv", "layer": "kl", "weight": "w", "time": "t"}
_LETTER_ROLES = {letter: role for role, letters in _LETTERS.items() for letter in letters}
_UNNAMED = {
    (2, False): "source target",
    (3, False): "layer source target",
    (4, False): "layer source target weight",
    (3, True): "source target time",
}
_KONECT = re.compile(r"%\s*(a?sym)\s+\w+\s*$")
HEADER_HINT = "Name the columns in a header line, from: layer, source, target, weight, time."


class Columns(NamedTuple):
    """Each column's role, or None if it has none, and where the rows start."""

    roles: list[str | None]
    delimiter: str | None
    start: int
    header: str | None


def find_columns(file: File, has_bins: bool, warn: Callable[[str], None]) -> Columns:
    """Return the layout of an edge list."""
    comments, lines = _top(file)
    if not lines:
        raise file.error("It holds no edges, only comments or empty rows.")
    found = _header(lines) or _commented_header(comments, lines)
    if found is None:
        return _unnamed_columns(file, comments, lines, has_bins, warn)
    line, names, delimiter = found
    roles = _roles(names)
    for role in ("source", "target", "weight", "time" if has_bins else "layer"):
        if len(rivals := [k for k, each in enumerate(roles) if each == role]) > 1:
            exact = [k for k in rivals if names[k].casefold() == role]
            if len(exact) != 1:
                listed = " and ".join(repr(names[k]) for k in rivals)
                raise file.error(f"The columns {listed} could each be the {role}.", line.number)
            roles = [None if k in rivals and k not in exact else r for k, r in enumerate(roles)]
    ignored = [repr(name) for name, role in zip(names, roles, strict=True) if name and not role]
    lacking = [role for role in ("time" if has_bins else "layer", "weight") if role not in roles]
    if ignored and lacking:
        warn(
            f"{file} has no column named {' or '.join(lacking)}, and these columns are ignored: "
            f"{', '.join(ignored)}. Rename one to use it."
        )
    return Columns(roles, delimiter, line.end, line.text)


def _top(file: File) -> tuple[list[Line], list[Line]]:
    """Return the first lines that are not comments, after the comments among them."""
    comments: list[Line] = []
    lines: list[Line] = []
    for line in islice(Text(file).lines(), 10_000):
        if not is_bare(line.text):
            is_remark = is_comment(line.text) or re.fullmatch(r'"?sep=."?', line.text)
            (comments if is_remark else lines).append(line)
        if len(lines) == 100:
            break
    return comments, lines


def _roles(names: list[str]) -> list[str | None]:
    keys = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().lstrip("([")
        key = re.sub(r"[(\[].*|[\W_]", "", plain)  # without a unit, as in "weight (kg)"
        trimmed = re.sub(r"^(node|edge)|(node|vertex)?(id|name|label|index)?$", "", key)
        keys.append(key if key in _ROLES or not trimmed else trimmed)
    nodes = [k for k, key in enumerate(keys) if key in ("node", "nodeid")]
    if len(nodes) == 2:  # layerID nodeID nodeID weight
        keys[nodes[0]], keys[nodes[1]] = "source", "target"
    letters = {} if "source" in map(_ROLES.get, keys) else _LETTER_ROLES
    return [_ROLES.get(key) or (letters | {"w": "weight", "t": "time"}).get(key) for key in keys]


def _names_ends(names: list[str], below: list[str]) -> bool:
    """Tell whether `names` could head the row `below`, with a source and a target."""
    roles = _roles(names)
    if not {"source", "target"} <= set(roles) or any(number(name) is not None for name in names):
        return False
    ends = [roles.index("source"), roles.index("target")]
    return all(len(names[k]) > 1 or all_numbers(below[k : k + 1]) for k in ends)


def _header(lines: list[Line]) -> tuple[Line, list[str], str | None] | None:
    candidates = []
    for place, line in enumerate(lines):
        body = [each.text for each in lines[place + 1 :]] or [line.text]
        delimiter = delimiter_of([line.text])
        if delimiter == "\t" and len(filled(line.text, "\t")) != usual_width(body, "\t"):
            delimiter = None if delimiter_of(body) is None else delimiter
        names, below = filled(line.text, delimiter), filled(body[0], delimiter)
        if all_numbers(names):
            break
        if not _names_ends(names, below):
            continue
        if len(below) == len(names) + 1 and body[0].startswith('"1"'):  # R's row names
            names = ["", *names]
        known = sum(role is not None for role in _roles(names))
        # A title such as "Flights from A to B" has few known words, and another width.
        if len(names) == usual_width(body, delimiter) or 2 * known > len(names) or delimiter:
            candidates.append((known, line, names, delimiter))
    if not candidates:
        return None
    _, line, names, delimiter = max(candidates, key=lambda candidate: candidate[0])
    return line, names, delimiter


def _commented_header(
    comments: list[Line], lines: list[Line]
) -> tuple[Line, list[str], str | None] | None:
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    width = usual_width(texts, delimiter)
    for line in reversed([line for line in comments if line.number < lines[0].number]):
        listed = line.text.lstrip("#% \t").rpartition(":")[2]
        for names in (filled(listed, delimiter_of([listed])), listed.split()):
            roles = _roles(names)
            if _names_ends(names, filled(texts[0], delimiter)):
                if len(names) == width:
                    return line, names, delimiter
                if all(roles):  # an optional column is absent, or the rows will show the fault
                    return line, names[:width] if "[" in listed else names, delimiter
    return None


def _unnamed_columns(
    file: File, comments: list[Line], lines: list[Line], has_bins: bool, warn: Callable[[str], None]
) -> Columns:
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    width = usual_width(texts, delimiter)
    start = max((c.end for c in comments if c.number == 1 and "sep=" in c.text), default=0)
    rows = [filled(text, delimiter) for text in texts]
    first = next(k for k, row in enumerate(rows) if len(row) == width or number(row[0]) is not None)
    if first:
        start = lines[first - 1].end
        warn(f"{file}: Lines up to {lines[first - 1].number} are skipped as a title: {texts[0]!r}.")

    rest = [row for row in rows[first + 1 :] if len(row) == width]
    _check_first_edge(file, lines[first], rows[first], rest, warn)

    roles = _UNNAMED.get((width, has_bins), "").split()
    if comments and (konect := _KONECT.match(comments[0].text)) and 2 <= width <= 4:
        return Columns(
            [*("source", "target", "weight", "time")[:width]], delimiter, start, konect[0]
        )
    if not roles:
        expected = "source target time" if has_bins else "layer source target [weight]"
        raise file.error(
            f"It has {width} column{'s' * (width != 1)} and no header, but an edge list has "
            f"`{expected}`. {HEADER_HINT} A full matrix is read from .npy, .mat or .mtx.",
            lines[first].number,
        )
    is_square = len(rest) + 1 == width and all(map(all_numbers, rows[first:]))
    if is_square and not has_bins and file.suffix != ".edges":
        warn(
            f"{file} is read as the edges `{' '.join(roles)}`, though it may be a square "
            f"matrix. A full matrix is read from .npy, .mat or .mtx. {HEADER_HINT}"
        )
    return Columns([*roles], delimiter, start, None)


def _check_first_edge(
    file: File, line: Line, top: list[str], rest: list[list[str]], warn: Callable[[str], None]
) -> None:
    """Keep a header in unknown words, or a title as wide as the table, from becoming an edge."""
    is_word = [number(field) is None for field in top]
    is_numeric = [all_numbers(column) for column in zip(*rest, strict=True)]
    over_numbers = sum(word and numeric for word, numeric in zip(is_word, is_numeric, strict=False))
    is_header = all(is_word) and (over_numbers or any(name.casefold() in _ALIASES for name in top))
    if is_header or 2 * over_numbers > len(top):
        absent = " and no ".join(role for role in ("source", "target") if role not in _roles(top))
        raise file.error(
            f"The header {line.text[:80]!r} names no {absent or 'known'} column. {HEADER_HINT} "
            "If it is a title, start it with #.",
            line.number,
        )
    below = [field for row in rest for field in row]
    if all(is_word) and set(top).isdisjoint(below) and 0 < 2 * len(set(below)) <= len(below):
        warn(
            f"{file}, line {line.number}: {line.text[:80]!r} is read as an edge, though it may be "
            f"a header or a title. {HEADER_HINT}"
        )
