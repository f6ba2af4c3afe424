"""Share the tolerance of the whole answer among the slices.

With the transform's weights w, the norm of tubes lies between `low` and `high` times that of
w_k times their slices. For a multiple of a unitary transform both are 1, by Parseval's identity.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, TINY, norms
from ..._methods import Evidence, History, Stop
from ..._tensor import Transform

# The squares of these add up to less than 1.
_OWN_SHARE = 0.9  # of rtol times a slice's own answer
_COMMON_SHARE = 0.4  # of the whole answer's tolerance, split evenly


@dataclass
class Outcome:
    """What every rank learns of a finished slice. The arrays run over times or shifts."""

    sizes: np.ndarray
    errors: np.ndarray
    history: History
    on_cut: bool
    evidence: Evidence = Evidence.ESTIMATE
    products: int = 0
    stop: Stop = Stop.CONVERGED
    failure: str = ""

    @property
    def steps(self) -> int:
        """Those of the slice's longest column."""
        return self.history.steps[-1]


class Tolerance:
    """rtol and atol, and each slice's share of them from a lower bound on the answer's norm."""

    def __init__(
        self, rtol: float, atol: float, transform: Transform, is_mirrored: bool, outputs: int
    ) -> None:
        self._rtol, self._atol, self._transform = rtol, atol, transform
        self._is_mirrored = is_mirrored
        self._least = np.zeros(outputs)  # the weighted norm of the finished slices
        self._latest: list[tuple[int, Outcome]] = []  # those that it does not count yet
        self._is_strict = False  # terms have cancelled, so that a slice's own size says nothing
        low, high = transform.stretch
        self.of_slices = rtol * low / high  # the relative tolerance of the weighted slices
        share = _COMMON_SHARE / math.sqrt(transform.length)
        self._common_rtol = share * self.of_slices
        self._common_atol = share * max(atol / high, TINY / 4)

    def weight(self, k: int, solved: Mapping[int, object] | tuple[()] = ()) -> float:
        """Return how much slice k's norm counts, with its mirror's unless that is `solved`."""
        mirror = self._transform.mirror(k) if self._is_mirrored else k
        weight = float(self._transform.weights[k])
        return weight if mirror in (k, None) or mirror in solved else weight * math.sqrt(2)

    def totals(self, outcomes: Mapping[int, Outcome]) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted norm of these slices' answer, and a bound on the tubes' error."""
        weights = np.array([[[self.weight(k, outcomes)]] for k in outcomes])
        both = np.array([(outcome.sizes, outcome.errors) for outcome in outcomes.values()])
        totals = np.hypot.reduce(both * weights)
        sizes = totals[0]
        return sizes, self._transform.stretch[1] * (totals[1] + EPS * sizes)

    def of_answer(self, sizes: np.ndarray) -> np.ndarray:
        """Return the error that tubes of these norms may have."""
        return np.maximum(self._rtol * sizes, max(self._atol, TINY))

    def allowance(self, outputs: slice, numbers: list[int], sizes: np.ndarray) -> np.ndarray:
        """Return the errors allowed to slices whose answers have these (outputs, k) norms."""
        if self._latest:
            self._count_latest()
        least = self._least[outputs]
        weights = self._transform.weights.take(numbers)
        if len(numbers) > 1 and not self._is_strict:
            least = np.hypot(least, norms(np.where(np.isfinite(sizes), sizes, 0) * weights))
        common = np.maximum(self._common_rtol * least, self._common_atol)[:, None] / weights
        return common if self._is_strict else np.fmax(common, _OWN_SHARE * self.of_slices * sizes)

    def start_from(self, outcomes: Mapping[int, Outcome]) -> None:
        """Take what all ranks have finished as the lower bound."""
        if outcomes:
            self._latest = []
            sizes, errors = self.totals(outcomes)
            errors = errors / self._transform.stretch[1]
            self._least = np.fmax(sizes - errors, sizes / 100 if self._is_strict else 0)

    def add(self, k: int, outcome: Outcome) -> None:
        """Raise the bound by a slice that this rank has finished."""
        if not self._is_strict:
            self._latest.append((k, outcome))

    def _count_latest(self) -> None:
        weights = np.array([[self.weight(k)] for k, _ in self._latest])
        sizes, errors = np.array([(o.sizes, o.errors) for _, o in self._latest]).swapaxes(0, 1)
        self._least = np.hypot(self._least, np.hypot.reduce(weights * np.fmax(sizes - errors, 0)))
        self._latest = []

    def is_met(self, sizes: np.ndarray, errors: np.ndarray) -> bool:
        """Tell whether the `totals` of the slices prove that the tubes are within the tolerance."""
        return all((errors <= self.of_answer(sizes * self._transform.stretch[0])).tolist())

    def overdrawn(self, outcomes: Mapping[int, Outcome]) -> list[int]:
        """Return the slices to solve more closely, where terms have cancelled in the sum."""
        allowed = self.of_answer(self.totals(outcomes)[0] * self._transform.stretch[0])
        failed = {k: o for k, o in outcomes.items() if o.stop is not Stop.CONVERGED}
        if failed and (self.totals(failed)[1] > _OWN_SHARE * allowed).any():
            return []
        self._is_strict = True
        self.start_from(outcomes)
        return [
            k
            for k, o in sorted(outcomes.items())
            if k not in failed
            and (o.errors > self.allowance(slice(None), [k], o.sizes[:, None])[:, 0]).any()
        ]
