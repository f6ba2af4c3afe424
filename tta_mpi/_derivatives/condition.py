"""The condition number of f(A) * B in A, by the power method.

The map K from E to the derivative has the gradient as its adjoint (Kenney and Laub, SIMAX 1989).
That gradient is dense, so it is held as a few singular vectors. With a transform whose rows are
orthogonal, the norm of K is the largest over the slices. Any other transform couples them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._arrays import TINY, norms, random_rows
from .._errors import ConvergenceError, DomainError, InputError
from .._functions import Function
from .._methods import Task
from .._parallel import Group
from .._solver import (
    Dealing,
    Equation,
    Keywords,
    Problem,
    SliceRun,
    Wave,
    checked_problem,
    open_run,
    open_workspace,
    solve_equation,
)
from .._tensor import Storage, fourier_slices
from .calls import require_supported, with_function
from .low_rank import MOST_RANK, LowRank, combination
from .request import Part, Request
from .routes import derivative

_RTOL = 1e-2  # of all solves: a factor of two needs no more
_LOST = 0.25  # a relative error from which on the factor of two is in doubt
_CHANCE = 1e-3  # that the random start hides the norm by more than a factor of two
_NEGLIGIBLE = 0.05  # a singular value of the gradient, relative to the largest
_NUMBER_BYTES = 16  # coupled slices are taken to be complex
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
    with open_workspace(A, options.get("comm")) as workspace:
        require_supported(options)
        equation = Equation(make_function())
        loose = options | {"rtol": _RTOL, "atol": 0.0}
        if workspace.storage.layout is not None and _are_coupled(workspace.storage):
            _require_room_to_gather(checked_problem(workspace, equation, B, loose))
        try:
            answer = solve_equation(workspace, equation, B, loose, Dealing.IN_ORDER)
        except ConvergenceError as error:
            answer = error.result
            if not answer.error_estimate < _LOST:
                raise
        with open_run(workspace, equation, B, loose) as run:
            gain = _largest_gain(run)
        size = workspace.group.norm(answer.local)
        change = gain * _frobenius_norm(workspace.storage, workspace.group)
    if size == 0:
        return math.inf if change else 0.0
    return change / size


def _are_coupled(storage: Storage) -> bool:
    return storage.transform.stretch != (1, 1)


def _require_room_to_gather(problem: Problem) -> None:
    """Refuse coupled slices that do not fit on one rank, with the factors of their gradient."""
    n, _, n3 = problem.storage.shape
    in_factors = 2 * n * MOST_RANK * n3  # each layer of the gradient has those of all slices
    needed = _NUMBER_BYTES * n3 * (problem.storage.entries + in_factors)
    if needed > problem.memory:
        raise InputError(
            "The rows of A's transform are not orthogonal, so condition needs all slices on one "
            f"rank. They take about {needed:,} bytes there, which do not fit in max_memory."
        )


def _largest_gain(run: SliceRun) -> float:
    """Return the norm of K: the largest on any slice, or that on all if they are coupled."""
    transform = run.problem.storage.transform
    if not _are_coupled(run.problem.storage):
        on_slice = partial(_norm_of_derivative, M=np.eye(1))
        return max(run.map_each(on_slice, run.independent, Dealing.IN_ORDER).values())
    numbers = list(range(transform.length))

    def on_all_slices(wave: Wave) -> dict[int, float]:
        tasks = [task for owned in wave for (task,) in owned.singles()]
        tasks.sort(key=lambda task: task.numbers)
        return {0: _norm_of_derivative(tasks, transform.columns(numbers).T)} if tasks else {}

    return run.map(on_all_slices, numbers, Dealing.FIRST_RANK)[0]


def _frobenius_norm(storage: Storage, group: Group) -> float:
    n, _, n3 = storage.shape
    if storage.kind == "operator":  # the mean of |A x|² over Gaussian x (Girard, 1989)
        probes = np.random.default_rng(0).standard_normal((n, _PROBES))
        values = np.array([norms((M @ probes).ravel()) for M in fourier_slices(storage)])
        values /= math.sqrt(_PROBES * n3)
    else:
        values = storage.entries_of_rows().values
    return float(norms(values)) if storage.layout is None else group.norm(values)


def _norm_of_derivative(tasks: list[Task], M: np.ndarray) -> float:
    """Return the norm of K, for the slices of the transform M. Collective over their owner."""
    tasks = [replace(task, rtol=_LOST / 2) for task in tasks]
    owner, slices, s = tasks[0].owner, tasks[0].slices, tasks[0].columns
    W = random_rows(0, slices.rows, lambda random, rows: random.standard_normal((rows, len(M), s)))
    W = W.swapaxes(0, 1)
    unknowns = len(M) * slices.n * s
    gain = 0.0
    inverse = np.linalg.inv(M)
    # After k steps, the chance of less than half of the norm is below 0.8 √N / 4^k (Dixon, 1983).
    for _ in range(math.ceil(math.log(math.sqrt(unknowns) / _CHANCE, 4))):
        if not (length := owner.team.norm(W)):
            break
        Y = np.tensordot(inverse.T, (W / length).conj(), 1)
        pairs = zip(tasks, Y[:, None], strict=True)
        parts = [derivative(Request(*pair, partial(LowRank, owner), _RTOL)) for pair in pairs]
        _require_digits(parts)
        # The gradient's frontal slices are the adjoints of these.
        layers = [combination(column, [part.image for part in parts]) for column in M.T]
        size = math.hypot(*(layer.norm() for layer in layers))
        if size == 0:
            break
        gain = max(gain, size)
        directions = (combination(row.conj() / size, layers).leading(_NEGLIGIBLE) for row in M)
        W = np.tensordot(inverse, np.array(list(map(_image, tasks, directions))), 1)
    return gain


def _image(task: Task, adjoint: LowRank) -> np.ndarray:
    """Return L_f(A, E) B, for the direction E whose adjoint is given."""
    B = task.vectors[:, 0]
    request = Request(task, B[None], lambda U, V: U @ task.owner.sum(V.T @ B), _RTOL)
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
