"""method="restarted": Arnoldi's method in a fixed, small memory.

- An exponential goes in time steps.
- An integral of resolvents is corrected cycle by cycle. The residuals of all systems
  (A - z) x = b are multiples ρ(z) of the next basis vector v, so the error is the same integral of
  ρ(z) inv(A - z) v (Frommer, Güttel and Schweitzer, SIMAX 2014).
- Any other f gets a basis that is orthogonal only to its latest vectors, and is built twice.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np

from .._arrays import EPS, TINY, norms
from .._functions import Rule, krylov_columns
from . import costs
from .arnoldi import polynomials
from .krylov import in_one_basis_or_steps, likely_steps, longest_step
from .projection import Projection
from .spaces import LONGEST, Process, longest_basis
from .task import Approximation, Evidence, Method, Obstacle, Task

_FIRST_CYCLE, _LONGEST_CYCLE, _LONGEST_LANCZOS_CYCLE = 12, 48, 384
_SHORTEST_CYCLE = 4  # the rules leave out what only so many steps make negligible
_LONGEST_WINDOWED = 1000  # steps of a basis whose H is not tridiagonal
_PATIENCE = 2000  # steps without progress, or half of all if that is more
_DELAY = 3  # a restart takes about this many times the steps of one basis


def _price(task: Task) -> float:
    if task.f.exponentials():  # "arnoldi" restarts exponentials too
        return math.inf
    is_hermitian = task.slices.enclosure.line is not None
    cycle = min(
        _LONGEST_LANCZOS_CYCLE if is_hermitian else _LONGEST_CYCLE, steps := likely_steps(task)
    )
    return (
        task.columns
        * _DELAY
        * steps
        / cycle
        * costs.krylov(task, cycle, is_hermitian, costs.product(task))
    )


def _run(task: Task) -> Iterator[Approximation]:
    stored = min(longest_basis(task), _LONGEST_CYCLE)
    is_hermitian = task.slices.enclosure.line is not None
    if task.f.exponentials():
        longest = longest_step(task, LONGEST) if is_hermitian and stored < task.slices.n else stored
        yield from in_one_basis_or_steps(task, longest, stored + 1)
        return
    if task.f.has_quadrature and (is_hermitian or stored > _SHORTEST_CYCLE):
        with suppress(Obstacle):
            for level in range(0 if is_hermitian else 1, 4):
                if not (yield from _by_quadrature(task, level)):
                    return
    longest = LONGEST if is_hermitian else _LONGEST_WINDOWED
    longest = min(longest, longest_basis(task)) if longest_basis(task) == task.slices.n else longest
    yield from Projection(task, longest, longest_basis(task) + 1).approximations()


def _by_quadrature(task: Task, level: int) -> Generator[Approximation, None, bool]:
    """Yield the answer after each cycle. Return whether a finer rule could do better."""
    f, enclosure = task.f, task.slices.enclosure
    is_hermitian, radius = enclosure.line is not None, float(enclosure.radius[0]) or 1.0
    stored = longest = min(longest_basis(task, task.memory / 8), _LONGEST_CYCLE)
    if is_hermitian:  # a longer cycle is run twice, and the small matrices take the other eighth
        longest = min(
            max(int(math.sqrt(task.memory / 8 / 64)), _LONGEST_CYCLE), _LONGEST_LANCZOS_CYCLE
        )
        stored = min(longest_basis(task, task.memory / 8), longest)
    # |inv(A - z)| ≤ 1 / distance to the numerical range. Inside, A - z is taken not to be singular.
    closest = EPS * radius if enclosure.is_tight and not enclosure.is_graded else EPS**2 * radius
    nearest = max(float(enclosure.distance(np.zeros(1))[0]), closest)
    rule = task.owner.once(f.quadrature, nearest, radius, level)
    distances = enclosure.distance(rule.nodes)
    evidence = Evidence.BOUND if (distances > 0).all() and f.is_known else Evidence.ESTIMATE
    reach = np.abs(rule.weights) / np.maximum(distances, closest)

    v, rho = task.vectors[:, 0, 0], np.full(len(rule.nodes), task.lengths[0])
    answers, rounding, defect = None, np.zeros(f.count), np.zeros(f.count)
    length, first, record = _FIRST_CYCLE, task.meter.steps, (math.inf, 0)
    while True:
        process = Process(task, v, min(length, max(stored, 2)) + 1, is_hermitian=is_hermitian)
        process.expand(int(min(length, longest, task.steps_left)))
        H, noise = (H := process.arnoldi.hessenberg), process.noise(H)
        if process.is_complete and evidence is not Evidence.BOUND:
            raise Obstacle("broke down, which may hide eigenvalues next to a singularity")
        columns, errors, defects, factors = task.owner.once(_cycle, H, noise, rule, rho)
        if answers is None:
            columns, first_errors, _, on_cut = task.owner.once(
                krylov_columns, f, H[:-1], noise, True
            )
            columns, errors, defects = rho[0] * columns, rho[0] * first_errors, 0 * defects
            if on_cut:
                raise Obstacle("met the branch cut")
        if not np.isfinite(columns).all():
            raise Obstacle("met a singularity")
        correction = process.combine(columns.real if task.is_real else columns)[:, :, None, None]
        answers = correction if answers is None else answers + correction
        v, rho = process.arnoldi.last.copy(), rho * factors
        rounding, defect = rounding + errors, defect + defects
        task.meter.cost += costs.projection(task, H.shape[1], True)
        sizes, truncation = task.norms(answers), reach @ np.abs(rho)
        yield Approximation(
            answers.view, sizes, (truncation + rounding + defect)[:, None], evidence
        )
        is_met = truncation + rounding + defect <= task.allowed(sizes)[:, 0]
        if (is_met | (truncation <= rounding + defect)).all() or process.is_complete:
            if (rounding > sizes[:, 0] * np.sqrt(EPS)).any():
                raise Obstacle("lost its digits, as the cycles cancelled each other")
            return bool((defect > rounding).any())
        steps, worst = task.meter.steps - first, float(truncation[~is_met].max())
        record = (worst, steps) if worst < record[0] / 2 else record
        if steps - record[1] > max(_PATIENCE, steps / 2):
            raise Obstacle("stagnated")
        length = min(2 * length, longest)
        del process  # before the next basis is made


@np.errstate(all="ignore")
def _cycle(H: np.ndarray, noise: float, rule: Rule, rho: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the correction's coefficients, its rounding error and the rule's, and ρ's factors."""
    y = shifted_solves(H, rule.nodes)
    solutions, gains = (y * rho).T, norms(y, axis=0)
    rounding = np.abs(rule.weights) @ (np.abs(rho) * gains * (2 * EPS + noise * gains))
    return rule.weights @ solutions, rounding, norms(rule.defect @ solutions), -H[-1, -1] * y[-1]


def shifted_solves(H: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return inv(H_m - z) e_1 for each z, as (m, len(z)).

    Back substitution is the recurrence of `polynomials` on H mirrored in its antidiagonal.
    """
    mirrored = np.zeros_like(H)
    mirrored[:-1] = H[-2::-1, ::-1].T
    mirrored[-1, -1] = unit = max(float(np.abs(H).max()), TINY)
    p = polynomials(mirrored, z)
    return p[-2::-1] / (-unit * p[-1])


RESTARTED = Method("restarted", _price, _run, takes="column", is_safe=False)
