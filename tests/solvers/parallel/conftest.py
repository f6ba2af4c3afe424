import pytest

from tta_mpi._slices import petsc_build
from tta_mpi._solver.checkpoints import finished
from tta_mpi._solver.run import placement, waves


@pytest.fixture
def splitting(monkeypatch):
    """Let even a tiny slice be split over all the ranks, where there is PETSc."""
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)


@pytest.fixture
def petsc():
    if not petsc_build():
        pytest.skip("PETSc is not installed")


@pytest.fixture
def folder(shared_tmp_path, monkeypatch):
    monkeypatch.setattr(finished, "_BATCH_SECONDS", 0)  # a file for each slice
    return shared_tmp_path / "checkpoint"


@pytest.fixture
def one_at_a_time(monkeypatch):
    monkeypatch.setattr(waves, "_MOST_STACKED", 1)
