"""Which `LinearSolver` a pole gets.

Unless the caller names a preconditioner, the choice is among Jacobi's, multigrid and factors.

1. Each has a price, for its set-up and for the solves that are expected. That of factors comes from
   the predicted fill, and they are not offered if they would not fit. That of an iteration is a
   forecast from the diameter of the graph, until a solve has measured it.
2. The cheapest is made. An iteration may take as many steps as would make it dearer than the next,
   and at most `_HOPELESS` times its forecast.
3. If a solve takes more, or stagnates, that is noted as measured, and the choice is repeated.

To predict the fill takes hundreds of products. An iteration that is cheap beside that goes first.
"""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import NamedTuple

from .._slices import Preconditioner
from . import costs
from .task import NotApplicableError, Task

_UNCERTAINTY = 2  # a forecast of iterations has to beat the price of factors by this factor
_OVERRUN = 4  # an iteration is cut short at this many times its forecast, if fill is yet to be seen
_HOPELESS = 16  # times its forecast: an iteration that nobody has asked for is given up there
_SMALL_SHARE = 1 / 50  # of an iteration's price, that predicting the fill may always cost
_FEWEST_ROWS = 2000  # below, predicting the fill takes only a few milliseconds
_LITTLE_FILL = 4  # with at most so many times the entries, a solve by factors costs a few products
_CROSSINGS = 1.5  # of its graph, that a solve with Jacobi's preconditioner takes as a rule
_CYCLES = 10  # of multigrid in a solve, and as a guess of the caller's preconditioner
_DIGITS = 16  # the natural logarithm of the reduction in a typical inexact solve
_VECTORS = 10  # that an iteration holds
_HIERARCHY = 6  # times the memory of the real matrix, as PETSc's may be complex


class Plan(NamedTuple):
    """A solver with the costs of making it and of one solve, and its bytes on a rank."""

    preconditioner: Preconditioner
    set_up: float
    solve: float
    nbytes: float
    most: float = math.inf  # iterations in a solve
    gathers: bool = False  # whether one rank of a team has all of the factors

    def price(self, solves: float) -> float:
        """Return the cost of the set-up and of so many solves."""
        return self.set_up + solves * self.solve


def plan(task: Task, pole: complex, solves: float) -> Plan:
    """Return the best way to so many solves at a pole, or raise NotApplicableError."""
    slices = task.slices
    asked = slices.engine.preconditioner
    if asked == "lu" or (asked is None and slices.is_dense and slices.has_entries):
        return by_factors(task, pole)
    if asked is not None:
        return _by_iteration(task, pole, asked)
    if not slices.has_entries:
        return _by_iteration(task, pole, "jacobi")
    return first_trial(task, pole, solves) or _cheapest(task, pole, solves)


def by_factors(task: Task, pole: complex) -> Plan:
    """Return the plan to factorise, or raise NotApplicableError if the factors would not fit."""
    is_complex = task.slices.dtype.kind == "c" or pole.imag != 0
    fill = costs.fill(task)
    ranks = costs.factorising_ranks(task, fill)
    needed = fill.memory(is_complex) / ranks
    if task.slices.engine.preconditioner is None:  # there are other ways, so it takes no risk
        needed *= fill.margin
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs factors of about {needed:,.0f} bytes, which do not fit in max_memory"
        )
    if task.slices.measured.get(("lu", pole)) == math.inf:
        raise NotApplicableError("could not factorise, for lack of memory")
    solving = costs.solving(task, fill, _is_complex(task, pole))
    set_up = costs.factorising(task, fill, is_complex)
    return Plan("lu", set_up, solving, needed, gathers=ranks < task.owner.team.size)


def _by_iteration(task: Task, pole: complex, preconditioner: Preconditioner) -> Plan:
    slices = task.slices
    is_complex = _is_complex(task, pole)
    if task.slices.measured.get((_name(preconditioner), pole)) == math.inf:
        raise NotApplicableError(_stalls_with(preconditioner))
    iterations = _most_measured(task, preconditioner)
    matrix = costs.shifted_entries(task) * (20 if is_complex else 12) * slices.has_entries
    needed = matrix + _VECTORS * task.rows * (16 if is_complex else 8)
    forecast = _likely_iterations(task, pole) if preconditioner == "jacobi" else _CYCLES
    most = (
        _HOPELESS * forecast
        if slices.engine.preconditioner is None and slices.has_entries
        else math.inf
    )
    if iterations > most:
        raise NotApplicableError(_stalls_with(preconditioner))
    iterations = iterations or forecast
    set_up = costs.starting_to_iterate(task)
    if preconditioner != "jacobi":
        set_up = costs.hierarchy(task)
        needed += _HIERARCHY * matrix
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs about {needed:,.0f} bytes to iterate, which do not fit in max_memory"
        )
    each = cost_of_iterations(task, pole, preconditioner, iterations)
    return Plan(preconditioner, set_up, each, needed, most)


def _likely_iterations(task: Task, pole: complex) -> float:
    """Forecast Jacobi's from the graph, or from the condition number if that gives fewer."""
    slices = task.slices
    iterations = _DIGITS + _CROSSINGS * slices.diameter
    if slices.only_solves:
        return iterations
    enclosure = slices.enclosure
    distance = slices.remember(("clearance", pole), lambda: slices.clearance(pole))
    if not distance:
        return iterations
    condition = (float(enclosure.radius[0]) + abs(pole)) / distance
    return min(iterations, _DIGITS * math.sqrt(condition) / 2)


def first_trial(task: Task, pole: complex, solves: float) -> Plan | None:
    """Return Jacobi's plan, if a glance at the pattern shows that the fill is not worth a look."""
    slices = task.slices
    is_open = slices.engine.preconditioner is None and not slices.measured
    if not is_open or slices.n < _FEWEST_ROWS or slices.sparsity() is None:
        return None
    try:
        jacobi = _by_iteration(task, pole, "jacobi")
    except NotApplicableError:
        return None
    price = jacobi.price(solves)
    factors = rough_set_up(task, pole)
    if _UNCERTAINTY * price > factors or _SMALL_SHARE * price > costs.predicting_fill(task):
        return None
    overrun = min(_OVERRUN, factors / price)
    return jacobi._replace(most=overrun * _likely_iterations(task, pole))


def rough_set_up(task: Task, pole: complex) -> float:
    """Return the cost of factorising a sparse slice, if it were a grid of the same width."""
    sparsity = task.slices.sparsity()
    assert sparsity is not None
    return costs.factorising(task, sparsity.fill, _is_complex(task, pole))


def _is_complex(task: Task, pole: complex) -> bool:
    """Tell whether the vectors of a solve are."""
    return task.dtype.kind == "c" or pole.imag != 0


def _cheapest(task: Task, pole: complex, solves: float) -> Plan:
    priced: list[tuple[float, Plan]] = []
    obstacles = []
    try:
        factors = by_factors(task, pole)
    except NotApplicableError as error:
        obstacles.append(str(error))
    else:
        if costs.fill(task).entries <= _LITTLE_FILL * task.slices.stored_entries:
            return factors
        priced.append((factors.price(solves), factors))
    has_multigrid = task.slices.engine.may_use_petsc or find_spec("pyamg") is not None
    kinds: list[Preconditioner] = ["jacobi", "amg"] if has_multigrid else ["jacobi"]
    for kind in kinds:
        try:
            own = _by_iteration(task, pole, kind)
        except NotApplicableError as error:
            obstacles.append(str(error))
        else:
            priced.append((_UNCERTAINTY * own.price(solves), own))
    if not priced:
        raise NotApplicableError(", and ".join(obstacles[:2]))
    (_, best), *others = sorted(priced, key=lambda pair: pair[0])
    if best.preconditioner == "lu" or not others:
        return best
    affordable = (others[0][0] - best.set_up) / solves
    # The first solves are the most accurate, and take about twice the mean.
    most = 2 * affordable / cost_of_iterations(task, pole, best.preconditioner, 1)
    return best._replace(most=min(most, best.most))


def cost_of_iterations(
    task: Task, pole: complex, preconditioner: Preconditioner, iterations: float
) -> float:
    """Return that of so many. The caller's preconditioner is priced like multigrid."""
    return costs.iterating(task, _is_complex(task, pole), iterations, preconditioner != "jacobi")


def cost_of_a_solve(task: Task, pole: complex) -> float:
    """Return that of the solver which is at hand for a pole."""
    preconditioner = task.slices.solvers[pole].preconditioner
    if preconditioner != "lu":
        return _by_iteration(task, pole, preconditioner).solve
    return costs.solving(task, costs.fill(task), _is_complex(task, pole))


# What solves have measured


def note_need(task: Task, pole: complex, preconditioner: Preconditioner, iterations: float) -> None:
    """Note the iterations that a solve needs. They are infinite if the solver has failed."""
    task.slices.measured[_name(preconditioner), pole] = iterations


def forget_failures(task: Task) -> None:
    """Let the solvers that have failed try again, as a later task may ask less of them."""
    measured = task.slices.measured
    for key in [key for key, iterations in measured.items() if iterations == math.inf]:
        del measured[key]


def _most_measured(task: Task, preconditioner: Preconditioner) -> float:
    """Return the most that a solve has been cut short of at any pole, as the others are alike."""
    measured = task.slices.measured.items()
    own = (count for (name, _), count in measured if name == _name(preconditioner))
    return max((count for count in own if count < math.inf), default=0)


def _name(preconditioner: Preconditioner) -> str:
    return preconditioner if isinstance(preconditioner, str) else "the caller's"


def _stalls_with(preconditioner: Preconditioner) -> str:
    name = repr(preconditioner) if isinstance(preconditioner, str) else "that was given"
    return (
        f"could not solve a shifted system, as the iteration stalls with the preconditioner {name}"
    )
