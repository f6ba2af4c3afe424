"""One stack of slices: from the equation's terms to tasks, and from solutions to outcomes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from weakref import proxy

import numpy as np

from .._arrays import EPS
from .._errors import DomainError
from .._methods import Limits, Meter, Solution, Stop, Task, solve
from .._parallel import Owner
from .._slices import Slices
from .equations import Term
from .options import Progress
from .problem import Problem
from .tolerance import Outcome, Tolerance

_ROUGHLY = 0.1  # the relative error with which an error is itself computed
_NEGLIGIBLE = 0.01  # of the allowance: an error below this need not be known at all


class Work:
    """Collective over the owner.

    Attributes
    ----------
    terms, tasks : lists
        The terms of the sum, and a task for each.
    """

    def __init__(
        self,
        problem: Problem,
        numbers: list[int],
        slices: Slices,
        operands: list[np.ndarray],
        owner: Owner,
        tolerance: Tolerance,
        steps_taken: int = 0,
    ) -> None:
        self._problem, self._owner, self._tolerance = problem, owner, tolerance
        self.numbers, self.slices, options = numbers, slices, problem.options
        self._products = 0  # with each slice, outside the methods
        if problem.is_real and all(map(problem.storage.is_real_slice, numbers)):
            operands = [operand.real for operand in operands]
        operands = [np.ascontiguousarray(operand) for operand in operands]
        self.terms = list(
            problem.equation.terms(slices, operands, self._multiply, owner.block_norms)
        )
        memory = max(problem.memory - slices.nbytes, problem.memory / 2)
        steps = max(options.max_steps or math.inf, steps_taken + 1)
        limits = Limits.agreed(owner.team, memory, steps)
        me = proxy(self)  # a cycle through the tasks would keep the slices in memory
        tell = None if options.callback is None else partial(Work._tell, me)
        self.tasks = []
        for term in self.terms:
            f = term.f
            if f.varies_by_slice:
                f = f.on_slice(problem.storage.transform.columns(numbers)[:, 0])
            offsets = None if term.offset is None else owner.block_norms(term.offset)
            allowance = partial(Work._allowance, me, term, offsets)
            rtol = tolerance.of_slices or options.atol / (
                owner.block_norms(term.vectors).max() or 1
            )
            arguments = numbers, owner, allowance, rtol, limits, tell, Meter(steps_taken)
            self.tasks.append(Task(f, term.slices or slices, term.vectors, *arguments))

    def _multiply(self, vectors: np.ndarray) -> np.ndarray:
        self._products += vectors.shape[2]
        return self.slices.multiply(vectors)

    def _allowance(
        self, term: Term, offsets: np.ndarray | None, numbers: list[int], sizes: np.ndarray
    ) -> np.ndarray:
        if offsets is not None:  # a small correction leaves an answer of the offset's size
            sizes = np.maximum(sizes, offsets[[self.numbers.index(k) for k in numbers]] - sizes)
        overlapping = sum(other.outputs == term.outputs for other in self.terms)
        return self._tolerance.allowance(term.outputs, numbers, sizes) / overlapping

    def count_rounding(self, index: int, solutions: list[Solution]) -> None:
        """Add to the errors of a term's solutions what f makes of the rounding in its vectors."""
        term, task = self.terms[index], self.tasks[index]
        if term.rounding is None:
            return
        allowed = task.allowed(np.array([solution.sizes for solution in solutions]).T)

        def allowance(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
            places = [self.numbers.index(k) for k in numbers]
            return np.maximum(_ROUGHLY * sizes, _NEGLIGIBLE * allowed[:, places])

        rough = replace(
            task,
            vectors=term.rounding,
            allowance=allowance,
            rtol=_ROUGHLY,
            tell=None,
            meter=Meter(),
        )
        method = self._problem.options.method
        for solution, image, most in zip(solutions, solve(rough, method), allowed.T, strict=True):
            solution.errors = solution.errors + image.sizes + image.errors
            solution.products += image.products
            if solution.stop is Stop.CONVERGED and (image.sizes + image.errors > most).any():
                solution.stop = Stop.ROUNDING
                solution.failure = (
                    f"{solution.history.method!r} was limited by the rounding of B - A * x0, "
                    "and may do better without x0"
                )

    def finish(
        self, index: int, solutions: list[Solution], noises: list[float]
    ) -> tuple[np.ndarray, Outcome]:
        """Return a slice's answer, (count, rows, s), and its outcome, from each term's solution.

        `noises` are the relative errors that the transform has left in each term's operands.
        """
        problem, k, first = self._problem, self.numbers[index], solutions[0]
        answer, sizes, errors = first.answer, first.sizes, first.errors + noises[0] * first.sizes
        answer = answer[:, : self.slices.rows.stop - self.slices.rows.start]  # if it is augmented
        if len(solutions) > 1 or self.terms[0].offset is not None:
            answer, sizes, errors = self._sum(index, solutions, noises)
        if not np.isfinite(sizes).all():
            with self._owner.together():
                raise DomainError(f"The answer overflows in Fourier slice {k}.")
        on_cut = any(solution.on_cut for solution in solutions)
        if problem.storage.is_real_slice(k) and problem.has_real_answer(on_cut):
            answer = answer.real

        history = max((solution.history for solution in solutions), key=lambda h: h.steps[-1])
        methods = {solution.history.method for solution in solutions} - {""}
        history.method = "mixed" if len(methods) > 1 else "".join(methods)
        worst = max(
            solutions, key=lambda solution: (solution.stop is not Stop.CONVERGED, solution.excess)
        )
        return answer, Outcome(
            sizes,
            errors,
            history,
            on_cut,
            min(solution.evidence for solution in solutions),
            self._products + sum(solution.products for solution in solutions),
            worst.stop,
            worst.failure,
        )

    def _sum(
        self, index: int, solutions: list[Solution], noises: list[float]
    ) -> tuple[np.ndarray, ...]:
        offsets = [None if term.offset is None else term.offset[:, index] for term in self.terms]
        count, owner = self._problem.equation.f.count, self._owner
        dtype = np.result_type(
            *(s.answer for s in solutions), *(o for o in offsets if o is not None)
        )
        total = np.zeros((count, *solutions[0].answer.shape[1:]), dtype)
        errors = np.zeros(count)
        for term, offset, solution, noise in zip(
            self.terms, offsets, solutions, noises, strict=True
        ):
            part, sizes = solution.answer, solution.sizes
            if offset is not None:  # a correction cannot be finer than the guess's last digit
                part = part + offset
                sizes = owner.block_norms(part[:, :, None])[:, 0]
                errors[term.outputs] += EPS * owner.block_norms(offset[:, None])
            total[term.outputs] += part
            errors[term.outputs] += solution.errors + noise * sizes
        return total, owner.block_norms(total[:, :, None])[:, 0], errors

    def announce(self, k: int, outcome: Outcome) -> None:
        """Tell the callback that a slice is finished."""
        if self._problem.options.callback is not None:
            with self._owner.together():
                self._tell(k, outcome.steps, outcome.history.estimates[-1], done=True)

    def _tell(self, k: int, steps: int, estimate: float, done: bool = False) -> None:
        if self._problem.options.callback is not None and self._owner.team.rank == 0:
            self._problem.options.callback(Progress(k, steps, estimate, done))
