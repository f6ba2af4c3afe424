"""Fixtures for the tests of files."""

import numpy as np
import pytest


@pytest.fixture
def write(tmp_path):
    """A function that saves text or bytes under a name, and returns the path."""

    def save(name, contents):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    return save


@pytest.fixture
def sample():
    """A 5 x 5 x 3 array with no symmetry, about half of it zero, the same on every rank."""
    random = np.random.default_rng(0)
    array = random.integers(1, 99, (5, 5, 3)) / 4 * (random.random((5, 5, 3)) < 0.5)
    array[-1, -1, -1] = 2.5  # so that the largest indices give the size
    return array


@pytest.fixture
def share(comm, shared_tmp_path):
    """A function that has rank 0 save a file, or call `save(path, *arguments)`, for all ranks."""

    def share(name, save, *arguments):
        path = shared_tmp_path / name
        if comm.rank == 0 and callable(save):
            save(path, *arguments)
        elif comm.rank == 0:
            path.write_bytes(save if isinstance(save, bytes) else save.encode())
        comm.Barrier()
        return path

    return share
