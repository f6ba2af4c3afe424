"""The solves of a method: which `LinearSolver` a pole gets, and the next if that one stalls.

Unless the caller names a preconditioner, the choice is among Jacobi's, multigrid and factors.

1. Each has a price, for its set-up and for the solves that are expected. That of factors comes from
   the predicted fill, and they are not offered if they would not fit. That of an iteration is a
   forecast from the diameter of the graph, until a solve has measured it.
2. The cheapest is made. An iteration may take as many steps as would make it dearer than the next.
3. If a solve takes more, or stagnates, that is noted as measured, and the choice is repeated.

To predict the fill takes hundreds of products. An iteration that is cheap beside that goes first.
"""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from .._slices import (
    Preconditioner,
    Request,
    Solved,
    StalledError,
    TooLargeError,
)
from . import costs
from .task import NotApplicableError, Task

_UNCERTAINTY = 2  # a forecast of iterations has to beat the price of factors by this factor
_OVERRUN = 4  # an iteration is cut short at this many times its forecast, if fill is yet to be seen
_SMALL_SHARE = 1 / 50  # of an iteration's price, that predicting the fill may always cost
_FEWEST_ROWS = 2000  # below, predicting the fill takes only a few milliseconds
_LITTLE_FILL = 4  # with at most so many times the entries, a solve by factors costs a few products
_CROSSINGS = 1.5  # of its graph, that a solve with Jacobi's preconditioner takes as a rule
_CYCLES = 10  # of multigrid in a solve, and as a guess of the caller's preconditioner
_DIGITS = 16  # the natural logarithm of the reduction in a typical inexact solve
_JACOBI_VECTORS = 10
_HIERARCHY = 6  # times the memory of the real matrix, as PETSc's may be complex


class Plan(NamedTuple):
    """A solver with the costs of making it and of one solve, and its bytes on a rank."""

    preconditioner: Preconditioner
    set_up: float
    solve: float
    nbytes: float
    most: float = math.inf  # iterations in a solve

    def price(self, solves: float) -> float:
        """Return the cost of the set-up and of so many solves."""
        return self.set_up + solves * self.solve


def plan(task: Task, pole: complex, solves: float) -> Plan:
    """Return the best way to so many solves at a pole, or raise NotApplicableError."""
    slices = task.slices
    asked = slices.engine.preconditioner
    if asked == "lu" or (asked is None and slices.is_dense):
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
    needed = fill.memory(is_complex) / task.owner.team.size
    if task.slices.engine.preconditioner is None:  # there are other ways, so it takes no risk
        needed *= fill.margin
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs factors of about {needed:,.0f} bytes, which do not fit in max_memory"
        )
    if _measured(task).get(("lu", pole)) == math.inf:
        raise NotApplicableError("could not factorise, for lack of memory")
    solving = costs.solving(task, fill, _is_complex(task, pole))
    return Plan("lu", costs.factorising(task, fill, is_complex), solving, needed)


def _by_iteration(task: Task, pole: complex, preconditioner: Preconditioner) -> Plan:
    slices = task.slices
    is_complex = _is_complex(task, pole)
    if _measured(task).get((_name(preconditioner), pole)) == math.inf:
        raise NotApplicableError(_stalls_with(preconditioner))
    iterations = _most_measured(task, preconditioner)
    matrix = costs.shifted_entries(task) * (20 if is_complex else 12) * slices.has_entries
    needed = matrix + _JACOBI_VECTORS * task.rows * (16 if is_complex else 8)
    if preconditioner == "jacobi":
        iterations = iterations or _likely_iterations(task, pole)
        set_up = costs.starting_to_iterate(task)
    else:
        iterations = iterations or _CYCLES
        set_up = costs.hierarchy(task)
        needed += _HIERARCHY * matrix
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs about {needed:,.0f} bytes to iterate, which do not fit in max_memory"
        )
    each = costs.iterating(task, is_complex, iterations, preconditioner != "jacobi")
    return Plan(preconditioner, set_up, each, needed)


def _likely_iterations(task: Task, pole: complex) -> float:
    """Forecast Jacobi's from the graph, or from the condition number if that gives fewer."""
    slices = task.slices
    iterations = _DIGITS + _CROSSINGS * slices.diameter
    if slices.only_solves:
        return iterations
    enclosure = slices.enclosure
    distance = slices.clearance(pole)
    if not distance:
        return iterations
    condition = (float(enclosure.radius[0]) + abs(pole)) / distance
    return min(iterations, _DIGITS * math.sqrt(condition) / 2)


def first_trial(task: Task, pole: complex, solves: float) -> Plan | None:
    """Return Jacobi's plan, if a glance at the pattern shows that the fill is not worth a look."""
    slices = task.slices
    is_open = slices.engine.preconditioner is None and not _measured(task)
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
    has_multigrid = task.slices.engine.may_use_petsc or find_spec("pyamg") is not None
    kinds: list[Preconditioner] = ["lu", "jacobi", "amg"] if has_multigrid else ["lu", "jacobi"]
    priced: list[tuple[float, Plan]] = []
    obstacles = []
    for kind in kinds:
        try:
            own = by_factors(task, pole) if kind == "lu" else _by_iteration(task, pole, kind)
        except NotApplicableError as error:
            obstacles.append(str(error))
        else:
            if (
                kind == "lu"
                and costs.fill(task).entries <= _LITTLE_FILL * task.slices.stored_entries
            ):
                return own
            priced.append((own.price(solves) * (1 if kind == "lu" else _UNCERTAINTY), own))
    if not priced:
        raise NotApplicableError(", and ".join(obstacles[:2]))
    (_, best), *others = sorted(priced, key=lambda pair: pair[0])
    if best.preconditioner == "lu" or not others:
        return best
    is_complex = _is_complex(task, pole)
    iteration = costs.iterating(task, is_complex, 1, best.preconditioner != "jacobi")
    # The first solves are the most accurate, and take about twice the mean.
    return best._replace(most=2 * (others[0][0] - best.set_up) / solves / iteration)


def _measured(task: Task) -> dict[tuple[str, complex], float]:
    """The iterations that a solve is known to need, by solver and pole. Infinite if it fails."""
    return task.slices.remember("iterations", dict)


def _most_measured(task: Task, preconditioner: Preconditioner) -> float:
    """Return the most that a solve has been cut short of at any pole, as the others are alike."""
    measured = _measured(task).items()
    own = (count for (name, _), count in measured if name == _name(preconditioner))
    return max((count for count in own if count < math.inf), default=0)


def _name(preconditioner: Preconditioner) -> str:
    return preconditioner if isinstance(preconditioner, str) else "the caller's"


def _stalls_with(preconditioner: Preconditioner) -> str:
    name = repr(preconditioner) if isinstance(preconditioner, str) else "that was given"
    return (
        f"could not solve a shifted system, as the iteration stalls with the preconditioner {name}"
    )


class Solves:
    """A task's solves at some poles, which all keep their solvers. Collective over the owner.

    Parameters
    ----------
    count : float
        The solves that are expected at each pole.
    factorises : bool
        Whether to take factors, whatever else is cheaper.
    """

    def __init__(
        self, task: Task, poles: tuple[complex, ...], count: float, factorises: bool = False
    ) -> None:
        self._task = task
        self._poles = poles
        self._count = count
        self._factorises = factorises

    def prepare(self, pole: complex) -> None:
        """Have a solver for a pole, or raise NotApplicableError or SingularError."""
        task = self._task
        slices = task.slices
        while pole not in slices.poles or (self._factorises and not self.is_exact(pole)):
            best = by_factors(task, pole) if self._factorises else plan(task, pole, self._count)
            task.meter.cost += best.set_up
            try:
                slices.make_solver(pole, best.preconditioner, self._poles, best.most)
            except TooLargeError:
                _measured(task)["lu", pole] = math.inf
            task.owner.poll()

    def is_exact(self, pole: complex) -> bool:
        """Tell whether a pole's solver is at hand, and has factors."""
        solver = self._task.slices.solvers.get(pole)
        return solver is not None and solver.preconditioner == "lu"

    def solve(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        """Return inv(A - pole) b for (rows, s) columns, and add the work to the meter."""
        task = self._task
        while True:
            self.prepare(pole)
            solver = task.slices.solvers[pole]
            try:
                solved = task.slices.solve(pole, b, request._replace(poll=task.owner.poll))
            except StalledError as error:
                self._count_iterations(pole, error.iterations)
                # A solve that was cut short is taken to have been half done.
                needed = 2 * solver.most if error.is_cut_short else math.inf
                _measured(task)[_name(solver.preconditioner), pole] = needed
                task.slices.solvers.pop(pole).release()
                continue
            if self.is_exact(pole):
                solves = b.shape[1] * (1 if request.rtol is None else costs.SOLVES_FOR_AN_ERROR)
                task.meter.add(0, b.shape[1], solves * cost_of_a_solve(task, pole))
            else:
                self._count_iterations(pole, solved.iterations)
            return solved

    def _count_iterations(self, pole: complex, iterations: int) -> None:
        task = self._task
        is_complex = _is_complex(task, pole)
        is_cycle = task.slices.solvers[pole].preconditioner != "jacobi"
        task.meter.add(0, iterations, costs.iterating(task, is_complex, iterations, is_cycle))


def cost_of_a_solve(task: Task, pole: complex) -> float:
    """Return that of the solver which is at hand for a pole."""
    preconditioner = task.slices.solvers[pole].preconditioner
    if preconditioner != "lu":
        return _by_iteration(task, pole, preconditioner).solve
    is_complex = _is_complex(task, pole)
    return costs.solving(task, costs.fill(task), is_complex)
