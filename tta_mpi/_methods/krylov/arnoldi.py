"""The Arnoldi factorisation A V_m = V_{m+1} H, which is the paper's Algorithms 1 and 2.

In the transformed domain a tubal inner product is one ordinary inner product for each slice. So
the tubal process is the ordinary one on each slice, with coefficients of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import EPS
from ..._parallel import Owner

Operator = Callable[[np.ndarray], np.ndarray]  # on this rank's rows; returns a new array

_BREAKDOWN = 8 * EPS  # relative to the longest A v so far
_MOST_PASSES = 3  # twice is enough (Kahan), but for a vector that is all rounding
_SAFE_EXPONENT = 200  # of two; beyond it squares may overflow or underflow


class Arnoldi:
    """A resumable factorisation. Every method is collective over the owner.

    Parameters
    ----------
    operators : sequence
        Those with which the steps multiply, in turn. All but a rational Krylov space have one.
    capacity : int
        The most vectors to store. Past it the oldest is dropped, and `combine` forms them again.
    is_hermitian : bool
        Orthogonalise against the last two vectors alone, which is Lanczos's recurrence. It also
        serves shifts and rotations of a Hermitian operator.
    weigh : callable, optional
        The product with G, for the inner product x^H G y.

    Attributes
    ----------
    norm : float
        That of the starting vector.
    ended : bool
        Whether the last step broke down, so that the Krylov space is invariant.
    other_hessenberg : array or None
        The H of the basis that `combine` has formed again, if the steps gave other bits then.
    """

    def __init__(
        self,
        operators: Sequence[Operator],
        start: np.ndarray,
        owner: Owner,
        capacity: int,
        is_hermitian: bool = False,
        weigh: Operator | None = None,
    ) -> None:
        self._operators, self._start, self._owner = operators, start, owner
        self.is_hermitian, self.norm = is_hermitian, float(owner.norms(start))
        self._weigh = weigh
        if weigh and self.norm:
            unit = start / self.norm
            self.norm *= math.sqrt(owner.sum(np.array([np.vdot(unit, weigh(unit)).real]))[0])
        self.steps, self.ended = 0, self.norm == 0
        with owner.together():  # pages that are never touched take no memory
            self._V = np.empty((capacity, len(start)), start.dtype)
        self._V[0] = start / (self.norm or 1)
        self._columns: list[np.ndarray] = []  # of H, from the first entry that is not zero
        self.other_hessenberg: np.ndarray | None = None
        self._scale = 0.0
        self._unit = 1.0

    @property
    def basis(self) -> np.ndarray:
        """The rows v_1, ..., v_{m+1}, as long as all are stored."""
        return self._V[: self.steps + 1]

    @property
    def last(self) -> np.ndarray:
        """v_{m+1}, which is zero after a breakdown."""
        return self._V[self.steps % len(self._V)]

    @property
    def capacity(self) -> int:
        """The most vectors that are stored."""
        return len(self._V)

    @property
    def is_stored(self) -> bool:
        """Whether no vector has been dropped."""
        return self.steps < len(self._V)

    @property
    def nbytes(self) -> int:
        """The memory of the stored vectors."""
        return self._V.nbytes

    @property
    def hessenberg(self) -> np.ndarray:
        """H, of shape (m + 1, m)."""
        H = np.zeros((self.steps + 1, self.steps), self._V.dtype)
        for j, column in enumerate(self._columns):
            H[j + 2 - len(column) : j + 2, j] = column
        return H if self._unit == 1 else H * self._unit

    def expand(self) -> None:
        """Take one step, with two reductions unless it is close to a breakdown."""
        w = self._in_range(self._operators[self.steps % len(self._operators)](self.last))
        stored = min(self.steps + 1, len(self._V))
        h = np.zeros((min(stored, 2) if self.is_hermitian else stored) + 1, w.dtype)
        # Most of A v lies along the last two vectors. With that gone, one full pass is enough.
        before, after = self._project(w, h, min(stored, 2))
        self._scale = max(self._scale, math.sqrt(before))
        for _ in range(_MOST_PASSES):
            before, after = self._project(w, h, 0 if self.is_hermitian else stored)
            if after >= before / 2:  # Daniel, Gragg, Kaufman and Stewart, Math. Comp. 1976
                break
        length = math.sqrt(max(after, 0))
        self.ended = length <= _BREAKDOWN * self._scale
        h[-1] = 0 if self.ended else length
        self._columns.append(h)
        self.steps += 1
        np.multiply(w.view(float), 0 if self.ended else 1 / length, out=self.last.view(float))

    def _project(self, w: np.ndarray, h: np.ndarray, count: int) -> tuple[float, float]:
        """Take from w its parts along the last vectors, and return |w|² before and after."""
        stop = self.steps % len(self._V) + 1
        if count == len(self._V):
            V, shift = self._V, -stop
        else:
            V, shift = self._V[stop - count : stop] if count <= stop else self._V[[-1, 0]], 0
        conjugate = (self._weigh(w) if self._weigh else w).conj()
        products = np.empty(count + 1, w.dtype)
        products[:-1], products[-1] = V @ conjugate, conjugate @ w
        products = self._owner.sum(products)
        along, before = products[:-1].conj(), float(products[-1].real)
        if count:
            w -= along @ V
            h[-1 - count : -1] += np.roll(along, shift) if shift else along
        return before, before - float(np.vdot(along, along).real)

    def _in_range(self, w: np.ndarray) -> np.ndarray:
        if self.steps == 0:
            exponent = math.frexp(float(self._owner.norms(w)))[1]
            self._unit = math.ldexp(1, exponent) if abs(exponent) > _SAFE_EXPONENT else 1.0
        return w if self._unit == 1 else w / self._unit

    def fill_in(self, candidate: np.ndarray) -> None:
        """After a breakdown, go on from what is new in `candidate`."""
        V, w = self._V[: self.steps], candidate.astype(self._V.dtype)
        for _ in range(2):
            w -= self._owner.sum(V.conj() @ w) @ V
        self.last[:], self.ended = w / self._owner.norms(w), False

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the rows of `coefficients` times the first basis vectors.

        Vectors that were dropped are formed again by the same steps.
        """
        m, capacity = coefficients.shape[1], len(self._V)
        if self.is_stored:
            with self._owner.together():
                return combination(coefficients, self._V[:m])
        again = Arnoldi(
            self._operators, self._start, self._owner, capacity, self.is_hermitian, self._weigh
        )
        total: np.ndarray | float = 0.0
        for first in range(0, m, capacity):
            block = coefficients[:, first : first + capacity]
            while again.steps < first + block.shape[1] - 1:
                again.expand()
            with self._owner.together():
                total = total + combination(block, again._V[: block.shape[1]])
        self.other_hessenberg = None
        if not all(map(np.array_equal, again._columns, self._columns)):
            again.expand()
            self.other_hessenberg = again.hessenberg
        return np.asarray(total)


def combination(coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return ``coefficients @ vectors``, with no complex copy of real vectors."""
    if np.isrealobj(vectors) and np.iscomplexobj(coefficients):
        return coefficients.real.copy() @ vectors + 1j * (coefficients.imag.copy() @ vectors)
    return np.ascontiguousarray(coefficients, vectors.dtype) @ vectors


def polynomials(H: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return p_0(z), ..., p_m(z), where v_{j+1} = p_j(A) v_1, scaled to unit length at each z.

    If z is an eigenvalue with the unit left eigenvector y, then y^H V = (y^H v_1) p(z). So the
    first entry, 1 / |p(z)|, is the most weight that v_1 can have on y. Where the steps take turns
    among several operators, z has a row of eigenvalues for each.
    """
    m, z = H.shape[1], np.atleast_2d(z)
    p = np.zeros((m + 1, z.shape[1]), np.result_type(H, z))
    p[0] = 1
    columns, tops = np.ascontiguousarray(H.T, p.dtype), (H != 0).argmax(axis=0).tolist()
    lengths = H.diagonal(-1).real.tolist()
    for j, (top, length) in enumerate(zip(tops, lengths, strict=True)):
        new = np.multiply(z[j % len(z)], p[j], out=p[j + 1])
        new -= columns[j, top : j + 1] @ p[top : j + 1]
        if length == 0:  # v_1 has no weight beyond an invariant space
            p[: j + 1], p[j + 1] = 0, 1
            return p
        new *= 1 / length
        if j % 4 == 3 and not np.abs(new.view(float)).max(initial=0) < 1e60:
            p[: j + 2] *= 1 / np.maximum(np.abs(new), 1)
    p /= np.abs(p).max(axis=0)
    return p / np.sqrt(np.einsum("jz,jz->z", p, p.conj()).real)
