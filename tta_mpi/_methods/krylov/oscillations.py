"""Show that a slice has no eigenvalue that turns many times before it decays.

The enclosure of a decay chain or a Markov chain touches the imaginary axis along all its height,
which is about the fastest rate. There exp(-tz) has the size 1, and no rational function of low
degree follows it. On a graded slice, probe spaces cannot cover so many decades. One solve with a
comparison matrix can, unless the slice has a fast cycle or carries b along like a wave.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS
from ..plans import by_factors
from ..task import Task

# A resolvent that is this much larger than a normal matrix's could hide a wave. It is harmless
# on the line Re tz = _DECAYED, where exp(-tz) times it is eps.
_MOST_GAIN = EPS**-0.5
_DECAYED = math.log(_MOST_GAIN / EPS)
_HEIGHTS = 1, 1 / 4, 1 / 16  # over the width. The lowest is within reach of the pole for that time
_TALL = 16  # widths: a lower enclosure leaves no more than probe spaces can cover
_SPAN = 4  # the ratio of the times that share a corridor


class Corridor(NamedTuple):
    """With ζ = sign · z, an eigenvalue has Re ζ > -height, and |Im ζ| < height or Re ζ > width."""

    sign: float
    width: float
    height: float

    def depth(self, z: np.ndarray) -> np.ndarray:
        """Return how far points are from all that is ruled out."""
        x = self.sign * z.real
        beyond_the_end = np.maximum(x - self.width, 0)
        within_the_sides = np.maximum(self.height - np.abs(z.imag), 0)
        return np.clip(x + self.height, 0, np.hypot(beyond_the_end, within_the_sides))


class Oscillations:
    """The corridors that hold a slice's eigenvalues. The slice keeps them, for other columns."""

    def __init__(self, task: Task) -> None:
        self._task = task
        # By sign and width. None stands for one that could not be proven.
        self._tried: dict[tuple[float, float], Corridor | None]
        self._tried = task.slices.remember("corridors", dict)

    @property
    def corridors(self) -> list[Corridor]:
        """Those that are proven."""
        return [corridor for corridor in self._tried.values() if corridor]

    def rule_out(self) -> float:
        """Try a corridor for each of an exponential's times that has none.

        Return a modulus beyond which f is negligible at any eigenvalue, or infinity.
        """
        family = self._task.f.exponentials()
        assert family is not None
        rates = family[0].rates[family[0].rates != 0]
        if np.iscomplexobj(rates) or len(np.unique(np.sign(rates))) != 1:
            return math.inf
        sign = -float(np.sign(rates[0]))
        enclosure = self._task.slices.enclosure
        height = (enclosure.high - enclosure.low)[0].imag
        widths = _DECAYED / np.unique(np.abs(rates))  # from the widest down
        for width in widths[_TALL * widths < height].tolist():
            if self._serving(sign, width) is None:  # a narrower one is harder still
                break
        widest = self._known(sign, widths[0])
        is_plain = family[0].order == 0  # a phi function falls only as 1 / z
        return math.hypot(widest.width, widest.height) if widest and is_plain else math.inf

    def _known(self, sign: float, width: float) -> Corridor | None:
        """Return a proven corridor that is as wide, or a little wider."""
        alike = (c for c in self.corridors if c.sign == sign and width <= c.width <= _SPAN * width)
        return next(alike, None)

    def _serving(self, sign: float, width: float) -> Corridor | None:
        """Return such a corridor, and else try lower and lower ones, each by a factorisation."""
        task = self._task
        if (known := self._known(sign, width)) or (sign, width) in self._tried:
            return known
        lowest = None
        for share in _HEIGHTS:
            corridor = Corridor(sign, width, share * width)
            task.meter.cost += by_factors(task, 0j).set_up
            gains = task.slices.resolvent_bound(corridor.depth, corridor.height)
            if gains is None or task.owner.any(gains > _MOST_GAIN):
                break
            lowest = corridor
            task.owner.poll()
        self._tried[sign, width] = lowest
        return lowest
