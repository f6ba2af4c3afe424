"""Gradients of Re <W, f(A) * B> in A and in B.

With the transform M, that is the sum of Re wᴴ f(A_k) b over the slices b of M B and w of M⁻ᴴ W. On
a slice, the gradients are the conjugates of L_f(A_k, b wᴴ)ᵀ and of f(A_kᵀ) conj(w). Mᴴ takes them
back to tubes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._arrays import EPS, TINY, as_floats, norms
from .._errors import DomainError, InputError
from .._functions import Exponential, Function, as_function
from .._methods import History, relative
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
from .calls import norm_over, not_met, on_whole_slices, require_supported
from .pattern import Pattern
from .request import Request
from .routes import Routes

Members = Sequence[tuple[str, Function, Any]]  # each W with its name and its function

_FIRST_RTOL = 1e-8  # of the first pass, which finds the sizes, where only atol is given
_SLACK = 16  # a slice aims so far below rtol, as a pattern may hold little of the dense gradient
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
            pattern, setup = Pattern(storage, group, is_real), perf_counter() - start
            rtol = problem.options.rtol or _FIRST_RTOL
            found = _sweep(problem, run, group, pattern, rtol)
            if (excess := found.excess(problem)) > 1 and (found.errors < np.inf).all():
                found = _sweep(problem, run, group, pattern, max(rtol / excess / _SLACK, EPS))
            solving = perf_counter() - start - setup
            dA = tensor_of(
                storage_of(pattern.tensor()), workspace.A.labels, workspace.A.layer_labels
            )
        total = perf_counter() - start
        seconds = group.max(
            np.array([setup, solving, solving, group.waited, total - setup - solving, total])
        )
    timings = dict(zip(_STAGES, seconds.tolist(), strict=True))
    is_met = np.array([found.excess(problem) <= 1])
    estimate = relative(found.errors, found.sizes).max(keepdims=True)
    dB = result_of(problem, found.dB[None], group.rank, found.outcomes, is_met, estimate, timings)
    if not dB.converged:
        raise not_met("the gradients", dB, problem.options.rtol)
    return dA, dB


class _Sweep(NamedTuple):
    """A pass over the slices, with the norms and the errors of dA and dB."""

    dB: np.ndarray
    outcomes: dict[int, Outcome]
    sizes: np.ndarray
    errors: np.ndarray

    def excess(self, problem: Problem) -> float:
        """Return the larger error over its tolerance."""
        allowed = np.maximum(problem.options.rtol * self.sizes, max(problem.options.atol, TINY))
        return float(relative(self.errors, allowed).max())


def _sweep(problem: Problem, run: Run, group: Group, pattern: Pattern, rtol: float) -> _Sweep:
    """Sum dA into the pattern, and return the rest. Collective."""
    transform, is_real = problem.storage.transform, np.isrealobj(pattern.values)
    numbers, pieces = transform.independent(is_real), []
    copies = np.array([1 + (is_real and transform.mirror(k) != k) for k in numbers])
    tubes = (copies * transform.weights[numbers] ** 2)[:, None] * transform.columns(numbers).T

    def on_slice(work: Work, j: int) -> tuple[Outcome, list[float]]:
        k, (task, *others) = work.numbers[j], (task.single(j) for task in work.tasks)
        Y = np.array([other.vectors[:, 0].conj() for other in others])
        request = Request(replace(task, rtol=rtol / 2), Y, pattern.sample, rtol / _SLACK)
        part = Routes(problem.options.method).derivative(request)
        task.slices.release()
        pattern.add(part.image, tubes[numbers.index(k)])
        pieces.append(Piece(k, work.slices.rows, part.adjoint[None]))
        method, steps = max(part.runs, key=lambda run: run[1], default=("", 0))
        outcome = Outcome(
            sizes=norms(part.adjoint.reshape(1, -1)),
            errors=np.array([part.adjoint_error]),
            history=History(method, [steps], [part.estimate]),
            on_cut=False,
            products=2 * sum(steps for _, steps in part.runs),
            is_compiled=task.slices.is_compiled and method in ("chebyshev", "arnoldi"),
        )
        work.announce(k, outcome)
        exposed = part.error * pattern.exposure(request.X, Y)
        return outcome, [part.size, part.error, exposed, part.adjoint_error]

    pattern.values[...] = 0
    found = run.on_owners(
        numbers, lambda works: {k: on_slice(w, j) for w in works for j, k in enumerate(w.numbers)}
    )
    group.sum(pattern.values)
    slices = to_rows(group, problem.layout, pieces)
    with group.together():
        dB = np.stack([slices.pop(k)[0] for k in numbers], axis=-1) @ tubes
        dB = dB.real if is_real else dB.conj()
    sizes = np.array([norms(pattern.values.ravel()), norm_over(group, dB)])
    if not np.isfinite(sizes).all():
        raise DomainError("The gradient overflows.")

    # Orthogonal rows of M add the slices' errors in squares, and others by at most their norm.
    table = np.array([found[k][1] for k in numbers]).T * norms(tubes) / np.sqrt(copies)
    dense, error, exposed, of_dB = norms(table)
    gain = 1.0
    if transform.stretch != (1, 1):
        M = transform.columns(range(transform.length)).T
        gain = float(np.linalg.norm(M / norms(M)[:, None], 2))
    # The pattern has at least the share of the error that it has of the dense gradient.
    of_dA = max(exposed, error * sizes[0] / (dense or 1))
    if sizes[0] == 0 and rtol <= EPS and error < np.inf:  # no term at all has reached the pattern
        of_dA = 0
    return _Sweep(dB, {k: found[k][0] for k in numbers}, sizes, gain * np.array([of_dA, of_dB]))
