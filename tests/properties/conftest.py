import pytest

from tta_mpi._solver.run import placement


@pytest.fixture
def splitting(monkeypatch):
    """Lets spare ranks split slices that are too small to be worth it."""
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
