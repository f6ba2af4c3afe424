"""GML: nested lists of keys and values."""

import re
from itertools import count
from typing import Any

from ..base import File, Reading
from .graph import Edge, Graph, in_order, label_among, picked

# A comment, or a key with its value: an opening bracket, a string or a bare word.
_PAIR = re.compile(r'#.*|([^\s\[\]"]++)(\s*+)(\[|"[^"]*+"|[^\s\[\]"]++)?')
# NetworkX acts on these keys, and on others that are arguments of its own methods.
_RESERVED = ("directed", "multigraph", "key", "self", "node_for_adding", "u_for_edge", "v_for_edge")


def read_gml(nx: Any, file: File, text: str, reading: Reading) -> Graph:
    """Read the graph. As in Gephi, an edge may have a direction of its own."""
    try:
        G = nx.parse_gml(_plain(text).split("\n"), label=None)
    except nx.NetworkXError as error:
        place = re.search(r" at \((\d+), \d+\)$", str(error))
        fault = str(error)[: place.start() if place else None][:200]
        raise file.error(f"It is not read as GML: {fault}.", place and int(place[1])) from None
    picked(file, [(G.graph.get("name"), G)])
    edges = []
    for k, source, target, data in in_order(G):
        directed = str(data.pop("directed_", G.graph.get("directed_", "0"))).lower()
        if directed not in ("0", "1", "false", "true"):
            raise file.error(f"Its key 'directed' is {directed[:40]!r}, not 0 or 1.")
        edges.append(Edge(source, target, directed in ("1", "true"), data, f"edge {k}"))
    return Graph(list(G), {node: label_among(data) for node, data in G.nodes.items()}, edges, {})


def _plain(text: str) -> str:
    """Return the text of a directed multigraph whose values are strings, line for line.

    NetworkX would take the number 1e-05 for 1, and refuse repeated edges and igraph's NaN.
    """
    numbers = count(1)

    def rewritten(pair: re.Match[str]) -> str:
        key, space, value = pair.groups()
        if value is None:
            return "" if key is None else pair[0]
        if key in _RESERVED:
            key += "_"
        elif key.startswith("_"):  # NetworkX's keys start with a letter
            key = f"x{key}"
        if value != "[":
            lines = value.strip('"').split("\n")
            return f'{key}{space} "{" ".join(lines)}"' + "\n" * (len(lines) - 1)
        if key == "edge":
            return f"edge{space}[ key {next(numbers)} "
        return f"{key}{space}[" + " directed 1 multigraph 1 " * (key == "graph")

    return _PAIR.sub(rewritten, text)
