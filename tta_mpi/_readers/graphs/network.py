"""From graph files to tables of edges, so that the options of an edge list apply to them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..._errors import InputError
from ..base import File, Reading, Sparse
from ..edges import EdgeOptions, Edges, known_roles, named_roles, network
from ..tables import Table, arrow
from .files import read_graph
from .graph import Edge, Graph

# Attributes that only identify or draw an edge. They are columns only where the user names them.
_DECORATION = re.compile(
    r"(?i)(edge )?(id|label)|(networkx_)?key_?|(label|edge)?graphics|colou?r|[rgb]|shared name|suid"
)
_SPELL_TIMES = {"time", "start", "end"}


def read_graph_files(files: list[File], options: EdgeOptions, reading: Reading) -> list[Sparse]:
    """Return a part for each file. Nodes of one name are one node in all of them. Collective."""
    if options.in_order:
        raise files[0].error(
            "The attributes of a graph's edges have no order. Give them their roles by name, as "
            "in --columns year=layer (columns={'year': 'layer'})."
        )
    group, alone = reading.group, reading.alone()
    nodes: Sequence[Any] = ()
    tables: list[Table] = []
    with group.together():
        if group.rank == 0:
            graphs = [read_graph(file, alone) for file in files]
            nodes, numbers = _numbered(files, graphs, alone)
            tables = [
                _table(*each, options, reading) for each in zip(files, graphs, numbers, strict=True)
            ]
            del graphs
    nodes, outlines = group.broadcast((nodes, [(t.keys, t.names, list(t.columns)) for t in tables]))
    if group.rank != 0:
        for file, (keys, names, used) in zip(files, outlines, strict=True):
            columns = _in_arrow({key: [] for key in used})  # in the order of rank 0
            tables.append(Table(str(file), reading, keys, columns, {0: 0}, str, names=names))
    lists = [Edges(table, False, sizes=(len(nodes), len(nodes))) for table in tables]
    parts = network(lists, options._replace(nodes_are_names=False), reading)
    return [replace(part, labels=nodes) for part in parts]


def _numbered(
    files: list[File], graphs: list[Graph], reading: Reading
) -> tuple[Sequence[Any], list[Any]]:
    """Return all the nodes' names, and for each graph the nodes' numbers from 1, by id."""
    if all(graph.ids == range(1, len(graph.ids) + 1) and not graph.labels for graph in graphs):
        n = max(len(graph.ids) for graph in graphs)
        return range(1, n + 1), [range(n + 1)] * len(graphs)
    places: dict[str, int] = {}
    numbers = []
    for file, graph in zip(files, graphs, strict=True):
        own = [places.setdefault(name, len(places) + 1) for name in _names(file, graph, reading)]
        numbers.append(dict(zip(graph.ids, own, strict=True)))
    are_numbers = all(name == str(place) for name, place in places.items())
    return range(1, len(places) + 1) if are_numbers else list(places), numbers


def _names(file: File, graph: Graph, reading: Reading) -> list[str]:
    """Return each node's label or else its id, and both where labels are repeated."""
    names = [
        unicodedata.normalize("NFC", str(graph.labels.get(node) or "").strip() or str(node))
        for node in graph.ids
    ]
    counts = Counter(names)
    if len(counts) == len(names):
        return names
    repeated = next(name for name in names if counts[name] > 1)
    reading.warn(
        f"{file}: Several nodes have one label, such as {repeated[:40]!r}. They are kept apart, "
        "and have their ids added to their names."
    )
    pairs = zip(names, graph.ids, strict=True)
    names = [f"{name} ({node})" if counts[name] > 1 else name for name, node in pairs]
    return names if len(set(names)) == len(names) else list(map(str, graph.ids))


def _table(file: File, graph: Graph, numbers: Any, options: EdgeOptions, reading: Reading) -> Table:
    """Return a row for each edge, or for each of its spells if their times are used."""
    names, roles = _columns(file, graph, options, reading)
    used = {role: name for role, name in zip(roles[2:], names[2:], strict=True) if role}
    rows: list[tuple[Edge, Mapping[str, Any]]] = []
    for edge in graph.edges:
        spells = edge.spells if _SPELL_TIMES.intersection(used.values()) else ()
        rows += [(edge, {**edge.attributes, **spell}) for spell in spells] or [
            (edge, edge.attributes)
        ]
    columns: dict[str, list[Any]] = {"source": [], "target": [], "type": []}
    for edge, _ in rows:
        ends = [numbers[edge.source], numbers[edge.target]]
        # In a table, undirected edges that are listed both ways would count once. Here they add up.
        source, target = ends if edge.is_directed else sorted(ends)
        columns["source"].append(source)
        columns["target"].append(target)
        columns["type"].append("directed" if edge.is_directed else "undirected")
    _warn_if_both_ways(file, graph.edges, reading)
    for role, name in used.items():
        values = [attributes.get(name, graph.defaults.get(name)) for _, attributes in rows]
        for (edge, _), value in zip(rows, values, strict=True):
            if isinstance(value, list | dict):
                raise InputError(
                    f"{file}, {edge.place}: Its {name!r} has several values. Divide a dynamic "
                    f"graph with --bins or --bin-width, or leave it out with --columns {name}=-."
                )
        if role == "weight" and (missing := values.count(None)):
            reading.warn(f"{file}: Edges with no {name!r} weigh 1. Their number is {missing:,}.")
        absent = "1" if role == "weight" else ""
        columns[role] = [absent if value is None else str(value).strip() for value in values]
    keys = roles if "type" in roles else [*roles, "type"]
    places = [edge.place for edge, _ in rows]
    table = Table(str(file), reading, keys, _in_arrow(columns), {0: len(rows)}, places.__getitem__)
    table.names = [*names, "type"][: len(keys)]
    return table


def _columns(
    file: File, graph: Graph, options: EdgeOptions, reading: Reading
) -> tuple[list[str], list[str | None]]:
    """Return the names and the roles of the two ends and of the edges' attributes."""
    held = (each for edge in graph.edges for each in (edge.attributes, *edge.spells))
    present = dict.fromkeys(name for attributes in held for name in attributes)
    present |= dict.fromkeys(graph.defaults)
    names = ["source", "target"]
    names += [
        name
        for name in present
        if name.lower() not in names and (name in options.by_name or not _is_decoration(name))
    ]
    roles = named_roles(str(file), names, [], options, reading.warn)
    if roles[:2] != ["source", "target"]:
        raise file.error("A graph's edges have their ends, so no column can be a source or target.")
    if options.timed and "time" not in roles and graph.edges:
        raise file.error(
            f"Its edges have no time, but the attributes {', '.join(names[2:22]) or '(none)'}. "
            "Name one, as in --columns start=time (columns={'start': 'time'})."
        )
    return names, roles


def _is_decoration(name: str) -> bool:
    repeats_an_end = len(name) > 1 and known_roles([name])[0] in ("source", "target")
    return repeats_an_end or _DECORATION.fullmatch(name) is not None


def _warn_if_both_ways(file: File, edges: list[Edge], reading: Reading) -> None:
    pairs = Counter(
        (e.source, e.target) for e in edges if not e.is_directed and e.source != e.target
    )
    if pairs and all(pairs[target, source] == count for (source, target), count in pairs.items()):
        reading.warn(f"{file} lists every undirected edge both ways, and the two weights add up.")


def _in_arrow(columns: dict[str, list[Any]]) -> dict[str, Any]:
    pa = arrow()
    return {
        role: pa.chunked_array([values], "int64" if role in ("source", "target") else "string")
        for role, values in columns.items()
    }
