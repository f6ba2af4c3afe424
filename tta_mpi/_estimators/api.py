"""The public estimators."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._functions import as_function
from .._parallel import Group
from .._solver import Result, open_workspace, parameters, tolerance_not_met
from .estimation import Estimation
from .goals import Goal, Trace
from .opening import checked_seed, open_run_on_ones
from .traces import Traces

# The defaults, which sampling reaches with some hundred probes.
TRACE_RTOL = 1e-3
DIAGONAL_RTOL = 1e-2


@dataclass(frozen=True)
class Estimate:
    """A trace, or one for each of some times. It is the same on every rank.

    Attributes
    ----------
    value : float or complex, or an array of those
        Real if A is real and f keeps it so.
    standard_error : float, or an array
        That of the sampling and that of the products, added in squares. It is 0 for an exact value.
    converged : bool
        Whether the tolerance holds, with 99% confidence for each time.
    samples : int
        The probes that were multiplied, over all slices. It is 0 for an exact value.
    """

    value: Any
    standard_error: Any
    converged: bool
    samples: int

    def __float__(self) -> float:
        return float(self._number())

    def __complex__(self) -> complex:
        return complex(self._number())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(map(np.array_equal, astuple(self), astuple(other)))

    def __str__(self) -> str:
        if not self.samples:
            return f"{_text(self.value, '.12g')}, computed without sampling"
        errors = "standard errors" if np.ndim(self.value) else "a standard error"
        return (
            f"{_text(self.value, '.8g')}, with {errors} of {_text(self.standard_error, '.2g')} "
            f"from {self.samples:,} probes"
        )

    def _number(self) -> Any:
        if np.size(self.value) > 1:
            raise TypeError(f"This estimate has {len(self.value)} times: pick one with value[i].")
        return np.asarray(self.value).item()


def _text(numbers: Any, form: str) -> str:
    """Return a number or an array, as NumPy lays it out, with each number in this form."""
    return np.array2string(np.asarray(numbers), formatter={"all": lambda x: format(x, form)})


def trace(
    f: Any, A: Any, rtol: float = TRACE_RTOL, seed: int = 0, *, times: Any = None, **options: Any
) -> Estimate:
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
    times : list of numbers, optional
        With it, the estimate has arrays, with the trace of f(tA) for each time t. The times share
        their probes, and `rtol` holds for each. They may be zero, negative or complex.
    **options
        `atol`, `method`, `max_memory`, `kernel`, `callback` and `comm`, as for `funm_multiply`.
        `max_steps` limits the probes on a slice.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> round(tta.trace("inv", np.diag([1.0, 2.0, 4.0])).value, 12)
    1.75
    >>> tta.trace("exp", np.diag([0.0, 1.0, 2.0]), times=[0, -1, -100]).value.round(4)
    array([3.    , 1.5032, 1.    ])
    """
    options |= {"rtol": rtol}
    with open_workspace(A, options.get("comm")) as workspace:
        times = _checked_times(times, workspace.group)
        if times is None:
            with open_run_on_ones(workspace, f, options) as run:
                found = Estimation(run, Trace, checked_seed(seed))
        else:
            traces = Traces(workspace, as_function(f), times, checked_seed(seed), options)
    if times is not None:
        return _at_times(traces, rtol)
    (total,) = found.totals
    best = Estimate(total.answer, total.standard_error, total.is_converged, found.probes)
    if not total.is_converged:
        raise tolerance_not_met(best, run.steps, total.relative_error, rtol, total.advice)
    return best


def _checked_times(given: Any, group: Group) -> np.ndarray | None:
    """Return the times, if there are any. Collective, as they decide which runs follow."""
    times = None if given is None else parameters(given, "times")
    if len(set(group.allgather(None if times is None else times.tobytes()))) > 1:
        raise InputError("Every rank must pass the same arguments, but times differs.")
    return times


def _at_times(found: Traces, rtol: float) -> Estimate:
    """Return the estimate, or raise ConvergenceError for the time that has fared worst."""
    best = Estimate(found.values, found.standard_errors, not found.shortfalls, found.probes)
    if found.shortfalls:
        t, (error, steps, advice) = max(found.shortfalls.items(), key=lambda pair: pair[1].error)
        advice = f"That is at the time {t:g}. {advice}"
        raise tolerance_not_met(best, steps, error, rtol, advice)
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
        (total,) = Estimation(run, Goal, checked_seed(seed)).totals
        errors = np.array([total.relative_error])
        is_met = np.array([total.is_converged])
        return run.result(total.answer[None, :, None], errors, is_met, total.advice)
