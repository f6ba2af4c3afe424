"""From the layers of a network to its scores, on a team that shares the nodes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import roots_of_unity
from .._errors import InputError
from .._estimators import EachEntry, diagonal, estimate
from .._functions import Exponential
from .._methods import Evidence, History
from .._parallel import Group, Owner
from .._slices import Engine
from .._solver import Outcome, Piece, Result, SliceRun, funm_multiply, multipliers_of
from .katz import is_surely_convergent, katz
from .question import Question
from .radius import ACCURACY, Radius, radius_of
from .supra import Supra, in_own_columns
from .walks import ClosedWalks, Count, Stopping, by_series, keywords_of, tensor_on_team


class Weighting(NamedTuple):
    """The β or α of the walks, and the spectral radius if they were taken from it."""

    parameter: float
    radius: float | None = None


def score(
    question: Question, layers: list[sp.csr_array], run: SliceRun, owner: Owner, engine: Engine
) -> Weighting:
    """Leave the (n, n3) scores in the run, with an outcome of size 1 and a relative error.

    `layers` are this rank's rows, transposed already for receivers. Collective over the owner.
    """
    team = owner.team
    height = layers[0].shape[0]
    nodes = team.layout(height)[team.rank]
    coupling = question.coupling if question.layers == "multiplex" else 0
    if question.layers == "ring":  # bcirc(A) acts on equal blocks as the sum of the layers does
        S = Supra(reduce(add, layers), team)
    else:
        S = Supra.of(layers, team, coupling)
    radius = cache(partial(_checked_radius, question, layers, S, owner, run.problem.memory))
    if question.parameter is None:
        weighting = Weighting(question.default(radius(), S.largest), radius())
    else:
        weighting = Weighting(float(question.parameter))
        if question.kind == "katz" and _needs_radius(question, layers, S):
            radius()

    counter = _Counter(question, weighting.parameter, radius, run, owner, engine)
    if question.kind == "subgraph" and question.layers == "ring":  # all layers score alike
        values = counter.closed_walks(_ring(layers, team)).reshape(height, -1).mean(axis=1)[:, None]
    elif question.kind == "subgraph":
        values = counter.closed_walks(_multiplex(layers, coupling, team)).reshape(height, -1)
    elif question.layers == "temporal":
        values = counter.in_time(layers, S.is_nonnegative)
    else:
        values = counter.walks(S, np.ones(S.height), S.is_nonnegative).reshape(-1, height).T
    values = np.ascontiguousarray(np.broadcast_to(values, (height, len(layers))))
    run.keep(Piece(0, nodes, values[None]))
    run.finish(0, counter.outcome())
    return weighting


def _needs_radius(question: Question, layers: list[sp.csr_array], S: Supra) -> bool:
    """Tell whether α must be checked first. With no negative weight, the scores prove it right."""
    assert question.alpha is not None
    if _is_signed_ring(question, layers, S.team):
        S = Supra(reduce(add, map(abs, layers)), S.team)
    elif S.is_nonnegative:
        return False
    return not is_surely_convergent(S, float(question.alpha))


def _is_signed_ring(question: Question, layers: list[sp.csr_array], team: Group) -> bool:
    return question.layers == "ring" and not Supra(sp.vstack(layers, "csr"), team).is_nonnegative


def _checked_radius(
    question: Question, layers: list[sp.csr_array], S: Supra, owner: Owner, memory: float
) -> float:
    """Return the spectral radius, or a bound that does for α. Refuse an α that is too large."""
    alpha = question.alpha
    if _is_signed_ring(question, layers, S.team):
        found = _radius_of_ring(layers, owner, memory)
    else:
        found = radius_of(S, owner, memory)
    if alpha is not None and found.is_only_bounded and alpha * found.reach < 1 - ACCURACY:
        return found.reach
    given = "an alpha below 1 over that bound" if question.kind == "katz" else "beta"
    radius = found.confirmed(f"The radius is not needed if you give {given}.")
    if alpha is not None and alpha * radius >= 1 - ACCURACY:
        raise InputError(
            f"alpha must be below {1 / radius:.6g}, which is 1 over the spectral radius "
            f"{radius:.6g}, for Katz's series to converge. It is {float(alpha):.6g}."
        )
    return radius


def _radius_of_ring(layers: list[sp.csr_array], owner: Owner, memory: float) -> Radius:
    """Return the largest radius of a Fourier slice."""
    return Radius.largest(
        radius_of(Supra(reduce(add, map(mul, layers, roots)), owner.team), owner, memory)
        for roots in roots_of_unity(len(layers), np.arange(len(layers)))
    )


def _ring(layers: list[sp.csr_array], team: Group) -> Supra:
    """Return bcirc(A), node by node. Its Fourier slices would be smaller, but their sum cancels."""
    identity = sp.eye_array(len(layers), format="csr")
    shifts = [identity[np.roll(np.arange(len(layers)), k)] for k in range(len(layers))]
    return _node_by_node(layers, shifts, team)


def _multiplex(layers: list[sp.csr_array], coupling: float, team: Group) -> Supra:
    """Return S in one piece, node by node."""
    count = len(layers)
    height, n = layers[0].shape
    first = team.layout(height)[team.rank].start
    identity = in_own_columns(sp.eye_array(height, format="csr"), first, n)
    places = [sp.coo_array(([1.0], ([k], [k])), (count, count)) for k in range(count)]
    others = sp.coo_array(coupling * (1 - np.eye(count)) if coupling else (count, count))
    return _node_by_node([*layers, identity], [*places, others], team)


def _node_by_node(matrices: list[sp.csr_array], couplings: list[Any], team: Group) -> Supra:
    """Return the sum of kron(A, C). Its rows, and so their probes, do not depend on the team."""
    terms = [sp.kron(A, C, "coo") for A, C in zip(matrices, couplings, strict=True)]
    fields = ((term.data, term.row, term.col) for term in terms)
    values, rows, columns = map(np.concatenate, zip(*fields, strict=True))
    values = values.astype(matrices[0].dtype, copy=False)  # an empty product is always real
    return Supra(sp.csr_array((values, (rows, columns)), terms[0].shape), team)


class _Counter:
    """Counts walks, and adds up the work and the relative errors."""

    def __init__(
        self,
        question: Question,
        parameter: float,
        radius: Callable[[], float],
        run: SliceRun,
        owner: Owner,
        engine: Engine,
    ) -> None:
        self._question = question
        self._parameter = parameter
        self._radius = radius
        self._run = run
        self._owner = owner
        self._engine = engine
        self._options = run.problem.options
        self._rtol = self._options.rtol
        self._layer = 0  # the one that is being counted
        self._steps = self._products = 0
        self._error = 0.0
        self._method = "taylor"
        self._evidence = Evidence.BOUND

    def outcome(self) -> Outcome:
        """Return the work and the relative error of all counts so far."""
        history = History(self._method, [self._steps], [self._error])
        errors = np.array([self._error])
        return Outcome(np.ones(1), errors, history, False, self._evidence, self._products)

    def _report(self, steps: int, error: float, done: bool = False) -> None:
        self._run.report(self._layer, steps, error, done)
        self._owner.poll()

    def _noted(self, count: Count) -> np.ndarray:
        self._method = count.method
        self._steps = max(self._steps, count.steps)
        self._products += count.steps
        self._error += count.error
        self._report(count.steps, count.error, done=True)
        return count.values

    def _from_solver(self, result: Result) -> np.ndarray:
        self._evidence = Evidence.ESTIMATE
        self._engine.used.update(multipliers_of(result))
        return self._noted(Count(result.local, result.error_estimate, result.steps, result.method))

    @property
    def _keywords(self) -> dict[str, Any]:
        names = "max_steps", "max_memory"
        given = {name: getattr(self._options, name) for name in names}
        return given | {"rtol": self._rtol} | keywords_of(self._engine)

    def walks(self, S: Supra, b: np.ndarray, is_nonnegative: bool) -> np.ndarray:
        """Return f(S) b."""
        step = self._parameter
        is_katz = self._question.kind == "katz"
        if not is_nonnegative and is_katz:
            system = tensor_on_team(lambda: S.identity() - step * S.assembled(), S.team)
            return self._from_solver(funm_multiply("inv", system, b, **self._keywords))
        if not is_nonnegative:
            exponent = tensor_on_team(lambda: step * S.assembled(), S.team)
            return self._from_solver(funm_multiply("exp", exponent, b, **self._keywords))
        stopping = Stopping(self._rtol, self._options.max_steps or math.inf, self._report)
        with S.on_engine(self._engine) as S:
            if is_katz:
                return self._noted(katz(S, step, b, stopping, self._radius))
            return self._noted(by_series(S, lambda k: step / k, b, stopping))

    def in_time(self, layers: list[sp.csr_array], is_nonnegative: bool) -> np.ndarray:
        """Return the walks that start in each layer or later, or that have arrived by then.

        Grindrod, Parsons, Higham and Estrada, Phys. Rev. E 83 (2011).
        """
        order = range(len(layers))
        columns = {}
        b = np.ones(layers[0].shape[0])
        self._rtol /= len(layers)  # the factors' relative errors add up
        for layer in order if self._question.direction == "receivers" else order[::-1]:
            self._layer = layer
            S = Supra(layers[layer], self._owner.team)
            columns[layer] = b = self.walks(S, b, is_nonnegative)
        return np.stack([columns[layer] for layer in order], axis=1)

    def closed_walks(self, S: Supra) -> np.ndarray:
        """Return the diagonal of exp(βS)."""
        beta = self._parameter
        seed = self._question.seed
        S = S.on_cycles(self._owner)
        if not S.is_nonnegative:
            f = Exponential(np.array([beta]))
            matrix = tensor_on_team(S.assembled, S.team)
            return self._from_solver(diagonal(f, matrix, seed=seed, **self._keywords))
        action = ClosedWalks(S, beta, self._rtol, self._run.problem.memory, self._engine)
        goal = EachEntry(self._rtol, 0)
        most = self._options.max_steps or math.inf
        found = estimate(action, goal, np.random.default_rng(seed), most, self._report)
        action.slices.release()
        errors = (found.sampling_error + found.bias) / np.abs(found.values)
        error = float(
            S.team.max(np.nan_to_num(errors.max(keepdims=True), nan=np.inf, posinf=np.inf))[0]
        )
        is_sampled = self._owner.any(found.sampling_error)
        self._evidence = Evidence.ESTIMATE if is_sampled else Evidence.BOUND
        self._products = action.probes * action.degree
        return self._noted(Count(found.values, error, action.probes))
