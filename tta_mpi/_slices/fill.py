"""What sparse LU factors will cost, judged from the pattern before they are made."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee


class Fill(NamedTuple):
    """The entries of L and U together, and the multiply-adds that make them."""

    entries: float
    work: float


def likely_fill(matrix: sp.csr_array) -> Fill:
    """Estimate a minimum-degree factorisation in the time of a few products."""
    widths = front_widths(matrix)
    front = widths.max(initial=0)
    dissection = 2 * matrix.nnz * np.log2(2 + front) + 16 * front**2
    return Fill(
        min(dissection, 2 * widths.sum() + len(widths)),
        min(10 * front**3 + 4 * dissection, widths @ widths),
    )


def front_widths(matrix: sp.csr_array) -> np.ndarray:
    """Return how far each row reaches left of the diagonal after reverse Cuthill-McKee."""
    graph = _graph(matrix)
    n = graph.shape[0]
    place = np.empty(n, graph.indices.dtype)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(n)
    return (place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])).astype(float)


def _graph(matrix: sp.csr_array) -> sp.csr_array:
    """Return the pattern of A + A^T + I."""
    graph = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    return graph + graph.T + sp.eye_array(matrix.shape[0], dtype=bool, format="csr")
