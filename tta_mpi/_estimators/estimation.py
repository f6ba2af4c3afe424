"""A trace or a diagonal as the sum of the slices' own, which share the tolerance of the whole."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, norms
from .._errors import DomainError
from .._functions import Logarithm, is_real_answer
from .._methods import Evidence, History, Task
from .._solver import Dealing, Outcome, Piece, SliceRun
from .goals import BIAS_SHARE, Goal, Trace
from .log_action import LogAction, may_factorise
from .powers import is_hermitian
from .route import FINEST
from .sampling import estimate
from .slice_action import SliceAction

_MARGIN = 0.95  # of the tolerance, as the answer's size changes while the slices are refined


class SliceEstimate(NamedTuple):
    """What every rank learns of a slice's estimate. The errors are as in a `Diagonal`."""

    trace: complex
    standard_error: float
    sampling_error: float
    bias: float
    is_final: bool
    is_sampled: bool
    is_accurate: bool  # whether its entries are exact, to the relative error that was asked


class Estimation:
    """The trace or the diagonal of f(A). Making it does the work, and is collective.

    The slices' probes are independent, so their sampling errors add up in squares.

    Attributes
    ----------
    answer : number, or this rank's (rows, n3) array
    size, error, standard_error : float
        The answer's norm, and absolute errors.
    """

    def __init__(self, run: SliceRun, kind: type[Goal], seed: int) -> None:
        self._run = run
        self._options = options = run.problem.options
        self._kind = kind
        self._seed = seed
        self._finest = FINEST
        self._is_determinant = kind is Trace and isinstance(run.problem.equation.f, Logarithm)
        # A probe's signs and colours go by the caller's numbers of the rows.
        dealing = Dealing.WHOLE if self._is_determinant and may_factorise(run) else Dealing.IN_ORDER
        self._estimates: dict[int, SliceEstimate] = {}
        # Several slices first show how large the answer is, and which of them vary most.
        is_alone = len(run.independent) == 1
        self._first_goal = kind(options.rtol, options.atol) if is_alone else kind(0, math.inf)
        self._goals = dict.fromkeys(run.independent, self._first_goal)
        while self._goals:
            self._estimates |= run.map_each(self._estimate, sorted(self._goals), dealing)
            self._add_up()
            self._goals = {} if self.is_converged else self._closer_goals() or self._finer_goals()

    @property
    def is_converged(self) -> bool:
        """Whether the tolerance holds, or the answer is zero, for which rtol means nothing."""
        is_accurate = all(own.is_accurate for own in self._estimates.values())
        is_zero = is_accurate and self.size <= self.error  # in all the digits that are known
        return self.error <= self._allowed or is_zero

    @property
    def probes(self) -> int:
        """How many were multiplied, on the slices that were sampled."""
        return sum(
            self._run.outcomes[k].steps for k, own in self._estimates.items() if own.is_sampled
        )

    @property
    def advice(self) -> str:
        """What to tell the caller if the tolerance does not hold."""
        is_sampled = any(own.is_sampled for own in self._estimates.values())
        remedy = "Raise max_steps or" if is_sampled else "Rounding errors allow no more: raise"
        return (
            f"The answer has the size {self.size:.1e}, and the error {self.error:.1e}. "
            f"{remedy} rtol, or set atol."
        )

    @property
    def _allowed(self) -> float:
        return max(self._options.rtol * self.size, self._options.atol)

    def _estimate(self, tasks: list[Task]) -> SliceEstimate:
        """Estimate one slice's diagonal. Collective over its owner."""
        run, task = self._run, tasks[0]
        (k,) = task.numbers
        team = task.owner.team
        goal = self._goals.get(k, self._first_goal)  # a mirror comes unasked
        action = self._action(task, goal)
        history = History()
        earlier_probes = run.outcomes[k].steps if k in run.outcomes else 0

        def report(probes: int, error: float, done: bool = False) -> None:
            history.steps.append(earlier_probes + probes)
            history.estimates.append(error)
            run.report(k, earlier_probes + probes, error, done)

        random = np.random.default_rng([self._seed, k])
        found = estimate(action, goal, random, self._options.max_steps or math.inf, report)
        sizes = goal.size(found.values, team)
        errors = found.sampling_error + found.bias
        if not np.isfinite(sizes + found.sampling_error).all():
            raise DomainError(f"The answer overflows in Fourier slice {k}.")
        relative_error = float(errors[0] / sizes[0]) if sizes[0] else 0.0
        with team.together():
            report(action.probes, relative_error, done=goal.atol < math.inf)
        history.method = action.method

        values = found.values
        is_complex = task.owner.any(values.imag)
        if is_complex and is_real_answer(task.f, is_hermitian(task.slices), action.on_cut):
            values = values.real.astype(values.dtype)
        if self._kind is not Trace:
            run.keep(Piece(k, task.slices.rows, values[None, :, None]))
        is_exact = found.is_final and not found.sampling_error.any()
        evidence = action.evidence if is_exact else Evidence.ESTIMATE
        run.finish(k, Outcome(sizes, errors, history, action.on_cut, evidence, action.products))
        return SliceEstimate(
            trace=complex(team.sum(values.sum(keepdims=True))[0]),
            standard_error=float(found.standard_error[0]),
            sampling_error=float(found.sampling_error[0]),
            bias=float(found.bias[0]),
            is_final=found.is_final,
            is_sampled=not is_exact,
            is_accurate=is_exact and action.is_accurate,
        )

    def _action(self, task: Task, goal: Goal) -> SliceAction:
        # Here max_steps and the callback count probes, and not the steps of each probe's solve.
        task = replace(task, limits=task.limits.with_steps(math.inf), callback=None)
        kind = LogAction if self._is_determinant else SliceAction
        return kind(task, self._options.method, len(self._run.independent), self._finest, goal)

    def _add_up(self) -> None:
        """Find the answer and its errors, and the weight of each slice's error in those."""
        run, estimates = self._run, self._estimates
        is_real = run.problem.has_real_answer(any(own.on_cut for own in run.outcomes.values()))

        def with_mirror(k: int, value: Any) -> Any:
            copies = run.copies(k)
            return copies * value.real if is_real or copies == 2 else value

        self.answer: Any
        self._weights = np.array([float(run.copies(k)) for k in estimates])
        if self._kind is Trace:
            self.answer = sum(with_mirror(k, estimates[k].trace) for k in sorted(estimates))
            self.size = abs(self.answer)
        else:
            shares = run.problem.storage.transform.shares
            diagonals = run.rows()
            self.answer = sum(
                with_mirror(k, np.outer(diagonals[k][0, :, 0], shares(k)))
                for k in sorted(estimates)
            )
            self.size = run.group.norm(self.answer)
            self._weights *= [norms(shares(k)) for k in estimates]
        errors = [(own.standard_error, own.sampling_error, own.bias) for own in estimates.values()]
        standard, sampling, bias = np.transpose(errors) * self._weights
        self.error = float(norms(sampling) + bias.sum())
        is_sampled = [own.is_sampled for own in estimates.values()]
        self.standard_error = math.hypot(*standard, bias @ is_sampled)

    def _closer_goals(self) -> dict[int, Goal]:
        """Return new goals for the slices that exceed their shares of the tolerance.

        Variances in proportion to the present errors take the fewest probes (Neyman, 1934).
        """
        weights, estimates = self._weights, self._estimates
        errors = weights * [own.sampling_error for own in estimates.values()]
        # An answer that is lost in its error says little about its size.
        whole = _MARGIN * max(self._allowed, min(self._options.rtol, 0.5) * self.error)
        atols = whole * np.sqrt(errors / (errors.sum() or 1)) / weights
        bias = BIAS_SHARE * whole / weights.sum()
        goals = {}
        for (k, own), atol in zip(estimates.items(), atols.tolist(), strict=True):
            is_over = own.sampling_error > (1 - BIAS_SHARE) * atol or own.bias > bias
            if is_over and not own.is_final:
                goals[k] = self._kind(0, max(atol, bias), bias)
        return goals

    def _finer_goals(self) -> dict[int, Goal]:
        """Return goals for the exact slices, once, if the tolerance needs more of their digits."""
        if self._finest < FINEST:
            return {}
        exact = [k for k, own in self._estimates.items() if not own.is_sampled]
        self._finest = max(FINEST * BIAS_SHARE * self._allowed / self.error, EPS)
        return dict.fromkeys(exact, self._kind(0, BIAS_SHARE * self._allowed / self._weights.sum()))
