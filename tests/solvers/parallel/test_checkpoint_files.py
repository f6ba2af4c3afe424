"""The files of finished slices: their versions, damage to them, and who reads what."""

import io
import json
import tracemalloc
import zipfile
from collections import Counter
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from oracle import relative_error
from solvers.parallel.checkpointing import (
    SLICES,
    assert_does_only,
    contents,
    on_first_rank,
    solve,
)
from tta_mpi._solver import checkpointed
from tta_mpi._solver.checkpoints import parts


@pytest.mark.mpi
def test_damaged_parts_are_computed_again(folder):
    def damage():
        paths = [folder / f"slice-{k}.part-0-of-1.npz" for k in range(5)]
        paths[0].write_bytes(b"")
        paths[1].write_bytes(paths[1].read_bytes()[:-40])
        with np.load(paths[2]) as part:
            entry = part["values@0"].ravel()[:1]
        paths[2].write_bytes(paths[2].read_bytes().replace(entry.tobytes(), (-entry).tobytes()))
        np.savez(paths[3], record="[]")
        paths[4].rename(paths[4].with_suffix(".unfinished"))

    solve(folder)
    on_first_rank(damage)
    assert_does_only(folder, set(range(5)))
    assert len(contents(folder)) == len(SLICES)


def test_no_changed_byte_of_the_archives_own_records_changes_the_answer(folder):
    solve(folder, np.diag([1.0]), [1.0])
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    directory = whole.index(b"PK\x01\x02")
    for place in [*range(0, 40, 2), *range(directory, directory + 48, 2), *range(-22, 0, 2)]:
        changed = bytearray(whole)
        changed[place] ^= 8  # as a method of compression, this is "deflate"
        path.write_bytes(changed)
        assert solve(folder, np.diag([1.0]), [1.0])[0].gather() == pytest.approx([np.e])


# How version 1 identifies the problem below. If these change, users' checkpoints become foreign.
DIGESTS = {
    "A": "b9e4712cbd8facec484e78d5cf922af86765826aed2b99ebae7f8b79659174a6",
    "B": "2b99c163bf126691898a9c76b5df7d806c8b788cc134cc6e43acaec506f7721c",
    "f, times or shifts": "6c8d9d7e9e06e1df391d138fecffb59e950cfb38a138a517a4865ce0ff765662",
    "tolerance": "784241c5b7efb29c623006c9746e9a5a56d47bd7f56c0a19dbb9d502bcd56df5",
    "stopping rule": "fcbcf165908dd18a9e49f7ff27810176db8e9f63b4352213741664245224f8aa",
}


def write_by_hand(folder, format_version):
    """Write exp([[1, 2], [0, 3]]) @ (4, 5) as two ranks of a version-1 run would, but as (7, 9)."""
    record = {
        "format_version": format_version,
        "problem": DIGESTS,
        "slice": 0,
        "parts": 2,
        "sizes": [11.4],
        "errors": [1e-12],
        "on_cut": False,
        "steps": 2,
        "history": {"method": "arnoldi", "steps": [2], "estimates": [1e-13]},
    }
    folder.mkdir()
    for row, value in enumerate([7.0, 9.0]):
        name = folder / f"slice-0.part-{row}-of-2.npz"
        np.savez(name, record=json.dumps(record), first_row=row, values=[[[value]]])


@pytest.mark.mpi
def test_version_1_stays_readable(folder):
    on_first_rank(lambda: write_by_hand(folder, 1))
    result, _ = solve(folder, np.array([[1, 2], [0, 3]]), [4, 5])
    assert result.gather().tolist() == [7, 9]
    assert (result.steps, result.method) == (2, "arnoldi")


@pytest.mark.mpi
def test_a_later_version_is_refused_and_left_untouched(folder):
    on_first_rank(lambda: write_by_hand(folder, 3))
    before = contents(folder)
    with pytest.raises(tta.InputError, match="format version 3, from a later tta-mpi"):
        solve(folder, np.array([[1, 2], [0, 3]]), [4, 5])
    assert contents(folder) == before


def as_format_1(path):
    """Write a file of one slice again, as release a4627f4 would have."""
    with np.load(path) as file:
        arrays = dict(file)
    record = json.loads(str(arrays.pop("record")))
    values = np.concatenate(list(arrays.values()), axis=1)[:, :, 0].swapaxes(1, 2)
    old = {"format_version": 1, "problem": record["problem"], "parts": 1, **record["slices"][0]}
    np.savez(path, record=json.dumps(old), first_row=0, values=values)


@pytest.mark.mpi
@pytest.mark.parametrize(("version", "times"), [(1, [1]), (1, [1, 2]), (2, [1, 2])])
def test_each_rank_reads_its_share_of_a_file_and_damage_is_found(
    comm, folder, monkeypatch, version, times
):
    rates, start = np.linspace(0, 1, 30000), np.random.default_rng(0).random((30000, 2, 1))
    exact = np.exp(-np.outer(times, rates))[:, :, None, None] * start
    path = folder / "slice-0.part-0-of-1.npz"
    call = partial(tta.evolve, sp.diags(rates), start, times, checkpoint=folder, backend="scipy")
    seen = Counter()

    def read(stream, size=-1, original=zipfile.ZipExtFile.read):
        content = original(stream, size)
        seen["bytes"] += len(content)
        return content

    def measured(*arguments, original=checkpointed.finished_slices):
        tracemalloc.start()
        found = original(*arguments)
        seen["memory"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    def write():
        call(comm=MPI.COMM_SELF)
        if version == 1:
            as_format_1(path)

    def damage():
        content = bytearray(path.read_bytes())
        content[len(content) * 3 // 4] ^= 64
        path.write_bytes(content)

    monkeypatch.setattr(parts, "BLOCK_BYTES", 2**15)
    monkeypatch.setattr(parts, "_CHUNK_BYTES", 2**11)
    on_first_rank(write)
    with monkeypatch.context() as patch:
        patch.setattr(zipfile.ZipExtFile, "read", read)
        patch.setattr(checkpointed, "finished_slices", measured)
        result = call()
    assert result.matvecs == 0
    assert relative_error(result.gather(), exact) < 1e-8
    share = exact.nbytes / comm.size
    assert seen["memory"] < share + 6 * parts.BLOCK_BYTES + io.DEFAULT_BUFFER_SIZE
    assert version == 1 or seen["bytes"] < share + 3 * parts.BLOCK_BYTES
    on_first_rank(damage)
    result = call()
    assert result.matvecs > 0
    assert relative_error(result.gather(), exact) < 1e-8
