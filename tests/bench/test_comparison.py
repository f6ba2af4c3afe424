"""The figures of the comparison with the peers."""

import sys

import numpy as np
import pytest

from bench import memory
from bench.comparison import summary


def row(solver, seconds, error=1e-9):
    return {"solver": solver, "seconds": seconds, "error": error, "peak MB": 1}


def test_the_ratio_is_to_the_fastest_peer_that_is_right():
    figures = summary(
        [
            row("tta-mpi auto", 0.5),
            row("tta-mpi arnoldi", 0.25),
            row("tta-mpi restarted", 0.1, error=2e-8),
            row("SLEPc krylov", 3),
            row("SciPy Krylov", 2),
            row("SLEPc expokit", 1, error=2e-8),
            {"solver": "SciPy expm_multiply", "remark": "stopped"},
        ]
    )
    assert figures["fastest peer"] == "SciPy Krylov"
    assert (figures["ratio"], figures["auto/our best"]) == (4, 2)


def test_a_wrong_answer_of_ours_earns_no_ratio():
    figures = summary([row("tta-mpi auto", 0.5, error=2e-8), row("SciPy Krylov", 2)])
    assert "ratio" not in figures
    assert "past 1e-08" in figures["remark"]


@pytest.mark.skipif(sys.platform != "linux", reason="it is read from /proc")
def test_the_peak_sees_an_array_that_is_gone_and_forgets_earlier_ones():
    np.ones(12_000_000)
    before = memory.reset_peak()
    np.ones(5_000_000)
    assert memory.peak() - before == pytest.approx(40e6, rel=0.2)
