"""The command as a launcher starts it: one voice, the right status, and no rank left behind."""

import os
import signal
import sys

import numpy as np
import pytest

from launching import launch, started

COMMAND = [sys.executable, "-m", "tta_mpi"]

# The command, with a fault in the last rank at a place where the others do not expect one.
FAULTY = """
import sys
from mpi4py import MPI
from tta_mpi._cli import main, solves
if MPI.COMM_WORLD.rank == 1:
    solves.load_tensor = lambda *arguments: 1 / 0
sys.exit(main())
"""

# The command, with ranks that say who they are once they are deep in the solve.
ANNOUNCING = """
import os, sys, time
from tta_mpi._cli import main, progress
def announce(display, state):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(0.2)
progress.ProgressDisplay.__call__ = announce
sys.exit(main())
"""

# A program, and then the level of thread support that MPI was started with.
TELLING_THE_LEVEL = """
import mpi4py, numpy, tta_mpi
from tta_mpi._cli import main
{}
from mpi4py import MPI
levels = ["SINGLE", "FUNNELED", "SERIALIZED", "MULTIPLE"]
if MPI.COMM_WORLD.rank == 0:
    print(*(name for name in levels if getattr(MPI, "THREAD_" + name) == MPI.Query_thread()))
"""
SOLVE = "assert main(['funm', 'exp', 'A.npy']) == 0"


@pytest.mark.parametrize(
    ("line", "status", "once"),
    [
        ("--version", 0, "tta-mpi "),
        ("funm exp A.npy --rtl 1", 2, "Did you mean --rtol?"),
        ("funm exp absent.npy", 2, "does not exist"),
        ("funm log A.npy", 3, "tta-mpi: error"),
    ],
)
def test_three_ranks_speak_once(tmp_path, line, status, once):
    np.save(tmp_path / "A", np.zeros((4, 4, 3)))
    done = launch(3, [*COMMAND, *line.split()], cwd=tmp_path)
    assert done.returncode == status
    assert (done.stdout + done.stderr).count(once) == 1
    assert "Traceback" not in done.stderr


def test_a_bug_on_one_rank_ends_the_job_with_one_traceback(problem, shared_tmp_path):
    done = launch(2, [sys.executable, "-c", FAULTY, "funm", "exp", "A.npy"], cwd=shared_tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError") == 1


@pytest.mark.parametrize(
    ("ranks", "program", "chosen", "level"),
    [
        (2, SOLVE, None, "FUNNELED"),
        (None, "assert main(['info']) == 0", None, "FUNNELED"),
        (2, SOLVE, "multiple", "MULTIPLE"),
        (2, f"mpi4py.rc(thread_level='serialized'); {SOLVE}", None, "SERIALIZED"),
        (2, "tta_mpi.funm_multiply('exp', numpy.eye(2), [1, 1])", None, "MULTIPLE"),
    ],
    ids=["command", "no-launcher", "variable", "mpi4py-rc", "library"],
)
def test_only_the_command_lowers_the_thread_level(tmp_path, ranks, program, chosen, level):
    np.save(tmp_path / "A", np.ones((4, 4, 3)))
    words = [sys.executable, "-c", TELLING_THE_LEVEL.format(program)]
    done = launch(ranks, words, cwd=tmp_path, env={"MPI4PY_RC_THREAD_LEVEL": chosen})
    assert (done.returncode, done.stdout.split()[-1:]) == (0, [level]), done.stderr


def test_a_launcher_that_does_not_match_is_refused_before_any_file_is_written(tmp_path):
    np.save(tmp_path / "A", np.eye(2))
    words = [*COMMAND, "funm", "exp", "A.npy", "-o", "F.npy"]
    done = launch(None, words, cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 0})
    assert done.returncode == 2
    assert "does not match the MPI library" in done.stderr
    assert os.listdir(tmp_path) == ["A.npy"]


def test_ctrl_c_on_one_rank_stops_all(tmp_path):
    A = np.zeros((600, 600, 2))
    A[..., 0] = np.diag(np.logspace(-8, 0, 600))
    np.save(tmp_path / "A", A)
    words = ["funm", "invsqrt", "A.npy", "--method", "arnoldi", "-o", "F.npy"]
    with started(2, [sys.executable, "-c", ANNOUNCING, *words], cwd=tmp_path) as process:
        os.kill(int(process.stdout.readline()), signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert errors.count("tta-mpi: Interrupted.") == 1
    assert "Traceback" not in errors
    assert os.listdir(tmp_path) == ["A.npy"]


def test_a_reader_that_has_left_ends_the_command_quietly():
    with started(None, [*COMMAND, "example", "3", "--size", "9", "--backend", "scipy"]) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 1)
