"""multinet's .mpx: sections that list a multiplex network's layers, actors and edges."""

import re
from collections import defaultdict

import numpy as np

from ..base import File, Reading, Sparse, entries_at
from ..tables import Text, counted, filled, number

_SECTIONS = r"(?:\w+ )?ATTRIBUTES|VERSION|TYPE|LAYERS|ACTORS|VERTICES|NODES|EDGES"


def read_multinet(file: File, reading: Reading) -> dict[str, Sparse]:
    """Read the network. As in multinet, layers are undirected by default and edges count once."""
    sections, name = defaultdict(list), "EDGES"
    commented, repeated = [], []
    for count, line in enumerate(Text(file).lines()):
        text = re.sub(r"(^|\s)--(\s.*)?$|^--.*", "", line.text).strip()
        if heading := re.fullmatch(
            rf"(?i)#\s*({_SECTIONS})(?=$|:|\s+[^\s,])(.*)", text.rstrip(",")
        ):
            name, text = heading[1].upper(), heading[2] if heading[1].upper() == "TYPE" else ""
        if row := filled(text, ","):
            sections[name].append((line.number, row))
        elif name == "EDGES" and not heading and re.match(r"\s*--[^,]+(,[^\s,]+){2}", line.text):
            commented.append(line.number)
        reading.check_size(file, (), 10 * count)  # a line costs as much as ten entries
    is_multilayer = any(row[0].lower() == "multilayer" for _, row in sections["TYPE"])
    directed = {
        row[0]: "DIRECTED" in map(str.upper, row[1:])
        for _, row in sections["LAYERS"]
        if len(row) < 3 or row[1] == row[0] or row[1].upper().endswith("DIRECTED")
    }
    layers = {layer: k for k, layer in enumerate(directed)}
    listed = [row[0] for key in ("ACTORS", "VERTICES", "NODES") for _, row in sections[key]]
    nodes = {node: k for k, node in enumerate(dict.fromkeys(listed))}
    attributes = defaultdict(list)  # of each layer, and under "" of all layers
    for _, row in sections["EDGE ATTRIBUTES"]:
        attributes[row[0] if row[2:] else ""].append(row[-2:][0].lower())
    edges: dict[tuple[int, int, int], float] = {}
    for place, row in sections["EDGES"]:
        if len(row) < 3 + is_multilayer or not all(row[:3]):
            raise file.error("An edge needs two actors and a layer, between commas.", place)
        if is_multilayer and row.pop(1) != row[2]:
            raise file.error("A tensor's slices cannot hold this interlayer edge.", place)
        i, j = (nodes.setdefault(actor, len(nodes)) for actor in row[:2])
        k, names = layers.setdefault(row[2], len(layers)), attributes[row[2]] + attributes[""]
        given = dict(zip(names, row[3:], strict=False))
        weight = number(given.get("weight", "")) if "weight" in names else 1.0
        if weight is None or not np.isfinite(weight):
            raise file.error("The weight of this edge is not a number.", place)
        if edges.get((i, j, k), weight) != weight:
            repeated.append(place)
        edges[i, j, k] = weight
        if not directed.get(row[2]):
            edges[j, i, k] = weight
    if not edges:
        raise file.error("It holds no edges.")
    if commented:
        where = counted(len(commented), commented[0])
        reading.warn(f"{file}: Edges that start with -- are skipped as comments: {where}.")
    if repeated:
        where = counted(len(repeated), repeated[0])
        reading.warn(f"{file}: Edges that are listed again replace the earlier weight: {where}.")
    entries = entries_at(np.array(list(edges)).T, np.array(list(edges.values())))
    shape = (len(nodes), len(nodes), len(layers))
    return {str(file): Sparse(str(file), shape, entries, True, [*nodes], [*layers])}
