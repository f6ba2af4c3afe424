"""Read an edge list in a text file: find its title, its header and what it declares."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile, zip_longest
from shlex import quote
from string import digits
from typing import NamedTuple

from ..base import File, Reading
from ..tables import (
    Line,
    Parser,
    Table,
    Text,
    all_numbers,
    counted,
    delimiter_of,
    filled,
    is_comment,
    is_tag,
    number,
    split,
    usual_width,
)
from .headless import headless_parser, may_be_header, occurrences
from .matrices import matrix_edges, matrix_parser
from .network import Edges
from .options import ENDS, EdgeOptions
from .roles import known_roles, named_roles

_KONECT = re.compile(r"%\s*(a?sym|bip)\s+\w+\s*$")
_EXCELS_DELIMITER = re.compile(r'"?sep=."?')
_RULE = re.compile(r"(?=\||.*---)[-:+|,;\s]+")  # below a header, in Markdown and from SQL
_SAMPLE_ROWS, _SAMPLE_LINES, _LONGEST_HEADER = 100, 10_000, 10_000


class _Top(NamedTuple):
    """What a file's first lines show."""

    parser: Parser
    first_row: list[str]  # if it may be a header; or the header, if it may be a row
    kind: str = ""  # KONECT's sym, asym or bip, or "matrix"
    sizes: tuple[int, int] = (0, 0)  # KONECT's counts of nodes


def read_text(file: File, options: EdgeOptions, reading: Reading) -> Edges:
    """Return this rank's rows, or its entries of a matrix with names. Collective."""
    parser, first, kind, sizes = reading.on_first_rank(lambda: _top(file, options, reading))
    table = parser.read(reading)
    table.is_sheet = file.sheet is not None
    is_legacy = reading.total(parser.text.saw_legacy_bytes) > 0
    if kind == "matrix":
        return matrix_edges(table, options)._replace(is_legacy=is_legacy)
    if first:
        _warn_of_first_row(first, table, options)
    is_guessed = not (parser.headings or options.names_columns or kind)
    return Edges(table, is_guessed, kind, sizes, is_legacy)


def _warn_of_first_row(first: list[str], table: Table, options: EdgeOptions) -> None:
    """Warn of a header that may be an edge, and of an edge that may be a header. Collective."""
    if table.names:
        ends = [name for name, role in zip(first, table.keys, strict=False) if role in ENDS]
        if occurrences(ends, table, ENDS):
            table.reading.warn(
                f"{table.origin}: 1 line is read as the header, though it may be an edge, as a "
                f"node is called {ends[0]!r} or {ends[1]!r}. If it is an edge, put a header above "
                f"it. If not, confirm it with --columns {_mapping(first, table.keys)}."
            )
    elif _is_header(first, [], set()) or may_be_header(first, table, options):
        table.reading.warn(
            f"{table.origin}: The first row is read as an edge, though it may be a header. If it "
            "is one, map its names to roles, as in "
            f"--columns {_mapping(first, table.keys)}."
        )


def _mapping(names: list[str], roles: Sequence[str | None]) -> str:
    pairs = zip(names, roles, strict=False)
    return quote(",".join(f"{name.lstrip('#%')[:40]}={role}" for name, role in pairs if role))


def _top(file: File, options: EdgeOptions, reading: Reading) -> _Top:
    # A name that is wrapped in its cell of the header may be typed with a space.
    by_name = {name.replace("\n", " "): role for name, role in options.by_name.items()}
    options = options._replace(by_name=by_name)
    comments, lines, tagged = _sample(file)
    rows = sorted({*lines, *tagged})[:_SAMPLE_ROWS]
    may_be_matrix = not (options.names_columns or options.timed)
    if may_be_matrix and (matrix := matrix_parser(file, rows, is_sure=True)):
        _check_above(*matrix, rows, reading)
        return _Top(matrix[0], [], "matrix")
    given = set(options.by_name)
    found = _header(lines, tagged, given) or _commented_header(comments, lines, given)
    if may_be_matrix and not found and (matrix := matrix_parser(file, rows, is_sure=False)):
        return _Top(matrix[0], [], "matrix")  # which is refused where its names differ
    kind, sizes = _konect(comments)
    if found:
        header, names, delimiter = found
        body = _below(header, lines) or _below(header, tagged)
        first = filled(body[0].text, delimiter) if body else []
        roles = named_roles(f"{file}, line {header.number}", names, first, options, reading.warn)
        parser = Parser(Text(file), header.end, roles, delimiter, header.text, headings=names)
    else:
        parser, body = headless_parser(file, lines, bool(kind), options, reading)
    parser.skip_incomplete = options.skip_incomplete
    fields = [split(line.text, parser.delimiter) for line in body if line.text != parser.header]
    samples = zip(parser.keys, zip_longest(*fields), strict=False)
    words = {role for role, sample in samples if not all_numbers([*filter(None, sample)])}
    parser.names = words - {None, "weight"}
    first = fields[0] if fields else []
    if found:
        # Between spaces, a comment such as "#Directed graph" has the shape of a row of names.
        _check_above(parser, header, sorted({*lines, *(tagged if delimiter else ())}), reading)
        may_be_row = header in lines and not given and parser.sieve.could_be_row(header.text)
        first = names if may_be_row else []
    elif parser.start:
        above = (line for line in tagged if line.end < parser.start and line not in lines)
        _warn_of_rows(parser, [*above], reading)
    else:
        parser.start = _end_of_head(comments, parser, bool(kind))
        first = _settle_marked_top(parser, comments, fields, reading)
    return _Top(parser, first[: len(parser.keys)], kind, sizes)


def _settle_marked_top(
    parser: Parser, comments: list[Line], fields: list[list[str]], reading: Reading
) -> list[str]:
    """Skip a header such as "#id A B", and return the first row if it may be a header itself.

    `fields` are those of the rows below the `comments`.
    """
    sieve, file = parser.sieve, parser.text.file
    rows = [line for line in comments if line.end > parser.start and sieve.is_tagged_row(line.text)]
    if not rows:
        # A comment with a tab between each two columns is the header, so the first row is none.
        tabs = comments[-1].text.count("\t") if comments else 0
        return [] if tabs and tabs == len(parser.keys) - 1 else fields[0]
    is_ignored = parser.keys[0] is None

    def is_heading(line: Line) -> bool:
        is_word = not line.text.lstrip()[1].isdigit()  # where #102 numbers a row
        return is_word and (is_ignored or not sieve.could_be_row(line.text))

    if not (headings := list(takewhile(is_heading, rows))):
        return split(rows[0].text, parser.delimiter)
    above = [line for line in comments if parser.start < line.end <= headings[-1].end]
    parser.start = above[-1].end
    if is_ignored:  # it recurs where files were joined
        parser.header = above[-1].text
    is_sure = is_ignored and all_numbers([row[0] for row in fields])
    if not is_sure or any(sieve.sifted(line.text)[1] for line in above):
        where = counted(len(above), above[0].number)
        reading.warn(
            f"{file}: The top is skipped as a title or header: {where}. If it holds rows, put a "
            "header above them."
        )
    return []


def _sample(file: File) -> tuple[list[Line], list[Line], list[Line]]:
    """Return the comments at the top, the first other lines, and the lines that start with a tag.

    A tag, such as #maps, may start a comment or a row. Where no line lacks a mark, they are rows.
    """
    comments: list[Line] = []
    lines: list[Line] = []
    for line in islice(Text(file).rows(), _SAMPLE_LINES):
        if lines and line.number == lines[-1].number + 1 and _RULE.fullmatch(line.text):
            lines[-1] = lines[-1]._replace(end=line.end)
            continue
        is_remark = is_comment(line.text) or _EXCELS_DELIMITER.fullmatch(line.text)
        (comments if is_remark else lines).append(line)
        if len(lines) == _SAMPLE_ROWS:
            break
    tagged = [line for line in comments if is_tag(line.text)][:_SAMPLE_ROWS]
    if not lines and tagged:
        texts = [line.text for line in tagged]
        delimiter = delimiter_of(texts)
        width = max(usual_width(texts, delimiter), 2)
        lines = [line for line in tagged if len(split(line.text, delimiter)) >= width]
        if delimiter is None:  # any sentence has fields, so only several of one width are rows
            lines = [line for line in lines if len(split(line.text, None)) == width]
            lines = lines if len(lines) > 1 else []
    if not lines:
        raise file.error("It holds no edges, only comments or empty rows.")
    return [line for line in comments if line.number < lines[0].number], lines, tagged


def _below(header: Line, lines: list[Line]) -> list[Line]:
    return [line for line in lines if line.number > header.number]


def _check_above(parser: Parser, header: Line, lines: list[Line], reading: Reading) -> None:
    """Warn of the rows that are lost above the header, or inside it."""
    parser.check_header(header, reading)
    _warn_of_rows(parser, [line for line in lines if line.number < header.number], reading)


def _warn_of_rows(parser: Parser, titles: list[Line], reading: Reading) -> None:
    if rows := [line for line in titles if parser.sieve.could_be_row(line.text)]:
        reading.warn(
            f"{parser.text.file}: Lines above the header are skipped as a title, though they have "
            f"the shape of rows: {counted(len(rows), rows[0].number)}. If they are rows, put a "
            "header above them."
        )


def _end_of_head(comments: list[Line], parser: Parser, is_konect: bool) -> int:
    """Return the offset after the first comments, as far as they cannot be meant as rows."""
    end = 0
    for place, line in enumerate(comments):
        is_prose = parser.delimiter is None and not is_tag(line.text)
        is_prose = is_prose and not any(map(str.isdigit, line.text))
        is_declaration = is_konect and (place == 0 or (place == 1 and not is_tag(line.text)))
        if is_prose or is_declaration or _EXCELS_DELIMITER.fullmatch(line.text):
            end = line.end
        elif is_tag(line.text) or parser.sieve.sifted(line.text)[1]:
            break
    return end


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


def _is_like_row(names: list[str], below: list[str]) -> bool:
    """Tell the edge "node1 node2" from a header, by a row such as "node2 node7" below it."""
    return len(names) == len(below) and all(
        name[-1].isdigit() and name.rstrip(digits) == field.rstrip(digits)
        if role
        else number(field) is None
        for name, field, role in zip(names, below, known_roles(names), strict=True)
    )


def _header(
    lines: list[Line], tagged: list[Line], given: set[str]
) -> tuple[Line, list[str], str | None] | None:
    best, most_known = None, -1
    for line in lines:
        body = [each.text for each in _below(line, lines) or _below(line, tagged) or [line]]
        delimiter = delimiter_of([line.text])
        if delimiter == "\t" and delimiter_of(body) is None:  # tabs may only align the columns
            widths = (usual_width(body, "\t"), len(split(body[0], "\t")))
            delimiter = delimiter if len(filled(line.text, "\t")) in widths else None
        names = [name.replace("\n", " ") for name in filled(line.text, delimiter)]
        below = filled(body[0], delimiter)
        if _is_header(names, below, given) and (given or not _is_like_row(names, below)):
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
        words = line.text.lstrip("#% \t").rpartition(":")[2]
        cells = filled(line.text, "\t")  # a first column that numbers the rows may be named #
        numbered = cells if cells[0] == "#" and len(cells) == width else []
        for names in (numbered, filled(words, delimiter_of([words])), words.split()):
            # Where all names are known, an optional column is absent or the rows show the fault.
            if _is_header(names, below, given) and (len(names) == width or all(known_roles(names))):
                return line, names[:width] if "[" in words else names, delimiter
    return None
