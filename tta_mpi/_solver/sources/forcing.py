"""U' = -A * U + g(t), for a source g that is a function of time.

On each piece of the time axis g is replaced by a polynomial, for which one sum of phi functions
solves the equation exactly, however stiff A is. How the pieces' errors grow depends on A, so a
second pass, on other pieces and to a closer tolerance, has to confirm the answer.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..._arrays import EPS, TINY
from ..._errors import ConvergenceError, InputError
from ..._functions import Exponential
from ..._methods import relative
from ..arguments import OwnRows, checked_problem, own_rows
from ..checkpoints import Losses
from ..equations import Evolution, PolynomialSource
from ..options import Keywords
from ..result import Result, in_sequence
from ..run import Workspace, if_converged
from ..solving import solve_phi_sum
from .pieces import FINEST, PASSES, SourceOnRay, norms_of_each

_FIRST_SHARE = 1 / 4  # of the tolerance, for following g, and again for the solves
_CLOSER = 16  # each pass follows g more closely than the one before by at least this factor


class Forcing:
    """One call of `evolve` with a function g as its source. Every method is collective."""

    def __init__(
        self,
        workspace: Workspace,
        evolution: Evolution,
        B: Any,
        g: Callable[[Any], Any],
        keywords: Keywords,
    ) -> None:
        problem = checked_problem(workspace, evolution, B, keywords)
        self._workspace = workspace
        self._group = workspace.group
        self._g = g
        self._losses = Losses(workspace.group)  # all steps share one warning
        self._keywords = keywords
        self._options = problem.options
        self._loose_rtol = problem.loose_rtol
        self._shape = problem.shape
        self._times = evolution.times
        self._breakpoints = np.unique(evolution.breakpoints)
        if not np.array_equal(self._group.broadcast(self._breakpoints), self._breakpoints):
            raise InputError("Every rank must pass the same arguments, but the breakpoints differ.")
        if self._options.steps is not None:
            raise InputError("A source that is a function of t needs a tolerance, and not steps.")
        (self._B,) = own_rows(workspace, "B", [B], self._shape)
        self._rays = [
            (direction, outputs, SourceOnRay(self._sample, direction, self._group))
            for direction, outputs in Exponential(self._times).rays
        ]
        self._results: list[Result] = []  # of all steps, without their answers

    def result(self) -> Result:
        """Return the answer of the first pass that agrees with the one before."""
        options = self._options
        group = self._group
        for_source = for_solves = _FIRST_SHARE
        earlier = None
        for number in range(PASSES):
            answers, shortfalls = self._pass(number, for_source, for_solves)
            sizes = norms_of_each(answers, group)
            allowed = np.maximum(options.rtol * sizes, max(options.atol, TINY))
            if earlier is not None:
                errors = np.maximum(norms_of_each(answers - earlier, group), shortfalls * sizes)
                if (errors <= allowed).all() or (shortfalls * sizes > allowed).any():
                    break
                tightening = max(float((allowed / np.maximum(errors, allowed)).min()) / 2, EPS)
                for_source *= tightening
                for_solves *= tightening
            for_source /= _CLOSER
            earlier = answers
        seconds = float(group.max(np.array([perf_counter() - self._workspace.started]))[0])
        estimates = relative(errors, sizes)
        result = in_sequence(
            self._results, answers, errors <= allowed, estimates, seconds, self._loose_rtol
        )
        advice = "Shorter time steps did not help: raise rtol, or set atol."
        return if_converged(result, options.rtol, advice)

    def _pass(
        self, number: int, for_source: float, for_solves: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return U at all times, and the summed relative errors of the steps that fell short."""
        rtol = for_source * self._options.rtol
        atol = for_source * self._options.atol
        answers = [self._B] * len(self._times)
        shortfalls = np.zeros(len(self._times))
        for direction, outputs, source in self._rays:
            times = np.abs(self._times[outputs])
            pieces = source.pieces(times, self._breakpoints, number, rtol, atol)
            U = self._B
            shortfall = 0.0
            for piece in pieces:
                is_due = (piece.start < times) & (times <= piece.end)
                stops, places = np.unique([*times[is_due], piece.end], return_inverse=True)
                lengths = direction * (stops - piece.start)
                operands = [U, *source.derivatives(piece)]
                result = self._step(operands, lengths, for_solves / len(pieces))
                U = result.local[-1]
                if not result.converged:
                    shortfall += result.error_estimate
                for output, place in zip(outputs[is_due], places, strict=False):
                    answers[output] = result.local[place]
                    shortfalls[output] = shortfall
        (at_start,) = np.nonzero(self._times == 0)
        has_mass = self._workspace.mass is not None
        if len(at_start) and (has_mass or not self._results):  # a singular mass changes B
            load = self._sample(np.zeros(1)) if has_mass else []
            result = self._step([self._B, *load], np.zeros(1), for_solves)
            for output in at_start if has_mass else ():
                answers[output] = result.local[0]
                shortfalls[output] = 0 if result.converged else result.error_estimate
        return np.array(answers), shortfalls

    def _sample(self, times: np.ndarray) -> list[np.ndarray]:
        """Return this rank's rows of g at some times. g warns or raises as its author has set."""
        with np.errstate(**self._workspace.callers_errstate):
            values = map(self._g, times.tolist())
            return own_rows(self._workspace, "source(t)", values, self._shape)

    def _step(self, operands: list[np.ndarray], times: np.ndarray, share: float) -> Result:
        """Solve on one piece, from U and the derivatives of g at its start."""
        options = self._options
        rtol = max(share * options.rtol, FINEST)
        keywords = self._keywords | Keywords(rtol=rtol, atol=share * options.atol)
        if options.checkpoint is not None:
            keywords["checkpoint"] = os.path.join(options.checkpoint, f"step-{len(self._results)}")
        B = [OwnRows(operand) for operand in operands]
        try:
            result = solve_phi_sum(
                self._workspace, PolynomialSource, B, times, keywords, self._losses
            )
        except ConvergenceError as error:
            result = error.result
        self._results.append(replace(result, local=np.empty(0)))
        return result
