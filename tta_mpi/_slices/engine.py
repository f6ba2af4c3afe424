"""What a call lets its slices multiply and solve with."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .solves import LinearSolver, Preconditioner

# What can multiply by a slice: the first three by a sparse one, BLAS by a dense one.
Multiplier = Literal["kernel", "petsc", "scipy", "blas", "operator"]


@dataclass(frozen=True)
class Engine:
    """What may multiply sparse slices, and solve with them.

    Attributes
    ----------
    backend : str
        "petsc" for PETSc's products alone, "scipy" for none of them, or "auto" for either.
    keeps : float
        The bytes of earlier linear solvers that a slice may keep.
    used : set
        What has multiplied. The slices add to it.
    preconditioner : str, callable or None
        The caller's option.
    memory : float
        This rank's max_memory, for the factors of a mass.
    offered : dict
        The latest slice's solvers by their poles, which the next slice may share.
    may_gather : bool
        Whether one rank may factorise a split slice. It may not if A was given by rows.
    weights : list
        The latest from `tighten`, beside the cache of the matrix whose shifts may share them.
    """

    backend: str
    kernel: bool
    threads: int
    keeps: float = 0
    used: set[Multiplier] = field(default_factory=set)
    preconditioner: Preconditioner | None = None
    memory: float = math.inf
    offered: dict[complex, LinearSolver] = field(default_factory=dict)
    may_gather: bool = False
    weights: list[tuple[object, np.ndarray]] = field(default_factory=list)

    @property
    def may_use_petsc(self) -> bool:
        """Whether PETSc is there, and the caller has not ruled it out."""
        return self.backend != "scipy"

    def for_iterations(self) -> Engine:
        """Return that of a shifted slice. A complex PETSc is slow on the usual real entries."""
        return replace(self, backend="scipy") if self.backend == "auto" else self
