"""A stopped run keeps its finished slices, and a second run does only the rest."""

import json
import os
import signal
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator

import tta_mpi as tta
from launching import started
from oracle import as_array, by_definition, relative_error
from solvers.parallel.problems import by_rows, fourier_slices, small
from tta_mpi._solver.run import waves

A, B = small(8, 12)
EXPECTED = by_definition("exp", A, B)
SLICES = set(range(7))


@pytest.fixture
def folder(shared_tmp_path):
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
            entry = part["values"].ravel()[:1]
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
    on_first_rank(lambda: write_by_hand(folder, 2))
    before = contents(folder)
    with pytest.raises(tta.InputError, match="format version 2, from a later tta-mpi"):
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


@pytest.mark.mpi
def test_a_full_disk_stops_all_ranks_and_leaves_no_half_file(folder, monkeypatch):
    def fill_up(file, **arrays):
        if json.loads(arrays["record"])["slice"] == 2:
            file.write(b"PK")
            raise OSError(28, "No space left on device")
        savez(file, **arrays)

    savez = np.savez
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        with pytest.raises(OSError, match="No space left"):
            solve(folder)
    assert 2 not in saved(folder)
    assert_does_only(folder, SLICES - saved(folder))


STALLING = """
import os, sys, time
import tta_mpi as tta
from solvers.parallel.problems import small
from tta_mpi._solver.run import waves
waves._MOST_STACKED = 1
def stall(progress):
    if progress.done:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(60)
tta.funm_multiply("exp", *small(8, 12), checkpoint=sys.argv[1], callback=stall)
"""


def test_a_killed_run_on_two_ranks_resumes_on_one(folder):
    with started(2, [sys.executable, "-c", STALLING, folder]) as process:
        for rank_id in [int(process.stdout.readline()) for _ in range(2)]:
            os.kill(rank_id, signal.SIGKILL)
        assert process.wait(timeout=60) != 0
    assert len(saved(folder)) == 2
    assert_does_only(folder, SLICES - saved(folder))
