"""Gradients of Re <W, f(A) * B> in A and in B.

With the transform M, that is the sum of Re wᴴ f(A_k) b over the slices b of M B and w of M⁻ᴴ W. On
a slice, the gradients are the conjugates of L_f(A_k, b wᴴ)ᵀ and of f(A_kᵀ) conj(w). Mᴴ takes them
back to tubes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._arrays import EPS, TINY, as_floats, norms
from .._errors import DomainError, InputError
from .._functions import Exponential, Function, as_function
from .._methods import Evidence, Task, relative
from .._parallel import Group
from .._slices import Slices
from .._solver.driver import Run
from .._solver.equations import Equation, OnVectors, Term, parameters
from .._solver.exchange import Piece, to_rows
from .._solver.options import Keywords
from .._solver.problem import Problem
from .._solver.result import Result, result_of
from .._solver.solver import open_run, open_workspace
from .._solver.tolerance import Outcome
from .._solver.work import Work
from .._tensor import Tensor, Transform, storage_of, tensor_of
from .calls import not_met, on_whole_slices, require_supported
from .pattern import Pattern
from .request import Part, Request, solved, to_tolerance, transposed
from .routes import derivative

Members = Sequence[tuple[str, Function, Any]]  # each W with its name and its function

_FIRST_RTOL = 1e-8  # of the first pass, which finds the sizes, where only atol is given
_STAGES = ("setup", "solve", "krylov", "waiting", "rebuild", "total")


def gradient(f: Any, A: Any, B: Any, W: Any, **options: Unpack[Keywords]) -> tuple[Tensor, Result]:
    """Return the gradients of Re <W, f(A) * B> in A and in B. Collective.

    If W is the gradient of a loss in f(A) * B, these are the gradients of that loss.

    Parameters
    ----------
    f, A, B, **options
        As for `funm_multiply`, but for `steps`, `checkpoint` and ``method="paper"``.
    W : array of B's shape, or Result

    Returns
    -------
    dA : Tensor
        Re <dA, E> is the derivative along E. If A is sparse, dA has entries only where A has.
    dB : Result
        The adjoint of f(A), applied to W. Its `error_estimate` covers dA too.

    Raises
    ------
    DomainError
        f has no derivative on the spectrum.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> dA, dB = tta.gradient("inv", np.diag([1.0, 2.0]), [1, 1], [1, 0])
    >>> dA.slices()[0].round(8) + 0, dB.gather().round(8) + 0
    (array([[-1. , -0.5],
           [ 0. ,  0. ]]), array([1., 0.]))
    """

    def pairing() -> tuple[Function, Members]:
        function = as_function(f)
        return function, [("W", function, W)]

    return _gradients(pairing, A, B, options)


def evolve_gradient(
    A: Any, B: Any, times: Any, W: Any, **options: Unpack[Keywords]
) -> tuple[Tensor, Result]:
    """Return the gradients of Re <W, evolve(A, B, times)> in A and in B. Collective.

    W has the shape of `evolve`'s answer. All else is as for `gradient`.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> dA, dB = tta.evolve_gradient(np.zeros((1, 1)), [1], [2, 3], [[1], [1]])
    >>> dA.toarray().round(8), dB.gather().round(8)
    (array([[[-5.]]]), array([2.]))
    """

    def pairing() -> tuple[Function, Members]:
        rates = -parameters(times, "times")
        weights = W if isinstance(W, Result) else as_floats(W, "W")
        if weights.shape[:1] != rates.shape:
            raise InputError(
                f"W has shape {weights.shape}, but needs a first axis for the {len(rates)} times."
            )
        pick = weights.at if isinstance(weights, Result) else weights.__getitem__
        members = [(f"W[{j}]", Exponential(rates[[j]]), pick(j)) for j in range(len(rates))]
        return Exponential(rates), members

    return _gradients(pairing, A, B, options)


class _Pairing(Equation):
    """The sum of Re <W_j, f_j(A) * B>. The first term has B, and each other one has a W_j."""

    def __init__(self, f: Function, members: Members, transform: Transform) -> None:
        super().__init__(f)
        self._members, self._transform = members, transform

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        return [("B", B)] + [(name, self._mixed(W, name)) for name, _, W in self._members]

    def _mixed(self, W: Any, name: str) -> Any:
        """Return tubes whose slices, times the transform's squared weights, are those of M⁻ᴴ W."""
        transform = self._transform
        if transform.stretch == (1, 1):  # M's rows are orthogonal
            return W
        tubes = W.local if isinstance(W, Result) else as_floats(W, name)
        if tubes.shape[-1:] != (transform.length,):  # which the caller will refuse
            return W
        inverse = (
            np.linalg.inv(transform.columns(range(transform.length))) / transform.weights[:, None]
        )
        mixed = tubes @ inverse.conj().T @ inverse
        mixed = mixed.real if np.isrealobj(tubes) and transform.mirror(0) is not None else mixed
        return replace(W, local=mixed) if isinstance(W, Result) else mixed

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        functions = [self.f, *(f for _, f, _ in self._members)]
        return map(Term, functions, operands)


def _gradients(
    pairing: Callable[[], tuple[Function, Members]], A: Any, B: Any, keywords: Keywords
) -> tuple[Tensor, Result]:
    start = perf_counter()
    with open_workspace(A, keywords.get("comm"), keeps=False) as workspace:
        storage, group = storage_of(workspace.A), workspace.group

        def equation() -> Equation:
            require_supported(keywords)
            return _Pairing(*pairing(), storage.transform)

        with open_run(workspace, equation, B, on_whole_slices(keywords), start) as (problem, run):
            is_real = problem.is_mirrored and storage.transform.mirror(0) is not None
            pattern, rtol = Pattern(storage, group, is_real), problem.options.rtol
            rtol, setup = rtol or _FIRST_RTOL, perf_counter() - start
            # Errors are known over all of a dense matrix, and the pattern has a share of its norm.
            tolerances = rtol / 2 * np.array([pattern.share**0.5, 1])
            found = _sweep(problem, run, group, pattern, tolerances)
            excess = relative(found.errors, _allowed(problem, found.sizes))
            if (excess > 1).any() and found.may_improve:
                tolerances = np.maximum(tolerances / np.maximum(4 * excess, 1), EPS)
                found = _sweep(problem, run, group, pattern, tolerances)
            solving = perf_counter() - start - setup
            dA = tensor_of(
                storage_of(pattern.tensor()), workspace.A.labels, workspace.A.layer_labels
            )
        total = perf_counter() - start
        seconds = group.max(
            np.array([setup, solving, solving, group.waited, total - setup - solving, total])
        )
    timings = dict(zip(_STAGES, seconds.tolist(), strict=True))
    sizes = np.maximum(found.sizes, [found.dense_size, 0])
    is_met = (found.errors <= _allowed(problem, sizes)).all(keepdims=True)
    estimate = relative(found.errors, sizes).max(keepdims=True)
    dB = result_of(problem, found.dB[None], group.rank, found.outcomes, is_met, estimate, timings)
    if not dB.converged:
        raise not_met("the gradients", dB, problem.options.rtol)
    return dA, dB


def _allowed(problem: Problem, sizes: np.ndarray) -> np.ndarray:
    return np.maximum(problem.options.rtol * sizes, max(problem.options.atol, TINY))


class _Sweep(NamedTuple):
    """A pass over the slices, with the norms and the errors of dA and dB."""

    dB: np.ndarray
    outcomes: dict[int, Outcome]
    sizes: np.ndarray
    errors: np.ndarray
    dense_size: float  # the norm of dA, had A no zeros
    may_improve: bool


def _sweep(
    problem: Problem, run: Run, group: Group, pattern: Pattern, tolerances: np.ndarray
) -> _Sweep:
    """Sum dA into the pattern, and return the rest. Collective."""
    transform, is_real = problem.storage.transform, np.isrealobj(pattern.values)
    numbers, pieces = transform.independent(is_real), []
    copies = np.array([1 + (is_real and transform.mirror(k) != k) for k in numbers])
    rows = transform.columns(numbers).T
    tubes = (copies * transform.weights[numbers] ** 2)[:, None] * rows

    def add(works: Iterable[Work]) -> dict[int, tuple[Outcome, Part]]:
        own = {}
        for work in works:
            for j, k in enumerate(work.numbers):
                tasks = [task.single(j) for task in work.tasks]
                answer, outcome, part = _on_slice(problem, tasks, pattern, *tolerances)
                pattern.add(part.image, tubes[numbers.index(k)])
                pieces.append(Piece(k, work.slices.rows, answer))
                own[k] = outcome, replace(part, image=None)
                work.announce(k, outcome)
                tasks[0].slices.release()
        return own

    pattern.values[...] = 0
    found = run.on_owners(numbers, add)
    group.sum(pattern.values)
    slices = to_rows(group, problem.layout, pieces)
    with group.together():
        dB = np.stack([slices.pop(k)[0] for k in numbers], axis=-1) @ tubes
        dB = dB.real if is_real else dB.conj()
    sizes = np.array(
        [norms(pattern.values.ravel()), norms(np.array(group.allgather(norms(dB.ravel()))))]
    )
    if not np.isfinite(sizes).all():
        raise DomainError("The gradient overflows.")

    # Orthogonal rows of M add the slices' errors in squares, and others by at most their norm.
    table = [(p.error, o.errors[0], p.size, p.rounding) for o, p in map(found.__getitem__, numbers)]
    *errors, dense_size, rounding = norms(np.array(table).T * norms(tubes) / np.sqrt(copies))
    whole = rows if transform.stretch == (1, 1) else transform.columns(range(transform.length)).T
    gain = 1 if whole is rows else np.linalg.norm(whole / norms(whole)[:, None], 2)
    outcomes = {k: outcome for k, (outcome, _) in found.items()}
    may_improve = (
        2 * rounding < errors[0] < np.inf or gain * errors[1] > _allowed(problem, sizes)[1]
    )
    return _Sweep(dB, outcomes, sizes, gain * np.array(errors), dense_size, may_improve)


def _on_slice(
    problem: Problem, tasks: list[Task], pattern: Pattern, aim: float, rtol: float
) -> tuple[np.ndarray, Outcome, Part]:
    """Return the conjugates of a slice's two gradients, and how that in B was reached."""
    forward, *backward = (to_tolerance(task, rtol) for task in tasks)
    Y = np.array([task.vectors[:, 0].conj() for task in backward])
    solutions = [
        solved(transposed(task, task.f, y), problem.options.method)
        for task, y in zip(backward, Y, strict=True)
    ]
    answer = np.sum([solution.answer for solution in solutions], axis=0)
    history = max((solution.history for solution in solutions), key=lambda h: h.steps[-1])
    outcome = Outcome(
        sizes=norms(answer.reshape(1, -1)),
        errors=np.sum([solution.errors for solution in solutions], axis=0),
        history=history,
        on_cut=False,
        evidence=Evidence.ESTIMATE,
        products=sum(solution.products for solution in solutions),
        is_compiled=forward.slices.is_compiled and history.method not in ("direct", "shift-invert"),
    )
    del solutions
    return answer, outcome, derivative(Request(forward, Y, pattern.sample, aim), history)
