"""Several solves that serve one public call: their tolerances, checkpoints and summed work."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from .._arrays import EPS, TINY, norms
from .._errors import ConvergenceError
from .._methods import relative
from .._parallel import Group
from .checkpoints import Losses
from .options import Keywords
from .problem import Problem
from .result import Result
from .run import Workspace

FINEST = 100 * EPS  # the relative error that rounding leaves in one solve

Verdict = tuple[bool | None, float]  # `converged` and `error_estimate` at one time


class Solves:
    """The solves so far, for a problem with an axis of times. Every method is collective."""

    def __init__(self, workspace: Workspace, problem: Problem, keywords: Keywords) -> None:
        self._workspace = workspace
        self._keywords = keywords
        self._options = problem.options
        self._loose_rtol = problem.loose_rtol
        self._losses = Losses(workspace.group)  # all solves share one warning
        self.count = 0
        self._work: Result | None = None  # that of all, with no answer
        self._seconds = 0.0

    def solve(self, solver: Callable[..., Result], share: float = 1.0) -> Result:
        """Call a function with `keywords` and `losses`, for some share of the tolerance."""
        options = self._options
        rtol = max(share * options.rtol, FINEST) if share < 1 else options.rtol
        keywords = self._keywords | Keywords(rtol=rtol, atol=share * options.atol)
        if options.checkpoint is not None:
            keywords["checkpoint"] = os.path.join(options.checkpoint, f"step-{self.count}")
        self.count += 1
        try:
            result = solver(keywords=keywords, losses=self._losses)
        except ConvergenceError as error:
            self._add(error.result)
            raise
        self._add(result)
        return result

    def try_to_solve(self, solver: Callable[..., Result], share: float) -> Result:
        """Do the same, but return the best answer where that misses its tolerance."""
        try:
            return self.solve(solver, share)
        except ConvergenceError as error:
            return error.result

    def _add(self, result: Result) -> None:
        earlier = self._work
        self._work = replace(result, local=np.empty(0))
        if earlier is not None:
            self._work = replace(
                self._work,
                steps=earlier.steps + result.steps,
                matvecs=earlier.matvecs + result.matvecs,
                method=result.method if result.method == earlier.method else "mixed",
                backend="petsc" if earlier.backend == "petsc" else result.backend,
                kernel=earlier.kernel or result.kernel,
                timings={name: earlier.timings[name] + x for name, x in result.timings.items()},
                _multipliers=earlier._multipliers | result._multipliers,
            )

    def allowed(self, sizes: np.ndarray) -> np.ndarray:
        """Return the errors that answers of these norms may have. Not collective."""
        return np.maximum(self._options.rtol * sizes, max(self._options.atol, TINY))

    def result(self, local: np.ndarray, verdicts: Sequence[Verdict], evidence: str) -> Result:
        """Return this rank's rows at some times as a result, with the work of all solves so far.

        It ends a stretch of `Workspace.calling`, whose time is counted.
        """
        work = self._work
        assert work is not None
        own_seconds = np.array([perf_counter() - self._workspace.started])
        self._seconds += float(self._workspace.group.max(own_seconds)[0])
        setup = self._seconds - work.timings["solve"] - work.timings["rebuild"]
        is_met, estimates = zip(*verdicts, strict=True)
        return replace(
            work,
            local=local,
            shape=(len(local), *work.shape[1:]),
            converged=None if None in is_met else all(is_met),
            error_estimate=max(estimates),
            evidence=evidence,
            timings=work.timings | {"setup": max(setup, 0.0), "total": self._seconds},
            _by_output=list(verdicts),
            _loose_rtol=None if None in is_met else self._loose_rtol,
        )

    def verdicts(self, errors: np.ndarray, sizes: np.ndarray) -> list[Verdict]:
        """Return those on answers with these errors and norms. Not collective."""
        is_met = errors <= self.allowed(sizes)
        return list(zip(is_met.tolist(), relative(errors, sizes).tolist(), strict=True))


def verdicts_of(result: Result) -> list[Verdict]:
    """Return a result's own, at each of its times."""
    return result._by_output


def norms_of_each(arrays: np.ndarray, group: Group) -> np.ndarray:
    """Return the Frobenius norms of arrays of which each rank has some rows. Collective."""
    return group.hypot(norms(arrays.reshape(len(arrays), arrays[0].size)))
