"""U' = -A * U + g(t), for a source g that is a function of time.

On each piece of the time axis g is replaced by a polynomial, for which one sum of phi functions
solves the equation exactly, however stiff A is. How the pieces' errors grow depends on A, so a
second pass, on other pieces and to a closer tolerance, has to confirm the answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS
from ..._errors import InputError
from ..._functions import Exponential
from ..arguments import OwnRows, checked_problem, own_rows
from ..equations import Evolution, PolynomialSource
from ..options import Keywords, require_arguments
from ..result import Result
from ..run import Workspace, if_converged
from ..sequence import Solves, norms_of_each
from ..solving import solve_phi_sum
from .pieces import PASSES, Interval, SourceOnRay

_FIRST_SHARE = 1 / 4  # of the tolerance, for following g, and again for the solves
_CLOSER = 16  # each pass follows g more closely than the one before by at least this factor


class _Place(NamedTuple):
    """U at the start of a piece, and the summed relative errors of the steps that fell short."""

    piece: int
    U: np.ndarray
    shortfall: float


@dataclass
class _Pass:
    """One way through the pieces, with its shares of the tolerance. The dicts are by ray."""

    number: int
    for_source: float
    for_solves: float
    pieces: dict[int, list[Interval]] = field(default_factory=dict)
    places: dict[int, _Place] = field(default_factory=dict)  # from which later times can go on

    def following(self, tightening: float) -> _Pass:
        """Return the next pass, which is closer to g in any case."""
        for_source = self.for_source * tightening / _CLOSER
        return _Pass((self.number + 1) % PASSES, for_source, self.for_solves * tightening)


class Forcing:
    """One evolution with a function g as its source. Every method is collective."""

    def __init__(
        self,
        workspace: Workspace,
        evolution: Evolution,
        B: Any,
        g: Callable[[Any], Any],
        keywords: Keywords,
    ) -> None:
        self.problem = problem = checked_problem(workspace, evolution, B, keywords)
        require_arguments(g, "source", "t")
        self._workspace = workspace
        self._group = workspace.group
        self._g = g
        self._options = problem.options
        self._solves = Solves(workspace, problem, keywords)
        self._times = evolution.times
        self._breakpoints = np.unique(evolution.breakpoints)
        if not np.array_equal(self._group.broadcast(self._breakpoints), self._breakpoints):
            raise InputError("Every rank must pass the same arguments, but the breakpoints differ.")
        if self._options.steps is not None:
            raise InputError("A source that is a function of t needs a tolerance, and not steps.")
        (self._B,) = own_rows(workspace, "B", [B], problem.shape)
        self._rays = []
        self._ray_of = np.empty(len(self._times), int)
        for ray, (direction, outputs) in enumerate(Exponential(self._times).rays):
            self._rays.append((direction, SourceOnRay(self._sample, direction, self._group)))
            self._ray_of[outputs] = ray
        first = _Pass(0, _FIRST_SHARE, _FIRST_SHARE)
        self._passes = first, first.following(1)  # the latest two

    def result(self, outputs: range | None = None) -> Result:
        """Return the answer of the first pass that agrees with the one before, at some times.

        A call for later times goes on where the latest one has ended.
        """
        outputs = outputs or range(len(self._times))
        group = self._group
        earlier, _ = self._answers(self._passes[0], outputs)
        for passes_left in reversed(range(PASSES - 1)):
            latest = self._passes[1]
            answers, shortfalls = self._answers(latest, outputs)
            sizes = norms_of_each(answers, group)
            allowed = self._solves.allowed(sizes)
            errors = np.maximum(norms_of_each(answers - earlier, group), shortfalls * sizes)
            if (errors <= allowed).all() or (shortfalls * sizes > allowed).any() or not passes_left:
                break
            tightening = max(float((allowed / np.maximum(errors, allowed)).min()) / 2, EPS)
            self._passes = latest, latest.following(tightening)
            earlier = answers
        result = self._solves.result(answers, self._solves.verdicts(errors, sizes), "estimate")
        advice = "Shorter time steps did not help: raise rtol, or set atol."
        return if_converged(result, self._options.rtol, advice)

    def _answers(self, current: _Pass, outputs: range) -> tuple[np.ndarray, np.ndarray]:
        """Return U at some times, and the summed relative errors of the steps that fell short."""
        times = self._times[outputs]
        rays = self._ray_of[outputs]
        answers = [self._B] * len(times)
        shortfalls = np.zeros(len(times))
        current.places = {ray: place for ray, place in current.places.items() if ray in rays}
        for ray in np.unique(rays[times != 0]).tolist():
            (own,) = np.nonzero((rays == ray) & (times != 0))
            for index, U, shortfall in self._along_ray(current, ray, np.abs(times[own])):
                answers[own[index]] = U
                shortfalls[own[index]] = shortfall
        (at_start,) = np.nonzero(times == 0)
        has_mass = self._workspace.mass is not None
        if len(at_start) and (has_mass or not self._solves.count):  # a singular mass changes B
            load = self._sample(np.zeros(1)) if has_mass else []
            result = self._step([self._B, *load], np.zeros(1), current.for_solves)
            for output in at_start if has_mass else ():
                answers[output] = result.local[0]
                shortfalls[output] = 0 if result.converged else result.error_estimate
        return np.array(answers), shortfalls

    def _along_ray(
        self, current: _Pass, ray: int, times: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, float]]:
        """Yield the index of each of some positive times on a ray, U there, and the shortfall."""
        direction, source = self._rays[ray]
        pieces = self._pieces(current, ray)
        place = current.places.get(ray)
        if place is None or times.min() <= pieces[place.piece - 1].end:
            place = _Place(0, self._B, 0.0)
        for piece in pieces[place.piece :]:
            if piece.start >= times.max():
                break
            (due,) = np.nonzero((piece.start < times) & (times <= piece.end))
            stops, positions = np.unique([*times[due], piece.end], return_inverse=True)
            lengths = direction * (stops - piece.start)
            operands = [place.U, *source.derivatives(piece)]
            result = self._step(operands, lengths, current.for_solves / len(pieces))
            shortfall = place.shortfall + (0 if result.converged else result.error_estimate)
            for index, position in zip(due, positions, strict=False):
                yield index, result.local[position], shortfall
            place = _Place(place.piece + 1, result.local[-1].copy(), shortfall)
            if piece.end <= times.max():
                current.places[ray] = place

    def _pieces(self, current: _Pass, ray: int) -> list[Interval]:
        """Return those for all times on a ray, whose gaps tell how short a pulse of g may be."""
        if ray not in current.pieces:
            _, source = self._rays[ray]
            times = np.abs(self._times[self._ray_of == ray])
            rtol = current.for_source * self._options.rtol
            atol = current.for_source * self._options.atol
            current.pieces[ray] = source.pieces(
                times, self._breakpoints, current.number, rtol, atol
            )
        return current.pieces[ray]

    def _sample(self, times: np.ndarray) -> list[np.ndarray]:
        """Return this rank's rows of g at some times. g warns or raises as its author has set."""
        with np.errstate(**self._workspace.callers_errstate):
            values = map(self._g, times.tolist())
            return own_rows(self._workspace, "source(t)", values, self.problem.shape)

    def _step(self, operands: list[np.ndarray], times: np.ndarray, share: float) -> Result:
        """Solve on one piece, from U and the derivatives of g at its start."""
        B = [OwnRows(operand) for operand in operands]
        solver = partial(solve_phi_sum, self._workspace, PolynomialSource, B, times)
        return self._solves.try_to_solve(solver, share)
