"""From tables of edges to a tensor's entries: one table with layers or times, or one a layer."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Entries
from ..._errors import InputError
from ..base import MOST_ROWS, Reading, Sparse, mirrored
from ..tables import Table, arrow
from .layers import layers_of
from .names import Numerals, lookalikes, number_names
from .options import ENDS, EdgeOptions
from .roles import HINT

_UNIX_TIMES = (5e8, 2**31)  # from 1985 to 2038
_TICK = 10  # nodes are never all multiples of this, but times from a sensor's clock are


class Edges(NamedTuple):
    """A table whose keys are roles, and what else its file has shown."""

    table: Table
    is_guessed: bool  # nothing has named the columns
    kind: str = ""  # KONECT's sym, asym or bip
    sizes: tuple[int, int] = (0, 0)  # KONECT's counts of the nodes in its first two columns
    is_legacy: bool = False  # it is not in UTF-8


def network(lists: Sequence[Edges], options: EdgeOptions, reading: Reading) -> list[Sparse]:
    """Return a part for each table. They share one numbering of the nodes. Collective."""
    guess = next((e.table for e in lists if e.is_guessed and len(e.table.keys) > 2), None)
    if guess is None:
        return _parts(lists, options, reading)
    taken = f"its columns are taken as {','.join(guess.keys)}. {HINT}"
    try:
        parts = _parts(lists, options, reading)
    except InputError as error:
        raise InputError(f"{error} With no header, {taken}.") from None
    reading.warn(f"{guess.origin} has no header, so {taken} to confirm or change that.")
    return parts


def _parts(lists: Sequence[Edges], options: EdgeOptions, reading: Reading) -> list[Sparse]:
    tables = [edges.table for edges in lists]
    if (count := reading.total(sum(map(len, tables)))) == 0:
        raise tables[0].error("It holds no edges.")
    for table, is_guessed, *_ in lists:
        _keep_layers_or_times(table, options)
        table.convert(optional=table.columns.keys() - {"weight", "imag"})
        if is_guessed and len(table.keys) > 2:
            _refuse_impossible_guess(table)
    labels: Sequence[Any]
    if options.nodes_are_names or not all(end in t.numbers for t in tables for end in ENDS):
        labels, ends = _named_nodes(lists, options, reading)
    else:
        labels, ends = _numbered_nodes(lists, count, reading)
    parts, n = [], len(labels)
    for edges, sources, targets in zip(lists, ends[::2], ends[1::2], strict=True):
        table = edges.table
        layers, n3, names = layers_of(table, options, is_alone=len(lists) == 1)
        are_words = isinstance(labels, list) and "layer" not in table.numbers
        if edges.is_guessed and are_words and (both := set(names or ()) & set(labels)):
            fault = f"The layer {min(both)!r} is also a node"
            raise table.error(f"{fault}, so the columns are likely source,target,layer.")
        is_mirrored = options.undirected or edges.kind == "sym"
        reading.check_size(table.origin, (n, n, n3), count * (1 + is_mirrored))
        entries = Entries(sources, targets, layers, table.values("weight"))
        if is_mirrored or "type" in table.columns:
            entries = _mirrored(table, entries, is_mirrored or _are_undirected(table), options)
        names = names if len(lists) == 1 else [PurePath(table.origin.removesuffix(".gz")).stem]
        parts.append(Sparse(table.origin, (n, n, n3), entries, True, labels, names))
    return parts


def _keep_layers_or_times(table: Table, options: EdgeOptions) -> None:
    columns = table.columns
    if len(ends := [columns.pop(k) for k in list(columns) if k.endswith("_layer")]) == 2:
        table.refuse(
            arrow().compute.not_equal(*(end.cast("string") for end in ends)).to_numpy(),
            "This edge joins two layers. A tensor's slices cannot hold interlayer edges.",
        )
    columns |= {"layer": ends[0]} if ends and "layer" not in columns else {}
    if options.timed and "time" not in columns:
        raise table.error(f"It has no column named time to divide into layers. {HINT}.")
    if not options.timed and "time" in columns and "layer" not in columns:
        raise table.error(
            "It has times and no layers. Divide them with --bins N (bins=N) or --bin-width 1d "
            "(bin_width='1d'), or give that column the role layer or - with --columns (columns=)."
        )
    if columns.pop("layer" if options.timed else "time", None) is not None and options.timed:
        table.reading.warn(f"{table.origin}: Its layer column is ignored in favour of the times.")


def _refuse_impossible_guess(table: Table) -> None:
    """Refuse where the contents rule out the usual order of columns, and name the likely one."""
    reading, numbers = table.reading, [table.numbers.get(key) for key in table.keys]
    first, second, third, *fourth = numbers

    def everywhere(holds: np.ndarray) -> bool:
        return reading.total(np.count_nonzero(~holds)) == 0

    def are_times(column: np.ndarray | None) -> bool:
        low, high = _UNIX_TIMES
        return column is not None and everywhere(
            (low < column) & (column < high) & (column % 1 == 0)
        )

    def refuse(reason: str, likely: str) -> None:
        raise table.error(f"{reason}, so the columns are likely {likely}.")

    if third is None or not reading.total(len(table)):
        return
    if "time" in table.keys:
        if first is not None and second is not None and everywhere(np.diff(first) >= 0):
            (start, end), *tops = map(reading.bounds, (first, second, third))
            low, high = sorted(top for _, top in tops)
            is_clock = start > high or everywhere(first % _TICK == 0)
            if start < end and high < min(end, 2 * low) and is_clock:
                refuse("The first column rises like a clock", "time,source,target")
    elif fourth and are_times(fourth[0]):
        refuse("The weights are all Unix times", "source,target,weight,time, with --bins N")
    elif are_times(third):
        refuse(
            "The targets are all Unix times",
            f"source,target,time{',-' * len(fourth)}, with --bins N",
        )
    elif first is None and second is None:
        refuse("Names come before numbers", "source,target,weight" + ",layer" * len(fourth))
    elif not everywhere((third >= 0) & (third % 1 == 0)):
        refuse(
            "Some targets are negative or not whole",
            "source,target,weight" + ",layer" * len(fourth),
        )


def _numbered_nodes(
    lists: Sequence[Edges], count: int, reading: Reading
) -> tuple[Sequence[Any], list[np.ndarray]]:
    """Return the labels, and each table's sources and targets."""
    columns = [(edges.table, end) for edges in lists for end in ENDS]
    bounds = np.array([reading.bounds(table.numbers[end]) for table, end in columns])
    first, largest = int(bounds[:, 0].min() > 0), min(MOST_ROWS - 1, max(10**8, 1000 * count))
    as_names = "If nodes are identifiers, give their columns the roles source:name and target:name."
    for table, end in columns:
        fault = f"The node {{}} is out of range: with {count:,} edges the limit is {largest:,}."
        table.refuse(table.numbers[end] > largest, f"{fault} {as_names}", end)
        if reading.total(table.matches(end, r"^0\d").any()):
            reading.warn(f"{table.origin}: Nodes are numbers, and lose their leading 0. {as_names}")
    ends = [table.indices(end, "node", first, largest) for table, end in columns]
    sources, targets = (int(bounds[k::2, 1].clip(0).max()) + 1 - first for k in (0, 1))
    for edges in lists:
        is_reversed = edges.table.keys.index("target") < edges.table.keys.index("source")
        sizes = edges.sizes[::-1] if is_reversed else edges.sizes
        sources, targets = max(sources, sizes[0]), max(targets, sizes[1])
    is_bipartite = [edges.kind == "bip" for edges in lists]
    n = sources + targets if any(is_bipartite) else max(sources, targets)
    reading.check_size(lists[0].table.origin, (n, n), count)
    if not any(is_bipartite):
        return range(1, n + 1) if first else Numerals(n), ends
    if not all(is_bipartite):
        raise lists[is_bipartite.index(True)].table.error("It is bipartite, but others are not.")
    ends[1::2] = [column + sources for column in ends[1::2]]
    return range(1, n + 1), ends


def _named_nodes(
    lists: Sequence[Edges], options: EdgeOptions, reading: Reading
) -> tuple[list[str], list[np.ndarray]]:
    tables = [edges.table for edges in lists]
    names, ends = number_names(tables, ENDS, "node", are_names=options.nodes_are_names)
    origin = tables[0].origin
    for edges, sources, targets in zip(lists, ends[::2], ends[1::2], strict=True):
        if edges.kind == "bip":
            is_source = reading.group.max(np.bincount(sources, minlength=len(names))) > 0
            fault = "It is bipartite, but the name '{}' is in both sets of nodes."
            edges.table.refuse(is_source[targets], fault, "target")
    if pair := lookalikes(names):
        reading.warn(f"{origin}: {pair[0]!r} and {pair[1]!r} are taken as two nodes.")
    if tag := next((name for name in names if name[0] in "#%"), None):
        reading.warn(f"{origin}: {tag!r} is taken as a node. A comment has a space after its mark.")
    legacy = next((edges.table.origin for edges in lists if edges.is_legacy), None)
    if legacy and (name := next((name for name in names if not name.isascii()), None)):
        reading.warn(
            f"{legacy} is not UTF-8, so names such as {name!r} are read as Windows-1252. "
            "If that looks wrong, save the file as UTF-8."
        )
    return names, ends


def _are_undirected(table: Table) -> np.ndarray:
    is_known = table.matches("type", "(?i)^((un)?directed)?$")
    table.refuse(~is_known, "The type '{}' is neither Directed nor Undirected.", "type")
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
