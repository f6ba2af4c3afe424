"""Traces, determinants and diagonals. Of a determinant's logarithm, the real part is judged."""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import tta_mpi as tta

from ..cache import cached
from ..survey import peer
from ..survey.model import Draw
from ..survey.modes import Modes, _along_axes, _sums
from ..survey.question import Question
from ..survey.running import function_of
from .contest import (
    PEAK,
    Contest,
    Route,
    UnsuitableError,
    as_given,
    dense_seconds,
    diagonalised,
    distance,
    eigen_call,
    factored,
    fourier_slices,
    full,
    is_sparse,
    lu_seconds,
    named,
    orderings,
    plain,
)

# The tolerances of each call. Its default is drawn most often.
TOLERANCES = {"trace": (1e-2, 1e-3, 1e-3, 1e-4), "diagonal": (1e-1, 1e-2, 1e-2, 1e-3)}
TOLERANCES["logdet"] = TOLERANCES["trace"]
AFFORDABLE = 0.2  # the least time of a reference, by its count of operations
_CANCELLATION = 1e-3  # a sum that is less than this beside its terms has no fair tolerance
_BLOCK = 256  # columns of the identity that are multiplied at once


def contest(what: str, question: Question, modes: Modes | None, dense: bool, draw: Draw) -> Contest:
    rtol = draw.among("rtol", TOLERANCES[what])
    exact = reference(what, question, modes)
    question = as_given(question, dense)

    def ours(**options: Any) -> tuple[Any, str | None]:
        A, options["rtol"] = tta.Tensor(question.slices), rtol
        if what == "diagonal":
            result = tta.diagonal(function_of(question), A, **options)
            return result.gather()[:, 0], result.method
        call = tta.logdet if what == "logdet" else partial(tta.trace, function_of(question))
        estimate = call(A, **options)
        value = estimate.value.real if what == "logdet" else estimate.value
        return value, f"{estimate.samples} probes" if estimate.samples else "exact"

    factors = question.f == "inv" or what == "logdet"
    direct = lu_seconds(question) if factors else dense_seconds(question, "eigvalsh")
    rivals = scipy_routes(what, question) + named(ours, direct)
    asked = what if what == "logdet" else f"{what} of {question.task}"
    return Contest(asked, question, rtol, ours, rivals, partial(distance, exact=exact))


def reference(what: str, question: Question, modes: Modes | None) -> Any:
    """Return the answer from the modes, or else from LU factors or a dense exponential."""
    if modes:
        return _by_modes(what, question, modes)
    call = "expm" if question.f == "exp" else "LU"
    route = next(route for route in scipy_routes(what, question) if route.name == call)
    if route.least > AFFORDABLE:
        raise UnsuitableError
    return cached("regret-references", (what, question.fingerprint), lambda: route.call()[0])


def scipy_routes(what: str, question: Question) -> list[Route]:
    def route(name: str, least: float, terms: Any, **options: Any) -> Route:
        return plain(name, least, _answer, what, question, partial(terms, **options))

    def dense(name: str, terms: Any, count: str | None = None) -> Route:
        return route(name, dense_seconds(question, count or name), terms)

    eigen = eigen_call(question)
    if what == "diagonal":
        routes = [dense(eigen, _by_eigenvectors)]
    else:
        routes = [dense("eigvalsh" if eigen == "eigh" else "eigvals", _by_eigenvalues)]
    # A product or a solve for each column of the identity reads all entries.
    sweep = 2 * len(question.B) * sum(A.size for A in fourier_slices(question)) / PEAK
    sweep *= 10 if is_sparse(question) else 1  # sparse products are bound by memory
    if what == "logdet":
        if not is_sparse(question):
            return [*routes, dense("slogdet", _by_slogdet, "LU")]
        routes.append(dense("slogdet", _by_slogdet, "LU"))
        for words, ordering in orderings(question).items():
            routes.append(route(f"LU{words}", lu_seconds(question), _by_pivots, ordering=ordering))
    elif question.f == "inv":
        routes.append(dense("inv", lambda q, k, A: la.inv(full(A)).diagonal()))
        for words, ordering in orderings(question).items():
            least = lu_seconds(question) + sweep
            routes.append(route(f"LU{words}", least, _by_solves, ordering=ordering))
    elif question.f == "exp":
        routes.append(dense("expm", lambda q, k, A: la.expm(full(A)).diagonal()))
        routes.append(route("expm_multiply", sweep, _by_products))
    return routes


def _answer(what: str, question: Question, terms: Any) -> Any:
    """Return the answer from each slice's diagonal of f, or from other terms of that sum."""
    parts = [terms(question, k, A) for k, A in enumerate(fourier_slices(question))]
    if what == "diagonal":
        return peer.folded(question, parts)[:, 0]
    total = len(question.slices) * peer.folded(question, [np.sum(part) for part in parts])[0]
    return total.real if what == "logdet" else total


def _by_modes(what: str, question: Question, modes: Modes) -> Any:
    parts = modes._plain
    terms = question.scalar(_sums([p.values for p in parts])[:, None] + np.fft.fft(modes.tube))
    if what == "diagonal":
        return _along_axes([p.vectors * p.inverse.T for p in parts], terms).mean(axis=1)
    total = terms.sum().real if what == "logdet" else terms.sum()
    if not abs(total) > _CANCELLATION * abs(terms).sum():
        raise UnsuitableError
    return total


def _by_eigenvalues(question: Question, k: int, A: Any) -> np.ndarray:
    if not question.symmetry[k]:
        return question.scalar(la.eigvals(full(A)))
    unit = 1 if question.symmetry[k] == 1 else 1j
    return question.scalar(unit * np.linalg.eigvalsh(full(A) / unit) + 0j)


def _by_eigenvectors(question: Question, k: int, A: Any) -> np.ndarray:
    values, V, inverse = diagonalised(A, question.symmetry[k])
    return (V * inverse.T) @ question.scalar(values + 0j)


def _by_slogdet(question: Question, k: int, A: Any) -> float:
    return np.linalg.slogdet(full(A))[1]


def _by_pivots(question: Question, k: int, A: Any, ordering: Any) -> np.ndarray:
    return np.log(abs(sla.splu(sp.csc_array(A), **ordering).U.diagonal()))


def _by_solves(question: Question, k: int, A: Any, ordering: Any) -> np.ndarray:
    return _diagonal(factored(A, ordering), A.shape[0])


def _by_products(question: Question, k: int, A: Any) -> np.ndarray:
    return _diagonal(partial(sla.expm_multiply, A), A.shape[0])


def _diagonal(apply: Any, n: int) -> np.ndarray:
    starts = range(0, n, _BLOCK)
    return np.concatenate([apply(np.eye(n, min(_BLOCK, n - j), -j)).diagonal(-j) for j in starts])
