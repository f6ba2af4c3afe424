"""What a Tensor accepts, and what it gives back."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import as_array, laplacian, sparse_slices
from tta_mpi._tensor import stack_of_matrix, storage_of

FORMATS = ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]


def test_the_entries_come_back(array, slices_of, transform_of):
    given = slices_of(array)
    A = tta.Tensor(given, transform_of(array.shape[2])[0])
    assert (A.shape, A.dtype, A.nnz) == (array.shape, array.dtype, np.count_nonzero(array))
    assert sp.issparse(A.slices()[0]) == sp.issparse(given[0])
    for matrix in [*given, *A.slices()]:  # neither may share memory with the tensor
        for part in (matrix.data, matrix.indices) if sp.issparse(matrix) else [matrix]:
            part[...] = 0
    assert_array_equal(as_array(A.slices()), array)
    assert_array_equal(pickle.loads(pickle.dumps(A)).toarray(), array)


def test_the_adjoint_has_the_adjoint_slices(array, slices_of, transform_of):
    given, M = transform_of(array.shape[2])
    A = tta.Tensor(slices_of(array), given)
    assert_allclose(A.H.toarray() @ M.T, (array @ M.T).conj().swapaxes(0, 1), atol=1e-12)
    assert_allclose(A.T.toarray(), A.H.toarray().conj(), atol=1e-12)


@pytest.mark.parametrize("form", FORMATS)
def test_every_sparse_format(array, form):
    slices = [matrix.asformat(form) for matrix in sparse_slices(array)]
    assert_array_equal(tta.Tensor(slices).toarray(), array)


@pytest.mark.parametrize(("dtype", "total"), [(bool, 1), (np.int8, 200), (np.float32, 200)])
@pytest.mark.parametrize("n", [2, 40])
def test_repeated_entries_add_up_but_true_stays_true(dtype, total, n):
    values, expected = np.array([100, 100]).astype(dtype), np.zeros((n, n))
    expected[0, 1] = total
    compressed = values, [1, 1], [0] + [2] * n
    for matrix in (
        sp.coo_array((values, ([0, 0], [1, 1])), (n, n)),
        sp.csr_array(compressed, (n, n)),
        sp.csc_array((values, [0, 0], [0, 0] + [2] * (n - 1)), (n, n)),
    ):
        assert_array_equal(tta.Tensor([matrix] * 3).toarray(), np.dstack([expected] * 3))
        assert_array_equal(tta.Tensor.from_fourier([matrix]).toarray()[..., 0], expected)
        kronecker = tta.Tensor.from_kronecker([([[1]], matrix)])
        assert_array_equal(kronecker.toarray()[..., 0], expected)
        assert matrix.nnz == 2


def test_a_bare_operator_is_one_slice():
    matrix = np.arange(9.0).reshape(3, 3)
    A = tta.Tensor(aslinearoperator(matrix))
    (stack,) = storage_of(A).stacks(slice(0, 3), [0])
    assert (A.shape, A.dtype, stack.dtype) == ((3, 3, 1), float, float)
    assert_array_equal(stack.operator @ np.eye(3), matrix)
    assert_array_equal(A.T.slices(), [matrix.T])


@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
def test_fourier_slices_are_taken_as_given(array, form):
    n, fourier = len(array), np.fft.fft(array).transpose(2, 0, 1)
    A = tta.Tensor.from_fourier([form(M) for M in fourier], real=np.isrealobj(array))
    assert_allclose(as_array(A.slices()), array, atol=1e-12)
    assert_allclose(A.H.toarray(), tta.algebra.transpose(array), atol=1e-12)
    if form is sp.csr_array:
        stacks = storage_of(A).stacks(slice(2, n), range(len(fourier)))
        assert_allclose([stack.matrix(0).toarray() for stack in stacks], fourier[:, 2:], atol=1e-12)


def test_labels_follow_a_tensor():
    A = tta.Tensor(np.ones((2, 2, 3)), "dct")
    assert A.labels is A.layer_labels is None
    A.labels, A.layer_labels = ["a", "b"], ["x", "y", "z"]
    for other in (tta.Tensor(A), A.H, pickle.loads(pickle.dumps(A))):
        assert (other.labels, other.layer_labels) == (["a", "b"], ["x", "y", "z"])


def test_a_slice_keeps_its_label_when_the_transpose_moves_it():
    A = tta.Tensor(np.arange(3.0).reshape(1, 1, 3))
    A.layer_labels = ["0", "1", "2"]
    assert [float(label) for label in A.T.layer_labels] == list(A.T.toarray()[0, 0])


def test_the_stack_of_a_matrix():
    stack = stack_of_matrix(sp.csr_array([[1.0, 2], [0, 3]]), 0.5)
    assert (stack.count, stack.n, stack.dtype, stack.noise) == (1, 2, float, 0.5)
    assert_array_equal(stack.matrix(0).toarray(), [[1, 2], [0, 3]])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.full((2, 2, 3), np.nan), "A contains NaN"),
        ([np.eye(2), np.full((2, 2), np.inf)], "slice 1 of A contains Inf"),
        ([sp.eye(2) * np.inf] * 3, "slice 0 of A contains Inf"),
        (np.ones((2, 4, 3)), "must be square, but are 2 x 4"),
        ([sp.eye(4, 2), sp.csr_array(np.ones((4, 2)))], "must be square, but are 4 x 2"),
        ([np.eye(2), np.eye(3)], "slice 1 of A has shape"),
        ([], "no frontal slices"),
        (np.ones((0, 0, 2)), "empty"),
        (np.ones(3), "not an array of shape"),
        ("A", "must hold numbers"),
        ([aslinearoperator(np.eye(2))] * 2, "from_fourier"),
    ],
)
def test_bad_slices_are_named(given, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.Tensor(given)


def test_a_tensor_does_not_change_its_transform():
    with pytest.raises(tta.InputError, match="another transform"):
        tta.Tensor(tta.Tensor(np.ones((2, 2, 3))), "dct")


@pytest.mark.parametrize("kind", ["ring", "mesh", "network"])
def test_building_takes_about_two_copies_at_most(kind):
    rng, grid = np.random.default_rng(0), laplacian(60)
    if kind == "ring":
        slices = [grid, *[sp.eye_array(3600, format="csr")] * 2]
    elif kind == "mesh":
        slices = [grid * factor for factor in range(1, 7)]
    else:
        ends = rng.integers(3600, size=(6, 2, 20000), dtype=np.int32)
        slices = [sp.csr_array((np.ones(20000), tuple(pair)), grid.shape) for pair in ends]
    size = sum(M.data.nbytes + M.indices.nbytes + M.indptr.nbytes for M in slices)
    tracemalloc.start()
    tta.Tensor(slices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * size
