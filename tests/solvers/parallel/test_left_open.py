"""A program that leaves a trajectory or a Solver open ends quietly."""

import pytest

from launching import launch_python

PROGRAM = """
import numpy as np, scipy.sparse as sp, tta_mpi as tta
from mpi4py import MPI
from tta_mpi._solver.run import placement

placement.ENTRIES_PER_RANK = 1  # so that the ranks share a slice, where they can
A, b = sp.diags([-1.0, 2, -1], [-1, 0, 1], (40, 40)), np.ones(40)
states = tta.trajectory(A, b, [1, 2], method="shift-invert")
next(states)
solver = tta.Solver(A)
solver.funm_multiply("sqrt", b, method="shift-invert")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", "MPI.Finalize()"], ids=["with Python", "before Python"])
def test_mpi_may_end_first(ending):
    done = launch_python(2, PROGRAM + ending)
    assert (done.returncode, done.stderr) == (0, "")
