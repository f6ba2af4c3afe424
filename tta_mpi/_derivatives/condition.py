"""The condition number of f(A) * B in A, by the power method.

The map K from E to the derivative has the gradient as its adjoint (Kenney and Laub, SIMAX 1989).
That gradient is dense, so it is held as a few singular vectors. With a transform whose rows are
orthogonal, the norm of K is the largest over the slices. Any other transform couples them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, Unpack

import numpy as np

from .._arrays import TINY, norms
from .._errors import ConvergenceError, DomainError
from .._functions import Function
from .._methods import Task
from .._parallel import Group, Ranks, gather_rows
from .._solver.equations import Equation
from .._solver.options import Keywords
from .._solver.problem import Problem, checked_problem
from .._solver.solver import open_run, open_workspace, solve_on
from .._solver.work import Work
from .._solver.workspace import Workspace
from .._tensor import Storage, Tensor, Transform
from .block import fourier_slices
from .calls import norm_over, require_supported, with_function
from .request import Part, Request, product_norm
from .routes import derivative

_RTOL = 1e-2  # of all solves: a factor of two needs no more
_LOST = 0.25  # a relative error from which on the factor of two is in doubt
_CHANCE = 1e-3  # that the random start hides the norm by more than a factor of two
_MOST_RANK = 16
_NEGLIGIBLE = 0.05  # a singular value of the gradient, relative to the largest
_PROBES = 64  # for an operator's Frobenius norm, which they give to within 9% as a rule


def condition(f: Any, A: Any, B: Any, **options: Unpack[Keywords]) -> float:
    """Estimate the relative condition number of f(A) * B in A, within a factor of two. Collective.

    It is the largest ``|frechet_multiply(f, A, E, B)| |A| / (|E| |f(A) * B|)`` over all tensors
    E, in Frobenius norms. It is infinite if the answer is zero and its derivative is not.

    Parameters
    ----------
    f, A, B, **options
        As for `frechet_multiply`. The tolerances play no part. A LinearOperator needs an adjoint.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> round(tta.condition("inv", np.diag([1.0, 1000.0]), [1, 0]))
    1000
    """
    return with_function(f, lambda make: _condition(make, A, B, options))


def _condition(make_function: Callable[[], Function], A: Any, B: Any, options: Keywords) -> float:
    def equation() -> Equation:
        require_supported(options)
        return Equation(make_function())

    loose = options | {"rtol": _RTOL, "atol": 0.0}
    with open_workspace(A, options.get("comm"), splits=False) as workspace:
        storage, group = workspace.storage, workspace.group
        if storage.transform.stretch != (1, 1) and group.size > 1:
            return _on_first_rank(
                workspace, checked_problem(workspace, equation, B, loose), options
            )
        try:
            answer = solve_on(workspace, equation, B, loose, perf_counter())
        except ConvergenceError as error:
            if not (answer := error.result).error_estimate < _LOST:
                raise
        with open_run(workspace, equation, B, loose, perf_counter()) as (problem, run):
            is_separate = storage.transform.stretch == (1, 1)
            numbers = storage.transform.independent(problem.is_mirrored and is_separate)
            gain = max(run.on_owners(numbers, partial(_norms, storage.transform)).values())
        size = norm_over(group, answer.local)
        change = gain * _frobenius_norm(storage, group)
    return change / size if size else math.inf if change else 0.0


def _on_first_rank(workspace: Workspace, problem: Problem, options: Keywords) -> float:
    """Gather a problem whose slices are coupled, and so must be in one place."""
    A, storage, group = workspace.A, workspace.storage, workspace.group
    whole = Tensor(A.slices(), storage.transform) if storage.layout else A
    B = gather_rows(problem.operands[0][None], problem.layout, workspace.ranks, None)[0]
    alone = options | {"comm": Ranks(is_alone=True)}
    value = condition(problem.equation.f, whole, B, **alone) if group.rank == 0 else 0.0
    return group.broadcast(value)


def _norms(transform: Transform, works: Iterable[Work]) -> dict[int, float]:
    """Return the norm of K on each slice, or on all of them if they are coupled."""
    tasks = (work.tasks[0].single(j) for work in works for j in range(len(work.numbers)))
    if transform.stretch == (1, 1):
        return {task.numbers[0]: _norm_of_derivative([task], np.eye(1)) for task in tasks}
    M = transform.columns(range(transform.length)).T
    return {0: _norm_of_derivative(sorted(tasks, key=lambda task: task.numbers), M)}


def _frobenius_norm(storage: Storage, group: Group) -> float:
    n, _, n3 = storage.shape
    if storage.kind == "operator":  # the mean of |A x|² over Gaussian x (Girard, 1989)
        probes = np.random.default_rng(0).standard_normal((n, _PROBES))
        values = np.array([norms((M @ probes).ravel()) for M in fourier_slices(storage)])
        values /= math.sqrt(_PROBES * n3)
    else:
        values = storage.entries_of_rows().values
    return float(norms(values)) if storage.layout is None else norm_over(group, values)


@dataclass(frozen=True)
class _LowRank:
    """U Vᵀ. A sum keeps only its leading singular vectors."""

    U: np.ndarray
    V: np.ndarray

    def __add__(self, other: _LowRank) -> _LowRank:
        return _combination(np.ones(2), [self, other]).leading(0)

    def leading(self, least: float) -> _LowRank:
        """Drop the singular values that are at most `least` times the largest."""
        if not self.U.size:
            return self
        (P, R), (Q, S) = np.linalg.qr(self.U), np.linalg.qr(self.V)
        left, values, right = np.linalg.svd(R @ S.T)
        rank = min(np.count_nonzero(values > least * values[0]), _MOST_RANK)
        return _LowRank(P @ (left[:, :rank] * values[:rank]), Q @ right[:rank].T)


def _combination(weights: np.ndarray, terms: list[_LowRank]) -> _LowRank:
    U = np.hstack([weight * term.U for weight, term in zip(weights, terms, strict=True)])
    return _LowRank(U, np.hstack([term.V for term in terms]))


def _norm_of_derivative(tasks: list[Task], M: np.ndarray) -> float:
    """Return the norm of K, for the slices of the transform M."""
    tasks, (n, _, s) = [replace(task, rtol=_LOST / 2) for task in tasks], tasks[0].vectors.shape
    W, gain = np.random.default_rng(0).standard_normal((len(M), n, s)), 0.0
    inverse = np.linalg.inv(M)
    # After k steps, the chance of less than half of the norm is below 0.8 √N / 4^k (Dixon, 1983).
    for _ in range(math.ceil(math.log(math.sqrt(W.size) / _CHANCE, 4))):
        if not (length := norms(W.ravel())):
            break
        Y = np.tensordot(inverse.T, (W / length).conj(), 1)
        pairs = zip(tasks, Y[:, None], strict=True)
        parts = [derivative(Request(*pair, _LowRank, _RTOL)) for pair in pairs]
        _require_digits(parts)
        # The gradient's frontal slices are the adjoints of these.
        layers = [_combination(column, [part.image for part in parts]) for column in M.T]
        size = math.hypot(*(product_norm(x.U, x.V) for x in layers))
        if size == 0:
            break
        gain = max(gain, size)
        directions = (_combination(row.conj() / size, layers).leading(_NEGLIGIBLE) for row in M)
        W = np.tensordot(inverse, np.array(list(map(_image, tasks, directions))), 1)
    for task in tasks:
        task.slices.release()
    return gain


def _image(task: Task, adjoint: _LowRank) -> np.ndarray:
    """Return L_f(A, E) B, for the direction E whose adjoint is given."""
    B = task.vectors[:, 0]
    request = Request(task, B[None], lambda U, V: U @ (V.T @ B), _RTOL)
    request = request.changed(task.f, adjoint.V.conj(), adjoint.U.conj()[None])
    return np.asarray(derivative(request).image)


def _require_digits(parts: list[Part]) -> None:
    size, error = sum(part.size for part in parts), sum(part.error for part in parts)
    if not size < math.inf:
        raise DomainError("The derivative overflows.")
    if error > max(_LOST * size, TINY):
        raise ConvergenceError(
            "No method found a digit of the derivative. Either the condition number is beyond "
            "what double precision resolves, or max_memory or max_steps is too small."
        )
