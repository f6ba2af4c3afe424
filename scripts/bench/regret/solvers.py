"""Calls to a solver: one call, or a call for each column on a `Solver`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import tta_mpi as tta

from ..survey import peer
from ..survey.cases import Case
from ..survey.question import Question, augmented, phi
from ..survey.running import function_of, solve
from .contest import (
    Contest,
    Route,
    as_given,
    dense_seconds,
    diagonalised,
    eigen_call,
    factored,
    fourier_slices,
    full,
    is_sparse,
    lu_seconds,
    named,
    orderings,
    plain,
    real_if_so,
)

# A route prepares a Fourier slice once. That gives a function of the slice's B and source.
Prepared = Callable[[Any, Any], Any]
_RESIDUALS = (1, 1e-2, 1e-4)  # cg stops on a residual, so it is tried at these multiples of rtol


def contest(case: Case, dense: bool, repeated: bool) -> Contest:
    assert case.rtol
    question = as_given(case.question, dense)

    def ours(**options: Any) -> tuple[np.ndarray, str]:
        options["rtol"] = case.rtol
        if repeated:
            return _on_a_solver(question, options)
        if case.call:
            result, answer = case.call(question, solve, options)
            return answer, result.method
        result = solve(question, **options)
        return result.gather(), result.method

    def error(answer: np.ndarray) -> float:
        return question.errors(answer, case.exact)[0]

    rivals = scipy_routes(question, case.rtol, repeated) + named(ours, direct_seconds(question))
    return Contest(asked(question, repeated), question, case.rtol, ours, rivals, error)


def asked(question: Question, repeated: bool = False) -> str:
    words = [f"phi({question.order})" if question.order else question.task]
    if question.shifts is not None:
        words = [f"{len(question.shifts)} shifts"]
    words += ["source"] * (question.source is not None) + ["mass"] * hasattr(question, "mass")
    if (columns := question.B.shape[1]) > 1:
        words.append(f"{columns} {'calls' if repeated else 'columns'}")
    return ", ".join(words)


def direct_seconds(question: Question) -> float:
    return dense_seconds(question, "eigh") if question.solves is None else lu_seconds(question)


def scipy_routes(question: Question, rtol: float, repeated: bool = False) -> list[Route]:
    def route(name: str, least: float, prepare: Callable[..., Prepared], **options: Any) -> Route:
        return plain(name, least, _answer, question, partial(prepare, **options), repeated)

    eigen = eigen_call(question)
    routes = [route(eigen, dense_seconds(question, eigen), _by_eigenvectors)]
    if question.solves is not None:
        count = len(question.solves)
        if set(question.symmetry) == {1} and np.isrealobj(question.solves):
            routes += [route(f"cg to {c * rtol:.0e}", 0, _by_cg, rtol=c * rtol) for c in _RESIDUALS]
        least = count * lu_seconds(question)
        for words, ordering in orderings(question).items():
            routes.append(route(f"LU{words}", least, _by_lu, ordering=ordering))
        if is_sparse(question):
            least = count * dense_seconds(question, "LU")
            routes.append(route("dense LU", least, lambda q, k, A: _by_lu(q, k, full(A))))
        return routes
    if question.f == "exp":
        routes.append(route("expm", dense_seconds(question, "expm"), _by_expm))
    if question.f in ("exp", "cos", "sin") and not hasattr(question, "mass"):
        routes.append(route("expm_multiply", 0, _by_expm_multiply))
        if _has_equal_steps(question):
            routes.append(route("expm_multiply, all times", 0, _by_expm_multiply_at_once))
    return routes


def _on_a_solver(question: Question, options: dict[str, Any]) -> tuple[np.ndarray, str]:
    answers, f = [], function_of(question)
    with tta.Solver(tta.Tensor(question.slices), mass=getattr(question, "mass", None)) as solver:
        for B, source in _calls(question, repeated=True):
            if question.times is not None:
                result = solver.evolve(B, question.times, source, **options)
            elif question.shifts is not None:
                result = solver.solve_shifted(B, question.shifts, **options)
            else:
                result = solver.funm_multiply(f, B, **options)
            answers.append(result.gather())
    return np.concatenate(answers, axis=-2), result.method


def _calls(question: Question, repeated: bool) -> list[tuple[Any, Any]]:
    """Return the right side and the source of each call."""
    B, source = question.B, question.source
    columns = [slice(j, j + 1) for j in range(B.shape[1])] if repeated else [slice(None)]
    return [(B[:, j], None if source is None else source[:, j]) for j in columns]


def _answer(question: Question, prepare: Callable[..., Prepared], repeated: bool) -> np.ndarray:
    prepared = [prepare(question, k, A) for k, A in enumerate(fourier_slices(question))]
    answers = []
    for data in _calls(question, repeated):
        slices = zip(prepared, *(peer.transformed(question, X) for X in data), strict=True)
        answers.append(peer.folded(question, [apply(B, source) for apply, B, source in slices]))
    return np.concatenate(answers, axis=-2)


def _systems(question: Question, A: Any) -> list[Any]:
    assert question.solves is not None
    if not question.solves.any():
        return [A] * len(question.solves)
    M = getattr(question, "mass", None)
    M = sp.eye_array(A.shape[0], format="csr") if M is None else M
    return [A + shift * M for shift in question.solves]


def _load(question: Question, B: np.ndarray) -> np.ndarray:
    """Return the right side of the systems: inv(inv(M) A) B solves A X = M B."""
    mass = getattr(question, "mass", None)
    return mass @ B if mass is not None and question.shifts is None else B


def _by_lu(question: Question, _: int, A: Any, ordering: Any = None) -> Prepared:
    solves = [factored(S, ordering) for S in _systems(question, A)]
    return lambda B, _: [solve(_load(question, B)) for solve in solves]


def _by_cg(question: Question, _: int, A: Any, rtol: float) -> Prepared:
    systems = _systems(question, A)

    def apply(B: np.ndarray, _: None) -> Any:
        columns = _load(question, B).T
        return [np.transpose([sla.cg(S, b, rtol=rtol)[0] for b in columns]) for S in systems]

    return apply


def _by_eigenvectors(question: Question, k: int, A: Any) -> Prepared:
    mass = getattr(question, "mass", None)
    values, V, inverse = diagonalised(A, question.symmetry[k], mass)
    c, times = question.clock
    z = c * np.outer(times, values + 0j)
    weights = question.scalar(z) if question.shifts is None else 1 / (z + question.shifts[:, None])
    weights = real_if_so(weights)[..., None]
    of_loads = inverse
    if mass is not None and (question.shifts is not None or question.source is not None):
        of_loads = V.conj().T if question.symmetry[k] else la.inv(mass @ V)
    if question.source is not None:
        gains = real_if_so(times[:, None] * phi(1, z))[..., None]

    def apply(B: np.ndarray, source: Any) -> Any:
        X = weights * ((inverse if question.shifts is None else of_loads) @ B)
        X = X if source is None else X + gains * (of_loads @ source)
        return np.moveaxis(np.tensordot(V, X, (1, 1)), 0, 1)

    return apply


def _by_expm(question: Question, _: int, A: Any) -> Prepared:
    c, times = question.clock
    mass = getattr(question, "mass", None)
    over_mass = (lambda X: X) if mass is None else factored(full(mass))
    G = c * over_mass(full(A))
    spans = np.diff(times, prepend=0)

    def exponentials(M: np.ndarray) -> list[np.ndarray]:
        if _has_equal_steps(question):
            return [la.expm(spans[0] * M)] * len(spans)
        return [la.expm(span * M) for span in spans]

    kept = None if question.order or question.source is not None else exponentials(G)

    def apply(B: np.ndarray, source: Any) -> Any:
        M, x = augmented(G, B, None if source is None else over_mass(source), question.order)
        return [(x := E @ x)[: len(B)] for E in kept or exponentials(full(M))]

    return apply


def _by_expm_multiply(question: Question, k: int, A: Any) -> Prepared:
    return partial(peer.by_exponentials, question, k, A, call="expm_multiply")


def _by_expm_multiply_at_once(question: Question, _: int, A: Any) -> Prepared:
    c, times = question.clock

    def apply(B: np.ndarray, source: Any) -> Any:
        M, x = augmented(c * A, B, source, question.order)
        return sla.expm_multiply(M, x, start=0, stop=times[-1], num=len(times) + 1)[1:, : len(B)]

    return apply


def _has_equal_steps(question: Question) -> bool:
    times = question.clock[1]
    return len(times) > 1 and np.allclose(np.diff(times), times[0], rtol=1e-12, atol=0)
