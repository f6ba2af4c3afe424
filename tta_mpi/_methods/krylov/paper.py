"""The paper's Algorithms 3 and 4, and the decomposition that users keep.

Algorithm 1 (normalisation) and Algorithm 2 (the tubal Arnoldi process) are in arnoldi.py.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, norms, random_rows
from ..._errors import DomainError
from ..._functions import Function, krylov_columns
from ..._parallel import Owner
from ..converge import History, Solution, Stop, joined
from ..task import Evidence, Task, relative
from .process import KrylovProcess
from .room import longest_basis, require_room


class Factorisation(NamedTuple):
    """The small part of one slice's decomposition A V_m = V_{m+1} H, with b = norm v_1."""

    H: np.ndarray
    norm: float
    length: int  # the steps before a breakdown
    noise: float

    def approximate(self, f: Function, number: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """Algorithm 3: return the coefficients norm f(H_m) e_1, their errors, and `on_cut`."""
        (_, steps), m = self.H.shape, self.length
        if m == 0:
            return np.zeros((f.count, steps)), np.zeros(f.count), False
        columns, errors, ritz, on_cut = krylov_columns(f, self.H[:m, :m], self.noise, True)
        if errors is None or not np.isfinite(columns).all():
            raise self._undefined(f, ritz, number)
        if self.H[m, m - 1] != 0:  # the change in the last two steps stands for the error
            earlier = (
                krylov_columns(f, self.H[: m - 2, : m - 2], 0, False)[0]
                if m > 2
                else columns[:, :0]
            )
            change = norms(columns - np.pad(earlier, ((0, 0), (0, min(m, 2)))))
            errors = errors + np.nan_to_num(change, nan=np.inf)
        return self.norm * np.pad(columns, ((0, 0), (0, steps - m))), self.norm * errors, on_cut

    def _undefined(self, f: Function, ritz: np.ndarray, number: int) -> DomainError:
        start, m = f"{f.name} is undefined, or overflows, at", self.length
        if self.H[m, m - 1] != 0:
            return DomainError(
                f"{start} a Ritz value of Fourier slice {number} after {m} steps. "
                "Try another number of steps."
            )
        with np.errstate(all="ignore"):
            ritz = f.snapped(ritz, 8 * (self.noise + EPS * np.abs(ritz).max()))
            culprits = ritz[~np.isfinite(f.values(ritz)).all(axis=0)]
        where = f"the eigenvalue {culprits[0]:.6g}" if len(culprits) else "a defective eigenvalue"
        return DomainError(f"{start} {where} of Fourier slice {number}.")


def _begin(task: Task, steps: int) -> KrylovProcess:
    return KrylovProcess(task, task.vectors[:, 0, 0], steps + 1)


def _factorisation(task: Task, process: KrylovProcess) -> Factorisation:
    H, slices = process.arnoldi.hessenberg, task.slices
    if process.is_invariant:
        H[-1] = 0
    noise = slices.entry_error + slices.precision * float(norms(H).max(initial=0))
    return Factorisation(H, process.arnoldi.norm, process.arnoldi.steps, noise)


def decompose(task: Task, steps: int) -> tuple[np.ndarray, Factorisation]:
    """Return the rows v_1, ..., v_{m+1} and H. After a breakdown, V goes on with random vectors."""
    require_room(task, steps)
    process, slices = _begin(task, steps), task.slices
    process.expand(steps)
    arnoldi, factorisation = process.arnoldi, _factorisation(task, process)
    while arnoldi.ended or arnoldi.steps < steps:
        if arnoldi.ended:
            seed = [task.numbers[0], arnoldi.steps]
            arnoldi.fill_in(random_rows(seed, slices.rows))
        process.expand(steps)
    return arnoldi.basis, factorisation._replace(H=arnoldi.hessenberg)


def fixed_steps(task: Task, steps: int) -> Solution:
    """Algorithm 3: the answer of exactly so many steps, or the exact one after fewer."""
    require_room(task, steps)
    solutions = []
    for column in map(task.column, range(task.columns)):
        process = _begin(column, min(steps, task.slices.n))
        process.expand(steps)
        factorisation = _factorisation(column, process)
        columns, errors, on_cut = task.owner.once(
            factorisation.approximate, task.f, task.numbers[0]
        )
        history = History("arnoldi")
        _note(column, history, factorisation.length, norms(columns), errors)
        solutions.append(_solution(process, columns, errors, on_cut, history, Stop.CONVERGED))
    return _joined(solutions, task)


def in_step(
    tasks: list[tuple[Task, np.ndarray]], everyone: Owner, times: int, rtol: float, atol: float
) -> list[Solution]:
    """Algorithm 4: all slices take each step together, until γ is below the tolerance.

    Each task comes with its (times, outputs) weights in the Frobenius norm at each time.
    Collective over `everyone`, also the ranks with no task.
    """
    with everyone.together():
        share = sum(task.columns for task, _ in tasks)
        groups = [
            [
                _Column(replace(task.column(j), limits=task.limits.shared_by(share)), weights)
                for j in range(task.columns)
            ]
            for task, weights in tasks
        ]
    columns = [column for group in groups for column in group]
    gamma, pending = np.full(times, np.inf), np.ones(times, bool)
    while True:
        with everyone.together():
            own = [column.step(pending) for column in columns]
        change, size = everyone.norms(np.stack([np.zeros((2, times)), *own], axis=-1))
        going, full, spent = everyone.sum(sum((column.state() for column in columns), np.zeros(3)))
        with np.errstate(all="ignore"):
            delta = change / size  # |U_m - U_{m-1}| / |U_{m-1}|
            # Past δ = 1 the formula turns negative, which is not convergence.
            latest = np.where(delta < 1, delta / (1 - delta), np.inf) if going else np.zeros(times)
            gamma[pending] = latest[pending]
            pending &= ~((gamma < rtol) | (gamma * size < atol) | (gamma == 0))
        with everyone.together():
            for column in columns:
                column.note(gamma)
        if not pending.any() or full or spent:
            break
    stop = (
        Stop.CONVERGED if not pending.any() else Stop.OUT_OF_STEPS if spent else Stop.NOT_APPLICABLE
    )
    with everyone.together():
        return [
            _joined([column.solution(gamma, stop) for column in group], task)
            for group, (task, _) in zip(groups, tasks, strict=True)
        ]


class _Column:
    """One basis, and at each time the coefficients of the step at which that time converged."""

    def __init__(self, task: Task, weights: np.ndarray) -> None:
        require_room(task, 2)
        self._task, self._weights, self._longest = task, weights, longest_basis(task)
        self._process, self._history = _begin(task, self._longest), History("paper")
        self._coefficients, self._on_cut = np.zeros((task.f.count, 0)), False

    def step(self, pending: np.ndarray) -> np.ndarray:
        """Take a step, and return this column's share of |U_m - U_{m-1}| and of |U_{m-1}|."""
        task, process = self._task, self._process
        old = new = self._coefficients
        if not process.is_invariant:
            process.expand(process.arnoldi.steps + 1)
            H, norm, _, noise = factorisation = _factorisation(task, process)
            if process.is_invariant:
                fresh, _, self._on_cut = task.owner.once(
                    factorisation.approximate, task.f, task.numbers[0]
                )
            else:
                fresh, _, _, self._on_cut = task.owner.once(
                    krylov_columns, task.f, H[:-1], noise, False
                )
                fresh = norm * fresh
            old = np.pad(old, ((0, 0), (0, 1)))
            new = self._coefficients = np.where(self._own(pending)[:, None], fresh, old)
        with np.errstate(all="ignore"):
            sizes = norms(np.array([new - old, old]))[:, self._weights.argmax(axis=1)]
            is_counted = self._weights.any(axis=1) & (task.owner.team.rank == 0)
            return np.where(is_counted, sizes * self._weights.max(axis=1), 0)

    def _own(self, by_time: np.ndarray) -> np.ndarray:
        return by_time[self._weights.argmax(axis=0)]

    def state(self) -> np.ndarray:
        """Tell whether steps are still of use, and whether memory or max_steps forbids them."""
        limits = [True, self._process.arnoldi.steps == self._longest, self._task.steps_left <= 0]
        return np.array(limits) & (not self._process.is_invariant)

    @np.errstate(all="ignore")
    def _errors(self, gamma: np.ndarray) -> np.ndarray:
        errors = self._own(gamma) * norms(self._coefficients)
        return np.where(
            self._process.arnoldi.norm == 0, 0, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        )

    def note(self, gamma: np.ndarray) -> None:
        steps, sizes = self._process.arnoldi.steps, norms(self._coefficients)
        _note(self._task, self._history, steps, sizes, self._errors(gamma))

    def solution(self, gamma: np.ndarray, stop: Stop) -> Solution:
        coefficients, errors = np.nan_to_num(self._coefficients), self._errors(gamma)
        return _solution(self._process, coefficients, errors, self._on_cut, self._history, stop)


def _note(task: Task, history: History, steps: int, sizes: np.ndarray, errors: np.ndarray) -> None:
    history.steps.append(steps)
    history.estimates.append(float(relative(errors, sizes).max()))
    if task.callback is not None:
        with task.owner.together():
            task.callback(task.numbers[0], steps, history.estimates[-1])


def _solution(
    process: KrylovProcess,
    columns: np.ndarray,
    errors: np.ndarray,
    on_cut: bool,
    history: History,
    stop: Stop,
) -> Solution:
    answer, steps = process.combine(columns)[:, :, None], process.arnoldi.steps
    reason = (
        "filled its basis, the longest that fits" if stop is Stop.NOT_APPLICABLE else stop.value
    )
    failure = "" if stop is Stop.CONVERGED else f"'paper' {reason}"
    return Solution(
        answer, norms(columns), errors, 0, Evidence.ESTIMATE, on_cut, history, steps, stop, failure
    )


def _joined(columns: list[Solution], task: Task) -> Solution:
    """Join the columns, whose verdict is not the allowance's."""
    solution = joined(columns, task, sum(column.products for column in columns))
    return replace(solution, stop=columns[0].stop, failure=columns[0].failure)
