"""Starting vectors under a singular mass, with the rounding that its solves leave in them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import ERROR_OVER_CHANGES, MULTIPLES
from ..._errors import InputError
from ..._slices import Slices


class Start(NamedTuple):
    """A term's vectors, and columns that stand for their rounding error if that may be large."""

    vectors: np.ndarray
    rounding: np.ndarray | None = None


def consistent_start(slices: Slices, *operands: np.ndarray) -> Start:
    """Return the state that meets the constraints, for B and perhaps a source."""
    if slices.constraint_weights is None:
        return Start(operands[0])
    return _measured(slices.consistent, *operands)


def over_mass(slices: Slices, source: np.ndarray) -> Start:
    """Return inv(M) times a source."""
    if slices.constraint_weights is None:
        return Start(slices.over_mass(source))
    return _measured(slices.over_mass, source)


def meeting_constraints(slices: Slices, B: np.ndarray) -> Start:
    """Return B, or raise InputError if it has a part on a singular mass's infinite eigenvalues."""
    start = consistent_start(slices, B)
    if start.rounding is None:
        return start
    team = slices.team
    is_met = team.norm(start.vectors - B) <= slices.precision**0.5 * team.norm(B)
    with team.together():
        if not is_met:
            raise InputError(
                "The mass is singular, so f(inv(M) * A) * B is defined only if A * B is zero in "
                "the zero rows of M, and it is not. evolve and solve_shifted take any B."
            )
    return start


def _measured(linear_map: Callable[..., np.ndarray], *operands: np.ndarray) -> Start:
    """Apply a map, and measure its rounding on multiples of the operands."""
    vectors = linear_map(*operands)
    changes = [linear_map(*(c * operand for operand in operands)) / c - vectors for c in MULTIPLES]
    return Start(vectors, ERROR_OVER_CHANGES * np.concatenate(changes, axis=2))
