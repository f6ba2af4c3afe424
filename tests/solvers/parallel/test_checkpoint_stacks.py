"""Small slices stay stacked under a checkpoint, and share its files."""

import os
import signal
from collections import Counter
from itertools import count

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from oracle import relative_error
from solvers.parallel.checkpointing import SLICES, A, B, assert_does_only, contents, saved
from tta_mpi._methods import costs
from tta_mpi._solver import checkpointed, stacks
from tta_mpi._solver.checkpoints import finished
from tta_mpi._solver.run import waves


def ring(n, n3):
    """Return the heat equation on a ring of lines, a start, and the answer at t = 1 by FFT."""
    identity = sp.eye(n, format="csr")
    line = sp.diags([-1.0, 4, -1], [-1, 0, 1], (n, n))
    tensor = tta.Tensor([line, -identity, *[0 * identity] * (n3 - 3), -identity])
    start = np.random.default_rng(0).random((n, n3))
    around = np.exp(2 * np.cos(2 * np.pi * np.arange(n3) / n3))
    return tensor, start, la.expm(-line.toarray()) @ np.fft.ifft(around * np.fft.fft(start)).real


@pytest.fixture
def stack_sizes(monkeypatch):
    """Those of the tasks that this rank solves."""

    def solve(task, name, original=stacks.solve):
        sizes.append(len(task.numbers))
        return original(task, name)

    sizes = []
    monkeypatch.setattr(stacks, "solve", solve)
    return sizes


@pytest.mark.mpi
def test_many_small_slices_stay_stacked_and_share_files(comm, folder, monkeypatch, stack_sizes):
    tensor, start, exact = ring(50, 256)
    tta.evolve(tensor, start, [1])
    plain, calls = stack_sizes.copy(), Counter()
    stack_sizes.clear()
    monkeypatch.setattr(finished, "_BATCH_SECONDS", np.inf)
    with monkeypatch.context() as patch:
        for name in ("listdir", "fsync"):
            original = getattr(os, name)
            patch.setattr(os, name, lambda x, n=name, f=original: calls.update([n]) or f(x))
        tta.evolve(tensor, start, [1], checkpoint=folder)
    assert stack_sizes == plain
    assert max(plain) > 10
    assert calls["listdir"] <= 1
    assert calls["fsync"] <= 2  # one file, and its folder
    for ranks in (comm, MPI.COMM_SELF):
        result = tta.evolve(tensor, start, [1], checkpoint=folder, comm=ranks)
        assert result.matvecs == 0
        assert np.isrealobj(result.local)
        assert relative_error(result.gather()[0], exact) < 1e-8


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_a_stack_that_would_outlast_the_interval_goes_slice_by_slice(
    folder, monkeypatch, stack_sizes, is_foreseen
):
    tensor, start, exact = ring(50, 16)
    monkeypatch.setattr(waves, "_MOST_STACKED", 3)
    monkeypatch.setattr(costs, "POLL", 0)
    monkeypatch.setattr(checkpointed, "monotonic", count(step=20).__next__)
    interval = 1e-9 if is_foreseen else 60
    options = {"method": "chebyshev", "checkpoint": folder, "checkpoint_interval": interval}
    result = tta.evolve(tensor, start, [1], **options)
    assert stack_sizes == ([] if is_foreseen else [3]) + [1] * 9
    assert relative_error(result.gather()[0], exact) < 1e-8
    assert saved(folder) == set(range(9))


def test_a_stop_saves_the_slices_that_wait_for_a_file(folder, monkeypatch, one_at_a_time):
    def stop(progress):
        if progress.done:
            done.add(progress.slice)
            if len(done) == 3:
                signal.raise_signal(signal.SIGTERM)

    done = set()
    monkeypatch.setattr(finished, "_BATCH_SECONDS", np.inf)
    with pytest.raises(tta.TTAError, match="SIGTERM"):
        tta.funm_multiply("exp", A, B, checkpoint=folder, callback=stop)
    assert len(contents(folder)) == 1
    assert_does_only(folder, SLICES - done)
