"""L_f(A, X Yᵀ) as the corner of f of a block matrix: on the dense slice, or on two Krylov spaces.

With A V ≈ V H for the space of x, and Aᵀ W ≈ W G for that of y, L ≈ |x| |y| V C Wᵀ, where C is the
upper right block of f([[H, e_1 e_1ᵀ], [0, Gᵀ]]). See Kandolf, Koskela, Relton and Schweitzer,
"Computing low-rank approximations of the Fréchet derivative of a matrix function using Krylov
subspace methods", Numer. Linear Algebra Appl. (2021).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._arrays import EPS, MULTIPLES, TINY, norms
from .._functions import SNAP, Function, is_real_answer
from .._methods import (
    APART,
    DENSE_ARRAYS,
    METHODS,
    KrylovProcess,
    NotApplicableError,
    Solution,
    Stop,
    Task,
    converge,
    in_whole_cycles,
    is_three_term,
    longest_basis,
    longest_step,
    poles_that_served,
    projected,
)
from .request import NotRealError, Part, Request, no_derivative, require_smooth, solved

_LONGEST = 800  # steps: f of the block matrix, of twice this order, takes about a minute
_SAFETY = 2  # a rounding error that was sampled is reported as this much larger


def by_block_matrix(request: Request) -> Part:
    """Return the derivative from the whole slice."""
    task, slices = request.task, request.task.slices
    if DENSE_ARRAYS * (2 * slices.n) ** 2 * task.dtype.itemsize > task.limits.memory:
        raise NotApplicableError("needs a dense block matrix, which does not fit in max_memory")
    adjoint = solved(request.sides()[1], "direct")  # which knows where f is undefined
    if task.f.is_sampled:  # its symmetry is tested only on the eigenvalues that a side reaches
        solved(request.sides()[0], "direct")
    direction = slices.whole(request.X) @ slices.whole(request.Y[0]).T
    L, error = task.owner.once(_dense_derivative, task, slices.toarray(), direction)
    rows = slices.rows
    return request.product(L[rows], np.eye(slices.n)[rows], error) + request.adjoint_from(adjoint)


def _dense_derivative(task: Task, A: np.ndarray, E: np.ndarray) -> tuple[np.ndarray, float]:
    """Return L_f(A, E) and its error. Not collective."""
    entry_error = task.slices.entry_error
    L = _corner(task.f, A, E, A, entry_error)
    if not np.isfinite(L).all():
        raise no_derivative(task)
    nearby = A + _sample(A.shape) * (2 * EPS * np.abs(A) + entry_error * (A != 0))
    moved = _norm(_corner(task.f, nearby, E, nearby, entry_error, MULTIPLES[0]) - L)
    return L, _SAFETY * (moved + EPS * _norm(L))


def by_projection(request: Request, method: str) -> Part:
    """Return the derivative from polynomial or rational Krylov spaces of A and of Aᵀ."""
    # Each side has half of the memory, and its basis half of that, beside factors and products.
    sides = [replace(side, limits=side.limits.shared_by(2)) for side in request.sides()]
    longest = min(
        longest_basis(sides[0], sides[0].limits.memory / 2), _LONGEST, request.task.limits.steps
    )
    longest = longest_step(sides[0], int(longest)) if method == "arnoldi" else int(longest)
    # The solves look for eigenvalues that the spaces have yet to find, and place the poles.
    solutions = [_in_one_basis(side, method, longest) for side in sides]
    left, right = (_Space(side, method, longest) for side in sides)
    steps = max(solution.history.steps[-1] for solution in solutions)
    C, error = _converged(request, left, right, APART * max(steps, 1))

    P, Q, dropped = request.task.owner.once(_factors, C, request.aim / 4)
    scale = left.arnoldi.norm * right.arnoldi.norm
    U, V = left.combine(scale * P), right.combine(Q)
    error = scale * (error + dropped)
    return request.product(U.T, V.T, error) + request.adjoint_from(solutions[1])


def _factors(C: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return P and Q of few rows with C ≈ Pᵀ Q, and the error of that."""
    P, values, Q = np.linalg.svd(C, full_matrices=False)
    rank = np.count_nonzero(np.cumsum(values[::-1]) > rtol * _norm(C))
    return (P * values).T[:rank], Q[:rank], values[rank:].sum()


def _in_one_basis(task: Task, method: str, longest: int) -> Solution:
    if longest < min(2, task.slices.n):
        raise NotApplicableError("has no room for two bases in max_memory")
    solution = converge(METHODS[method], replace(task, limits=task.limits.with_steps(longest)))[0]
    require_smooth(task, solution.on_cut)
    if solution.stop not in (Stop.CONVERGED, Stop.ROUNDING) and longest < task.slices.n:
        raise NotApplicableError(solution.failure)
    return solution


class _Space(KrylovProcess):
    """The Krylov space of a side that has been solved, with the same poles."""

    def __init__(self, task: Task, method: str, longest: int) -> None:
        self.poles = poles = poles_that_served(task)[0] if method == "shift-invert" else ()
        self.longest = longest - (longest % len(poles) if poles and longest < task.slices.n else 0)
        is_hermitian = not poles and is_three_term(task)
        super().__init__(task, task.vectors.ravel(), longest + 1, poles, is_hermitian)

    def grow(self, steps: float) -> bool:
        """Go on to about so many steps, and tell whether there can be more."""
        self.expand(min(in_whole_cycles(math.ceil(steps), self.poles), self.longest))
        return not self.is_invariant and self.arnoldi.steps < self.longest

    def compression(self, noise: float = 0) -> np.ndarray:
        """Return the matrix that stands for the slice, moved by `noise` times its rounding."""
        H, m = self.arnoldi.hessenberg, self.arnoldi.steps
        sample = noise * _sample((m, m)) / np.sqrt(m)
        if not self.poles:
            return H[:-1] + self.rounding_of(H[:-1]) * sample
        (T, T_error, A_error), pole = projected(H, self.poles), self.poles[-1]
        shift = (pole if pole.imag else pole.real) * np.eye(m)
        return (
            np.linalg.inv(T[:-1] + T_error * sample)
            + shift
            + (self.backward_error + A_error) * sample
        )

    def has_reached_singularity(self, f: Function) -> bool:
        """Tell whether a Ritz value is one, to within rounding."""
        H = self.compression()
        return bool(f.at_singularity(f.snapped(np.linalg.eigvals(H), SNAP * _norm(H))).any())


def _converged(
    request: Request, left: _Space, right: _Space, steps: float
) -> tuple[np.ndarray, float]:
    """Grow the spaces until C has settled, or only rounding is left. Return C and its error."""
    task, f = request.task, request.task.f
    once = task.owner.once

    def coefficients(noise: float = 0) -> np.ndarray:
        H, G = left.compression(noise), right.compression(noise)
        E = np.outer(np.eye(len(H), 1), np.eye(len(G), 1))
        size = max(norms(H).max(), norms(G).max())
        return _corner(f, H, E, G.T, SNAP * size, MULTIPLES[0] if noise else 1)

    def are_both_at_singularity() -> bool:
        return left.has_reached_singularity(f) and right.has_reached_singularity(f)

    earlier, change = np.full((1, 1), np.nan), math.inf
    while True:
        is_last = not left.grow(steps) | right.grow(steps)
        is_invariant = left.is_invariant and right.is_invariant
        C, before = once(coefficients), change
        padded = np.pad(earlier, [(0, more) for more in np.subtract(C.shape, earlier.shape)])
        size, change = _norm(C), 0 if is_invariant else _norm(C - padded)
        allowed = (task.rtol if is_last else request.aim) * size
        if size == math.inf:
            if is_invariant or once(are_both_at_singularity):
                raise no_derivative(task)
        elif change <= allowed or change > before / 2 or is_last:
            rounding = _SAFETY * (_norm(once(coefficients, 1) - C) + EPS * size)
            if change <= max(allowed, rounding):
                return C, change + rounding
        if is_last:
            raise NotApplicableError(f"filled its bases of {left.longest} steps")
        earlier, steps = C, max(max(C.shape) / APART, max(C.shape) + 2)


@np.errstate(all="ignore")
def _corner(
    f: Function, H: np.ndarray, E: np.ndarray, G: np.ndarray, noise: float, multiple: float = 1
) -> np.ndarray:
    """Return the upper right block of f([[H, E], [0, G]]), not finite where there is none.

    Another `multiple` of E in the block gives the same, with other rounding errors.
    """
    # It is linear in E, which is resolved best if it is as large as the rest. But near a
    # singularity, an E that is far larger than the least eigenvalue makes the block singular.
    size = max(np.abs(H).max(), np.abs(G).max(), float(f.is_entire)) or 1.0
    if f.is_known and not f.is_entire and (whole := _norm(H) + _norm(G)) < math.inf:
        least = min(np.abs(np.linalg.eigvals(M)).min() for M in (H, G))
        size = least if least > 2 * (noise + SNAP * whole) else size
    size *= multiple
    largest, m = max(_norm(E), TINY), len(H)
    block = np.block([[H, E / largest * size], [np.zeros(E.T.shape), G]])
    try:
        corner = f.times(block, np.eye(len(block))[:, m:], noise)[0, :m]
    except np.linalg.LinAlgError:
        return np.full(E.shape, np.nan)
    if is_real_answer(f, np.isrealobj(block)):
        if f.is_sampled and _norm(corner.imag) > EPS**0.5 * _norm(corner):
            raise NotRealError
        corner = corner.real
    return corner / size * largest


def _sample(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def _norm(matrix: np.ndarray) -> float:
    """Return the Frobenius norm, which is infinite if an entry is NaN."""
    return float(np.nan_to_num(norms(matrix.ravel()), nan=np.inf, posinf=np.inf))
