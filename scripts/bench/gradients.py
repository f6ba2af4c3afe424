"""The time of a gradient over that of the solve which it differentiates."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from . import memory, tensors
from .launch import launch
from .problem import Problem
from .report import Row, Table, progress

COLUMNS = {
    "problem": "",
    "n": ",d",
    "entries": ",d",
    "ranks": "d",
    "method": "",
    "solve": ".3f",
    "gradient": ".3f",
    "gradient/solve": ".1f",
    "peak MB": ".0f",
    "error": ".0e",
}
NOTE = (
    "Solve and gradient are median seconds at the default tolerance, for a Tensor that is already "
    "built. Peak MB is the most that a rank's resident memory grows during a gradient. The error "
    "compares <dA, A> with <W, the derivative along A>, which has a closed form."
)


def _ring(n0: int, times: list[float]) -> Problem:
    """Convection and diffusion in four layers. Time is in squares of the grid's spacing."""
    ring = tensors.ring(n0, 4, "exp", couplings=(0.002, -0.001, -0.001))
    return Problem(ring.slices, ring.B, times=np.array(times))


def _plane(n0: int, time: float) -> Problem:
    """Diffusion in one layer, in the same units."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n0, n0))
    B = np.random.default_rng(0).random((n0 * n0, 1))
    return Problem([sp.csr_array(sp.kronsum(line, line))], B, times=np.array([time]))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "invsqrt on a ring of 16": partial(tensors.ring, 400, 16),
    "log of a precision tensor": partial(tensors.precision, 400, 4),
    "evolve, 1 time": partial(_ring, 400, [100]),
    "evolve, 5 times": partial(_ring, 400, [20, 40, 60, 80, 100]),
    "evolve, stiff": partial(_plane, 400, 100_000),
}


def tables(ranks: int, repeats: int) -> list[Table]:
    rows = []
    for name, make in PROBLEMS.items():
        progress(name)
        rows.append({"problem": name, "ranks": ranks} | launch(ranks, measure, make, repeats))
    return [Table("Gradients", COLUMNS, rows, NOTE)]


def measure(comm: Any, make: Callable[[], Problem], repeats: int) -> Row:
    problem = make()
    A, B, times = tta.Tensor(problem.slices), problem.B, problem.times

    def solve() -> Any:
        if times is None:
            return tta.funm_multiply(problem.f, A, B, comm=comm)
        return tta.evolve(A, B, times, comm=comm)

    def differentiate() -> Any:
        if times is None:
            return tta.gradient(problem.f, A, B, W, comm=comm)[0]
        return tta.evolve_gradient(A, B, times, W, comm=comm)[0]

    def seconds(call: Callable[[], object]) -> float:
        comm.Barrier()
        start = time.perf_counter()
        call()
        return max(comm.allgather(time.perf_counter() - start))

    result = solve()
    W = result.gather()  # so the gradient is that of half the answer's squared norm
    before, dA = memory.reset_peak(), differentiate()
    peak = max(comm.allgather(memory.peak() - before)) / 1e6
    rounds = [(seconds(solve), seconds(differentiate)) for _ in range(repeats)]
    plain, differentiated = map(median, zip(*rounds, strict=True))

    along = sum(G.multiply(M).sum() for G, M in zip(dA.slices(), problem.slices, strict=True))
    return {
        "n": A.shape[0],
        "entries": A.nnz,
        "method": result.method,
        "solve": plain,
        "gradient": differentiated,
        "gradient/solve": differentiated / plain,
        "peak MB": peak,
        "error": abs(along / np.vdot(W, _along_itself(problem, W)) - 1),
    }


def _along_itself(problem: Problem, answer: np.ndarray) -> np.ndarray:
    """Return the derivative along A, which is A f'(A) * B."""
    if problem.times is None:
        return {"invsqrt": -answer / 2, "log": problem.B}[str(problem.f)]
    products = [sum(M @ np.roll(U, k, axis=1) for k, M in problem.layers.items()) for U in answer]
    return -problem.times[:, None, None] * np.array(products)
