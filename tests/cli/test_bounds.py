"""The flag --bounds."""

import numpy as np
import pytest

from tta_mpi._cli.arguments import parse


@pytest.mark.parametrize("ends", [("-1e3", "-.5"), ("-2", "3"), ("0", "1e-2")])
def test_the_bounds_may_be_negative(ends):
    arguments = parse(["funm", "exp", "--bounds", *ends, "A.npy"])
    assert arguments.bounds == list(map(float, ends))
    assert arguments.files == ["A.npy"]


def test_the_bounds_reach_the_solver(command):
    np.save("A.npy", np.diag([-1.0, 2.0]))
    assert command("evolve A.npy --times 1 --bounds -1e0 2 -o U.npy --report run.json").status == 0
    assert np.allclose(np.load("U.npy").ravel(), np.exp([1, -2]))
    assert "in that order" in command("funm exp A.npy --bounds 2 -1").err
    assert "--bounds: expected 2 arguments" in command("funm exp A.npy --bounds -1,2").err
