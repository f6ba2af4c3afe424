"""A model of a series on a grid that is spread over many ranks, and a solve to check it by.

    python -m bench.clusters                                  # the prediction for 1,024 ranks
    mpiexec -n 2 python -m bench.clusters --measure 30        # the same with this machine's rates
    scripts/test-hosts --delay 1 --traffic 3 python -m bench.clusters --solve 600 600

The last solves on a grid of those sides, and prints its error, its counts and its time. Beside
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

import tta_mpi as tta
from tta_mpi._parallel.transfer import traffic

from .overheads import Overheads, measured
from .report import Row, Table

STENCIL = 7  # entries in a row of a cube
SHIFT = 0.1
REDUCTIONS = 100  # of a rank in a solve on a split slice, as `--solve` counts them
# The mean of two runs of `--measure 40`, on two cores of a Xeon.
OVERHEADS = Overheads(
    step=5.8e-9, set_up=6.6e-7, exchange=1.6e-5, ghost=2.9e-8, splitting=1.6e-2, cutting=2.1e-7
)
COMPLEX_COST = 1.8  # of a step, against a real one


class Network(NamedTuple):
    """The seconds that a message takes, and the bytes that a rank sends in a second."""

    latency: float
    bandwidth: float


def predicted(n: float, n3: int, ranks: int, steps: int, network: Network, own: Overheads) -> Row:
    """Return the figures for a real ring of cubes, whose rows are numbered by compact boxes."""
    slices = n3 // 2 + 1
    real = 2 - n3 % 2
    cost = (real + COMPLEX_COST * (slices - real)) / slices  # of the mean slice
    team = max(ranks / slices, 1)
    rounds = math.ceil(slices / ranks)
    rows = n / team
    step = rows * own.step * cost
    whole = steps * step + rows * own.set_up
    work = slices * team / ranks * whole

    ghosts = 6 * rows ** (2 / 3)
    transit = 6 * network.latency + 8 * cost * ghosts / network.bandwidth
    exchange = own.exchange + own.ghost * cost * ghosts + max(transit - step, 0)  # it overlaps
    splitting = own.splitting + own.cutting * rows + steps * exchange if team > 1 else 0
    # The stencil goes to each owner once, and each slice of B and of the answer one way.
    moved = (slices > 1) * rows * (12 * STENCIL + 4 + 32 * rounds)
    partners = min(ranks - 1, 2 * slices)
    waiting = (4 * partners + in_turn(REDUCTIONS, ranks)) * network.latency
    seconds = rounds * (whole + splitting) + moved / network.bandwidth + waiting
    return {"n3": n3, "ranks to a slice": team, "seconds": seconds, "efficiency": work / seconds}


def in_turn(reductions: float, ranks: int) -> float:
    """Return the messages that follow one another in some reductions, which go down a tree."""
    return reductions * math.ceil(math.log2(ranks))


def solve(sides: list[int]) -> None:
    from mpi4py import MPI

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
    add("--measure", type=int, metavar="ROUNDS", help="on two ranks, measure the overheads first")
    add("--n", type=float, default=1e8)
    add("--ranks", type=int, default=1024)
    add("--steps", type=int, default=200)
    add("--latency", type=float, default=2e-6, help="seconds for a message")
    add("--bandwidth", type=float, default=1e9, help="bytes a second for each rank")
    options = parser.parse_args()
    if options.solve:
        solve(options.solve)
        return
    own = OVERHEADS
    if options.measure:
        from mpi4py import MPI

        own = measured(MPI.COMM_WORLD, options.measure)
        if MPI.COMM_WORLD.rank:
            return
        print(", ".join(f"{name} {value:.1e} s" for name, value in own._asdict().items()))
    network = Network(options.latency, options.bandwidth)
    lengths = 1, 3, 10, 100, 1000, 10_000
    rows = [predicted(options.n, n3, options.ranks, options.steps, network, own) for n3 in lengths]
    columns = {"n3": ",d", "ranks to a slice": ".0f", "seconds": ".1f", "efficiency": ".0%"}
    print(Table(f"Predicted for {options.ranks:,} ranks", columns, rows).markdown())


if __name__ == "__main__":
    main()
