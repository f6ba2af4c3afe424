"""A folder that cannot serve is refused, and a write that fails does not end the solve."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import tta_mpi as tta
from solvers.parallel.checkpointing import (
    SLICES,
    A,
    B,
    assert_does_only,
    contents,
    fill_the_disk,
    no_room,
    on_first_rank,
    one_warning,
    solve,
)
from tta_mpi._solver import checkpointed


@pytest.mark.mpi
def test_a_file_cannot_be_the_folder(folder):
    on_first_rank(lambda: folder.write_text("notes"))
    with pytest.raises(tta.InputError, match="cannot be the checkpoint folder"):
        solve(folder)
    assert folder.read_text() == "notes"


@pytest.mark.mpi(min_size=2)
def test_a_folder_that_the_ranks_do_not_share_is_refused(comm, tmp_path, monkeypatch):
    """As on a node's own disk, where a second run on other nodes would find nothing."""
    (tmp_path / f"node-{comm.rank}" / "checkpoint").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / f"node-{comm.rank}")
    with pytest.raises(tta.InputError, match="not shared by all ranks"):
        solve("checkpoint")


@pytest.mark.mpi
def test_a_full_disk_gives_one_warning_and_loses_only_its_slices(folder, monkeypatch):
    with monkeypatch.context() as patch, one_warning(folder):
        fill_the_disk(patch, lambda name: name.startswith(("slice-2", "slice-5")))
        assert_does_only(folder, SLICES)
    assert len(contents(folder)) == 5
    assert_does_only(folder, {2, 5})


@pytest.mark.mpi
def test_a_folder_that_is_removed_does_not_end_the_solve(folder, monkeypatch):
    def remove_after(*arguments, original=checkpointed.finished_slices):
        found = original(*arguments)
        on_first_rank(lambda: shutil.rmtree(folder))
        return found

    monkeypatch.setattr(checkpointed, "finished_slices", remove_after)
    with one_warning(folder, "No such file"):
        assert_does_only(folder, SLICES)


@pytest.mark.mpi
def test_all_steps_of_a_source_share_one_warning_if_no_folder_can_be_made(folder, monkeypatch):
    with monkeypatch.context() as patch, one_warning(folder):
        patch.setattr(Path, "mkdir", no_room)
        U = tta.evolve(np.eye(1), [0.0], [1], lambda t: [t], checkpoint=folder)
    assert U.gather().item() == pytest.approx(np.exp(-1))


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:The checkpoint")
@pytest.mark.parametrize("is_full", [False, True])
def test_a_stop_tells_whether_the_work_is_saved(comm, folder, monkeypatch, is_full):
    def stop(progress):
        if progress.done and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGTERM)

    fill_the_disk(monkeypatch, lambda _: is_full and comm.rank == comm.size - 1)
    with pytest.raises(tta.TTAError, match="Stopped by SIGTERM") as stopped:
        tta.funm_multiply("exp", A, B, checkpoint=folder, callback=stop)
    assert ("is in the checkpoint" in str(stopped.value)) != is_full
    assert (f"{folder} could not be written" in str(stopped.value)) == is_full
