"""Networks that need no parsing: Parquet files, DataFrames and NetworkX graphs."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._arrays import as_floats
from ..._errors import InputError, brief, warn_caller
from ..._extras import require
from ..._parallel import Group, Layout
from ..base import File, Reading, Sparse, entries_at
from ..tables import Table, arrow
from .network import Edges, network
from .options import EdgeOptions, edge_options
from .roles import Roles, named_roles, unnamed_roles

# How Arrow's names for the types of numbers, text and dates start.
_TYPES = re.compile("bool|u?int|float|double|decimal|(large_)?string|date|timestamp")


def read_parquet(file: File, options: EdgeOptions, reading: Reading) -> Edges:
    """Return the rows of this rank's row groups. Collective."""
    arrow()  # says what to do if pyarrow does not load
    from pyarrow.parquet import ParquetFile  # late, for the reason of `arrow`

    with reading.group.together(), file.open() as stream:
        stored = ParquetFile(stream)
        reading.check_size(file, (), stored.metadata.num_rows)
        names, groups = stored.schema_arrow.names, range(stored.num_row_groups)
        top = next(stored.iter_batches(1, use_threads=False), None)
        row = [str(column[0]) for column in top.columns] if top else []
        roles = named_roles(str(file), names, row, options, reading.warn)
        used = {role: name for role, name in zip(roles, names, strict=True) if role}
        own = Layout.even(len(groups), reading.group.size)[reading.group.rank]
        rows = stored.read_row_groups(groups[own], list(used.values()), use_threads=False)
        start = sum(stored.metadata.row_group(k).num_rows for k in groups[: own.start])
        columns = {role: rows[name] for role, name in used.items()}
    return Edges(_table(str(file), roles, names, columns, start, reading), False)


def read_frame(table: Any, **given: Any) -> Sparse:
    """Read a DataFrame, or what `pandas.DataFrame` takes, as `load` reads an edge list."""
    pandas, origin = require("pandas", "pandas", "Reading a table of edges"), "The table"
    with Reading(Group()) as reading:
        options = edge_options(**given)
        if isinstance(table, str | os.PathLike) or hasattr(table, "is_directed"):
            raise InputError(
                f"The edges are not a table, but {brief(table)}. Files go to tta.load, and graphs "
                "to Tensor.from_graphs."
            )
        try:
            frame = pandas.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise InputError(f"The edges are not a table: {error}") from None
        if frame.empty:
            raise InputError("The table holds no edges.")
        names = [str(name).strip() for name in frame.columns]
        if is_guessed := names == list(map(str, range(len(names)))) and not options.names_columns:
            roles = unnamed_roles(origin, len(names), options)
        else:
            roles = named_roles(origin, names, list(map(str, frame.iloc[0])), options, reading.warn)
        arrays: dict[str, Any] = {}
        for role, (_, series) in zip(roles, frame.items(), strict=True):
            if role == "weight" and series.dtype.kind == "c":
                arrays |= {role: series.to_numpy().real, "imag": series.to_numpy().imag}
            elif role:  # Python's objects may mix types, so they are read as they would be written
                is_typed = series.dtype.kind not in "Oc" or series.dtype == "string"
                arrays[role] = series if is_typed else series.map(str, na_action="ignore")
        typed = dict(zip(arrays, arrow().table(arrays).columns, strict=True))
        edges = Edges(_table(origin, roles, names, typed, 0, reading), is_guessed)
        (part,) = network([edges], options, reading)
    return part


def read_graphs(graphs: Any, weight: str | None) -> Sparse:
    """Return the adjacency matrices of a list or a dict of NetworkX graphs, on all their nodes."""
    layers = [graphs] if hasattr(graphs, "edges") or not isinstance(graphs, Iterable) else graphs
    layers = list(layers.values() if isinstance(layers, Mapping) else layers)
    if not layers or not all(hasattr(graph, "is_directed") for graph in layers):
        raise InputError("The graphs must be a list or a dict of NetworkX graphs, one a layer.")
    if hasattr(weight, "is_directed"):
        raise InputError("weight is a graph. Pass all the graphs as one list.")
    nodes = {node: k for k, node in enumerate(dict.fromkeys(v for G in layers for v in G.nodes))}
    if len(set(labels := list(map(str, nodes)))) < max(len(nodes), 1):
        raise InputError("The graphs have no nodes, or two with one name, such as 1 and '1'.")
    places, values = [], []
    is_weighted = weight in ("weight", None)  # which need not be there
    for k, graph in enumerate(layers):
        for u, v, attributes in graph.edges(data=True):
            i, j = nodes[u], nodes[v]
            images = [(i, j, k)] if graph.is_directed() or i == j else [(i, j, k), (j, i, k)]
            places += images
            is_weighted |= weight in attributes
            values += [attributes.get(weight, 1)] * len(images)
    if places and not is_weighted:
        warn_caller(f"No edge has the attribute {weight!r} that weight names, so all weigh 1.")
    if (weights := as_floats(values, f"The edges' attribute {weight!r}")).ndim != 1:
        raise InputError(f"The edges' attribute {weight!r} must be one number for each edge.")
    entries = entries_at(np.array(places, int).reshape(-1, 3).T, weights)
    shape = (len(nodes), len(nodes), len(layers))
    names = list(map(str, graphs)) if isinstance(graphs, Mapping) else None
    return Sparse("The graphs", shape, entries, labels=labels, layer_labels=names)


def _table(
    origin: str, roles: Roles, names: list[str], columns: dict, start: int, reading: Reading
) -> Table:
    """Check columns that have types. `start` counts the rows of earlier ranks."""
    chunks, keys = {start: len(columns["source"])}, [*roles, *(columns.keys() - roles)]
    table = Table(origin, reading, keys, columns, chunks, lambda row: f"row {start + row + 1}")
    table.names = names
    for role, column in columns.items():
        if str(column.type).startswith("dictionary"):  # pandas' categories
            column = columns[role] = column.cast(column.type.value_type)
        if str(column.type) in ("null", "string_view"):
            column = columns[role] = column.cast("string")
        if not _TYPES.match(str(column.type)):
            raise table.error(f"The {role} is of type {column.type}, not a number, text or date.")
    return table
