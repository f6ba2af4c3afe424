"""MATLAB's files of every version, and plain HDF5."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.io import savemat

import tta_mpi as tta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


def cell(*matrices):
    cells = np.empty(len(matrices), object)
    for k, matrix in enumerate(matrices):
        cells[k] = matrix
    return cells


def put_v73(group, name, value):
    """Store a value as MATLAB's `save -v7.3` does."""
    kind = "double"
    if isinstance(value, dict):
        kind, item = "struct", group.create_group(name)
        for field, each in value.items():
            put_v73(item, field, each)
    elif sp.issparse(value):
        item, matrix = group.create_group(name), sp.csc_array(value)
        item.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        item.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
    elif isinstance(value, str):
        kind, item = "char", group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2")
    elif value.dtype == object:
        hidden = group.file.require_group("#refs#")
        references = [[put_v73(hidden, str(len(hidden)), each).ref] for each in value]
        dtype = pytest.importorskip("h5py").ref_dtype
        kind, item = "cell", group.create_dataset(name, data=references, dtype=dtype)
    else:
        stored = np.ascontiguousarray(value.T)
        if np.iscomplexobj(value):
            stored = stored.view([("real", "f8"), ("imag", "f8")])
        item = group.create_dataset(name, data=stored)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save(request, tmp_path):
    """A function that saves variables as one version of MATLAB does, and returns the path."""
    path = tmp_path / "a.mat"

    def save(**variables):
        if request.param != "v7.3":
            savemat(path, variables, do_compression=request.param == "v7")
            return path
        with request.getfixturevalue("h5py").File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put_v73(file, name, value)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
        return path

    return save


@pytest.mark.parametrize("factor", [1, 1 - 2j])
def test_an_array_of_three_axes(save, sample, factor):
    path = save(A=factor * sample, B=np.ones((5, 3)), n=np.array([[5.0]]), note="text")
    assert_array_equal(tta.load(path).toarray(), factor * sample)


def test_a_cell_array_of_slices(save, sample):
    slices = cell(sp.csc_array(sample[..., 0]), sample[..., 1], sp.csc_array(sample[..., 2]))
    assert_array_equal(tta.load(save(A=slices)).toarray(), sample)


def test_cells_of_different_sizes_need_padding(save):
    path = save(A=cell(np.full((1, 1), 7.0), np.eye(2)))
    with pytest.raises(tta.InputError, match=r"A\{1\} is 1 x 1, but .*A\{2\} is 2 x 2.*--pad"):
        tta.load(path)
    assert_array_equal(tta.load(path, pad=True).toarray(), np.dstack([np.diag([7, 0]), np.eye(2)]))


def test_a_suitesparse_problem(save, sample):
    problem = {"name": "x", "A": sp.csc_array(sample[..., 0]), "Zeros": sp.csc_array(np.eye(5))}
    assert_array_equal(tta.load(save(Problem=problem)).toarray(), sample[..., :1])


def test_several_arrays_are_listed_and_picked_by_name(save, sample):
    path = save(K=sample[..., 0], M=sample[..., 1])
    with pytest.raises(tta.InputError, match=r"K \(5 x 5\), M \(5 x 5\)\. Pick one"):
        tta.load(path)
    with pytest.raises(tta.InputError, match=r"no array of numbers 'C'\. It has K"):
        tta.load(f"{path}:C")
    assert_array_equal(tta.load([f"{path}:M", f"{path}:K"]).toarray(), sample[..., [1, 0]])


def test_nan_is_named_with_its_place(save, sample):
    sample[3, 1, 0] = np.nan
    with pytest.raises(tta.InputError, match=r"a\.mat:A: Entry \(4, 2\), counted from 1, is NaN"):
        tta.load(save(A=sp.csc_array(sample[..., 0])))


def test_a_truncated_file(save, sample):
    path = save(A=sample, note="text")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(tta.InputError, match=r"a\.mat: It is truncated"):
        tta.load(path)


def test_version_4(tmp_path, sample):
    savemat(tmp_path / "a.mat", {"A": sp.csc_array(sample[..., 0])}, format="4")
    assert_array_equal(tta.load(tmp_path / "a.mat").toarray(), sample[..., :1])


def test_plain_hdf5_keeps_its_axes_and_links_are_not_followed(h5py, tmp_path, sample):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/A"] = sample
        file["run/again"] = h5py.SoftLink("/run")
    assert_array_equal(tta.load(tmp_path / "a.h5").toarray(), sample)
    assert_array_equal(tta.load(f"{tmp_path}/a.h5:/run/A").toarray(), sample)


def test_a_dataset_past_the_memory_is_not_read(h5py, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", (10**8, 10**8, 3), "f8", chunks=True)
    with pytest.raises(tta.InputError, match=r"a\.h5:A: .* GB of memory"):
        tta.load(tmp_path / "a.h5")


def test_the_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(tta.InputError, match=r"tta-mpi\[hdf5\]"):
        tta.load(write("a.mat", "MATLAB 7.3 MAT-file"))


@pytest.mark.parametrize("entries", [3, 4])  # with three, `subs` alone would pass for a matrix
def test_the_tensor_toolboxs_struct(save, entries):
    subs = np.array([[1.0, 2, 1], [2, 3, 1], [3, 1, 2], [1, 3, 2]])[:entries]
    vals, expected = np.array([[1.5], [2], [3], [4]])[:entries], np.zeros((3, 3, 2))
    expected[*(subs.T.astype(int) - 1)] = vals.ravel()
    path = save(X={"subs": subs, "vals": vals, "size": np.array([[3.0, 3, 2]])})
    assert_array_equal(tta.load(path).toarray(), expected)


def test_a_string_beside_the_array(tmp_path, sample):
    def element(kind, data):
        return np.array([kind, len(data)], "u4").tobytes() + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, np.array([kind, 0], "u4").tobytes()) + b"".join(parts))

    # An object is of class 17. It has three names where others have a shape and one name.
    handle = matrix(
        13, element(5, np.ones(2, "i4").tobytes()), element(1, b""), element(6, bytes(4))
    )
    string = matrix(17, *(element(1, name) for name in (b"note", b"MCOS", b"string")), handle)
    savemat(path := tmp_path / "a.mat", {"A": sample})
    path.write_bytes(path.read_bytes() + string)
    assert_array_equal(tta.load(path).toarray(), sample)


def test_hdf5_behind_a_user_block(h5py, tmp_path, sample):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=2048) as file:
        file["A"] = sample
    assert_array_equal(tta.load(tmp_path / "a.h5").toarray(), sample)
