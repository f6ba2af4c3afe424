"""Write the files in 0.1.0/ with that release, which is commit 8672565.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE:tests mpiexec -n 5 python tests/release/write_files.py
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from mpi4py import MPI

from release.problems import CHECKPOINTS, COMMANDS, WRITTEN, write_inputs
from tta_mpi._cli import main
from tta_mpi._solvers import plan

folders = WRITTEN.resolve() / "checkpoints"
plan.ENTRIES_PER_RANK = 1  # so that even these tiny slices are split
CHECKPOINTS.pop("split").solve(checkpoint=folders / "split")

if MPI.COMM_WORLD.rank == 0:
    for name, problem in CHECKPOINTS.items():
        problem.solve(checkpoint=folders / name, comm=MPI.COMM_SELF)
    (folders / "half-finished" / "slice-1.part-0-of-1.npz").unlink()

scratch = Path(MPI.COMM_WORLD.bcast(tempfile.mkdtemp() if MPI.COMM_WORLD.rank == 0 else None))
if MPI.COMM_WORLD.rank == 0:
    write_inputs(scratch)
with chdir(scratch):
    for name, command in COMMANDS.items():
        for suffix in ("h5", "mat"):
            assert main(f"{command} -o {name}.{suffix} --report {name}.json -q".split()) == 0
MPI.COMM_WORLD.Barrier()
if MPI.COMM_WORLD.rank == 0:
    inputs = shutil.ignore_patterns("*.npy", "*.edges")
    shutil.copytree(scratch, folders.parent / "answers", ignore=inputs)
    shutil.rmtree(scratch)
