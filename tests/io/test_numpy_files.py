"""NumPy's .npy and .npz."""

import gzip
import io

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import tta_mpi as tta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def header_only(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f8", ">f4", "u1", "?", "c8"])
def test_any_type_and_order(write, sample, dtype, order):
    array = np.array(sample * (1 + 2j) if dtype == "c8" else sample, dtype, order=order)
    A = tta.load(write("a.npy", npy(array)))
    assert A.dtype == (complex if dtype == "c8" else float)
    assert_array_equal(A.toarray(), array)


def test_a_gzipped_array(write, sample):
    path = write("a.npy.gz", gzip.compress(npy(np.asfortranarray(sample))))
    assert_array_equal(tta.load(path).toarray(), sample)


def test_slices_on_the_first_axis_get_a_hint(write, sample):
    with pytest.warns(UserWarning, match="move that axis to the end"):
        tta.load(write("a.npy", npy(sample.T)))


@pytest.mark.parametrize(
    ("contents", "fault"),
    [
        (npy(np.eye(3))[:-1], "truncated"),
        (npy(np.eye(3))[:20], "truncated"),
        (npy(np.eye(3)) * 2, "more than one array"),
        (npy(np.array([[1, 2], [np.nan, 4]])), r"Entry \(2, 1\), counted from 1, is NaN"),
        (npy(np.array([["a"]])), "not numbers"),
        (npy(np.ones(3)), "a vector"),
        (npy(np.ones((2, 2, 2, 2))), "three axes"),
        (npy(np.ones((2, 2, 0))), "empty"),
        (header_only((10**8, 10**8, 3)), "GB of memory"),
        (b"1 2 3\n", "misnamed or damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_file(write, contents, fault):
    with pytest.raises(tta.InputError, match=rf"a\.npy.*{fault}"):
        tta.load(write("a.npy", contents))


def test_an_archive_gives_the_array_that_fits_or_is_named(tmp_path, sample):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, A=sample, B=np.ones((5, 3)), n=5, note="text")
    assert_array_equal(tta.load(path).toarray(), sample)
    np.savez(path, A=sample, C=2 * sample)
    assert_array_equal(tta.load(f"{path}:C").toarray(), 2 * sample)
    with pytest.raises(tta.InputError, match=r"A \(5 x 5 x 3\), C \(5 x 5 x 3\)\. Pick one"):
        tta.load(path)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipys_sparse_matrices(tmp_path, sample, layout):
    sp.save_npz(tmp_path / "a.npz", sp.coo_array(sample[..., 0]).asformat(layout))
    assert_array_equal(tta.load(tmp_path / "a.npz").toarray(), sample[..., :1])


def test_a_sparse_index_out_of_range(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, format="csr", shape=[2, 2], data=[1.0], indices=[5], indptr=[0, 1, 1])
    with pytest.raises(tta.InputError, match=r"a\.npz: An index is out of range"):
        tta.load(path)


def test_pydatas_sparse_array(tmp_path, sample):
    places = np.nonzero(sample)
    fields = {"coords": np.array(places), "data": sample[places], "shape": sample.shape}
    np.savez_compressed(path := tmp_path / "a.npz", **fields, fill_value=0.0)
    assert_array_equal(tta.load(path).toarray(), sample)
    np.savez_compressed(path, **fields, fill_value=1.0)
    with pytest.raises(tta.InputError, match="fill value 0"):
        tta.load(path)
