"""One matrix's diagonal, by the cheapest mixture of probes and exact entries.

A first batch of probes tells how many more would be needed. If those are many, deflation, higher
powers of A and a colouring are tried in turn, within a budget that grows from round to round. So no
dear remedy comes before a cheap one. Entries are computed exactly where that costs less than the
probes that they need.

Of a family of functions, the one that needs the most probes leads the search. The others take their
samples from the same products, and each leaves once it has met its own goal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._methods import relative
from .._parallel import Group
from .action import Action, OutbidError
from .blocks import normalised, orthonormal_basis, own_places, random_signs
from .goals import Goal
from .probing import BATCH, Probing, Sampler, of_colour

_TRIAL = 3 * BATCH  # probes for the least deflation: to find a basis, to apply F to it, to sample
_GROWTH = 4  # of the budget, so that all earlier rounds together cost less than the last
_GAMBLE = 1 / 8  # of the work ahead, that may go into a trial which could shorten it
_PAYS = 0.5  # a trial has paid if it leaves this share of the work ahead, or less
_BASIS_BYTES = 2**27  # the QR factorisation holds three copies
_MOST_COLOURS = 512  # choosing among more would take longer than the probes that it is based on
_PLANS_PER_DOUBLING = 8  # numbers of probes that are compared, so the best is missed by under 10%


class Diagonal(NamedTuple):
    """An estimate. The errors are in the goal's measure, and `sampling_error` has 99% confidence.

    `values` are this rank's entries. `is_final` tells that no further work would make it better.
    """

    values: np.ndarray
    standard_error: np.ndarray
    sampling_error: np.ndarray
    bias: np.ndarray
    is_final: bool = False


def estimate(
    action: Action,
    goal: Goal,
    random: np.random.Generator,
    most: float = math.inf,
    callback: Callable[[int, float], None] = lambda probes, error: None,
) -> Diagonal:
    """Return the diagonal, or its best estimate after about `most` probes.

    It is collective over the action's team, whose ranks pass generators in the same state.
    `callback` hears the number of probes and the relative error, now and then, on every rank.
    """
    return estimate_each(action, {0: goal}, random, most, callback)[0]


def estimate_each(
    action: Action,
    goals: dict[int, Goal],
    random: np.random.Generator,
    most: float,
    callback: Callable[[int, float], None],
) -> dict[int, Diagonal]:
    """Return the same for some outputs of the action's family, from the same probes."""
    if action.is_cheap:
        return _exact(action, goals)
    try:
        search = _Search(action, goals, random, most, callback)
        budget = _TRIAL
        while search.ahead() > max(budget / _GROWTH, BATCH):
            search.deflate(budget)
            search.raise_degree(budget)
            search.colour(budget)
            budget *= _GROWTH
        return search.finish()
    except OutbidError:
        return _exact(action, goals)


def sample(action: Action, goal: Goal, random: np.random.Generator, probes: float) -> Diagonal:
    """Return the diagonal from about so many probes, and as much work on powers. Collective."""
    if prices := action.powers.prices(probes * action.cost):
        action.powers.extend(max(prices))
    probing = Probing(action, goal.is_a_sum, random, np.empty((action.height, 0)))
    (sampler,) = probing.start({0: goal}).values()
    while sampler.count < max(probes, goal.least_samples):
        probing.draw([sampler])
    return _diagonal(action, sampler, sampler.error)


def _diagonal(action: Action, sampler: Sampler, error: float | np.ndarray) -> Diagonal:
    """Return a sampler's present estimate, if its products have some error."""
    goal = sampler.goal
    standard = goal.standard_error(sampler.standard_errors, action.team)
    sampling_error = goal.quantile(max(sampler.count, goal.least_samples), action.n) * standard
    bias = goal.bias(error, action.height, action.team)
    return Diagonal(sampler.values, standard, sampling_error, bias)


def _exact(action: Action, goals: dict[int, Goal]) -> dict[int, Diagonal]:
    found = {}
    entries = action.each_exact(list(goals), np.arange(action.height))
    for (j, goal), (values, errors) in zip(goals.items(), entries, strict=True):
        bias = goal.bias(errors, action.height, action.team)
        found[j] = Diagonal(values, np.zeros_like(bias), np.zeros_like(bias), bias, is_final=True)
    return found


class _Search:
    """Holds the best sampler so far of each function. `_lead` is the one with most work ahead."""

    def __init__(
        self,
        action: Action,
        goals: dict[int, Goal],
        random: np.random.Generator,
        most: float,
        callback: Callable[[int, float], None],
    ) -> None:
        self._action, self._random = action, random
        self._goal = next(iter(goals.values()))  # for its measure of errors, which all share
        self._most, self._callback = most, callback
        self._team = action.team
        # The ranks over which the goal's sizes and errors are spread.
        self._holders = action.team if self._goal.is_by_entry else Group()
        doublings = np.arange(0, math.log2(2 * action.n), 1 / _PLANS_PER_DOUBLING)
        self._limits = np.append(0, 2**doublings)  # on the probes, in the plans that are compared
        self._basis, self._has_paid = np.empty((action.height, 0)), True  # of the last deflation
        self._finest: set[int] = set()  # outputs whose products rounding keeps from being better
        self._found: dict[int, Diagonal] = {}
        self._samplers = self._probing(self._basis, 1).start(goals)  # of the outputs not yet found
        self._review()

    @property
    def _goals(self) -> dict[int, Goal]:
        """Those that are not met yet."""
        return {j: sampler.goal for j, sampler in self._samplers.items()}

    def _probing(self, basis: np.ndarray, colours: int) -> Probing:
        return Probing(self._action, self._goal.is_a_sum, self._random, basis, colours)

    def _served_by(self, probing: Probing) -> list[Sampler]:
        return [own for own in self._samplers.values() if own.probing is probing]

    def _review(self) -> None:
        """Choose the lead, and let the others go if they have met their goals."""
        self._lead, *others = samplers = list(self._samplers.values())
        if others:
            self._lead = max(samplers, key=lambda own: self._largest(self._needs(own, 0.0)))
            self._let_go()

    def _let_go(self) -> None:
        """Close the samplers that have met their goals, but for the lead."""
        for own in list(self._samplers.values()):
            may_go = own is not self._lead and own.count >= self._goal.least_samples
            if may_go and not self._largest(self._needs(own, own.error)):
                self._close(own)

    def _close(self, sampler: Sampler, is_final: bool = False) -> None:
        found = _diagonal(self._action, sampler, sampler.error)
        self._found[sampler.output] = found._replace(is_final=is_final)
        del self._samplers[sampler.output]

    def _bias(self, error: float | np.ndarray) -> np.ndarray:
        return self._goal.bias(error, self._action.height, self._team)

    def _allowed(self, sampler: Sampler) -> tuple[np.ndarray, np.ndarray]:
        return sampler.goal.allowed(self._goal.size(sampler.values, self._team))

    def _largest(self, numbers: np.ndarray) -> float:
        """Return the largest of some numbers in the goal's measure."""
        return float(self._holders.max(numbers.max(keepdims=True))[0])

    def _report(self) -> None:
        values, _, sampling_error, bias, _ = _diagonal(self._action, self._lead, self._lead.error)
        error = self._largest(relative(sampling_error + bias, self._goal.size(values, self._team)))
        with self._team.together():
            self._callback(self._action.probes, error)

    @np.errstate(all="ignore")
    def _needs(self, sampler: Sampler, error: float | np.ndarray) -> np.ndarray:
        """Return the further probes that sampling alone would take, in the goal's measure."""
        _, _, sampling_error, bias, _ = _diagonal(self._action, sampler, error)
        for_sampling, for_bias = self._allowed(sampler)
        excess = np.where(bias > for_bias, np.inf, relative(sampling_error, for_sampling))
        return np.maximum(excess**2 - 1, 0) * sampler.count * sampler.colours

    def _plan(self, sampler: Sampler, error: float | np.ndarray) -> tuple[float, float]:
        """Return the least work ahead, in probes, and how many of those are for sampling."""
        probes = self._needs(sampler, error)
        # Entries that need more probes than a limit are computed exactly, and the others sampled.
        needs = np.append(0, np.sort(probes[probes > 0]))
        within = np.searchsorted(needs, self._limits, side="right")
        probes = self._holders.max(needs[within - 1])
        entries = 1 if self._goal.is_by_entry else self._action.n
        exact = entries * self._holders.sum(len(needs) - within)
        best = int(np.argmin(probes + exact))
        return probes[best] + exact[best], probes[best]

    def ahead(self) -> float:
        """Return the work that sampling has ahead, whatever the products' accuracy."""
        work = self._plan(self._lead, 0.0)[0]
        return work and self._action.price(min(work, self._most - self._action.probes))

    def _aim(self) -> None:
        """Ask for products that leave half the bias that the answer may have."""
        errors = {}
        for j, sampler in self._samplers.items():
            for_bias = self._allowed(sampler)[1]
            errors[j] = -self._largest(-for_bias / self._bias(1.0)) / 2
        self._action.aim(errors)

    def _try(self, basis: np.ndarray, colours: int) -> bool:
        """Start other samplers, keep those with less work ahead, and tell if the lead's paid."""
        lead = self._lead.output
        before = {j: self._plan(sampler, 0.0)[0] for j, sampler in self._samplers.items()}
        self._aim()
        trials = self._probing(basis, colours).start(self._goals)
        after = {j: self._plan(trial, 0.0)[0] for j, trial in trials.items()}
        self._samplers |= {j: trial for j, trial in trials.items() if after[j] <= before[j]}
        self._review()
        self._report()
        return after[lead] <= _PAYS * before[lead]

    def raise_degree(self, budget: float) -> None:
        """Compute the diagonals of as many powers as leaves the least work in all."""
        action, best, ahead = self._action, self._lead, self.ahead()
        if not ahead or not (prices := action.powers.prices(min(budget, ahead) * action.cost)):
            return
        left = [share for _, share in best.fits(best.probing.scatters(max(prices)))]
        needed = ahead + BATCH * best.colours
        now, least = left[action.powers.degree] + TINY, BATCH * best.colours
        work = {
            degree: price / action.cost + max(needed * left[degree] / now, least)
            for degree, price in prices.items()
        }
        if work[degree := min(work, key=work.__getitem__)] < needed:
            action.powers.extend(degree)
            for probing in dict.fromkeys(own.probing for own in self._samplers.values()):
                probing.refit(self._served_by(probing))
            self._review()
            self._report()

    def deflate(self, budget: float) -> None:
        """Enlarge the basis by as many directions as hold the variance, while that pays."""
        action = self._action
        room = min(min(_BASIS_BYTES, action.memory / 8) / 8 / action.largest_height, action.n / 8)
        while self._lead.colours == 1 and (ahead := self.ahead()) > _TRIAL:
            rank = self._basis.shape[1]
            added = max(rank, BATCH * math.ceil(self._lead.effective_rank() / BATCH))
            most = min(budget, ahead * (_PAYS if self._has_paid else _GAMBLE))
            if rank + added > room or rank + 2 * added + BATCH > most:
                return
            self._basis = self._extended(self._basis, added)
            self._has_paid = self._try(self._basis, 1)

    def _extended(self, basis: np.ndarray, added: int) -> np.ndarray:
        """Add directions that hold much variance: from the range of the sampled matrix for a
        trace, and else from that of its adjoint."""
        action, is_a_sum, parts = self._action, self._goal.is_a_sum, [basis]
        if is_a_sum and self._lead.basis is basis:  # these are paid for
            parts, added = [basis, self._lead.first_images()], added - BATCH
        signs = random_signs(self._random, action.slices.rows, added)
        for first in range(0, added, action.width):
            block = signs[:, first : first + action.width].astype(float)
            image = self._lead.sampled_times(block, transposed=not is_a_sum)
            image = normalised(image, self._team)
            parts.append(image if is_a_sum else image.conj())
        return orthonormal_basis(np.hstack(parts), self._team)

    def colour(self, budget: float) -> None:
        """Try the number of colours that does best on a few columns of the sampled matrix."""
        best, ahead = self._lead, self.ahead()
        samples = self._goal.least_samples
        most = int(min(budget / BATCH, _PAYS * ahead / samples, _MOST_COLOURS))
        if _GAMBLE * min(ahead, budget) < BATCH or most < 2 * best.colours:
            return
        periods = np.arange(1, most + 1)
        variances = self._variances(periods)
        needed = (ahead / best.colours + BATCH) * variances / max(variances[best.colours - 1], TINY)
        work = periods * np.maximum(needed, samples)
        if work.min() <= _PAYS * ahead:
            self._try(best.basis, int(periods[work.argmin()]))

    def _variances(self, periods: np.ndarray) -> np.ndarray:
        """Return what each number of colours leaves of a few entries' variance, up to a factor."""
        action, rows = self._action, self._action.slices.rows
        numbers = self._random.choice(action.n, min(BATCH, action.width), replace=False)
        ones = own_places(rows, numbers)
        unit_vectors = np.zeros((action.height, len(numbers)))
        unit_vectors[ones] = 1
        sizes = np.abs(self._lead.sampled_times(unit_vectors))
        sizes[ones] = 0
        squares = np.ascontiguousarray(normalised(sizes, self._team).T ** 2)
        variances = [
            sum(own[of_colour(rows, i, p)].sum() for i, own in zip(numbers, squares, strict=True))
            for p in periods
        ]
        return self._team.sum(np.array(variances))

    def finish(self) -> dict[int, Diagonal]:
        """Sample until the goals are met, or the rest is cheaper to compute exactly."""
        action, goal = self._action, self._goal
        while self._samplers:
            self._review()
            lead = self._lead
            work, sampling = self._plan(lead, lead.error)
            if work == 0 and lead.count < goal.least_samples:
                self._draw(1)
                continue
            if work == 0 or action.probes >= self._most:
                self._close(lead, is_final=work > 0)
                continue
            if not goal.is_by_entry and self._is_biased():
                continue
            cost = action.price(work)
            if sampling == 0 or cost < work or work >= action.n:
                # A few samples may put the answer far too near zero, and so ask for too many.
                if cost * _GAMBLE / 2 <= action.probes <= self._most - cost:
                    action.give_way(work)
                    if sampling == 0 or work >= action.n:
                        return self._found | self._completed()
                sampling = math.inf
            self._draw(sampling)
        return self._found

    def _draw(self, probes: float) -> None:
        """Take so many more probes in the lead's way, but at most double its samples."""
        action, lead = self._action, self._lead
        last = min(action.probes + min(probes, lead.count * lead.colours), self._most)
        while True:
            lead.probing.draw(self._served_by(lead.probing))
            self._report()
            if action.probes >= last:
                return
            self._let_go()

    def _is_biased(self) -> bool:
        """Start afresh if the products were too rough for an answer, and can be made finer."""
        rough = {
            j: sampler
            for j, sampler in self._samplers.items()
            if j not in self._finest and not self._bias(sampler.error) <= self._allowed(sampler)[1]
        }
        if not rough:
            return False
        self._aim()
        self._samplers = self._probing(self._lead.basis, self._lead.colours).start(self._goals)
        self._finest |= {j for j in rough if not self._samplers[j].error < rough[j].error / 2}
        return True

    def _completed(self) -> dict[int, Diagonal]:
        """Compute the entries that miss their goals. A goal by entry is for a single function."""
        action, goal, lead = self._action, self._goal, self._lead
        if not goal.is_by_entry:
            return _exact(action, self._goals)
        while lead.count < goal.least_samples:
            self._draw(1)
        values, standard, sampling_error, bias, _ = _diagonal(self._action, lead, lead.error)
        for_sampling, for_bias = self._allowed(lead)
        rows = np.flatnonzero(~((sampling_error <= for_sampling) & (bias <= for_bias)))
        values[rows], bias[rows] = action.exact(rows)
        standard[rows] = sampling_error[rows] = 0
        return {lead.output: Diagonal(values, standard, sampling_error, bias, is_final=True)}
