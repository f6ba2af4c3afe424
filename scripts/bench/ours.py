"""tta_mpi, called as a user would call it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import tta_mpi as tta

from .problem import Problem
from .tolerance import TARGET

METHODS = ("auto", "arnoldi", "restarted", "shift-invert", "chebyshev", "taylor", "direct")
FRESH = "tta-mpi, a fresh call for each step"
_FACTS = ("method", "evidence", "kernel", "backend", "steps", "matvecs", "error_estimate")


def solve(problem: Problem, **options: Any) -> Any:
    """Return the `Result` of one call, starting from the frontal slices. Collective."""
    A = tta.Tensor(problem.slices)
    if problem.times is not None:
        return tta.evolve(A, problem.B, problem.times, **options)
    f = problem.f if isinstance(problem.f, str) else tta.power(problem.f)
    return tta.funm_multiply(f, A, problem.B, **options)


@dataclass(frozen=True)
class Ours:
    method: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    fresh: bool = False  # whether a stepwise problem goes without a Solver

    @property
    def name(self) -> str:
        return FRESH if self.fresh else f"tta-mpi {self.method}"

    def __call__(self, problem: Problem, comm: Any) -> tuple[np.ndarray | None, dict[str, Any]]:
        """Return the answer on rank 0, and what the result says of the run. Collective."""
        if not problem.stepwise:
            result = solve(problem, method=self.method, comm=comm, **self.options)
            return result.gather(root=0), _facts(result) | {"timings": result.timings}
        A = tta.Tensor(problem.slices)
        if self.fresh:
            return self._step(partial(tta.evolve, A, comm=comm), problem)
        with tta.Solver(A, comm=comm) as solver:
            return self._step(solver.evolve, problem)

    def _step(self, evolve: Callable, problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        assert problem.times is not None
        count, state, matvecs = problem.equal_steps(), problem.B, 0
        options = {"method": self.method, "rtol": TARGET / count, **self.options}  # errors add up
        states = np.empty((count, *state.shape), float if problem.real else complex)
        for i in range(count):
            result = evolve(state, problem.times[:1], **options)
            states[i] = state = result.gather()[0]
            matvecs += result.matvecs
        return states, _facts(result) | {"matvecs": matvecs}


def _facts(result: Any) -> dict[str, Any]:
    return {fact: getattr(result, fact, None) for fact in _FACTS}
