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
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, TINY, norms
from ..._functions import Rule, krylov_columns
from .. import costs
from ..clearance import is_crossed
from ..task import Approximation, Evidence, Method, NotApplicableError, Task
from .arnoldi import polynomials
from .forecasts import likely_steps
from .polynomial import in_one_basis_or_steps, longest_step
from .process import KrylovProcess
from .projection import Projection
from .resolution import Resolution
from .room import LONGEST, longest_basis

_FIRST_CYCLE = 12  # steps. Each later cycle is twice as long, so that an easy problem ends early
_LONGEST_CYCLE = 48  # beyond, orthogonalising costs more than a restart's delay
_LONGEST_LANCZOS_CYCLE = 384  # which orthogonalises nothing, so that only the work on H limits it
_SMALL_MATRICES = 1 / 8  # their share of the memory in a cycle
_BYTES_OF_AN_ENTRY = 64  # of H, in the small matrices of a Lanczos cycle
_SHORTEST_CYCLE = 4  # the rules leave out what only so many steps make negligible
_LONGEST_WINDOWED = 1000  # steps of a basis whose H is not tridiagonal
_PATIENCE = 2000  # steps without progress, or half of all if that is more
_LEVELS = 4  # of ever finer quadrature rules
_DELAY = 3  # a restart takes about this many times the steps of one basis


def _price(task: Task) -> float:
    if task.f.exponentials():  # "arnoldi" restarts exponentials too
        return math.inf
    is_hermitian = task.slices.enclosure.hermitian_axis is not None
    steps = likely_steps(task)
    cycle = min(_LONGEST_LANCZOS_CYCLE if is_hermitian else _LONGEST_CYCLE, steps)
    price = _DELAY * steps / cycle * costs.krylov(task, cycle, is_hermitian, costs.product(task))
    if not (task.slices.enclosure.distance(task.f.domain.points + 0j) > 0).all():
        # With no distance from a singularity, the residual has to fall by a further 1 / eps.
        price *= 1 - math.log(EPS) / task.log_reduction
    return task.columns * price


def _run(task: Task) -> Iterator[Approximation]:
    stored = min(longest_basis(task), _LONGEST_CYCLE)
    is_hermitian = task.slices.enclosure.hermitian_axis is not None
    if task.f.exponentials():
        runs_twice = is_hermitian and stored < task.slices.n and task.slices.is_repeatable
        longest = longest_step(task, LONGEST) if runs_twice else stored
        yield from in_one_basis_or_steps(task, longest, stored + 1)
        return
    if task.f.has_quadrature and (is_hermitian or stored > _SHORTEST_CYCLE):
        with suppress(NotApplicableError):
            begun = task.resumed("cycles")
            coarsest = 0 if is_hermitian else 1
            for level in range(begun["level"] if begun else coarsest, _LEVELS):
                needs_finer_rule = yield from _by_quadrature(task, level)
                if not needs_finer_rule:
                    return
    longest = LONGEST if is_hermitian else _LONGEST_WINDOWED
    if longest_basis(task) == task.slices.n:
        longest = min(longest, task.slices.n)
    yield from Projection(task, longest, longest_basis(task) + 1).approximations()


class _Cycles(NamedTuple):
    """The state between two cycles: the rule's range and level, the residuals, and the sums."""

    low: float
    high: float
    level: int
    v: np.ndarray
    rho: np.ndarray
    answers: np.ndarray
    rounding: np.ndarray
    defect: np.ndarray
    cycles: int = 0


def _by_quadrature(task: Task, level: int) -> Generator[Approximation, None, bool]:
    """Yield the answer after each cycle. Return whether a finer rule could do better."""
    f = task.f
    enclosure = task.slices.enclosure
    radius = float(enclosure.radius[0]) or 1.0
    # |inv(A - z)| ≤ 1 / distance to the numerical range. Inside, A - z is taken not to be singular.
    is_resolved = (
        enclosure.is_tight and not Resolution.of(enclosure, is_rational=False).has_unresolved_rows
    )
    closest = EPS * radius if is_resolved else EPS**2 * radius
    if (state := task.resumed("cycles")) and state["level"] == level:
        done = _Cycles(**state)
        rule = f.quadrature(done.low, done.high, level)
    else:
        low = max(float(enclosure.distance(np.zeros(1))[0]), closest)
        zeros = np.zeros(f.count)
        rule = f.quadrature(low, radius, level)
        rho = np.full(len(rule.nodes), task.lengths[0])
        done = _Cycles(low, radius, level, task.vectors, rho, np.zeros(()), zeros, zeros)
    distances = enclosure.distance(rule.nodes)
    is_clear = (distances > 0).all() and not is_crossed(f.domain, enclosure)
    evidence = Evidence.BOUND if is_clear else Evidence.ESTIMATE
    reach = np.abs(rule.weights) / np.maximum(distances, closest)

    first = last_progress = task.meter.steps
    least = math.inf  # the truncation at the latest step that halved it
    while True:
        done, is_invariant = _next_cycle(task, rule, done)
        if is_invariant and evidence is not Evidence.BOUND:
            raise NotApplicableError("broke down, which may hide eigenvalues next to a singularity")
        if not is_invariant:
            task.keep("cycles", done._asdict)
        sizes = task.sizes(done.answers)
        truncation = reach @ np.abs(done.rho)
        floor = done.rounding + done.defect
        yield Approximation(done.answers.view, sizes, (truncation + floor)[:, None], evidence)
        is_met = truncation + floor <= task.allowed(sizes)[:, 0]
        if (is_met | (truncation <= floor)).all() or is_invariant:
            if (done.rounding > sizes[:, 0] * np.sqrt(EPS)).any():
                raise NotApplicableError("lost its digits, as the cycles cancelled each other")
            return bool((done.defect > done.rounding).any())
        steps = task.meter.steps
        worst = float(truncation[~is_met].max())
        if worst < least / 2:
            least = worst
            last_progress = steps
        if steps - last_progress > max(_PATIENCE, (steps - first) / 2):
            raise NotApplicableError("stagnated")


def _cycle_length(task: Task, cycles: int, is_hermitian: bool) -> tuple[int, int]:
    """Return the steps of the cycle that follows so many, and the vectors that it stores."""
    reserved = _SMALL_MATRICES * task.limits.memory
    fitting = longest_basis(task, reserved)
    longest = min(fitting, _LONGEST_CYCLE)
    if is_hermitian and task.slices.is_repeatable:  # a cycle that does not fit is run twice
        longest = int(math.sqrt(reserved / _BYTES_OF_AN_ENTRY))
        longest = min(max(longest, _LONGEST_CYCLE), _LONGEST_LANCZOS_CYCLE)
    steps = int(min(_FIRST_CYCLE << min(cycles, longest), longest, task.steps_left))
    return steps, min(steps, max(fitting, 2)) + 1


def _next_cycle(task: Task, rule: Rule, done: _Cycles) -> tuple[_Cycles, bool]:
    """Return the state after one more cycle, and whether its space was invariant."""
    is_hermitian = task.slices.enclosure.hermitian_axis is not None
    steps, capacity = _cycle_length(task, done.cycles, is_hermitian)
    process = KrylovProcess(task, done.v[:, 0, 0], capacity, (), is_hermitian)
    process.expand(steps)
    H = process.arnoldi.hessenberg
    H_error = process.rounding_of(H)
    columns, errors, defects, factors = task.owner.once(_cycle, H, H_error, rule, done.rho)
    if done.cycles == 0:  # f itself needs no rule
        columns, own, _, on_cut = task.owner.once(krylov_columns, task.f, H[:-1], H_error, True)
        columns = done.rho[0] * columns
        errors = done.rho[0] * own
        defects = 0 * defects
        if on_cut:
            raise NotApplicableError("met the branch cut")
    if not np.isfinite(columns).all():
        raise NotApplicableError("met a singularity")
    if _may_near_cut(task) and task.owner.once(_is_between_nodes, H, rule.nodes):
        defects = np.full_like(defects, np.inf)
    task.meter.cost += costs.projection(task, H.shape[1], True)
    if task.has_real_answer():
        columns = columns.real
    correction = process.combine(columns)[:, :, None, None]
    if process.arnoldi.other_hessenberg is not None:
        task.slices.is_repeatable = False
        if task.steps_left <= 0:
            raise NotApplicableError("reached max_steps")
        return _next_cycle(task, rule, done)
    following = done._replace(
        v=process.arnoldi.last[:, None, None].copy(),
        rho=done.rho * factors,
        answers=done.answers + correction,
        rounding=done.rounding + errors,
        defect=done.defect + defects,
        cycles=done.cycles + 1,
    )
    return following, process.is_invariant


def _may_near_cut(task: Task) -> bool:
    """Tell whether a Ritz value can lie beside the cut. On it, the bound itself is huge."""
    low, high = task.slices.enclosure.low[0], task.slices.enclosure.high[0]
    return bool(task.f.domain.rays and low.real < 0 and (low.imag or high.imag))


def _is_between_nodes(H: np.ndarray, nodes: np.ndarray) -> bool:
    """Tell whether a Ritz value is nearer to the cut than the nodes beside it are to each other.

    ρ has a pole there, and so a peak on the cut that neither the rule nor its defect would see.
    """
    unit = np.abs(H).max()
    ritz = np.linalg.eigvals(H[:-1] / unit) * unit
    nodes = np.sort(nodes)
    gaps = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
    return bool((np.abs(ritz.imag) < gaps[np.searchsorted(nodes, ritz.real)]).any())


@np.errstate(all="ignore")
def _cycle(H: np.ndarray, H_error: float, rule: Rule, rho: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the correction's coefficients, its rounding error and the rule's, and ρ's factors."""
    y = shifted_solves(H, rule.nodes)
    solutions = (y * rho).T
    gains = norms(y, axis=0)
    rounding = np.abs(rule.weights) @ (np.abs(rho) * gains * (2 * EPS + H_error * gains))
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


RESTARTED = Method("restarted", _price, costs.least_krylov, _run, takes="column", is_safe=False)
