"""U' = -A * U + g(t), for a source g that is a function of time.

On each piece of the time axis g is replaced by a polynomial, for which one sum of phi functions
solves the equation exactly, however stiff A is. How the pieces' errors grow depends on A, so a
second pass, on other pieces and to a closer tolerance, has to confirm the answer.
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
_FIRST_PIECES = (4, 7, 11, 17)  # in each pass. They are coprime, so that passes share no ends
_CLOSER = 16  # the least factor by which a pass's tolerance is below the one before
_MOST_PIECES = 10_000  # between two times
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
    """An interval of time, and the degree of the polynomial on it."""

    start: complex
    end: complex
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
        keywords: Keywords,
    ) -> None:
        self._workspace, self._solve, self._g, self._keywords = workspace, solve, g, keywords
        self._group, self._start = workspace.group, perf_counter()
        problem = checked_problem(workspace, lambda: Evolution(times), B, keywords)
        self._options: Options = problem.options
        if self._options.steps is not None:
            raise InputError("A source that is a function of t needs a tolerance, and not steps.")
        self._times, self._shape = parameters(times, "times"), problem.shape
        self._rays = [
            own[np.argsort(abs(self._times[own]))] for _, own in Exponential(self._times).rays
        ]
        self._B = own_rows(workspace, "B", lambda: [B], self._shape)[0]
        self._results: list[Result] = []  # of all steps, without their answers

    def result(self) -> Result:
        """Return the answer of the first pass that agrees with the one before."""
        rtol, atol = self._options.rtol, self._options.atol
        share, earlier = 0.25, None  # of the tolerance, for a pass
        for count in _FIRST_PIECES:
            answers, rounding = self._pass(count, share)
            sizes, errors = self._norms(answers), np.full(len(answers), np.inf)
            allowed = np.maximum(rtol * sizes, max(atol, TINY))
            if earlier is not None:
                errors = np.maximum(self._norms(answers - earlier), rounding * sizes)
                if (errors <= allowed).all() or (rounding * sizes > allowed).any():
                    break
                share *= min(_CLOSER / (errors / allowed).max() / 4, 1)
            share, earlier = share / _CLOSER, answers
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

    def _pass(self, count: int, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Return U at all times, and the summed relative errors of the steps that fell short."""
        answers, shortfalls = [self._B] * len(self._times), np.zeros(len(self._times))
        for ray in self._rays:
            ends = [0, *self._times[ray].tolist()]
            spans = [self._pieces(a, b, abs(ends[-1]) / count, share) for a, b in pairwise(ends)]
            U, shortfall, steps = self._B, 0.0, sum(map(len, spans))
            for output, pieces in zip(ray, spans, strict=True):
                for piece in pieces:
                    U, missed = self._step(U, piece, share / steps)
                    shortfall += missed
                answers[output], shortfalls[output] = U, shortfall
        if not self._results:  # all times are 0
            self._solved([self._B], 0, share)
        return np.array(answers), shortfalls

    def _pieces(self, start: complex, end: complex, longest: float, share: float) -> list[_Piece]:
        """Halve an interval until g is close to a polynomial on each part."""
        if start == end:
            return []
        ends = np.linspace(start, end, math.ceil(abs(end - start) / longest * (1 - _NOISE)) + 1)
        pending, pieces, size = list(pairwise(ends.tolist()))[::-1], [], 0.0
        rtol, atol, span = share * self._options.rtol, share * self._options.atol, abs(end - start)
        while pending:
            a, b = pending.pop()
            terms = self._norms(self._series(a, b))
            size, tails = max(size, terms.max()), np.cumsum(terms[::-1])[::-1][1:]
            # On a short piece, as at a jump, only the integral of the error counts.
            allowed = max(rtol * size, atol / span) * max(
                1, min(span, longest) / abs(b - a) / _DEGREE**2
            )
            fits = tails[: _DEGREE + 1] <= max(allowed, _NOISE * size)
            if fits.any() or abs(b - a) <= _SHORTEST * max(abs(b), span):
                pieces.append(_Piece(a, b, int(fits.argmax())))
            elif len(pieces) < _MOST_PIECES:
                pending += [((a + b) / 2, b), (a, (a + b) / 2)]
            else:
                raise InputError(
                    f"The source is too rough for the tolerance: {_MOST_PIECES:,} pieces reach "
                    f"only t = {a:.6g}. Ask for more times, or raise rtol."
                )
        return pieces

    def _series(self, a: complex, b: complex) -> np.ndarray:
        """Return the Chebyshev coefficients of g. A jump at an end of the piece is left out."""
        nodes = a + (b - a) * (_NODES + 1) / 2
        inwards = (b - a) / abs(b - a) * EPS * max(abs(a), abs(b))
        nodes[[0, -1]] = a + inwards, b - inwards
        values = own_rows(
            self._workspace, "source(t)", lambda: map(self._g, nodes.tolist()), self._shape
        )
        return np.tensordot(_TO_SERIES, values, 1)

    def _step(self, U: np.ndarray, piece: _Piece, share: float) -> tuple[np.ndarray, float]:
        """Return U at the piece's end, and its relative error if the solve fell short."""
        (a, b, degree), h = piece, piece.end - piece.start
        weights = _derivatives(degree) / h ** np.arange(degree + 1)[:, None]
        derivatives = np.tensordot(weights, self._series(a, b)[: degree + 1], 1)
        result = self._solved([U, *derivatives], h, share)
        return result.local[0], 0.0 if result.converged else result.error_estimate

    def _solved(self, operands: list[np.ndarray], h: complex, share: float) -> Result:
        options, keywords = self._options, self._keywords.copy()
        keywords["rtol"], keywords["atol"] = max(share * options.rtol, _NOISE), share * options.atol
        if options.checkpoint is not None:
            keywords["checkpoint"] = os.path.join(options.checkpoint, f"step-{len(self._results)}")
        try:
            result = phi_sum(self._solve, list(map(OwnRows, operands)), [h], keywords, _Forced)
        except ConvergenceError as error:
            result = error.result
        self._results.append(replace(result, local=np.empty(0)))
        return result

    def _norms(self, arrays: np.ndarray) -> np.ndarray:
        own = norms(arrays.reshape(len(arrays), arrays[0].size))
        return norms(np.array(self._group.allgather(own)), axis=0)


@cache
def _derivatives(degree: int) -> np.ndarray:
    """Return the matrix of the k-th derivatives at 0 of Chebyshev's polynomials T_j on [0, 1]."""
    basis = [Chebyshev.basis(j, (0, 1)) for j in range(degree + 1)]
    return np.array([[T.deriv(k)(0) for T in basis] for k in range(degree + 1)])
