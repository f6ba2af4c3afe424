"""The public estimators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._methods import relative
from .._solver import Result, open_workspace, tolerance_not_met
from .estimation import Estimation
from .goals import Goal, Trace
from .opening import checked_seed, open_run_on_ones

# The defaults, which sampling reaches with some hundred probes.
TRACE_RTOL = 1e-3
DIAGONAL_RTOL = 1e-2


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
    with (
        open_workspace(A, options.get("comm")) as workspace,
        open_run_on_ones(workspace, f, options | {"rtol": rtol}) as run,
    ):
        found = Estimation(run, Trace, checked_seed(seed))
    best = Estimate(found.answer, found.standard_error, found.is_converged, found.probes)
    if not found.is_converged:
        error = float(relative(np.array(found.error), np.array(found.size)))
        raise tolerance_not_met(best, run.steps, error, rtol, found.advice)
    return best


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
    with (
        open_workspace(A, options.get("comm")) as workspace,
        open_run_on_ones(workspace, f, options | {"rtol": rtol}) as run,
    ):
        found = Estimation(run, Goal, checked_seed(seed))
        errors = relative(np.array([found.error]), np.array([found.size]))
        is_met = np.array([found.is_converged])
        return run.result(found.answer[None, :, None], errors, is_met, found.advice)
