"""A model of a series on a 3-D grid that is spread over many ranks, and a solve to check it by.

    python -m bench.clusters                                  # the prediction for 1,024 ranks
    scripts/test-hosts --traffic 3 python -m bench.clusters --solve 60 4

The second solves on a cube of 60³ points with n3 = 4, and prints the model's bytes and the counted
ones. The script around it prints what crossed the links.
"""

import argparse
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .report import Row, Table

STENCIL = 7  # entries in a row
COLLECTIVES = 100  # small collective calls of a rank in a solve, half of them reductions


@dataclass(frozen=True)
class Job:
    """A real tensor of n3 coupled cubes with side³ points each, given by rows, and one column."""

    side: int
    n3: int
    ranks: int
    steps: int

    @property
    def slices(self) -> int:
        return self.n3 // 2 + 1

    @property
    def team(self) -> float:
        """The ranks that split a slice."""
        return max(self.ranks / self.slices, 1)

    @property
    def rows(self) -> float:
        """Those of all its slices that a rank multiplies by."""
        return self.side**3 * self.slices / self.ranks

    @property
    def number(self) -> float:
        """The mean bytes of a slice's numbers. Slice 0 is real, and so is slice n3 / 2."""
        return 16 - 8 * (2 - self.n3 % 2) / self.slices

    def halo_bytes(self) -> float:
        """In a step, a rank sends a plane of the cube to each of its neighbours."""
        return 2 * (1 - 1 / self.team) * self.number * min(self.side**2, self.rows)

    def exchanged_bytes(self) -> float:
        """The stencil goes to each owner once, and each slice of B and of the answer one way."""
        stencil = (12 * STENCIL + 4) * self.side**3 / self.team
        moved = 1 - 1 / self.ranks if self.slices > 1 else 0  # a single slice stays where it is
        return moved * (stencil + (16 + self.number) * self.rows)

    def messages(self) -> float:
        partners = min(self.ranks - 1, 2 * self.slices)
        return 4 * partners + 2 * self.slices + 2 * self.steps * (self.team > 1)


def predicted(job: Job, entry: float, latency: float, bandwidth: float) -> Row:
    """Return the figures for the seconds of an entry and of a message, and bytes a second."""
    work = job.steps * job.rows * STENCIL * entry
    sent = job.exchanged_bytes() + job.steps * job.halo_bytes()
    calls = job.messages() + COLLECTIVES * math.log2(job.ranks)
    seconds = work + sent / bandwidth + calls * latency
    shape = {"side": job.side, "n3": job.n3, "ranks to a slice": job.team}
    traffic = {"MB from a rank": sent / 1e6, "messages": job.messages()}
    return shape | traffic | {"seconds": seconds, "efficiency": work / seconds}


def solve(side: int, n3: int) -> None:
    from mpi4py import MPI

    import tta_mpi as tta
    from tta_mpi._parallel.group import traffic

    comm, n, line = MPI.COMM_WORLD, side**3, sp.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    rows = slice(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
    identity, cube = sp.eye(n, format="csr")[rows], sp.kronsum(sp.kronsum(line, line), line, "csr")
    couplings = np.r_[0.1, -0.05, np.zeros(n3)][:n3]
    A = tta.Tensor.from_rows(
        [cube[rows] * (j == 0) + c * identity for j, c in enumerate(couplings)]
    )
    B = np.random.default_rng(comm.rank).standard_normal((rows.stop - rows.start, n3))
    result = tta.funm_multiply("invsqrt", A, B, method="chebyshev")
    counted = comm.allreduce(traffic)
    if comm.rank == 0:
        job = Job(side, n3, comm.size, result.matvecs // (n3 // 2 + 1))
        model = job.exchanged_bytes() + job.steps * job.halo_bytes()
        print(f"{job}\nbytes from all ranks, by the model: {comm.size * model:,.0f}")
        print(*(f"{what}, counted: {count:,}" for what, count in counted.items()), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.clusters", description=__doc__)
    add = parser.add_argument
    add("--solve", nargs=2, type=int, metavar=("SIDE", "N3"))
    add("--ranks", type=int, default=1024)
    add("--steps", type=int, default=200)
    add("--entry", type=float, default=2e-9, help="seconds for an entry in a step")
    add("--latency", type=float, default=2e-6, help="seconds for a message")
    add("--bandwidth", type=float, default=1e9, help="bytes a second for each rank")
    options = parser.parse_args()
    if options.solve:
        solve(*options.solve)
        return
    sizes = (256, 3), (1024, 3), (256, 62), (128, 2046)
    jobs = [Job(side, n3, options.ranks, options.steps) for side, n3 in sizes]
    rows = [predicted(job, options.entry, options.latency, options.bandwidth) for job in jobs]
    columns = {"side": "d", "n3": "d", "ranks to a slice": ".0f", "MB from a rank": ",.0f"}
    columns |= {"messages": ",.0f", "seconds": ".1f", "efficiency": ".0%"}
    print(Table(f"Predicted for {options.ranks:,} ranks", columns, rows).markdown())


if __name__ == "__main__":
    main()
