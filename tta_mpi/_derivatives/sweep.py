"""One pass over the slices, which sums their gradients into dA and dB.

With the transform M, Re <W, f(A) * B> is the sum of Re wᴴ f(A_k) b over the slices b of M B and w
of M⁻ᴴ W. On a slice, the gradients are the conjugates of L_f(A_k, b wᴴ)ᵀ and of f(A_kᵀ) conj(w).
Mᴴ takes them back to tubes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arrays import EPS, TINY, norms
from .._errors import DomainError
from .._methods import History, relative
from .._parallel import Group
from .._solver.driver import Run
from .._solver.exchange import Piece, to_rows
from .._solver.problem import Problem
from .._solver.tolerance import Outcome
from .._solver.work import Work
from .calls import norm_over
from .pattern import Pattern
from .request import Request
from .routes import derivative

SLACK = 16  # a slice aims so far below rtol, as a pattern may hold little of the dense gradient


class Sweep:
    """Making one is collective. It leaves dA in the pattern.

    Attributes
    ----------
    dB : array
        This rank's rows.
    sizes, errors : arrays
        The norms of dA and of dB, and their errors.
    """

    def __init__(
        self, problem: Problem, run: Run, group: Group, pattern: Pattern, rtol: float
    ) -> None:
        self._problem, self._pattern, self._rtol = problem, pattern, rtol
        transform, is_real = problem.storage.transform, np.isrealobj(pattern.values)
        self._numbers = numbers = transform.independent(is_real)
        self._copies = np.array([1 + (is_real and transform.mirror(k) != k) for k in numbers])
        weights = self._copies * transform.weights[numbers] ** 2
        self._tubes = weights[:, None] * transform.columns(numbers).T  # of each slice's gradient
        self._pieces: list[Piece] = []

        pattern.values[...] = 0
        found = run.on_owners(numbers, self._on_owner)
        group.sum(pattern.values)
        slices = to_rows(group, problem.layout, self._pieces)
        dB = np.stack([slices.pop(k)[0] for k in numbers], axis=-1) @ self._tubes
        self.dB = dB.real if is_real else dB.conj()
        self.sizes = np.array([norms(pattern.values.ravel()), norm_over(group, self.dB)])
        if not np.isfinite(self.sizes).all():
            raise DomainError("The gradient overflows.")
        self.outcomes = {k: found[k][0] for k in numbers}
        self.errors = self._errors(np.array([found[k][1] for k in numbers]))

    @property
    def excess(self) -> float:
        """The larger error over its tolerance."""
        options = self._problem.options
        allowed = np.maximum(options.rtol * self.sizes, max(options.atol, TINY))
        return float(relative(self.errors, allowed).max())

    def _on_owner(self, works: Iterable[Work]) -> dict[int, tuple[Outcome, list[float]]]:
        return {k: self._on_slice(work, j) for work in works for j, k in enumerate(work.numbers)}

    def _on_slice(self, work: Work, j: int) -> tuple[Outcome, list[float]]:
        k, (task, *weights) = work.numbers[j], (task.single(j) for task in work.tasks)
        Y = np.array([weight.vectors[:, 0].conj() for weight in weights])
        task, aim = replace(task, rtol=self._rtol / 2), self._rtol / SLACK
        request = Request(task, Y, self._pattern.sample, aim, self._problem.options.method)
        part = derivative(request)
        task.slices.release()
        self._pattern.add(part.image, self._tubes[self._numbers.index(k)])
        self._pieces.append(Piece(k, work.slices.rows, part.adjoint[None]))
        method, steps = max(part.runs, key=lambda run: run[1], default=("", 0))
        outcome = Outcome(
            sizes=norms(part.adjoint.reshape(1, -1)),
            errors=np.array([part.adjoint_error]),
            history=History(method, [steps], [part.estimate]),
            on_cut=False,
            products=2 * sum(steps for _, steps in part.runs),
        )
        work.announce(k, outcome)
        exposed = part.error * self._pattern.exposure(request.X, Y)
        return outcome, [part.size, part.error, exposed, part.adjoint_error]

    def _errors(self, of_slices: np.ndarray) -> np.ndarray:
        """Add up the slices' errors: in squares, times the norm of M with rows of length 1."""
        transform, gain = self._problem.storage.transform, 1.0
        if transform.stretch != (1, 1):
            M = transform.columns(range(transform.length)).T
            gain = float(np.linalg.norm(M / norms(M)[:, None], 2))
        dense, error, exposed, of_dB = norms(
            of_slices.T * norms(self._tubes) / np.sqrt(self._copies)
        )
        # The pattern has at least the share of the error that it has of the dense gradient.
        of_dA = max(exposed, error * (self.sizes[0] / (dense or 1)))
        if self.sizes[0] == 0 and self._rtol <= EPS and error < np.inf:  # no term has reached it
            of_dA = 0
        return gain * np.array([of_dA, of_dB])
