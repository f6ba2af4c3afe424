"""Jobs that are killed at seeded moments inside a slice, also while they write."""

import sys

import numpy as np
import pytest

from launching import launch
from solvers.parallel.test_snapshots import ROOT, WAVES

# The last rank dies at a call of the product or of the file's write, whichever is named.
KILLED = """
import os, signal, sys
import numpy as np
from mpi4py import MPI
from solvers.parallel.test_snapshots import CALLS
from tta_mpi._methods import Meter, costs
from tta_mpi._solver.run import placement

method, folder, moment, calls = sys.argv[1:]
costs.POLL, placement.ENTRIES_PER_RANK, left = 0, 1, [int(calls)]
owner, name = (np, "savez") if moment == "write" else (Meter, "add")

def dying(first, *others, original=getattr(owner, name), **arrays):
    left[0] -= MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    if left[0] == 0:
        if moment == "write":
            first.write(b"PK half a file")
            first.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    original(first, *others, **arrays)

setattr(owner, name, dying)
CALLS[method][0](method=method, checkpoint=folder, checkpoint_interval=0)
"""


@pytest.mark.parametrize(
    ("method", "problem", "moment", "calls"),
    [("chebyshev", WAVES, "write", (20, 40)), ("restarted", ROOT, "step", (40, 80))],
)
@pytest.mark.slow
def test_a_job_killed_on_two_ranks_goes_on_in_one(tmp_path, method, problem, moment, calls):
    last = np.random.default_rng(len(method)).integers(*calls)
    assert launch(2, [sys.executable, "-c", KILLED, method, tmp_path, moment, last]).returncode
    call, exact = problem
    result = call(method=method, checkpoint=tmp_path)
    assert np.linalg.norm(result.gather() - exact) <= 1e-8 * np.linalg.norm(exact)
    assert result.matvecs <= call(method=method).matvecs - calls[0] // 2
    assert [path.name[:6] for path in tmp_path.iterdir()] == ["slice-"]
