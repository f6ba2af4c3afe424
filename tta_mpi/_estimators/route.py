"""What the exact routes to a trace or a diagonal have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._methods import NotApplicableError, Task

FINEST = 1e-11  # the first relative error asked of exact entries; rounding seldom allows much less


class Exact(NamedTuple):
    """A whole diagonal, or any n terms with its sum if only that is wanted, and their errors.

    The arrays may have a leading axis for the functions of a family.
    """

    values: np.ndarray
    errors: np.ndarray
    on_cut: bool = False


class Route(ABC):
    """A way to the diagonal of f of a slice that takes no probes. Collective over the owner.

    Parameters
    ----------
    is_a_sum : bool
        Whether only the trace is wanted.
    is_enough : callable
        Tells whether an answer is accurate enough, by itself.
    """

    def __init__(self, task: Task, is_a_sum: bool, is_enough: Callable[[Exact], bool]) -> None:
        self.task = task
        self.slices = task.slices
        self.n = task.slices.n
        self.is_a_sum = is_a_sum
        self.is_enough = is_enough

    @abstractmethod
    def least(self) -> float:
        """Return a lower bound on the price that takes no analysis."""

    @abstractmethod
    def _price(self) -> float:
        """Return the likely cost, or raise NotApplicableError."""

    @abstractmethod
    def answer(self) -> Exact | None:
        """Return the same on all ranks, or None where another route has to decide."""

    def price(self) -> float:
        """Return the likely cost, in the units of the methods' prices. It may be infinite."""
        try:
            return self._price()
        except NotApplicableError:
            return math.inf

    def _require_room(self, numbers: float) -> None:
        if numbers * self.slices.dtype.itemsize > self.task.limits.memory:
            raise NotApplicableError("has no room in max_memory")


def cheapest(routes: list[Route], below: float) -> Route | None:
    """Return the cheapest route that costs less than `below`. No price is found in vain."""
    best = None
    for route in sorted(routes, key=lambda route: route.least()):
        if route.least() < below and (price := route.price()) < below:
            best = route
            below = price
    return best
