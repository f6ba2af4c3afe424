"""A run that is stopped inside a slice goes on from where it was, on any number of ranks."""

import json
import re
import signal
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.fft import dst

import tta_mpi as tta
from solvers.parallel.checkpointing import fill_the_disk, on_first_rank, one_warning
from tta_mpi._methods import costs
from tta_mpi._parallel import Layout, owner
from tta_mpi._solver.checkpoints import parts, snapshots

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
    monkeypatch.setattr(parts, "BLOCK_BYTES", 2**13)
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


def phi_sum(t):
    """exp(z) + t φ_1(z) + t² φ_2(z) for z = itA."""
    z = 1j * t * VALUES
    return np.exp(z) + t * (np.exp(z) - 1) / z + t**2 * (np.exp(z) - 1 - z) / z**2


SUM = partial(tta.phi_multiply, 1j * A, [B, B, B], [2], method="chebyshev"), exactly(phi_sum(2))


def cut_anew(folder, layout, version):
    """Put other parts in the place of a snapshot's. The last has the augmented rows."""
    blocks = {}
    for path in sorted(folder.glob("state-*")):
        with np.load(path) as file:
            record = json.loads(str(file["record"]))
            for member in record["arrays"]:
                blocks.setdefault(member.partition("@")[0], []).append(file[member])
        path.unlink()
    whole = {key: np.concatenate(x, -3) if x[0].ndim > 2 else x[0] for key, x in blocks.items()}
    assert {x.shape[-3] for x in whole.values() if x.ndim > 2} == {N + 4}
    for part, rows in enumerate(layout):
        own = slice(rows.start, None if rows.stop == N else rows.stop)
        arrays = {}
        for key, x in whole.items():
            suffix = "@0" if version == 2 and x.ndim > 2 else ""
            arrays[key + suffix] = x[..., own, :, :] if x.ndim > 2 else x
        header = {"format_version": version, "problem": record["problem"], "arrays": list(arrays)}
        if version == 2:
            header |= {"rows": [rows.start, rows.stop], "token": "same"}
        name = f"state-0.1.part-{part}-of-{len(layout.offsets) - 1}.npz"
        np.savez(folder / name, record=json.dumps(header), **arrays)


@pytest.mark.parametrize(
    ("layout", "version"),
    [(None, 2), (Layout.even(N, 3), 1), (Layout((0, 1, 330, N)), 2)],
    ids=["as written", "format 1", "uneven"],
)
def test_augmented_rows_resume(folder, monkeypatch, layout, version):
    call, exact = SUM
    stop_at(8, partial(call, checkpoint=folder), monkeypatch)
    if layout:
        on_first_rank(lambda: cut_anew(folder, layout, version))
    result = call(checkpoint=folder)
    assert result.matvecs <= call().matvecs - 8 * B.shape[1]
    assert np.linalg.norm(result.gather() - exact) <= 1e-8 * np.linalg.norm(exact)


@pytest.mark.parametrize("cause", ["a changed byte", "another run's part"])
def test_parts_that_do_not_make_a_snapshot_are_not_used(folder, monkeypatch, cause):
    def spoil():
        cut_anew(folder, Layout.even(N, 2), 2)
        path = max(folder.glob("state-*"))
        with np.load(path) as file:
            arrays = dict(file)
        if cause == "a changed byte":
            row = arrays["0/chebyshev/current@0"][-10].tobytes()
            path.write_bytes(path.read_bytes().replace(row, row[::-1]))
        else:
            np.savez(path, **arrays | {"record": str(arrays["record"]).replace("same", "other")})

    call, exact = SUM
    stop_at(3, partial(call, checkpoint=folder), monkeypatch)
    on_first_rank(spoil)
    result = call(checkpoint=folder)
    assert result.matvecs == call().matvecs
    assert np.linalg.norm(result.gather() - exact) <= 1e-8 * np.linalg.norm(exact)


@pytest.mark.parametrize("has_room_again", [False, True])
def test_a_full_disk_on_one_rank_keeps_the_snapshot_before(
    comm, folder, monkeypatch, has_room_again
):
    def is_full(name):
        stem, part, parts = re.match(r"(.*)\.part-(\d+)-of-(\d+)", name).groups()
        has_room = stem != "state-0.3" if has_room_again else stem in ("state-0.1", "state-0.2")
        return not has_room and int(part) == int(parts) - 1

    call, exact = SUM
    with monkeypatch.context() as patch, one_warning(folder):
        fill_the_disk(patch, is_full)
        result = call(checkpoint=folder, checkpoint_interval=0)
    assert np.linalg.norm(result.gather() - exact) <= 1e-8 * np.linalg.norm(exact)
    stems = {path.name.partition(".part")[0] for path in folder.iterdir()}
    assert stems == {"slice-0" if has_room_again else "state-0.2"}
    comm.Barrier()
    assert call(checkpoint=folder).matvecs < result.matvecs
