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

from .._arrays import EPS, TINY, norms
from .._functions import SNAP, Function
from .._methods import METHODS, Solution, Stop, Task
from .._methods.converge import attempt
from .._methods.direct import DENSE_ARRAYS
from .._methods.krylov import longest_step
from .._methods.projection import APART
from .._methods.spaces import Process, is_three_term, longest_basis
from .._methods.task import Obstacle
from .request import Part, Request, no_derivative, require_smooth, solved

_LONGEST = 800  # steps: f of the block matrix, of twice this order, takes about a minute
_SAFETY = 2  # a rounding error that was sampled is reported as this much larger


def densely(request: Request) -> Part:
    """Return the derivative from the whole slice."""
    task, slices = request.task, request.task.slices
    if DENSE_ARRAYS * (2 * slices.n) ** 2 * task.dtype.itemsize > task.memory:
        raise Obstacle("needs a dense block matrix, which does not fit in max_memory")
    adjoint = solved(request.sides()[1], "direct")  # which knows where f is undefined
    A, direction = slices.toarray(), request.X @ request.Y[0].T
    L = _corner(task.f, A, direction, A, slices.noise)
    if not np.isfinite(L).all():
        raise no_derivative(task, "at a singularity")
    nearby = A + _sample(A.shape) * (2 * EPS * np.abs(A) + slices.noise * (A != 0))
    moved = _distance(_corner(task.f, nearby, direction, nearby, slices.noise), L)
    return request.part(L, np.eye(slices.n), _SAFETY * (moved + EPS * _distance(L, 0)), adjoint)


def by_projection(request: Request, method: str) -> Part:
    """Return the derivative from Krylov spaces of A, or of inv(A - pole), and of the transpose."""
    task, f = request.task, request.task.f
    # There are two bases, and as much again for the factors and the products.
    share = replace(task, memory=task.memory / 4)
    longest = int(min(longest_basis(share), _LONGEST, task.max_steps))
    longest = longest_step(task, longest) if method == "arnoldi" else longest
    sides = request.sides()
    # The solves look for eigenvalues that the spaces have yet to find, and place the pole.
    solutions = [_in_one_basis(side, method, longest) for side in sides]
    steps = APART * max(1, *(solution.history.steps[-1] for solution in solutions))
    poles = tuple(sides[0].slices.poles[-1:] if method == "shift-invert" else ())
    pole, is_hermitian = poles[0] if poles else None, not poles and is_three_term(task)
    spaces = [Process(x, x.vectors.ravel(), longest + 1, poles, is_hermitian) for x in sides]
    earlier, change = np.full((1, 1), np.nan), math.inf
    while True:
        for space in spaces:
            space.expand(min(math.ceil(steps), longest))
        C, is_complete = _coefficients(f, spaces, pole), all(s.is_complete for s in spaces)
        difference = C - np.pad(earlier, [(0, n) for n in np.subtract(C.shape, earlier.shape)])
        size, before = float(norms(C.ravel())), change
        change = 0 if is_complete else _distance(difference, 0)
        is_last = is_complete or steps >= longest
        if size < math.inf and (change <= request.aim * size or change > before / 2 or is_last):
            rounding = _SAFETY * (_distance(_coefficients(f, spaces, pole, 1), C) + EPS * size)
            if change <= max((task.rtol if is_last else request.aim) * size, rounding):
                break
        if is_complete or (not size < math.inf and _has_singular_ritz_value(f, spaces, pole)):
            raise no_derivative(task, "at a singularity")
        if is_last:
            raise Obstacle(f"filled its bases of {longest} steps")
        earlier, steps = C, max(steps / APART, steps + 2)

    P, values, Q = np.linalg.svd(C, full_matrices=False)
    rank = np.count_nonzero(np.cumsum(values[::-1]) > request.aim * size / 4)
    scale = spaces[0].arnoldi.norm * spaces[1].arnoldi.norm
    U, V = spaces[0].combine(scale * (P * values).T[:rank]), spaces[1].combine(Q[:rank])
    error = scale * (change + values[rank:].sum() + rounding)
    return request.part(U.T, V.T, error, solutions[1])


def _in_one_basis(task: Task, method: str, longest: int) -> Solution:
    if longest < min(2, task.slices.n):
        raise Obstacle("has no room for two bases in max_memory")
    solution = attempt(METHODS[method], replace(task, max_steps=longest))[0]
    require_smooth(task, solution.on_cut)
    if solution.stop not in (Stop.CONVERGED, Stop.ROUNDING) and longest < task.slices.n:
        raise Obstacle(solution.failure)
    return solution


def _compression(space: Process, pole: complex | None, noise: float = 0) -> np.ndarray:
    """Return the matrix that stands for A on a space, moved by `noise` times its rounding."""
    H = space.arnoldi.hessenberg[:-1]
    sample = noise * _sample(H.shape) / np.sqrt(len(H))
    if pole is None:
        return H + space.noise(H) * sample
    inverse = np.linalg.inv(H + EPS * norms(H).max() * sample)
    return inverse + (pole if pole.imag else pole.real) * np.eye(len(H)) + space.noise_in_A * sample


def _coefficients(
    f: Function, spaces: list[Process], pole: complex | None, noise: float = 0
) -> np.ndarray:
    H, G = (_compression(space, pole, noise) for space in spaces)
    blur = SNAP * max(norms(H).max(), norms(G).max())
    return _corner(f, H, np.outer(np.eye(len(H), 1), np.eye(len(G), 1)), G.T, blur)


def _has_singular_ritz_value(f: Function, spaces: list[Process], pole: complex | None) -> bool:
    """Tell whether both spaces have reached a singularity of f, to within rounding."""
    small = [_compression(space, pole) for space in spaces]
    return all(
        f.at_singularity(f.snapped(np.linalg.eigvals(H), SNAP * norms(H.ravel()))).any()
        for H in small
    )


@np.errstate(all="ignore")
def _corner(f: Function, H: np.ndarray, E: np.ndarray, G: np.ndarray, noise: float) -> np.ndarray:
    """Return the upper right block of f([[H, E], [0, G]]), not finite where there is none."""
    # It is linear in E. An algorithm for f resolves it if E is as large as the rest.
    size = max(np.abs(H).max(), np.abs(G).max(), float(f.is_entire)) or 1.0
    largest, m = max(np.abs(E).max(), TINY), len(H)
    block = np.block([[H, E / largest * size], [np.zeros(E.T.shape), G]])
    try:
        corner = f.times(block, np.eye(len(block))[:, m:], noise)[0, :m]
    except np.linalg.LinAlgError:
        return np.full(E.shape, np.nan)
    return (corner.real if f.is_real and np.isrealobj(block) else corner) / size * largest


def _sample(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def _distance(a: np.ndarray, b: np.ndarray | float) -> float:
    return float(np.nan_to_num(norms((a - b).ravel()), nan=np.inf, posinf=np.inf))
