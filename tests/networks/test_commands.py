"""The commands for traces and centralities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
from scipy.fft import dct

from networks.conftest import A
from oracle import bcirc
from tta_mpi._cli import progress

pytestmark = pytest.mark.mpi

KATZ = "centrality katz contacts.csv --bin-width 1d --layers temporal"


@pytest.mark.parametrize(
    ("line", "exact"),
    [
        ("trace power:-1", np.trace(la.inv(bcirc(A)))),
        ("trace inv --transform dct", np.einsum("kii->", np.linalg.inv(dct(A, norm="ortho").T))),
        ("logdet", np.linalg.slogdet(bcirc(A))[1]),
        ("spectral-radius", abs(la.eigvals(bcirc(A))).max()),
    ],
)
def test_a_number_is_printed_and_saved(command, line, exact):
    assert float(command(f"{line} A.npy -o x.json").split(",")[0]) == pytest.approx(exact)
    assert json.loads(Path("x.json").read_text())["value"] == pytest.approx(exact)


def test_traces_at_many_times_are_printed_and_saved(command):
    heading, *rows, source = command("trace exp A.npy --times -1,0:1:2 -o x.json").splitlines()
    exact = [np.trace(la.expm(t * bcirc(A))) for t in (-1, 0, 1)]
    assert heading.split()[:2] == ["time", "trace"]
    np.testing.assert_allclose(np.loadtxt(rows).T, [[-1, 0, 1], exact, [0, 0, 0]])
    assert source == "Computed without sampling."
    saved = json.loads(Path("x.json").read_text())
    assert saved["times"] == [-1, 0, 1]
    assert saved["value"] == pytest.approx(exact)


def test_a_report_without_times_keeps_its_keys(command):
    command("trace exp A.npy -o x.json")
    saved = json.loads(Path("x.json").read_text())
    assert list(saved) == ["value", "standard_error", "converged", "samples"]


def test_a_diagonal_is_saved(command):
    assert command("diagonal exp A.npy -o d.npy -q") == ""
    np.testing.assert_allclose(np.load("d.npy").T.ravel(), np.diag(la.expm(bcirc(A))))


@pytest.mark.parametrize(("direction", "leader"), [("senders", "Ada"), ("receivers", "Cy")])
def test_leaders_are_named_with_the_parameter(command, direction, leader):
    lines = command(f"{KATZ} --direction {direction} --top 2 -o all.csv").splitlines()
    assert lines[1] == "alpha = 0.5"
    assert [line.split() for line in lines[4:7]] == [["1", leader, "1.75"], ["2", "Bo", "1.5"], []]
    saved = pd.read_csv("all.csv", index_col="node")
    assert (len(saved), saved.loc[leader].max()) == (3, 1.75)


def test_leaders_are_drawn(command):
    command(f"{KATZ} --plot leaders.svg")
    assert all(name in Path("leaders.svg").read_text() for name in ("Ada", "2024-03-05"))


def test_a_long_run_shows_progress(command, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_DELAY", 0)
    monkeypatch.setattr("tta_mpi._cli.networks.errors_reach_a_terminal", lambda: False)
    assert "% done" in command(KATZ)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("centrality katz contacts.csv --bins 1 --undirected --alpha 1", 2, "below 0.707107"),
        ("centrality subgraph absent.csv --layers temporal", 2, "temporal"),
        ("trace exp A.npy -o x.npy", 2, ".json"),
        ("centrality total A.npy -o A.npy", 2, "A.npy"),
        ("logdet contacts.csv --bins 2", 3, "singular"),
    ],
)
def test_refusals_have_a_status_and_a_cause(command, line, status, message):
    assert message in command(line, status)


def test_the_names_of_saved_scores(command):
    command(f"{KATZ} -o scores.npy --labels names.json")
    assert json.loads(Path("names.json").read_text())["labels"] == ["Ada", "Bo", "Cy"]
