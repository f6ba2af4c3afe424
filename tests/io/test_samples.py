"""The sample data, against SciPy's readers and the published figures."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.io import loadmat, mmread

import tta_mpi as tta
from tta_mpi._tensor import storage_of

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*has no header, so", "ignore:.*one label"
)


def entries_of(A):
    rows, columns, layers, values = (field.tolist() for field in storage_of(A).entries_of_rows())
    return dict(zip(zip(rows, columns, layers, strict=True), values, strict=True))


def test_matrices_agree_with_scipy(data_dir):
    paths = [*data_dir.glob("*/*.mtx"), *data_dir.glob("graphs/*.mat")]
    assert paths
    for path in paths:
        read = mmread(path) if path.suffix == ".mtx" else loadmat(path)["Problem"]["A"][0, 0]
        expected, A = sp.csr_array(read), tta.load(path)
        rows, columns, _, values = storage_of(A).entries_of_rows()
        assert A.shape == (*expected.shape, 1), path
        assert (sp.csr_array((values, (rows, columns)), expected.shape) != expected).nnz == 0, path


@pytest.mark.parametrize("name", ["array_v7.mat", "array_v73.mat"])
def test_matlabs_own_arrays(data_dir, name):
    pytest.importorskip("h5py")
    A = tta.load(f"{data_dir}/formats/{name}:a2x2x2")
    assert_array_equal(A.toarray(), np.dstack([[[1, 3], [4, 2]], [[1, 2], [3, 4]]]))


def test_matlabs_own_sparse_matrices(data_dir):
    pytest.importorskip("h5py")

    def matrix(name):
        return tta.load(f"{data_dir}/formats/sparse_v73.mat:sparse_{name}").toarray()[..., 0]

    assert_array_equal(matrix("eye"), np.eye(20))
    assert_array_equal(matrix("zeros"), np.zeros((20, 20)))
    assert_array_equal(matrix("logical"), np.eye(5))
    assert_array_equal(matrix("complex"), (1 + 1j) * matrix("random"))


def test_petscs_own_files(data_dir):
    names = ["ns-real-int32-float64", "ns-real-int64-float64", "nh-complex-int32-float64"]
    tensors = [tta.load(data_dir / "formats" / name) for name in names]
    assert [(A.shape, A.nnz) for A in tensors] == [((12, 12, 1), 46)] * 3
    assert [A.dtype for A in tensors] == [float, float, complex]
    assert_array_equal(tensors[0].toarray(), tensors[1].toarray())


def test_harwell_boeing(data_dir):
    west = tta.load(data_dir / "formats/west0067.rua")
    assert (west.shape, west.nnz) == ((67, 67, 1), 294)
    assert west.toarray()[4, 0, 0] == -0.2788416
    stiffness = tta.load(data_dir / "formats/bcsstk01.rb").toarray()[..., 0]
    assert np.count_nonzero(stiffness) == 400
    assert np.linalg.eigvalsh(stiffness, "U")[0] == pytest.approx(3417.2676)  # as published


def test_frostt(data_dir):
    path = data_dir / "formats" / "small.tns"
    expected = {(i - 1, j - 1, k - 1): value for i, j, k, value in np.loadtxt(path).tolist()}
    assert entries_of(tta.load(path, pad=True)) == expected


def test_the_air_network(data_dir):
    path = data_dir / "multilayer" / "EUAirTransportation_multiplex.edges"
    A = tta.load(path, undirected=True)
    assert (A.shape, A.nnz) == ((450, 450, 37), 7176)
    edges = (np.loadtxt(path, usecols=(1, 2, 0), dtype=int) - 1).tolist()
    assert entries_of(A) == {place: 1 for i, j, k in edges for place in [(i, j, k), (j, i, k)]}


def test_messages_in_bins(data_dir):
    path = data_dir / "multilayer" / "CollegeMsg.txt"
    sources, targets, times = np.loadtxt(path, dtype=np.int64).T
    layers = np.minimum((times - times.min()) * 20 // np.ptp(times), 19)
    A = tta.load(path, bins=20)
    assert A.shape == (1899, 1899, 20)
    assert entries_of(A) == Counter(zip(sources - 1, targets - 1, layers, strict=True))


@pytest.mark.parametrize("name", ["CSphd", "GD06_Java"])
def test_a_pajek_network_is_its_twin_in_matrix_market(data_dir, name):
    A, twin = (tta.load(data_dir / f"graphs/{name}.{suffix}") for suffix in ("net", "mtx"))
    assert A.shape == twin.shape
    assert entries_of(A) == entries_of(twin)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("graphs/delaunay_n11.graph", "METIS"),
        ("formats/small4_zeroidx.tns", "order 4"),
        ("multilayer/CollegeMsg.txt", "--bins"),
        ("multilayer/EUAirTransportation_nodes.txt", "names no source"),
    ],
)
def test_refusals(data_dir, name, reason):
    with pytest.raises(tta.InputError, match=reason):
        tta.load(data_dir / name)
