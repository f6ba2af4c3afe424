"""Measure on two ranks what splitting a cube costs a rank that has neighbours on all six sides.

Each rank has a box of points, all of whose faces are joined to the other rank's.
"""

from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta
from tta_mpi._solver.run import placement

from .turns import in_turn

SIDES = 24, 46  # of the boxes. The larger is a rank's share of 10⁸ points on 1,024 ranks
SHIFT = 0.025  # for a series of about 200 terms
_TOLERANCES = 1e-2, 1e-8  # a short series and a long one tell the steps from the set-up


class Overheads(NamedTuple):
    """Seconds on one rank, for a real slice.

    Attributes
    ----------
    step, set_up
        Of a whole slice, for each row.
    exchange, ghost
        What splitting adds to a step: once, and for each ghost.
    splitting, cutting
        What it adds to the set-up: once, and for each row.
    """

    step: float
    set_up: float
    exchange: float
    ghost: float
    splitting: float
    cutting: float


def measured(comm: Any, rounds: int) -> Overheads:
    """Return the overheads, from straight lines through the figures of both boxes. Collective."""
    with patch.object(placement, "ENTRIES_PER_RANK", 1):  # so that the smaller box is split too
        alone, split = np.array([_lines(comm, side, rounds) for side in SIDES]).transpose(1, 2, 0)
    sides = np.array(SIDES)
    on_step, on_set_up = split - alone
    ghost, exchange = np.polyfit(6 * sides**2, on_step, 1)
    cutting, splitting = np.polyfit(sides**3, on_set_up, 1)
    step, set_up = alone[:, -1] / sides[-1] ** 3
    return Overheads(step, set_up, exchange, ghost, splitting, cutting)


def _lines(comm: Any, side: int, rounds: int) -> list[np.ndarray]:
    """Return the mean step and set-up of a box that is joined to itself, and of two joined ones."""
    box, faces = _box(side)
    blocks = [box, faces] if comm.rank == 0 else [faces, box]
    problems = {
        "alone": (sp.csr_array(box + faces), comm.Split(comm.rank)),
        "split": (sp.csr_array(sp.hstack(blocks)), comm),
    }
    b = np.random.default_rng(comm.rank).standard_normal(side**3)

    def solve(name: str, rtol: float) -> int:
        rows, ranks = problems[name]
        A = tta.Tensor.from_rows([rows], ranks)
        return tta.funm_multiply("invsqrt", A, b, rtol=rtol, method="chebyshev", comm=ranks).steps

    ways = {f"{x} {rtol}": partial(solve, x, rtol) for x in problems for rtol in _TOLERANCES}
    in_turn(comm, ways, 1)  # loads the libraries
    seconds, steps = in_turn(comm, ways, rounds)
    lines = []
    for name in problems:
        own = [way for way in ways if way.startswith(name)]
        means = [np.mean(seconds[way]) for way in own]
        lines.append(np.polyfit([steps[way] for way in own], means, 1))
    return lines


def _box(side: int) -> tuple[sp.csr_array, sp.csr_array]:
    """Return the shifted Laplacian's entries within a box, and those between opposite faces."""
    within = sp.diags([-1.0, 2 + SHIFT / 3, -1], [-1, 0, 1], (side, side))
    across = sp.diags([-1.0, -1], [1 - side, side - 1], (side, side))
    box, faces = (sp.kronsum(sp.kronsum(line, line), line) for line in (within, across))
    return sp.csr_array(box), sp.csr_array(faces)
