"""U' = -A * U + g(t), for a source g that is a function of time.

On each piece of the time axis g is replaced by a polynomial, for which one sum of phi functions
solves the equation exactly, however stiff A is. How the pieces' errors grow depends on A, so a
second pass, on other pieces and to a closer tolerance, has to confirm the answer.

g is known only by its samples. No two of those are as much as a tenth of the gap between the times
around them apart, so that a pulse of that length is always seen.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from .._arrays import EPS, TINY, norms
from .._errors import ConvergenceError, InputError
from .._functions import Exponential
from .._methods import relative
from .._slices import Slices
from .equations import Evolution, OnVectors, Term, parameters
from .options import Keywords, Options
from .phi import PhiSum, Solve, phi_sum
from .problem import OwnRows, checked_problem, own_rows
from .result import Result, in_sequence
from .workspace import Workspace

# The derivatives of a Chebyshev polynomial grow fast with its degree, and cancel in the sum.
_DEGREE = 8
_NODES = chebyshev.chebpts2(2 * _DEGREE + 1)  # the terms past _DEGREE tell the error
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * _DEGREE))
_NOISE = 100 * EPS  # what rounding leaves in those terms, and in one solve
_FIRST_PIECES = (4, 7, 11, 17)  # in each pass. They are coprime, so that passes share few ends
_CLOSER = 16  # each pass follows g more closely than the one before by at least this factor
_FEW_TIMES = 8  # so many times all end a piece, as g may jump there. No piece has more than these
# A piece's nodes are at most sin(π / 16) / 2 < 1 / 10 of its length apart. Gaps that are shorter
# than the piece are sampled at these places too.
_IN_A_GAP = np.arange(11) / 11
_MOST_PIECES = 10_000  # in one gap between times
_SHORTEST = 64 * EPS  # of a piece, relative to its end: its nodes can just be told apart


class _Forced(PhiSum):
    """U(t) for U(0) = B_0 and the source that has the derivatives B_1, B_2, ... at 0."""

    def __init__(self, times: Any, rtol: float) -> None:
        super().__init__(-parameters(times, "times"), rtol)

    def terms(
        self, slices: Slices, operands: list[np.ndarray], multiply: OnVectors, norms: OnVectors
    ) -> Iterator[Term]:
        start, *derivatives = operands
        sources = [(-1) ** k * slices.over_mass(g) for k, g in enumerate(derivatives, 1)]
        return super().terms(slices, [start, *sources], multiply, norms)


class _Piece(NamedTuple):
    """An interval of |t| on a ray from 0, and the degree of the polynomial on it."""

    start: float
    end: float
    degree: int


class Forcing:
    """One call of `evolve` with a function as its source. Every method is collective."""

    def __init__(
        self,
        workspace: Workspace,
        solve: Solve,
        B: Any,
        times: Any,
        g: Callable[[Any], Any],
        breakpoints: Any,
        keywords: Keywords,
    ) -> None:
        self._workspace, self._solve, self._g, self._keywords = workspace, solve, g, keywords
        self._group, self._start = workspace.group, perf_counter()
        evolution = Evolution(times, breakpoints=breakpoints)
        problem = checked_problem(workspace, lambda: evolution, B, keywords)
        self._breakpoints = np.unique(evolution.breakpoints)
        if not np.array_equal(self._group.broadcast(self._breakpoints), self._breakpoints):
            raise InputError("Every rank must pass the same arguments, but the breakpoints differ.")
        self._options: Options = problem.options
        if self._options.steps is not None:
            raise InputError("A source that is a function of t needs a tolerance, and not steps.")
        self._times, self._shape = evolution.times, problem.shape
        self._B = own_rows(workspace, "B", lambda: [B], self._shape)[0]
        self._results: list[Result] = []  # of all steps, without their answers

    def result(self) -> Result:
        """Return the answer of the first pass that agrees with the one before."""
        rtol, atol = self._options.rtol, self._options.atol
        for_source = for_solves = 0.25  # their shares of the tolerance
        earlier = None
        for number in range(len(_FIRST_PIECES)):
            answers, shortfalls = self._pass(number, for_source, for_solves)
            sizes, errors = self._norms(answers), np.full(len(answers), np.inf)
            allowed = np.maximum(rtol * sizes, max(atol, TINY))
            if earlier is not None:
                errors = np.maximum(self._norms(answers - earlier), shortfalls * sizes)
                if (errors <= allowed).all() or (shortfalls * sizes > allowed).any():
                    break
                cut = max(float((allowed / np.maximum(errors, allowed)).min()) / 2, EPS)
                for_source, for_solves = cut * for_source, cut * for_solves
            for_source, earlier = for_source / _CLOSER, answers
        seconds = float(self._group.max(np.array([perf_counter() - self._start]))[0])
        result = in_sequence(
            self._results, answers, errors <= allowed, relative(errors, sizes), seconds
        )
        if not result.converged:
            error = ConvergenceError(
                f"The tolerance was not met: the relative error is estimated at "
                f"{result.error_estimate:.1e}, and rtol is {rtol:g}. Shorter time steps did not "
                "help: raise rtol, or set atol."
            )
            error.result = result
            raise error
        return result

    def _pass(
        self, number: int, for_source: float, for_solves: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return U at all times, and the summed relative errors of the steps that fell short."""
        answers, shortfalls = [self._B] * len(self._times), np.zeros(len(self._times))
        for direction, outputs in Exponential(self._times).rays:
            times, U, shortfall = np.abs(self._times[outputs]), self._B, 0.0
            knots = np.unique(np.append(times, 0))
            pieces = [
                piece
                for ends in _first_ends(knots, _on_ray(self._breakpoints, direction), number)
                for piece in self._pieces(direction, knots, ends, for_source)
            ]
            for piece in pieces:
                is_due = (piece.start < times) & (times <= piece.end)
                stops, places = np.unique([*times[is_due], piece.end], return_inverse=True)
                operands = [U, *self._derivatives(direction, piece)]
                lengths = direction * (stops - piece.start)
                result = self._solved(operands, lengths, for_solves / len(pieces))
                U = result.local[-1]
                shortfall += 0 if result.converged else result.error_estimate
                for output, place in zip(outputs[is_due], places, strict=False):
                    answers[output], shortfalls[output] = result.local[place], shortfall
        if not self._results:  # all times are 0
            self._solved([self._B], np.zeros(1), for_solves)
        return np.array(answers), shortfalls

    def _pieces(
        self, direction: complex, knots: np.ndarray, ends: np.ndarray, share: float
    ) -> list[_Piece]:
        """Halve some intervals until g is close to a polynomial on each part.

        The answer may fade with g, so the tolerance is relative to g's size on each interval.
        `knots` are 0 and the times.
        """
        pending, pieces = list(pairwise(ends.tolist()))[::-1], list[_Piece]()
        intervals, size, peak = set(pending), 0.0, 0.0
        rtol, atol = share * self._options.rtol, share * self._options.atol
        while pending:
            a, b = pending.pop()
            series = self._series(direction, a, b)
            terms = self._norms(series)
            size = terms.max() if (a, b) in intervals else max(size, terms.max())
            peak, tails = max(peak, size), np.cumsum(terms[::-1])[::-1][1:]
            # On a short piece, as at a jump, only the integral of the error counts.
            relief = max((ends[1] - ends[0]) / (b - a) / _DEGREE**2, 1)
            # What halving does not remove may be the rounding of a difference, as in 1 - tanh(t).
            noise = _NOISE * (peak if (b - a) * _DEGREE < ends[1] - ends[0] else size)
            allowed = max(rtol * size * relief, atol / ends[-1] * relief, noise)
            fits = tails[: _DEGREE + 1] <= allowed
            misfits = self._misfits(direction, a, b, series, _in_short_gaps(knots, a, b))
            is_close = fits.any() and all(misfit <= allowed for misfit in misfits)
            if is_close or b - a <= _SHORTEST * ends[-1]:
                pieces.append(_Piece(a, b, int(fits.argmax())))
            elif len(pieces) < _MOST_PIECES:
                pending += [((a + b) / 2, b), (a, (a + b) / 2)]
            else:
                raise InputError(
                    f"The source is too rough for the tolerance: {_MOST_PIECES:,} pieces reach "
                    f"only t = {direction * a:.6g}. Raise rtol."
                )
        return pieces

    def _series(self, direction: complex, a: float, b: float) -> np.ndarray:
        """Return the Chebyshev coefficients of g. A jump at an end of the piece is left out."""
        nodes = a + (b - a) * (_NODES + 1) / 2
        nodes[[0, -1]] = a + EPS * b, b - EPS * b
        return np.tensordot(_TO_SERIES, self._values(direction * nodes), 1)

    def _misfits(
        self, direction: complex, a: float, b: float, series: np.ndarray, places: np.ndarray
    ) -> Iterator[float]:
        """Yield how far g is from its series on a piece, for a few of some places at a time."""
        for first in range(0, len(places), len(_NODES)):
            some = places[first : first + len(_NODES)]
            basis = chebyshev.chebvander(2 * (some - a) / (b - a) - 1, 2 * _DEGREE)
            differences = np.tensordot(basis, series, 1) - self._values(direction * some)
            yield self._norms(differences).max()

    def _values(self, times: np.ndarray) -> list[np.ndarray]:
        values = map(self._g, times.tolist())
        return own_rows(self._workspace, "source(t)", lambda: values, self._shape)

    def _derivatives(self, direction: complex, piece: _Piece) -> np.ndarray:
        """Return the value and the derivatives of a piece's polynomial at its start."""
        a, b, degree = piece
        powers = (direction * (b - a)) ** np.arange(degree + 1)[:, None]
        series = self._series(direction, a, b)[: degree + 1]
        return np.tensordot(_derivatives_at_zero(degree) / powers, series, 1)

    def _solved(self, operands: list[np.ndarray], times: np.ndarray, share: float) -> Result:
        options, keywords = self._options, self._keywords.copy()
        keywords["rtol"], keywords["atol"] = max(share * options.rtol, _NOISE), share * options.atol
        if options.checkpoint is not None:
            keywords["checkpoint"] = os.path.join(options.checkpoint, f"step-{len(self._results)}")
        try:
            result = phi_sum(self._solve, list(map(OwnRows, operands)), times, keywords, _Forced)
        except ConvergenceError as error:
            result = error.result
        self._results.append(replace(result, local=np.empty(0)))
        return result

    def _norms(self, arrays: np.ndarray) -> np.ndarray:
        own = norms(arrays.reshape(len(arrays), arrays[0].size))
        return norms(np.array(self._group.allgather(own)), axis=0)


def _on_ray(points: np.ndarray, direction: complex) -> np.ndarray:
    """Return the moduli of the points that lie in a direction from 0."""
    moduli = np.abs(points)
    return moduli[np.abs(points - direction * moduli) <= _SHORTEST * moduli]


def _in_short_gaps(knots: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return the places between a and b at which g is sampled besides the nodes."""
    around = knots[np.searchsorted(knots, a, "right") - 1 : np.searchsorted(knots, b) + 1]
    starts, gaps = around[:-1, None], np.diff(around)[:, None]
    places = starts + gaps * _IN_A_GAP
    return places[(gaps < b - a) & (a < places) & (places < b)]


def _first_ends(knots: np.ndarray, breakpoints: np.ndarray, number: int) -> list[np.ndarray]:
    """Return the ends of equal intervals, from each breakpoint or one of the knots to the next."""
    stride = max(min(math.ceil((len(knots) - 1) / _FEW_TIMES), _FEW_TIMES), 1)
    knots = np.unique([0, *knots[::-stride], *breakpoints[breakpoints < knots[-1]]])
    counts = np.rint(_FIRST_PIECES[number] * np.diff(knots) / (knots[-1] or 1)).astype(int)
    return [
        np.unique(np.linspace(a, b, max(count, number + 1) + 1))
        for (a, b), count in zip(pairwise(knots), counts, strict=True)
    ]


@cache
def _derivatives_at_zero(degree: int) -> np.ndarray:
    """Return the matrix of the k-th derivatives at 0 of Chebyshev's polynomials T_j on [0, 1]."""
    basis = [Chebyshev.basis(j, (0, 1)) for j in range(degree + 1)]
    return np.array([[T.deriv(k)(0) for T in basis] for k in range(degree + 1)])
