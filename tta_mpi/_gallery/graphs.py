"""Examples 4 and 5: graphs of the SuiteSparse Matrix Collection as frontal slices."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .._errors import InputError, unknown_name
from .._io import load
from .._parallel import open_group

EXAMPLE_4 = (("minnesota", "yeast", "delaunay_n11"), ("CSphd", "GD06_Java", "Roget"))
EXAMPLE_5 = (
    ("p2p-Gnutella04", "California", "wb-cs-stanford"),
    ("Oregon-1", "fe_4elt2", "p2p-Gnutella04"),
)

# The collection's group, the nodes and the entries, by which another file of that name is noticed.
_COLLECTION = {
    "minnesota": ("Gleich", 2642, 6606),
    "yeast": ("Pajek", 2361, 13828),
    "delaunay_n11": ("DIMACS10", 2048, 12254),
    "CSphd": ("Pajek", 1882, 1740),
    "GD06_Java": ("Pajek", 1538, 8032),
    "Roget": ("Pajek", 1022, 5075),
    "Oregon-1": ("SNAP", 11492, 46818),
    "fe_4elt2": ("DIMACS10", 11143, 65636),
    "p2p-Gnutella04": ("SNAP", 10879, 39994),
    "California": ("Pajek", 9664, 16150),
    "wb-cs-stanford": ("Gleich", 9914, 36854),
}
_FILE_NAMES = ("{0}.mtx", "{0}.mat", "{0}.tar.gz", "{0}.mtx.gz", "{0}/{0}.mtx")


def graph_tensor(
    names: Sequence[str], folder: str | os.PathLike[str] | None
) -> tuple[list[sp.csr_array], np.ndarray]:
    """Return the named graphs' adjacency matrices, padded to one size, and B (n, n3).

    B is ones in its first frontal slice. Collective over all ranks, each of which gets everything.
    """
    with open_group() as group, group.split(group.rank) as alone, group.together():
        files = graph_files(names, folder)
        slices = [_adjacency(name, files[name], alone.comm) for name in names]
    n = max(matrix.shape[0] for matrix in slices)
    for matrix in slices:
        matrix.resize((n, n))
    B = np.zeros((n, len(slices)))
    B[:, 0] = 1
    return slices, B


def graph_files(names: Sequence[str], folder: str | os.PathLike[str] | None) -> dict[str, Path]:
    """Find each graph as the collection serves it, or say where the missing ones are."""
    files = {}
    for name in names:
        if name not in _COLLECTION:
            raise unknown_name("graph", name, _COLLECTION)
        places = [] if folder is None else [Path(folder, f.format(name)) for f in _FILE_NAMES]
        if found := next((place for place in places if place.is_file()), None):
            files[name] = found
    if missing := [name for name in dict.fromkeys(names) if name not in files]:
        lack = "No folder of graphs was given" if folder is None else f"{folder} lacks some graphs"
        raise InputError(
            f"{lack}. Download them into one folder, in MATLAB or Matrix Market format, and name "
            "it with --data:" + "".join(f"\n  {_address(name)}" for name in missing)
        )
    return files


def _adjacency(name: str, file: Path, comm: object) -> sp.csr_array:
    graph = load(file, comm=comm)
    _, n, nnz = _COLLECTION[name]
    if (graph.shape, graph.nnz) != ((n, n, 1), nnz):
        raise InputError(
            f"{file} has shape {graph.shape} and {graph.nnz} entries, but the paper's {name} has "
            f"{n} nodes and {nnz} entries. It is at {_address(name)}"
        )
    return sp.csr_array(graph.slices()[0])


def _address(name: str) -> str:
    return f"https://sparse.tamu.edu/{_COLLECTION[name][0]}/{name}"
