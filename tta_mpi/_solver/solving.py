"""Solve an equation: which slices go when, by which method, and the verdict on their sum."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import ConvergenceError
from .._methods import Stop, relative
from .checkpointed import CheckpointedSolving
from .checkpoints import Losses
from .equations import Equation, PhiSum
from .opening import open_run
from .options import Keywords, Options
from .problem import Problem
from .result import Result
from .run import Dealing, Outcome, SliceRun, Workspace
from .stacks import Solving

_CLOSER_SOLVES = 2  # the first learns how large the sum is, and the second can rely on that
_ROUNDING = "Rounding errors allow no more for this problem: raise rtol, or set atol."


def solve_equation(
    workspace: Workspace,
    equation: Equation,
    B: Any,
    keywords: Keywords,
    dealing: Dealing = Dealing.SPLIT,
    losses: Losses | None = None,
) -> Result:
    """Return the answer, or raise on every rank. Collective."""
    losses = losses or Losses(workspace.group)
    with losses.explaining_a_stop(), open_run(workspace, equation, B, keywords) as run:
        options = run.problem.options
        solving = Solving(run) if options.checkpoint is None else CheckpointedSolving(run, losses)
        for numbers in _schedule(run):
            solving.map(numbers, dealing)
        tolerance = run.tolerance
        totals = tolerance.totals(run.outcomes)
        for _ in range(0 if options.is_fixed else _CLOSER_SOLVES):
            if tolerance.is_met(*totals) or not (numbers := tolerance.overdrawn(run.outcomes)):
                break
            solving.map(numbers, dealing)
            totals = tolerance.totals(run.outcomes)
        return _result(run, *totals)


def solve_phi_sum(
    workspace: Workspace,
    kind: type[PhiSum],
    B: Any,
    times: Any,
    keywords: Keywords,
    losses: Losses | None = None,
) -> Result:
    """Solve in one run or, where the answer has turned out too small for that, term by term."""
    options = Options.checked(keywords, workspace.precision)
    losses = losses or Losses(workspace.group)
    if not options.is_fixed:
        with suppress(ConvergenceError):
            return solve_equation(workspace, kind(times, options.rtol), B, keywords, losses=losses)
    return solve_equation(workspace, kind(times, rtol=0), B, keywords, losses=losses)


def _schedule(run: SliceRun) -> list[list[int]]:
    """Return the slices of each round. A first one of none still adds the missing mirrors."""
    options = run.problem.options
    pending = [k for k in run.independent if k not in run.outcomes]
    if options.in_step:
        return [run.independent if pending else []]
    # A slice of B below √rtol of the largest needs at most half the digits. It goes last, when
    # all ranks know the size of the answer, and so can tell that.
    small = run.operands.below(options.rtol**0.5).intersection(pending)
    return [[k for k in pending if k not in small], sorted(small)] if small else [pending]


def _result(run: SliceRun, sizes: np.ndarray, errors: np.ndarray) -> Result:
    """Hold the sum of the slices' errors against the whole answer."""
    options = run.problem.options
    tubes = run.tubes()
    if run.problem.storage.transform.stretch != (1, 1):  # the slices' norms do not tell the tubes'
        sizes = run.everyone.norms(tubes.reshape(len(tubes), -1))
    failed = {k: own for k, own in run.outcomes.items() if own.stop is not Stop.CONVERGED}
    is_met: np.ndarray | None
    if options.steps:
        is_met = None
    elif options.in_step or any(own.stop is Stop.OVER_BUDGET for own in failed.values()):
        is_met = np.full(len(sizes), not failed)
    else:
        is_met = errors <= run.tolerance.of_answer(sizes)
    return run.result(tubes, relative(errors, sizes), is_met, _advice(run.problem, failed, sizes))


def _advice(problem: Problem, failed: dict[int, Outcome], sizes: np.ndarray) -> str:
    """Return what has stopped the slice that is furthest off, and what may help."""
    if not failed:
        return _ROUNDING
    k = max(failed, key=lambda k: relative(failed[k].errors, sizes).max())
    stop = failed[k].stop
    subject = "Method"
    if problem.storage.transform.length > 1:
        subject = f"In Fourier slice {k}, which is furthest off, method"
    if stop is Stop.OUT_OF_STEPS:
        return f"{subject} {failed[k].failure}. Raise max_steps, or raise rtol."
    remedy = _ROUNDING if stop is Stop.ROUNDING else "More max_memory or a larger rtol may help."
    if problem.options.method != "auto":
        remedy += " method='auto' tries the other methods too."
    return f"{subject} {failed[k].failure}. {remedy}"
