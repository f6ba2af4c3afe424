"""How a run ends: in a result, or in the one error for a tolerance that was not met."""

from __future__ import annotations

from collections.abc import Mapping, Set

import numpy as np

from ..._errors import ConvergenceError
from ..._kernel import instruction_set
from ..._slices import Multiplier
from ..problem import Problem
from ..result import Result
from .tolerance import Outcome


def result_of(
    problem: Problem,
    tubes: np.ndarray,
    rank: int,
    outcomes: Mapping[int, Outcome],
    is_met: np.ndarray | None,
    estimates: np.ndarray,
    timings: dict[str, float],
    multipliers: Set[Multiplier],
    idle_ranks: int = 0,
) -> Result:
    """Return the result with this rank's (count, rows, s, n3) part of the answer."""
    asked = problem.options.method
    spread = problem.spread
    histories = {k: outcomes[k].history for k in sorted(outcomes)}
    methods = {history.method for history in histories.values()} - {""}
    if asked != "auto" or not methods:
        methods = {"arnoldi" if asked == "auto" else asked}
    for history in histories.values():  # a slice of B that is zero needs no method
        history.method = history.method if asked == "auto" and history.method else min(methods)
    verdicts = [None] * len(estimates) if is_met is None else is_met.tolist()
    return Result(
        local=problem.local(tubes),
        rows=spread.layout[rank],
        shape=(*tubes.shape[: int(spread.has_axis)], *problem.shape),
        converged=None if is_met is None else all(verdicts),
        error_estimate=float(estimates.max()),
        evidence=min(outcome.evidence for outcome in outcomes.values()).name.lower(),
        steps=max(outcome.steps for outcome in outcomes.values()),
        matvecs=sum(outcome.products for outcome in outcomes.values()),
        history=histories,
        method="mixed" if len(methods) > 1 else min(methods),
        backend="petsc" if "petsc" in {problem.options.backend, *multipliers} else "scipy",
        kernel=instruction_set() if "kernel" in multipliers else None,
        timings=timings,
        _multipliers=frozenset(multipliers),
        _spread=spread._replace(idle_ranks=idle_ranks),
        _by_output=list(zip(verdicts, estimates.tolist(), strict=True)),
        _loose_rtol=None if is_met is None else problem.loose_rtol,
    )


def if_converged(result: Result, rtol: float, advice: str) -> Result:
    """Return a result, or raise ConvergenceError with it if it has missed its tolerance."""
    if result.converged is False:
        raise tolerance_not_met(result, result.steps, result.error_estimate, rtol, advice)
    return result


def tolerance_not_met(
    best: object, steps: int, estimate: float, rtol: float, advice: str
) -> ConvergenceError:
    """Return the error that carries the best answer so far, whose relative error is `estimate`."""
    error = ConvergenceError(
        f"The tolerance was not met: after {steps} steps the relative error is estimated at "
        f"{estimate:.1e}, and rtol is {rtol:g}. {advice}"
    )
    error.result = best
    return error
