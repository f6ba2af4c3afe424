"""tta_mpi, called as a user would call it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tta_mpi as tta

from .problem import Problem

METHODS = ("auto", "arnoldi", "restarted", "shift-invert", "chebyshev", "taylor", "direct")


def solve(problem: Problem, **options: Any) -> Any:
    """Return the `Result`, starting from the frontal slices. Collective."""
    A = tta.Tensor(problem.slices)
    if problem.times is not None:
        return tta.evolve(A, problem.B, problem.times, **options)
    f = problem.f if isinstance(problem.f, str) else tta.power(problem.f)
    return tta.funm_multiply(f, A, problem.B, **options)


@dataclass(frozen=True)
class Ours:
    method: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        backend = self.options.get("backend")
        return f"tta-mpi {self.method}" + (f", backend={backend}" if backend else "")

    def __call__(self, problem: Problem, comm: Any) -> tuple[np.ndarray | None, dict[str, Any]]:
        """Return the answer on rank 0, and what the result says of the run. Collective."""
        result = solve(problem, method=self.method, comm=comm, **self.options)
        facts = ("method", "backend", "steps", "matvecs", "error_estimate", "timings")
        return result.gather(root=0), {fact: getattr(result, fact) for fact in facts}


ON_SCIPY = Ours(options={"backend": "scipy"})
