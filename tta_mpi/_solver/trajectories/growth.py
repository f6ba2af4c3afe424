"""How far an oscillating flow exp(-tA) can change a norm, from the enclosures of the slices."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import EPS
from ..._methods import Evidence
from ..arguments import OwnRows
from ..equations import Evolution
from ..opening import open_run
from ..options import Keywords
from ..run import Wave, Workspace
from .windows import LENGTH


def growth_bound(
    workspace: Workspace, times: np.ndarray, B: np.ndarray, keywords: Keywords
) -> tuple[float, Evidence]:
    """Return a factor by which no norm grows or shrinks on the way through the times. Collective.

    It is exp(μT), for the logarithmic norm μ and the length T of the way. It is infinite where the
    enclosures tell nothing, and where the flow turns so little that samples follow it.
    """
    longest = times[np.abs(times).argmax()]
    direction = longest / (abs(longest) or 1)
    is_on_line = np.abs((times * direction.conjugate()).imag) <= 4 * EPS * np.abs(times)
    if workspace.mass is not None or not is_on_line.all():  # a mass has a norm of its own
        return math.inf, Evidence.ESTIMATE

    def facts(wave: Wave) -> dict[int, tuple[float, float, bool]]:
        found = {}
        for owned in wave:
            enclosure = owned.slices.enclosure
            mu = np.max([enclosure.growth(direction), enclosure.growth(-direction)])
            found[owned.numbers[0]] = mu, enclosure.radius.max(), enclosure.is_sampled
        return found

    with open_run(workspace, Evolution([longest]), OwnRows(B), keywords) as run:
        mu, radius, is_sampled = np.max(list(run.map(facts, run.independent).values()), axis=0)
    if abs(longest) * radius <= LENGTH:
        return math.inf, Evidence.ESTIMATE
    way = np.abs(np.diff(times, prepend=0)).sum()
    low, high = workspace.storage.transform.stretch
    growth = float(high / low * np.exp(mu * way))
    return growth, Evidence.ESTIMATE if is_sampled else Evidence.BOUND
