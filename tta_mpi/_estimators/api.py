"""The public estimators."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._errors import ConvergenceError
from .._functions import as_function
from .._methods import relative
from .._solver import Result
from .._solver.equations import Equation
from .._solver.result import result_of
from .._solver.tolerance import Outcome
from .goals import Goal, Trace
from .survey import Survey, checked_seed, open_slices

TRACE_RTOL, DIAGONAL_RTOL = 1e-3, 1e-2


@dataclass(frozen=True)
class Estimate:
    """A trace, the same on every rank.

    Attributes
    ----------
    value : float or complex
        Real if A is real and f keeps it so.
    standard_error : float
        That of the sampling and that of the products, added in squares. It is 0 for an exact value.
    converged : bool
        Whether the tolerance holds, with 99% confidence.
    samples : int
        The probes that were multiplied, over all slices. It is 0 for an exact value.
    """

    value: float | complex
    standard_error: float
    converged: bool
    samples: int

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]

    def __complex__(self) -> complex:
        return complex(self.value)

    def __str__(self) -> str:
        if not self.samples:
            return f"{self.value:.12g}, computed without sampling"
        return (
            f"{self.value:.8g}, with a standard error of {self.standard_error:.2g} "
            f"from {self.samples:,} probes"
        )


def trace(f: Any, A: Any, rtol: float = TRACE_RTOL, seed: int = 0, **options: Any) -> Estimate:
    """Return the trace of f of the matrix that A stands for, of order n * n3. Collective.

    It is exact where that is cheap. Otherwise random probes are drawn until the relative error is
    below `rtol` with 99% confidence.

    Parameters
    ----------
    f : str or callable
        As for `funm_multiply`.
    A : Tensor, or anything that `Tensor` takes
    rtol : float
    seed : int
        It draws the same probes on any number of ranks.
    **options
        `atol`, `method`, `max_memory`, `kernel`, `callback` and `comm`, as for `funm_multiply`.
        `max_steps` limits the probes on a slice.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> round(tta.trace("inv", np.diag([1.0, 2.0, 4.0])).value, 12)
    1.75
    """
    with open_slices(A, lambda: _equation(f, seed), options | {"rtol": rtol}) as opened:
        survey = Survey(*opened, Trace, seed)
    probes = sum(part.history.steps[-1] for part in survey.parts.values() if part.is_sampled)
    found = Estimate(survey.answer, survey.standard_error, survey.is_converged, probes)
    _require_convergence(survey, found, rtol)
    return found


def logdet(A: Any, rtol: float = TRACE_RTOL, seed: int = 0, **options: Any) -> Estimate:
    """Return the trace of the principal logarithm of A, as `trace` does. Collective.

    Its real part is log|det|, and each negative eigenvalue adds πi. It comes from LU factors where
    those are cheap. A singular tensor raises `DomainError`.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> round(tta.logdet(np.diag([2.0, 3.0])).value, 6)
    1.791759
    """
    return trace("log", A, rtol, seed, **options)


def diagonal(f: Any, A: Any, rtol: float = DIAGONAL_RTOL, seed: int = 0, **options: Any) -> Result:
    """Return the diagonal of f of the matrix that A stands for, folded to (n, n3). Collective.

    The arguments are those of `trace`. `rtol` is relative to the norm of the whole diagonal, and
    the result's `steps` count probes.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.diagonal("sqrt", np.diag([4.0, 9.0])).gather().round(12)
    array([[2.],
           [3.]])
    """
    start = perf_counter()
    with open_slices(A, lambda: _equation(f, seed), options | {"rtol": rtol}) as opened:
        survey, (problem, run, group) = Survey(*opened, Goal, seed), opened
        seconds = float(group.max(np.array([perf_counter() - start]))[0])
        size, error = np.array([survey.size]), np.array([survey.error])
        outcomes = {
            k: Outcome(size, error, p.history, p.on_cut, p.evidence, p.products)
            for k, p in survey.parts.items()
        }
        result = result_of(
            problem,
            survey.answer[None, :, None],
            group.rank,
            outcomes,
            np.array([survey.is_converged]),
            relative(error, size),
            {"total": seconds},
            run.multipliers,
            idle_ranks=max(group.size - len(outcomes), 0),
        )
    _require_convergence(survey, result, rtol)
    return result


def _equation(f: Any, seed: object) -> Equation:
    checked_seed(seed)
    return Equation(as_function(f))


def _require_convergence(survey: Survey, best: Estimate | Result, rtol: float) -> None:
    if not survey.is_converged:
        is_sampled = any(part.is_sampled for part in survey.parts.values())
        cause = "Raise max_steps or" if is_sampled else "Rounding errors allow no more: raise"
        error = ConvergenceError(
            f"The tolerance was not met: the error is estimated at {survey.error:.1e} for an "
            f"answer of size {survey.size:.1e}, and rtol is {rtol:g}. {cause} rtol, or set atol."
        )
        error.result = best
        raise error
