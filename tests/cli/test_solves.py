"""funm, evolve and solve, from files to files, against dense SciPy on bcirc(A)."""

import errno
import io
import json
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from scipy.io import loadmat

import tta_mpi as tta
from tta_mpi._cli import solves
from tta_mpi._parallel import Share


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("f", "of_matrix"),
    [
        ("log", la.logm),
        ("power:-1/4", lambda M: la.fractional_matrix_power(M, -0.25)),
        ("phi:1", lambda M: la.solve(M, la.expm(M) - np.eye(len(M)))),
    ],
)
def test_funm(command, problem, f, of_matrix):
    assert command(f"funm {f} A.npy -b B.npy -o F.npy --rtol 1e-10").status == 0
    assert problem.error("F.npy", of_matrix(problem.M).real @ problem.b) < 1e-10


@pytest.mark.mpi
def test_without_b_the_first_frontal_slice_is_ones(command, problem, comm):
    exact = la.expm(problem.M)[:, :30].sum(axis=1)
    assert command("funm exp A.npy -o F.npy --backend scipy").status == 0
    assert problem.error("F.npy", exact) < 1e-8
    norms = re.findall(r"has norm (\S+)\. ", command("funm exp A.npy").out)
    assert list(map(float, norms)) == [pytest.approx(la.norm(exact), rel=1e-5)] * (comm.rank == 0)


@pytest.mark.mpi
def test_evolve_with_a_source_at_negative_and_complex_times(command, problem):
    assert command("evolve A.npy -b B.npy --source G.npy --times -1,0.5j,2 -o U.npy").status == 0
    rest = la.solve(problem.M, problem.g)
    exact = [rest + la.expm(-t * problem.M) @ (problem.b - rest) for t in (-1, 0.5j, 2)]
    assert problem.error("U.npy", exact) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("guess", ["", "--x0 G.npy"])
def test_solve(command, problem, guess):
    assert command(f"solve A.npy -b B.npy --shifts -0.5,1+1j {guess} -o X.npy").status == 0
    exact = [la.solve(problem.M + s * problem.I, problem.b) for s in (-0.5, 1 + 1j)]
    assert problem.error("X.npy", exact) < 1e-8


def test_every_solver_flag_reaches_the_solver(command, problem, monkeypatch):
    def spy(*arguments, callback, **options):
        seen.update(options)
        return tta.evolve(*arguments)

    seen = {}
    monkeypatch.setattr(solves, "evolve", spy)
    command(
        "evolve A.npy --times 1 --rtol 1e-3 --atol 1e-5 --method arnoldi --steps 7 --max-steps 9 "
        "--max-memory 64MB --backend scipy --no-kernel --checkpoint saved --checkpoint-interval 5"
    )
    assert seen == {
        "rtol": 1e-3,
        "atol": 1e-5,
        "method": "arnoldi",
        "steps": 7,
        "max_steps": 9,
        "max_memory": 64_000_000,
        "backend": "scipy",
        "kernel": False,
        "checkpoint": "saved",
        "checkpoint_interval": 5,
        "mass": None,
    }


def test_a_second_run_takes_its_slices_from_the_checkpoint(command, problem):
    for name in ("first", "second"):
        command(f"funm exp A.npy -b B.npy --checkpoint saved --report {name}.json -o F.npy")
    first, second = (json.loads(Path(f"{name}.json").read_text()) for name in ("first", "second"))
    assert first["matvecs"] > second["matvecs"] == 0
    assert problem.error("F.npy", la.expm(problem.M) @ problem.b) < 1e-8


def test_an_edge_lists_names_and_the_times_reach_the_output(command):
    Path("trips.csv").write_text("source,target,time\nBern,Oslo,0\nBern,Oslo,10\n")
    assert command("evolve trips.csv --bins 2 --undirected --times -1 -o U.mat").status == 0
    saved = loadmat("U.mat", squeeze_me=True)
    assert (list(saved["labels"]), saved["time"]) == (["Bern", "Oslo"], -1)
    np.testing.assert_allclose(saved["U"], [[(np.e**2 + 1) / 2, (np.e**2 - 1) / 2]] * 2)


def test_slices_of_different_sizes_need_pad(command):
    np.save("small", [[1.0]])
    np.save("large", np.zeros((2, 2)))
    refused = command("funm exp small.npy large.npy -o F.npy")
    assert refused.status == 2
    assert "--pad" in refused.err
    assert command("funm exp small.npy large.npy -o F.npy --pad").status == 0
    np.testing.assert_allclose(np.load("F.npy"), [[np.e, 0], [1, 0]], atol=1e-14)


def test_a_name_that_the_terminal_cannot_show_is_escaped(command, monkeypatch):
    Path("trips.csv").write_text("layer,source,target\n1,Łódź,Oslo\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert command("info trips.csv").status == 0
    assert rb"\u0141\xf3d\u017a" in sys.stdout.buffer.getvalue()


def test_a_warning_is_one_plain_line_and_quiet_keeps_it(command):
    for name in ("A10", "A2"):
        np.save(name, np.eye(2))
    done = command("funm exp A10.npy A2.npy --quiet")
    assert (done.status, done.out) == (0, "")
    assert re.fullmatch(r"tta-mpi: warning: A10.npy comes before A2.npy.*\n", done.err)


@pytest.mark.mpi
def test_the_report_and_the_summary(command, problem, comm):
    done = command("evolve A.npy --times 1,2j --rtol 1e-6 --report run.json -o U.npy")
    report = json.loads(Path("run.json").read_text())
    assert len(done.out.splitlines()) == (2 if comm.rank == 0 else 0)
    assert (report["report_version"], report["ranks"], report["converged"]) == (1, comm.size, True)
    assert report["problem"]["times"] == [[1, 0], [0, 2]]
    assert report["answer_shape"] == [2, 30, 4]
    assert 0 <= report["error_estimate"] <= report["options"]["rtol"] == 1e-6
    assert report["steps"] == max(history["steps"][-1] for history in report["history"])
    assert {"total", "waiting"} <= report["timings"].keys()
    assert report["versions"]["numpy"] == np.__version__


@pytest.mark.parametrize(("n3", "flags"), [(1, "--steps 3"), (3, ""), (24, "")])
def test_the_plot_shows_coloured_curves(command, n3, flags):
    image = pytest.importorskip("matplotlib.image")
    np.save("A", np.random.default_rng(0).standard_normal((20, 20, n3)) / 9)
    assert command(f"funm exp A.npy --plot run.png {flags}").status == 0
    without_colour_bar = image.imread("run.png")[:, :530, :3]
    assert (np.ptp(without_colour_bar, axis=-1) > 0.3).sum() > 20


@pytest.mark.mpi
def test_a_run_that_fails_keeps_the_old_answer_and_reports_why(command, problem, comm):
    before = Path("G.npy").read_bytes()
    done = command("funm sqrt A.npy --method arnoldi --max-steps 3 -o G.npy --report run.json")
    report = json.loads(Path("run.json").read_text())
    assert done.status == 3
    assert len(done.err.splitlines()) == (comm.rank == 0)
    assert Path("G.npy").read_bytes() == before
    assert (report["converged"], report["output"], report["steps"]) == (False, None, 3)


def test_an_undefined_function_has_status_3(command):
    np.save("A", np.zeros((2, 2, 3)))
    done = command("funm log A.npy -o F.npy")
    assert (done.status, len(done.err.splitlines())) == (3, 1)
    assert not Path("F.npy").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o A.npy", "one of the inputs"),
        ("-b B.npy -o ./B.npy", "one of the inputs"),
        ("--source G.npy -o G.npy", "one of the inputs"),
        ("-o nowhere/U.npy", "does not exist"),
        ("-o U.xlsx", ".npy"),
        ("--report B.npy", ".json"),
        ("--plot run.bmp", ".png"),
        ("--plot run.png", "tta-mpi[plot]"),
        ("-b B1.npy", "Did you mean B.npy?"),
    ],
)
def test_a_bad_path_is_refused_before_anything_is_read(command, problem, monkeypatch, flags, cause):
    monkeypatch.delattr(solves, "load")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    done = command(f"evolve A.npy --times 1 {flags}")
    assert done.status == 2
    assert cause in done.err


@pytest.mark.parametrize(
    ("error", "message", "is_bug"),
    [
        (MemoryError(), "Out of memory", False),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left", False),
        (KeyboardInterrupt(), "Interrupted", False),
        (ZeroDivisionError("by zero"), "by zero", True),
    ],
)
def test_only_a_bug_gets_a_traceback(command, problem, monkeypatch, error, message, is_bug):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(solves, "funm_multiply", fail)
    done = command("funm exp A.npy")
    assert done.status == 1
    assert message in done.err
    assert ("Traceback" in done.err) == is_bug


@pytest.mark.mpi
@pytest.mark.parametrize("line", ["funm exp A.npy", "diagonal exp A.npy"])
def test_an_answer_that_one_node_cannot_gather_is_refused_before_the_solve(
    command, problem, comm, monkeypatch, line
):
    monkeypatch.setattr("tta_mpi._io.output.answers.machine_memory", lambda: 2000)
    monkeypatch.delattr(solves, "funm_multiply")
    monkeypatch.delattr("tta_mpi._cli.networks.diagonal")
    done = command(line, "-o", "F.mat")
    assert done.status == 2
    assert ("Use .npy" in done.err) == (comm.rank == 0)


@pytest.mark.mpi(min_size=2)
def test_kronecker_terms_that_no_rank_can_hold_are_refused(command, problem, comm, monkeypatch):
    monkeypatch.setattr(solves, "rank_share", lambda _: Share(cores=1, memory=10**4))
    monkeypatch.delattr(tta.Tensor, "slices")
    done = command("funm exp A.npy --kronecker A.npy")
    assert done.status == 2
    assert ("fewer ranks" in done.err) == (comm.rank == 0)


@pytest.mark.mpi
@pytest.mark.parametrize("flag", ["-o F.mat", "--report F.json", "--labels F.json"])
def test_a_signal_leaves_no_hidden_file(command, problem, comm, monkeypatch, flag):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    done = command(f"funm exp A.npy {flag}")
    assert done.status == 1
    assert done.err == "tta-mpi: error: Stopped by SIGTERM.\n" * (comm.rank == 0)
    assert not list(Path().glob(".*"))


@pytest.mark.mpi
def test_a_checkpoint_that_one_rank_cannot_write_is_a_warning(command, problem, comm, monkeypatch):
    def over_quota(*_, **__):
        raise OSError(122, "Disk quota exceeded")

    if comm.rank == min(comm.size - 1, 1):
        monkeypatch.setattr(np, "savez", over_quota)
    done = command("funm exp A.npy -b B.npy -o F.npy --checkpoint kept")
    warning = "tta-mpi: warning: The checkpoint in kept could not be written: Disk quota exceeded."
    assert (done.status, done.err.count(warning)) == (0, comm.rank == 0)
    assert problem.error("F.npy", la.expm(problem.M) @ problem.b) < 1e-8
