"""A run that is stopped inside a slice goes on from where it was, on any number of ranks."""

import signal
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.fft import dst

import tta_mpi as tta
from tta_mpi._methods import costs
from tta_mpi._parallel import owner
from tta_mpi._solver.checkpoints import snapshots

pytestmark = pytest.mark.mpi

N = 400
sine = partial(dst, type=1, norm="ortho", axis=0)
A = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], (N, N), "csr")
VALUES = 2.1 - 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))
B = np.random.default_rng(0).standard_normal((N, 2))


def exactly(*values):
    return np.array([sine(own[:, None] * sine(B)) for own in values])


def wave(t):
    """U' = -iAU + B with U(0) = B."""
    return np.exp(-1j * t * VALUES) + (1 - np.exp(-1j * t * VALUES)) / (1j * VALUES)


WAVES = partial(tta.evolve, 1j * A, B, [4, 15], B), exactly(wave(4), wave(15))
ROOT = partial(tta.funm_multiply, "invsqrt", A, B, max_memory=10**6), exactly(VALUES**-0.5)[0]
CALLS = {"chebyshev": (*WAVES, [5, 20]), "taylor": (*WAVES, [1, 3]), "restarted": (*ROOT, [1, 3])}


@pytest.fixture
def folder(shared_tmp_path, splitting, monkeypatch):
    monkeypatch.setattr(costs, "POLL", 0)  # a series looks up after every term
    monkeypatch.setattr(owner, "_MOST_SKIPPED", 0)
    return shared_tmp_path


def stop_at(last, call, monkeypatch):
    """Send a signal once the snapshot of this number is written."""

    def save(self, original=snapshots.Snapshots._save):
        original(self)
        if self._number == last:
            signal.raise_signal(signal.SIGUSR1)

    with monkeypatch.context() as patch:
        patch.setattr(snapshots.Snapshots, "_save", save)
        with pytest.raises(tta.TTAError, match="SIGUSR1"):
            call(checkpoint_interval=0)


@pytest.mark.parametrize("method", CALLS)
def test_stopped_runs_add_up_on_any_ranks(comm, folder, monkeypatch, method):
    call, exact, stops = CALLS[method]
    call = partial(call, method=method)
    for last in stops:
        stop_at(last, partial(call, checkpoint=folder), monkeypatch)
    if comm.rank == 0:
        result = call(checkpoint=folder, comm=MPI.COMM_SELF)
        assert result.matvecs < 0.9 * call(comm=MPI.COMM_SELF).matvecs
        assert np.linalg.norm(result.gather() - exact) <= 1e-8 * np.linalg.norm(exact)
        assert not list(folder.glob("state-*"))


def test_a_full_disk_keeps_the_snapshot_before(comm, folder, monkeypatch):
    def fill_up(file, **arrays):
        if ".3.part-0" in file.name:
            file.write(b"PK")
            raise OSError(28, "No space left on device")
        savez(file, **arrays)

    (call, exact), savez = ROOT, np.savez
    call = partial(call, method="restarted", checkpoint=folder, checkpoint_interval=0)
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        with pytest.raises(OSError, match="No space left"):
            call()
    assert all(comm.allgather(len(list(folder.glob("state-0.2.*.npz"))) > 0))
    assert np.linalg.norm(call().gather() - exact) <= 1e-8 * np.linalg.norm(exact)
