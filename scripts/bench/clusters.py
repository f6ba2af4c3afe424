"""A model of a series on a grid that is spread over many ranks, and a solve to check it by.

    python -m bench.clusters                                  # the prediction for 1,024 ranks
    scripts/test-hosts --delay 1 --traffic 3 python -m bench.clusters --solve 600 600

The second solves on a grid of those sides, and prints its error, its counts and its time. Beside
them stands the time that the model adds for each millisecond of latency.
"""

import argparse
import math
import time
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.fft import dstn

from .report import Row, Table

STENCIL = 7  # entries in a row of a cube
SHIFT = 0.1
REDUCTIONS = 100  # of a rank in a solve on a split slice, as `--solve` counts them
# These are from profiles of the cube of `scripts/benchmark --scaling split`.
SET_UP_STEPS = 75  # take as long as building and enclosing a slice
CUTTING_STEPS = 15  # and as cutting a rank's rows into its square and its halo
EXCHANGE_SECONDS = 2.5e-4  # of Python, around each exchange
GHOST_SECONDS = 2e-8  # to pack a ghost, and to add its part of a product
COMPLEX_COST = 1.8  # of a step, against a real one


class Rates(NamedTuple):
    """Seconds for a real entry in a step and for a message, and a rank's bytes a second."""

    entry: float
    latency: float
    bandwidth: float


def predicted(n: float, n3: int, ranks: int, steps: int, rates: Rates) -> Row:
    """Return the figures for a real ring of cubes, whose rows are numbered by compact boxes."""
    slices = n3 // 2 + 1
    real = 2 - n3 % 2
    cost = (real + COMPLEX_COST * (slices - real)) / slices  # of the mean slice
    team = max(ranks / slices, 1)
    rounds = math.ceil(slices / ranks)
    rows = n / team
    step = rows * STENCIL * rates.entry * cost
    work = slices * team / ranks * (steps + SET_UP_STEPS) * step

    ghosts = 6 * rows ** (2 / 3) if team > 1 else 0
    transit = 6 * rates.latency + 16 * ghosts / rates.bandwidth
    exchange = EXCHANGE_SECONDS + GHOST_SECONDS * ghosts + max(transit - step, 0)  # it overlaps
    splitting = CUTTING_STEPS * step + steps * exchange if team > 1 else 0
    # The stencil goes to each owner once, and each slice of B and of the answer one way.
    moved = (slices > 1) * rows * (12 * STENCIL + 4 + 32 * rounds)
    partners = min(ranks - 1, 2 * slices)
    waiting = (4 * partners + in_turn(REDUCTIONS, ranks)) * rates.latency
    seconds = rounds * ((steps + SET_UP_STEPS) * step + splitting)
    seconds += moved / rates.bandwidth + waiting
    return {"n3": n3, "ranks to a slice": team, "seconds": seconds, "efficiency": work / seconds}


def in_turn(reductions: float, ranks: int) -> float:
    """Return the messages that follow one another in some reductions, which go down a tree."""
    return reductions * math.ceil(math.log2(ranks))


def solve(sides: list[int]) -> None:
    from mpi4py import MPI

    import tta_mpi as tta
    from tta_mpi._parallel.transfer import traffic

    comm = MPI.COMM_WORLD
    n = math.prod(sides)
    rows = slice(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
    lines = [sp.diags([-1.0, 2, -1], [-1, 0, 1], (side, side)) for side in reversed(sides)]
    A = tta.Tensor.from_rows([sp.csr_array(reduce(sp.kronsum, lines) + SHIFT * sp.eye(n))[rows]])
    b = np.random.default_rng(0).standard_normal(sides)
    for _ in range(2):  # the first opens the connections
        comm.Barrier()
        before, start = traffic.copy(), time.perf_counter()
        result = tta.funm_multiply("invsqrt", A, b.ravel()[rows], method="chebyshev")
        counted, seconds = traffic - before, time.perf_counter() - start
    answer = result.gather()
    if comm.rank == comm.size // 2:  # which has two neighbours
        modes = [2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1)) for side in sides]
        weights = (reduce(np.add.outer, modes) + SHIFT) ** -0.5
        exact = dstn(weights * dstn(b, 1, norm="ortho"), 1, norm="ortho").ravel()
        error = np.linalg.norm(answer - exact) / np.linalg.norm(exact)
        print(f"{result.steps} steps in {seconds:.3f} s, with the error {error:.1e}")
        print(", ".join(f"{count:,} {what}" for what, count in counted.items()))
        waits = in_turn(counted["reductions"], comm.size) + counted["exchanges"]
        print(f"A millisecond of latency adds {waits / 1000:.3f} s by the model, with no overlap.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.clusters", description=__doc__)
    add = parser.add_argument
    add("--solve", nargs="+", type=int, metavar="SIDE")
    add("--n", type=float, default=1e8)
    add("--ranks", type=int, default=1024)
    add("--steps", type=int, default=200)
    add("--entry", type=float, default=1e-9, help="seconds for a real entry in a step")
    add("--latency", type=float, default=2e-6, help="seconds for a message")
    add("--bandwidth", type=float, default=1e9, help="bytes a second for each rank")
    options = parser.parse_args()
    if options.solve:
        solve(options.solve)
        return
    rates = Rates(options.entry, options.latency, options.bandwidth)
    lengths = 1, 3, 10, 100, 1000, 10_000
    rows = [predicted(options.n, n3, options.ranks, options.steps, rates) for n3 in lengths]
    columns = {"n3": ",d", "ranks to a slice": ".0f", "seconds": ".1f", "efficiency": ".0%"}
    print(Table(f"Predicted for {options.ranks:,} ranks", columns, rows).markdown())


if __name__ == "__main__":
    main()
