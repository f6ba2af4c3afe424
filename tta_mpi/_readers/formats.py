"""Tell a file's format from its contents, or failing that from its suffix."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from .._errors import InputError
from .arrays import (
    BANNER,
    MAGICS,
    TYPE_LINE,
    read_frostt,
    read_harwell_boeing,
    read_hdf5,
    read_matlab,
    read_matrix_market,
    read_npy,
    read_npz,
    read_petsc,
)
from .base import ZIP_MAGICS, File, Part, Paths, Reading, Sparse, expand, through_first_rank
from .edges import EdgeOptions, network, read_multinet, read_parquet, read_text, rival_columns
from .graphs import graph_format, read_graph_files
from .tables import wide_encoding
from .workbooks import sheet_of

Reader = Callable[[File, Reading], list[Part]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CONVERT = "which is not read. Convert it to Matrix Market or to an edge list."
# What is refused by name: how such a file starts, its suffixes, and the end of the message.
_REFUSED = [
    (
        r"(?is)\s*(<!--.*?-->\s*|<\?xml[^>]*>\s*)*<(!doctype\s+html|html|head|body|meta|title)\b",
        r"html?",
        "an HTML page, not data. A download may have saved the page in place of the file.",
    ),
    (
        r"(?i)\s*([45]\d\d:? )?(not found|forbidden|access denied|too many requests)\W*$",
        "",
        "a web server's error message, not data. Download the file again.",
    ),
    (r"version https://git-lfs", "", "a Git LFS pointer. Fetch the file with `git lfs pull`."),
    (
        r"\x80[\x02-\x05]|[\]}]q[\0\1]|\([dl]p\d\n"
        r"|c(numpy|scipy|copy_reg|posix|os|__builtin__)[\w.]*\n\w+\n",
        r"pkl|pickle|gpickle|joblib",
        "a Python pickle, which is never loaded. Save the array with numpy.save.",
    ),
    (r"\xd0\xcf\x11\xe0", "xls", "an old or encrypted Excel workbook. Save it as a plain .xlsx."),
    (r"ARROW1", "feather", "an Arrow table. Save it as Parquet."),
    (r"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!", "", "compressed with zstd, 7z or rar. Unpack it first."),
    (r"%PDF-|\{\\rtf", "", "a PDF or RTF document, not plain text."),
    (r"# Created by Octave", "", "in Octave's text format. Save it with `save -v7`."),
    ("", r"graph|metis|chaco", f"a METIS graph, {_CONVERT}"),
    (r"(c\b.*\n)*p (sp|edge|col|max) \d+ \d+", "", f"a DIMACS graph, {_CONVERT}"),
    (r"\s*<\?xml", "xml", f"XML other than GraphML and GEXF, {_CONVERT}"),
    (r"\s*(strict )?(di)?graph\b.*\{", r"dot|gv", f"a Graphviz graph, {_CONVERT}"),
    (r'\s*(\{\s*"|\[\s*[\[{])', r"jsonl?", f"JSON, {_CONVERT}"),
    (r"(Mat|Vec) Object:", "", "PETSc's text output. Write it with a binary viewer."),
    (
        r"(#.*\n)*.+[ ,;\t]\{('.*)?\}(\n|$)",
        "",
        "a NetworkX edge list with attributes in braces. Write it with "
        "networkx.to_pandas_edgelist(G).to_csv(FILE).",
    ),
    ("", r"graphml|gexf|gml|paj", "a graph, but it does not start so: it is misnamed or damaged."),
    ("", r"adjlist", f"an adjacency list, {_CONVERT}"),
    ("", r"parquet|npy|npz|mat|h5", "binary, but it does not start so: it is misnamed or damaged."),
]


def survey(
    source: Paths, reading: Reading, options: EdgeOptions | None = None
) -> list[tuple[File, Reader | None]]:
    """Return each file that a source names, with its reader. Collective.

    A table or a graph has no reader, as its meaning depends on its use. Only A has `options`.
    """

    def identified(file: File) -> tuple[File, Reader | None]:
        file = file.unwrapped(reading.warn)
        if file.format == "Excel":
            return sheet_of(file, reading.alone()), None
        if not (name := graph_format(file)):
            return file, _reader_of(file)
        if options is None:
            raise file.error(f"It is a network in {name}, which is read only as A.")
        return replace(file, format=name), None

    # The files of a timeline are no slices, so warnings on their order and kinds are let go.
    warn = (lambda _: None) if options and options.timed else reading.warn
    return reading.on_first_rank(lambda: list(map(identified, expand(source, warn, reading.warn))))


def read_networks(files: list[File], options: EdgeOptions, reading: Reading) -> list[Sparse]:
    """Read edge lists, or graph files, with one numbering of their nodes. Collective."""
    graphs = [file for file in files if file.format not in (None, "Excel")]
    if not graphs:
        edges = [(read_parquet if is_parquet(f) else read_text)(f, options, reading) for f in files]
        try:
            parts = network(edges, options, reading)
        except InputError as error:  # which may come from the wrong one of two columns
            rivals = rival_columns(edges[0].table.names, edges[0].table.keys, options)
            raise InputError(" ".join([str(error), *rivals.values()])) from None
        is_one_workbook = all(file.format and file.path == files[0].path for file in files)
        if is_one_workbook and len(files) > 1 and not options.timed:
            return [
                replace(p, layer_labels=[str(f.name)]) for p, f in zip(parts, files, strict=True)
            ]
        return parts
    if tables := [file for file in files if file not in graphs]:
        fault = f"A graph file cannot share its nodes with the edge list {tables[0]}."
        raise graphs[0].error(f"{fault} Save all layers as graphs, or all as edge lists.")
    return read_graph_files(graphs, options, reading)


def _reader_of(file: File) -> Reader | None:
    if whole := _reader_of_variables(file):
        return partial(through_first_rank, whole)
    reader = read_npy if file.head.startswith(b"\x93NUMPY") else _text_reader(file)
    if file.name is not None:
        raise file.error(f"It has no variables, so there is no {file.name!r} to pick.")
    return reader


def is_parquet(file: File) -> bool:
    """Tell a table in Parquet from one in text, which may also start with these letters."""
    return file.head.startswith(b"PAR1\x15")


def _reader_of_variables(file: File) -> Callable[[File, Reading], dict[str, Any]] | None:
    head = file.head
    if head.startswith(ZIP_MAGICS):
        return read_npz
    if head.startswith(MAGICS):
        return read_petsc
    with file.open() as stream:  # HDF5 may follow a user block of 512 bytes, 1,024, 2,048, ...
        for start in (0, *(2**k for k in range(9, 31 if file.is_plain else 21))):
            if (stream.seek(start), stream.read(len(_HDF5))) == (start, _HDF5):
                return read_hdf5
    if head.startswith(b"MATLAB 7.3"):
        return read_hdf5
    is_version_4 = file.suffix == ".mat" and b"\0" in head[:4] and not wide_encoding(head)
    if re.match(rb"MATLAB \d.\d MAT", head) or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_matlab
    return read_matlab if is_version_4 else None


def _text_reader(file: File) -> Reader | None:
    if is_parquet(file):
        return None
    encoding = wide_encoding(file.head) or "latin-1"
    head = file.head.removeprefix(b"\xef\xbb\xbf").decode(encoding, "ignore")
    head = re.sub(r"\r\n?", "\n", head)
    if not head.strip() and len(head) < 1000:
        raise file.error("It is empty.")
    for start, _, verdict in _REFUSED:
        if start and re.match(start, head):
            raise file.error(f"It is {verdict}", 1)
    if BANNER.search(head):
        return read_matrix_market
    is_by_suffix = re.fullmatch(r"\.(rb|hb|[rcpi][suhzr][ae])", file.suffix)
    if is_by_suffix or re.match(rf"(?i).*\n[\d ]+\n{TYPE_LINE}", head):
        return partial(through_first_rank, read_harwell_boeing)
    if file.suffix == ".mpx" or re.match(r"(--.*\n|\s)*#(TYPE( \w+)?|VERSION|LAYERS) *\n", head):
        return partial(through_first_rank, read_multinet)
    for _, suffixes, verdict in _REFUSED:
        if suffixes and re.fullmatch(suffixes, file.suffix[1:]):
            raise file.error(f"By its suffix it is {verdict}")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", head)) > 1 + len(head) // 100:
        raise file.error("It is a binary file of no format that is known here.")
    if file.suffix in (".mtx", ".mm") or re.match(r"(?i)\s*%+matrixmarket", head):
        return read_matrix_market
    is_exported = re.match(r"\s*(sptensor|ktensor|tensor|matrix)\s*\n\s*\d+\s*\n", head)
    return read_frostt if is_exported or file.suffix in (".tns", ".sptensor") else None
