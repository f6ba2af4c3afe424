"""A source g(t) as polynomials on pieces of the time axis.

g is known only by its samples. No two of those are as much as a tenth of the gap between the times
around them apart, so that a pulse of that length is always seen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from ..._arrays import EPS
from ..._errors import InputError
from ..._parallel import Group
from ..sequence import FINEST, norms_of_each
from .edges import edge

# The derivatives of a Chebyshev polynomial grow fast with its degree, and cancel in the sum.
_DEGREE = 8
_NODES = chebyshev.chebpts2(2 * _DEGREE + 1)  # the terms past _DEGREE tell the error
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * _DEGREE))
_FIRST_PIECES = (4, 7, 11, 17)  # in each pass. They are coprime, so that passes share few ends
PASSES = len(_FIRST_PIECES)
_FEW_TIMES = 8  # so many times all end a piece, as g may jump there. No piece has more than these
# A piece's nodes are at most sin(π / 16) / 2 < 1 / 10 of its length apart. Gaps that are shorter
# than the piece are sampled at these places too.
_IN_A_GAP = np.arange(11) / 11
_SHARPER = 16**3  # an edge is found so much more closely than its pass needs, for the later ones
_SLIVER = 1e-3  # of a piece. Near a cusp, each search would cut off another such part
_MOST_PIECES = 10_000  # in one gap between times
_SHORTEST = 64 * EPS  # of a piece, relative to its end: its nodes can just be told apart


class Interval(NamedTuple):
    """A piece of |t| on a ray from 0, and the degree of the polynomial on it."""

    start: float
    end: float
    degree: int


class SourceOnRay:
    """g at the times direction * t, for t ≥ 0. Every method is collective.

    Parameters
    ----------
    sample : callable
        Takes some times, and returns this rank's rows of g at each.
    """

    def __init__(
        self, sample: Callable[[np.ndarray], list[np.ndarray]], direction: complex, group: Group
    ) -> None:
        self._sample = sample
        self._direction = direction
        self._group = group
        self._edges: set[float] = set()  # where g has been found to jump or kink, in any pass
        self._singular_ends: set[float] = set()  # of pieces, at which no cut helps, as for √t

    def pieces(
        self, times: np.ndarray, breakpoints: np.ndarray, number: int, rtol: float, atol: float
    ) -> list[Interval]:
        """Return the pieces of the pass of some number below PASSES, from 0 to the last time.

        The edges that earlier passes have found count as breakpoints. Between two of those, each
        pass has other pieces, and it tests g at their ends to its own tolerance.
        """
        knots = np.unique(np.append(times, 0))
        edges = np.append(_on_ray(breakpoints, self._direction), list(self._edges))
        return [
            piece
            for ends in _first_ends(knots, edges, number)
            for piece in self._divided(knots, ends, rtol, atol)
        ]

    def derivatives(self, piece: Interval) -> np.ndarray:
        """Return the value and the derivatives of a piece's polynomial at its start."""
        a, b, degree = piece
        powers = (self._direction * (b - a)) ** np.arange(degree + 1)[:, None]
        series = self._series(a, b)[: degree + 1]
        return np.tensordot(_derivatives_at_zero(degree) / powers, series, 1)

    def _divided(
        self, knots: np.ndarray, ends: np.ndarray, rtol: float, atol: float
    ) -> list[Interval]:
        """Cut some equal intervals until g is close to a polynomial on each part.

        The answer may fade with g, so the tolerance is relative to g's size on each interval.
        `knots` are 0 and the times.
        """
        pending = list(pairwise(ends.tolist()))[::-1]
        intervals = set(pending)
        length = ends[1] - ends[0]
        pieces: list[Interval] = []
        size = peak = 0.0  # of g on the present interval, and on all so far
        while pending:
            a, b = pending.pop()
            series = self._series(a, b)
            terms = norms_of_each(series, self._group)
            size = terms.max() if (a, b) in intervals else max(size, terms.max())
            peak = max(peak, size)
            # On a short piece, as at a jump, only the integral of the error counts.
            relief = max(length / (b - a) / _DEGREE**2, 1)
            # What halving does not remove may be the rounding of a difference, as in 1 - tanh(t).
            rounding = FINEST * (peak if (b - a) * _DEGREE < length else size)
            allowed = max(rtol * size * relief, atol / ends[-1] * relief, rounding)
            tails = np.cumsum(terms[::-1])[::-1][1:]
            fits = tails[: _DEGREE + 1] <= allowed
            misfits = self._misfits(a, b, series, _in_short_gaps(knots, a, b))
            is_close = fits.any() and all(misfit <= allowed for misfit in misfits)
            if is_close or b - a <= _SHORTEST * ends[-1]:
                pieces.append(Interval(a, b, int(fits.argmax())))
            elif len(pieces) < _MOST_PIECES:
                cut = self._cut(a, b, max(allowed / _SHARPER, rounding))
                pending += [(cut, b), (a, cut)]
            else:
                raise InputError(
                    f"The source is too rough for the tolerance: {_MOST_PIECES:,} pieces reach "
                    f"only t = {self._direction * a:.6g}. Raise rtol."
                )
        return pieces

    def _cut(self, a: float, b: float, negligible: float) -> float:
        """Return where to cut a piece: at a jump or a kink of g, or else in the middle."""
        middle = (a + b) / 2
        if a in self._singular_ends or b in self._singular_ends:
            return middle
        first, last = _within(a, b)
        found = edge(self._at, partial(norms_of_each, group=self._group), first, last, negligible)
        if found is None:
            return middle
        if found in (first, last):
            self._singular_ends.add(a if found == first else b)
            return middle
        if min(found - a, b - found) < _SLIVER * (b - a):
            self._singular_ends.add(found)
        self._edges.add(found)
        return found

    def _at(self, moduli: np.ndarray) -> list[np.ndarray]:
        return self._sample(self._direction * moduli)

    def _series(self, a: float, b: float) -> np.ndarray:
        """Return the Chebyshev coefficients of g. A jump at an end of the piece is left out."""
        nodes = a + (b - a) * (_NODES + 1) / 2
        nodes[[0, -1]] = _within(a, b)
        return np.tensordot(_TO_SERIES, self._at(nodes), 1)

    def _misfits(
        self, a: float, b: float, series: np.ndarray, places: np.ndarray
    ) -> Iterator[float]:
        """Yield how far g is from its series on a piece, for a few of some places at a time."""
        for first in range(0, len(places), len(_NODES)):
            some = places[first : first + len(_NODES)]
            basis = chebyshev.chebvander(2 * (some - a) / (b - a) - 1, 2 * _DEGREE)
            differences = np.tensordot(basis, series, 1) - self._at(some)
            yield norms_of_each(differences, self._group).max()


def _within(a: float, b: float) -> tuple[float, float]:
    """Return the first and the last time at which g is sampled on a piece."""
    return a + EPS * b, b - EPS * b


def _on_ray(points: np.ndarray, direction: complex) -> np.ndarray:
    """Return the moduli of the points that lie in a direction from 0."""
    moduli = np.abs(points)
    return moduli[np.abs(points - direction * moduli) <= _SHORTEST * moduli]


def _in_short_gaps(knots: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return the places between a and b at which g is sampled besides the nodes."""
    around = knots[np.searchsorted(knots, a, "right") - 1 : np.searchsorted(knots, b) + 1]
    starts = around[:-1, None]
    gaps = np.diff(around)[:, None]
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
