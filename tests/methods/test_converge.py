"""The loop that stops a method, and the choice between methods, on methods made for the test."""

import math

import numpy as np
import pytest

from methods.parts import chain, task
from tta_mpi._methods import Stop
from tta_mpi._methods.choice import Choice
from tta_mpi._methods.converge import converge
from tta_mpi._methods.task import Approximation, Method, NotApplicableError

ONE = np.ones((1, 1))


def method(errors, name="falling", price=0.0, least=0.0, is_safe=False, obstacle=None):
    """Return a method whose steps cost 1 each and have these errors."""

    def run(task):
        for error in errors:
            task.meter.add(1, 1, 1.0)
            yield Approximation(lambda: task.vectors[None], ONE, error * ONE)
        if obstacle:
            raise NotApplicableError(obstacle)

    quote = price if callable(price) else lambda _: price
    return Method(name, quote, lambda _: least, run, "slice", is_safe, balances=False)


def plain(**fields):
    return task("exp", chain(5), np.ones(5), rtol=1e-3, **fields)


@pytest.mark.parametrize(
    ("errors", "fields", "stop", "steps"),
    [
        ([1, 0.1, 1e-3, 1e-9], {}, Stop.CONVERGED, 3),
        ([1, 0.1], {}, Stop.ROUNDING, 2),
        ([1, 0.1, 1e-9], {"max_steps": 2}, Stop.OUT_OF_STEPS, 2),
        ([np.nan, np.inf], {}, Stop.ROUNDING, 2),
    ],
)
def test_why_and_when_it_stops(errors, fields, stop, steps):
    (solution,) = converge(method(errors), plain(**fields))
    assert (solution.stop, solution.history.steps[-1]) == (stop, steps)
    assert bool(solution.failure) == (stop is not Stop.CONVERGED)


def test_an_obstacle_keeps_the_latest_answer_and_is_named():
    (solution,) = converge(method([0.5], obstacle="ran out of room"), plain())
    assert (solution.stop, solution.excess) == (Stop.NOT_APPLICABLE, 500)
    assert solution.failure == "'falling' ran out of room"
    with pytest.raises(NotApplicableError):
        converge(method([], obstacle="cannot start"), plain())


def chosen(*methods):
    """Return the names of the methods that run, and their whole cost."""
    own, names = plain(), []
    choice = Choice(own, methods)
    while best := choice.next():
        names.append(best.name)
        if choice.run(best)[0].stop is Stop.CONVERGED:
            break
    return names, own.meter.cost


SAFE = method([1] * 99 + [0], "safe", price=100, is_safe=True)


@pytest.mark.parametrize("rate", [0.5, 0.85, 0.9, 0.93, 0.95, 0.99, 1])
def test_no_task_costs_more_than_twice_the_safe_route(rate):
    names, cost = chosen(SAFE, method(rate ** np.arange(10_000), price=10))
    assert names[0] == "falling"
    assert cost <= 2 * 100 + 1


def test_a_run_that_overruns_its_forecast_but_nears_its_end_is_kept():
    assert chosen(SAFE, method(0.85 ** np.arange(99), price=10))[0] == ["falling"]


def test_a_run_that_stalls_is_dropped_long_before_the_safe_price():
    names, cost = chosen(SAFE, method(np.ones(999), price=10))
    assert names == ["falling", "safe"]
    assert cost < 120


def test_a_price_that_cannot_matter_is_not_worked_out():
    dear = method([0], "dear", price=lambda _: pytest.fail("it was asked"), least=500)
    assert chosen(dear, SAFE) == (["safe"], 100)


def test_a_method_without_a_price_never_runs():
    assert chosen(method([0], price=math.inf)) == ([], 0)
