"""Read an edge list in a text file: find its title, its header and what it declares."""

import re
from itertools import islice
from typing import Any

from ..base import File, Reading
from ..tables import (
    Line,
    Parser,
    Table,
    Text,
    all_numbers,
    arrow,
    delimiter_of,
    filled,
    is_bare,
    is_comment,
    number,
    usual_width,
)
from .network import Edges
from .options import ENDS, EdgeOptions
from .roles import HINT, known_roles, named_roles, unnamed_roles

_KONECT = re.compile(r"%\s*(a?sym|bip)\s+\w+\s*$")
_SAMPLE_ROWS, _SAMPLE_LINES, _LONGEST_HEADER = 100, 10_000, 10_000


def read_text(file: File, options: EdgeOptions, reading: Reading) -> Edges:
    """Return this rank's rows. Collective."""
    parser, first, (kind, sizes) = reading.on_first_rank(lambda: _top(file, options, reading))
    table = parser.read(reading)
    if parser.header is None and first and _may_be_header(first, table, options):
        reading.warn(
            f"{file}: The first row is read as an edge, though it may be a header. If it is one, "
            f"map its names to roles, as in --columns {first[0][:40]}=source,..."
        )
    is_guessed = parser.header is None and not options.names_columns and not kind
    return Edges(table, is_guessed, kind, sizes, reading.total(parser.text.saw_legacy_bytes) > 0)


def _may_be_header(first: list[str], table: Table, options: EdgeOptions) -> bool:
    """Tell pandas' header "0,1,2", or words that occur in no other row. Collective."""
    is_counting = table.delimiter == "," and first == list(map(str, range(len(first))))
    if is_counting and not options.in_order:
        return True
    if not is_counting and any(number(field) is not None for field in first):
        return False
    pa = arrow()
    suspects, total = pa.array(first[:1] if is_counting else first), table.reading.total
    count = sum(
        pa.compute.is_in(each, suspects).to_numpy().sum() for each in table.columns.values()
    )
    return total(len(table)) > 1 and total(count) <= min(len(suspects), len(table.columns))


def _top(file: File, options: EdgeOptions, reading: Reading) -> tuple[Parser, list[str], Any]:
    """Return the table's parser, its first row, and what a KONECT file declares."""
    comments: list[Line] = []
    lines: list[Line] = []
    for line in islice(Text(file).lines(), _SAMPLE_LINES):
        if not is_bare(line.text):
            is_remark = is_comment(line.text) or re.fullmatch(r'"?sep=."?', line.text)
            (comments if is_remark else lines).append(line)
        if len(lines) == _SAMPLE_ROWS:
            break
    if not lines:
        raise file.error("It holds no edges, only comments or empty rows.")
    comments = [line for line in comments if line.number < lines[0].number]
    given = set(options.by_name)
    if found := _header(lines, given) or _commented_header(comments, lines, given):
        line, names, delimiter = found
        rows = [filled(each.text, delimiter) for each in lines if each.number > line.number]
        origin = f"{file}, line {line.number}"
        roles = named_roles(origin, names, rows[0] if rows else [], options, reading.warn)
        parser = Parser(Text(file), line.end, roles, delimiter, line.text)
    elif given:
        raise file.error(f"No header names the columns {', '.join(map(repr, options.by_name))}.")
    else:
        parser, rows = _without_header(file, comments, lines, options, reading)
    rows = [row for row in rows if len(row) == len(parser.keys)]
    samples = zip(parser.keys, zip(*rows, strict=True), strict=False)
    parser.names = {role for role, sample in samples if not all_numbers(sample)} - {None, "weight"}
    return parser, rows[0] if rows else [], _konect(comments)


def _konect(comments: list[Line]) -> tuple[str, tuple[int, int]]:
    """Return KONECT's sym, asym or bip, and how many nodes its first two columns range over."""
    if not comments or not (kind := _KONECT.match(comments[0].text)):
        return "", (0, 0)
    sizes = comments[1:] and re.fullmatch(r"%\s*\d+\s+(\d{1,18})\s+(\d{1,18})\s*", comments[1].text)
    return kind[1], (int(sizes[1]), int(sizes[2])) if sizes else (0, 0)


def _is_header(names: list[str], below: list[str], given: set[str]) -> bool:
    """Tell whether `names` could head the row `below`, with a source and a target."""
    if given:
        return given <= set(names)
    roles = known_roles(names)
    if not set(ENDS) <= set(roles) or any(number(name) is not None for name in names):
        return False
    # Letters are also common names of nodes, so they make a header only above numbers.
    return all(len(names[k]) > 1 or all_numbers(below[k : k + 1]) for k in map(roles.index, ENDS))


def _header(lines: list[Line], given: set[str]) -> tuple[Line, list[str], str | None] | None:
    best, most_known = None, -1
    for place, line in enumerate(lines):
        body = [each.text for each in lines[place + 1 :]] or [line.text]
        delimiter = delimiter_of([line.text])
        if delimiter == "\t" and len(filled(line.text, "\t")) != usual_width(body, "\t"):
            delimiter = None if delimiter_of(body) is None else delimiter
        names, below = filled(line.text, delimiter), filled(body[0], delimiter)
        if _is_header(names, below, given):
            if len(below) == len(names) + 1 and body[0].startswith('"1"'):  # R's row names
                names = ["", *names]
            known = sum(role is not None for role in known_roles(names))
            # A title such as "Flights from A to B" has few known words, and another width.
            fits = len(names) == usual_width(body, delimiter) or 2 * known > len(names) or delimiter
            if fits and known > most_known:
                best, most_known = (line, names, delimiter), known
        if all_numbers(names):
            break
    return best


def _commented_header(
    comments: list[Line], lines: list[Line], given: set[str]
) -> tuple[Line, list[str], str | None] | None:
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    width, below = usual_width(texts, delimiter), filled(texts[0], delimiter)
    for line in (line for line in reversed(comments) if len(line.text) <= _LONGEST_HEADER):
        listed = line.text.lstrip("#% \t").rpartition(":")[2]
        for names in (filled(listed, delimiter_of([listed])), listed.split()):
            # Where all names are known, an optional column is absent or the rows show the fault.
            if _is_header(names, below, given) and (len(names) == width or all(known_roles(names))):
                return line, names[:width] if "[" in listed else names, delimiter
    return None


def _without_header(
    file: File, comments: list[Line], lines: list[Line], options: EdgeOptions, reading: Reading
) -> tuple[Parser, list[list[str]]]:
    texts = [line.text for line in lines]
    delimiter = delimiter_of(texts)
    width = usual_width(texts, delimiter)
    start = max((c.end for c in comments if c.number == 1 and "sep=" in c.text), default=0)
    rows = [filled(text, delimiter) for text in texts]
    first = next(k for k, row in enumerate(rows) if len(row) == width or all_numbers(row[:1]))
    top, rest = rows[first], [row for row in rows[first + 1 :] if len(row) == width]
    origin = f"{file}, line {lines[first].number}"
    if _is_unknown_header(top, rest, options):
        if not (options.in_order or _is_numbered(top)):
            raise file.error(
                f"The header {texts[first][:80]!r} names no source and target that are known. "
                f"{HINT}. If it is a title, start it with #.",
                lines[first].number,
            )
        first += 1
    if first:
        start, skipped = lines[first - 1].end, lines[first - 1].number
        reading.warn(
            f"{file}: Lines up to {skipped} are skipped as a title or header: {texts[0][:80]!r}."
        )
    if _konect(comments)[0] and 2 <= width <= 4 and not options.in_order:
        return Parser(Text(file), start, [*ENDS, "weight", "time"][:width], delimiter), rows[first:]
    is_square = len(rest) + 1 == width and all(map(all_numbers, rows[first:]))
    if is_square and not (options.timed or options.in_order) and file.suffix != ".edges":
        reading.warn(
            f"{file} is read as edges, though it may be a square matrix. A full matrix is read "
            f"from .npy, .mat or .mtx. {HINT} if they are edges."
        )
    return Parser(Text(file), start, unnamed_roles(origin, width, options), delimiter), rows[first:]


def _is_unknown_header(top: list[str], rest: list[list[str]], options: EdgeOptions) -> bool:
    """Tell a header in unknown words, or a title as wide as the table, from the first edge."""
    is_word = [number(field) is None for field in top]
    is_numeric = [all_numbers(column) for column in zip(*rest, strict=True)]
    over_numbers = sum(word and numeric for word, numeric in zip(is_word, is_numeric, strict=False))
    if (stem := _is_numbered(top)) and rest:
        return not any(field.startswith(stem) for row in rest for field in row)
    has_role = not options.in_order and any(
        name.casefold() in (*ENDS, "layer", "weight", "time") for name in top
    )
    return (all(is_word) and (over_numbers > 0 or has_role)) or 2 * over_numbers > len(top)


def _is_numbered(names: list[str]) -> str:
    """Return the stem of names such as R's V1, V2, V3, and "" for any others."""
    stem = names[0].removesuffix("1") if len(names) > 1 and names[0][:1].isalpha() else ""
    return stem if names == [f"{stem}{k + 1}" for k in range(len(names))] else ""
