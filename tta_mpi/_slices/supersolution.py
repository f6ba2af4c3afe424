"""A positive x with C x > 0, for a symmetric C with no positive entry off its diagonal.

There is one exactly if C is positive definite, and then it is an M-matrix. The solution of C x = 1
is such a vector, and so is a rough one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from .iterations import Products, conjugate_gradients, jacobi_conjugate_gradients
from .shifted import Operator

# Takes the iterations since its last call, and an upper bound on the least eigenvalue of C.
GoesOn = Callable[[int, float], bool]

_RESIDUAL = 1 / 4  # in every row. The bound may lose that share, and a series grow by half of it
_BETWEEN_TESTS = 4  # iterations, each of which costs about as much as a test


@np.errstate(all="ignore")
def supersolution(C: Operator, diagonal: np.ndarray, goes_on: GoesOn) -> np.ndarray | None:
    """Return x, or None if C is not definite or the caller gives up. Collective."""
    team = C.team
    if team.max(np.array([np.count_nonzero(~(diagonal > 0))]))[0]:
        return None
    x = np.zeros(len(diagonal))
    r = np.ones(len(diagonal))
    inverse = 1 / diagonal

    def multiply(p: np.ndarray) -> np.ndarray:
        return C.multiply(p.reshape(-1, 1, 1)).reshape(-1)

    products = Products(multiply, partial(np.multiply, inverse), team)
    if C.is_compiled:
        iteration = jacobi_conjugate_gradients(products, x, r, inverse)
    else:
        iteration = conjugate_gradients(products, x, r)
    energy = 0.0
    while True:
        taken = len(list(islice(iteration, _BETWEEN_TESTS)))
        # x is orthogonal to r, so x^T C x is its sum. That grows while all curvatures are positive.
        earlier = energy
        energy, square = products.sums(x.sum(), x @ x)
        is_wanted = goes_on(taken, energy / square if energy > earlier else 0)
        if not team.max(np.array([np.count_nonzero(~(np.abs(r) <= _RESIDUAL))]))[0]:
            return None if team.max(np.array([np.count_nonzero(~(x > 0))]))[0] else x
        if not (is_wanted and energy > earlier):
            return None
