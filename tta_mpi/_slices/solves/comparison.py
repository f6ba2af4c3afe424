"""A bound on the resolvent of A from the magnitudes of its entries, which follows any scaling.

Let |a_ii - z| ≥ d_i on a set of points z. The comparison matrix C has the diagonal d, and -|a_ij|
off it. If C w > 0 for a positive w, it is an M-matrix, and |inv(A - z)| ≤ inv(C) on all of the set
(Ostrowski; Varga, Geršgorin and His Circles, chapter 4).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._arrays import EPS
from ..._parallel import Group
from ..halo import on_columns
from .by_factors import FactorSolver
from .inverse import SingularError, TooLargeError
from .linear_solver import Request

_MARGIN = math.sqrt(EPS)  # of the diagonal, which keeps C w > 0 clear of rounding


def by_comparison(
    rows: Any, first_row: int, distances: np.ndarray, b: np.ndarray | float, team: Group
) -> np.ndarray | None:
    """Return w = inv(C) b for a positive b, or None if C is no M-matrix. Collective.

    This rank has some sparse or dense `rows` of A, and their `distances` d.
    """
    with team.together():
        C = -abs(sp.csr_array(rows))

        def on_diagonal(values: np.ndarray) -> sp.csr_array:
            return sp.diags_array(values, offsets=first_row, shape=C.shape, format="csr")

        C = C - on_diagonal(C.diagonal(first_row)) + on_diagonal((1 - _MARGIN) * distances)
    try:
        solver = FactorSolver(C if sp.issparse(rows) else C.toarray(), team)
    except (SingularError, TooLargeError):
        return None
    try:
        w = solver.solve((b * np.ones(len(distances)))[:, None], Request(refines=True)).x[:, 0]
    finally:
        solver.release()
    with np.errstate(all="ignore"):
        C.data *= on_columns(w, C.indices, team)[C.indices]
        image = C.sum(axis=1) + _MARGIN / 2 * distances * w
    is_proven = (w > 0).all() and (image >= b / 2).all()
    return None if team.max(np.array([float(not is_proven)]))[0] else w
