"""Bounds on the Perron root of a matrix whose rows a team shares.

Let S have no negative entry. Its radius is at most the largest (S x)_i / x_i for any positive x,
and at least the least such ratio on the support of any x ≥ 0 (Collatz and Wielandt). The power
method brings the two together, wherever the leading component mixes quickly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._parallel import Owner
from .supra import Supra

_MOST_STEPS = 1000  # by then, ARPACK on one rank has probably found the root
_STEPS_PER_TEST = 10  # as the lower bound takes a product of its own
_SHIFT = 1 / 4  # of the radius. It damps the other eigenvalues of a periodic matrix
_FLOOR = 1e-200  # keeps x positive on components with a smaller root
_UNDERFLOW = 1e-100  # more than a product can lose, relative to that floor


class Bracket(NamedTuple):
    """An upper bound on the radius, and whether a lower bound has come close to it."""

    upper: float
    is_closed: bool


def perron_bracket(S: Supra, accuracy: float, owner: Owner) -> Bracket:
    """Bound the radius of a matrix with entries between 0 and 1. Collective."""
    team = owner.team
    x = np.ones(S.height)
    upper = math.inf
    for step in range(_MOST_STEPS):
        image = S @ x
        ratios = image / x
        upper = min(upper, float(team.max(ratios.max(keepdims=True))[0]) + _UNDERFLOW)
        if step % _STEPS_PER_TEST == 0:
            lower = (1 - accuracy) * upper
            leading = np.where(ratios >= lower, x, 0)
            falls_short = (S @ leading / x < lower) & (leading > 0)
            if owner.any(leading) and not owner.any(falls_short):
                return Bracket(upper, is_closed=True)
        x = image + _SHIFT * upper * x
        x = np.maximum(x / team.max(x.max(keepdims=True)), _FLOOR)
        owner.poll()
    return Bracket(upper, is_closed=False)
