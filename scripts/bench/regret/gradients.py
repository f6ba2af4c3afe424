"""Gradients of <W, f(A) * B> in A and in B, for real data. W is (times, n, s, n3).

On a Fourier slice, the gradient in A is the Fréchet derivative of f at Aᴴ along W Bᴴ
(Higham, Functions of Matrices, 2008, section 3.4).
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta

from ..cache import cached
from ..survey import peer
from ..survey.cases import TOLERANCES
from ..survey.model import Draw
from ..survey.modes import EPS, jitter
from ..survey.question import Question
from ..survey.references import MARGIN
from ..survey.running import function_of
from .contest import (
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
    real_if_so,
)
from .estimators import AFFORDABLE
from .solvers import asked, direct_seconds

_CLOSE = EPS ** (1 / 3)  # nearer than this, a derivative is more accurate than a divided difference
_EXPONENTS = {"sqrt": 0.5, "invsqrt": -0.5, "inv": -1.0}


def contest(question: Question, dense: bool, draw: Draw) -> Contest:
    if not question.real:
        raise UnsuitableError
    W = draw.random.standard_normal((len(question.clock[1]), *question.B.shape))
    question = replace(question, slices=[A.multiply(A != 0).tocsr() for A in question.slices])
    question = as_given(question, dense)
    key = ("gradient", question.fingerprint, W.sum())
    exact, uncertainty = cached("regret-references", key, partial(reference, question, W))
    if question.f == "exp":  # squarings lose so much on a graded matrix, and alike each time
        norm = sum(abs(A).sum(axis=0).max() for A in question.slices)
        uncertainty = max(uncertainty, EPS * norm * question.clock[1].max())
    fair = [rtol for rtol in TOLERANCES if MARGIN * uncertainty <= rtol]
    if not fair:
        raise UnsuitableError
    rtol = draw.among("rtol", fair)

    def ours(**options: Any) -> tuple[Any, str]:
        A, B, options["rtol"] = tta.Tensor(question.slices), question.B, rtol
        if question.times is None:
            dA, dB = tta.gradient(function_of(question), A, B, W[0], **options)
        else:
            dA, dB = tta.evolve_gradient(A, B, question.times, W, **options)
        return (dA.slices(), dB.gather()), dB.method

    rivals = scipy_routes(question, W) + named(ours, direct_seconds(question))
    error = partial(_error, exact=exact)
    return Contest(f"gradient of {asked(question)}", question, rtol, ours, rivals, error)


def reference(question: Question, W: np.ndarray) -> tuple[Any, float]:
    """Return the gradients, and their distance from those for other last digits in reverse."""
    call = {"exp": "expm_frechet", "inv": "LU"}.get(str(question.f)) or eigen_call(question)

    def by_call(question: Question, W: np.ndarray) -> Any:
        route = next(route for route in scipy_routes(question, W) if route.name == call)
        if route.least > AFFORDABLE:
            raise UnsuitableError
        return route.call()[0]

    first = by_call(question, W)
    random = np.random.default_rng(0)
    slices = [A[::-1, ::-1].copy() for A in question.slices]
    for A in slices:
        entries = A.data if sp.issparse(A) else A
        entries[:] = jitter(entries, random)
    dA, dB = by_call(replace(question, slices=slices, B=question.B[::-1]), W[:, ::-1])
    return first, max(_error(([G[::-1, ::-1] for G in dA], dB[::-1]), first), EPS)


def scipy_routes(question: Question, W: np.ndarray) -> list[Route]:
    def route(name: str, least: float, on_slice: Any, **options: Any) -> Route:
        return plain(name, least, _answer, question, W, partial(on_slice, **options))

    eigen = eigen_call(question)
    routes = [route(eigen, dense_seconds(question, eigen), _by_divided_differences)]
    if question.f == "exp":
        least = len(W) * dense_seconds(question, "expm_frechet")
        routes.append(route("expm_frechet", least, _by_expm_frechet))
    if question.f == "inv":
        for words, ordering in orderings(question).items():
            routes.append(route(f"LU{words}", lu_seconds(question), _by_lu, ordering=ordering))
    return routes


def _error(answer: Any, exact: Any) -> float:
    def norm(slices: Any) -> float:
        return float(np.sqrt(sum((abs(G) ** 2).sum() for G in slices)))

    in_A = np.divide(norm(G - H for G, H in zip(answer[0], exact[0], strict=True)), norm(exact[0]))
    return max(float(in_A) if np.isfinite(in_A) else np.inf, distance(answer[1], exact[1]))


def _answer(question: Question, W: np.ndarray, on_slice: Any) -> tuple[list[Any], np.ndarray]:
    """Return dA's slices and dB. `on_slice` gives dA at the `entries`, which index a matrix."""
    entries: Any = ...
    if is_sparse(question):
        places = [A.tocoo().coords for A in question.slices]
        entries = tuple(np.concatenate(places, axis=1))
    data = (peer.transformed(question, X) for X in (question.B, W))
    slices = enumerate(zip(fourier_slices(question), *data, strict=True))
    parts = [on_slice(question, k, *operands, entries) for k, operands in slices]
    dA, dB = (peer.folded(question, list(part)) for part in zip(*parts, strict=True))
    if not is_sparse(question):
        return list(np.moveaxis(dA, -1, 0)), dB
    tubes = np.split(dA, np.cumsum([A.nnz for A in question.slices]))
    layers = enumerate(question.slices)
    return [sp.csr_array((tubes[j][:, j], A.indices, A.indptr), A.shape) for j, A in layers], dB


def _by_lu(_: Question, k: int, A: Any, B: Any, W: Any, entries: Any, ordering: Any) -> Any:
    solve = factored(A, ordering)
    X, Y = solve(B).conj(), solve(W[0], adjoint=True)
    return -(Y @ X.T if entries is ... else np.sum(Y[entries[0]] * X[entries[1]], axis=1)), Y


def _by_expm_frechet(question: Question, k: int, A: Any, B: Any, W: Any, entries: Any) -> Any:
    c, times = question.clock
    adjoint, dA, dB = full(A).conj().T, 0, 0
    for t, weights in zip(c * times, W, strict=True):
        E, L = la.expm_frechet(t * adjoint, weights @ B.conj().T, check_finite=False)
        dA = dA + t * L[entries]
        dB = dB + E @ weights
    return dA, dB


def _by_divided_differences(q: Question, k: int, A: Any, B: Any, W: Any, entries: Any) -> Any:
    """Return the gradients by the formula of Daleckii and Krein."""
    c, times = q.clock
    values, V, inverse = diagonalised(A.conj().T, q.symmetry[k])
    right = B.conj().T @ V
    dA, dB = 0, 0
    for t, weights in zip(c * times, W, strict=True):
        left, f = inverse @ weights, real_if_so(q.scalar(t * values + 0j))
        dA = dA + t * _divided_differences(q, t * values, f) * (left @ right)
        dB = dB + f[:, None] * left
    return (V @ dA @ inverse)[entries], V @ dB


def _divided_differences(question: Question, z: np.ndarray, f: np.ndarray) -> np.ndarray:
    if question.f == "exp":
        slopes = f
    elif question.f == "log":
        slopes = 1 / z
    else:
        slopes = float(_EXPONENTS.get(str(question.f), question.f)) * f / z
    gaps = z[:, None] - z
    close = abs(gaps) <= _CLOSE * (1 if question.f == "exp" else abs(z))
    return np.where(close, (slopes[:, None] + slopes) / 2, (f[:, None] - f) / (gaps + close))
