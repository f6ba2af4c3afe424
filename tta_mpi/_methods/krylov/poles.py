"""Where the poles of a rational Krylov space go.

The pole for exp(-tz) is a few times 1/t to the left of the spectrum (van den Eshof and Hochbruck,
SISC 2006). That for a function singular at 0 is minus the geometric mean of the spectrum's ends
(Moret and Novati, BIT 2004). One pole serves a range of times or eigenvalues in steps that grow as
the fourth root of its ratio, so a wide range is cut into parts of equal ratio, with a pole each.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS
from ..._functions import HALF_PLANES, Exponential, Resolvent, WholePower
from ..forecast import longest_rates
from ..task import Task
from .forecasts import RULING_OUT
from .rational import Poles

# With this ratio, the steps that a second pole saves cost about as much as its factors.
_WIDEST_PART = 1e4
_RESOLVED = 100 * EPS  # the least ratio of two eigenvalues that one Krylov space tells
_WORTH_TRYING = 100  # steps, where the enclosure cannot tell how many it will take
_DISTANCE = 0.6  # of an exponential's pole from the spectrum, times t, for each factor e of rtol
_STEPS_TO_DECAY = 1.5  # for each such factor and each pole, at a single time
_FIRST_STEPS = 8  # before the rate of convergence sets in
_LEAST_ROOT = 4  # the fourth root of a ratio below which steps no longer fall with the ratio
_RATIO_OF_SHIFTS = 16  # taken for systems whose shifts share the pole of the middle one


class Placing(NamedTuple):
    """The poles, their distances from the spectrum, and the steps that they should take."""

    poles: Poles
    distances: tuple[float, ...]
    steps: float

    def misfit(self, poles: Poles) -> float:
        """Return roughly the factor by which other poles are too near the spectrum, or too far."""
        sizes = [abs(pole) for pole in poles]

        def of_one(best: complex, distance: float) -> float:
            if min(sizes) < abs(best) < max(sizes):
                return 1.0
            return min(_misfit(pole, best, distance) for pole in poles)

        return max(map(of_one, self.poles, self.distances))


def place(task: Task, ritz: np.ndarray | None, most: int) -> Placing:
    """Return at most so many poles, for a spectrum that is guessed unless `ritz` shows it."""
    f = task.f
    if family := f.exponentials():
        return _for_exponential(task, family[0], ritz, most)
    if isinstance(f, Resolvent | WholePower) and not f.is_entire:
        distances = task.slices.enclosure.distance(f.domain.points + 0j)
        middle = np.lexsort([np.abs(f.domain.points), distances])[len(distances) // 2]
        return Placing(
            (complex(f.domain.points[middle]),), (0.0,), _steps(task, _RATIO_OF_SHIFTS, 1)
        )
    return _for_singularity(task, ritz, most)


def _for_singularity(task: Task, ritz: np.ndarray | None, most: int) -> Placing:
    f = task.f
    enclosure = task.slices.enclosure.of_spectrum
    high = float(enclosure.radius[0]) or 1.0
    smallest_row = high / enclosure.grading
    # Without a bound, the guess is a square grid's, whose condition number is about n.
    guess = smallest_row / task.slices.n
    if task.slices.least_ritz > _RESOLVED * smallest_row:
        guess = min(guess, task.slices.least_ritz)
    low = max(float(enclosure.distance(np.zeros(1))[0]), guess)
    sizes = np.empty(0) if ritz is None else np.abs(ritz)
    sizes = sizes[sizes > _RESOLVED * smallest_row]
    if len(sizes):
        low = min(sizes.min(), high)
        high = min(sizes.max(), high)
    high = min(high, low / _RESOLVED)
    if f.domain is HALF_PLANES:  # poles near a gap in the spectrum would be near Ritz values too
        middle = math.sqrt(low) * math.sqrt(high)
        return Placing((1j * middle,), (middle,), 2 * _steps(task, (high / low) ** 2, 1))
    distances = _parts(low, high, most)
    # The last pole's inverse is the one projected, and it resolves z only to eps z / pole or
    # eps pole / z. So that is the middle one, or of two the one nearer to where f is large.
    with np.errstate(all="ignore"):
        at_low, at_high = np.abs(task.owner.once(f.values, np.array([low, high]))).max(axis=0)
    distances = np.roll(distances, -1 - (len(distances) - int(at_high > at_low)) // 2)
    is_negative = enclosure.ellipse.centre[0].real < 0 and not f.has_quadrature
    poles = distances * (1 + 0j if is_negative else -1 + 0j)
    steps = _steps(task, high / low, len(poles))
    return Placing(tuple(poles.tolist()), tuple(distances.tolist()), steps)


def _for_exponential(task: Task, f: Exponential, ritz: np.ndarray | None, most: int) -> Placing:
    enclosure = task.slices.enclosure
    times = np.abs(f.rates[f.rates != 0])
    if len(times) == 0:  # any pole outside the spectrum will do
        return Placing((complex(-2 * enclosure.radius[0] - 1),), (0.0,), 1)
    rates = longest_rates(f.rates, f.rays)
    direction = max(rates, key=abs) / times.max()
    nearest = _DISTANCE * task.log_reduction / times.max()
    # A time whose pole would lie beyond A's norm needs none.
    span = max(min(times.max() / times.min(), float(enclosure.radius[0]) / nearest, EPS**-0.5), 1)
    distances = nearest * _parts(1, span, most)
    edge = float(enclosure.of_spectrum.growth(direction)[0])
    if ritz is not None:
        edge = min(edge, float((direction * ritz).real.max()))
    elif edge > distances[-1]:  # the enclosure is too wide to tell, and most problems do not grow
        edge = 0.0
    across = (direction * enclosure.ellipse.centre[0]).imag if task.slices.dtype.kind == "c" else 0
    poles = (edge + distances + 1j * across) / direction

    # Oscillations take as many steps as in a polynomial. The height of a non-normal slice's
    # enclosure may show none at all, where the slice is known to dissipate, or is far wider.
    turning = max(float(enclosure.ellipse.reach(1j * rate)[0]) for rate in rates)
    growth = max(float(enclosure.of_spectrum.growth(rate)[0]) for rate in rates)
    decay = max(float(enclosure.growth(-rate)[0]) for rate in rates)
    if enclosure.hermitian_axis is None and (growth < turning / 4 or decay > 4 * turning):
        turning = min(turning / 8, _WORTH_TRYING)
    if not enclosure.is_tight:  # nor does a norm show any
        turning = min(turning, _WORTH_TRYING)
    decaying = _STEPS_TO_DECAY * task.log_reduction * len(poles) * span ** (0.25 / len(poles))
    return Placing(tuple(poles.tolist()), tuple(distances.tolist()), decaying + turning)


def _parts(low: float, high: float, most: int) -> np.ndarray:
    """Return the geometric means of the parts of a range, from the largest down."""
    count = min(max(math.ceil(math.log(high / low) / math.log(_WIDEST_PART)), 1), most)
    return np.geomspace(high, low, 2 * count + 1)[1::2]


def _steps(task: Task, ratio: float, poles: int) -> float:
    """Forecast the steps for a spectrum whose ends have this ratio."""
    reduction = max(task.log_reduction, RULING_OUT)
    root = max(ratio ** (0.25 / poles), _LEAST_ROOT)
    return _FIRST_STEPS + poles * reduction * root / _LEAST_ROOT


def _misfit(pole: complex, best: complex, distance: float) -> float:
    """Return the factor by which a pole misses the best one, which is at a distance."""
    if distance == 0:
        return 1 if pole == best else math.inf
    ratio = abs(pole) / abs(best) if best else math.inf
    is_scaled = abs(abs(best) - distance) < distance / 2 and (pole * best.conjugate()).real > 0
    return max(ratio, 1 / ratio) if is_scaled and ratio else 1 + 4 * abs(pole - best) / distance
