"""The jobs in slurm/, under the real sbatch and srun. Run by scripts/test-slurm."""

import json
import os
import time
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from launching import TIME_LIMIT, launch

JOBS = Path(__file__).parents[2] / "slurm"
INPUT = ["funm", "exp", "A.tns", "-b", "B.npy", "-o", "F.npy"]
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY"}


@pytest.fixture(autouse=True)
def private_cluster(tmp_path, monkeypatch):
    settings = os.environ.get("SLURM_CONF")
    if not settings or "ClusterName=tta-test" not in Path(settings).read_text():
        pytest.exit("These tests submit jobs, so only scripts/test-slurm may run them.", 1)
    monkeypatch.chdir(tmp_path)
    yield
    output_of("scancel", "--partition=test")  # a failed test's job would hold up the next


class Job:
    """One of the scripts, submitted as it is, but for one node."""

    def __init__(self, name, ranks, arguments, *flags):
        size = ["--nodes=1", f"--ntasks-per-node={ranks}"]
        command = ["sbatch", "--parsable", *size, *flags, JOBS / f"{name}.sbatch", *arguments]
        self.number = output_of(*command).strip()
        self.name = f"tta-{name}-{self.number}"

    def __getitem__(self, field):
        return output_of("squeue", "-h", "-t", "all", "-j", self.number, "-O", field).strip()

    def log(self):
        path = Path(f"{self.name}.log")
        return path.read_text() if path.exists() else ""

    def report(self):
        return json.loads(Path(f"{self.name}.json").read_text())

    def set_time_limit(self, minutes):
        output_of("scontrol", "update", f"JobId={self.number}", f"TimeLimit={minutes}")

    def wait_until(self, condition):
        deadline = time.monotonic() + TIME_LIMIT
        while not condition():
            assert time.monotonic() < deadline, self.log()
            time.sleep(0.05)

    def final_state(self):
        self.wait_until(lambda: self["State"] in ENDED)
        return self["State"]


def output_of(*command):
    done = launch(None, command)
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_problem(n, n3):
    """Write A and B, and return exp(A) * B. Each slice is circulant, so a 2-D FFT gives it."""
    stencil = {(0, 0): -2.0, (1, 0): 1.2, (n - 1, 0): 0.8, (0, 1): 0.3, (2, n3 - 1): -0.2}
    first_columns = np.zeros((n, n3))
    with open("A.tns", "w") as file:
        for (offset, k), value in stencil.items():
            first_columns[offset, k] = value
            file.writelines(f"{(j + offset) % n + 1} {j + 1} {k + 1} {value}\n" for j in range(n))
    B = np.random.default_rng(0).standard_normal((n, n3))
    np.save("B.npy", B)
    return np.fft.ifft2(np.exp(np.fft.fft2(first_columns)) * np.fft.fft2(B)).real


def program_that(commands, name="tta-mpi"):
    """Write a shell script that stands in for a program, in the current folder."""
    Path(name).write_text(f"#!/bin/bash\n{commands}\n")
    Path(name).chmod(0o755)


def error_of_answer(expected):
    return np.linalg.norm(np.load("F.npy") - expected) / np.linalg.norm(expected)


def test_solve_forms_one_communicator_and_passes_threads_and_memory():
    expected = write_problem(500, 6)
    job = Job("solve", 3, INPUT, "--cpus-per-task=2", "--mem-per-cpu=500M")
    assert job.final_state() == "COMPLETED", job.log()
    assert error_of_answer(expected) < 1e-8
    report = job.report()
    assert report["ranks"] == 3
    assert report["threads"] == min(2, len(os.sched_getaffinity(0)))
    assert report["options"]["max_memory"] == 500 * 2**20


def test_requeue_saves_its_work_at_the_warning_and_then_does_only_the_rest():
    n3, steps = 64, 40
    expected = write_problem(20_000, n3)
    job = Job("requeue", 2, [*INPUT, f"--steps={steps}", "--max-memory=32M"])
    checkpoint = Path(f"{job.name}.checkpoint")
    job.wait_until(lambda: any(checkpoint.glob("slice*")) or job["State"] in ENDED)
    # SLURM looks at its clock only twice a minute, so the ranks are held until it has warned.
    output_of("scancel", "--signal=STOP", job.number)
    job.set_time_limit(minutes=4)
    job.wait_until(lambda: "Time is nearly up" in job.log())
    job.set_time_limit(minutes=60)
    output_of("scancel", "--signal=CONT", job.number)
    assert job.final_state() == "COMPLETED", job.log()
    assert job["RestartCnt"] == "1", job.log()
    assert "Stopped by SIGUSR1" in job.log()
    assert error_of_answer(expected) < 1e-8
    assert job.report()["ranks"] == 2
    assert 0 < job.report()["matvecs"] < steps * (n3 // 2 + 1)
    assert not checkpoint.exists()


def test_requeue_does_not_wait_for_ranks_that_cannot_stop(monkeypatch):
    monkeypatch.setenv("TTA_GRACE_SECONDS", "1")
    program_that("trap '' USR1; ((${SLURM_RESTART_COUNT:-0})) || { echo Busy; sleep 600; }")
    job = Job("requeue", 2, INPUT, f"--export=ALL,PATH={Path.cwd()}:{os.environ['PATH']}")
    job.wait_until(lambda: job.log().count("Busy") == 2)
    output_of("scancel", "--batch", "--signal=USR1", job.number)
    assert job.final_state() == "COMPLETED", job.log()
    assert job["RestartCnt"] == "1", job.log()


def test_requeue_does_not_retry_bad_input():
    job = Job("requeue", 2, INPUT)
    assert job.final_state() == "FAILED"
    assert job["RestartCnt"] == "0"
    assert "A.tns" in job.log()


def test_scaling_tabulates_every_number_of_ranks():
    expected = write_problem(500, 6)
    job = Job("scaling", 3, INPUT, "--mem-per-cpu=400M")
    assert job.final_state() == "COMPLETED", job.log()
    assert error_of_answer(expected) < 1e-8
    table = Path(job.name, "summary.txt").read_text()
    assert [row.split()[0] for row in table.splitlines()] == ["ranks", "1", "2", "3"]
    assert table in job.log()
    for ranks in (1, 2, 3):  # each run has half of the whole job's memory
        report = json.loads(Path(job.name, f"{ranks}.json").read_text())
        assert report["options"]["max_memory"] == 600 // ranks * 2**20


def steps_of(script, site_default, library, **variables):
    """Run a job's script with stand-ins, and return srun's MPI type and arguments, step by step."""
    program_that(f"echo 'MpiDefault              = {site_default}'", "scontrol")
    program_that(f"echo '{library}'", "python")
    program_that('echo "${SLURM_MPI_TYPE:-default} $*" >>steps', "srun")
    job = {"SLURM_JOB_ID": 1, "SLURM_CPUS_PER_TASK": 1, "SLURM_JOB_NUM_NODES": 3}
    job |= {"SLURM_TASKS_PER_NODE": "2(x2),1", "SLURM_JOB_CPUS_PER_NODE": "2(x3)"}
    path = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}"}
    done = launch(None, ["bash", JOBS / f"{script}.sbatch", *INPUT], env=job | path | variables)
    assert done.returncode == 0, done.stderr
    return [line.split() for line in Path("steps").read_text().splitlines()]


@pytest.mark.parametrize("script", ["solve", "requeue", "scaling"])
@pytest.mark.parametrize(
    ("site_default", "library", "used"),
    [
        ("cray_shasta", "MPICH Ve", "default"),
        ("none", "Intel(R)", "default"),
        ("none", "MPICH Ve", "pmi2"),
        ("(null)", "Open MPI", "pmix"),
    ],
)
def test_the_way_to_start_mpi_is_chosen_only_where_needed(script, site_default, library, used):
    steps = steps_of(script, site_default, library)
    assert {step[0] for step in steps} == {used}
    assert not any(word.startswith("--mpi") for step in steps for word in step)


def test_scaling_counts_the_tasks_where_slurm_gives_no_total():
    steps = steps_of("scaling", "pmix", "", SLURM_MEM_PER_CPU=1000)
    for step, ranks in zip(steps, (1, 2, 4, 5), strict=True):
        assert {f"--ntasks={ranks}", "--mem=2000"} <= set(step)


def test_the_wrong_mpi_flag_is_refused_before_any_file_is_written():
    write_problem(10, 4)
    job = Job("solve", 2, INPUT, "--export=ALL,SLURM_MPI_TYPE=none")
    assert job.final_state() == "FAILED"
    assert set(os.listdir()) == {"A.tns", "B.npy", f"{job.name}.log"}
    # Open MPI 4 notices by itself, and ends the process before we can speak.
    if MPI.get_vendor()[0] != "Open MPI" or "direct launched" not in job.log():
        assert job.log().count("the launcher does not match the MPI library") == 1
