"""Answers, read back by other programs' readers."""

import csv
import errno
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import tta_mpi as tta
from tta_mpi._io import check_output, load_right_side, save_answer
from tta_mpi._io.output import answers

LABELS = ["Zürich", "=1+1", 'Paris, "TX"', "-x", "@y"]
TIMES = np.array([0.0, 0.1])


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def evolution(sample):
    return tta.evolve(sample / 20, sample[:, -1], TIMES)


@pytest.mark.mpi
@pytest.mark.parametrize(("n", "tail"), [(2, (3,)), (5, (2, 3))])
def test_npy_is_written_in_parts(shared_tmp_path, monkeypatch, in_small_blocks, n, tail):
    rates = np.arange(1, n + 1) * (1 + 1j if n == 5 else 1)
    A = np.dstack([np.diag(rates), np.zeros((n, n, 2))])
    B = np.arange(n * np.prod(tail)).reshape(n, *tail)
    expected = np.einsum("ti,i...->ti...", np.exp(-np.outer(TIMES, rates)), B)
    U, F = tta.evolve(A, B, TIMES), tta.funm_multiply("exp", -TIMES[1] * A, B)
    monkeypatch.delattr(tta.Result, "gather")
    save_answer(shared_tmp_path / "U.npy", U, name="U", axis=("time", TIMES))
    save_answer(shared_tmp_path / "F.npy", F, name="F")
    assert np.load(shared_tmp_path / "U.npy").dtype == expected.dtype
    assert_allclose(np.load(shared_tmp_path / "U.npy"), expected, atol=1e-6)
    assert_allclose(np.load(shared_tmp_path / "F.npy"), expected[1], atol=1e-6)


@pytest.mark.mpi
def test_mat(shared_tmp_path, evolution):
    save_answer(shared_tmp_path / "U.mat", evolution, name="U", labels=LABELS, axis=("time", TIMES))
    saved = loadmat(shared_tmp_path / "U.mat", simplify_cells=True)
    assert_array_equal(saved["U"], evolution.gather())
    assert_array_equal(saved["time"], TIMES)
    assert (list(saved["labels"]), saved["format_version"]) == (LABELS, 1)


@pytest.fixture
def in_small_blocks(monkeypatch):
    for name in ("_BINARY_BLOCK_BYTES", "_TEXT_BLOCK_BYTES"):
        monkeypatch.setattr(answers, name, 50)  # two rows


def save_without_gathering(path, evolution, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(tta.Result, "gather")
        save_answer(path, evolution, name="U", labels=LABELS, axis=("time", TIMES))


@pytest.mark.mpi
def test_hdf5(shared_tmp_path, evolution, monkeypatch, in_small_blocks):
    h5py = pytest.importorskip("h5py")
    save_without_gathering(shared_tmp_path / "U.h5", evolution, monkeypatch)
    with h5py.File(shared_tmp_path / "U.h5") as saved:
        assert_array_equal(saved["U"], evolution.gather())
        assert_array_equal(saved["time"], TIMES)
        assert (list(saved["labels"].asstr()), saved.attrs["format_version"]) == (LABELS, 1)


@pytest.mark.mpi
def test_csv_keeps_every_digit_and_no_name_is_a_formula(
    shared_tmp_path, evolution, monkeypatch, in_small_blocks
):
    save_without_gathering(shared_tmp_path / "U.csv", evolution, monkeypatch)
    header, *rows = rows_of(shared_tmp_path / "U.csv")
    assert header == ["time", "node", "slice1", "slice2", "slice3"]
    assert [float(row[0]) for row in rows] == [0] * 5 + [0.1] * 5
    assert [row[1] for row in rows] == ["Zürich", "'=1+1", 'Paris, "TX"', "'-x", "'@y"] * 2
    assert_array_equal(np.array([row[2:] for row in rows], float), np.vstack(evolution.gather()))


def test_csv_of_complex_shifts_and_lateral_slices(tmp_path):
    B, shifts = np.array([[[5], [10]]]), np.array([1j])
    result = tta.solve_shifted(np.full((1, 1, 1), 2), B, shifts)
    save_answer(tmp_path / "X.csv", result, name="X", axis=("shift", shifts))
    header, row = rows_of(tmp_path / "X.csv")
    expected = {"shift_real": 0, "shift_imag": 1, "node": 1}
    expected |= {"column1_slice1_real": 2, "column1_slice1_imag": -1}
    expected |= {"column2_slice1_real": 4, "column2_slice1_imag": -2}
    assert dict(zip(header, map(float, row), strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".h5", ".csv"])
@pytest.mark.parametrize("columns", [0, slice(2)])
def test_an_answer_can_be_the_next_right_side(tmp_path, sample, columns, suffix):
    if suffix == ".h5":
        pytest.importorskip("h5py")
    A = tta.Tensor(sample / 20)
    A.labels = LABELS
    result = tta.funm_multiply("exp", A, (1 + 2j) * sample[:, columns])
    save_answer(tmp_path / f"F{suffix}", result, name="F", labels=LABELS)
    assert_array_equal(load_right_side(tmp_path / f"F{suffix}", A), result.gather())


def test_an_answer_too_large_for_mat_is_not_lost(write, tmp_path, evolution, monkeypatch):
    monkeypatch.setattr(answers, "MATLAB_BYTES", 100)
    taken = write("U.mat.npy", "earlier")
    with pytest.raises(tta.InputError, match=r"It is in .*U\.mat\.1\.npy"):
        save_answer(tmp_path / "U.mat", evolution, name="U", axis=("time", TIMES))
    assert_array_equal(np.load(tmp_path / "U.mat.1.npy"), evolution.gather())
    assert taken.read_text() == "earlier"


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "rank"), [("U.npy", -1), ("U.csv", 0)])
def test_a_full_disk_on_one_rank_reaches_all_and_spares_the_earlier_file(
    comm, shared_tmp_path, evolution, monkeypatch, name, rank
):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    if comm.rank == rank % comm.size:
        (shared_tmp_path / name).write_text("earlier")
        monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(tta.InputError, match=f"{name} cannot be written: No space left"):
        save_answer(shared_tmp_path / name, evolution, name="U", axis=("time", TIMES))
    comm.Barrier()
    assert contents(shared_tmp_path) == {name: b"earlier"}


@pytest.mark.mpi
def test_a_refused_path_reaches_all_ranks(shared_tmp_path):
    check_output(shared_tmp_path / "U.npy", [])
    with pytest.raises(tta.InputError, match="does not exist"):
        check_output(shared_tmp_path / "absent" / "U.npy", [])
    assert contents(shared_tmp_path) == {}


@pytest.mark.mpi
@pytest.mark.parametrize("cause", ["SIGTERM", "SIGUSR1", "SIGINT"])
@pytest.mark.parametrize("name", ["U.npy", "U.csv", "U.h5"])
def test_a_signal_on_one_rank_leaves_no_half_file(
    comm, shared_tmp_path, evolution, monkeypatch, in_small_blocks, name, cause
):
    def signal_after_a_block(*arguments, original=answers._in_blocks):
        for rows in original(*arguments):
            yield rows
            signal.raise_signal(number)

    if name == "U.h5":
        pytest.importorskip("h5py")
    number = getattr(signal, cause)
    handler = signal.default_int_handler if cause == "SIGINT" else signal.SIG_DFL
    if comm.rank == comm.size - 1:
        (shared_tmp_path / name).write_text("earlier")
        monkeypatch.setattr(answers, "_in_blocks", signal_after_a_block)
    before = signal.signal(number, handler)
    try:
        with pytest.raises(KeyboardInterrupt if cause == "SIGINT" else tta.TTAError):
            save_answer(shared_tmp_path / name, evolution, name="U", axis=("time", TIMES))
    finally:
        assert signal.signal(number, before) is handler
    assert contents(shared_tmp_path) == {name: b"earlier"}
