"""Rules that write f as a sum of resolvents, for restarts.

After any number of cycles the error is the integral of g(z) rho(z) (A - z)^-1 v over a path,
where rho(z) is the residual of the restarted shifted system and v the next basis vector
(Frommer, Güttel and Schweitzer, SIMAX 2014).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

# The trapezoidal rule in log t errs by exp(-2 pi^2 / step) on a positive spectrum (Trefethen and
# Weideman, SIAM Review 2014), so at this step the coarser rule of the pair has 1e-11.
_STEP = 0.4
_MARGIN = 18  # how far the nodes reach past the spectrum, in log t: half of the working digits


@dataclass(frozen=True)
class Rule:
    """f_j(A) is the sum over k of ``weights[j, k] * inv(A - nodes[k])``.

    `defect` is `weights` less those of a coarser rule: what it sums to estimates the rule's error.

    A resolvent's rule is exact. The others leave out the far end of the cut, where the integral for
    f itself converges slowly or, for sqrt and log, not at all. They hold only with the factor
    rho(z), which falls as z^-m after m Krylov steps. For z^p, what is left out falls as the power
    m - p of 1e-8, and is not in `defect`: so take m >= 2, and m >= 4 if p > 1/2.
    """

    nodes: np.ndarray
    weights: np.ndarray
    defect: np.ndarray


def along_cut(
    density: Callable[[np.ndarray], np.ndarray], low: float, high: float, level: int
) -> Rule:
    """Return the trapezoidal rule in log t for a density that is a power of t near 0."""
    step, margin = _STEP / 2**level, _MARGIN + 4 * level
    start, stop = np.log(low) - margin, np.log(high) + margin
    t = np.exp(start + step * np.arange(2 * int((stop - start) / step / 2) + 3))
    fine = step * t * density(t)
    coarse = np.where(np.arange(len(t)) % 2 == 0, 2 * fine, 0)
    # The nodes left out towards 0 form a geometric series. Two nodes take its mass and moment.
    ratio = fine[0] / fine[1]
    for weights, stride in ((fine, 1), (coarse, 2)):
        mass, moment = weights[0] / (1 - (ratio * np.array([1, t[0] / t[1]])) ** stride)
        moved = (moment - mass) * t[0] / (t[2] - t[0])
        weights[0] = mass - moved
        weights[2] += moved
    return Rule(-t, fine[None], (fine - coarse)[None])


def gauss_panels(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights of Gauss's rule on each straight piece of a path."""
    nodes, weights = _gauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def checked_panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return nodes, weights and defect of a pair of Gauss rules along a path."""
    (nodes, fine), (other_nodes, coarse) = gauss_panels(edges, 16), gauss_panels(edges, 12)
    return np.r_[nodes, other_nodes], np.r_[fine, 0 * coarse], np.r_[fine, -coarse]


@cache
def _gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(order)
