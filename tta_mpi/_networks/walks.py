"""Weighted counts of walks: exp(βS) b, (I - αS)⁻¹ b and the diagonal of exp(βS).

Where no weight is negative, the power series has no cancellation, so rounding is small in each
entry. So is the truncation: if the first term that is left out is at most ε b in each entry, then
the whole tail is at most f(S) times that term, and so at most ε f(S) b.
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
from .._estimators import BIAS_SHARE, Action
from .._methods import costs
from .._parallel import Group, Ranks
from .._slices import Engine, FaberPolynomials, sum_series
from .._tensor import Tensor
from .supra import Supra, as_slices

_CHEAP = costs.SECOND / 4  # for all entries exactly
_ENTRY_COST = 0.3  # of an entry and a probe, in the units of the methods' prices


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
def by_series(S: Supra, weight: Callable[[int], float], b: np.ndarray, stopping: Stopping) -> Count:
    """Sum the series whose term k is weight(k) S times the one before, for a positive b."""
    total, term = b.copy(), b
    for k in count(1):
        term = weight(k) * (S @ term)
        total += term
        own = np.array([(term / b).max(), not math.isfinite(total.max())])
        error, overflows = S.team.max(own).tolist()
        if overflows:
            raise DomainError("The scores overflow: choose a smaller beta or alpha.")
        if error <= max(stopping.rtol / 2, EPS) or k >= stopping.steps:
            break
        stopping.callback(k, error)
    return Count(total, error + k * EPS, k)


class ClosedWalks(Action):
    """exp(βS) for an S with no negative entry, by a Taylor polynomial.

    If term k of the series on ones is at most ε < 1, so is (βρ)^k / k! for the spectral radius ρ,
    and so is the sum of all later such terms. No diagonal entry of S^m exceeds ρ^m, and none of
    exp(βS) is below 1. So the polynomial's diagonal has a relative error of at most ε.
    """

    def __init__(self, S: Supra, beta: float, rtol: float, memory: float, engine: Engine) -> None:
        super().__init__(as_slices(beta * S.assembled(), S.team, engine), memory)
        step_cost = _ENTRY_COST * (self.slices.entries + 3 * self.n)
        totals, self._truncation, self.degree, _ = _on_ones(S, beta, min(rtol, 1) * BIAS_SHARE / 10)
        self.is_cheap = self.n * self.degree * step_cost <= _CHEAP
        if self.is_cheap:
            totals, self._truncation, self.degree, _ = _on_ones(S, beta, 0)
        self.cost = self.degree * step_cost
        # No probe has an entry above 1, so the series on ones bounds its terms.
        self.error = self._truncation + math.sqrt(self.degree) * EPS * totals
        largest = S.team.max(totals.max(keepdims=True))[0]
        self._unit = max(math.log(largest), 1)  # about βρ, which keeps the powers in range
        self._coefficients = np.cumprod(np.r_[1, self._unit / np.arange(1, self.degree + 1)])

    def times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        self.probes += block.shape[1]
        slices = self.slices.transposed() if transposed else self.slices
        powers = FaberPolynomials.powers(0, self._unit)
        return sum_series(slices, powers, self._coefficients, block[:, None])[:, 0]

    def exact(self, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        values = super().exact(rows)[0]
        return values, self._truncation + self.degree * EPS * values


def _on_ones(S: Supra, beta: float, rtol: float) -> Count:
    return by_series(S, lambda k: beta / k, np.ones(S.height), Stopping(rtol))
