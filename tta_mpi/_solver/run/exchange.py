"""Vectors between their two homes: rows with whole tubes, and slices on their owners."""

from __future__ import annotations

import builtins
import math
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._parallel import Group, Layout, Owner, overlap
from ..problem import Problem
from .placement import Team


class Piece(NamedTuple):
    """Some rows of one slice of the answer, as (count, rows, s)."""

    slice: int
    rows: builtins.slice
    values: np.ndarray


class Operands:
    """This rank's rows of the operands' slices. Collective.

    Attributes
    ----------
    sizes : (n3,) array
        The weighted norm of each slice, over all operands.
    """

    def __init__(self, problem: Problem, everyone: Owner) -> None:
        transform = problem.storage.transform
        self._problem = problem
        self._group = everyone.team
        self._values = []
        for operand in problem.operands:
            tubes = operand if problem.is_real else operand.astype(complex, copy=False)
            values, numbers = transform.forward(tubes)
            self._values.append(values)
        self._places = {k: place for place, k in enumerate(numbers)}
        sizes = np.array([everyone.block_norms(values) for values in self._values])
        sizes *= transform.weights[numbers]
        if not np.isfinite(sizes).all():
            raise InputError("B is too large to transform: scale it down.")
        if transform.rounding:
            # What rounding leaves of a slice that is zero would be amplified by f like any other.
            for values, own in zip(self._values, sizes, strict=True):
                is_absent = own <= transform.rounding * own.max()
                values[:, is_absent] = 0
                own[is_absent] = 0
        self._sizes = sizes[:, [self._place(k) for k in range(transform.length)]]
        self.sizes = np.hypot.reduce(self._sizes)
        means = np.hypot.reduce(self._sizes, axis=1) / math.sqrt(transform.length)
        self._errors = transform.rounding * means

    def relative_error(self, k: int, made_of: dict[int, float]) -> float:
        """Return the relative error that the transform leaves in slice k of a sum of operands."""
        size = math.hypot(*(weight * self._sizes[j, k] for j, weight in made_of.items()))
        error = math.hypot(*(weight * self._errors[j] for j, weight in made_of.items()))
        return error / size if size else 0.0

    def _place(self, k: int) -> int:
        """Return where the values of slice k are held, or else those of its mirror."""
        if k in self._places:
            return self._places[k]
        return self._places[self._problem.storage.transform.mirror(k) or 0]

    def for_owners(self, teams: list[Team]) -> list[np.ndarray]:
        """Return each operand's (rows, slices, s) for this rank's team."""
        group = self._group
        here = self._problem.layout[group.rank]
        owned = []
        for values in self._values:
            outgoing = [
                self._select(values[overlap(here, rows)], team.slices)
                for team in teams
                for rows in team.rows(self._problem.storage.shape[0])
            ]
            incoming = group.alltoall(outgoing)
            owned.append(incoming[0] if group.size == 1 else np.concatenate(incoming))
        return owned

    def _select(self, values: np.ndarray, numbers: list[int]) -> np.ndarray:
        if numbers == list(self._places):
            return values
        values = values.take([self._place(k) for k in numbers], axis=1)
        if mirrored := [j for j, k in enumerate(numbers) if k not in self._places]:
            values[:, mirrored] = values[:, mirrored].conj()
        return values


def to_rows(group: Group, layout: Layout, pieces: list[Piece]) -> dict[int, np.ndarray]:
    """Return this rank's rows of every slice that any rank has pieces of. Collective."""
    here = layout[group.rank]
    headers = group.allgather([(p.slice, p.rows, p.values.shape, p.values.dtype) for p in pieces])
    arriving: dict[int, list[tuple[int, np.ndarray]]] = {}
    sends, receives = [], []
    for piece in pieces:
        for rank, rows in enumerate(layout):
            part = piece.values[:, overlap(piece.rows, rows)]
            if rank == group.rank:
                arriving.setdefault(piece.slice, []).append((piece.rows.start, part))
            elif part.size:
                sends.append((rank, np.ascontiguousarray(part)))
    for rank, theirs in enumerate(headers):
        if rank == group.rank:
            continue
        for k, rows, (count, _, columns), dtype in theirs:
            shared = overlap(here, rows)
            part = np.empty((count, shared.stop - shared.start, columns), dtype)
            arriving.setdefault(k, []).append((rows.start, part))
            receives.append((rank, part))
    group.exchange(sends, receives)
    del sends
    return {k: _joined(parts) for k, parts in arriving.items()}


def _joined(parts: list[tuple[int, np.ndarray]]) -> np.ndarray:
    arrays = [array for _, array in sorted(parts, key=lambda part: part[0])]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=1)
