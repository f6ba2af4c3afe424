"""GraphML and GEXF. Nested graphs are flattened, and each edge keeps its own direction."""

import re
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

from ..base import File, Reading
from ..markup import refuse_entities
from .graph import Edge, Graph, in_order, label_among, picked

_GRAPHML, _GEXF = "{http://graphml.graphdrawing.org/xmlns}", "{http://www.gexf.net/1.2draft}"
_IS_DIRECTED = dict.fromkeys(["directed", "true", "1"], True)
_IS_DIRECTED |= dict.fromkeys(["undirected", "mutual", "false", "0"], False)
# GEXF's names for the bounds of a spell, and ours.
_TIMES = {
    "timestamp": "time",
    "start": "start",
    "startopen": "start",
    "end": "end",
    "endopen": "end",
}


def read_graphml(nx: Any, file: File, text: str, reading: Reading) -> Graph:
    """Read one of the file's graphs."""
    root = _tree(file, text, _GRAPHML)
    graph = picked(file, [(each.get("id"), each) for each in root.findall(f"{_GRAPHML}graph")])
    if graph.find(f".//{_GRAPHML}hyperedge") is not None:
        raise file.error("It has hyperedges, which a tensor's slices cannot hold.")
    if graph.find(f".//{_GRAPHML}locator") is not None:
        raise file.error("It has a <locator>, but other files are never fetched.")
    used = {data.get("key", "") for data in graph.iter(f"{_GRAPHML}data")}
    for name in sorted(used - {key.get("id") for key in root.findall(f"{_GRAPHML}key")}):
        SubElement(root, f"{_GRAPHML}key", id=name)  # Neo4j leaves keys undeclared
    for key in root.findall(f"{_GRAPHML}key"):
        key.attrib |= {
            "attr.name": key.get("attr.name") or key.get("id", ""),
            "attr.type": "string",
        }
        key[:] = [child for child in key if child.text]
    outermost = graph.get("edgedefault", "undirected")
    directions = {
        edge: edge.get("directed") or nested.get("edgedefault", outermost)
        for nested in graph.iter(f"{_GRAPHML}graph")
        for edge in nested.findall(f"{_GRAPHML}edge")
    }
    nodes, edges = _nodes_and_edges(file, graph, _GRAPHML)
    for node in nodes:
        node[:] = node.findall(f"{_GRAPHML}data")
        node.attrib.pop("yfiles.foldertype", None)
    for k, edge in enumerate(edges, 1):
        edge.attrib |= {"id": str(k), "directed": "true"}
    flat = Element(graph.tag, edgedefault="directed")
    flat.extend(nodes + edges)
    reader = nx.GraphMLReader(force_multigraph=True)
    keys, defaults = reader.find_graphml_keys(root)
    G = reader.make_graph(flat, keys, defaults)
    found = [
        Edge(u, v, _is_directed(file, directions.get(edge, outermost)), data, f"edge {k}")
        for edge, (k, u, v, data) in zip(edges, in_order(G), strict=True)
    ]
    for_edges = [key for key in defaults if keys[key]["for"] in ("edge", "all", None)]
    labels = {node: label_among(data) for node, data in G.nodes.items()}
    return Graph(list(G), labels, found, {keys[key]["name"]: defaults[key] for key in for_edges})


def read_gexf(nx: Any, file: File, text: str, reading: Reading) -> Graph:
    """Read the graph, in any version of GEXF. NetworkX is given no times, as it knows too few."""
    root = _tree(file, text, _GEXF)
    graph = picked(file, [(each.get("name"), each) for each in root.findall(f"{_GEXF}graph")])
    nodes, edges = _nodes_and_edges(file, graph, _GEXF)
    flat = Element(graph.tag, defaultedgetype="directed")
    declared = SubElement(flat, f"{_GEXF}attributes", {"class": "edge"})
    titles = {"weight": "weight"}
    for attribute in graph.findall(f"{_GEXF}attributes[@class='edge']/{_GEXF}attribute"):
        name = attribute.get("id", "")
        title = titles.setdefault(name, attribute.get("title", name))
        attribute.attrib |= {"title": f"@{title}", "type": "string"}  # NetworkX acts on some titles
        attribute[:] = [child for child in attribute if child.text]
        declared.append(attribute)
    bare_nodes, bare_edges = SubElement(flat, f"{_GEXF}nodes"), SubElement(flat, f"{_GEXF}edges")
    for node in nodes:
        SubElement(bare_nodes, node.tag, _only(node, "id", "label"))
    for k, edge in enumerate(edges, 1):
        bare = SubElement(bare_edges, edge.tag, _only(edge, "source", "target"), id=str(k))
        bare.extend(edge.findall(f"{_GEXF}attvalues"))
    for value in flat.iter(f"{_GEXF}attvalue"):
        value.attrib.setdefault("for", value.get("id", ""))  # as version 1.0 calls it
    reader = nx.readwrite.gexf.GEXFReader()
    reader.simple_graph = False
    G = reader.make_graph(flat)
    found = []
    for edge, (k, u, v, data) in zip(edges, in_order(G), strict=True):
        direction = edge.get("type") or graph.get("defaultedgetype", "undirected")
        data = _only(edge, "label", "kind", "weight") | _unmarked(data)
        changing, spells = _dynamics(edge, titles)
        found.append(
            Edge(u, v, _is_directed(file, direction), data | changing, f"edge {k}", spells)
        )
    defaults = _unmarked(G.graph["edge_default"])
    if any("weight" in edge.attributes for edge in found):  # Gephi leaves out a weight of 1
        defaults.setdefault("weight", "1")
    return Graph(list(G), dict(G.nodes(data="label")), found, defaults)


def _dynamics(edge: Element, titles: dict[str, str]) -> tuple[dict[str, Any], list[dict]]:
    """Return the attributes that change in time, each with all its values, and the spells."""
    values: dict[str, list[Element]] = {}
    for value in edge.iterfind(f"{_GEXF}attvalues/{_GEXF}attvalue"):
        values.setdefault(titles[value.get("for", "")], []).append(value)
    distinct = {title: {each.get("value") for each in values[title]} for title in values}
    changing = {title: list(each) for title, each in distinct.items() if len(each) > 1}
    listed = [*edge.iterfind(f".//{_GEXF}spell"), *edge.iterfind(f".//{_GEXF}slice")]
    spells = list(filter(None, map(_times, listed or [edge])))
    # Version 1.3 also has timestamps="<[1, 2]>" and intervals="<[1, 2]; [4, 5]>".
    spells += [{"time": t} for t in re.findall(r"[^<>\[\],;\s]+", edge.get("timestamps", ""))]
    for interval in edge.get("intervals", "").split(";"):
        if bounds := re.findall(r"[^<>\[\](),\s]+", interval):
            spells.append({"start": bounds[0], "end": bounds[-1]})
    weights = [
        _times(w) | {"weight": w.get("value")} for w in values.get("weight", ()) if _times(w)
    ]
    if weights:  # their times take the place of the intervals, and of the same timestamps
        weighed = {None, *(weight.get("time") for weight in weights)}
        spells = weights + [spell for spell in spells if spell.get("time") not in weighed]
    return changing, spells


def _unmarked(data: dict[str, Any]) -> dict[str, Any]:
    return {title.removeprefix("@"): value for title, value in data.items() if title != "id"}


def _times(element: Element) -> dict[str, Any]:
    return {_TIMES[name]: value for name, value in _only(element, *_TIMES).items()}


def _only(element: Element, *names: str) -> dict[str, str]:
    return {name: element.attrib[name] for name in names if name in element.attrib}


def _tree(file: File, text: str, namespace: str) -> Element:
    """Parse the text, and move the root's namespace, of any version or none, to NetworkX's."""
    refuse_entities(file, text.encode())
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        raise file.error(f"Its XML is truncated or damaged ({error}).") from None
    own = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        if not (name := element.tag.removeprefix(own)).startswith("{"):
            element.tag = namespace + name
    return root


def _nodes_and_edges(file: File, graph: Element, namespace: str) -> tuple[list, list]:
    nodes, edges = list(graph.iter(f"{namespace}node")), list(graph.iter(f"{namespace}edge"))
    ids = Counter(node.get("id") for node in nodes)
    if None in ids:
        raise file.error("A node has no id.")
    if repeated := [name for name, count in ids.items() if count > 1]:
        raise file.error(f"Several nodes have the id {repeated[0]!r}.")
    for k, edge in enumerate(edges, 1):
        for end in ("source", "target"):
            if not edge.get(end):
                raise file.error(f"Edge {k} has no {end}.")
    return nodes, edges


def _is_directed(file: File, word: str) -> bool:
    if word.lower() not in _IS_DIRECTED:
        raise file.error(f"The direction {word[:40]!r} is neither directed nor undirected.")
    return _IS_DIRECTED[word.lower()]
