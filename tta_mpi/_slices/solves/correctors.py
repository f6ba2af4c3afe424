"""One pass of an iterative solve: a correction d for which S d is near a residual r.

A solver has a list of correctors, and goes on to the next where one fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS
from .iterations import (
    Map,
    Products,
    bicgstab,
    conjugate_gradients,
    conjugate_residuals,
    jacobi_conjugate_gradients,
)
from .shifted import Shifted

_REVIEW = 10  # the norm of x is taken anew once the residual has fallen by this factor


@dataclass
class Goal:
    """A solve is done at a residual of `absolute` + `relative` |x|. It counts its iterations.

    Attributes
    ----------
    patience : float
        A pass ends if its residual has not halved in so many steps, and as many as it took before.
    most : float
        The most iterations.
    """

    absolute: float
    relative: float
    patience: float
    most: float
    poll: Callable[[], None]
    iterations: int = 0

    def residual(self, size: float) -> float:
        """Return the residual that is allowed where x has some norm."""
        return self.absolute + self.relative * size


class Correction(NamedTuple):
    """d, and the norm of r - S d as the iteration's own recurrence has it."""

    d: np.ndarray
    residual: float


# Takes x so far, its residual, which may be overwritten, and the goal.
Corrector = Callable[[np.ndarray, np.ndarray, Goal], Correction]
Iteration = Callable[[Products, np.ndarray, np.ndarray], Iterator[float]]


def own_correctors(S: Shifted, precondition: Map | None = None) -> list[Corrector]:
    """Return the iterations that suit S and a preconditioner, by default Jacobi's, best first."""
    iterations: list[Iteration] = [bicgstab, conjugate_residuals]
    has_symmetry = S.is_hermitian or S.is_symmetric
    if precondition is None and S.is_hermitian and S.operator.is_compiled:
        iterations.insert(0, partial(jacobi_conjugate_gradients, inverse=S.jacobi))
    elif has_symmetry and (precondition is None or _has_symmetry_of(S, precondition)):
        iterations.insert(0, partial(conjugate_gradients, is_hermitian=S.is_hermitian))
    products = Products(S.multiply, precondition or partial(np.multiply, S.jacobi), S.team)
    return [partial(iterate, iteration, products) for iteration in iterations]


def _has_symmetry_of(S: Shifted, precondition: Map) -> bool:
    """Tell by one bilinear form. An incomplete LU, for one, is not symmetric."""
    x, y = (S.random(seed).astype(S.operator.dtype) for seed in (0, 1))
    image = precondition(x)
    forward, backward = S.team.sum(np.array([y @ image, x @ precondition(y)]))
    difference = forward - (np.conj(backward) if S.is_hermitian else backward)
    return bool(abs(difference) <= math.sqrt(EPS) * S.team.norm(image))


def iterate(
    iteration: Iteration, S: Products, x: np.ndarray, r: np.ndarray, goal: Goal
) -> Correction:
    """Run an iteration until it meets the goal, breaks down, diverges or stagnates."""
    team = S.team
    d = np.zeros_like(r)
    start = residual = reviewed = best = team.norm(r)
    allowed = goal.residual(team.norm(x))
    last_gain = 0
    with team.in_lockstep():
        for step, residual in enumerate(iteration(S, d, r), 1):
            goal.iterations += 1
            goal.poll()
            if goal.relative and (residual <= allowed or _REVIEW * residual <= reviewed):
                reviewed = residual
                allowed = goal.residual(team.norm(x + d))
            if residual <= best / 2:
                best = residual
                last_gain = step
            has_stagnated = step > 2 * last_gain + goal.patience
            has_diverged = not EPS * residual < start
            if residual <= allowed or has_stagnated or has_diverged or goal.iterations >= goal.most:
                break
    return Correction(d, residual)
