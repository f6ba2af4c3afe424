"""The Fréchet derivative L_f(A, X Yᵀ) of one slice, in a direction of low rank.

It is dense, but nearly of low rank itself. So it is found as a product U Vᵀ with few columns, and
only a linear image of that is kept, such as its entries on a pattern. Where a team splits the
slice, each rank has its rows of X, Y, U and V.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from .._arrays import TINY
from .._errors import DomainError, TTAError
from .._functions import Function
from .._methods import Meter, Norm, Solution, Task, relative, solve
from .._parallel import Group

_IN_RANGE = 1e-100  # the products of such numbers neither underflow nor overflow


class NotRealError(TTAError):
    """A callable that was presumed real has a derivative that is not."""


@dataclass(frozen=True)
class Part:
    """Some terms of L and of the adjoint, the sum of f_j(Aᵀ) Y[j]. Parts can be added.

    Attributes
    ----------
    image, size, error
        What is kept of the terms of L, their Frobenius norm, and its error.
    runs : list
        The method and the steps of each run.
    """

    image: Any
    size: float
    error: float
    adjoint: np.ndarray
    adjoint_error: float
    runs: list[tuple[str, int]]

    def __add__(self, other: Part) -> Part:
        return Part(*map(add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Request:
    """The sum over j of L_{f_j}(A, X Y[j]ᵀ), for the task's f, slice A and vectors X.

    Its methods are collective over the task's owner, and so is `keep`.

    Attributes
    ----------
    Y : (f.count, rows, s) array
    keep : callable
        Takes U and V, and returns the image of U Vᵀ. Images can be added.
    aim : float
        The relative error to aim at. The task's `rtol`, which is no smaller, is still accepted.
    method : str
        The solver's method whose counterpart is to be tried first.
    may_diagonalise : bool
        False once the eigenpairs have failed.
    """

    task: Task
    Y: np.ndarray
    keep: Callable[[np.ndarray, np.ndarray], Any]
    aim: float
    method: str = "auto"
    may_diagonalise: bool = True

    @property
    def X(self) -> np.ndarray:
        """The (rows, s) left factor of the direction."""
        return self.task.vectors[:, 0]

    def changed(self, f: Function, X: np.ndarray, Y: np.ndarray) -> Request:
        """Return another request on the same slice."""
        vectors = np.ascontiguousarray(X[:, None])
        return replace(self, task=replace(self.task, f=f, vectors=vectors), Y=Y)

    def balanced(self) -> Request:
        """Return the request on inv(D) A D. Its parts are still those of A."""
        task = self.task.balanced()
        if (d := task.slices.scaling) is None:
            return self
        task = replace(task, norm=Norm.OWN)
        return replace(self, task=task, Y=self.Y * d[:, None], aim=self.aim * _least(d, task))

    def sides(self) -> tuple[Task, Task]:
        """Return the tasks f(A) X and f(Aᵀ) Y[0], each with a tolerance of its own."""
        rtol, task = self.aim, self.task
        task = replace(task, rtol=rtol, allowance=lambda _, sizes: np.maximum(rtol * sizes, TINY))
        slices, vectors = task.slices.transposed(), np.ascontiguousarray(self.Y[0][:, None])
        left = replace(task, meter=Meter())
        return left, replace(task, slices=slices, vectors=vectors, meter=Meter())

    def nothing(self, error: float = 0.0) -> Part:
        """Return a part that is zero."""
        empty = self.X[:, :0]
        return Part(self.keep(empty, empty), 0.0, error, np.zeros(self.X.shape), error, [])

    def product(self, U: np.ndarray, V: np.ndarray, error: float) -> Part:
        """Return the part in which L is U Vᵀ."""
        if (d := self.task.slices.scaling) is not None:
            U, V, error = U * d[:, None], V / d[:, None], error / _least(d, self.task)
        size = product_norm(U, V, self.task.owner.team)
        return Part(self.keep(U, V), size, error, np.zeros(self.X.shape), 0.0, [])

    def adjoint(self, vectors: np.ndarray, error: float, method: str, steps: int) -> Part:
        """Return the part with this adjoint."""
        if (d := self.task.slices.scaling) is not None:
            vectors, error = vectors / d[:, None], error / _least(d, self.task)
        return replace(self.nothing(), adjoint=vectors, adjoint_error=error, runs=[(method, steps)])

    def adjoint_from(self, solution: Solution) -> Part:
        """Return the part whose adjoint is the solution of the second of the `sides`."""
        run = solution.history.method, solution.history.steps[-1]
        return self.adjoint(solution.answer[0], solution.errors[0], *run)

    def size_of_adjoint(self, part: Part) -> float:
        """Return its Frobenius norm."""
        return self.task.owner.team.norm(part.adjoint)

    def estimate(self, part: Part) -> float:
        """Return the larger of a part's two relative errors."""
        sizes = np.array([part.size, self.size_of_adjoint(part)])
        return float(relative(np.array([part.error, part.adjoint_error]), sizes).max())


def _least(d: np.ndarray, task: Task) -> float:
    """Return the least entry of a scaling, over the team."""
    return -float(task.owner.team.max(np.array([-d.min()]))[0])


def product_norm(U: np.ndarray, V: np.ndarray, team: Group) -> float:
    """Return the Frobenius norm of U Vᵀ, from the Gram matrices of U and V. Collective."""
    if not U.shape[1]:
        return 0.0
    (a, left), (b, right) = _gram(U, team), _gram(V, team)
    return float(a * b * np.sqrt(abs((left * right).sum())))


def _gram(M: np.ndarray, team: Group) -> tuple[float, np.ndarray]:
    """Return the norm of M, and the Gram matrix of M over it."""
    size = team.norm(M.ravel("K")) or 1.0
    if not _IN_RANGE < size < 1 / _IN_RANGE:
        return size, _gram(M / size, team)[1] if size < np.inf else np.ones((M.shape[1],) * 2)
    parts = np.ascontiguousarray(M).view(float)  # NumPy halves the work for a real Mᵀ M
    G = team.sum(parts.T @ parts) / size**2
    if np.iscomplexobj(M):
        G = G[::2, ::2] + G[1::2, 1::2] + 1j * (G[::2, 1::2] - G[1::2, ::2])
    return size, G


def solved(task: Task, method: str = "auto") -> Solution:
    """Return the task's solution, unless f jumps at one of the eigenvalues."""
    solution = solve(task, method)[0]
    require_smooth(task, solution.on_cut)
    return solution


def require_smooth(task: Task, on_cut: bool) -> None:
    """Raise DomainError on a branch cut. Only for a real f does `on_cut` prove a jump."""
    if on_cut and task.f.is_real:
        raise no_derivative(task, "on its branch cut")


def no_derivative(task: Task, where: str = "at a singularity") -> DomainError:
    """Return the error for an eigenvalue at which f is not differentiable."""
    if task.f.is_entire:
        return DomainError(f"The derivative overflows in Fourier slice {task.numbers[0]}.")
    return DomainError(
        f"{task.f.name} has no derivative {where}, where Fourier slice {task.numbers[0]} has an "
        "eigenvalue."
    )
