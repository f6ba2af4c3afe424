"""What the samples of a diagonal are for, and so how their error is measured."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy  # which loads scipy.special on first use

from .._arrays import norms
from .._parallel import Group

RISK = 0.01  # the chance that an estimate may miss its tolerance
BIAS_SHARE = 0.1  # of the tolerance, for the errors of the products. Sampling gets the rest


@dataclass(frozen=True)
class Goal:
    """The whole diagonal, in the 2-norm. Sizes and errors are arrays, here of one number.

    `atol` is for the sampling error and the bias together. `bias_atol` may limit the second.
    Methods that take a team are collective, and are given this rank's entries.
    """

    rtol: float
    atol: float
    bias_atol: float = math.inf

    is_a_sum: ClassVar[bool] = False
    is_by_entry: ClassVar[bool] = False
    least_samples: ClassVar[int] = 8

    def size(self, values: np.ndarray, team: Group) -> np.ndarray:
        """Return the size of a diagonal."""
        return team.hypot(norms(values[None]))

    def standard_error(self, errors: np.ndarray, team: Group) -> np.ndarray:
        """Return the standard error, from those of the entries."""
        return team.hypot(norms(errors[None]))

    def bias(self, errors: Any, height: int, team: Group) -> np.ndarray:
        """Return the error that the products leave, from theirs in each entry."""
        return self.size(np.full(height, errors), team)

    def quantile(self, samples: int, n: int) -> float:
        """Return the standard errors that the error stays below, by Student's distribution.

        That is right where one direction holds all the variance, and cautious otherwise.
        """
        return float(scipy.special.stdtrit(samples - 1, 1 - RISK / 2))

    def allowed(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sampling error and the bias that an answer of this size may have."""
        whole = np.maximum(self.rtol * size, self.atol)
        return (1 - BIAS_SHARE) * whole, np.minimum(BIAS_SHARE * whole, self.bias_atol)


class Trace(Goal):
    """The sum of the diagonal."""

    is_a_sum = True

    def size(self, values: np.ndarray, team: Group) -> np.ndarray:
        return np.abs(team.sum(values.sum(keepdims=True)))

    def standard_error(self, errors: np.ndarray, team: Group) -> np.ndarray:
        # Entry i has the variance Σ |F_ij|² over j ≠ i, and the sum has Σ |F_ij + F_ji|² over
        # j < i. That is at most twice the entries' total, with equality for a symmetric F.
        return math.sqrt(2) * team.hypot(norms(errors[None]))


class EachEntry(Goal):
    """Every entry by itself, and all of them at once with the same confidence.

    Sizes and errors are those of this rank's entries.
    """

    is_by_entry = True
    least_samples = 32  # so that signs which agree by chance hide no entry's variance

    def size(self, values: np.ndarray, team: Group) -> np.ndarray:
        return np.abs(values)

    def standard_error(self, errors: np.ndarray, team: Group) -> np.ndarray:
        return errors

    def quantile(self, samples: int, n: int) -> float:
        return float(scipy.special.stdtrit(samples - 1, 1 - RISK / 2 / n))
