"""Vectors between their two homes: rows with whole tubes, and slices on their owners."""

from __future__ import annotations

import builtins
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import is_finite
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
    """This rank's rows of the operands' slices. Collective."""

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
        if not is_finite(sizes):
            raise InputError("B is too large to transform: scale it down.")
        self._sizes = sizes  # of each operand's slices
        if transform.rounding:
            sizes *= transform.weights[numbers]
            # What rounding leaves of a slice that is zero would be amplified by f like any other.
            is_absent = sizes <= transform.rounding * sizes.max(axis=1, keepdims=True)
            sizes[is_absent] = 0
            for values, own in zip(self._values, is_absent, strict=True):
                values[:, own] = 0
            self._sizes = sizes[:, [self._place(k) for k in range(transform.length)]]
            means = np.hypot.reduce(self._sizes, axis=1) / math.sqrt(transform.length)
            self._errors = transform.rounding * means

    def below(self, share: float) -> set[int]:
        """Return the slices whose weighted norm is less than some share of the largest."""
        if len(self._places) == 1:
            return set()
        sizes = np.hypot.reduce(self._sizes)
        return set(np.flatnonzero(sizes < share * sizes.max()).tolist())

    def relative_errors(self, numbers: list[int], made_of: dict[int, float]) -> np.ndarray | float:
        """Return the relative errors that the transform leaves in slices of a sum of operands."""
        if not self._problem.storage.transform.rounding:
            return 0.0
        sizes = np.hypot.reduce([weight * self._sizes[j, numbers] for j, weight in made_of.items()])
        error = math.hypot(*(weight * self._errors[j] for j, weight in made_of.items()))
        return error / np.where(sizes > 0, sizes, np.inf)[:, None]

    def _place(self, k: int) -> int:
        """Return where the values of slice k are held, or else those of its mirror."""
        if k in self._places:
            return self._places[k]
        return self._places[self._problem.storage.transform.mirror(k) or 0]

    def for_owners(self, teams: list[Team]) -> list[np.ndarray]:
        """Return each operand's (rows, slices, s) for this rank's team."""
        group = self._group
        if group.size == 1:
            return [self._select(values, teams[0].slices) for values in self._values]
        here = self._problem.layout[group.rank]
        parcels = {
            team.ranks[member]: [self._select(values[rows], team.slices) for values in self._values]
            for team in teams
            if team.slices
            for member, rows in team.layout.overlapping(here)
        }
        arrived = group.deliver(parcels).values()
        return [_joined(list(parts), axis=0) for parts in zip(*arrived, strict=True)]

    def _select(self, values: np.ndarray, numbers: list[int]) -> np.ndarray:
        if numbers == list(self._places):
            return values
        values = values.take([self._place(k) for k in numbers], axis=1)
        if mirrored := [j for j, k in enumerate(numbers) if k not in self._places]:
            values[:, mirrored] = values[:, mirrored].conj()
        return values


def to_rows(group: Group, layout: Layout, pieces: list[Piece]) -> dict[int, np.ndarray]:
    """Return this rank's rows of every slice that any rank has pieces of. Collective."""
    if group.size == 1 and len({piece.slice for piece in pieces}) == len(pieces):
        return {piece.slice: piece.values for piece in pieces}
    here = layout[group.rank]
    headers = group.allgather([(p.slice, p.rows, p.values.shape, p.values.dtype) for p in pieces])
    arriving: dict[int, list[tuple[int, np.ndarray]]] = {}  # by slice, with each piece's first row
    sends, receives = [], []
    for piece in pieces:
        own = piece.values[:, overlap(piece.rows, here)]
        arriving.setdefault(piece.slice, []).append((piece.rows.start, own))
        for rank, rows in layout.overlapping(piece.rows):
            if rank != group.rank:
                sends.append((rank, np.ascontiguousarray(piece.values[:, rows])))
    for rank, theirs in enumerate(headers):
        for k, rows, (count, _, columns), dtype in theirs if rank != group.rank else ():
            shared = overlap(here, rows)
            if shared.stop > shared.start or k not in arriving:
                part = np.empty((count, shared.stop - shared.start, columns), dtype)
                arriving.setdefault(k, []).append((rows.start, part))
                receives.append((rank, part))
    group.exchange(sends, receives)
    del sends
    return {
        k: _joined([array for _, array in sorted(parts, key=lambda part: part[0])], axis=1)
        for k, parts in arriving.items()
    }


def _joined(arrays: list[np.ndarray], axis: int) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
