"""What release a4627f4 wrote still opens, and what is written today has all that it had."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

from oracle import relative_error
from release.a4627f4.problems import (
    ARRAY_COMMANDS,
    COMMANDS,
    COSINES,
    FINISHED,
    LABELS_COMMAND,
    NUMBER_COMMANDS,
    SOURCES,
    STOPPED,
    WRITTEN,
    applied,
    rounding,
    rounding_of_eigenvectors,
    under,
)
from release.checks import (
    assert_a_report_repeats,
    assert_has_the_form_of,
    assert_has_the_variables,
    variables,
)

ANSWERS, FOLDERS = WRITTEN / "answers", WRITTEN / "checkpoints"
PROBLEMS = FINISHED | SOURCES | STOPPED
# The share of a fresh solve's products that a resumed one stays below. A run that had lost the
# state of its second column or term would make half of them, and without the first, more.
MOST_LEFT = dict.fromkeys(STOPPED, 0.75) | {"columns": 0.5, "terms": 0.5}


def copy_of(name, folder):
    return shutil.copytree(FOLDERS / name, folder / name)


def stored_digest(name):
    return (FOLDERS / f"{name}.txt").read_text().strip()


def resume(name, folder):
    result = PROBLEMS[name].solve(checkpoint=folder)
    assert result.converged is True
    assert relative_error(result.gather(), PROBLEMS[name].exact()) < 1e-8
    return result


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_checkpoint_leaves_no_work(name, tmp_path):
    if name == "kronecker" and stored_digest("eigenvectors") != rounding_of_eigenvectors():
        pytest.skip("A is known by the bits of its transform, which this LAPACK rounds otherwise")
    folder = copy_of(name, tmp_path)
    # A direct method makes no products, but any solve would write its slice again.
    written = {path: path.stat().st_ino for path in folder.iterdir()}
    assert resume(name, folder).matvecs == 0
    assert {path: path.stat().st_ino for path in folder.iterdir()} == written


@pytest.mark.parametrize("name", SOURCES)
def test_the_steps_of_a_source_that_varies_leave_no_work(name, tmp_path):
    if name != "zero-source" and stored_digest("rounding") != rounding():
        pytest.skip(
            "a step is known by the bits of its polynomial, which this BLAS rounds otherwise"
        )
    folder = copy_of(name, tmp_path)
    written = {path: path.stat().st_ino for path in folder.glob("step-*/*")}
    assert resume(name, folder).matvecs == 0
    assert {path: path.stat().st_ino for path in folder.glob("step-*/*")} == written


@pytest.mark.parametrize("name", STOPPED)
def test_a_state_inside_a_slice_saves_its_work(name, tmp_path):
    folder = copy_of(name, tmp_path)
    assert 0 < resume(name, folder).matvecs < MOST_LEFT[name] * STOPPED[name].solve().matvecs
    assert not list(folder.glob("state-*"))


@pytest.mark.mpi
def test_the_state_of_a_split_slice_opens_on_any_ranks(comm, shared_tmp_path, monkeypatch):
    monkeypatch.setattr("tta_mpi._solver.run.placement.ENTRIES_PER_RANK", 1)
    name = "split-series"
    folder = comm.bcast(copy_of(name, shared_tmp_path) if comm.rank == 0 else None)
    assert 0 < resume(name, folder).matvecs < MOST_LEFT[name] * STOPPED[name].solve().matvecs


@pytest.mark.parametrize("suffix", ["mat", "h5"])
def test_an_answer_opens_as_a_right_side(suffix, command):
    path = ANSWERS / f"F.{suffix}"
    variables(path)  # skips without h5py
    assert command("funm exp A.npy --transform dct -o twice.npy -b", path) == 0
    assert relative_error(np.load("twice.npy"), applied(la.expm(2 * under(COSINES)))) < 1e-7


@pytest.mark.parametrize("suffix", ["mat", "h5"])
@pytest.mark.parametrize("name", COMMANDS | ARRAY_COMMANDS)
def test_an_answer_has_the_variables_that_it_had(name, suffix, command, tmp_path):
    released = variables(ANSWERS / f"{name}.{suffix}")
    assert command((COMMANDS | ARRAY_COMMANDS)[name], "-o", f"{name}.{suffix}") == 0
    assert_has_the_variables(tmp_path / f"{name}.{suffix}", released)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_report_s_arguments_give_a_report_with_the_same_keys(name, command):
    assert_a_report_repeats(ANSWERS / f"{name}.json", command)


def parsed(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", NUMBER_COMMANDS)
def test_a_saved_number_has_the_keys_that_it_had(name, command):
    assert command(NUMBER_COMMANDS[name], "-o", "number.json") == 0
    today, released = parsed("number.json"), parsed(ANSWERS / f"{name}.json")
    assert_has_the_form_of(today, released, name)
    assert today["value"] == pytest.approx(released["value"])


def test_saved_labels_have_the_keys_that_they_had(command):
    assert command(LABELS_COMMAND) == 0
    assert parsed(ANSWERS / "labels.json").items() <= parsed("labels.json").items()


def test_a_pickled_result_opens_whole():
    result = pickle.loads((WRITTEN / "result.pickle").read_bytes())
    assert relative_error(result.at(0).gather(), np.exp([[-2, -2], [-3, -3]])) < 1e-8
    assert result.history[0].method == result.method
    assert str(result).startswith("Converged in")
