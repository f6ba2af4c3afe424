"""Fixtures for the kernel's tests."""

import pytest

from tta_mpi._kernel import compiled, extension


@pytest.fixture(params=["portable", "avx2", "avx512"])
def instructions(request, monkeypatch):
    """Make `Matrices` use each instruction set that this machine has."""
    sets = extension.instruction_sets
    if request.param not in sets:
        pytest.skip(f"the kernel is not built, or this machine lacks {request.param}")
    monkeypatch.setattr(compiled, "instruction_sets", sets[: sets.index(request.param) + 1])
