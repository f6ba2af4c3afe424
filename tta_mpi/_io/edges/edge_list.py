"""Edge lists: one file with layers or times, or one file for each layer."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tensor import Entries
from ..base.files import File
from ..base.parts import Sparse
from ..base.reading import MOST_ROWS, MOST_SLICES, Reading
from ..base.sources import natural_key
from ..tables.table import Kind, Table, Words
from ..tables.text import Text
from .columns import HEADER_HINT, find_columns
from .names import Numerals, lookalikes, number_names
from .times import epoch_seconds, moment, time_bins

_FIRST_YEAR = 1000  # layers that are all numbered from here on are years or dates, not places


class _Edges(NamedTuple):
    """One file's columns, by role."""

    table: Table
    roles: list[str | None]
    columns: dict[str, Any]


def read_edge_lists(
    files: Sequence[File], reading: Reading, *, undirected: bool, bins: int | None
) -> list[Sparse]:
    """Return a part for each file. They share one numbering of the nodes. Collective."""
    lists = [_read(file, reading, bins) for file in files]
    count = reading.total(sum(len(edges.columns["weight"]) for edges in lists))
    if count == 0:
        raise files[0].error("It holds no edges.")
    labels: Sequence[str] | None
    if any(isinstance(e.columns[end], Words) for e in lists for end in ("source", "target")):
        labels, ends = _named_nodes(lists, reading)
        n = len(labels)
    else:
        first, n, ends = _numbered_nodes(lists, count, reading)
        labels = Numerals(n) if first == 0 else None
    parts = []
    for file, edges, sources, targets in zip(files, lists, ends[::2], ends[1::2], strict=True):
        layers, n3 = _layers(edges, labels, bins, reading, is_alone=len(files) == 1)
        reading.check_size(file, (n, n, n3), count * (1 + undirected))
        entries = Entries(sources, targets, layers, edges.columns["weight"])
        if undirected:
            entries = _mirrored(file, entries, reading)
        elif re.match(r"%\s*sym\b", edges.table.header or ""):
            reading.warn(f"{file} says that it is symmetric: --undirected mirrors its edges.")
        parts.append(Sparse(str(file), (n, n, n3), entries, labels=labels))
    return parts


def _read(file: File, reading: Reading, bins: int | None) -> _Edges:
    found = reading.on_first_rank(lambda: find_columns(file, bins is not None, reading.warn))
    if bins is not None and "time" not in found.roles:
        raise file.error("It has no column named time for --bins (bins=N) to divide.")
    if bins is None and "time" in found.roles and "layer" not in found.roles:
        raise file.error(
            "It has times and no layers. Divide them into N layers with --bins N (bins=N), "
            "or name that column layer."
        )
    if bins is not None and "layer" in found.roles:
        reading.warn(f"{file}: The layers come from the times, and its layer column is ignored.")
    unused = "time" if bins is None else "layer"
    roles = [None if role == unused else role for role in found.roles]
    table = Table(Text(file), found.start, reading.group, found.delimiter, found.header)
    return _parsed(table, roles, Kind.EITHER)


def _parsed(table: Table, roles: list[str | None], nodes: Kind) -> _Edges:
    kinds = {None: Kind.IGNORED, "weight": Kind.NUMBER, "source": nodes, "target": nodes}
    values = table.read([kinds.get(role, Kind.EITHER) for role in roles])
    columns = {role: column for role, column in zip(roles, values, strict=True) if role}
    if "weight" not in columns:
        columns["weight"] = np.ones(len(getattr(columns["source"], "codes", columns["source"])))
    return _Edges(table, roles, columns)


def _numbered_nodes(
    lists: list[_Edges], count: int, reading: Reading
) -> tuple[int, int, list[np.ndarray]]:
    """Return the first node's number, how many there are, and each file's sources and targets."""
    ends = [(edges.table, edges.columns[end]) for edges in lists for end in ("source", "target")]
    extremes = [[column.min(), column.max()] for _, column in ends if len(column)]
    lowest, highest = reading.bounds(np.array(extremes))
    first = 0 if lowest <= 0 else 1
    largest = min(MOST_ROWS - 1, max(10**8, 1000 * count))
    with reading.group.together():
        for table, column in ends:
            hint = "" if table.header else f" If this column holds weights or times: {HEADER_HINT}"
            table.refuse(column % 1 != 0, f"The node {{}} is not a whole number.{hint}", column)
            table.refuse(
                column > largest,
                f"The node {{}} is out of range: with {count:,} edges the limit is {largest:,}. "
                "If it is a time, read `source target time` into N layers with --bins N (bins=N). "
                "If nodes are identifiers, start each with a letter.",
                column,
            )
        places = [table.indices(column, "node", first, largest) - first for table, column in ends]
    return first, int(highest) + 1 - first, places


def _named_nodes(lists: list[_Edges], reading: Reading) -> tuple[list[str], list[np.ndarray]]:
    named = []
    for edges in lists:
        if not all(isinstance(edges.columns[end], Words) for end in ("source", "target")):
            if edges.table.header is None and isinstance(edges.columns.get("layer"), Words):
                _refuse_if_weights(edges)
            edges.columns.update(_parsed(edges.table, edges.roles, Kind.TEXT).columns)
        named.append((edges.table, [edges.columns["source"], edges.columns["target"]]))
    names, ends = number_names(named, "node", reading)
    file = lists[0].table.text.file
    if pair := lookalikes(names):
        reading.warn(f"{file}: {pair[0]!r} and {pair[1]!r} are taken as two nodes.")
    if tag := next((name for name in names if name[0] in "#%"), None):
        reading.warn(f"{file}: {tag!r} is taken as a node. A comment has a space after its mark.")
    is_legacy = reading.total(any(edges.table.text.saw_legacy_bytes for edges in lists))
    if is_legacy and (name := next((name for name in names if not name.isascii()), None)):
        reading.warn(
            f"{file} is not UTF-8, so names such as {name!r} are read as Windows-1252. "
            "If that looks wrong, save the file as UTF-8."
        )
    return names, ends


def _refuse_if_weights(edges: _Edges) -> None:
    if isinstance(edges.columns["source"], Words):
        raise edges.table.text.file.error(
            "With no header its columns are `layer source target`, but two of names and one of "
            f"numbers look like `source target weight`. {HEADER_HINT}"
        )


def _layers(
    edges: _Edges,
    nodes: Sequence[str] | None,
    bins: int | None,
    reading: Reading,
    *,
    is_alone: bool,
) -> tuple[np.ndarray, int]:
    """Return each edge's layer, and the number of layers."""
    table, layers = edges.table, edges.columns.get("layer")
    if bins is not None:
        return time_bins(table, edges.columns["time"], bins, reading), bins
    if layers is not None and is_alone:
        if isinstance(layers, Words):
            return _named_layers(table, layers, nodes, reading)
        return _numbered_layers(edges, reading)
    if isinstance(layers, Words):
        layers = _named_layers(table, layers, nodes, reading)[0]
    if layers is not None and np.less(*reading.bounds(layers)):
        hint = "" if table.header else f" Its first column was taken as the layer. {HEADER_HINT}"
        raise table.text.file.error(f"It has several layers, but each file is one slice.{hint}")
    return np.zeros(len(edges.columns["weight"]), np.int32), 1


def _numbered_layers(edges: _Edges, reading: Reading) -> tuple[np.ndarray, int]:
    table, layers, group = edges.table, edges.columns["layer"], reading.group
    file = table.text.file
    lowest, highest = reading.bounds(layers)
    distinct = np.unique(np.concatenate(group.alltoall([np.unique(layers)] * group.size)))
    if table.header is None:
        _warn_if_first_column_is_nodes(edges, highest, reading)
    if lowest >= _FIRST_YEAR:
        reading.warn(
            f"{file}: The layers {lowest:.15g} to {highest:.15g} are taken as names, in rising "
            f"order, and not as places, so n3 is {len(distinct)}."
        )
        return np.searchsorted(distinct, layers).astype(np.int32), len(distinct)
    first = 0 if lowest <= 0 else 1
    with group.together():
        places = table.indices(layers, "layer", first, MOST_SLICES) - first
    n3 = int(highest) + 1 - first
    if n3 > 2 * len(distinct) + 1:
        reading.warn(f"{file}: Edges occur in only {len(distinct)} of its {n3} layers.")
    return places, n3


def _warn_if_first_column_is_nodes(edges: _Edges, highest_layer: float, reading: Reading) -> None:
    sources, targets = edges.columns["source"], edges.columns["target"]
    if isinstance(sources, Words):
        return
    sizes = [highest_layer, reading.bounds(sources)[1], reading.bounds(targets)[1]]
    first_gap, second_gap = np.abs(np.diff(np.log1p(sizes)))
    if first_gap < second_gap / 2 and second_gap > np.log(2) and sizes[1] > 3:
        reading.warn(
            f"{edges.table.text.file} is read as `layer source target`, but its first two columns "
            f"have ranges more alike than its sources and targets. {HEADER_HINT}"
        )


def _named_layers(
    table: Table, layers: Words, nodes: Sequence[str] | None, reading: Reading
) -> tuple[np.ndarray, int]:
    file = table.text.file
    names, (places,) = number_names([(table, [layers])], "layer", reading)
    if pair := lookalikes(names):
        raise file.error(f"The layers {pair[0]!r} and {pair[1]!r} may be one: spell them alike.")
    if table.header is None and isinstance(nodes, list) and (both := set(names) & set(nodes)):
        raise file.error(
            f"With no header its first column is the layer, but {min(both)!r} is there "
            f"and is also a node. {HEADER_HINT}"
        )
    keys: list[Any] = list(range(len(names)))
    if all(moments := [moment(name) for name in names]):
        keys = [epoch_seconds(when) for when in moments if when]
    elif len({re.sub(r"\d+", "0", name, count=1) for name in names}) == 1:  # L2, L10
        keys = [natural_key(name) for name in names]
    elif any(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+.*", name) for name in names):
        reading.warn(
            f"{file}: The layers are not ISO dates, so they stay in the order of the file."
        )
    order = sorted(range(len(names)), key=keys.__getitem__)
    return np.argsort(order).astype(np.int32)[places], len(names)


def _mirrored(file: File, entries: Entries, reading: Reading) -> Entries:
    with reading.group.together():
        between = Entries(*(field[entries.rows != entries.columns] for field in entries))
        images = between._replace(rows=between.columns, columns=between.rows)
        asymmetry = _fingerprint(between) - _fingerprint(images)
        both = Entries(*map(np.concatenate, zip(entries, images, strict=True)))
    if reading.total(len(between.rows)) and sum(reading.group.allgather(asymmetry)) % 2**64 == 0:
        reading.warn(
            f"{file} lists every edge both ways already: --undirected doubles the weights."
        )
    return both


def _fingerprint(entries: Entries) -> int:
    """Return a hash of the entries' places that ignores their order, and adds up over ranks."""
    mixed = np.zeros(len(entries.rows), np.uint64)
    for index in entries[:3]:
        mixed = (mixed + index.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return int(mixed.sum())
