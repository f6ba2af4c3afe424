"""A stopped run keeps its finished slices, and a second run does only the rest."""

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
from solvers.parallel.checkpointing import (
    SLICES,
    A,
    B,
    assert_does_only,
    contents,
    on_first_rank,
    saved,
    solve,
)
from solvers.parallel.problems import by_rows, fourier_slices, small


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
