"""Any number of ranks reads the same tensor, each its own part, and all of them see a fault."""

import gzip
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import csv
from scipy.fft import dct
from scipy.io import mmwrite, savemat

import tta_mpi as tta
from tta_mpi._io import load_right_side, rows_by_rank
from tta_mpi._readers.arrays import numpy_files
from tta_mpi._readers.tables import text

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:.*has no header")]

PACKINGS = {
    "plain": str.encode,
    "CRLF": lambda rows: rows.replace("\n", "\r\n").encode(),
    "gzip": lambda rows: gzip.compress(rows.encode()),
    "UTF-16": lambda rows: rows.encode("utf-16"),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 50)


def coordinates(array):
    return [f"{i + 1} {j + 1} {k + 1} {array[i, j, k]}\n" for i, j, k in np.argwhere(array)]


def assert_spread_copy(A, array, comm):
    assert_array_equal(A.toarray(), array)
    heights = [rows.stop - rows.start for rows in rows_by_rank(A, comm.size)]
    assert sum(heights) == len(array)
    assert max(heights) - min(heights) <= 1


def test_coordinate_text(comm, share, sample):
    for name, pack in PACKINGS.items():
        path = share(f"{name}.tns", pack("# é\n" + "".join(coordinates(sample))))
        assert_spread_copy(tta.load(path), sample, comm)


@pytest.mark.parametrize("n", [1, 5])
def test_arrays(comm, share, sample, n):
    array = sample[-n:, -n:] * [1, 1j, 1]
    for path in (
        share("c.npy", np.save, array),
        share("f.npy", np.save, np.asfortranarray(array)),
        share("a.mat", savemat, {"A": array}),
    ):
        assert_spread_copy(tta.load(path), array, comm)


def test_padded_slices_of_several_formats(comm, share, sample):
    sample[..., 0] += sample[..., 0].T
    sample[3:, :, 1] = sample[:, 3:, 1] = 0
    paths = [
        share("a.mtx", mmwrite, sp.coo_array(sample[..., 0])),
        share("b.npy", np.save, sample[:3, :3, 1]),
        share("c.mat", savemat, {"A": sample[..., 2]}),
    ]
    assert_spread_copy(tta.load(paths, pad=True), sample, comm)
    assert_spread_copy(tta.load(paths[1:], pad=True), sample[..., 1:], comm)


@pytest.mark.parametrize("packing", ["plain", "gzip"])
def test_names_and_dates(comm, share, packing):
    edges = [(f"n{7 * k % 11}", f"n{k * k % 13}", k) for k in range(28)]
    rows = "".join(f"{source},{target},2024-02-{day + 1:02}\n" for source, target, day in edges)
    A = tta.load(share("a.csv", PACKINGS[packing](rows)), bins=4, undirected=True)
    names = list(dict.fromkeys(name for edge in edges for name in edge[:2]))
    expected = np.zeros((len(names), len(names), 4))
    for source, target, day in edges:
        i, j = names.index(source), names.index(target)
        for place in {(i, j), (j, i)}:
            expected[*place, min(day * 4 // 27, 3)] += 1
    assert A.labels == names
    assert_spread_copy(A, expected, comm)


def test_what_only_the_last_rank_sees_holds_for_all(comm, share):
    A = tta.load(share("zero.txt", b"1 2\n" * 20 + b"2 0\n"))
    assert_spread_copy(A, np.atleast_3d([[0, 0, 0], [0, 0, 20], [1, 0, 0]]), comm)
    A = tta.load(share("one.txt", b"1 2"))
    assert_spread_copy(A, np.atleast_3d([[0, 1], [0, 0]]), comm)


def test_each_rank_parses_only_its_share(comm, share, sample, monkeypatch):
    sizes = []

    def counted(function):
        def call(*arguments, **options):
            sizes.append(len(result := function(*arguments, **options)))
            return result

        return call

    monkeypatch.setattr(csv, "read_csv", counted(csv.read_csv))
    monkeypatch.setattr(numpy_files, "read_array", counted(numpy_files.read_array))
    for path, total in (
        (share("a.tns", b"1 1 1 1\n" * 120), 120),
        (share("a.npy", np.save, np.ones((30, 30, 2))), 1800),
    ):
        sizes.clear()
        tta.load(path)
        assert abs(sum(sizes) - total / comm.size) <= 1


def test_each_rank_gets_its_own_rows_of_b(comm, share, sample):
    A, B = tta.load(share("a.npy", np.save, sample)), sample[:, -1]
    for path in (
        share("b.npy", np.save, B),
        share("b.txt", np.savetxt, B),
        share("b.mtx", mmwrite, sp.coo_array(B)),
    ):
        assert_array_equal(load_right_side(path, A), B[rows_by_rank(A, comm.size)[comm.rank]])


def test_a_part_of_the_ranks_may_load_alone(comm, share, sample):
    paths = [share(f"a{k}.npy", np.save, sample + k) for k in range(2)]
    half = comm.Split(comm.rank % 2)
    assert_spread_copy(tta.load(paths[comm.rank % 2], comm=half), sample + comm.rank % 2, half)
    half.Free()


def test_a_fault_in_one_ranks_part_reaches_all(comm, share, sample):
    good = b"1 1 1 1.5\n" * 20
    banner = b"%%MatrixMarket matrix coordinate real symmetric\n"
    sample[4, 0, 1] = np.inf
    faults = {
        share("a.tns", good + b"1 1 1 nan\n"): "line 21: Field 4 is NaN",
        share("b.tns", gzip.compress(good + b"1 -1 1 1\n")): "line 21: The index -1",
        share("c.tns", good + b"1 1 1 2,5\n"): "line 21: '2,5' has a comma",
        share("d.txt", good + b"1 x 1 1\n"): "line 21: The node 'x'",
        share("e.mtx", banner + b"2 2 3\n2 1 1\n1 1 1\n1 2 1\n"): "It lists both",
        share("f.mtx", banner + b"2 2 3\n2 1 1\n1 1 1\n"): "truncated",
        share("g.npy", np.save, sample): r"Entry \(5, 1, 2\), counted from 1, is Inf",
        share("h.mat", savemat, {"A": sample}): "is Inf",
        "absent.mtx": "does not exist",
    }
    for path, fault in faults.items():
        with pytest.raises(tta.InputError, match=fault) as caught:
            tta.load(path)
        assert len(set(comm.allgather(str(caught.value)))) == 1


@pytest.mark.parametrize("pack", [str.encode, PACKINGS["gzip"]])
def test_missing_values_and_the_order_of_dates_are_settled_by_all_ranks(share, pack):
    rows = ["a,b,01/02/2024"] * 30
    rows[5], rows[9], rows[28], rows[29] = "a,b,NA", ",b,01/02/2024", "b,,", "c,a,13/02/2024"
    path = share("a.csv", pack("\n".join(["source,target,date", *rows])))
    with pytest.raises(tta.InputError, match=r"line 7: .*column 3.* 3 rows"):
        tta.load(path, bin_width="1d")
    with warnings.catch_warnings(action="ignore"):
        A = tta.load([path, path], bin_width="1d", skip_incomplete=True)
    assert (A.labels, A.shape[2], A.toarray()[0, 1, 0]) == (["a", "b", "c"], 13, 52)
    with pytest.raises(tta.InputError, match=r"line 31: .* no date of the form"):
        tta.load(path, bin_width="1d", skip_incomplete=True, time_format="%m/%d/%Y")


def test_the_ranks_must_name_the_same_file(comm, share, sample):
    paths = [share(f"a{k}.npy", np.save, sample) for k in range(2)]
    if comm.size == 1:
        pytest.skip("one rank cannot differ")
    with pytest.raises(tta.InputError, match="different files"):
        tta.load(paths[comm.rank > 0])


@pytest.mark.parametrize("transform", ["dct", np.array([[1.0, 2, 0], [0, 1, 1], [1, 0, 3]])])
def test_a_transform(share, sample, transform):
    M = dct(np.eye(3), norm="ortho", axis=0) if isinstance(transform, str) else transform
    B = sample[:, -1]
    expected = np.einsum("ijk,jk->ik", sample @ M.T, B @ M.T) @ np.linalg.inv(M).T
    lines = "".join(coordinates(sample)).encode()
    for path in (share("a.npy", np.save, sample), share("a.tns", lines)):
        A = tta.load(path, transform=transform)
        assert_allclose(A.toarray(), sample, atol=1e-12)
        product = tta.funm_multiply(tta.polynomial([0, 1]), A, B).gather()
        assert_allclose(product, expected, atol=1e-7 * np.linalg.norm(expected))


def test_a_transform_must_fit_and_be_the_same_on_all_ranks(comm, share, sample):
    path = share("a.npy", np.save, sample)
    with pytest.raises(tta.InputError, match=r"shape \(3, 3\)"):
        tta.load(path, transform=np.eye(3 + (comm.rank == 0)))
    if comm.size > 1:
        with pytest.raises(tta.InputError, match="different transforms"):
            tta.load(path, transform="dct" if comm.rank else "fft")
