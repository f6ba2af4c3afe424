"""LU factors on one rank, and what they will cost before they are made."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._errors import TTAError
from .._parallel import Group
from .._tensor import Pattern
from .base import Operator


class SingularError(TTAError):
    """A shifted slice has no factorisation."""


class TooLargeError(TTAError):
    """The factors of a slice do not fit in memory."""


class Fill(NamedTuple):
    """The entries of L and U together, and the multiplications that make them."""

    entries: float
    work: float


def sparse_inverse(matrix: sp.csr_array) -> Operator:
    """Factorise with SuperLU, which is faster on 2-D grids than PETSc's LU and MUMPS."""
    try:
        factor = splu(
            sp.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=4,
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise SingularError(str(error)) from None

    def solve(x: np.ndarray, out: np.ndarray) -> None:
        out[:] = factor.solve(x.T).T

    return solve


def dense_inverse(matrix: np.ndarray) -> Operator:
    """Factorise with LAPACK, in the memory of `matrix`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", la.LinAlgWarning)
        factor = la.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    if not factor[0].diagonal().all():
        raise SingularError("a pivot is zero")

    def solve(x: np.ndarray, out: np.ndarray) -> None:
        out[:] = la.lu_solve(factor, x.T, trans=1, check_finite=False).T

    return solve


def likely_fill(pattern: Pattern, team: Group) -> Fill:
    """Estimate a minimum-degree factor, on the high side, in the time of a few products.

    The widest front of a breadth-first ordering stands for the top separator of a nested
    dissection, and that ordering's envelope bounds the fill. Collective.
    """
    n = pattern.columns
    if pattern.indices is None:
        return Fill(n**2, n**3 / 3)
    if "fill" not in pattern.cache:
        with team.together():
            widths = _front_widths(pattern)
            # A split slice has to be judged by its blocks and by what couples them.
            outside = (pattern.indices < pattern.rows.start) | (
                pattern.indices >= pattern.rows.stop
            )
            coupled = len(np.unique(pattern.indices[outside]))
        own = np.array([pattern.size, widths.sum(), widths @ widths, widths.max(), coupled], float)
        entries, envelope, envelope_work, widths_sum, coupled = team.sum(own)
        front = min(n, max(widths_sum / team.size, coupled / np.sqrt(team.size)))
        dissection = 2 * entries * np.log2(2 + front) + 16 * front**2
        if team.size > 1:
            envelope, envelope_work = n**2 / 2, n**3 / 3
        pattern.cache["fill"] = Fill(
            min(dissection, 2 * envelope + n), min(10 * front**3 + 4 * dissection, envelope_work)
        )
    return pattern.cache["fill"]


def _front_widths(pattern: Pattern) -> np.ndarray:
    """Return how far each row reaches left of the diagonal after reverse Cuthill-McKee."""
    edges = np.ones(pattern.size, np.int8)
    graph = sp.csr_array(
        (edges, pattern.indices, pattern.indptr), (pattern.height, pattern.columns)
    )
    if pattern.height < pattern.columns:
        graph = graph[:, pattern.rows]
    graph = sp.csr_array(graph + graph.T).copy()  # a sum keeps room for both patterns
    place = np.empty(pattern.height, graph.indices.dtype)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(pattern.height)
    return (place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])).astype(float)
