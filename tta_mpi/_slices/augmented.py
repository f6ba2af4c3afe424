"""Slices with a few more rows, whose exponential holds a sum of phi functions.

With J the shift of order p that has ones below its diagonal, y(t) = exp(tJ) e_1 has the entries
t^j / j!. So the top of exp(t [A W; 0 J]) [b_0; e_1] solves u' = A u + W y, and for
W = [b_1, ..., b_p] it is the sum of t^k φ_k(tA) b_k (Al-Mohy and Higham, SISC 2011).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.linalg as la

from .._arrays import norms
from .._kernel import recur_with
from .base import Distance, Slices
from .scaled_mass import OVERHEAD
from .solves import Fill, Preconditioner, Request, SingularError, Solved, Sparsity
from .spectrum import Enclosure

Fact = TypeVar("Fact")

# In units of 1 / T, where |W| and |J| are 1: |W| / 2 + |J| bounds what they add to x^H A x.
_REACH = 1.5


def augment(A: Slices, vectors: list[np.ndarray], T: float) -> tuple[Slices, np.ndarray]:
    """Return the augmented slices and starting vectors. Collective.

    Time is counted in units of T, and the size of the T^k b_k moves from W to the starting vector.
    So the new rows neither widen the numerical range much, nor are lost in the norm.
    """
    A = A.balanced()
    scaling = np.ones(len(vectors[0])) if A.scaling is None else A.scaling
    p = len(vectors) - 1
    s = vectors[0].shape[2]
    b, *others = (v / scaling[:, None, None] * T**k for k, v in enumerate(vectors))
    W = np.concatenate(others, axis=2)
    # W gets the norm 1 / T in the slices' own inner product, in two steps lest squares overflow.
    sizes = A.team.hypot(norms(norms(W, axis=0)))
    W /= np.where(sizes > 0, sizes, 1)[:, None]
    weights = np.sqrt(A.team.sum(np.einsum("iks,iks->k", W.conj(), A.weighted(W)).real.copy()))
    W /= np.where(sizes > 0, T * weights, 1)[:, None]
    J = np.eye(p * s, k=-s) / T
    slices = Augmented(A, np.ascontiguousarray(W.swapaxes(0, 1)), J, T, scaling)
    start = np.eye(p * s, s)[:, None] * (sizes * weights)[:, None]
    return slices, slices.joined(b, start)


class Augmented(Slices):
    """[A W; 0 J], for W of shape (k, rows, m). The team's last rank has the m new rows.

    Their `scaling` is 0, as they are no part of the answer.
    """

    def __init__(
        self, A: Slices, W: np.ndarray, J: np.ndarray, T: float, scaling: np.ndarray
    ) -> None:
        super().__init__(A.team, A.engine)
        self._A = A
        self._W = W
        self._J = J
        self._T = T
        self._height = W.shape[1]
        self._extra = len(J) if A.team.rank == A.team.size - 1 else 0
        self._scaling = scaling
        self.n = A.n + len(J)
        self.rows = slice(A.rows.start, A.rows.stop + self._extra)
        self.dtype = np.result_type(A.dtype, W)
        self.entries = A.entries + A.n * len(J) + OVERHEAD
        self.count = A.count
        self.entry_error = A.entry_error
        self.precision = A.precision
        self.scaling = np.append(scaling, np.zeros(self._extra))
        self.is_dense = A.is_dense
        self.is_compiled = A.is_compiled
        self.is_weighted = A.is_weighted
        self.has_entries = A.has_entries
        self.solvers = A.solvers
        self.measured = A.measured

    def remember(self, key: object, compute: Callable[[], Fact]) -> Fact:
        """Keep facts with A, as they depend on the spectrum and the enclosure, but not on W."""
        return self._A.remember(("augmented", len(self._J), self._T, key), compute)

    def joined(self, top: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """Return this rank's rows of a vector, from its old rows and all new ones."""
        return np.concatenate([top, tail[: self._extra]])

    def _parted(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's old rows of a vector, and all new ones."""
        return x[: self._height], self.team.broadcast(x[self._height :], self.team.size - 1)

    def _forcing(self, tail: np.ndarray) -> np.ndarray:
        return (self._W @ tail.swapaxes(0, 1)).swapaxes(0, 1)

    def _shifted(self, tail: np.ndarray) -> np.ndarray:
        return (self._J @ tail.reshape(len(tail), -1)).reshape(tail.shape)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        top, tail = self._parted(x)
        return self.joined(self._A.multiply(top) + self._forcing(tail), self._shifted(tail))

    def weighted(self, x: np.ndarray) -> np.ndarray:
        return self.joined(self._A.weighted(x[: self._height]), x[self._height :])

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let A take each step, and add the forcing after it."""
        centre, scale, ratio, coefficients, answers = recurrence
        constants = centre, scale, ratio
        n = self._height
        tails = []

        def shift(tail: np.ndarray, out: np.ndarray) -> None:
            tails.append(scale[:, None] * tail)
            out[...] = self._shifted(tail)

        # The new rows depend on no others, so each rank takes their steps for itself.
        pair = self._parted(current)[1], self._parted(previous)[1]
        of_tail = np.zeros((len(answers), *pair[0].shape), current.dtype)
        recur_with(shift, *pair, *constants, coefficients, of_tail)
        answers[:, n:] += of_tail[:, : self._extra]
        current[n:] = pair[0][: self._extra]
        previous[n:] = pair[1][: self._extra]
        sums = np.ascontiguousarray(answers[:, :n])
        with self.team.in_lockstep():
            for row, tail in zip(coefficients[:, None], tails, strict=True):
                self._A.recur(current[:n], previous[:n], *constants, row, sums)
                previous[:n] += self._forcing(tail)
                current, previous = previous, current
        for o, tail in enumerate(np.einsum("jok,jmks->omks", coefficients, tails)):
            answers[o, :n] = sums[o] + self._forcing(tail)
        return current, previous

    @cached_property
    def enclosure(self) -> Enclosure:  # type: ignore[override]
        A = self._A
        margin = _REACH / self._T
        return A.remember(("with origin", margin), lambda: A.enclosure.with_origin(margin))

    def within(self, low: float, high: float) -> Slices:
        return Augmented(self._A.within(low, high), self._W, self._J, self._T, self._scaling)

    def size_on(self, x: np.ndarray) -> float:
        return self._A.size_on(x[: self._height])

    def resolvent_bound(self, distance: Distance, b: np.ndarray | float) -> np.ndarray | None:
        """Return that of A, for a constant b. The other block has only the eigenvalue 0."""
        return self._A.resolvent_bound(distance, b)

    @property
    def unaugmented(self) -> Slices:
        return self._A

    def single(self, index: int) -> Slices:
        if self.count == 1:
            return self
        return Augmented(
            self._A.single(index), self._W[index : index + 1], self._J, self._T, self._scaling
        )

    def toarray(self) -> np.ndarray:
        below = np.zeros((len(self._J), self._A.n))
        return np.block([[self._A.toarray(), self._A.whole(self._W[0])], [below, self._J]])

    def shifted(self, pole: complex) -> Slices:
        """Return that of A, as only that block needs a solver."""
        return self._A.shifted(pole)

    @property
    def stored_entries(self) -> float:
        return self._A.stored_entries

    def clearance(self, pole: complex) -> float:
        return self._A.clearance(pole)

    def is_hermitian_at(self, pole: complex) -> bool:
        return self._A.is_hermitian_at(pole)

    def fill(self) -> Fill | None:
        return self._A.fill()

    def sparsity(self) -> Sparsity | None:
        return self._A.sparsity()

    @property
    def poles(self) -> list[complex]:
        return [pole for pole in self._A.poles if pole]

    def make_solver(
        self,
        pole: complex,
        preconditioner: Preconditioner,
        beside: Container[complex] = (),
        most: float = math.inf,
        gathers: bool = False,
    ) -> None:
        """Make that of A, which so serves later calls too."""
        if pole == 0:
            raise SingularError("the new rows are nilpotent")
        self._A.make_solver(pole, preconditioner, beside, most, gathers)

    def solve(self, pole: complex, b: np.ndarray, request: Request) -> Solved:
        """Substitute back in the block triangle."""
        top, tail = self._parted(b)
        shifted = self._J - (pole if pole.imag else pole.real) * np.eye(len(tail))
        tail = la.solve_triangular(shifted, tail, lower=True)
        solved = self._A.solve(pole, top - self._W[0] @ tail, request)
        return solved._replace(x=self.joined(solved.x, tail))

    def release(self) -> None:
        self._A.release()
