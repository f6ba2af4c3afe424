"""The function that a solve maps over the slices: from a stack to its answers and outcomes."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from .._methods import Journal, Solution, fixed_steps, in_step, solve
from .run import Dealing, Outcome, OwnedSlices, Piece, SliceRun, Wave
from .term_sum import TermSum


class Solving:
    """Solves the slices of a run."""

    def __init__(self, run: SliceRun) -> None:
        self._run = run
        self._options = run.problem.options

    def map(self, numbers: list[int], dealing: Dealing) -> None:
        """Solve some slices. Collective."""
        self._run.map(self._solve_wave, numbers, dealing)

    def _solve_wave(self, wave: Wave) -> None:
        if self._options.in_step:
            self._by_algorithm_4(wave)
            return
        for owned in wave:
            self._solve_stack(owned)
            del owned  # before the next slices are formed

    def _solve_stack(self, owned: OwnedSlices) -> None:
        terms = self._terms(owned)
        self._finish(owned, terms, self._solutions(terms))

    def _solutions(self, terms: TermSum, journal: Journal | None = None) -> list[list[Solution]]:
        """Return those of each term on each slice."""
        options = self._options
        solutions = []
        start = perf_counter()
        # The start comes last: where it has decayed beside a source, it needs few digits.
        for index, task in reversed(list(enumerate(terms.tasks))):
            if options.steps:
                solutions.append([fixed_steps(task, options.steps)])
            else:
                journaled = replace(task, journal=journal.within(index)) if journal else task
                solutions.append(solve(journaled, options.method))
                terms.count_rounding(index, solutions[-1])
                terms.note_sizes(index, solutions[-1])
        self._run.seconds_in_methods += perf_counter() - start
        return solutions[::-1]

    def _by_algorithm_4(self, wave: Wave) -> None:
        """Solve all slices of all ranks together, by the paper's Algorithm 4."""
        run = self._run
        options = self._options
        count = run.problem.equation.f.count  # of the times
        stacks = [(owned, self._terms(owned)) for owned in wave]
        start = perf_counter()
        weighted_tasks = []
        for owned, terms in stacks:
            weights = run.tolerance.weight(owned.numbers[0]) * np.eye(count)
            for term, task in zip(terms.terms, terms.tasks, strict=True):
                weighted_tasks.append((task, weights[:, term.outputs]))
        solutions = iter(in_step(weighted_tasks, run.everyone, count, options.rtol, options.atol))
        run.seconds_in_methods += perf_counter() - start
        for owned, terms in stacks:
            self._finish(owned, terms, [[next(solutions)] for _ in terms.tasks])

    def _terms(self, owned: OwnedSlices) -> TermSum:
        outcomes = self._run.outcomes
        steps_taken = max((outcomes[k].steps for k in owned.numbers if k in outcomes), default=0)
        return TermSum(owned, steps_taken)

    def _finish(self, owned: OwnedSlices, terms: TermSum, solutions: list[list[Solution]]) -> None:
        """Add up each slice's terms, from the solutions of each term on each slice."""
        run = self._run
        numbers = owned.numbers
        inherited = [run.operands.relative_errors(numbers, term.made_of) for term in terms.terms]
        for k, (answer, outcome) in zip(numbers, terms.totals(solutions, inherited), strict=True):
            self._keep(owned, owned.piece(k, answer), outcome)
            run.report_done(k)

    def _keep(self, owned: OwnedSlices, piece: Piece, outcome: Outcome) -> None:
        self._run.keep(piece)
        self._run.finish(piece.slice, outcome)
