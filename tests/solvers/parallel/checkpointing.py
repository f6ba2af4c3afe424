"""A small problem with a checkpoint, a look into its folder, and a disk that is full."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

import tta_mpi as tta
from oracle import by_definition, relative_error
from solvers.parallel.problems import small

A, B = small(8, 12)
EXPECTED = by_definition("exp", A, B)
SLICES = set(range(7))


def solve(folder, tensor=A, start=B, comm=MPI.COMM_WORLD, **options):
    """Return the result, and the slices that any rank worked on."""
    seen = set()
    options |= {"checkpoint": folder, "comm": comm, "callback": lambda p: seen.add(p.slice)}
    result = tta.funm_multiply("exp", tensor, start, **options)
    return result, set().union(*comm.allgather(seen))


def contents(folder, comm=MPI.COMM_WORLD):
    files = {path.name: path.read_bytes() for path in folder.iterdir()} if comm.rank == 0 else None
    return comm.bcast(files)


def saved(folder, comm=MPI.COMM_WORLD):
    names = [name for name in contents(folder, comm) if not name.startswith("state-")]
    return {int(name.split(".")[0].removeprefix("slice-")) for name in names}


def on_first_rank(action):
    MPI.COMM_WORLD.bcast(action() if MPI.COMM_WORLD.rank == 0 else None)


def assert_does_only(folder, left, **options):
    result, worked_on = solve(folder, **options)
    assert worked_on == left
    assert result.converged
    assert relative_error(result.gather(), EXPECTED) < 1e-8


def no_room(*_, **__):
    raise OSError(28, "No space left on device")


def fill_the_disk(patch, is_full):
    """Let the writes of the files whose names `is_full` picks fail halfway."""

    def write(file, savez=np.savez, **arrays):
        if is_full(Path(file.name).name):
            file.write(b"PK")
            no_room()
        savez(file, **arrays)

    patch.setattr(np, "savez", write)


@contextmanager
def one_warning(folder, cause="No space left on device"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    (message,) = MPI.COMM_WORLD.bcast([str(each.message) for each in caught])
    assert len(caught) == (MPI.COMM_WORLD.rank == 0)
    assert str(folder) in message
    assert cause in message
