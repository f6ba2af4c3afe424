"""The derivative along a direction, from one solve with a tensor of twice the order.

    f([[A, ηE], [0, A]]) [0; B] = [η L_f(A, E) B; f(A) B]

for any η (Higham, Functions of Matrices, section 3.2). The two halves' rows alternate, so that each
rank keeps those that it has. Where the slices' eigenpairs cost less, direction.py takes those.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._arrays import EPS, TINY
from .._errors import ConvergenceError, DomainError, InputError
from .._functions import as_function
from .._methods import relative
from .._parallel import Group, Layout, gather_rows
from .._solver import (
    Equation,
    Keywords,
    Options,
    Problem,
    Result,
    checked_problem,
    funm_multiply,
    if_converged,
    matched_tensor,
    open_workspace,
    spread_of,
    with_rows,
)
from .._tensor import storage_of
from .arguments import checked_like
from .block import Block
from .calls import advice_on_a_miss, require_supported
from .direction import by_eigenpairs

_MOST_SOLVES = 4
_SLACK = 16  # a solve is this much tighter than rtol, so that the upper half may be the smaller
_WEAK = EPS**0.5  # a coupling of this relative size still stands far out from rounding


def frechet_multiply(f: Any, A: Any, E: Any, B: Any, **options: Unpack[Keywords]) -> Result:
    """Compute the derivative of f(A + hE) * B at h = 0. Collective.

    Parameters
    ----------
    f, A, B, **options
        As for `funm_multiply`, but for `steps`, `checkpoint` and ``method="paper"``. The tolerance
        is relative to the derivative, whatever the size of E.
    E : Tensor, or anything that `Tensor` takes
        The direction. A Tensor must have A's transform, and plain slices are given it.

    Raises
    ------
    DomainError
        f has no derivative on the spectrum.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.frechet_multiply("sqrt", np.diag([1.0, 4.0]), np.eye(2), [1, 1]).gather().round(8)
    array([0.5 , 0.25])
    """
    with open_workspace(A, options.get("comm")) as workspace:
        require_supported(options)
        if options.get("bounds") is not None:
            raise InputError(
                "frechet_multiply takes no bounds, as it works on [[A, E], [0, A]], which is not "
                "Hermitian. Leave bounds out."
            )
        group = workspace.group
        with group.together():
            E = checked_like(workspace.A, E, "E", "The order is frechet_multiply(f, A, E, B).")
        E = matched_tensor(workspace.A, "E", E, group)
        workspace.precision = max(workspace.precision, storage_of(E).precision)
        problem = checked_problem(workspace, Equation(as_function(f)), B, options)
        if (result := by_eigenpairs(workspace, problem.equation.f, E, B, options)) is not None:
            return result
        block = Block(workspace.A, E, workspace.precision, group)
        B = problem.local(problem.operands[0][None])
        if storage_of(workspace.A).layout is None:
            B = gather_rows(B[None], workspace.layout, workspace.ranks, None)[0]
        stacked = np.stack([0 * B, B], axis=1).reshape(-1, *B.shape[1:])
        on_ranks = options | {"comm": workspace.ranks}
        best = min(_trials(problem, block, stacked, on_ranks, group), key=lambda trial: trial.error)
        total = float(group.max(np.array([perf_counter() - workspace.started]))[0])

    layout = Layout(tuple((offset + 1) // 2 for offset in spread_of(best.both).layout.offsets))
    spread = problem.spread._replace(layout=layout)
    is_met = best.excess(problem.options) <= 1
    estimate = float(relative(np.array(best.error), np.array(best.size)))
    result = with_rows(
        best.both, best.local, spread, layout[group.rank], is_met, estimate, problem.loose_rtol
    )
    result.timings["total"] = total
    advice = advice_on_a_miss(result.steps, estimate, problem.options)
    return if_converged(result, problem.options.rtol, advice)


class _Trial(NamedTuple):
    """A solve with the block tensor, and this rank's rows of the derivative that it gives."""

    both: Result
    local: np.ndarray
    size: float
    error: float

    def excess(self, options: Options) -> float:
        """Return the error over its tolerance."""
        return self.error / max(options.rtol * self.size, options.atol, TINY)


def _trials(
    problem: Problem, block: Block, stacked: np.ndarray, keywords: Keywords, group: Group
) -> Iterator[_Trial]:
    """Solve again with another η or rtol, until the upper half is accurate. Collective."""
    f, options, has_answer = problem.equation.f, problem.options, False
    # exp changes by its own size over a distance of 1, and a power over the size of A.
    coupling, rtol = 1.0 if f.is_entire else block.size / 8, options.rtol / _SLACK
    for number in range(_MOST_SOLVES):
        eta = coupling / block.size_of_direction
        limits = Keywords(rtol=rtol, atol=options.atol * eta / 2)
        try:
            both = funm_multiply(f, block.tensor(coupling), stacked, **keywords | limits)
        except ConvergenceError as error:
            both = error.result
        except DomainError as error:
            if has_answer:  # the coupling has grown too far
                return
            if number:
                raise DomainError(f"There is no derivative on the spectrum: {error}") from None
            coupling *= _WEAK  # it can make the block singular where A is only ill-conditioned
            continue
        first = both.rows.start % 2
        halves = both.local[first::2], both.local[1 - first :: 2]
        upper, lower = map(group.norm, halves)
        whole, has_answer = math.hypot(upper, lower), True
        miss = 0 if block.is_zero or not whole else both.error_estimate * whole
        yield (trial := _Trial(both, halves[0] / eta, upper / eta, miss / eta))
        if trial.excess(options) <= 1:
            return
        # Let the halves be of one size, or else ask for as much more as is missing.
        if upper * _SLACK / 2 < whole:
            coupling *= whole / max(upper, min(miss, whole / 2), EPS * whole) / 2
        elif both.converged:
            rtol /= 2 * trial.excess(options)
        elif 0 < lower * _SLACK / 2 < whole:
            coupling *= lower / upper
        else:
            return
