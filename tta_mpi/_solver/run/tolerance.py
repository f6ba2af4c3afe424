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
        self._is_strict = False  # terms have cancelled, so that a slice's own size says nothing

    @property
    def of_slices(self) -> float:
        """The relative tolerance of the weighted slices."""
        low, high = self._transform.stretch
        return self._rtol * low / high

    def weight(self, k: int, solved: Mapping[int, object] | tuple[()] = ()) -> float:
        """Return how much slice k's norm counts, with its mirror's unless that is `solved`."""
        mirror = self._transform.mirror(k) if self._is_mirrored else k
        weight = float(self._transform.weights[k])
        return weight if mirror in (k, None) or mirror in solved else weight * math.sqrt(2)

    def totals(self, outcomes: Mapping[int, Outcome]) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted norm of these slices' answer, and a bound on the tubes' error."""
        weights = np.array([self.weight(k, outcomes) for k in outcomes])
        both = np.array([(outcome.sizes, outcome.errors) for outcome in outcomes.values()])
        sizes, errors = np.hypot.reduce(both * weights[:, None, None])
        return sizes, self._transform.stretch[1] * (errors + EPS * sizes)

    def of_answer(self, sizes: np.ndarray) -> np.ndarray:
        """Return the error that tubes of these norms may have."""
        return np.maximum(self._rtol * sizes, max(self._atol, TINY))

    def allowance(self, outputs: slice, numbers: list[int], sizes: np.ndarray) -> np.ndarray:
        """Return the errors allowed to slices whose answers have these (outputs, k) norms."""
        transform, least = self._transform, self._least[outputs]
        weights = transform.weights[numbers]
        if len(numbers) > 1 and not self._is_strict:
            least = np.hypot(least, norms(np.where(np.isfinite(sizes), sizes, 0) * weights))
        whole = np.maximum(self.of_slices * least, max(self._atol / transform.stretch[1], TINY / 4))
        common = whole[:, None] * (_COMMON_SHARE / math.sqrt(transform.length) / weights)
        return common if self._is_strict else np.fmax(common, _OWN_SHARE * self.of_slices * sizes)

    def start_from(self, outcomes: Mapping[int, Outcome]) -> None:
        """Take what all ranks have finished as the lower bound."""
        if outcomes:
            sizes, errors = self.totals(outcomes)
            errors = errors / self._transform.stretch[1]
            self._least = np.fmax(sizes - errors, sizes / 100 if self._is_strict else 0)

    def add(self, k: int, outcome: Outcome) -> None:
        """Raise the bound by a slice that this rank has finished."""
        if not self._is_strict:
            own = self.weight(k) * np.fmax(outcome.sizes - outcome.errors, 0)
            self._least = np.hypot(self._least, own)

    def overdrawn(self, outcomes: Mapping[int, Outcome]) -> list[int]:
        """Return the slices to solve more closely, where terms have cancelled in the sum."""
        sizes, errors = self.totals(outcomes)
        allowed = self.of_answer(sizes * self._transform.stretch[0])
        if (errors <= allowed).all():
            return []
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
