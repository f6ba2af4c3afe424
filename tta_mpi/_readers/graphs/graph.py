"""What the reader of each format returns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ..base import File

T = TypeVar("T")


class Edge(NamedTuple):
    """An edge between two ids. Each of its spells holds its attributes at one time."""

    source: Any
    target: Any
    is_directed: bool
    attributes: dict[str, Any]
    place: str  # as in "edge 5" or "line 7"
    spells: Sequence[Mapping[str, Any]] = ()


class Graph(NamedTuple):
    """The nodes' ids and the edges, both in the file's order."""

    ids: Sequence[Any]
    labels: Mapping[Any, Any]  # by id
    edges: list[Edge]
    defaults: Mapping[str, Any]  # of the edges' attributes


def in_order(G: Any) -> list[tuple[int, Any, Any, dict[str, Any]]]:
    """Return the key, the ends and the attributes of edges whose keys count them in the file."""
    edges = ((int(key), u, v, data) for u, v, key, data in G.edges(keys=True, data=True))
    return sorted(edges, key=lambda edge: edge[0])


def label_among(attributes: Mapping[str, Any]) -> Any:
    """Return a node's attribute "label", or else "name" as igraph calls it, in any letter case."""
    lowered = {key.lower(): value for key, value in attributes.items()}
    return lowered.get("label") or lowered.get("name")


def picked(file: File, graphs: Sequence[tuple[str | None, T]]) -> T:
    """Return the only graph, or the one that the file names, by its name or its number from 1."""
    if not graphs:
        raise file.error("It holds no graph.")
    numbered = [graph for k, (_, graph) in enumerate(graphs, 1) if file.name == str(k)]
    fitting = [graph for name, graph in graphs if file.name in (None, name)] or numbered
    if len(fitting) != 1:
        listed = ", ".join(
            f"{k} ({name or 'no name'})" for k, (name, _) in enumerate(graphs[:20], 1)
        )
        whole = str(file).removesuffix(f":{file.name}")
        raise file.error(f"It holds the graphs {listed}. Pick one, as in {whole}:1.")
    return fitting[0]
