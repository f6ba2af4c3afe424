"""One matrix's diagonal, by the cheapest mixture of probes and exact entries.

Plain probes come first, and tell how many more would be needed. If those are many, deflation and
then a colouring are tried, and each is kept if it pays. Entries are computed exactly where that
costs less than the probes that they need.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._arrays import TINY, norms
from .._methods import relative
from .action import Action
from .goals import Goal
from .probing import BATCH, Sampler, projected, random_signs

_GAMBLE = 1 / 8  # of the work ahead, that may go into a trial which could shorten it
_PAYS = 0.5  # a trial is kept if it leaves this share of the work ahead, or less
_BASIS_BYTES = 2**27
_MOST_COLOURS = 512


class Diagonal(NamedTuple):
    """An estimate. The errors are in the goal's measure, and `noise` has 99% confidence.

    `is_final` tells that no further work would make it better.
    """

    values: np.ndarray
    standard_error: np.ndarray
    noise: np.ndarray
    bias: np.ndarray
    is_final: bool = False


def estimate(
    action: Action,
    goal: Goal,
    random: np.random.Generator,
    most: float = math.inf,
    tell: Callable[[int, float], None] = lambda probes, error: None,
) -> Diagonal:
    """Return the diagonal, or its best estimate after about `most` probes.

    `tell` hears the number of probes and the relative error, now and then.
    """
    if action.is_cheap:
        return _exact(action, goal)
    search = _Search(action, goal, random, most, tell)
    search.deflate()
    search.colour()
    return search.finish()


def _exact(action: Action, goal: Goal) -> Diagonal:
    values, errors = action.exact(np.arange(action.n))
    bias = goal.bias(errors, action.n)
    return Diagonal(values, np.zeros_like(bias), np.zeros_like(bias), bias, is_final=True)


class _Search:
    """Holds the best sampler so far."""

    def __init__(
        self,
        action: Action,
        goal: Goal,
        random: np.random.Generator,
        most: float,
        tell: Callable[[int, float], None],
    ) -> None:
        self._action, self._goal, self._random = action, goal, random
        self._most, self._tell = most, tell
        self._best = Sampler(action, goal, random, np.empty((action.n, 0)))
        self._error = action.error  # of the best sampler's products
        self._is_finest = False  # whether rounding keeps them from being more accurate

    def _state(self, sampler: Sampler, error: float | np.ndarray) -> Diagonal:
        goal, n = self._goal, self._action.n
        standard = goal.standard_error(sampler.standard_errors)
        noise = goal.quantile(sampler.count, n) * standard
        return Diagonal(sampler.values, standard, noise, goal.bias(error, n))

    def _report(self) -> None:
        values, _, noise, bias, _ = self._state(self._best, self._error)
        self._tell(self._action.probes, relative(noise + bias, self._goal.size(values)).max())

    @np.errstate(all="ignore")
    def _plan(self, sampler: Sampler, error: float | np.ndarray) -> tuple[float, float]:
        """Return the least work ahead, in probes, and how many of those are for sampling."""
        values, _, noise, bias, _ = self._state(sampler, error)
        for_noise, for_bias = self._goal.allowed(self._goal.size(values))
        excess = np.where(bias > for_bias, np.inf, relative(noise, for_noise))
        probes = np.maximum(excess**2 - 1, 0) * sampler.count * sampler.colours
        # The j most demanding entries are computed exactly, and the others sampled.
        probes = np.append(-np.sort(-probes[probes > 0]), 0)
        exact = np.arange(len(probes)) * (self._action.n / len(excess))
        best = int(np.argmin(probes + exact))
        return probes[best] + exact[best], probes[best]

    def _ahead(self) -> float:
        """Return the work that sampling has ahead, whatever the products' accuracy."""
        work = self._plan(self._best, 0.0)[0]
        return work and min(work, self._action.price(), self._most - self._action.probes)

    def _aim(self) -> None:
        """Ask for products that leave half the bias that the answer may have."""
        goal, n = self._goal, self._action.n
        for_bias = goal.allowed(goal.size(self._best.values))[1]
        self._action.aim(float((for_bias / goal.bias(1.0, n)).min() / 2))

    def _try(self, basis: np.ndarray, colours: int) -> bool:
        """Start another sampler, keep it if it has less work ahead, and tell whether it paid."""
        before = self._plan(self._best, 0.0)[0]
        self._aim()
        trial = Sampler(self._action, self._goal, self._random, basis, colours)
        after = self._plan(trial, 0.0)[0]
        if after <= before:
            self._best, self._error = trial, self._action.error
        self._report()
        return after <= _PAYS * before

    def deflate(self) -> None:
        """Double the basis while that pays, or is cheap beside the work ahead."""
        action, basis, has_paid = self._action, self._best.basis, True
        room = min(_BASIS_BYTES, action.memory / 8) / (8 * action.n)
        while (rank := max(2 * basis.shape[1], BATCH)) <= min(room, action.n / 8):
            if 1.5 * rank + BATCH > self._ahead() * (_PAYS if has_paid else _GAMBLE):
                return
            basis = self._extended(basis, rank)
            has_paid = self._try(basis, 1)

    def _extended(self, basis: np.ndarray, rank: int) -> np.ndarray:
        """Add directions in which F is large: of its range for a trace, and else of F^H's."""
        action, is_a_sum, parts = self._action, self._goal.is_a_sum, [basis]
        for _ in range(basis.shape[1], rank, BATCH):
            signs = projected(basis, random_signs(self._random, action.n, BATCH))
            for first in range(0, BATCH, action.width):
                block = np.ascontiguousarray(signs[:, first : first + action.width])
                image = action.times(block) if is_a_sum else action.times(block.conj(), True).conj()
                parts.append(image / max(float(norms(image.ravel())), TINY))
        return np.ascontiguousarray(qr(np.hstack(parts), mode="economic", overwrite_a=True)[0])

    def colour(self) -> None:
        """Try the number of colours that does best on a few columns of the sampled matrix."""
        action, best, ahead = self._action, self._best, self._ahead()
        samples = max(self._goal.least_samples, BATCH // 2)
        most = int(min(_PAYS * ahead / samples, _MOST_COLOURS))
        if _GAMBLE * ahead < BATCH or most < 2:
            return
        rows = self._random.choice(action.n, min(BATCH, action.width), replace=False)
        block, places = np.zeros((action.n, len(rows))), (rows, np.arange(len(rows)))
        block[places] = 1
        sizes = np.abs(best.remainder(block))
        sizes[places] = 0
        squares = np.ascontiguousarray((sizes / max(sizes.max(), TINY)).T ** 2)
        periods = np.arange(1, most + 1)
        variances = np.array(
            [
                sum(own[i % p :: p].sum() for i, own in zip(rows, squares, strict=True))
                for p in periods
            ]
        )
        needed = (ahead + best.count) * variances / max(variances[0], TINY)
        work = periods * np.maximum(needed, samples)
        if work.min() <= _PAYS * ahead:
            self._try(best.basis, int(periods[work.argmin()]))

    def finish(self) -> Diagonal:
        """Sample until the goal is met, or the rest is cheaper to compute exactly."""
        action, goal = self._action, self._goal
        while True:
            work, sampling = self._plan(self._best, self._error)
            if work == 0:
                return self._state(self._best, self._error)
            if action.probes >= self._most:
                return self._state(self._best, self._error)._replace(is_final=True)
            if not goal.is_by_entry and self._is_biased():
                continue
            if sampling == 0 or work >= action.price():
                # A few samples may put the answer far too near zero, and so ask for too many.
                cost = min(work, action.price())
                if cost * _GAMBLE / 2 <= action.probes <= self._most - cost:
                    return self._completed()
                sampling = math.inf
            self._draw(sampling)

    def _draw(self, probes: float) -> None:
        """Take so many more probes, but at most double the samples."""
        action, best = self._action, self._best
        last = min(action.probes + min(probes, best.count * best.colours), self._most)
        while action.probes < last:
            best.draw()
            self._error = np.maximum(self._error, action.error)
            self._report()

    def _is_biased(self) -> bool:
        """Start afresh if the products were too rough for the answer, and can be made finer."""
        goal, action, best = self._goal, self._action, self._best
        if goal.bias(self._error, action.n) <= goal.allowed(goal.size(best.values))[1]:
            return False
        if self._is_finest:
            return False
        self._aim()
        self._best = Sampler(action, goal, self._random, best.basis, best.colours)
        self._is_finest, self._error = not action.error < self._error / 2, action.error
        return True

    def _completed(self) -> Diagonal:
        """Compute the entries that miss the goal."""
        action, goal = self._action, self._goal
        if not goal.is_by_entry:
            return _exact(action, goal)
        values, standard, noise, bias, _ = self._state(self._best, self._error)
        for_noise, for_bias = goal.allowed(goal.size(values))
        rows = np.flatnonzero(~((noise <= for_noise) & (bias <= for_bias)))
        values[rows], bias[rows] = action.exact(rows)
        standard[rows] = noise[rows] = 0
        return Diagonal(values, standard, noise, bias, is_final=True)
