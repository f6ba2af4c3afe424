"""The solves of a method, each by its pole's `LinearSolver`, or by the next if that one stalls."""

from __future__ import annotations

import math

import numpy as np

from .._slices import Request, Solved, StalledError, TooLargeError
from . import costs
from .extra_precision import can_correct, corrected
from .plans import by_factors, cost_of_a_solve, cost_of_iterations, note_need, plan
from .task import NotApplicableError, Task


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
                slices.make_solver(pole, best.preconditioner, self._poles, best.most, best.gathers)
            except TooLargeError as error:
                if self._factorises or slices.engine.preconditioner == "lu":
                    raise NotApplicableError(f"could not factorise: {error}") from None
                note_need(task, pole, "lu", math.inf)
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
                note_need(task, pole, solver.preconditioner, needed)
                task.slices.solvers.pop(pole).release()
                continue
            if self.is_exact(pole):
                solves = b.shape[1] * (1 if request.rtol is None else costs.SOLVES_FOR_AN_ERROR)
                if self._needs_correction(solved, request):
                    solved = corrected(task, pole, b, solved)
                    solves *= 2
                task.meter.add(0, b.shape[1], solves * cost_of_a_solve(task, pole))
            else:
                self._count_iterations(pole, solved.iterations)
            return solved

    def _needs_correction(self, solved: Solved, request: Request) -> bool:
        """Tell whether a solution by factors has some digits, but fewer than were asked for."""
        if not request.rtol or not can_correct(self._task.slices):
            return False
        sizes = self._task.owner.norms(np.ascontiguousarray(solved.x.T))
        return bool(((request.rtol * sizes < solved.errors) & (solved.errors < sizes)).any())

    def _count_iterations(self, pole: complex, iterations: int) -> None:
        task = self._task
        preconditioner = task.slices.solvers[pole].preconditioner
        task.meter.add(0, iterations, cost_of_iterations(task, pole, preconditioner, iterations))
