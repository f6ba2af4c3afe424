"""An equation on one stack of slices: from its terms to tasks, and from solutions to outcomes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._arrays import EPS, is_finite
from .._errors import DomainError
from .._methods import Meter, Solution, Stop, Task, are_cheaper, solve
from .equations import Equation, Term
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
        self._solved: list[tuple[slice, np.ndarray]] = []  # the outputs and sizes of some terms
        self.terms = self._cheapest_terms()
        # A slice that is solved again gets at least one more step.
        limits = owned.limits
        if limits.steps <= steps_taken:
            limits = limits.with_steps(steps_taken + 1)
        self.tasks = [
            owned.task(
                term.f,
                term.vectors,
                slices=term.slices or owned.slices,
                allowance=self._allowance(term),
                limits=limits,
                meter=Meter(steps_taken),
            )
            for term in self.terms
        ]

    def _cheapest_terms(self) -> list[Term]:
        """Return a term for each operand, unless the equation can join them for less."""
        owned = self._owned
        equation = owned.problem.equation
        options = owned.problem.options
        if equation.apart is None or options.checkpoint is not None:  # which needs the same terms
            return self._terms_of(equation)
        joined = cache(partial(self._terms_of, equation))

        def joined_task() -> Task:
            first = joined()[0]
            return owned.task(first.f, first.vectors, slices=first.slices or owned.slices)

        task = owned.task(equation.f, owned.operands[0])
        if are_cheaper(task, options.method, len(owned.operands), joined_task):
            return self._terms_of(equation.apart)
        return joined()

    def _terms_of(self, equation: Equation) -> list[Term]:
        owned = self._owned
        norms = owned.owner.block_norms
        return list(equation.terms(owned.slices, owned.operands, self._multiply, norms))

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
        if sharing == 1 and offsets is None:
            return partial(tolerance.allowance, outputs)

        def allowance(numbers: list[int], sizes: np.ndarray) -> np.ndarray:
            if offsets is not None:  # a small correction leaves an answer of the offset's size
                sizes = np.maximum(sizes, offsets[[stack.index(k) for k in numbers]] - sizes)
            for others, of_others in self._solved:  # and so does a term beside a larger one
                if others == outputs:
                    sizes = np.maximum(sizes, of_others[:, list(map(stack.index, numbers))] - sizes)
            return tolerance.allowance(outputs, numbers, sizes) / sharing

        return allowance

    def note_sizes(self, index: int, solutions: list[Solution]) -> None:
        """Let the other terms know how large one is at least."""
        if len(self.terms) > 1:
            least = np.array([own.sizes - own.errors for own in solutions]).T
            self._solved.append((self.terms[index].outputs, np.fmax(least, 0)))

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

    def totals(
        self, solutions: list[list[Solution]], inherited: list[np.ndarray | float]
    ) -> Iterator[tuple[np.ndarray, Outcome]]:
        """Yield each slice's answer, (count, rows, s), and its outcome, from each term's solutions.

        `inherited` are the relative errors that the transform has left in each term's operands.
        """
        owned = self._owned
        problem = owned.problem
        answers, sizes, errors = self._sums(solutions, inherited)
        if not is_finite(sizes):
            k = owned.numbers[np.isfinite(sizes).all(axis=1).argmin()]
            with owned.owner.together():
                raise DomainError(f"The answer overflows in Fourier slice {k}.")
        for index, own in enumerate(zip(*solutions, strict=True)):
            outcome = self._outcome(own, sizes[index], errors[index])
            is_real = problem.storage.is_real_slice(owned.numbers[index]) and (
                problem.has_real_answer(on_cut=True) if outcome.on_cut else problem.is_mirrored
            )
            yield answers[index].real if is_real else answers[index], outcome

    def _outcome(self, terms: Sequence[Solution], sizes: np.ndarray, errors: np.ndarray) -> Outcome:
        """Return a slice's outcome, with the longest history and the worst end of any term."""
        first = terms[0]
        worst = None if first.stop is Stop.CONVERGED else first
        outcome = Outcome(sizes, errors, first.history, first.on_cut, first.evidence)
        outcome.products = self._products + first.products
        method = first.history.method
        for term in terms[1:]:
            if term.history.steps[-1] > outcome.steps:
                outcome.history = term.history
            if term.history.method not in ("", method):
                method = "mixed" if method else term.history.method
            outcome.on_cut |= term.on_cut
            outcome.evidence = min(outcome.evidence, term.evidence)
            outcome.products += term.products
            if term.stop is not Stop.CONVERGED and (worst is None or term.excess > worst.excess):
                worst = term
        outcome.history.method = method
        if worst:
            outcome.stop = worst.stop
            outcome.failure = worst.failure
        return outcome

    def _sums(
        self, solutions: list[list[Solution]], inherited: list[np.ndarray | float]
    ) -> tuple[Sequence[np.ndarray], np.ndarray, np.ndarray]:
        """Return the sum of the terms on each slice, with their (k, count) norms and errors."""
        owned = self._owned
        if len(solutions) == 1 and self.terms[0].offset is None:
            height = owned.slices.rows.stop - owned.slices.rows.start  # without augmented rows
            sizes = np.array([own.sizes for own in solutions[0]])
            errors = np.array([own.errors for own in solutions[0]])
            answers = [own.answer[:, :height] for own in solutions[0]]
            return answers, sizes, errors + inherited[0] * sizes

        def norms(blocks: np.ndarray) -> np.ndarray:
            return owned.owner.block_norms(blocks[..., None, :])[..., 0]

        shape = len(owned.numbers), owned.problem.equation.f.count
        offsets = [term.offset for term in self.terms if term.offset is not None]
        dtype = np.result_type(*{own.answer.dtype for term in solutions for own in term}, *offsets)
        total = np.zeros((*shape, *solutions[0][0].answer.shape[1:]), dtype)
        errors = np.zeros(shape)
        for term, of_slices, share in zip(self.terms, solutions, inherited, strict=True):
            parts = _stacked([own.answer for own in of_slices])
            sizes = np.array([own.sizes for own in of_slices])
            if term.offset is not None:  # a correction cannot be finer than the guess's last digit
                offset = term.offset.swapaxes(0, 1)[:, None]
                parts = parts + offset
                sizes = norms(parts)
                errors[:, term.outputs] += EPS * norms(offset)
            total[:, term.outputs] += parts
            errors[:, term.outputs] += np.array([own.errors for own in of_slices]) + share * sizes
        return list(total), norms(total), errors


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """A single slice may be large, and is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)
