"""The traces of f(tA) for many times t.

One estimation serves all times, unless f has a cut or a jump. Turning t would turn those too, so
then each direction u = t / |t| has its own estimation, of f(|t| z) on the tensor u A.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import DomainError
from .._functions import Exponential, Function, at_times
from .._solver import SliceRun, Workspace, open_workspace
from .estimation import Estimation
from .goals import Trace
from .opening import open_run_on_ones


class Shortfall(NamedTuple):
    """A trace that has missed its tolerance."""

    error: float  # relative
    steps: int
    advice: str


class Traces:
    """Those for times on which the ranks agree. Making it does the work, and is collective.

    Attributes
    ----------
    values, standard_errors : arrays
    probes : int
    shortfalls : dict
        Those of the times whose tolerance does not hold.
    """

    def __init__(
        self,
        workspace: Workspace,
        f: Function,
        times: np.ndarray,
        seed: int,
        options: dict[str, Any],
    ) -> None:
        self._f = f
        self._seed = seed
        self._found: dict[complex, tuple[complex, float]] = {}
        self.probes = 0
        self.shortfalls: dict[complex, Shortfall] = {}
        if not times.all():
            with open_run_on_ones(workspace, f, options) as run:
                self._found[0] = _at_zero(run), 0.0
        for direction, own in _directions(f, np.unique(times[times != 0])):
            scales = np.abs(own) if f.domain.rays else own
            if direction == 1:
                self._estimate(workspace, own, scales, options)
            else:
                unbounded = options | {"bounds": None}  # which are A's
                with open_workspace(direction * workspace.A, options.get("comm")) as turned:
                    self._estimate(turned, own, scales, unbounded)
        self.values = np.array([self._found[t][0] for t in times.tolist()])
        self.standard_errors = np.array([self._found[t][1] for t in times.tolist()])

    def _estimate(
        self, workspace: Workspace, times: np.ndarray, scales: np.ndarray, options: dict[str, Any]
    ) -> None:
        """Note the traces of f(sA) for some scales s, as those of some times."""
        n, _, n3 = workspace.A.shape
        with np.errstate(all="ignore"):
            g, factors, offsets = at_times(self._f, scales)
        _require_finite(factors, times)
        with open_run_on_ones(workspace, g, options) as run:
            found = Estimation(
                run, Trace, self._seed, factors.tolist(), (n * n3 * offsets).tolist()
            )
        _require_finite(np.array([total.answer for total in found.totals]), times)
        self.probes += found.probes
        for t, total in zip(times.tolist(), found.totals, strict=True):
            self._found[t] = total.answer, total.standard_error
            if not total.is_converged:
                self.shortfalls[t] = Shortfall(total.relative_error, run.steps, total.advice)


def _directions(f: Function, times: np.ndarray) -> Iterator[tuple[complex, np.ndarray]]:
    """Yield the factors of A that need an estimation each, and their times."""
    if len(times) and not f.domain.rays:
        yield 1, times
    elif len(times):
        for _, places in Exponential(times).rays:
            t = times[places[0]].item()
            yield t / abs(t) if t.imag else t.real / abs(t), times[places]


def _at_zero(run: SliceRun) -> complex:
    """Return the trace of f(0) I. A polynomial's tubes make f(0) differ between the slices."""
    f = run.problem.equation.f
    n, _, n3 = run.problem.storage.shape
    each = [f]
    if f.varies_by_slice:
        each = [f.on_slice(x) for x in run.problem.storage.transform.columns(list(range(n3))).T]
    with np.errstate(all="ignore"):
        value = complex(n * n3 * np.mean([own.values(np.zeros(1)) for own in each]))
    if not np.isfinite(value):
        raise DomainError(f"{f.name} is undefined at the eigenvalue 0, so times cannot hold 0.")
    is_real = not value.imag or (f.varies_by_slice and run.problem.has_real_answer())
    return value.real if is_real else value


def _require_finite(values: np.ndarray, times: np.ndarray) -> None:
    for t in times[~np.isfinite(values)]:
        raise DomainError(f"The answer overflows at the time {t:g}.")
