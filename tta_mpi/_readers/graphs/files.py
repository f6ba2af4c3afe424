"""Recognise a graph file, decode it, and hand it to the reader of its format."""

import re
from contextlib import suppress

from ..._extras import require
from ..base import File, Reading
from ..tables import Text, wide_encoding
from .gml import read_gml
from .graph import Graph
from .pajek import read_pajek
from .xml_graphs import read_gexf, read_graphml

_READERS = {"GraphML": read_graphml, "GEXF": read_gexf, "GML": read_gml, "Pajek": read_pajek}
_PROLOGUE = r"(?s)(?>(\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^[>]*(\[.*?\]\s*)?>)*)"
_STARTS = {
    "GraphML": _PROLOGUE + r"<(!DOCTYPE\s+|\w+:)?graphml\b",
    "GEXF": _PROLOGUE + r"<(!DOCTYPE\s+|\w+:)?gexf\b",
    "GML": r'(?>(\s|#.*|\w+[ \t]+("[^"]*"|[\d.]+))*)graph\s*\[',
    "Pajek": r"(?i)(?>(\s|%.*)*)\*network\b|(.*\n)*?[ \t]*\*[ \t]*vertices[ \t]+\d",
}
_SUFFIXES = {".graphml": "GraphML", ".gexf": "GEXF"}
_BYTES_PER_BYTE = 50  # the peak was 33 times the size of GraphML and GML, and 50 times that of GEXF


def graph_format(file: File) -> str | None:
    """Return the name of the file's format, if it is one of graphs."""
    encoding = wide_encoding(file.head) or "latin-1"
    head = file.head.removeprefix(b"\xef\xbb\xbf").decode(encoding, "ignore").replace("\r", "\n")
    if file.suffix in (".net", ".paj", ".gml") and head.lstrip().startswith(("%", "#")):
        head = "\n".join(line.text for line in Text(file).first_rows(5))  # after long comments
    for name, start in _STARTS.items():
        if re.match(start, head):
            return name
    starts_with_comment = re.match(r"\s*(<\?xml[^>]*>\s*)?<!--", head)  # which may be long
    return _SUFFIXES.get(file.suffix) if starts_with_comment and "<html" not in head else None


def read_graph(file: File, reading: Reading) -> Graph:
    """Read a file whose format is known."""
    nx = require("networkx", "graphs", f"{file}: Reading {file.format}")
    with file.blamed():
        text = _decoded(file, file.contents(reading, _BYTES_PER_BYTE), reading)
        return _READERS[str(file.format)](nx, file, re.sub(r"\r\n?", "\n", text), reading)


def _decoded(file: File, raw: bytes, reading: Reading) -> str:
    if encoding := wide_encoding(raw):
        return raw.decode(encoding)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!(?i:utf))([\w-]+)""", raw):
        with suppress(LookupError, UnicodeError):
            return raw.decode(declared[1].decode())
    with suppress(UnicodeError):
        return raw.decode("utf-8-sig")
    reading.warn(
        f"{file} is not UTF-8, so its names are read as Windows-1252. If they look wrong, save "
        "the file as UTF-8."
    )
    return raw.decode("cp1252", "replace")
