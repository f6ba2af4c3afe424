"""The logarithm of a slice, for its trace alone."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import random_rows
from .._errors import DomainError
from .._functions import as_function
from .._methods import Meter, likely_cost
from .._solver import SliceRun
from .determinant import SINGULAR, ByPivots, rounding_of, singular
from .route import Route
from .slice_action import EXACT_METHODS, SliceAction

_CLEAR = 1e-8  # a solve this accurate cannot have passed over the null vector in a random b
_ENTRY_BYTES = 40  # for an entry of a whole slice and its copies, and one of factors with no fill


def may_factorise(run: SliceRun) -> bool:
    """Tell whether every rank has room for a whole slice, as its pivots need. Collective."""
    problem = run.problem
    is_too_large = _ENTRY_BYTES * problem.storage.entries > problem.memory
    return problem.options.method in EXACT_METHODS and not run.everyone.any(np.array(is_too_large))


class LogAction(SliceAction):
    """It may take the pivots of factors. Where it samples, it first rules out the eigenvalue 0."""

    least_entry = 1.0  # the last digit of an eigenvalue moves its logarithm by EPS

    def _kinds_of_route(self) -> list[type[Route]]:
        return [ByPivots, *super()._kinds_of_route()]

    def each_exact(self, outputs: list[int], rows: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        with suppress(DomainError):
            return super().each_exact(outputs, rows)
        with self.team.together():
            raise singular(self.task)

    def _before_probes(self) -> None:
        """Solve one system if 0 may be an eigenvalue, as probes of the logarithm could miss it."""
        if self.slices.enclosure.distance(np.zeros(1))[0] > rounding_of(self.slices):
            return
        task = replace(
            self.task,
            f=as_function("inv"),
            vectors=random_rows(0, self.slices.rows)[:, None, None],
            allowance=lambda _, sizes: _CLEAR * sizes,
            rtol=_CLEAR,
            meter=Meter(),
        )
        self._give_way(likely_cost(task, "auto"))
        with suppress(DomainError):
            x = self._solve_within_budget(task, "auto")
            if x.errors[0] < SINGULAR * x.sizes[0]:
                return
        with self.team.together():
            raise singular(self.task)
