"""What the residuals of inner iterations add to the error of a rational Krylov answer.

Step j solves with v_j - d_j in the place of v_j. On an eigenvalue z, the step's inverse is the
number y_j = w_j / (z - ξ_j). With Y = diag(y_j), the answer V c then errs there by

    Σ (weight of d_j on z) y_j u_j,   where (Y - H) u = f(z) e_1 - c,

beside its truncation. So step j adds at most |d_j| times its *sensitivity*, the largest |y_j u_j|
on the spectrum. This holds for a small residual with a large error too, as z is then near the pole.

A step's sensitivity is about the error of the steps before it. So the residuals may grow as that
error falls (van den Eshof and Hochbruck, SISC 2006; Simoncini and Szyld, SISC 2003).
"""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS
from ..._functions import Function
from .rational import Space, weights

_SHARE = 1 / 4  # of the allowed error, for the residuals of all steps
# A run has some 30 steps, each about half as sensitive as the one that sets its tolerance. A longer
# run gives each step less.
_FEWEST_SHARERS = 16
# Until the first test, the answer may be 100 times smaller than b, with a sensitivity of 10 |b|.
_FIRST_SHARE = _SHARE / _FEWEST_SHARERS / 1000
_LOOSEST = 1e-2  # with larger residuals, the basis itself would converge more slowly
_APART = 1e-6  # of a Ritz value's distance from the poles: nearer to it, u is mostly rounding
_BATCH = 2**18  # entries of the small matrices that are held at once


def first_tolerance(rtol: float) -> float:
    """Return the residual that is allowed before anything is known of the answer."""
    return max(_FIRST_SHARE * min(rtol, 1), EPS)


@np.errstate(all="ignore")
def next_tolerance(
    f: Function, space: Space, coefficients: np.ndarray, allowed: np.ndarray
) -> float:
    """Return the residual for the next steps, from the sensitivity of the latest cycle."""
    latest = sensitivities(f, space, coefficients, np.empty(0))[:, -len(space.poles) :]
    share = _SHARE / max(space.steps, _FEWEST_SHARERS)
    tolerance = share * np.nan_to_num(allowed / latest.max(axis=1), nan=0).min()
    return min(float(tolerance), _LOOSEST)


@np.errstate(all="ignore")
def fixed_tolerance(least: float, errors: np.ndarray | float, allowed: np.ndarray) -> float:
    """Return a residual for all steps of a new run, after residuals of at `least` left `errors`."""
    return least * float(np.nan_to_num(_SHARE * allowed / errors, nan=0).min(initial=1))


def sensitivities(f: Function, space: Space, coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the (f.count, m) sensitivities on the Ritz values and on some other points.

    The coefficients are those of the answers for a unit vector.
    """
    m = space.steps
    z = _clear_of_ritz_values(space, z)
    poles = np.resize(space.poles, m)
    y = np.resize(weights(space.poles), m) / (z[:, None] - poles)
    values = f.values(z if z.imag.any() else z.real)
    values = np.where(np.isnan(values) & f.domain.is_on_jump(z), 0, values)
    largest = np.zeros((f.count, m))
    batch = max(_BATCH // (m * (m + f.count)), 1)
    for first in range(0, len(z), batch):
        part = slice(first, first + batch)
        matrices = y[part, :, None] * np.eye(m) - space.H[:m]
        sides = np.eye(m, 1) * values.T[part, None] - coefficients.T
        try:
            u = np.linalg.solve(matrices, sides)
        except np.linalg.LinAlgError:
            return np.full((f.count, m), np.inf)
        largest = np.maximum(largest, np.abs(y[part, :, None] * u).max(axis=0).T)
    return np.nan_to_num(largest, nan=np.inf, posinf=np.inf)


def _clear_of_ritz_values(space: Space, z: np.ndarray) -> np.ndarray:
    """Add a neighbour of each Ritz value to the points, and drop those that are nearer to it."""
    ritz = space.ritz + 0j
    poles = np.array(space.poles)
    nearest = poles[np.abs(ritz[:, None] - poles).argmin(axis=1)]
    offsets = _APART * (ritz - nearest)
    z = np.concatenate([z, ritz + 2 * offsets])
    return z[(np.abs(z[:, None] - ritz) > np.abs(offsets)).all(axis=1)]
