"""Estimate every slice on its owner, and share the tolerance of the whole among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Integral
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np

from .._arrays import EPS, norms
from .._errors import DomainError, InputError, unknown_name
from .._functions import is_real_answer
from .._functions.powers import Logarithm
from .._methods import Evidence, History, Task
from .._parallel import Group
from .._solver.driver import Run
from .._solver.equations import Equation
from .._solver.exchange import Piece, to_rows
from .._solver.options import Keywords, Options, Progress
from .._solver.problem import Problem
from .._solver.solver import open_run, open_workspace
from .._solver.work import Work
from .determinant import LogAction
from .goals import BIAS_SHARE, Goal, Trace
from .powers import is_hermitian
from .sampling import estimate
from .slice_action import FINEST, SliceAction

_OPTIONS = (
    "rtol", "atol", "method", "max_steps", "max_memory", "backend", "kernel", "comm", "callback",
)  # fmt: skip
_MARGIN = 0.95  # of the tolerance, as the answer's size changes while the slices are refined


class Part(NamedTuple):
    """What every rank learns of a slice's estimate. `total` is its trace."""

    total: complex
    standard_error: float
    noise: float
    bias: float
    is_final: bool
    is_sampled: bool
    is_accurate: bool  # whether its entries are exact, to the relative error that was asked
    on_cut: bool
    evidence: Evidence
    history: History
    products: int


def checked_keywords(given: dict[str, Any]) -> Keywords:
    """Return those of the solvers' options that an estimate takes."""
    for name in set(given) - set(_OPTIONS):
        raise unknown_name("option", name, _OPTIONS)
    if Options.checked(cast(Keywords, given)).method == "paper":
        raise InputError("method='paper' computes f(A) * B alone. Use method='auto'.")
    return cast(Keywords, given)


def checked_seed(seed: object) -> int:
    """Return the seed of the probes."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}.")
    return int(seed)


@contextmanager
def open_slices(
    A: Any, make_equation: Callable[[], Equation], options: dict[str, Any]
) -> Iterator[tuple[Problem, Run, Group]]:
    """Yield a run in which each slice is whole on its owner. Collective."""
    start = perf_counter()
    with open_workspace(A, options.get("comm"), splits=False) as workspace:
        keywords, unused = checked_keywords(options), np.ones(workspace.A.shape[1:])
        with open_run(workspace, make_equation, unused, keywords, start) as (problem, run):
            yield problem, run, workspace.group


def singles(works: Iterable[Work]) -> Iterator[Task]:
    """Yield a task for each slice, and free the slice's factors after it."""
    for work in works:
        for j in range(len(work.numbers)):
            task = work.tasks[0].single(j)
            yield replace(task, limits=task.limits.with_steps(math.inf), tell=None)
            task.slices.release()


class Survey:
    """The trace or the diagonal of f(A). Making it does the work, and is collective.

    The slices' probes are independent, so their sampling errors add up in squares.

    Attributes
    ----------
    parts : dict
        For each slice that was estimated.
    answer : number, or this rank's (rows, n3) array
    size, error, standard_error : float
        The answer's norm, and absolute errors.
    """

    def __init__(self, problem: Problem, run: Run, group: Group, kind: type[Goal], seed: int):
        self._problem, self._run, self._group = problem, run, group
        self._kind, self._seed, self._transform = kind, seed, problem.storage.transform
        self.parts: dict[int, Part] = {}
        self._diagonals: dict[int, np.ndarray] = {}  # this rank's rows
        numbers, options = self._transform.independent(problem.is_mirrored), problem.options
        self._slices, self._finest = len(numbers), FINEST
        # Several slices first show how large the answer is, and which of them vary most.
        first = kind(options.rtol, options.atol) if len(numbers) == 1 else kind(0, math.inf)
        goals = dict.fromkeys(numbers, first)
        while goals:
            self._round(goals)
            # On a branch cut, f of the conjugate is not the conjugate of f.
            mirrors = {self._transform.mirror(k) for k, part in self.parts.items() if part.on_cut}
            goals = {k: first for k in mirrors if k is not None and k not in self.parts}
            if not goals:
                self._add_up()
                goals = {} if self.is_converged else self._closer_goals() or self._finer_goals()

    @property
    def _allowed(self) -> float:
        return max(self._problem.options.rtol * self.size, self._problem.options.atol)

    @property
    def is_converged(self) -> bool:
        """Whether the tolerance holds, or the answer is zero, for which rtol means nothing."""
        return self.error <= self._allowed or self._is_zero

    @property
    def _is_zero(self) -> bool:
        """Whether exact entries cancel in all the digits that are known of them."""
        return self.size <= self.error and all(part.is_accurate for part in self.parts.values())

    def _round(self, goals: dict[int, Goal]) -> None:
        pieces: list[Piece] = []

        def act(works: Iterable[Work]) -> dict[int, Part]:
            return {
                (k := t.numbers[0]): self._estimate(t, goals[k], pieces) for t in singles(works)
            }

        self.parts |= self._run.on_owners(sorted(goals), act)
        if self._kind is not Trace:
            arrived = to_rows(self._group, self._problem.layout, pieces)
            self._diagonals |= {k: values[0, :, 0] for k, values in arrived.items()}

    def _estimate(self, task: Task, goal: Goal, pieces: list[Piece]) -> Part:
        (k,), options = task.numbers, self._problem.options
        is_determinant = self._kind is Trace and isinstance(task.f, Logarithm)
        kind = LogAction if is_determinant else SliceAction
        action = kind(task, options.method, self._slices, self._finest)
        history, earlier = History(), self.parts.get(k)
        taken = earlier.history.steps[-1] if earlier else 0

        def tell(probes: int, error: float, done: bool = False) -> None:
            history.steps.append(taken + probes)
            history.estimates.append(error)
            if options.callback is not None:
                options.callback(Progress(k, taken + probes, error, done))

        random = np.random.default_rng([self._seed, k])
        found = estimate(action, goal, random, options.max_steps or math.inf, tell)
        size, noise, bias = (
            float(x[0]) for x in (goal.size(found.values), found.noise, found.bias)
        )
        if not math.isfinite(size + noise):
            raise DomainError(f"The answer overflows in Fourier slice {k}.")
        tell(action.probes, (noise + bias) / size if size else 0.0, done=goal.atol < math.inf)
        history.method = action.method
        is_real = is_real_answer(task.f, is_hermitian(task.slices), action.on_cut)
        values = found.values.real.astype(found.values.dtype) if is_real else found.values
        if self._kind is not Trace:
            pieces.append(Piece(k, task.slices.rows, values[None, :, None]))
        is_exact = found.is_final and noise == 0
        return Part(
            complex(values.sum()),
            float(found.standard_error[0]),
            noise,
            bias,
            found.is_final,
            not is_exact,
            is_exact and action.is_accurate,
            action.on_cut,
            action.evidence if is_exact else Evidence.ESTIMATE,
            history,
            action.products + (earlier.products if earlier else 0),
        )

    def _stands_for_two(self, k: int) -> bool:
        return self._problem.is_mirrored and self._transform.mirror(k) not in (None, *self.parts)

    def _add_up(self) -> None:
        parts, shares = self.parts, self._transform.shares
        is_real = self._problem.has_real_answer(any(part.on_cut for part in parts.values()))
        counted = partial(_with_conjugate, is_real=is_real)
        pairs = {k: self._stands_for_two(k) for k in parts}
        self.answer: Any
        if self._kind is Trace:
            self.answer = sum(counted(parts[k].total, pairs[k]) for k in sorted(parts))
            self.size = abs(self.answer)
            self._weights = np.array([1.0 + pairs[k] for k in parts])
        else:
            self.answer = sum(
                counted(np.outer(self._diagonals[k], shares(k)), pairs[k]) for k in sorted(parts)
            )
            self.size = float(norms(np.array(self._group.allgather(norms(self.answer.ravel())))))
            self._weights = np.array([(1 + pairs[k]) * norms(shares(k)) for k in parts])
        errors = np.array([(p.standard_error, p.noise, p.bias) for p in parts.values()])
        standard, noise, bias = errors.T * self._weights
        self.error = float(norms(noise) + bias.sum())
        self.standard_error = math.hypot(*standard, bias @ [p.is_sampled for p in parts.values()])

    def _closer_goals(self) -> dict[int, Goal]:
        """Return new goals for the slices that exceed their shares of the tolerance.

        Variances in proportion to the present errors take the fewest probes (Neyman, 1934).
        """
        weights, parts = self._weights, self.parts
        noises = weights * [part.noise for part in parts.values()]
        # An answer that is lost in its error says little about its size.
        whole = _MARGIN * max(self._allowed, min(self._problem.options.rtol, 0.5) * self.error)
        atols = whole * np.sqrt(noises / (noises.sum() or 1)) / weights
        bias = BIAS_SHARE * whole / weights.sum()
        goals = {}
        for (k, part), atol in zip(parts.items(), atols.tolist(), strict=True):
            if not part.is_final and (part.noise > (1 - BIAS_SHARE) * atol or part.bias > bias):
                goals[k] = self._kind(0, max(atol, bias), bias)
        return goals

    def _finer_goals(self) -> dict[int, Goal]:
        """Return goals for the exact slices, once, if the tolerance needs more of their digits."""
        if self._finest < FINEST:
            return {}
        exact = [k for k, part in self.parts.items() if not part.is_sampled]
        self._finest = max(FINEST * BIAS_SHARE * self._allowed / self.error, EPS)
        return dict.fromkeys(exact, self._kind(0, BIAS_SHARE * self._allowed / self._weights.sum()))


def _with_conjugate(value: Any, is_pair: bool, is_real: bool) -> Any:
    return 2 * value.real if is_pair else value.real if is_real else value
