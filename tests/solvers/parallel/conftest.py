import pytest

from tta_mpi._slices import petsc_build
from tta_mpi._solver.run import placement


@pytest.fixture
def splitting(monkeypatch):
    """Let even a tiny slice be split over all the ranks, where there is PETSc."""
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)


@pytest.fixture
def petsc():
    if not petsc_build():
        pytest.skip("PETSc is not installed")
