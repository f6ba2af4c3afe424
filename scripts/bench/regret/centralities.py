"""Scores on the graph of a model's entries. Sums of walks are judged entry by entry."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from ..references import block_circulant
from ..survey.model import Draw, Model
from ..survey.modes import EPS
from ..survey.question import Question
from ..survey.references import radius
from ..survey.running import solve
from . import estimators, solvers
from .contest import Contest, Route, UnsuitableError, as_given, distance, full, is_sparse, named

_COUPLING = 1.0  # between the layers of a multiplex, as by default


def contest(model: Model, dense: bool, draw: Draw) -> Contest:
    kind = draw.among("kind", ("total", "total", "katz", "katz", "subgraph"))
    layers = draw.among("layers", ("multiplex", "ring"))
    n, n3 = model.slices[0].shape[0], len(model.slices)
    graph = Question([_edges(A) for A in model.slices], np.ones((n, 1, n3)))
    if not graph.layers:
        raise UnsuitableError
    S = block_circulant(graph) if layers == "ring" else _supra(graph)
    reach = draw.between("reach", 0.3, 0.95) if kind == "katz" else draw.between("reach", 1, 30)
    weight = reach / max(radius(S), 1)
    rtol = draw.among(
        "rtol", (1e-1, 1e-2, 1e-2) if kind == "subgraph" else (1e-4, 1e-8, 1e-8, 1e-11)
    )
    given = as_given(graph, dense)

    def ours() -> tuple[np.ndarray, str]:
        options: dict[str, Any] = {"alpha" if kind == "katz" else "beta": weight}
        result = tta.centrality(kind, tta.Tensor(given.slices), layers, rtol=rtol, **options)
        return result.gather().T, result.method

    def posed(graph: Question) -> Question:
        return _question(graph, kind, layers, weight)

    known = posed(given)
    if kind == "subgraph":
        diagonal = estimators.reference("diagonal", posed(graph), None)
        copies = len(known.slices)  # a ring's layers have one diagonal
        routes = partial(estimators.scipy_routes, "diagonal")

        def error(answer: np.ndarray) -> float:
            return distance(answer, np.tile(diagonal, copies if answer.size > len(diagonal) else 1))
    else:
        exact = _walks(weight * S, kind)

        def routes(question: Question) -> list[Route]:  # type: ignore[misc]
            return _solver_routes(question, rtol)

        def error(answer: np.ndarray) -> float:
            scores = answer if answer.ndim == 2 else answer.reshape(len(known.B), -1).T
            return float(np.nan_to_num(abs(scores.ravel() / exact - 1).max(), nan=np.inf))

    rivals = [_after(partial(posed, given), route) for route in routes(known)]
    return Contest(f"{kind}, {layers}", given, rtol, ours, rivals, error)


def _solver_routes(question: Question, rtol: float) -> list[Route]:
    def ours(**options: Any) -> tuple[np.ndarray, str]:
        result = solve(question, rtol=rtol, **options)
        return result.gather(), result.method

    return solvers.scipy_routes(question, rtol) + named(ours, solvers.direct_seconds(question))


def _after(pose: Callable[[], Question], route: Route) -> Route:
    """Return the route with the forming of its matrix on the clock."""
    return replace(route, call=lambda: (pose(), route.call())[1])


def _edges(A: Any) -> Any:
    """Return the 0-1 matrix of the entries off the diagonal."""
    return sp.csr_array((sp.triu(A, 1) + sp.tril(A, -1)) != 0, dtype=float)


def _supra(graph: Question) -> Any:
    n, _, n3 = graph.B.shape
    if n3 == 1:
        return graph.slices[0]
    between = sp.kron(_COUPLING * (1 - np.eye(n3)), sp.eye_array(n), "csr")
    return sp.csr_array(sp.block_diag([sp.csr_array(A) for A in graph.slices]) + between)


def _question(graph: Question, kind: str, layers: str, weight: float) -> Question:
    """Return the scores as f(A) * B."""
    slices = graph.slices if layers == "ring" else [_supra(graph)]
    ones = np.ones((slices[0].shape[0], 1, len(slices)))
    if kind != "katz":
        return Question([weight * A for A in slices], ones)
    identity = sp.eye_array(len(ones), format="csr")
    first = (identity if is_sparse(graph) else full(identity)) - weight * slices[0]
    return Question([first, *(-weight * A for A in slices[1:])], ones, "inv")


def _walks(S: Any, kind: str) -> np.ndarray:
    """Return exp(S) 1 or inv(I - S) 1 by its series, in which nothing cancels."""
    term = total = np.ones(S.shape[0])
    for length in count(1):
        term = S @ term / (1 if kind == "katz" else length)
        total = total + term
        if (term <= EPS * total).all():
            break
    return total
