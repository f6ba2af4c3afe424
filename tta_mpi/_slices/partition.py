"""New owners and a new order for the rows of a split slice whose given order has many ghosts.

Two partitions are tried, the cheaper first.

1. The levels of a breadth-first search, cut into slabs (Cuthill and McKee, 1969; in distributed
   memory Azad, Jacquelin, Buluç and Ng, IPDPS 2017). An entry joins neighbouring levels, so their
   order also has a narrow band.
2. That of a multilevel partitioner in PETSc, whose parts stay compact on any number of ranks.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import distinct, row_numbers
from .._parallel import Group, Layout, petsc_lock, transposed_rows
from .halo import on_columns
from .petsc import PREFIX, PetscMatrix, has_package

_FEW = 0.05  # of the entries: if no more join two ranks, their ghosts cost less than a step
_SCATTERED = 1 / 16  # of n, as the mean |i - j|. A random order has 1 / 3, and a grid's far less
_WIDE = 1 / 8  # of the entries: a graph with so many in one level has no small separators
_GAIN = 1 / 2  # a partition must leave at most this share of the entries that join two ranks
_UNEVEN = 1.25  # and no rank may have more than this times the mean of the entries
# The steps of a series that take as long as each partition and the moving of the rows.
_STEPS_FOR_LEVELS = 40
_STEPS_FOR_PETSC = 300
_LEVEL_ENTRIES = 100_000  # a level's calls and messages take as long as a product with so many
_LENGTHS = 256  # of rows, which are told apart within a level
_PARTITIONERS = ("ptscotch", "parmetis")
_SCOTCH_THREADS = "SCOTCH_PTHREAD_NUMBER"


class Partition(NamedTuple):
    """For each of a rank's rows, its new owner and a key by which that one sorts its rows."""

    owners: np.ndarray
    keys: np.ndarray


def partition_of(rows: sp.csr_array, team: Group, steps: float) -> Partition | None:
    """Return a partition that pays within so many products with a matrix, if any. Collective."""
    if steps < _STEPS_FOR_LEVELS:
        return None
    height, n = rows.shape
    layout = team.layout(height)
    own = layout[team.rank]
    outside = np.count_nonzero(rows.indices < own.start) + np.count_nonzero(
        rows.indices >= own.stop
    )
    entries, crossing = team.sum(np.array([rows.nnz, outside]))
    if crossing <= _FEW * entries:
        return None

    best = None
    keys = np.zeros(height, int)
    distances = np.abs(rows.indices - (row_numbers(rows.indptr) + own.start)).sum(dtype=float)
    if team.sum(np.array([distances]))[0] > _SCATTERED * n * entries:
        most = steps * entries / team.size / _LEVEL_ENTRIES
        levels, sizes = _levels(rows, team, layout, most)
        if sizes.max() > _WIDE * entries:
            return None
        # The kernel is fastest where neighbouring rows are equally long.
        keys = levels * _LENGTHS + np.minimum(np.diff(rows.indptr), _LENGTHS - 1)
        slabs = _slabs(levels, sizes, team)
        if (left := _crossing(rows, slabs, team)) <= _GAIN * crossing:
            best, crossing = Partition(slabs, keys), left
    if crossing > _FEW * entries and steps >= _STEPS_FOR_PETSC:
        parts = _by_petsc(rows, team)
        if parts is not None and _crossing(rows, parts, team) <= _GAIN * crossing:
            best = Partition(parts, keys)
    return best


def _levels(
    rows: sp.csr_array, team: Group, layout: Layout, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each own row's level, or -1 if it is not reached, and the entries of each level.

    The search goes on in a new component while it has not reached most of the entries.
    """
    first = layout[team.rank].start
    lengths = np.diff(rows.indptr)
    levels = np.full(len(lengths), -1)
    sizes: list[int] = []
    unreached = int(team.sum(np.array([rows.nnz]))[0])
    allowed = _FEW * unreached
    front = np.empty(0, rows.indices.dtype)
    with team.in_lockstep():
        while len(sizes) < most:
            size = int(team.sum(np.array([lengths[front].sum()]))[0])
            if size == 0 and unreached <= allowed:
                break
            if size == 0:
                front = _seed(np.where(levels < 0, lengths, 0), team).astype(front.dtype)
                most -= len(lengths) / _LEVEL_ENTRIES  # finding it has read every row
                continue
            levels[front] = len(sizes)
            sizes.append(size)
            unreached -= size
            read = distinct(_columns(rows, front, lengths[front]))[0]
            arrived = team.deliver({rank: [read[run]] for rank, run in layout.runs(read).items()})
            own = np.concatenate([front[:0], *(numbers - first for (numbers,) in arrived.values())])
            front = distinct(own[levels[own] < 0])[0]
    return levels, np.array(sizes or [0])


def _seed(lengths: np.ndarray, team: Group) -> np.ndarray:
    """Return the team's longest row on the one rank that is to start from it, and else none."""
    longest = team.max(np.array([lengths.max() * team.size + team.rank]))[0]
    return np.array([lengths.argmax()] if longest % team.size == team.rank else [], int)


def _columns(rows: sp.csr_array, chosen: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the columns of some rows' entries."""
    offsets = rows.indptr[chosen] - (lengths.cumsum() - lengths)
    return rows.indices[offsets.repeat(lengths) + np.arange(lengths.sum())]


def _slabs(levels: np.ndarray, sizes: np.ndarray, team: Group) -> np.ndarray:
    """Return owners that share the levels by their entries. A row without one stays where it is."""
    middles = sizes.cumsum() - sizes / 2
    of_levels = (middles * team.size / max(sizes.sum(), 1)).astype(int)
    return np.append(of_levels, team.rank)[levels]


def _crossing(rows: sp.csr_array, owners: np.ndarray, team: Group) -> float:
    """Return the entries that join two owners, or infinity if their shares are uneven."""
    lengths = np.diff(rows.indptr)
    loads = team.sum(np.bincount(owners, lengths, team.size))
    if loads.min() == 0 or loads.max() > _UNEVEN * loads.mean():
        return np.inf
    owners = owners.astype(np.min_scalar_type(team.size))
    of_columns = on_columns(owners, rows.indices, team)[rows.indices]
    return float(team.sum(np.array([np.count_nonzero(of_columns != owners.repeat(lengths))]))[0])


def _by_petsc(rows: sp.csr_array, team: Group) -> np.ndarray | None:
    """Return each own row's part, or None if this PETSc has no parallel partitioner."""
    package = next(filter(has_package, _PARTITIONERS), None)
    if package is None:
        return None
    pattern = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
    graph = PetscMatrix(pattern + transposed_rows(pattern, team), team)
    try:
        with team.in_lockstep(), petsc_lock, _one_scotch_thread():
            partitioning = graph.own(graph.PETSc.MatPartitioning().create(team.comm))
            partitioning.setOptionsPrefix(PREFIX)
            partitioning.setAdjacency(graph.mat)
            partitioning.setType(package)
            partitioning.setFromOptions()
            parts = graph.own(graph.PETSc.IS())
            partitioning.apply(parts)
            return np.array(parts.getIndices(), int)
    finally:
        graph.release()


@contextmanager
def _one_scotch_thread() -> Iterator[None]:
    """Scotch 7 would start one for each core on every rank, and they spin against each other."""
    is_set = _SCOTCH_THREADS in os.environ
    os.environ.setdefault(_SCOTCH_THREADS, "1")
    try:
        yield
    finally:
        if not is_set:
            del os.environ[_SCOTCH_THREADS]
