"""Pajek's networks and projects: sections that each start with a line such as *Arcs.

NetworkX's `parse_pajek` merges vertices with one label, drops *Arcslist, and takes all that follows
the first section of edges as part of it. So its readers of lists get the sections one by one.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..base import File, Reading
from ..tables import number
from .graph import Edge, Graph, picked

_HEADING = re.compile(r"\*\s*(\w*)\s*(.*)")
_VERTEX = re.compile(r'(\S+)\s*(?:"([^"]*)"|(\S*))')
_RELATION = re.compile(r':\s*(\d+)\s*"?([^"]*)')
_INTERVALS = re.compile(r"\[[\d\s,*-]+\]")
_PARAMETER = re.compile(r"[wcpsal]|ap|l[aprc]|lphi|fos|font|[hak][12]")  # of a drawing: "c Blue"
_OTHER_OBJECTS = ("partition", "vector", "permutation", "cluster", "hierarchy", "description")
_EDGE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_BYTES_PER_LABEL, _BYTES_PER_EDGE = 300, 1200  # as Python's objects


class _Section(NamedTuple):
    kind: str
    arguments: str
    line: int
    rows: list[tuple[int, str]]  # each with its line


def read_pajek(nx: Any, file: File, text: str, reading: Reading) -> Graph:
    """Read one of the file's networks. Several relations give the edges the attribute "layer"."""
    vertices, *sections = picked(file, _networks(file, text))
    count = sum(map(_count, sections))
    reading.check_memory(f"{file}: Reading {count:,} edges", _BYTES_PER_EDGE * count)
    ids, labels, first_mode = _vertices(file, vertices, count, reading)
    edges, relations = [], {}
    for section in sections:
        heading = _RELATION.match(section.arguments)
        relation = int(heading[1]) if heading else 0
        if heading and heading[2].strip():
            relations[relation] = heading[2].strip()
        if section.kind == "matrix":
            lines = _matrix_lines(file, section, ids, first_mode)
        else:
            lines = _listed_lines(file, section, ids)
        columns = [("weight", str), ("line", int), ("layer", str)]
        G = nx.parse_edgelist(lines, None, create_using=nx.MultiDiGraph, nodetype=int, data=columns)
        for source, target, data in sorted(G.edges(data=True), key=lambda edge: edge[2]["line"]):
            data["layer"] = relation if data["layer"] == "-" else int(data["layer"])
            place = f"line {data.pop('line')}"
            edges.append(Edge(source, target, not section.kind.startswith("edges"), data, place))
    declared = {int(found[1]) for each in sections if (found := _RELATION.match(each.arguments))}
    if empty := sorted(declared - {edge.attributes["layer"] for edge in edges}):
        reading.warn(
            f"{file}: Relations with no edges, such as {relations.get(empty[0], empty[0])!r}, may "
            f"get no layer. Their number is {len(empty):,}."
        )
    _name_layers(edges, relations)
    if any(_INTERVALS.search(row) for section in sections for _, row in section.rows):
        reading.warn(
            f"{file}: The times in brackets are ignored, so all edges are read as present."
        )
    return Graph(ids, labels, edges, {})


def _networks(file: File, text: str) -> list[tuple[str | None, list[_Section]]]:
    """Return each network's name and sections, without a project's partitions and vectors."""
    sections: list[_Section] = []
    for line, row in enumerate(map(str.strip, text.replace("\x1a", "").split("\n")), 1):
        if heading := _HEADING.match(row):
            sections.append(_Section(heading[1].lower(), heading[2], line, []))
        elif row and sections and not row.startswith(("%", "#")):
            sections[-1].rows.append((line, row))
    networks: list[tuple[str | None, list[_Section]]] = []
    previous = _Section("", "", 0, [])
    for section in sections:
        if section.kind == "vertices":
            if previous.kind not in _OTHER_OBJECTS[:-1]:
                name = previous.arguments if previous.kind == "network" else None
                networks.append((name, [section]))
        elif section.kind in _EDGE_SECTIONS:
            if not networks or previous.kind == "network":
                raise file.error("No *Vertices line comes before these edges.", section.line)
            networks[-1][1].append(section)
        elif section.kind not in ("network", *_OTHER_OBJECTS):
            raise file.error(f"The section *{section.kind[:40]} is not read.", section.line)
        previous = section
    return networks


def _vertices(
    file: File, section: _Section, edges: int, reading: Reading
) -> tuple[range, dict[int, str], int]:
    """Return the ids, the labels, and the size of a two-mode network's first set or else 0."""
    if not (sizes := re.match(r"([0-9]{1,30})\b(?:\s+([0-9]{1,30})\b)?", section.arguments)):
        raise file.error("*Vertices is not followed by their number.", section.line)
    n = int(sizes[1])
    if n > (most := max(10**8, 1000 * edges)):  # as for an edge list's integer nodes
        fault = f"It declares {n:,} vertices: with {edges:,} edges the limit is {most:,}."
        raise file.error(fault, section.line)
    reading.check_size(f"{file}, line {section.line}", (n, n), 0)
    if section.rows:
        reading.check_memory(f"{file}: Naming {n:,} vertices", _BYTES_PER_LABEL * n)
    first = 0 if section.rows and section.rows[0][1].split()[0] == "0" else 1
    ids, labels = range(first, first + n), {}
    for line, row in section.rows:
        word, quoted, bare = _VERTEX.findall(row)[0]
        if (vertex := _vertex(file, word, ids, line)) in labels:
            raise file.error(f"The vertex {vertex} is listed twice.", line)
        labels[vertex] = quoted or bare
    return ids, labels, int(sizes[2] or 0)


def _vertex(file: File, word: str, ids: range, line: int) -> int:
    if not (word.isdecimal() and len(word) < 20 and int(word) in ids):
        fault = f"The vertex {word[:40]!r} is not a number from {ids.start} to {ids.stop - 1}."
        raise file.error(fault, line)
    return int(word)


def _count(section: _Section) -> int:
    """Return about how many edges a section holds."""
    if section.kind in ("arcs", "edges"):
        return len(section.rows)
    return sum(word != "0" for _, row in section.rows for word in row.split())


def _listed_lines(file: File, section: _Section, ids: range) -> Iterator[str]:
    """Yield "source target weight line relation" for each edge, with - for the section's own."""
    for line, row in section.rows:
        relation = "-"
        if own := re.match(r"(\d{1,9})\s*:", row):
            relation, row = own[1], row[own.end() :]
        words, weight = _INTERVALS.sub(" ", row).partition("%")[0].split(), "1"
        if not section.kind.endswith("list"):
            if len(words) < 2:
                raise file.error("An edge needs two vertices.", line)
            if words[2:] and not _PARAMETER.fullmatch(words[2]):
                weight = words[2]
            del words[2:]
        vertices = [_vertex(file, word, ids, line) for word in words]
        yield from (f"{vertices[0]} {target} {weight} {line} {relation}" for target in vertices[1:])


def _matrix_lines(file: File, section: _Section, ids: range, first_mode: int) -> Iterator[str]:
    """Yield the same for each entry that is not 0. Two modes are the rows and the columns."""
    sources, targets = (ids[:first_mode], ids[first_mode:]) if first_mode else (ids, ids)
    if (count := sum(len(row.split()) for _, row in section.rows)) != len(sources) * len(targets):
        fault = f"The matrix has {count:,} entries, not {len(sources)} x {len(targets)}."
        raise file.error(fault, section.line)
    entries = ((line, word) for line, row in section.rows for word in row.split())
    for k, (line, word) in enumerate(entries):
        if word != "0" and number(word) != 0:
            i, j = divmod(k, len(targets))
            yield f"{sources[i]} {targets[j]} {word} {line} -"


def _name_layers(edges: list[Edge], names: dict[int, str]) -> None:
    """Sort the edges by relation, and name the layers where the names tell them apart."""
    edges.sort(key=lambda edge: edge.attributes["layer"])
    numbers = {edge.attributes["layer"] for edge in edges}
    are_named = len({names[k] for k in numbers & names.keys()}) == len(numbers)
    for edge in edges:
        relation = edge.attributes.pop("layer")
        if len(numbers) > 1:
            edge.attributes["layer"] = names[relation] if are_named else relation
