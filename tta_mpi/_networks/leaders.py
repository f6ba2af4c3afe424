"""The nodes with the highest scores, and which of their places the errors leave in doubt."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._parallel import Group

# Scores that agree to this are tied. Their errors count the rounding of a short sum, not a hub's.
TIE = 1e-12


class Leaders(NamedTuple):
    """The first nodes in order. `beyond` bounds the score of every other."""

    nodes: np.ndarray
    scores: np.ndarray
    errors: np.ndarray
    beyond: float

    def unresolved(self) -> list[range]:
        """Return the runs of places, from 0, whose order is in doubt.

        The last may end one place past the leaders, where another node may belong among them.
        """
        lower = np.minimum.accumulate(self.scores.real - self.errors)
        upper = np.append(self.scores.real + self.errors, self.beyond)
        below = np.maximum.accumulate(upper[::-1])[::-1][1:]
        cuts = [0, *(np.flatnonzero(lower > below) + 1).tolist(), len(upper)]
        return [run for run in map(range, cuts, cuts[1:]) if len(run) > 1]


class Standing(NamedTuple):
    """The one score by which each of a rank's nodes is ranked, and a bound on its error.

    Methods are collective. Complex scores are ranked by their real parts.
    """

    scores: np.ndarray
    errors: np.ndarray
    team: Group

    @classmethod
    def of(cls, scores: np.ndarray, errors: np.ndarray | float, team: Group) -> Standing:
        """Return it with no error so small that rounding could decide a tie."""
        return cls(scores, np.maximum(errors, TIE / 2 * np.abs(scores)), team)

    @property
    def upper(self) -> np.ndarray:
        """The most that each score can be."""
        return np.asarray(self.scores.real + self.errors)

    def candidates(self, count: int) -> np.ndarray:
        """Tell which nodes may be among the first `count`, as fewer are surely above them."""
        lower = self.scores.real - self.errors
        _, (surest,) = highest(lower, count, self.team, lower)
        return np.asarray(self.upper >= surest[-1])

    def leaders(self, count: int) -> Leaders:
        """Return the first `count` nodes. Of equal scores, the earlier node's comes first."""
        own = self.team.layout(len(self.scores))[self.team.rank]
        fields = np.arange(own.start, own.stop), self.scores, self.errors
        is_leader, (nodes, scores, errors) = highest(self.scores.real, count, self.team, *fields)
        beyond = self.team.max(self.upper[~is_leader].max(initial=-math.inf)[None])[0]
        return Leaders(nodes, scores, errors, float(beyond))


def highest(
    keys: np.ndarray, count: int, team: Group, *fields: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Tell which own keys are among a team's highest, and return those keys' fields in order."""
    cutoff = np.partition(keys, -count)[-count] if count < len(keys) else -math.inf
    own = np.flatnonzero(keys >= cutoff)
    own = own[np.argsort(-keys[own], kind="stable")[:count]]
    shares = team.allgather(
        [np.full(len(own), team.rank), own, keys[own], *(f[own] for f in fields)]
    )
    ranks, places, everyones, *gathered = map(np.concatenate, zip(*shares, strict=True))
    order = np.argsort(-everyones, kind="stable")[:count]
    is_highest = np.zeros(len(keys), bool)
    is_highest[places[order][ranks[order] == team.rank]] = True
    return is_highest, [field[order] for field in gathered]
