"""A run on several ranks must not pass, or hang, when something has gone wrong."""

import os
import shutil
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from launching import launch, launch_python, started

TESTS = Path(__file__).parent
PREAMBLE = """
import pytest
from hypothesis import assume, given, strategies as st
from mpi4py import MPI

pytestmark = pytest.mark.mpi
comm = MPI.COMM_WORLD
"""


@pytest.fixture
def run_pytest(tmp_path):
    """Run a test module on two ranks, under this project's settings and conftest.py."""

    def run(source, *arguments):
        for name in ("conftest.py", "same_place.py"):
            shutil.copy(TESTS / name, tmp_path)
        (tmp_path / "test_sample.py").write_text(PREAMBLE + dedent(source))
        settings = ["-c", TESTS.parent / "pyproject.toml", "--rootdir=.", "--confcutdir=."]
        command = [sys.executable, "-m", "pytest", *settings, "--color=no", "test_sample.py"]
        return launch(2, [*command, *arguments], cwd=tmp_path)

    return run


def test_a_sound_run_passes_and_is_reported_once(run_pytest):
    done = run_pytest(
        """
        def test_sum():
            assert comm.allreduce(1) == 2

        @given(st.integers())
        def test_with_an_assumption(number):
            assume(number % 2)
            assert comm.allgather(number) == [number, number]

        @pytest.mark.mpi(min_size=3)
        def test_for_more_ranks():
            assert comm.size >= 3
        """,
        "--ranks=2",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("2 passed, 1 skipped") == 1


@pytest.mark.slow
def test_ranks_draw_the_same_examples_whatever_they_have_imported(run_pytest, tmp_path):
    (tmp_path / "literals.py").write_text(f"NUMBERS = {[1234.5 + i for i in range(50)]}")
    done = run_pytest(
        """
        if comm.rank == 0:
            import literals

        @given(st.lists(st.floats(allow_nan=False), min_size=20))
        def test_draw(example):
            assert comm.allgather(example) == [example, example]
        """
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_ranks_that_come_to_a_collective_call_from_different_places_fail(run_pytest):
    done = run_pytest(
        """
        import numpy as np
        from tta_mpi._parallel import open_group

        def test_branches():
            with open_group() as group:
                (group.sum if comm.rank else group.max)(np.zeros(1))
        """
    )
    assert done.returncode != 0
    assert "the ranks came from different places" in done.stderr


@pytest.mark.slow
def test_one_ranks_failure_is_printed_and_ends_the_ranks_that_wait(run_pytest):
    done = run_pytest(
        """
        def test_lopsided():
            assert comm.rank == 0, "the cause"
            comm.Barrier()
        """
    )
    assert done.returncode != 0
    assert "FAILED on rank 1 of 2: test_sample.py::test_lopsided" in done.stderr
    assert "AssertionError: the cause" in done.stderr


@pytest.mark.slow
def test_one_ranks_failed_example_is_printed_and_not_run_again(run_pytest):
    done = run_pytest(
        """
        @given(st.integers(7, 7))
        def test_lopsided(number):
            comm.Barrier()
            assert comm.rank == 0, "the cause"
        """
    )
    assert done.returncode != 0
    assert "AssertionError: the cause" in done.stderr
    assert "{'number': 7}" in done.stderr


@pytest.mark.slow
def test_one_ranks_failure_to_collect_is_printed(run_pytest):
    done = run_pytest("1 / (comm.rank - 1)\ndef test_waits(): comm.Barrier()")
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


@pytest.mark.slow
def test_a_deadlock_is_ended_with_its_place(run_pytest):
    done = run_pytest("def test_stuck(): comm.recv()", "-o", "faulthandler_timeout=0.5")
    assert done.returncode != 0
    assert "in test_stuck" in done.stderr


@pytest.mark.slow
def test_a_run_without_the_plugins_flag_fails(run_pytest):
    done = run_pytest("def test_size(): assert comm.size == 2", "-o", "addopts=")
    assert done.returncode != 0
    assert "Every multi-rank test was skipped" in done.stderr


@pytest.mark.slow
def test_a_skip_on_one_rank_alone_fails(run_pytest):
    done = run_pytest(
        """
        @pytest.mark.skipif(comm.rank == 1, reason="lopsided")
        def test_rank():
            assert comm.rank == 0
        """
    )
    assert done.returncode != 0
    assert "The ranks did not do the same" in done.stderr


@pytest.mark.slow
def test_a_communicator_of_the_wrong_size_fails(run_pytest):
    done = run_pytest("def test_size(): assert comm.size", "--ranks=3")
    assert done.returncode != 0
    assert "3 ranks were expected, but the communicator has 2" in done.stderr


def test_a_launch_past_its_time_limit_raises():
    with pytest.raises(TimeoutError):
        launch_python(None, "import time; time.sleep(600)", timeout=0.1)


def test_ranks_do_not_outlive_their_test():
    source = "import os, time; os.write(1, b'%d\\n' % os.getpid()); time.sleep(600)"
    with started(2, [sys.executable, "-c", source]) as process:
        pids = [int(process.stdout.readline()) for _ in range(2)]
        assert all(map(is_running, pids))
    assert not any(map(is_running, pids))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/cmdline").read_text() != ""  # an unreaped process has none
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_process_that_has_started_mpi_can_launch_ranks(comm):
    assert comm.size == 1
    done = launch_python(3, "from mpi4py import MPI; print(MPI.COMM_WORLD.allreduce(1))")
    assert done.stdout.count("3") == 3, done.stderr


@pytest.mark.mpi
def test_the_shared_folder_is_the_same_on_every_rank(comm, shared_tmp_path):
    (shared_tmp_path / str(comm.rank)).touch()
    comm.Barrier()
    assert len(os.listdir(shared_tmp_path)) == comm.size
