"""Deal the slices out to their owners, the same way in every run."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._functions import Function
from ..._methods import degree
from ..._parallel import Group, Layout
from ..._slices import Ellipse
from ..._tensor import SparseStack, Storage, Tensor, storage_of
from ..problem import Problem

ENTRIES_PER_RANK = 50_000  # with fewer, a rank's messages take as long as its products
_SAMPLED_ROWS = 32  # from which a slice's spectrum is guessed, at next to no cost
_REAL_COST = 0.55  # of a step, against a complex one
_SET_UP_STEPS = 10  # take as long as forming a slice and enclosing its spectrum
_MOST_STEPS = 300  # a slice that would take more is factorised
_USUAL_REDUCTION = -math.log(1e-8)  # that of the default rtol
_EVEN = 0.02  # loads that differ by less than this share are not worth a swap
_GAINFUL = 0.9  # nor is a swap that leaves more than this share of their difference
# For `advice`: the bytes for each entry of a slice, for each row of its short basis, and for each
# entry of B, which is held as tubes, as slices and in transit.
_ENTRY_BYTES = 40
_BASIS_BYTES = 24 * 16
_OPERAND_BYTES = 40


class Dealing(Enum):
    """How slices may be dealt out."""

    SPLIT = auto()  # where there are more ranks than slices, a team splits a slice's rows
    IN_ORDER = auto()  # the same, but the rows are never renumbered
    WHOLE = auto()  # each slice is whole on one rank
    FIRST_RANK = auto()  # all are on the first rank at once, as they are coupled


class Team(NamedTuple):
    """The ranks that own some slices, and those slices."""

    ranks: range
    slices: list[int]

    def rows(self, n: int) -> Layout:
        """Return the members' rows of a slice."""
        return Layout.even(n, len(self.ranks))


def deal(problem: Problem, numbers: Sequence[int], dealing: Dealing, group: Group) -> list[Team]:
    """Return teams that cover the ranks in order. A spare rank's has no slices. Collective."""
    if group.size == 1 or dealing is Dealing.FIRST_RANK:
        shares = [list(numbers)] + [[] for _ in range(1, group.size)]
    else:
        costs = _likely_costs(problem, numbers, group)
        if len(costs) < group.size:
            splits = dealing is not Dealing.WHOLE and problem.options.backend != "scipy"
            largest = _largest_team(problem.storage) if splits and may_split(problem) else 1
            return _teams(costs, group.size, largest)
        shares = [sorted(share) for share in _balanced(costs, group.size)]
    return [Team(range(rank, rank + 1), share) for rank, share in enumerate(shares)]


def may_split(problem: Problem) -> bool:
    """Tell whether none of the caller's code needs whole vectors."""
    is_operator = problem.mass is not None and problem.mass.kind == "operator"
    return not (is_operator or callable(problem.options.preconditioner))


def ranks_for(entries: int) -> int:
    """Return the most ranks that are worth giving a share of so many entries."""
    return max(entries // ENTRIES_PER_RANK, 1)


def advice(A: Tensor, ranks: int | None = None) -> tuple[int, int]:
    """Return the bytes that a rank needs with short restarts, and the most ranks worth using."""
    storage = storage_of(A)
    n, _, n3 = storage.shape
    slices = len(storage.transform.independent(storage.is_real))
    suitable = max(slices * storage.entries // ENTRIES_PER_RANK, 1)
    suitable = min(suitable, slices * _largest_team(storage))
    ranks = min(ranks or suitable, suitable)
    one_slice = _ENTRY_BYTES * storage.entries + _BASIS_BYTES * n
    return int(one_slice / max(ranks / slices, 1) + _OPERAND_BYTES * n * n3 / ranks), suitable


def _balanced(costs: dict[int, float], ranks: int) -> list[list[int]]:
    """Give the dearest slice to the least busy rank, and then swap while that evens them out."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0.0, rank) for rank in range(ranks)]
    for k in sorted(costs, key=lambda k: -costs[k]):
        load, rank = loads[0]
        shares[rank].append(k)
        heapq.heapreplace(loads, (load + costs[k], rank))
    for _ in range(ranks):
        light, *_, heavy = sorted(shares, key=lambda share: sum(costs[k] for k in share))
        dear, cheap = (np.array([costs[k] for k in share]) for share in (heavy, light))
        gap = dear.sum() - cheap.sum()
        gaps = np.abs(gap - 2 * (dear[:, None] - cheap))
        if gap < _EVEN * dear.sum() or gaps.min() > _GAINFUL * gap:
            break
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        heavy[i], light[j] = light[j], heavy[i]
    return shares


def _teams(costs: dict[int, float], ranks: int, largest: int) -> list[Team]:
    """Give each slice a team, and each further rank to the team with most work for a rank."""
    sizes = dict.fromkeys(costs, 1)
    for _ in range(min(ranks, largest * len(costs)) - len(costs)):
        open_teams = (k for k in sizes if sizes[k] < largest)
        sizes[max(open_teams, key=lambda k: costs[k] / sizes[k])] += 1
    blocks = Layout.of_sizes(sizes.values())
    teams = [Team(range(b.start, b.stop), [k]) for k, b in zip(sizes, blocks, strict=True)]
    return teams + [Team(range(rank, rank + 1), []) for rank in range(blocks.offsets[-1], ranks)]


def _largest_team(storage: Storage) -> int:
    if storage.kind != "sparse":
        return 1
    return max(1, min(storage.entries // ENTRIES_PER_RANK, storage.shape[0]))


def _likely_costs(problem: Problem, numbers: Sequence[int], group: Group) -> dict[int, float]:
    """Guess each slice's work, with f from Gershgorin's discs of a few rows. Collective."""
    storage = problem.storage
    f = problem.equation.f
    has_forecast = f.is_known and not (f.varies_by_slice or problem.options.is_fixed)
    has_rows = storage.kind == "sparse" and not (storage.layout or storage.is_given_by_slices)
    steps = np.ones(len(numbers))
    if has_forecast and has_rows:
        with group.together():
            steps = _likely_steps(storage, f, numbers)
        group.max(steps)  # the same bits on every rank
    return {
        k: own * (_REAL_COST if problem.is_real and storage.is_real_slice(k) else 1)
        for k, own in zip(numbers, steps.tolist(), strict=True)
    }


def _likely_steps(storage: Storage, f: Function, numbers: Sequence[int]) -> np.ndarray:
    n = storage.shape[0]
    stacks = storage.stacks(slice(n // 2, min(n // 2 + _SAMPLED_ROWS, n)), numbers)
    degrees = [
        degree(f, _sampled(stack), _USUAL_REDUCTION)
        for stack in stacks
        if isinstance(stack, SparseStack)
    ]
    return _SET_UP_STEPS + np.fmin(np.concatenate(degrees), min(n, _MOST_STEPS))


def _sampled(stack: SparseStack) -> Ellipse:
    """Return, for each slice, an ellipse with the real extent of these rows' discs."""
    shared = stack.shared
    height = shared.shape[0]
    own = shared.diagonal(stack.rows.start)[:, None]
    radii = abs(shared).sum(axis=1)[:, None] - np.abs(own) + np.zeros(stack.count)
    np.add.at(radii, np.repeat(np.arange(height), np.diff(stack.indptr)), np.abs(stack.values))
    centres = own + stack.diagonal
    low, high = (centres.real - radii).min(axis=0), (centres.real + radii).max(axis=0)
    centre = low / 2 + high / 2 + 1j * centres.imag.mean(axis=0)
    a, b = high / 2 - low / 2, np.ptp(centres.imag, axis=0) / 2
    return Ellipse(centre, a, b, np.ones(stack.count)).widened()
