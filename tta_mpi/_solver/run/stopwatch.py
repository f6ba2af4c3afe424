"""The times that a result reports."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from ..._parallel import Group


class Stopwatch:
    """Divides a call's time into what comes before its slices, their rounds, and all else."""

    def __init__(self, start: float, group: Group) -> None:
        self._start = start
        self._group = group
        self._setup: float | None = None
        self._solve = 0.0
        self._waiting = 0.0

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Time a round of work on the slices. The first one ends the set-up."""
        start = perf_counter()
        waited = self._group.waited
        if self._setup is None:
            self._setup = start - self._start
        yield
        self._solve += perf_counter() - start
        self._waiting += self._group.waited - waited

    def slowest(self, in_methods: float) -> dict[str, float]:
        """Return `Result.timings`, each of them from the slowest rank. Collective."""
        total = perf_counter() - self._start
        setup = total if self._setup is None else self._setup
        own = {
            "setup": setup,
            "solve": self._solve,
            "krylov": in_methods,
            "waiting": self._waiting,
            "rebuild": total - setup - self._solve,
            "total": total,
        }
        slowest = self._group.max(np.array(list(own.values())))
        return dict(zip(own, slowest.tolist(), strict=True))
