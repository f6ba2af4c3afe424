import json
import re
from pathlib import Path

import numpy as np
import pytest

from tta_mpi._cli import plots

METHODS = ["paper", "SA(fft)", "SA(bcirc)", "auto"]


def rows_of(done):
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_example_1_measures_five_functions_with_four_methods(command):
    rows = rows_of(command("example 1 --size 200 --json"))
    assert [row["method"] for row in rows] == [method for method in METHODS for _ in range(5)]
    for row in rows[:15]:
        assert row["steps"] == 10
        # So small a tensor feels its random third slice more than the paper's does.
        assert 1 / 3 < row["error"] / row["published_error"] < 30
    assert max(row["error"] for row in rows[15:]) < 1e-8


def test_example_3_prints_our_steps_beside_the_published_ones(command):
    lines = command("example 3 --size 900").out
    rows = re.findall(r"heat +900 +(\S+) +(\d+) (?:\((\d+)\))?", lines)
    assert rows[:3] == [("paper", "46", "46"), *[(m, "106", "106") for m in METHODS[1:3]]]
    assert rows[3][::2] == ("auto", "")


@pytest.mark.mpi
@pytest.mark.slow
def test_example_3_as_printed_on_any_number_of_ranks(command, comm):
    done = command("example 3 --size 64 --reading printed --json")
    assert bool(done.out) == (comm.rank == 0)
    rows = rows_of(comm.bcast(done))
    assert [(row["method"], row["n"]) for row in rows] == [(method, 64) for method in METHODS]
    assert all(0 < row["error"] < 2e-4 for row in rows)
    assert rows[-1]["error"] < 2e-5


@pytest.mark.slow
def test_example_5_gives_table_3(command, data_dir):
    rows = rows_of(command("example 5 --json --data", data_dir / "graphs"))
    assert [row["steps"] for row in rows if row["method"] != "auto"] == [17, 28, 28, 18, 27, 27]
    assert all(0 < row["error"] < (2e-7 if row["method"] == "auto" else 4e-7) for row in rows)


@pytest.mark.parametrize("number", [2, 4])
@pytest.mark.slow
def test_the_figures_follow_the_error_down(command, monkeypatch, request, number):
    pytest.importorskip("matplotlib")
    flags = (
        ["--size", 100]
        if number == 2
        else ["--data", request.getfixturevalue("data_dir") / "graphs"]
    )
    drawn, draw = {}, plots.draw_estimates
    monkeypatch.setattr(plots, "draw_estimates", lambda *a: (drawn.update(a[1]), draw(*a)))
    rows = rows_of(command(f"example {number} --json --plot figure.svg", *flags))
    assert all(row["error"] < 1e-10 for row in rows if row["method"] == "auto")
    assert len(drawn) == {2: 3, 4: 2}[number]
    for (title, curves), row in zip(drawn.items(), rows[::2], strict=True):
        assert title in Path("figure.svg").read_text()
        # The solver's own gamma, which it finds in the small space, stopped it at this step.
        assert curves.steps[(curves.gamma > 0) & (curves.gamma < 1e-10)][0] + 1 == row["steps"]
        middle = (curves.error < 1e-3) & (curves.error > 1e-9)
        assert abs(np.median(np.log10(curves.gamma[middle] / curves.error[middle]))) < 0.5
        assert (curves.estimate[middle] > curves.error[middle] / 2).all()
        assert curves.error[-1] == pytest.approx(row["error"], rel=0.1, abs=1e-12)


@pytest.mark.parametrize(("number", "graph"), [(4, "Pajek/Roget"), (5, "SNAP/Oregon-1")])
@pytest.mark.parametrize("flags", ["", "--data ."])
def test_without_the_graphs_their_addresses_are_given(command, number, graph, flags):
    done = command(f"example {number} {flags}")
    assert (done.status, done.out) == (2, "")
    assert f"https://sparse.tamu.edu/{graph}" in done.err
