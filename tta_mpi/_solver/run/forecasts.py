"""Guesses of each slice's work, from a few of its rows, before the slices are dealt out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import row_numbers
from ..._methods import degree
from ..._parallel import Group
from ..._slices import Ellipse
from ..._tensor import SparseStack
from ..problem import Problem

_SAMPLED_ROWS = 32  # from which a slice's spectrum is guessed, at next to no cost
_REAL_COST = 0.55  # of a step, against a complex one
_SET_UP_STEPS = 40  # complex ones take as long as enclosing a slice's spectrum and laying it out
_MOVING_STEPS = 5  # and as moving its parts of B and of the answer
_MOST_STEPS = 300  # a slice that would take more is factorised, or solved by inner iterations
_USUAL_STEPS = 100  # for want of a forecast
_USUAL_REDUCTION = -math.log(1e-8)  # that of the default rtol
# The band of a cube in its natural order is n^(2/3). That of a plane grid is n^(1/2), and that of
# a mesh in no order is near n. These exponents lie between.
_SPATIAL_BANDS = 0.58, 0.83


class Forecast(NamedTuple):
    """What the slices are likely to take. Costs are in steps of a series on a complex slice.

    Attributes
    ----------
    steps, costs : dict
        Of each slice.
    shared_cost : float
        That of the entries which all slices have alike. Each team pays it once.
    may_factorise : bool
        Whether a team would likely factorise.
    """

    steps: dict[int, float]
    costs: dict[int, float]
    shared_cost: float
    may_factorise: bool


def forecast(problem: Problem, numbers: Sequence[int], group: Group) -> Forecast:
    """Guess from Gershgorin's discs of a few rows. All ranks get the same bits. Collective."""
    storage = problem.storage
    options = problem.options
    f = problem.equation.f
    n = storage.shape[0]
    steps = np.full(len(numbers), float(options.steps or _USUAL_STEPS))
    has_degree = f.is_known and not (f.varies_by_slice or options.is_fixed)
    band = shared = 0.0
    if has_degree and storage.kind == "sparse" and not storage.is_given_by_slices:
        found = np.zeros(len(numbers) + 2)
        if storage.rows.start <= n // 2 < storage.rows.stop:
            stack = _sample(problem, numbers)
            found[:-2] = np.fmin(degree(f, _discs(stack), _USUAL_REDUCTION), min(n, _MOST_STEPS))
            found[-2:] = _band(stack), _shared_part(stack)
        group.max(found)
        steps, (band, shared) = found[:-2], found[-2:]

    is_stiff = max(steps) >= _MOST_STEPS or problem.mass is not None or not has_degree
    solves = options.method in ("direct", "shift-invert") or (options.may_only_solve and is_stiff)
    is_spatial = n ** _SPATIAL_BANDS[0] < band < n ** _SPATIAL_BANDS[1]
    iterates = options.preconditioner != "lu" and (options.preconditioner is not None or is_spatial)
    by_slice = dict(zip(numbers, map(float, steps), strict=True))
    own_set_up = _MOVING_STEPS + (1 - shared) * _SET_UP_STEPS
    costs = {
        k: (own_set_up + own) * (_REAL_COST if problem.is_real and storage.is_real_slice(k) else 1)
        for k, own in by_slice.items()
    }
    return Forecast(by_slice, costs, shared * _SET_UP_STEPS, solves and not iterates)


def _sample(problem: Problem, numbers: Sequence[int]) -> SparseStack:
    """Return a few rows from the middle on, which this rank holds."""
    storage = problem.storage
    first = storage.shape[0] // 2 - storage.rows.start
    block = slice(first, min(first + _SAMPLED_ROWS, storage.rows.stop - storage.rows.start))
    (stack,) = storage.stacks(block, numbers)
    assert isinstance(stack, SparseStack)
    return stack


def _band(stack: SparseStack) -> int:
    """Return the largest |i - j| in these rows."""
    patterns = (stack.shared.indptr, stack.shared.indices), (stack.indptr, stack.indices)
    distances = [indices - row_numbers(indptr) - stack.rows.start for indptr, indices in patterns]
    return int(np.abs(np.concatenate(distances)).max(initial=0))


def _shared_part(stack: SparseStack) -> float:
    """Return the share of these rows' entries that is the same in all slices."""
    return float(stack.shared.nnz / max(stack.shared.nnz + len(stack.values), 1))


def _discs(stack: SparseStack) -> Ellipse:
    """Return, for each slice, an ellipse with the real extent of these rows' discs."""
    shared = stack.shared
    own = shared.diagonal(stack.rows.start)[:, None]
    radii = abs(shared).sum(axis=1)[:, None] - np.abs(own) + np.zeros(stack.count)
    np.add.at(radii, row_numbers(stack.indptr), np.abs(stack.values))
    centres = own + stack.diagonal
    low, high = (centres.real - radii).min(axis=0), (centres.real + radii).max(axis=0)
    centre = low / 2 + high / 2 + 1j * centres.imag.mean(axis=0)
    a, b = high / 2 - low / 2, np.ptp(centres.imag, axis=0) / 2
    return Ellipse(centre, a, b, np.ones(stack.count)).widened()
