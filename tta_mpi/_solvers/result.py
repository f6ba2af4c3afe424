"""What the solvers return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._parallel import Layout, Ranks, gather_rows
from .budget import History, Outcome
from .problem import Problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An answer that is spread over the ranks by rows, and how it was reached.

    All but `local` and `rows` is the same on every rank.

    Attributes
    ----------
    local : array
        This rank's rows of the answer.
    rows : slice
        Which rows those are.
    shape : tuple of int
        That of the whole answer: B's, behind a leading axis for times or shifts.
    converged : bool or None
        None under ``steps=m``.
    error_estimate : float
        Relative to the answer's Frobenius norm, and the worst over times or shifts.
    steps : int
        The most that any Fourier slice took.
    matvecs : int
        The products and solves that this call made, over all slices.
    history : dict
        For the number of each slice that was solved, its ``.method``, and its ``.estimates`` at
        the ``.steps`` where it was tested.
    method : str
        What ran, or "mixed" if the slices differ.
    backend : str
        What multiplies sparse slices: "petsc" or "scipy".
    timings : dict
        Seconds on the slowest rank. "total" is "setup", "solve" and "rebuild". Of "solve",
        "krylov" is spent in the methods, and "waiting" for other ranks.
    """

    local: np.ndarray
    rows: slice
    shape: tuple[int, ...]
    converged: bool | None
    error_estimate: float
    steps: int
    matvecs: int
    history: dict[int, History]
    method: str
    backend: str
    timings: dict[str, float]
    _layout: Layout
    _comm: Ranks
    _has_axis: bool
    _idle_ranks: int

    @classmethod
    def _of(
        cls,
        problem: Problem,
        tubes: np.ndarray,
        rank: int,
        *,
        converged: bool | None,
        error_estimate: float,
        outcomes: Mapping[int, Outcome],
        timings: dict[str, float],
        idle_ranks: int = 0,
    ) -> Result:
        """Make one from this rank's (count, rows, s, n3) part of the answer."""
        has_axis = problem.equation.has_axis
        axis, asked = tubes.shape[: int(has_axis)], problem.options.method
        histories = {k: outcomes[k].history for k in sorted(outcomes)}
        methods = {history.method for history in histories.values()} - {""}
        if asked != "auto" or not methods:
            methods = {"arnoldi" if asked == "auto" else asked}
        for history in histories.values():  # a slice of B that is zero needs no method
            history.method = history.method if asked == "auto" and history.method else min(methods)
        return cls(
            local=tubes.reshape(*axis, tubes.shape[1], *problem.tail),
            rows=problem.layout[rank],
            shape=(*axis, problem.A.shape[0], *problem.tail),
            converged=converged,
            error_estimate=error_estimate,
            steps=max(outcome.steps for outcome in outcomes.values()),
            matvecs=sum(outcome.matvecs for outcome in outcomes.values()),
            history=histories,
            method="mixed" if len(methods) > 1 else min(methods),
            backend=str(problem.options.backend),
            timings=timings,
            _layout=problem.layout,
            _comm=Ranks(problem.comm),
            _has_axis=has_axis,
            _idle_ranks=idle_ranks,
        )

    def gather(self, root: int | None = None) -> Any:
        """Return the whole answer, which is a real array where it is real. Collective.

        With `root`, only that rank gets it, and the others get None.
        """
        blocks = self.local if self._has_axis else self.local[None]
        whole = gather_rows(blocks, self._layout, self._comm, root)
        return None if whole is None else whole.reshape(self.shape)

    def __str__(self) -> str:
        start = {True: "Converged in", False: "Not converged after", None: "Took"}[self.converged]
        ranks = len(self._layout.offsets) - 1
        idle = f", {self._idle_ranks} of them idle" if self._idle_ranks else ""
        return (
            f"{start} {self.steps} step{'s' * (self.steps != 1)} to an estimated relative error "
            f"of {self.error_estimate:.1e}, in {self.timings['total']:.3g} s (method "
            f"{self.method}, back end {self.backend}, {ranks} rank{'s' * (ranks > 1)}{idle})."
        )

    def __repr__(self) -> str:
        return f"<Result of shape {self.shape}: {self}>"
