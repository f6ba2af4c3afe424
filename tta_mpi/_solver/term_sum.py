"""An equation on one stack of slices: from its terms to tasks, and from solutions to outcomes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import EPS
from .._errors import DomainError
from .._methods import Meter, Solution, Stop, Task, solve
from .equations import Term
from .run import Outcome, OwnedSlices

_ROUGHLY = 0.1  # the relative error with which an error is itself computed
_NEGLIGIBLE = 0.01  # of the allowance: an error below this need not be known at all


class TermSum:
    """The sum of terms f(A) v on slices that have taken some steps before. Collective.

    Attributes
    ----------
    terms, tasks : lists
        The terms of the sum, and a task for each.
    """

    def __init__(self, owned: OwnedSlices, steps_taken: int) -> None:
        self._owned = owned
        self._products = 0  # with each slice, outside the methods
        equation = owned.problem.equation
        self.terms = list(
            equation.terms(owned.slices, owned.operands, self._multiply, owned.owner.block_norms)
        )
        # A slice that is solved again gets at least one more step.
        limits = owned.limits.with_steps(max(owned.limits.steps, steps_taken + 1))
        self.tasks = [
            replace(
                owned.task(term.f, term.vectors),
                slices=term.slices or owned.slices,
                allowance=self._allowance(term),
                limits=limits,
                meter=Meter(steps_taken),
            )
            for term in self.terms
        ]

    def _multiply(self, vectors: np.ndarray) -> np.ndarray:
        self._products += vectors.shape[2]
        return self._owned.slices.multiply(vectors)

    def _allowance(self, term: Term) -> Callable[[list[int], np.ndarray], np.ndarray]:
        """Return a term's allowance. Terms that add to the same times or shifts share theirs."""
        tolerance = self._owned.tolerance
        stack = self._owned.numbers
        outputs = term.outputs
        sharing = sum(other.outputs == outputs for other in self.terms)
        offsets = None if term.offset is None else self._owned.owner.block_norms(term.offset)

        def allowance(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
            if offsets is not None:  # a small correction leaves an answer of the offset's size
                sizes = np.maximum(sizes, offsets[[stack.index(k) for k in numbers]] - sizes)
            return tolerance.allowance(outputs, numbers, sizes) / sharing

        return allowance

    def count_rounding(self, index: int, solutions: list[Solution]) -> None:
        """Add to the errors of a term's solutions what f makes of the rounding in its vectors."""
        term = self.terms[index]
        task = self.tasks[index]
        if term.rounding is None:
            return
        allowed = task.allowed(np.array([solution.sizes for solution in solutions]).T)

        def allowance(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
            places = [task.numbers.index(k) for k in numbers]
            return np.maximum(_ROUGHLY * sizes, _NEGLIGIBLE * allowed[:, places])

        rough: Task = replace(
            task,
            vectors=term.rounding,
            allowance=allowance,
            rtol=_ROUGHLY,
            callback=None,
            meter=Meter(),
        )
        images = solve(rough, self._owned.problem.options.method)
        for solution, image, most in zip(solutions, images, allowed.T, strict=True):
            solution.errors = solution.errors + image.sizes + image.errors
            solution.products += image.products
            if solution.stop is Stop.CONVERGED and (image.sizes + image.errors > most).any():
                solution.stop = Stop.ROUNDING
                cause = "B - A * x0, and may do better without x0"
                if term.offset is None:
                    cause = "the constraints that the singular mass sets"
                method = solution.history.method
                solution.failure = f"{method!r} was limited by the rounding of {cause}"

    def total(
        self, index: int, solutions: list[Solution], inherited: list[float]
    ) -> tuple[np.ndarray, Outcome]:
        """Return a slice's answer, (count, rows, s), and its outcome, from each term's solution.

        `inherited` are the relative errors that the transform has left in each term's operands.
        """
        owned = self._owned
        problem = self._owned.problem
        k = owned.numbers[index]
        answer, sizes, errors = self._sum(index, solutions, inherited)
        if not np.isfinite(sizes).all():
            with owned.owner.together():
                raise DomainError(f"The answer overflows in Fourier slice {k}.")
        on_cut = any(solution.on_cut for solution in solutions)
        if problem.storage.is_real_slice(k) and problem.has_real_answer(on_cut):
            answer = answer.real

        history = max((solution.history for solution in solutions), key=lambda h: h.steps[-1])
        methods = {solution.history.method for solution in solutions} - {""}
        history.method = "mixed" if len(methods) > 1 else "".join(methods)
        worst = max(solutions, key=lambda own: (own.stop is not Stop.CONVERGED, own.excess))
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
        self, index: int, solutions: list[Solution], inherited: list[float]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sum of the terms on one slice, with its norms and its errors."""
        owned = self._owned
        first = solutions[0]
        if len(solutions) == 1 and self.terms[0].offset is None:
            height = owned.slices.rows.stop - owned.slices.rows.start  # without augmented rows
            return first.answer[:, :height], first.sizes, first.errors + inherited[0] * first.sizes
        norms = owned.owner.block_norms
        count = owned.problem.equation.f.count
        offsets = [term.offset for term in self.terms if term.offset is not None]
        dtype = np.result_type(*(solution.answer for solution in solutions), *offsets)
        total = np.zeros((count, *first.answer.shape[1:]), dtype)
        errors = np.zeros(count)
        for term, solution, share in zip(self.terms, solutions, inherited, strict=True):
            part = solution.answer
            sizes = solution.sizes
            if term.offset is not None:  # a correction cannot be finer than the guess's last digit
                offset = term.offset[:, index]
                part = part + offset
                sizes = norms(part[:, :, None])[:, 0]
                errors[term.outputs] += EPS * norms(offset[:, None])
            total[term.outputs] += part
            errors[term.outputs] += solution.errors + share * sizes
        return total, norms(total[:, :, None])[:, 0], errors
