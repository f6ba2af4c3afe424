"""A call to a solver, and the functions that it may name."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import factorial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..functions import first_column, on_scalars
from ..problem import Problem

# The functions that are passed as callables: each on numbers, and on matrices.
CALLABLES: dict[str, tuple[Callable, Callable]] = {
    "gaussian": (lambda z: np.exp(-z * z), lambda M: la.expm(-M @ M)),
    "fermi": (lambda z: (1 - np.tanh(z / 2)) / 2, lambda M: (np.eye(len(M)) - la.tanhm(M / 2)) / 2),
    "lorentzian": (lambda z: 1 / (1 + z * z), lambda M: la.inv(np.eye(len(M)) + M @ M)),
}


@dataclass(frozen=True, eq=False)
class Question(Problem):
    """A problem that may have a source or shifts too. B is (n, s, n3).

    The times lie on one ray from 0. With `order` k, "exp" stands for phi_k.
    """

    source: np.ndarray | None = None
    shifts: np.ndarray | None = None
    order: int = 0

    @cached_property
    def real(self) -> bool:
        parts = (*self.slices, self.B, self.times, self.shifts)
        return not any(np.iscomplexobj(part) for part in parts if part is not None)

    @cached_property
    def fingerprint(self) -> str:
        more = [None if x is None else x.tobytes() for x in (self.source, self.shifts)]
        return hashlib.sha256(repr((super().fingerprint, more, self.order)).encode()).hexdigest()

    @property
    def solves(self) -> np.ndarray | None:
        """The shifts of the linear systems that give the answer, if any do."""
        return np.zeros(1) if self.f == "inv" and self.shifts is None else self.shifts

    @property
    def clock(self) -> tuple[complex, np.ndarray]:
        """A number c and positive times t, such that the exponentials are those of tcA."""
        if self.times is None:
            return 1, np.ones(1)
        return -self.times[-1] / abs(self.times[-1]), abs(self.times)

    def scalar(self, z: np.ndarray) -> np.ndarray:
        if self.f in CALLABLES:
            return CALLABLES[str(self.f)][0](z)
        return phi(self.order, z) if self.f == "exp" else on_scalars(self.f, z)

    @property
    def on_hessenberg(self) -> Callable:
        """f of a small matrix, of which a Krylov method reads the first column."""
        return CALLABLES[str(self.f)][1] if self.f in CALLABLES else partial(first_column, self.f)

    def errors(self, answer: np.ndarray, exact: np.ndarray) -> tuple[float, float]:
        """Return the worst error beside the answer, and beside the larger of the answer and B."""
        exact = exact.reshape(len(exact), -1)
        distances = np.linalg.norm(answer.reshape(exact.shape) - exact, axis=1)
        sizes = np.linalg.norm(exact, axis=1)
        worst = [np.max(distances / np.maximum(sizes, s)) for s in (0, np.linalg.norm(self.B))]
        first, second = np.nan_to_num(worst, nan=np.inf, posinf=np.inf)
        return float(first), float(second)


def phi(k: int, z: np.ndarray) -> np.ndarray:
    """Return the sum of z^j / (j + k)!: by that series near 0, and elsewhere by recurrence."""
    value, near = np.exp(z), abs(z) < 2
    for j in range(k):
        value = (value - 1 / factorial(j)) / np.where(near, 1, z)
    if k:
        value[near] = np.polyval([1 / factorial(j + k) for j in range(25, -1, -1)], z[near])
    return value


def augmented(M: Any, B: np.ndarray, source: np.ndarray | None, order: int) -> tuple[Any, Any]:
    """Return a matrix and a start whose exponential has, on top, phi_order or the forced flow.

    This is Theorem 2.1 of Al-Mohy and Higham (SISC 2011), for several columns.
    """
    if source is None and not order:
        return M, B
    G, top, k = (B, 0 * B, order) if source is None else (source, B, 1)
    s, size = G.shape[1], 2.0 ** np.ceil(np.log2(abs(G).sum(axis=0).max() or 1))
    W = sp.hstack([sp.csr_array(G / size), sp.csr_array((len(G), (k - 1) * s))])
    whole = sp.bmat([[M, W], [None, sp.csr_array(np.eye(k * s, k=s))]], "csr")
    return whole, np.vstack([top, size * np.eye(k * s)[:, -s:]])
