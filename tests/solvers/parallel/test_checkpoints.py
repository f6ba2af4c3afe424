"""A stopped run keeps its finished slices, and a second run does only the rest."""

import json
import os
import shutil
import signal
import sys
import tracemalloc
import warnings
import zipfile
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator

import tta_mpi as tta
from launching import started
from oracle import as_array, by_definition, relative_error
from solvers.parallel.problems import by_rows, fourier_slices, small
from tta_mpi._methods import costs
from tta_mpi._solver import checkpointed, stacks
from tta_mpi._solver.checkpoints import finished, parts
from tta_mpi._solver.run import waves

A, B = small(8, 12)
EXPECTED = by_definition("exp", A, B)
SLICES = set(range(7))


@pytest.fixture
def folder(shared_tmp_path, monkeypatch):
    monkeypatch.setattr(finished, "_BATCH_SECONDS", 0)  # a file for each slice
    return shared_tmp_path / "checkpoint"


@pytest.fixture
def one_at_a_time(monkeypatch):
    monkeypatch.setattr(waves, "_MOST_STACKED", 1)


def solve(folder, tensor=A, start=B, comm=MPI.COMM_WORLD, **options):
    """Return the result, and the slices that any rank worked on."""
    seen = set()
    options |= {"checkpoint": folder, "comm": comm, "callback": lambda p: seen.add(p.slice)}
    result = tta.funm_multiply("exp", tensor, start, **options)
    return result, set().union(*comm.allgather(seen))


def contents(folder, comm=MPI.COMM_WORLD):
    files = {path.name: path.read_bytes() for path in folder.iterdir()} if comm.rank == 0 else None
    return comm.bcast(files)


def saved(folder, comm=MPI.COMM_WORLD):
    return {int(name.split(".")[0].removeprefix("slice-")) for name in contents(folder, comm)}


def on_first_rank(action):
    MPI.COMM_WORLD.bcast(action() if MPI.COMM_WORLD.rank == 0 else None)


def assert_does_only(folder, left, **options):
    result, worked_on = solve(folder, **options)
    assert worked_on == left
    assert result.converged
    assert relative_error(result.gather(), EXPECTED) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("cause", ["error", "SIGTERM", "SIGUSR1"])
def test_a_stopped_run_resumes(folder, one_at_a_time, cause):
    def stop(progress):
        if progress.done and progress.slice == 1:
            if cause == "error":
                raise RuntimeError(cause)
            os.kill(os.getpid(), getattr(signal, cause))

    handlers = [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)]
    with pytest.raises(tta.TTAError, match=cause):
        tta.funm_multiply("exp", A, B, checkpoint=folder, callback=stop)
    assert handlers == [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)]
    done = saved(folder)
    assert 1 in done
    assert done < SLICES or MPI.COMM_WORLD.size > 2  # then slice 1 may be its rank's last
    assert_does_only(folder, SLICES - done)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"steps": 4}])
def test_a_finished_run_repeats_with_no_product(folder, options):
    first, _ = solve(folder, **options)
    second, worked_on = solve(folder, **options)
    assert (worked_on, second.matvecs) == (set(), 0)
    assert np.array_equal(second.local, first.local)
    assert second.error_estimate == pytest.approx(first.error_estimate, rel=1e-12, abs=0)
    assert (second.steps, second.history) == (first.steps, first.history)


@pytest.mark.mpi
def test_the_papers_method_starts_again_if_a_slice_is_missing(folder):
    first, _ = solve(folder, method="paper")
    on_first_rank((folder / "slice-3.part-0-of-1.npz").unlink)
    second, worked_on = solve(folder, method="paper")
    assert worked_on == SLICES
    assert (second.steps, second.matvecs) == (first.steps, first.matvecs)


@pytest.mark.mpi
def test_resuming_on_other_ranks_and_from_another_storage(comm, splitting, folder):
    """Split slices are saved in parts, and one missing part loses only its slice."""
    slices, start = small(9, 3)
    solve(folder, slices, start)
    on_first_rank(lambda: max(folder.glob("slice-1.*")).unlink())
    fewer = comm.Split(comm.rank < comm.size // 2)
    if comm.rank >= comm.size // 2:
        spread, rows = by_rows(as_array(slices), fewer, "uneven")
        assert solve(folder, spread, start[rows], fewer, backend="scipy")[1] == {1}
    fewer.Free()
    result, worked_on = solve(folder, slices, start, method="restarted")
    assert worked_on == set()
    assert relative_error(result.gather(), by_definition("exp", slices, start)) < 1e-8


@pytest.mark.mpi
def test_slices_that_did_not_converge_are_not_saved(folder):
    with pytest.raises(tta.ConvergenceError):
        solve(folder, max_steps=2)
    assert_does_only(folder, SLICES)


@pytest.mark.mpi
def test_a_complex_answer_to_real_input_resumes(folder):
    slices, start = [np.diag([-4.0, 9]), np.zeros((2, 2)), np.zeros((2, 2))], B[:2, :3]
    for _ in range(2):
        result = tta.funm_multiply("sqrt", slices, start, checkpoint=folder)
        assert relative_error(result.gather(), [[2j], [3]] * start) < 1e-8
    assert result.matvecs == 0


@pytest.mark.mpi
def test_another_problem_is_refused_and_the_folder_left_untouched(folder):
    slices, start = small(8, 3, is_complex=True)
    same = {"f": "exp", "A": slices, "B": start, "checkpoint": folder}
    tta.funm_multiply(**same)
    before, nudged = contents(folder), as_array(slices)
    nudged[-1, -1, 0] += 1e-15
    for change, named in [
        ({"A": nudged}, "A"),
        ({"A": [matrix.T for matrix in slices]}, "A"),
        ({"A": [slices[k] for k in (0, 2, 1)]}, "A"),
        ({"A": tta.Tensor.from_fourier(slices)}, "A"),
        ({"B": start[::-1]}, "B"),
        ({"f": "cos"}, "f, times or shifts"),
        ({"rtol": 1e-10}, "tolerance"),
        ({"method": "paper"}, "stopping rule"),
        ({"steps": 3}, "stopping rule"),
    ]:
        with pytest.raises(tta.InputError, match=f"another problem: it differs in {named}[.,]"):
            tta.funm_multiply(**same | change)
    assert contents(folder) == before


def test_other_times_or_another_source_are_another_problem(folder):
    tta.evolve(A, B, [1, 2], source=B, checkpoint=folder)
    for times, source in [([2, 1], B), ([1, 2], None), ([1, 2], -B)]:
        with pytest.raises(tta.InputError, match="another problem"):
            tta.evolve(A, B, times, source=source, checkpoint=folder)


@pytest.mark.mpi
def test_linear_operators_are_told_apart(folder):
    def scaling(factors):  # as users write it: for vectors of one dimension
        return tta.Tensor.from_fourier([LinearOperator((3, 3), lambda x: factors * x, dtype=float)])

    solve(folder, scaling(np.array([1, 2, 3])), np.ones(3))
    assert solve(folder, scaling(np.array([1, 2, 3])), np.ones(3))[1] == set()
    with pytest.raises(tta.InputError, match="differs in A"):
        solve(folder, scaling(np.array([1, 2, 3.001])), np.ones(3))


@pytest.mark.mpi
def test_given_fourier_slices_resume_sparse_or_dense(folder):
    solve(folder, tta.Tensor.from_fourier(fourier_slices(A), real=True))
    sparse = tta.Tensor.from_fourier([sp.csr_array(M) for M in fourier_slices(A)], real=True)
    assert_does_only(folder, set(), tensor=sparse)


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


@pytest.mark.mpi
def test_a_file_cannot_be_the_folder(folder):
    on_first_rank(lambda: folder.write_text("notes"))
    with pytest.raises(tta.InputError, match="cannot be the checkpoint folder"):
        solve(folder)
    assert folder.read_text() == "notes"


@pytest.mark.mpi(min_size=2)
def test_a_folder_that_the_ranks_do_not_share_is_refused(comm, tmp_path, monkeypatch):
    """As on a node's own disk, where a second run on other nodes would find nothing."""
    (tmp_path / f"node-{comm.rank}" / "checkpoint").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / f"node-{comm.rank}")
    with pytest.raises(tta.InputError, match="not shared by all ranks"):
        solve("checkpoint")


def no_room(*_, **__):
    raise OSError(28, "No space left on device")


def fill_the_disk(patch, is_full):
    """Let the writes of the files whose names `is_full` picks fail halfway."""

    def write(file, savez=np.savez, **arrays):
        if is_full(Path(file.name).name):
            file.write(b"PK")
            no_room()
        savez(file, **arrays)

    patch.setattr(np, "savez", write)


@contextmanager
def one_warning(folder, cause="No space left on device"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    (message,) = MPI.COMM_WORLD.bcast([str(each.message) for each in caught])
    assert len(caught) == (MPI.COMM_WORLD.rank == 0)
    assert str(folder) in message
    assert cause in message


@pytest.mark.mpi
def test_a_full_disk_gives_one_warning_and_loses_only_its_slices(folder, monkeypatch):
    with monkeypatch.context() as patch, one_warning(folder):
        fill_the_disk(patch, lambda name: name.startswith(("slice-2", "slice-5")))
        assert_does_only(folder, SLICES)
    assert len(contents(folder)) == 5
    assert_does_only(folder, {2, 5})


@pytest.mark.mpi
def test_a_folder_that_is_removed_does_not_end_the_solve(folder, monkeypatch):
    def remove_after(*arguments, original=checkpointed.finished_slices):
        found = original(*arguments)
        on_first_rank(lambda: shutil.rmtree(folder))
        return found

    monkeypatch.setattr(checkpointed, "finished_slices", remove_after)
    with one_warning(folder, "No such file"):
        assert_does_only(folder, SLICES)


@pytest.mark.mpi
def test_all_steps_of_a_source_share_one_warning_if_no_folder_can_be_made(folder, monkeypatch):
    with monkeypatch.context() as patch, one_warning(folder):
        patch.setattr(Path, "mkdir", no_room)
        U = tta.evolve(np.eye(1), [0.0], [1], lambda t: [t], checkpoint=folder)
    assert U.gather().item() == pytest.approx(np.exp(-1))


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:The checkpoint")
@pytest.mark.parametrize("is_full", [False, True])
def test_a_stop_tells_whether_the_work_is_saved(comm, folder, monkeypatch, is_full):
    def stop(progress):
        if progress.done and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGTERM)

    fill_the_disk(monkeypatch, lambda _: is_full and comm.rank == comm.size - 1)
    with pytest.raises(tta.TTAError, match="Stopped by SIGTERM") as stopped:
        tta.funm_multiply("exp", A, B, checkpoint=folder, callback=stop)
    assert ("is in the checkpoint" in str(stopped.value)) != is_full
    assert (f"{folder} could not be written" in str(stopped.value)) == is_full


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
    assert seen["memory"] < share + 6 * parts.BLOCK_BYTES
    assert version == 1 or seen["bytes"] < share + 3 * parts.BLOCK_BYTES
    on_first_rank(damage)
    result = call()
    assert result.matvecs > 0
    assert relative_error(result.gather(), exact) < 1e-8


STALLING = """
import os, sys, time
import tta_mpi as tta
from solvers.parallel.problems import small
def stall(progress):
    if progress.done:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(60)
options = {"checkpoint": sys.argv[1], "checkpoint_interval": 0, "callback": stall}
tta.funm_multiply("exp", *small(8, 12), **options)
"""


def test_a_killed_run_on_two_ranks_resumes_on_one(folder):
    with started(2, [sys.executable, "-c", STALLING, folder]) as process:
        for rank_id in [int(process.stdout.readline()) for _ in range(2)]:
            os.kill(rank_id, signal.SIGKILL)
        assert process.wait(timeout=60) != 0
    assert len(saved(folder)) == 2
    assert_does_only(folder, SLICES - saved(folder))
