"""From the layers of a network to its scores and leaders, on a team that shares the nodes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Entries, norms
from .._errors import DomainError
from .._parallel import Group, Layout, Owner
from .._slices import Engine
from .._solver import Piece, SliceRun
from .counting import Counter, Scores
from .layers import Layers
from .leaders import Leaders, Standing
from .question import Question
from .weighting import Weighting


class Summary(NamedTuple):
    """The leaders, the β or α of the walks, and the spectral radius if they were taken from it."""

    leaders: Leaders
    parameter: float
    radius: float | None


def score(
    question: Question,
    places: int,
    edges: Entries,
    nodes: Layout,
    run: SliceRun,
    owner: Owner,
    engine: Engine,
) -> Summary:
    """Leave the (n, n3) scores in the run, with an outcome of size 1 and a relative error.

    `edges` leave this rank's nodes, and are reversed already for receivers. There are to be as many
    leaders as `places`. Collective over the owner.
    """
    team = owner.team
    layers = Layers(edges, run.problem.storage.shape[2], nodes, team)
    weighting = Weighting(question, layers, owner, run.problem.memory)
    rtol = run.problem.options.rtol

    def count(tolerance: float) -> tuple[Scores, float]:
        """Return the scores, and the factor by which their error exceeds that of the count."""
        counter = Counter(question, weighting, tolerance, run, owner, engine)
        scores = counter.scores(layers, places)
        scores = _normalised(scores, team) if question.normalize else scores
        run.finish(0, counter.outcome(scores.error))
        return scores, scores.error / tolerance

    # A quotient of two numbers with the relative error ε has one of at most 2ε / (1 - ε).
    tolerance = rtol / (2 + rtol) if question.normalize else rtol
    scores, growth = count(tolerance)
    if not scores.is_nonnegative and scores.error > rtol:  # cancellation has magnified the error
        scores, _ = count(max(tolerance / growth / 2, EPS))
    values = np.ascontiguousarray(np.broadcast_to(scores.values, (layers.height, layers.n3)))
    run.keep(Piece(0, nodes[team.rank], values[None]))
    leaders = (scores.standing or _standing(question, scores, team)).leaders(places)
    radius = weighting.radius() if question.parameter is None else None
    return Summary(leaders, weighting.parameter, radius)


def _normalised(scores: Scores, team: Group) -> Scores:
    """Divide each layer's scores by their sum."""
    values = scores.values / team.max(np.abs(scores.values).max()[None])
    sums = team.sum(values.sum(axis=0))
    if scores.is_nonnegative:
        error = 2 * scores.error / (1 - scores.error) if scores.error < 1 else math.inf
        return scores._replace(values=values / sums, error=error)
    # An error e in a layer x moves its sum s by at most √n |e|, and so y = x / s by at most
    # (1 + √n |y|) |e| / |s|, to first order.
    root = math.sqrt(team.sum(np.array([len(values)]))[0])
    error = max(scores.error, EPS) * team.norm(values)
    if (sums.real <= root * error).any():
        raise DomainError(
            f"The scores of layer {np.argmin(sums.real) + 1} cannot be normalised, as negative or "
            "complex weights leave them no sum that is surely positive."
        )
    values = values / sums
    growth = (1 + root * team.hypot(norms(values, axis=0))) / np.abs(sums)
    return scores._replace(values=values, error=growth.max() * error / team.norm(values))


def _standing(question: Question, scores: Scores, team: Group) -> Standing:
    columns = question.ranked_by(scores.values)
    count = columns.shape[1]
    means = columns @ np.full(count, 1 / count)
    sizes = means if scores.is_nonnegative else team.norm(columns) / math.sqrt(count)
    return Standing.of(means, scores.error * sizes, team)
