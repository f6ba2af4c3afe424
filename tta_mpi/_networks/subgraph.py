"""Subgraph scores: all of them roughly, and exactly those of the nodes that may lead.

A node's exact scores take a unit vector for each of its rows. Where the errors leave many nodes in
doubt, it is cheaper to rule most out with better samples. Nothing tells in advance which of the
two will do, so the two take turns, and each round doubles their work.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._estimators import Diagonal, EachEntry, estimate, sample
from .._methods import costs, relative
from .closed_walks import ClosedWalks
from .layers import Quotient
from .leaders import TIE, Standing, highest

# The leaders may take as long as a person waits for a table, or a few times the first estimate.
# Products with many vectors can take three times their price.
_PATIENCE = 8 * costs.SECOND
_MULTIPLE = 8
_SAMPLING = 1 / 4  # of the work on exact scores. Four times as much would only halve the errors


def from_diagonal(quotient: Quotient, diagonal: np.ndarray, lone: complex) -> np.ndarray:
    """Return the score of each own node in each layer, from the diagonal of f(S).

    Of a node in one of m idle layers, the share 1 / m lies in their row. The rest is orthogonal
    to it, and is an eigenvector on which f has the value `lone`.
    """
    if not quotient.S.coupling:
        return np.asarray(diagonal[quotient.rows])
    shares = 1 / quotient.S.multiplicities
    return np.asarray((shares * diagonal + (1 - shares) * lone)[quotient.rows])


class Subgraph:
    """The scores so far, where no weight is negative. Making it, and each method, is collective.

    Parameters
    ----------
    most : float
        The probes and unit vectors that it may take.
    callback : callable
        Hears their number and the relative error, now and then.
    """

    def __init__(
        self,
        quotient: Quotient,
        action: ClosedWalks,
        lone: float,
        goal: EachEntry,
        seed: int,
        most: float,
        callback: Callable[[int, float], None],
    ) -> None:
        self._quotient = quotient
        self._action = action
        self._team = action.team
        self._lone = lone
        self._goal = goal
        self._random = np.random.default_rng(seed)
        self._most = most
        self._callback = callback
        found = estimate(action, goal, self._random, most, callback)
        self._values = found.values
        self._errors = found.sampling_error + found.bias
        self._is_sampled = found.sampling_error > 0
        self._is_exact = np.full(action.height, action.is_cheap)

    @property
    def is_sampled(self) -> bool:
        """Whether any entry is."""
        return bool(self._count(self._is_sampled))

    @property
    def error(self) -> float:
        """The largest relative error of an entry."""
        own = relative(self._errors, np.abs(self._values)).max(keepdims=True)
        return float(self._team.max(own)[0])

    def scores(self) -> np.ndarray:
        """Return those of each own node in each layer."""
        return from_diagonal(self._quotient, self._values, self._lone)

    def standing(self, normalize: bool) -> Standing:
        """Return each node's mean score over the layers."""
        scores = self.scores()
        errors = from_diagonal(self._quotient, self._errors, 0)
        if normalize:
            scores, errors = self._normalised(scores, errors)
        share = np.full(scores.shape[1], 1 / scores.shape[1])
        return Standing.of(scores @ share, errors @ share, self._team)

    def _normalised(self, scores: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores over each layer's sum, with the errors that can change their order.

        An error in the only sum changes none. Of several sums, each is harmless to what all nodes
        have in common, which is the mean of that layer.
        """
        team = self._team
        unit = team.max(scores.max(axis=0))
        sums = team.sum((scores / unit).sum(axis=0))
        scores = scores / unit / sums
        errors = errors / unit / sums
        if scores.shape[1] == 1:
            return scores, errors
        mean = 1 / team.sum(np.array([len(scores)]))[0]
        of_sums = np.minimum(team.sum(errors.sum(axis=0)), 1 - TIE)
        return scores, (errors + of_sums * np.abs(scores - mean)) / (1 - of_sums)

    def resolve(self, places: int, normalize: bool) -> None:
        """Work on the nodes that may take the first places, until they are exact or too dear."""
        action = self._action
        if action.is_cheap:
            return
        work = max(_MULTIPLE * action.probes * action.cost, _PATIENCE)
        action.sharpen()
        most = self._most if self._most < math.inf else action.probes + work / action.cost
        count = places
        may_sample = False  # the first round may settle all, as it raises the score to be beaten
        while True:
            standing = self.standing(normalize)
            is_doubtful = standing.candidates(places) & self._has_rows(~self._is_exact)
            is_doubtful &= standing.errors > TIE / 2 * standing.scores
            is_next, _ = highest(np.where(is_doubtful, standing.upper, -np.inf), count, self._team)
            rows = self._rows_of(is_next & is_doubtful)
            price = self._count(rows)
            if not 0 < price <= most - action.probes or self._are_tied(standing, places):
                return
            left = self._count(self._rows_of(is_doubtful))
            if may_sample and left > 2 * max(price, self._goal.least_samples):
                self._take_better(sample(action, self._goal, self._random, _SAMPLING * price))
                may_sample = False
            else:
                self._compute(np.flatnonzero(rows))
                may_sample = True
                count *= 2

    def _are_tied(self, standing: Standing, places: int) -> bool:
        """Tell whether more nodes than places share the first, as on a regular graph."""
        leaders = standing.leaders(places + 1)
        is_close = np.ptp(leaders.scores) + leaders.errors.max() <= 2 * TIE * leaders.scores[0]
        return bool(is_close) and len(leaders.nodes) > places

    def _has_rows(self, is_marked: np.ndarray) -> np.ndarray:
        """Tell which own nodes have a marked row."""
        return np.asarray(is_marked[self._quotient.rows].any(axis=1))

    def _rows_of(self, is_chosen: np.ndarray) -> np.ndarray:
        """Tell which rows belong to some own nodes, and are not exact."""
        is_theirs = np.zeros(self._action.height, bool)
        is_theirs[self._quotient.rows[is_chosen]] = True
        return np.asarray(is_theirs & ~self._is_exact)

    def _count(self, is_marked: np.ndarray) -> int:
        return int(self._team.sum(np.array([np.count_nonzero(is_marked)]))[0])

    def _compute(self, rows: np.ndarray) -> None:
        self._values[rows], self._errors[rows] = self._action.exact(rows)
        self._is_sampled[rows] = False
        self._is_exact[rows] = True
        self._report()

    def _take_better(self, found: Diagonal) -> None:
        errors = found.sampling_error + found.bias
        is_better = errors < self._errors
        self._values[is_better] = found.values[is_better]
        self._errors[is_better] = errors[is_better]
        self._is_sampled[is_better] = True
        self._report()

    def _report(self) -> None:
        error = self.error
        with self._team.together():
            self._callback(self._action.probes, error)
