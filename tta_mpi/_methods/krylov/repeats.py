"""The rounding error of a rational Krylov answer, measured where its estimate is too large.

That estimate goes by norms, and on a stiff slice it is often a hundred times the error. A repeat
takes as many steps with other poles, and with other last digits in b. So each rounding error is
drawn anew, in the factors, the solves, the basis and f(H).

A difference of two answers is w times smaller than the first one's error with a chance of at most
about 1 / w. That is the worst case, in which all errors have one direction. So k differences all
are with a chance of w^-k (compare Kenney and Laub, SISC 1994).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import CHANCE, EPS, random_rows
from ..._slices import SingularError
from ..task import Approximation, Task
from .process import prepare_solvers
from .projection import Projection
from .rational import Poles, Space
from .stopping import Errors

_MOST_REPEATS = 5  # a sixth would lower w only from 6.3 to 4.6
_MOVE = 2 ** (1 / 16)  # of the poles, which hardly changes the convergence


def repeated(
    task: Task,
    first: Approximation,
    errors: Errors,
    backward_error: float,
    share_of_entries: float,
    space: Space,
    capacity: int,
) -> Iterator[Approximation]:
    """Yield the first answer again after each repeat, while that may bring it within its goal.

    The other arguments are those of the projection that gave the first answer.
    """
    nearest = min(map(abs, space.poles))
    if (_MOVE - 1) * nearest <= backward_error:  # the moved poles would be rounded alike
        return
    # The transform's error in A is the same in each repeat, so it keeps its share of the estimate.
    unmeasured = errors.truncation + share_of_entries * errors.rounding
    allowed = task.allowed(first.sizes)[:, 0]
    values = first.form()
    spread = np.zeros_like(unmeasured)  # the largest difference from a repeat
    for k in range(1, _MOST_REPEATS + 1):
        at_best = np.minimum(errors.total, unmeasured + _error_over_spread(_MOST_REPEATS) * spread)
        if not (at_best <= allowed).all():
            return
        start = task.meter.cost
        poles = tuple(_MOVE**k * pole for pole in space.poles)
        try:
            prepare_solvers(task, poles)
        except SingularError:
            return
        difference = _repeat(task, k, space.steps, capacity, poles) - values
        spread = np.maximum(spread, task.sizes(difference)[:, 0])
        del difference  # before the next basis is built
        measured = np.fmin(errors.total, unmeasured + _error_over_spread(k) * spread)
        yield first._replace(errors=measured[:, None], remaining=task.meter.cost - start)


def _error_over_spread(repeats: int) -> float:
    """Return the w for which w^-repeats is the chance that is accepted."""
    return float(CHANCE ** (-1 / repeats))


def _repeat(task: Task, seed: int, steps: int, capacity: int, poles: Poles) -> np.ndarray:
    """Return the answer of so many steps, for a b with other last digits."""
    digits = random_rows(seed, task.slices.rows, lambda random, n: random.uniform(-EPS, EPS, n))
    nearby = replace(task, vectors=task.vectors + task.vectors * digits[:, None, None])
    return next(Projection(nearby, steps + 1, capacity, poles).approximations(steps)).form()
