"""method="chebyshev" and method="taylor": a series on a region that holds the numerical range.

The first expands on the enclosure's ellipse, and the second on a disc. Neither keeps a basis or
takes an inner product. Where one expansion of an exponential would cancel, it goes in time steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS
from ..._functions import Function
from ..._slices import Ellipse, Slices, in_energy_norm
from .. import costs
from ..bounds import as_claimed, confirmed, price_of_confirming
from ..forecast import best_ellipse, degree, exponential_degree, longest_rates
from ..stepping import HARMLESS_LOSS, Step, has_digits, march
from ..task import TWO_DIGITS, Approximation, Evidence, Method, NotApplicableError, Task
from .faber import MOST_TERMS, Expansion, expand
from .partial_sums import PartialSum

_MOST_PRODUCTS = 1e8  # their rounding errors alone add up to the default rtol
_MOST_LOSS = 12.0  # in a time step, as a logarithm. Longer steps save hardly any products
_OVERFLOW = 700.0  # the logarithm of nearly the largest number
_ALL_DIGITS = -math.log(EPS)
_ROUNDING_SHARE = 1 / 8  # of rtol, that the cancellation in a time step may cost


def _region(task: Task, is_disc: bool) -> Ellipse:
    if not task.slices.enclosure.is_tight:
        raise NotApplicableError(
            "needs the entries of a sparse slice, or an operator's bounds, to enclose its spectrum"
        )
    return best_ellipse(task, is_disc)


def _expansion(task: Task, f: Function, is_disc: bool) -> Expansion:
    slices = task.slices

    def compute() -> Expansion:
        return task.owner.once(
            expand, f, _region(task, is_disc), slices.precision, slices.entry_error
        )

    if f.is_sampled:
        return compute()
    return slices.remember(("series", is_disc, f.key, slices.tightenings), compute)


class _Plan(NamedTuple):
    """How a series is to be summed."""

    at_once: float  # the products of one expansion; infinite if that is not worth trying
    time_steps: int  # their number, which is 0 if f allows none
    likely: float  # the products in all
    in_energy: Slices | None = None  # the slice for the one expansion, if it has another norm


def _plan(task: Task, is_disc: bool) -> _Plan:
    return task.remember(("plan", is_disc), partial(_new_plan, task, is_disc))


def _new_plan(task: Task, is_disc: bool) -> _Plan:
    f = task.f
    ellipse = _region(task, is_disc)
    if not f.is_known:
        expansion = _expansion(task, f, is_disc)
        terms = expansion.degree_for(task.rtol * expansion.typical)
        return _Plan(terms, 0, terms)
    at_once = float(degree(f, ellipse, task.log_reduction).max())
    if family := f.exponentials():
        rates = longest_rates(family[0].rates, family[0].rays)
        plan = _plan_for_exponentials(task, ellipse, rates, at_once)
        return plan if plan.likely == plan.at_once else _for_waves(task, is_disc, rates, plan)
    return _Plan(at_once, 0, at_once)


def _for_waves(task: Task, is_disc: bool, rates: list[complex], plan: _Plan) -> _Plan:
    """Return one expansion in the norm of a wave's energy if that is possible, or else the plan."""
    time = max(map(abs, rates))
    if is_disc or task.has_cancelled or task.slices.enclosure.hermitian_axis or not time:
        return plan
    # With this ε the norm grows by e at most, which makes the bound on the rounding least.
    slices = task.slices.remember(("energy", time), lambda: in_energy_norm(task.slices, 2 / time))
    if slices is None:
        return plan
    rounding = math.e * slices.precision * time * slices.enclosure.radius[0]
    at_once, _, likely, _ = _plan(replace(task, slices=slices), is_disc)
    if rounding > task.rtol or not likely == at_once < plan.likely:
        return plan
    return _Plan(at_once, plan.time_steps, at_once, slices)


def _plan_for_exponentials(
    task: Task, ellipse: Ellipse, rates: list[complex], at_once: float
) -> _Plan:
    """Weigh one expansion of so many terms against time steps. Growth and loss are logarithms."""
    enclosure = task.slices.enclosure
    # The terms are up to exp(growth) times b, so an answer of b's size loses that many digits.
    growth = max(float(ellipse.growth(rate).max()) for rate in rates)
    rounding = EPS * (1 + max(map(abs, rates)) * float(enclosure.radius.max()))
    affordable = -task.log_reduction - math.log(rounding / _ROUNDING_SHARE)
    loss = min(max(affordable, HARMLESS_LOSS), _MOST_LOSS)
    count = max(growth / loss, 4 * at_once / MOST_TERMS, 2)
    if not count < _MOST_PRODUCTS:
        return _Plan(math.inf, 0, math.inf)
    count = math.ceil(count)
    decay = max(abs(rate.real) * enclosure.slack[int(rate.real > 0)] for rate in rates)
    may_cancel = max(growth, decay) > loss
    is_possible = not (task.has_cancelled or growth > _OVERFLOW or 2 * at_once > MOST_TERMS)
    if is_possible and not may_cancel:
        return _Plan(at_once, count, at_once)

    def in_steps(count: float, passes: int) -> float:
        each = sum(exponential_degree(rate / count, ellipse, _ALL_DIGITS).max() for rate in rates)
        return passes * count * each

    # Where the logarithmic norm is not attained it proves nothing, and a second pass confirms.
    needs_second_pass = max(enclosure.growth(rate).max() for rate in rates) > loss
    stepped = in_steps(count, 2 if needs_second_pass else 1)
    if decay > loss:  # the answer may be that much smaller than the terms
        stepped = max(stepped, in_steps(decay / loss, 2))
    spectral = max(enclosure.of_spectrum.growth(rate).max() for rate in rates)
    is_worth_trying = growth <= loss or (growth <= spectral + loss and 4 * at_once <= stepped)
    if is_possible and is_worth_trying:
        return _Plan(at_once, count, at_once + stepped)
    return _Plan(math.inf, count, stepped)


def _all_terms(task: Task) -> float:
    return len(_expansion(task, task.f, is_disc=False).coefficients)


def _price(task: Task, is_disc: bool) -> float:
    return _price_of_series(as_claimed(task), is_disc) + price_of_confirming(task, _all_terms)


def _price_of_series(task: Task, is_disc: bool) -> float:
    at_once, count, products, _ = _plan(task, is_disc)
    if products > _MOST_PRODUCTS:
        if task.f.is_entire:
            raise NotApplicableError(f"would take more than {_MOST_PRODUCTS:.0e} products")
        raise NotApplicableError(
            "needs a region around the spectrum that is clear of the singularities of f"
        )
    if at_once == math.inf and task.slices.count > 1:  # slices take time steps alone
        return math.inf
    if products > task.steps_left or (count and not has_digits(task)):
        return math.inf
    return costs.series(task, products, 1 if products == at_once else 2 * count)


def _least(task: Task) -> float:
    is_called_by_point = task.f.only_on_matrices and not task.f.is_known
    sampling = costs.SECOND if is_called_by_point else 0  # for thousands of calls
    return costs.survey(task) + sampling


def _run(task: Task, is_disc: bool) -> Iterator[Approximation]:
    task = confirmed(task, _all_terms)
    at_once, count, _, in_energy = _plan(task, is_disc)
    may_step = count > 0 and task.slices.count == 1
    if at_once < math.inf and not (may_step and task.resumed("time steps")):
        try:
            if in_energy:
                yield from _at_once(replace(task, slices=in_energy), is_disc, "series of waves")
            else:
                yield from _at_once(task, is_disc, "series")
        except NotApplicableError:
            if not may_step:
                raise
    if may_step:
        yield from march(task, partial(_step, task, is_disc), count, Evidence.BOUND)


def _at_once(task: Task, is_disc: bool, kind: str) -> Iterator[Approximation]:
    """Sum to the degree that the answer's size asks for, which only the sum itself can tell."""
    slices = task.slices
    lengths = task.lengths
    evidence = Evidence.BOUND
    if state := task.resumed(kind):  # other ranks round the enclosure otherwise
        ellipse = Ellipse(*(state[name] for name in Ellipse._fields))
        expansion = task.owner.once(expand, task.f, ellipse, slices.precision, slices.entry_error)
    else:
        expansion = _expansion(task, task.f, is_disc)
    series = PartialSum(task, expansion, task.vectors, lengths)
    if state:
        series.resume(state)
    task.keep(kind, lambda: series.state() | expansion.ellipse._asdict())
    sizes = expansion.typical * lengths  # a first guess
    rounding = expansion.rounding * lengths
    least = series.degree
    while True:
        needed = expansion.degree_for(task.allowed(sizes) - rounding, lengths)
        target = int(min(max(needed, least), series.degree + task.steps_left))
        while series.degree + series.stride < target:
            series.extend(series.degree + series.stride)
            remaining = (target - series.degree) * costs.series_step(task, task.f.count)
            yield Approximation(series.value, sizes, None, evidence, expansion.on_cut, remaining)
        series.extend(target)
        sizes = task.sizes(series.value())
        errors = expansion.tails[target] * lengths + rounding
        yield Approximation(series.value, sizes, errors, evidence, expansion.on_cut)
        if target >= expansion.degree_for(np.zeros(1)):
            return
        sizes = np.maximum(sizes - errors, TWO_DIGITS * sizes)  # a lower bound, if there is one
        least = target + 1


def _step(task: Task, is_disc: bool, f: Function, vectors: np.ndarray, rtol: float) -> Step | None:
    """Return one time step, or None if its terms have cancelled.

    Summed to working precision, its truncation is a backward error (Al-Mohy and Higham, SISC 2011).
    """
    try:
        expansion = _expansion(task, f, is_disc)
    except NotApplicableError:
        return None
    length = task.own_norms(vectors)
    target = expansion.degree_for(np.zeros(1))
    series = PartialSum(task, expansion, vectors, length)
    task.meter.cost += costs.SUM
    while series.degree < target and task.steps_left > 0:
        series.extend(int(min(target, series.degree + min(series.stride, task.steps_left))))
        task.owner.poll()
    values = series.value()
    sizes = task.own_norms(values)
    errors = (expansion.tails[series.degree] + expansion.rounding) * length
    has_cancelled = expansion.largest * length > math.exp(HARMLESS_LOSS) * sizes
    if (has_cancelled & (errors > rtol * sizes + f.underflow)).any():
        return None
    return Step(values, sizes[:, 0], errors[:, 0])


def _method(name: str, is_disc: bool) -> Method:
    price = partial(_price, is_disc=is_disc)
    run = partial(_run, is_disc=is_disc)
    return Method(name, price, _least, run, takes="stack", is_safe=True)


CHEBYSHEV = _method("chebyshev", is_disc=False)
TAYLOR = _method("taylor", is_disc=True)
