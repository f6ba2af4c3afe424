"""What release 0.1.0 wrote still opens, and what is written today has all that it had."""

import shutil

import numpy as np
import pytest

import tta_mpi as tta
from oracle import by_definition, relative_error
from release.checks import assert_a_report_repeats, assert_has_the_variables, variables
from release.problems import CHECKPOINTS, COMMANDS, WRITTEN, A, B, G

ANSWERS = WRITTEN / "answers"


def resume(name, folder):
    """Return the result, and the slices that were worked on."""
    seen = set()
    result = CHECKPOINTS[name].solve(checkpoint=folder, callback=lambda p: seen.add(p.slice))
    assert relative_error(result.gather(), CHECKPOINTS[name].exact()) < 1e-8
    return result, seen


def copy_of(name, folder):
    return shutil.copytree(WRITTEN / "checkpoints" / name, folder / name)


@pytest.mark.parametrize("name", sorted(set(CHECKPOINTS) - {"half-finished"}))
def test_a_finished_checkpoint_leaves_no_work(name, tmp_path):
    result, seen = resume(name, copy_of(name, tmp_path))
    assert (result.matvecs, seen) == (0, set())
    assert result.converged is (None if name == "steps" else True)


def test_a_half_finished_checkpoint_leaves_its_missing_slice(tmp_path):
    folder = copy_of("half-finished", tmp_path)
    assert resume("half-finished", folder)[1] == {1}
    assert resume("half-finished", folder)[1] == set()


@pytest.mark.mpi
def test_split_slices_open_on_any_ranks(comm, shared_tmp_path):
    folder = comm.bcast(copy_of("split", shared_tmp_path) if comm.rank == 0 else None)
    assert resume("split", folder)[0].matvecs == 0


@pytest.mark.parametrize(
    ("f", "tensor", "start", "options"),
    [
        ("cos", A, B, {}),
        ("exp", 2 * A, B, {}),
        ("exp", A, G, {}),
        ("exp", A, B, {"rtol": 1e-12}),
        ("exp", A, B, {"steps": 3}),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(f, tensor, start, options, tmp_path):
    with pytest.raises(tta.InputError, match="another problem"):
        tta.funm_multiply(f, tensor, start, checkpoint=copy_of("sparse", tmp_path), **options)


@pytest.mark.parametrize("suffix", ["mat", "h5"])
def test_an_answer_opens_as_a_right_side(suffix, command):
    path = ANSWERS / f"F.{suffix}"
    variables(path)  # skips without h5py
    assert command("funm sqrt A.npy -o twice.npy -b", path) == 0
    assert relative_error(np.load("twice.npy"), by_definition(lambda M: M, A, B)) < 1e-7


@pytest.mark.parametrize("suffix", ["mat", "h5"])
@pytest.mark.parametrize("name", COMMANDS)
def test_an_answer_has_the_variables_that_it_had(name, suffix, command, tmp_path):
    released = variables(ANSWERS / f"{name}.{suffix}")
    assert command(COMMANDS[name], "-o", f"{name}.{suffix}") == 0
    assert_has_the_variables(tmp_path / f"{name}.{suffix}", released)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_report_s_arguments_give_a_report_with_the_same_keys(name, command):
    assert_a_report_repeats(ANSWERS / f"{name}.json", command)
