"""The memory and the steps that a task may take."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._parallel import Group


class Limits(NamedTuple):
    """They decide the length of a basis and the choice of method, so a team's ranks all have the
    same. A rank with limits of its own would take another branch, and the team would hang.

    Attributes
    ----------
    memory : float
        The bytes on each rank for bases and factors.
    steps : float
        The most steps on a slice.
    """

    memory: float
    steps: float = math.inf

    @classmethod
    def agreed(cls, team: Group, memory: float, steps: float) -> Limits:
        """Return the least of the limits that the ranks propose. Collective."""
        if team.size > 1:
            memory, steps = -team.max(-np.array([memory, steps], float))
        return cls(float(memory), float(steps))

    def shared_by(self, parts: int) -> Limits:
        """Return the limits for each of some bases that are held at once."""
        return self._replace(memory=self.memory / parts)

    def with_steps(self, steps: float) -> Limits:
        """Return the same memory with another limit on the steps."""
        return self._replace(steps=steps)
