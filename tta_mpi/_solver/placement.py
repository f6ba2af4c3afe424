"""Deal the slices out to their owners, the same way in every run."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._functions import Function
from .._methods import degree
from .._parallel import Group, Layout
from .._slices import Ellipse
from .._tensor import SparseStack, Storage, Tensor, storage_of

ENTRIES_PER_RANK = 50_000  # with fewer, a rank's messages take as long as its products
_SAMPLED_ROWS = 32
_REAL_COST = 0.55  # of a step, against a complex one
_SET_UP_STEPS = 10
_MOST_STEPS = 300  # a slice that would take more is factorised


class Team(NamedTuple):
    """The ranks that own some slices, and those slices."""

    ranks: range
    slices: list[int]

    def rows(self, n: int) -> Layout:
        """Return the members' rows of a slice."""
        return Layout.even(n, len(self.ranks))


def deal(storage: Storage, costs: dict[int, float], ranks: int, may_split: bool) -> list[Team]:
    """Return teams that cover the ranks in order. A spare rank's has no slices."""
    if len(costs) < ranks:
        return _teams(costs, ranks, _largest_team(storage) if may_split else 1)
    return [Team(range(r, r + 1), sorted(share)) for r, share in enumerate(_balanced(costs, ranks))]


def advice(A: Tensor, ranks: int | None = None) -> tuple[int, int]:
    """Return the bytes that a rank needs with short restarts, and the most ranks worth using."""
    storage = storage_of(A)
    (n, _, n3), slices = storage.shape, len(storage.transform.independent(storage.is_real))
    suitable = max(slices * storage.entries // ENTRIES_PER_RANK, 1)
    suitable = min(suitable, slices * _largest_team(storage))
    ranks = min(ranks or suitable, suitable)
    one_slice = 40 * storage.entries + 16 * n * 24
    return int(one_slice / max(ranks / slices, 1) + 40 * n * n3 / ranks), suitable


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
        if gap < 0.02 * dear.sum() or gaps.min() > 0.9 * gap:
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


def likely_costs(
    storage: Storage, f: Function | None, numbers: Sequence[int], is_real: bool, group: Group
) -> dict[int, float]:
    """Guess each slice's work, with f from Gershgorin's discs of a few rows. Collective."""
    steps = np.ones(len(numbers))
    is_sampled = (
        storage.kind == "sparse" and storage.layout is None and not storage.is_given_by_slices
    )
    if group.size > 1 and is_sampled and f and f.is_known and not f.varies_by_slice:
        first = storage.shape[0] // 2
        with group.together(), np.errstate(all="ignore"):
            stacks = storage.stacks(
                slice(first, min(first + _SAMPLED_ROWS, storage.shape[0])), numbers
            )
            degrees = [
                degree(f, _sampled(s), -math.log(1e-8))
                for s in stacks
                if isinstance(s, SparseStack)
            ]
            steps = _SET_UP_STEPS + np.fmin(
                np.concatenate(degrees), min(storage.shape[0], _MOST_STEPS)
            )
        group.max(steps)  # the same bits on every rank
    return {
        k: own * (_REAL_COST if is_real and storage.is_real_slice(k) else 1)
        for k, own in zip(numbers, steps.tolist(), strict=True)
    }


def _sampled(stack: SparseStack) -> Ellipse:
    """Return, for each slice, an ellipse with the real extent of these rows' discs."""
    shared, height = stack.shared, stack.shared.shape[0]
    own = shared.diagonal(stack.rows.start)[:, None]
    radii = abs(shared).sum(axis=1)[:, None] - np.abs(own) + np.zeros(stack.count)
    np.add.at(radii, np.repeat(np.arange(height), np.diff(stack.indptr)), np.abs(stack.values))
    centres = own + stack.diagonal
    low, high = (centres.real - radii).min(axis=0), (centres.real + radii).max(axis=0)
    centre = low / 2 + high / 2 + 1j * centres.imag.mean(axis=0)
    a, b = high / 2 - low / 2, np.ptp(centres.imag, axis=0) / 2
    return Ellipse(centre, a, b, np.ones(stack.count)).widened()
