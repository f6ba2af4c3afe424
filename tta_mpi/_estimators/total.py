"""A trace or a diagonal as the sum of the slices' own, which share the tolerance of the whole."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, norms
from .._methods import relative
from .._solver import SliceRun
from .goals import BIAS_SHARE, Goal, Trace
from .route import FINEST

_MARGIN = 0.95  # of the tolerance, as the answer's size changes while the slices are refined


class SliceEstimate(NamedTuple):
    """What every rank learns of a slice's estimate. The errors are as in a `Diagonal`."""

    trace: complex
    size: float
    standard_error: float
    sampling_error: float
    bias: float
    on_cut: bool
    is_final: bool
    is_sampled: bool
    is_accurate: bool  # whether its entries are exact, to the relative error that was asked


class Total:
    """The sum of one function's estimates over the slices.

    A trace is `factor` times that, plus `offset`. The slices' probes are independent, so their
    sampling errors add up in squares.

    Attributes
    ----------
    answer : number, or this rank's (rows, n3) array
    size, error, standard_error : float
        The answer's norm, and absolute errors.
    finest : float
        The least relative error that products are to be asked for.
    """

    def __init__(self, run: SliceRun, kind: type[Goal], factor: complex, offset: complex) -> None:
        self._run = run
        self._options = run.problem.options
        self._kind = kind
        self._factor = factor
        self._offset = offset
        self._estimates: dict[int, SliceEstimate] = {}
        self.finest = FINEST

    @property
    def is_converged(self) -> bool:
        """Whether the tolerance holds, or the answer is zero, for which rtol means nothing."""
        is_accurate = all(own.is_accurate for own in self._estimates.values())
        is_zero = is_accurate and self.size <= self.error  # in all the digits that are known
        return self.error <= self._allowed or is_zero

    @property
    def relative_error(self) -> float:
        """The error over the size."""
        return float(relative(np.array(self.error), np.array(self.size)))

    @property
    def advice(self) -> str:
        """What to tell the caller if the tolerance does not hold."""
        is_sampled = any(own.is_sampled for own in self._estimates.values())
        remedy = "Raise max_steps or" if is_sampled else "Rounding errors allow no more: raise"
        return (
            f"The answer has the size {self.size:.1e}, and the error {self.error:.1e}. "
            f"{remedy} rtol, or set atol."
        )

    @property
    def _allowed(self) -> float:
        return max(self._options.rtol * self.size, self._options.atol)

    def add_up(self, estimates: dict[int, SliceEstimate]) -> None:
        """Find the answer, its errors, and the weight of each slice in those. Collective."""
        run = self._run
        self._estimates = estimates
        is_real = run.problem.has_real_answer(any(own.on_cut for own in run.outcomes.values()))

        def with_mirror(k: int, value: Any) -> Any:
            copies = run.copies(k)
            return copies * value.real if is_real or copies == 2 else value

        self.answer: Any
        self._weights = np.array([float(run.copies(k)) for k in estimates])
        if self._kind is Trace:
            trace = sum(with_mirror(k, estimates[k].trace) for k in sorted(estimates))
            self.answer = self._factor * trace + self._offset
            self.size = abs(self.answer)
            self._weights *= abs(self._factor)
        else:
            shares = run.problem.storage.transform.shares
            diagonals = run.rows()
            self.answer = sum(
                with_mirror(k, np.outer(diagonals[k][0, :, 0], shares(k)))
                for k in sorted(estimates)
            )
            self.size = run.group.norm(self.answer)
            self._weights *= [norms(shares(k)) for k in estimates]
        errors = [(own.standard_error, own.sampling_error, own.bias) for own in estimates.values()]
        standard, sampling, bias = np.transpose(errors) * self._weights
        self.error = float(norms(sampling) + bias.sum() + EPS * abs(self._offset))
        is_sampled = [own.is_sampled for own in estimates.values()]
        self.standard_error = math.hypot(*standard, bias @ is_sampled)

    def next_goals(self) -> dict[int, Goal]:
        """Return goals for the slices that have to be estimated again."""
        return {} if self.is_converged else self._closer_goals() or self._finer_goals()

    def _closer_goals(self) -> dict[int, Goal]:
        """Return new goals for the slices that exceed their shares of the tolerance.

        Variances in proportion to the present errors take the fewest probes (Neyman, 1934).
        """
        weights, estimates = self._weights, self._estimates
        errors = weights * [own.sampling_error for own in estimates.values()]
        # An answer that is lost in its error says little about its size.
        whole = _MARGIN * max(self._allowed, min(self._options.rtol, 0.5) * self.error)
        atols = whole * np.sqrt(errors / (errors.sum() or 1)) / weights
        bias = BIAS_SHARE * whole / weights.sum()
        goals = {}
        for (k, own), atol in zip(estimates.items(), atols.tolist(), strict=True):
            is_over = own.sampling_error > (1 - BIAS_SHARE) * atol or own.bias > bias
            if is_over and not own.is_final:
                goals[k] = self._kind(0, max(atol, bias), bias)
        return goals

    def _finer_goals(self) -> dict[int, Goal]:
        """Return goals for the exact slices, once, if the tolerance needs more of their digits."""
        if self.finest < FINEST:
            return {}
        exact = [k for k, own in self._estimates.items() if not own.is_sampled]
        self.finest = max(FINEST * BIAS_SHARE * self._allowed / self.error, EPS)
        return dict.fromkeys(exact, self._kind(0, BIAS_SHARE * self._allowed / self._weights.sum()))
