"""Deal the slices out to their owners, the same way in every run."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._parallel import Group, Layout
from ..._slices import can_factorise_in_parallel
from ..._tensor import Storage, Tensor, storage_of
from ..problem import Problem
from .forecasts import Forecast, forecast
from .row_shares import shares_of_rows

ENTRIES_PER_RANK = 250_000  # with fewer, a split series takes as long as a whole one
_WORTH_A_RANK = 50_000  # entries of whole slices, whose solves outlast the calls around them
_SPLIT_COST = 1.05  # of a very large slice that is split, against a whole one, in the benchmark
_EVEN = 0.02  # loads that differ by less than this share are not worth a swap
_GAINFUL = 0.9  # nor is a swap that leaves more than this share of their difference
# For `advice`: the bytes for each entry of a slice, for each row of its short basis, and for each
# entry of B, which is held as tubes, as slices and in transit.
_ENTRY_BYTES = 40
_BASIS_BYTES = 24 * 16
_OPERAND_BYTES = 40


class Dealing(Enum):
    """How slices may be dealt out."""

    SPLIT = auto()  # where that is quicker, a team splits the rows of its slices
    IN_ORDER = auto()  # the same, but the rows are never renumbered
    WHOLE = auto()  # each slice is whole on one rank
    FIRST_RANK = auto()  # all are on the first rank at once, as they are coupled


class Team(NamedTuple):
    """The ranks that own some slices, those slices, their rows on each rank, and their steps."""

    ranks: range
    slices: list[int]
    layout: Layout
    steps: float = 0  # the most that one of them is likely to take


class _Share(NamedTuple):
    """Some slices, and the size of their team."""

    slices: list[int]
    ranks: int


def deal(problem: Problem, numbers: Sequence[int], dealing: Dealing, group: Group) -> list[Team]:
    """Return teams that cover the ranks in order. A spare rank's has no slices. Collective."""
    storage = problem.storage
    steps = dict.fromkeys(numbers, 0.0)
    shares = [_Share(list(numbers), 1)]
    if group.size > 1 and dealing is not Dealing.FIRST_RANK:
        likely = forecast(problem, numbers, group)
        steps = likely.steps
        splits = dealing is not Dealing.WHOLE and problem.options.backend != "scipy"
        if dealing is Dealing.IN_ORDER and likely.may_factorise:  # those calls need factors
            splits = splits and can_factorise_in_parallel()
        largest = _largest_team(storage) if splits and may_split(problem) else 1
        # Parallel factors take longer than whole ones, and the paper has a slice to an owner.
        may_regroup = not (likely.may_factorise or problem.options.is_fixed)
        shares = _quickest(likely, group.size, largest, storage.entries, may_regroup)
    shares += [_Share([], 1)] * (group.size - sum(share.ranks for share in shares))
    sizes = [share.ranks for share in shares]
    layouts = {
        size: shares_of_rows(storage, problem.layout, size, group) for size in sorted(set(sizes))
    }
    return [
        Team(
            range(block.start, block.stop),
            share.slices,
            layouts[share.ranks] if share.slices else Layout.even(0, 1),
            max((steps[k] for k in share.slices), default=0),
        )
        for share, block in zip(shares, Layout.of_sizes(sizes), strict=True)
    ]


def _quickest(
    likely: Forecast, ranks: int, largest: int, entries: int, may_regroup: bool
) -> list[_Share]:
    """Start from as many teams as can be, and halve their number while that could be quicker."""
    costs = likely.costs

    def time(shares: list[_Share]) -> float:
        return max(
            (likely.shared_cost + sum(costs[k] for k in slices)) / size * _split_cost(size, entries)
            for slices, size in shares
        )

    count = min(ranks, len(costs))
    best = _shares(costs, count, ranks, largest)
    even = (likely.shared_cost + sum(costs.values())) / ranks
    while may_regroup and largest > 1 and count > 1:
        count //= 2
        if even * _split_cost(ranks // count, entries) >= time(best):
            break
        best = min(best, _shares(costs, count, ranks, largest), key=time)
    return best


def _split_cost(ranks: int, entries: int) -> float:
    """Return the work on a slice that some ranks split, over that on a whole one."""
    return 1.0 if ranks == 1 else _SPLIT_COST + ENTRIES_PER_RANK * ranks / entries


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
    suitable = max(slices * storage.entries // _WORTH_A_RANK, 1)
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
    for _ in range(ranks if ranks > 1 else 0):
        light, *_, heavy = sorted(shares, key=lambda share: sum(costs[k] for k in share))
        dear, cheap = (np.array([costs[k] for k in share]) for share in (heavy, light))
        gap = dear.sum() - cheap.sum()
        gaps = np.abs(gap - 2 * (dear[:, None] - cheap))
        if gap < _EVEN * dear.sum() or gaps.min() > _GAINFUL * gap:
            break
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        heavy[i], light[j] = light[j], heavy[i]
    return shares


def _shares(costs: dict[int, float], count: int, ranks: int, largest: int) -> list[_Share]:
    """Make so many teams, and give each further rank to the one with most work for a rank."""
    of_teams = [[k] for k in costs] if count == len(costs) < ranks else _balanced(costs, count)
    loads = [sum(costs[k] for k in slices) for slices in of_teams]
    sizes = [1] * count
    busiest = [(-load, team) for team, load in enumerate(loads)]
    heapq.heapify(busiest)
    for _ in range(min(ranks, largest * count) - count):
        _, team = heapq.heappop(busiest)
        sizes[team] += 1
        if sizes[team] < largest:
            heapq.heappush(busiest, (-loads[team] / sizes[team], team))
    return [_Share(sorted(slices), size) for slices, size in zip(of_teams, sizes, strict=True)]


def _largest_team(storage: Storage) -> int:
    if storage.kind != "sparse":
        return 1
    return max(1, min(storage.entries // ENTRIES_PER_RANK, storage.shape[0]))
