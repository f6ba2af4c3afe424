"""Write checkpoints/, answers/ and result.pickle with release a4627f4. Delete them first.

export PYTHONPATH=CHECKOUT_OF_THE_RELEASE:tests
export OPENBLAS_NUM_THREADS=1  # as in the tests, since more threads round otherwise
mpiexec -n 2 python tests/release/a4627f4/write_files.py
"""

import pickle
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

import tta_mpi as tta
from release.a4627f4 import problems
from release.problems import write_inputs
from tta_mpi._cli import main
from tta_mpi._methods import costs
from tta_mpi._parallel import owner
from tta_mpi._solver import placement
from tta_mpi._solver.snapshots import Snapshots

WORLD = MPI.COMM_WORLD
WRITTEN = problems.WRITTEN.resolve()
FOLDERS = WRITTEN / "checkpoints"
STOP_AT = 0.7  # the share of a run's saves that is done: past the first of two columns or terms


def write_stopped(name, comm):
    """Copy a run's folder after each save, and keep the copy that a kill on its way would leave."""
    save, copies = Snapshots._save, []
    scratch = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))

    def save_and_copy(snapshots):
        save(snapshots)
        if comm.rank == 0:
            copies.append(shutil.copytree(scratch / "run", scratch / str(len(copies))))
        comm.Barrier()

    with patch.object(Snapshots, "_save", save_and_copy):
        problems.STOPPED[name].solve(checkpoint=scratch / "run", checkpoint_interval=0, comm=comm)
    if comm.rank == 0:
        shutil.copytree(copies[int(STOP_AT * len(copies))], FOLDERS / name)
        shutil.rmtree(scratch)


def command_lines():
    for suffix in ("h5", "mat"):
        for name, command in problems.COMMANDS.items():
            yield f"{command} -o {name}.{suffix} --report {name}.json"
        for name, command in problems.ARRAY_COMMANDS.items():
            yield f"{command} -o {name}.{suffix}"
    for name, command in problems.NUMBER_COMMANDS.items():
        yield f"{command} -o {name}.json"
    yield problems.LABELS_COMMAND


def write_answers():
    scratch = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    if WORLD.rank == 0:
        write_inputs(scratch)
        problems.write_more_inputs(scratch)
    WORLD.Barrier()
    with chdir(scratch):
        for line in command_lines():
            assert main([*line.split(), "-q"]) == 0
    WORLD.Barrier()
    if WORLD.rank == 0:
        inputs = shutil.ignore_patterns("*.npy", "*.edges", "*.csv")
        shutil.copytree(scratch, WRITTEN / "answers", ignore=inputs)
        shutil.rmtree(scratch)


def write_pickle():
    A = tta.Tensor([np.diag([1.0, 2]), np.eye(2)])
    result = tta.evolve(A, np.ones((2, 2)), [1], comm=MPI.COMM_SELF)
    (WRITTEN / "result.pickle").write_bytes(pickle.dumps(result))


write_answers()
if WORLD.rank == 0:
    write_pickle()
    for name, problem in (problems.FINISHED | problems.SOURCES).items():
        problem.solve(checkpoint=FOLDERS / name, comm=MPI.COMM_SELF)
    (FOLDERS / "rounding.txt").write_text(problems.rounding() + "\n")
    (FOLDERS / "eigenvectors.txt").write_text(problems.rounding_of_eigenvectors() + "\n")

costs.POLL = owner._MOST_SKIPPED = 0  # so that a series can be saved after every term
placement.ENTRIES_PER_RANK = 1  # so that even this tiny slice is split
write_stopped("split-series", WORLD)
if WORLD.rank == 0:
    for name in sorted(set(problems.STOPPED) - {"split-series"}):
        write_stopped(name, MPI.COMM_SELF)
