"""Weighted counts of walks: exp(βS) b and (I - αS)⁻¹ b.

Where no weight is negative, the power series has no cancellation, so rounding is small in each
entry. So is the truncation: if the first term that is left out is at most ε b in each entry, then
the whole tail is at most f(S) times that term, and so at most ε f(S) b. An entry of b may
be far below its neighbours. Then it helps that a term which is at most ε times the sum of the k + 1
terms so far leaves at most (k + 1) ε f(S) b, as what follows from each of those is below f(S) b.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS
from .._errors import DomainError
from .._parallel import Group, Ranks
from .._slices import Engine
from .._tensor import Tensor
from .supra import Supra

MOST_REACH = 2e5  # βρ, for normalised scores. A series has at least that many terms
MOST_TERMS = 10**6  # of such a series, as one for that βρ has e times as many
_TERMS_PER_TEST = 8  # against the sum, which costs a pass and is seldom the first to hold


class Count(NamedTuple):
    """Walks from each node, the largest relative error of an entry, and how they were counted."""

    values: np.ndarray
    error: float
    steps: int
    method: str = "taylor"


class Stopping(NamedTuple):
    """When a count ends. `callback` hears its steps and its error."""

    rtol: float
    steps: float = math.inf
    callback: Callable[[int, float], None] = lambda steps, error: None

    def within(self, steps: float) -> Stopping:
        """Return the same, with at most so many steps."""
        return self._replace(steps=min(self.steps, steps))


def keywords_of(engine: Engine) -> dict[str, Any]:
    """Return the options for a solve with the engine's products."""
    backend = None if engine.backend == "auto" else engine.backend
    return {"backend": backend, "kernel": engine.kernel}


def tensor_on_team(rows: Callable[[], sp.csr_array], team: Group) -> Tensor:
    """Return a matrix for the solvers, which then run on the team. Collective."""
    with team.together():  # the solvers' own group would not hear of a failure
        own = rows()
    return Tensor.from_rows([own], Ranks(team.comm, is_alone=team.size == 1))


@np.errstate(over="ignore", invalid="ignore")
def by_series(
    S: Supra,
    weight: Callable[[int], float],
    b: np.ndarray,
    stopping: Stopping,
    by_sum: bool = True,
) -> Count:
    """Sum the series whose term k is weight(k) S times the one before, for a positive b.

    Without `by_sum`, the error bounds the last term over b.
    """
    total, term = b.copy(), b
    for k in count(1):
        term = weight(k) * (S @ term)
        total += term
        of_sum = (k + 1) * (term / total).max() if by_sum and k % _TERMS_PER_TEST == 0 else math.inf
        own = np.array([(term / b).max(), of_sum, not math.isfinite(total.max())])
        *bounds, overflows = S.team.max(own).tolist()
        if overflows:
            raise DomainError("The scores overflow.")
        error = min(bounds)
        if error <= max(stopping.rtol / 2, EPS) or k >= stopping.steps:
            break
        stopping.callback(k, error)
    return Count(total, error + k * EPS, k)
