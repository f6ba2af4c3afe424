"""Count the walks that a question asks for, and add up the work and the errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._errors import ConvergenceError, DomainError
from .._estimators import EachEntry, diagonal
from .._functions import Exponential
from .._methods import Evidence, History
from .._parallel import Owner
from .._slices import Engine
from .._solver import Outcome, Result, SliceRun, funm_multiply, multipliers_of
from .closed_walks import ClosedWalks
from .katz import katz
from .layers import Layers, Quotient
from .leaders import Standing
from .polynomials import series_of
from .question import Question
from .scaling import Scaled, by_scaled_series
from .subgraph import Subgraph, from_diagonal
from .supra import Supra
from .walks import MOST_REACH, MOST_TERMS, Count, Stopping, by_series, keywords_of, tensor_on_team
from .weighting import Weighting

_SPAN = 500  # binary orders of b that share a unit. It leaves as many for the terms of a series
_MANY_TERMS = 100  # after which a series is worth the search for the spectral radius
_LEAST_SUM = 1e-100  # of a layer's shifted scores, so that those which underflow are negligible


class Scores(NamedTuple):
    """Those of each own node, with a column for each layer or one for all.

    If they are to be normalised, their units are arbitrary. With no negative weight, `error` is
    relative to each entry, and else to the norm of all.
    """

    values: np.ndarray
    error: float
    is_nonnegative: bool
    standing: Standing | None = None  # where the leaders have smaller errors than the rest


class Counter:
    """One count of all scores, to a tolerance. Methods are collective over the owner."""

    def __init__(
        self,
        question: Question,
        weighting: Weighting,
        rtol: float,
        run: SliceRun,
        owner: Owner,
        engine: Engine,
    ) -> None:
        self._question = question
        self._weighting = weighting
        self._rtol = rtol
        self._run = run
        self._owner = owner
        self._team = owner.team
        self._engine = engine
        self._options = run.problem.options
        self._most = self._options.max_steps or math.inf
        self._layer = 0  # the one that is being counted
        self._steps = self._products = 0
        self._error = 0.0
        self._method = "taylor"
        self._evidence = Evidence.BOUND

    def scores(self, layers: Layers, places: int) -> Scores:
        """Return them. Of sampled ones, those of the first `places` nodes are to be exact."""
        question = self._question
        if question.kind == "subgraph":
            is_ring = question.layers == "ring"
            S, rows = layers.ring() if is_ring else self._weighting.quotient
            quotient = Quotient(S.on_cycles(self._owner), rows)
            return self._closed_walks(quotient, layers.n3 if is_ring else 1, places)
        return self._in_time(layers) if question.layers == "temporal" else self._at_once()

    def outcome(self, error: float) -> Outcome:
        """Return the work so far, for scores with some relative error."""
        history = History(self._method, [self._steps], [error])
        errors = np.array([error])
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

    def _by_solver(self, solve: Callable[..., Result], rtol: float) -> np.ndarray:
        """Return a solver's answer. One that misses the tolerance is judged with all the scores."""
        given = {name: getattr(self._options, name) for name in ("max_steps", "max_memory")}
        try:
            result = solve(rtol=rtol, **given, **keywords_of(self._engine))
        except ConvergenceError as miss:
            if not isinstance(miss.result, Result) or miss.result.error_estimate <= rtol:
                raise
            result = miss.result
        self._evidence = Evidence.ESTIMATE
        self._engine.used.update(multipliers_of(result))
        return self._noted(Count(result.local, result.error_estimate, result.steps, result.method))

    # Total and Katz scores

    def _at_once(self) -> Scores:
        """Return f(S) 1."""
        S, rows = self._weighting.quotient
        x = self._walks(S, Scaled.of(S.ones), S.is_nonnegative, self._rtol)
        x = x._replace(mantissas=x.mantissas / S.ones)
        if not self._question.normalize:
            values = self._finite(x.values())[rows]
        elif S.is_nonnegative:
            values = x.at(rows).by_column(self._team)
        else:  # the error is relative to all layers together
            values = x.by_column(self._team)[rows]
        return Scores(values, self._error, S.is_nonnegative)

    def _in_time(self, layers: Layers) -> Scores:
        """Return the walks that start in each layer or later, or that have arrived by then.

        Grindrod, Parsons, Higham and Estrada, Phys. Rev. E 83 (2011).
        """
        is_nonnegative = layers.is_nonnegative
        used = layers.used()
        rtol = self._rtol / max(len(used), 1)  # the factors' relative errors add up
        b = Scaled.of(np.ones(layers.height, layers.edges.values.dtype))
        columns = [b.values()]
        is_forward = self._question.direction == "receivers"
        for self._layer, S, nodes in layers.each(used if is_forward else used[::-1]):
            x = self._walks(S, b.at(nodes).never_empty(self._team), is_nonnegative, rtol)
            b.put(nodes, x.at(np.arange(len(nodes))))
            is_normalised = self._question.normalize
            columns.append(b.by_column(self._team) if is_normalised else self._finite(b.values()))
        # An empty layer has the scores of the last one that was counted before it.
        numbers = np.arange(layers.n3)
        if is_forward:
            counted = np.searchsorted(used, numbers, side="right")
        else:
            counted = len(used) - np.searchsorted(used, numbers)
        table = np.stack(columns, axis=1)
        del columns
        return Scores(table.take(counted, axis=1), self._error, is_nonnegative)

    def _finite(self, values: np.ndarray) -> np.ndarray:
        if self._owner.any(~np.isfinite(values)):
            raise self._question.overflow()
        return values

    def _walks(self, S: Supra, b: Scaled, is_nonnegative: bool, rtol: float) -> Scaled:
        """Return f(S) b, in doubles if they can hold it."""
        question = self._question
        lowest, unit = b.extreme_exponents(self._team) if question.normalize else (0, 0)
        # With signs, the tolerance is relative to the norm, so nothing that underflows counts.
        if unit - lowest <= _SPAN or not is_nonnegative:
            with suppress(DomainError):
                return Scaled.of(self._product(S, b.values(unit), is_nonnegative, rtol), unit)
        if not (question.normalize and is_nonnegative):
            raise question.overflow(can_normalize=is_nonnegative)
        stopping = Stopping(rtol, min(self._most, MOST_TERMS), self._report_if_it_can_end)
        x, error, steps = by_scaled_series(S, self._weight, b, stopping)
        self._noted(Count(x.mantissas, error, steps))
        return x

    def _weight(self, k: int) -> float:
        """Return the ratio of coefficient k of f's series to the one before."""
        return self._weighting.parameter / (1 if self._question.kind == "katz" else k)

    def _report_if_it_can_end(self, steps: int, error: float) -> None:
        """Refuse an α beyond its limit, or a β whose terms would grow for too long."""
        weighting = self._weighting
        if steps == _MANY_TERMS and weighting.parameter * weighting.radius() > MOST_REACH:
            raise self._question.overflow()
        self._report(steps, error)

    def _product(self, S: Supra, b: np.ndarray, is_nonnegative: bool, rtol: float) -> np.ndarray:
        """Return exp(βS) b or (I - αS)⁻¹ b, or raise DomainError if that overflows."""
        step = self._weighting.parameter
        is_katz = self._question.kind == "katz"
        if not is_nonnegative and is_katz:
            system = tensor_on_team(lambda: S.identity() - step * S.assembled(), S.team)
            return self._by_solver(partial(funm_multiply, "inv", system, b), rtol)
        if not is_nonnegative:
            exponent = tensor_on_team(lambda: step * S.assembled(), S.team)
            return self._by_solver(partial(funm_multiply, "exp", exponent, b), rtol)
        stopping = Stopping(rtol, self._most, self._report)
        with S.on_engine(self._engine) as S:
            if is_katz:
                return self._noted(katz(S, step, b, stopping, self._weighting.radius))
            return self._noted(by_series(S, self._weight, b, stopping))

    # Subgraph scores

    def _closed_walks(self, quotient: Quotient, period: int, places: int) -> Scores:
        """Return the diagonal of exp(βS), of which every `period` rows are alike."""
        if not quotient.S.is_nonnegative:
            return self._signed_closed_walks(quotient)
        question = self._question
        S = self._weighting.parameter * quotient.S
        action, shift = self._exponential(S, period)
        quotient = quotient._replace(rows=quotient.rows // period)
        lone = math.exp(-S.strength - shift)
        goal = EachEntry(self._rtol, 0)
        found = Subgraph(quotient, action, lone, goal, question.seed, self._most, self._report)
        if shift and self._team.sum(found.scores().sum(axis=0)).min() < _LEAST_SUM:
            raise question.overflow()
        found.resolve(places, question.normalize)
        action.release()
        self._evidence = Evidence.ESTIMATE if found.is_sampled else Evidence.BOUND
        values = self._noted(Count(found.scores(), found.error, action.probes))
        self._products = action.products
        return Scores(values, self._error, True, found.standing(question.normalize))

    def _exponential(self, S: Supra, period: int) -> tuple[ClosedWalks, float]:
        """Return exp(S - shift I) and the shift, which is 0 unless the scores would overflow."""
        series = series_of(S, period, self._engine)
        limits = self._rtol, self._run.problem.memory
        with suppress(DomainError):
            return ClosedWalks(S, series, 0, *limits), 0
        if self._question.normalize:
            shift = self._weighting.parameter * self._weighting.radius()
            with suppress(DomainError):
                return ClosedWalks(S, series, shift, *limits), shift
        series.release()
        raise self._question.overflow()

    def _signed_closed_walks(self, quotient: Quotient) -> Scores:
        S = quotient.S
        beta = self._weighting.parameter
        matrix = tensor_on_team(S.assembled, S.team)
        f = Exponential(np.array([beta]))
        values = self._by_solver(partial(diagonal, f, matrix, seed=self._question.seed), self._rtol)
        lone = np.exp(-beta * S.strength) if self._owner.any(S.multiplicities > 1) else 0
        scores = from_diagonal(quotient, values.ravel(), lone)
        growth = self._team.norm(values) / max(self._team.norm(scores), TINY)
        return Scores(scores, self._error * growth, False)
