"""The Fréchet derivative L_f(A, X Yᵀ) of one slice, in a direction of low rank.

It is dense, but nearly of low rank itself. So it is found as a sum of products Uᵀ V with few rows,
and only a linear image of each is kept, such as its entries on a pattern.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from .._arrays import TINY, norms
from .._errors import DomainError
from .._functions import Function
from .._methods import Meter, Solution, Task, solve


@dataclass(frozen=True)
class Part:
    """The image of some terms of L, their Frobenius norm, its error, and the rounding in that."""

    image: Any
    size: float
    error: float
    rounding: float

    def __add__(self, other: Part) -> Part:
        return Part(*map(add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Request:
    """The sum over j of L_{f_j}(A, X Y[j]ᵀ), for the task's f, slice A and vectors X.

    Attributes
    ----------
    Y : (f.count, n, s) array
    keep : callable
        Takes U and V, and returns the image of Uᵀ V. Images can be added.
    aim : float
        The relative error to aim at. The task's `rtol`, which is no smaller, is still accepted.
    """

    task: Task
    Y: np.ndarray
    keep: Callable[[np.ndarray, np.ndarray], Any]
    aim: float

    @property
    def X(self) -> np.ndarray:
        """The (n, s) left factor of the direction."""
        return self.task.vectors[:, 0]

    def changed(self, f: Function, X: np.ndarray, Y: np.ndarray) -> Request:
        """Return another request on the same slice."""
        return replace(self, task=on_vectors(self.task, f, X), Y=Y)

    def columns(self) -> list[Request]:
        """Return a request of rank one for each column that is not zero, on the balanced slice."""
        task = self.task.balanced()
        Y = self.Y if task.slices.scaling is None else self.Y * task.slices.scaling[:, None]
        return [
            replace(self, task=on_vectors(task, task.f, task.vectors[:, 0, [j]]), Y=Y[:, :, [j]])
            for j in range(task.columns)
            if self.X[:, j].any() and Y[:, :, j].any()
        ]

    def part(self, U: np.ndarray, V: np.ndarray, truncation: float, rounding: float) -> Part:
        """Return the part Uᵀ V. On a balanced slice inv(D) A D, it stands for D Uᵀ V inv(D)."""
        if (d := self.task.slices.scaling) is not None:
            U, V, truncation, rounding = U * d, V / d, truncation / d.min(), rounding / d.min()
        return Part(self.keep(U, V), product_norm(U, V), truncation + rounding, rounding)

    def sum(self, parts: Iterable[Part]) -> Part:
        """Return the sum of any number of parts."""
        parts = iter(parts)
        return sum(parts, next(parts, None) or self.nothing())

    def nothing(self, error: float = 0.0) -> Part:
        """Return a part that is zero."""
        empty = np.zeros((0, self.task.slices.n))
        return self.part(empty, empty, error, 0.0)


def product_norm(U: np.ndarray, V: np.ndarray) -> float:
    """Return the Frobenius norm of Uᵀ V, from the two Gram matrices."""
    a, b = (float(norms(M).max(initial=TINY)) for M in (U, V))
    left, right = ((M / size) @ (M.conj().T / size) for M, size in ((U, a), (V, b)))
    return a * b * float(np.sqrt(abs((left * right).sum())))


def on_vectors(task: Task, f: Function, X: np.ndarray) -> Task:
    """Return the task f(A) X on the same slice."""
    return replace(task, f=f, vectors=np.ascontiguousarray(X[:, None]), meter=Meter())


def transposed(task: Task, f: Function, Y: np.ndarray) -> Task:
    """Return the task f(Aᵀ) Y."""
    return on_vectors(replace(task, slices=task.slices.transposed()), f, Y)


def to_tolerance(task: Task, rtol: float) -> Task:
    """Return the task with a tolerance that is relative to its own answer."""
    return replace(task, rtol=rtol, allowance=lambda _, sizes: np.maximum(rtol * sizes, TINY))


def solved(task: Task, method: str = "auto") -> Solution:
    """Return the task's solution, unless f jumps at one of the eigenvalues."""
    solution = solve(task, method)[0]
    require_smooth(task, solution.on_cut)
    return solution


def require_smooth(task: Task, on_cut: bool) -> None:
    """Raise DomainError on a branch cut. Only for a real f does `on_cut` prove a jump."""
    if on_cut and task.f.is_real:
        raise no_derivative(task, "on its branch cut")


def no_derivative(task: Task, where: str) -> DomainError:
    """Return the error for an eigenvalue at which f is not differentiable."""
    return DomainError(
        f"{task.f.name} has no derivative {where}, where Fourier slice {task.numbers[0]} has an "
        "eigenvalue."
    )
