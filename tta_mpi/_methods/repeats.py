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

from .._arrays import EPS
from .._slices import CHANCE, SingularError
from .projection import Projection, Verdict
from .rational import Space
from .spaces import factorise
from .task import Approximation, Task

_MOST_REPEATS = 5  # a sixth would lower w only from 6.3 to 4.6
_MOVE = 2 ** (1 / 16)  # of the poles, which hardly changes the convergence


def repeated(
    task: Task, first: Approximation, verdict: Verdict, space: Space, capacity: int
) -> Iterator[Approximation]:
    """Yield the first answer again after each repeat, while that may bring it within its goal."""
    assert first.errors is not None
    allowed, nearest = task.allowed(first.sizes), min(map(abs, space.poles))
    if (_MOVE - 1) * nearest <= verdict.noise_in_A:  # the moved poles would be rounded alike
        return
    # The transform's error in A is the same in each repeat, so it keeps its share of the estimate.
    share = task.slices.noise / (verdict.noise_in_A + EPS * nearest)
    known = (verdict.truncation + share * verdict.rounding)[:, None]
    spread, values = np.zeros_like(known), first.form()
    for k in range(1, _MOST_REPEATS + 1):
        least = np.minimum(first.errors, known + CHANCE ** (-1 / _MOST_REPEATS) * spread)
        if not (least <= allowed).all():
            return
        poles, start = tuple(_MOVE**k * pole for pole in space.poles), task.meter.cost
        try:
            factorise(task, poles)
        except SingularError:
            return
        digits = np.random.default_rng(k).uniform(-EPS, EPS, task.slices.n)[task.slices.rows]
        nearby = replace(task, vectors=task.vectors + task.vectors * digits[:, None, None])
        other = next(
            Projection(nearby, space.steps + 1, capacity, poles).approximations(space.steps)
        )
        spread = np.maximum(spread, task.norms(other.form() - values))
        del other  # before the next basis is built
        errors = np.fmin(first.errors, known + CHANCE ** (-1 / k) * spread)
        yield first._replace(errors=errors, remaining=task.meter.cost - start)
