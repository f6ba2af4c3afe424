"""The commands of release 0.1.0 keep their flags and their exit statuses."""

import json
import re
from importlib.metadata import entry_points

import numpy as np
import pytest

import tta_mpi as tta
from oracle import by_definition, relative_error
from release.problems import COMMANDS, SHIFTS, TIMES, A, B, G, evolved, shifted

READING = "-h --help --pad --undirected --bins"
SOLVING = (
    f"{READING} -b --rhs -o --output --report --plot -q --quiet --rtol --atol --method --steps "
    "--max-steps --max-memory --backend --checkpoint"
)
FLAGS = {
    "funm": SOLVING,
    "evolve": f"{SOLVING} --times --source",
    "solve": f"{SOLVING} --shifts --x0",
    "info": READING,
    "example": "-h --help --size --reading --data --plot --json --backend",
}


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_has_its_flags(name, command, capsys):
    assert command(f"{name} --help") == 0
    assert set(FLAGS[name].split()) <= set(re.findall(r"--?[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize(
    ("line", "exact"),
    [
        (COMMANDS["F"], by_definition("sqrt", A, B)),
        (COMMANDS["U"], evolved(TIMES, G)),
        (COMMANDS["X"], shifted(SHIFTS)),
        ("evolve A.npy --rhs B.npy --times -1:1:3,2i", evolved([-1, 0, 1, 2j])),
        ("funm power:-1/2 A.npy -b B.npy --steps 6", by_definition("invsqrt", A, B)),
        ("funm phi:0 A.npy --pad", by_definition("exp", A, np.eye(4)[[0] * len(B)])),
        (
            "funm exp A.npy -b B.npy --rtol 1e-9 --atol 0 --method restarted --max-steps 500 "
            "--max-memory 100MB --backend scipy --checkpoint kept --quiet",
            by_definition("exp", A, B),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_flags_keep_their_meaning(line, exact, command):
    assert command(line, "--output", "answer.npy") == 0
    assert relative_error(np.load("answer.npy"), exact) < 1e-8


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--help", 0),
        ("info", 0),
        ("info A.npy", 0),
        ("", 2),
        ("funm exp A.npy --rto 1e-3", 2),
        ("funm exp absent.npy", 2),
        ("funm exp A.npy -o A.npy", 2),
        ("funm exp A.npy --method arnoldi --max-steps 2", 3),
        ("evolve A.npy --times -1000", 3),
    ],
)
def test_the_exit_statuses_keep_their_meaning(line, status, command):
    assert command(line) == status


def test_anything_else_is_status_1(command, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.replace", interrupt)
    assert command("funm exp A.npy -o F.npy") == 1


def test_the_program_tells_its_version(command, capsys):
    assert command("--version") == 0
    assert capsys.readouterr().out == f"tta-mpi {tta.__version__}\n"
    (program,) = set(entry_points(group="console_scripts", name="tta-mpi"))
    assert program.load()(["--version"]) == 0


def test_an_example_s_rows_have_their_keys(command, capsys):
    assert command("example 3 --size 16 --reading table --backend scipy --json") == 0
    rows = json.loads(capsys.readouterr().out)
    measured = {"problem", "n", "method", "steps", "error_estimate", "error", "seconds", "ranks"}
    published = {f"published_{key}" for key in ("steps", "estimate", "error", "seconds")}
    assert {row["method"] for row in rows} >= {"paper", "SA(fft)", "SA(bcirc)", "auto"}
    assert all(measured | published | {"backend"} <= set(row) for row in rows)
