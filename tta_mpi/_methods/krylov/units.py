"""Units in which a slice like a decay chain's shows that it does not grow.

In mixed units, D A inv(D) has the same eigenvalues as A, but Gershgorin's discs reach far to the
left, and errors that are small in norm swamp the small components. Balancing cannot undo that
where A is nearly triangular. A comparison matrix shows that no eigenvalue lies left of some z < 0,
and bounds |z inv(A - z) b|. That is about the size which each component reaches later, so together
with |b| it gives each a unit, whatever the caller's are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import EPS
from ..plans import by_factors
from ..task import Approximation, Task
from .edges import Edges


def in_units_of_b(task: Task, pole: complex) -> tuple[Task, np.ndarray] | None:
    """Return the task on inv(D) A D and D's diagonal, if only that keeps the spectrum off a pole.

    The pole is that of an exponential's longest time.
    """
    sign = -np.sign(pole.real)
    edge = pole.real / 2
    if task.slices.enclosure.of_spectrum.growth(-sign)[0] <= abs(edge):
        return None

    def distance(z: np.ndarray) -> np.ndarray:
        return np.maximum(sign * (z.real - edge), 0)

    def units() -> np.ndarray | None:
        task.meter.cost += by_factors(task, pole).set_up
        b = np.abs(task.vectors[:, 0, 0])
        b += EPS * task.owner.norms(b)  # a row that b does not reach needs a unit too
        later = task.slices.resolvent_bound(distance, abs(edge) * b)
        return None if later is None else b + later

    if (found := task.slices.rescaled(units)) is None:
        return None
    slices, d = found
    vectors = task.vectors / d[:, None, None]
    rescaled = replace(task, slices=slices, vectors=vectors, siblings=None)
    Edges(rescaled).note(sign, sign * edge)
    return rescaled, d


def in_former_units(
    approximations: Iterator[Approximation], d: np.ndarray
) -> Iterator[Approximation]:
    """Multiply the answers by D. Their sizes and errors are in the caller's norm already."""

    def form(own: Approximation) -> np.ndarray:
        return own.form() * d[:, None, None]

    for approximation in approximations:
        yield approximation._replace(form=partial(form, approximation))
