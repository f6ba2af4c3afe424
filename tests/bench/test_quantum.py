"""The comparison with QuTiP is made at equal accuracy."""

import pytest

from bench import quantum
from bench.tolerance import TARGET


@pytest.mark.slow
def test_every_solver_meets_the_target():
    rows = quantum.measure(None, spins=7, repeats=1)
    assert len(rows) == 1 + len(quantum.INTEGRATORS)
    assert all(0 < row["error"] <= TARGET for row in rows)
