"""The derivative along a direction, from one solve with a tensor of twice the order.

    f([[A, ηE], [0, A]]) [0; B] = [η L_f(A, E) B; f(A) B]

for any η (Higham, Functions of Matrices, section 3.2). The two halves' rows alternate, so that each
rank keeps those that it has.
"""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any, Unpack

import numpy as np

from .._arrays import EPS, TINY
from .._errors import ConvergenceError, DomainError
from .._functions import as_function
from .._parallel import Layout, gather_rows
from .._solver.api import funm_multiply
from .._solver.equations import Equation
from .._solver.options import Keywords
from .._solver.problem import checked_problem
from .._solver.result import Result, spread_of, with_rows
from .._solver.solver import open_workspace
from .._tensor import storage_of
from .block import Block
from .calls import norm_over, not_met, require_supported

_MOST_SOLVES = 4
_SLACK = 16  # a solve is this much tighter than rtol, so that the upper half may be the smaller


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

    def equation() -> Equation:
        require_supported(options)
        return Equation(as_function(f))

    start = perf_counter()
    with open_workspace(A, options.get("comm"), keeps=False) as workspace:
        problem, group = checked_problem(workspace, equation, B, options), workspace.group
        rtol, atol, function = problem.options.rtol, problem.options.atol, problem.equation.f
        block = Block(workspace.A, E, group)
        stacked = problem.local(problem.operands[0][None])
        if storage_of(workspace.A).layout is None:
            stacked = gather_rows(stacked[None], workspace.layout, workspace.ranks, None)[0]
        stacked = np.stack([0 * stacked, stacked], axis=1).reshape(-1, *stacked.shape[1:])

        # exp changes by its own size over a distance of 1, and a power over the size of A.
        coupling, inner, best = 1.0 if function.is_entire else block.size / 8, rtol / _SLACK, None
        for _ in range(_MOST_SOLVES):
            scale = coupling / block.size_of_direction
            limits = Keywords(rtol=inner, atol=atol * scale / 2, comm=workspace.ranks)
            try:
                both = funm_multiply(function, block.tensor(coupling), stacked, **options | limits)
            except ConvergenceError as error:
                both = error.result
            except DomainError as error:
                if best is not None:  # a derivative that is zero has let the coupling grow too far
                    break
                raise DomainError(f"There is no derivative on the spectrum: {error}") from None
            upper = both.local[both.rows.start % 2 :: 2]
            size, whole = (norm_over(group, x) for x in (upper, both.local))
            miss = both.error_estimate * whole * (not block.is_zero)
            if best is None or miss / scale < best[0]:
                best = miss / scale, size / scale, upper / scale, both
            if miss <= (allowed := max(rtol * size, atol * scale, TINY)) or not whole:
                break
            # Let the halves be of one size, or else ask for as much more as is missing.
            if size * _SLACK / 2 < whole:
                coupling *= whole / max(size, min(miss, whole / 2), EPS * whole) / 2
            elif both.converged:
                inner *= allowed / miss / 2
            else:
                break
        total = float(group.max(np.array([perf_counter() - start]))[0])

    assert best is not None
    miss, size, local, both = best
    layout = Layout(tuple((offset + 1) // 2 for offset in spread_of(both).layout.offsets))
    estimate = miss / size if size else math.inf if miss > TINY else 0.0
    is_met = miss <= max(rtol * size, atol, TINY)
    spread = problem.spread._replace(layout=layout)
    result = with_rows(both, local, spread, layout[group.rank], is_met, estimate)
    result.timings["total"] = total
    if not is_met:
        raise not_met("the derivative", result, rtol)
    return result
