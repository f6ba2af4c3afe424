"""From tables of edges to a tensor's entries: one table with layers or times, or one a layer."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Entries
from ..._errors import InputError
from ..base import MOST_ROWS, Reading, Sparse, mirrored
from ..tables import Table, arrow, is_tag, number
from .guesses import doubt_of_third_column, refuse_impossible_guess
from .incomplete import settle_incomplete
from .layers import intervals, layers_of
from .names import Numerals, lookalikes, number_names, respelled
from .options import ENDS, EdgeOptions
from .roles import HINT
from .times import FORMAT

_AS_NAMES = (
    "If nodes are identifiers, give their columns the roles source:name and target:name with "
    "--columns (columns=)."
)
_TO_IGNORE = "To ignore {}, give it the role - with --columns (columns=)."
_FEW_NODES = 10_000  # so many cost nothing, however few of them have edges
_TINY_SHARE = 0.01  # where fewer of the nodes have edges, their numbers are likely identifiers


class Edges(NamedTuple):
    """A table whose keys are roles, and what else its file has shown."""

    table: Table
    is_guessed: bool  # nothing has named the columns
    kind: str = ""  # KONECT's sym, asym or bip
    sizes: tuple[int, int] = (0, 0)  # KONECT's counts of the nodes in its first two columns
    is_legacy: bool = False  # it is not in UTF-8
    nodes: Sequence[str] = ()  # the names that a matrix lists, also of nodes without edges


def network(lists: Sequence[Edges], options: EdgeOptions, reading: Reading) -> list[Sparse]:
    """Return a part for each table, or one for a timeline, with shared nodes. Collective."""
    if any(edges.nodes for edges in lists):
        options = options._replace(nodes_are_names=True)
    guess = next((e.table for e in lists if e.is_guessed and len(e.table.keys) > 2), None)
    if guess is None:
        return _parts(lists, _prepare(lists, options, reading), options, reading)
    taken, doubt = f"its columns are taken as {','.join(guess.keys)}. {HINT}", ""
    try:
        count = _prepare(lists, options, reading)
        if doubt := doubt_of_third_column(guess):
            reading.warn(f"{guess.origin}: {doubt}")
        parts = _parts(lists, count, options, reading)
    except InputError as error:
        raise InputError(f"{error} With no header, {taken}. {doubt}".rstrip()) from None
    reading.warn(f"{guess.origin} has no header, so {taken} to confirm or change that.")
    return parts


def _parts(
    lists: Sequence[Edges], count: int, options: EdgeOptions, reading: Reading
) -> list[Sparse]:
    tables = [edges.table for edges in lists]
    labels: Sequence[Any]
    if options.nodes_are_names or not all(end in t.numbers for t in tables for end in ENDS):
        labels, ends = _named_nodes(lists, options, reading)
    else:
        labels, ends = _numbered_nodes(lists, count, reading)
    if options.timed:
        layers, n3, names = intervals(tables, options)
        pieces = np.split(layers, np.cumsum([len(table) for table in tables])[:-1])
        layerings = [(piece, n3, names) for piece in pieces]
    else:
        layerings = [layers_of(table, options, is_alone=len(lists) == 1) for table in tables]
    parts, n = [], len(labels)
    for edges, sources, targets, (layers, n3, names) in zip(
        lists, ends[::2], ends[1::2], layerings, strict=True
    ):
        table = edges.table
        are_words = isinstance(labels, list) and "layer" not in table.numbers
        if edges.is_guessed and are_words and (both := set(names or ()) & set(labels)):
            fault = f"The layer {min(both)!r} is also a node"
            raise table.error(f"{fault}, so the columns are likely source,target,layer.")
        is_mirrored = options.undirected or edges.kind == "sym"
        reading.check_size(table.origin, (n, n, n3), count * (1 + is_mirrored))
        entries = Entries(sources, targets, layers, table.values("weight"))
        if is_mirrored or "type" in table.columns:
            entries = _mirrored(table, entries, is_mirrored or _are_undirected(table), options)
        if len(lists) > 1 and not options.timed:
            names = [PurePath(table.origin.removesuffix(".gz")).stem]
        parts.append(Sparse(table.origin, (n, n, n3), entries, True, labels, names))
    if options.timed and len(parts) > 1:
        with reading.group.together():
            entries = Entries(*map(np.concatenate, zip(*(p.entries for p in parts), strict=True)))
        return [Sparse(tables[0].origin, (n, n, n3), entries, True, labels, names)]
    return parts


def _prepare(lists: Sequence[Edges], options: EdgeOptions, reading: Reading) -> int:
    """Leave the tables with the rows and columns that count, and return the number of edges."""
    tables = [edges.table for edges in lists]
    if reading.total(sum(map(len, tables))) == 0:
        raise tables[0].error("It holds no edges.")
    for table in tables:
        _keep_layers_or_times(table, options)
    settle_incomplete(tables, options)
    if (count := reading.total(sum(map(len, tables)))) == 0:
        raise tables[0].error("It holds no edges, as every row is incomplete.")
    for table, is_guessed, *_ in lists:
        _join_layers(table, options)
        table.convert(table.columns.keys() - {"weight", "imag"}, _TO_IGNORE)
        if is_guessed and len(table.keys) > 2:
            refuse_impossible_guess(table)
    return count


def _keep_layers_or_times(table: Table, options: EdgeOptions) -> None:
    columns = table.columns
    has_layers = any(key.endswith("layer") for key in columns)
    if options.timed and "time" not in columns:
        raise table.error(f"It has no column named time to divide into layers. {HINT}.")
    if not options.timed and "time" in columns and not has_layers:
        raise table.error(
            "It has times and no layers. Divide them with --bins N (bins=N) or --bin-width 1d "
            "(bin_width='1d'), or give that column the role layer or - with --columns (columns=)."
        )
    if options.time_format and "time" not in columns and not has_layers:
        raise table.error(f"It has no column of times or layers for {FORMAT} to read. {HINT}.")
    columns.pop("layer" if options.timed else "time", None)
    if options.timed and has_layers:
        table.reading.warn(f"{table.origin}: Its layer column is ignored in favour of the times.")


def _join_layers(table: Table, options: EdgeOptions) -> None:
    """Replace the layers of an edge's two ends, which must be equal, by one."""
    columns = table.columns
    keys = [key for key in columns if key.endswith("_layer")]
    if len(keys) == 2:
        table.refuse(
            arrow().compute.not_equal(*(columns[key].cast("string") for key in keys)).to_numpy(),
            "This edge joins two layers. A tensor's slices cannot hold interlayer edges. "
            f"Its layers are in {' and '.join(map(table.column, keys))}.",
        )
    ends = [columns.pop(key) for key in keys]
    if ends and "layer" not in columns and not options.timed:
        columns["layer"] = ends[0]
        table.keys = ["layer" if key == keys[0] else key for key in table.keys]


def _numbered_nodes(
    lists: Sequence[Edges], count: int, reading: Reading
) -> tuple[Sequence[Any], list[np.ndarray]]:
    """Return the labels, and each table's sources and targets."""
    columns = [(edges.table, end) for edges in lists for end in ENDS]
    bounds = np.array([reading.bounds(table.numbers[end]) for table, end in columns])
    first, largest = int(bounds[:, 0].min() > 0), min(MOST_ROWS - 1, max(10**8, 1000 * count))
    for table, *_ in lists:
        _check_numbers(table, first, largest, count)
    ends = [table.numbers[end].astype(np.int32) - first for table, end in columns]
    sources, targets = (int(bounds[k::2, 1].clip(0).max()) + 1 - first for k in (0, 1))
    for edges in lists:
        is_reversed = edges.table.keys.index("target") < edges.table.keys.index("source")
        sizes = edges.sizes[::-1] if is_reversed else edges.sizes
        sources, targets = max(sources, sizes[0]), max(targets, sizes[1])
    is_bipartite = [edges.kind == "bip" for edges in lists]
    n = sources + targets if any(is_bipartite) else max(sources, targets)
    advice = "" if any(map(any, (e.sizes for e in lists))) else _advice_on_gaps(ends, n, reading)
    try:
        reading.check_size(lists[0].table.origin, (n, n), count)
    except InputError as error:
        raise InputError(f"{error} {advice}".rstrip()) from None
    if advice:
        reading.warn(f"{lists[0].table.origin}: {advice}")
    if not any(is_bipartite):
        return range(1, n + 1) if first else Numerals(n), ends
    if not all(is_bipartite):
        raise lists[is_bipartite.index(True)].table.error("It is bipartite, but others are not.")
    ends[1::2] = [column + sources for column in ends[1::2]]
    return range(1, n + 1), ends


def _check_numbers(table: Table, first: int, largest: int, count: int) -> None:
    """Refuse the first node that is not a whole number from `first` to `largest`."""
    nodes = {end: table.numbers[end] for end in ENDS}
    faults = {end: (v < first) | (v > largest) | (v != np.floor(v)) for end, v in nodes.items()}
    if cell := table.first(faults):
        node, fault = number(str(cell.field).strip()) or 0, "is not a whole number"
        if node > largest:
            fault = f"is out of range: with {count:,} edges the limit is {largest:,}"
        elif node % 1 == 0:
            fault = f"is out of the range {first} to {largest}"
        raise cell.error(f"The node {cell.field} {fault}. It is in {cell.column}. {_AS_NAMES}")
    if table.reading.total(any(table.matches(end, r"^0\d").any() for end in ENDS)):
        table.reading.warn(
            f"{table.origin}: Nodes are numbers, and lose their leading 0. {_AS_NAMES}"
        )


def _advice_on_gaps(ends: list[np.ndarray], n: int, reading: Reading) -> str:
    """Return advice if only a tiny share of the nodes 0 to n - 1 have edges. Collective."""
    if n <= _FEW_NODES:
        return ""
    with reading.group.together():
        own = arrow().chunked_array(ends).unique().to_numpy()
    if reading.total(len(own) >= _TINY_SHARE * n):  # which spares sending them all
        return ""
    if (used := len(np.unique(np.concatenate(reading.group.allgather(own))))) >= _TINY_SHARE * n:
        return ""
    return (
        f"Only {used:,} of its {n:,} nodes have edges, but each costs memory and time, as the "
        f"largest number sets n. {_AS_NAMES}"
    )


def _named_nodes(
    lists: Sequence[Edges], options: EdgeOptions, reading: Reading
) -> tuple[list[str], list[np.ndarray]]:
    tables = [edges.table for edges in lists]
    listed = [node for edges in lists for node in edges.nodes]
    names, ends = number_names(tables, ENDS, "node", listed, are_names=options.nodes_are_names)
    origin = tables[0].origin
    for edges, sources, targets in zip(lists, ends[::2], ends[1::2], strict=True):
        if edges.kind == "bip":
            is_source = reading.group.max(np.bincount(sources, minlength=len(names))) > 0
            fault = "It is bipartite, but the name '{}' is in both sets of nodes. It is a target in"
            edges.table.refuse(
                is_source[targets], f"{fault} {edges.table.column('target')}.", "target"
            )
    if pair := lookalikes(names):
        reading.warn(f"{origin}: {pair[0]!r} and {pair[1]!r} are taken as two nodes.")
    if pair := respelled(names):
        reading.warn(
            f"{origin}: {pair[0]!r} and {pair[1]!r} are taken as two nodes, as names are compared "
            "as text. If they are one, save both columns as integers."
        )
    if tag := next((name for name in names if name[0] in "#%"), None):
        advice = " A comment has a space after its mark." * is_tag(tag)
        reading.warn(f"{origin}: {tag!r} is taken as a node.{advice}")
    legacy = next((edges.table.origin for edges in lists if edges.is_legacy), None)
    if legacy and (name := next((name for name in names if not name.isascii()), None)):
        reading.warn(
            f"{legacy} is not UTF-8, so names such as {name!r} are read as Windows-1252. "
            "If that looks wrong, save the file as UTF-8."
        )
    return names, ends


def _are_undirected(table: Table) -> np.ndarray:
    is_known = table.matches("type", "(?i)^((un)?directed)?$")
    fault = "The type '{}' is neither Directed nor Undirected."
    table.refuse(~is_known, f"{fault} {_TO_IGNORE.format(table.column('type'))}", "type")
    return table.matches("type", "(?i)^un")


def _mirrored(
    table: Table, entries: Entries, which: np.ndarray | bool, options: EdgeOptions
) -> Entries:
    reading = table.reading
    with reading.group.together():
        both = mirrored(entries, np.positive, which)
        images = Entries(*(field[len(entries.rows) :] for field in both))
        between = images._replace(rows=images.columns, columns=images.rows)
        asymmetry = _fingerprint(between) - _fingerprint(images)
    if reading.total(len(images.rows)) and reading.total(asymmetry) % 2**64 == 0:
        if not options.undirected:  # the file is undirected by its own word, and says it twice
            return entries
        reading.warn(
            f"{table.origin} lists every edge both ways: --undirected doubles the weights."
        )
    return both


def _fingerprint(entries: Entries) -> int:
    """Return a hash of the entries that ignores their order, and adds up over ranks."""
    mixed = np.zeros(len(entries.rows), np.uint64)
    bits = (part.view(np.uint64) for part in (entries.values.real, entries.values.imag))
    for index in (*entries[:3], *bits):
        mixed = (mixed + index.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return int(mixed.sum())
