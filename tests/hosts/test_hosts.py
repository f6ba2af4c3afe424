"""Solves across three hosts, against the answer of one process. Run by scripts/test-hosts."""

import json
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from launching import TIME_LIMIT, launch, started

COMMAND = [sys.executable, "-m", "tta_mpi"]
FILES = ["A.tns", "-b", "B.npy", "-o", "F.npy"]


@pytest.fixture(autouse=True)
def hosts(tmp_path, monkeypatch):
    if "TTA_HOSTS" not in os.environ:
        pytest.exit("These tests need the hosts that scripts/test-hosts makes.", 1)
    monkeypatch.chdir(tmp_path)


def across(ranks, *command):
    """Return the words that deal the ranks out to the hosts in turn."""
    return [Path(os.environ["TTA_HOSTS"], "across"), ranks, *command]


def output_of(command):
    done = launch(None, command)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def bytes_sent():
    links = json.loads(output_of(["ip", "-json", "-statistics", "link", "show", "type", "veth"]))
    return np.array([link["stats64"]["rx"]["bytes"] for link in links])


def write_problem(n0, n3):
    """Write and return convection and diffusion on a grid, with coupled layers, and B."""
    line, n = sp.diags([-1.1, 2.2, -0.9], [-1, 0, 1], (n0, n0)), n0**2
    slices = [sp.coo_array((n, n)) for _ in range(n3)]
    slices[-1] = sp.coo_array(sp.diags(np.linspace(-0.2, -0.1, n)))
    slices[0] = sp.coo_array(sp.kronsum(line, line))
    entries = [
        np.column_stack([A.row + 1, A.col + 1, np.full(A.nnz, k + 1), A.data])
        for k, A in enumerate(slices)
    ]
    np.savetxt("A.tns", np.concatenate(entries), "%d %d %d %.17g")
    B = np.random.default_rng(0).standard_normal((n, n3))
    np.save("B.npy", B)
    return tta.Tensor(slices), B


def assert_saved(result):
    saved, expected = np.load("F.npy").squeeze(), result.gather().squeeze()
    assert saved.shape == expected.shape
    assert np.linalg.norm(saved - expected) < 1e-7 * np.linalg.norm(expected)


def test_the_ranks_are_on_three_hosts():
    assert sorted(output_of(across(4, "hostname")).split()) == ["host1", "host1", "host2", "host3"]


def test_whole_slices_are_read_and_written_in_parts():
    A, B = write_problem(40, 10)
    before = bytes_sent()
    output_of(across(4, *COMMAND, "evolve", *FILES, "--times", "0.5,2"))
    assert_saved(tta.evolve(A, B, [0.5, 2]))
    assert (bytes_sent() - before > B.nbytes / 4).all()


@pytest.mark.parametrize(("f", "method"), [("exp", "auto"), ("invsqrt", "shift-invert")])
def test_a_slice_is_split_over_the_hosts(f, method):
    A, B = write_problem(390, 1)
    solve = ["funm", f, *FILES, "--method", method, "--report", "report.json"]
    assert "idle" not in output_of(across(3, *COMMAND, *solve))
    assert json.loads(Path("report.json").read_text())["ranks"] == 3
    assert_saved(tta.funm_multiply(f, A, B))


BY_ROWS = """
import numpy as np, scipy.sparse as sp, tta_mpi as tta
from mpi4py import MPI
rank, B = MPI.COMM_WORLD.rank, np.load("B.npy")
rows = slice(*[0, 100, 100, len(B)][rank : rank + 2])
A = tta.Tensor.from_rows([sp.load_npz(f"{k}.npz")[rows] for k in range(3)])
result = tta.funm_multiply("sqrt", A, B[rows])
assert result.rows == rows
if (answer := result.gather(root=2)) is not None:
    np.save("F.npy", answer)
"""


def test_each_host_gives_its_own_rows():
    n, rng = 900, np.random.default_rng(1)
    slices = [sp.random(n, n, 3 / n, "csr", random_state=rng) for _ in range(3)]
    slices[0] += 9 * sp.identity(n)
    for k, matrix in enumerate(slices):
        sp.save_npz(f"{k}.npz", matrix)
    np.save("B.npy", B := rng.standard_normal((n, 2, 3)))
    output_of(across(3, sys.executable, "-m", "mpi4py", "-c", BY_ROWS))
    assert_saved(tta.funm_multiply("sqrt", tta.Tensor(slices), B))


def processes_on(host):
    return [int(word) for word in output_of(["ip", "netns", "pids", host]).split()]


def wait_until(condition, seconds=TIME_LIMIT):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return value


def rank_on(host):
    for number in processes_on(host):
        with suppress(OSError):  # the process may have ended since it was listed
            words = Path(f"/proc/{number}/cmdline").read_bytes().split(b"\0")
            if words[1:3] == [b"-m", b"tta_mpi"]:
                return number
    return None


def kill_a_rank(arguments, when):
    """Kill the third host's rank of a job, and check that all of it ends within a minute."""
    with started(None, across(3, *COMMAND, *arguments)) as job:
        victim = wait_until(lambda: rank_on("host3"))
        wait_until(lambda: when() or job.poll() is not None)
        os.kill(victim, signal.SIGKILL)
        wait_until(lambda: not any(processes_on(f"host{i}") for i in (1, 2, 3)), seconds=60)
        assert job.wait() != 0


def test_a_job_that_loses_a_rank_ends_and_resumes_from_its_checkpoint():
    n3, steps = 60, 60
    A, B = write_problem(100, n3)
    solve = ["funm", "exp", *FILES, f"--steps={steps}", "--max-memory=24M", "--checkpoint=saved"]
    kill_a_rank(solve, when=lambda: any(Path("saved").glob("slice*.npz")))
    assert set(os.listdir()) == {"A.tns", "B.npy", "saved"}
    output_of(across(4, *COMMAND, *solve, "--report=report.json"))
    assert 0 < json.loads(Path("report.json").read_text())["matvecs"] < steps * (n3 // 2 + 1)
    assert_saved(tta.funm_multiply("exp", A, B))


def test_a_rank_that_is_lost_while_it_writes_leaves_the_old_answer():
    write_problem(100, 6)
    np.save("F.npy", [1.0])
    inputs = set(os.listdir())

    def is_writing():
        try:
            return any(os.stat(name).st_size for name in set(os.listdir()) - inputs)
        except FileNotFoundError:  # the probe of whether the folder can be written
            return False

    kill_a_rank(["evolve", *FILES, "--times", "0.1:1:200"], when=is_writing)  # 96 MB
    assert np.load("F.npy").tolist() == [1.0]
    assert {name for name in os.listdir() if not name.startswith(".")} == inputs
