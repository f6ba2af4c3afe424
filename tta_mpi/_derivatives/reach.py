"""The entries at which a gradient is zero because no walk along A leads there.

The gradient is a sum of terms (Aᵀ)ᵖ W (A^q B)ᵀ. Its entry (i, j) is zero unless a walk leads from a
row of W to i, and another from j to a row of B.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from .._parallel import Group
from .._solver import Problem

_CROSSINGS = 4  # of a walk into each rank's rows. More would make the search slow, and it gives up


def is_out_of_reach(problem: Problem, i: np.ndarray, j: np.ndarray, group: Group) -> bool:
    """Tell whether that is proved for the rows i and the columns j of all ranks. Collective."""
    if problem.storage.kind == "operator":
        return False
    rows, columns, _, _ = problem.storage.entries_of_rows()
    B, *weights = problem.operands
    from_W = _reached(_support(weights, problem, group), rows, columns, group)
    to_B = _reached(_support([B], problem, group), columns, rows, group)
    return not any(group.allgather(bool((from_W[i] & to_B[j]).any())))


def _support(operands: list[np.ndarray], problem: Problem, group: Group) -> np.ndarray:
    """Return a 1 for each row in which an operand is not zero. Collective."""
    marks = np.zeros(problem.storage.shape[0], np.uint8)
    for operand in operands:
        marks[problem.layout[group.rank]] |= operand.any(axis=(1, 2))
    return group.max(marks)


def _reached(marks: np.ndarray, tails: np.ndarray, heads: np.ndarray, group: Group) -> np.ndarray:
    """Mark the nodes to which the edges of all ranks may lead from marked ones. Collective."""
    root = len(marks)  # one more node, with an edge to each that is marked
    for _ in range(_CROSSINGS * group.size):
        known = np.flatnonzero(marks)
        edges = np.r_[tails, np.full_like(known, root)], np.r_[heads, known]
        graph = sp.csr_matrix((np.ones(len(edges[0])), edges), (root + 1, root + 1))
        marks[breadth_first_order(graph, root, return_predecessors=False)[1:]] = 1
        if np.count_nonzero(group.max(marks)) == len(known):
            return marks
    return np.ones_like(marks)
