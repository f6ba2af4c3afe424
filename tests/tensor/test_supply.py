"""The slices that reach each rank, against the transformed array."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import tta_mpi as tta
from tta_mpi._parallel import Layout, open_group
from tta_mpi._tensor import DenseStack, Supply, storage_of

pytestmark = pytest.mark.mpi


def uneven_rows(n, comm):
    """Return this rank's block. Rank 1 of three or more has no rows."""
    cuts = [n * rank**2 // comm.size**2 for rank in range(comm.size + 1)]
    if comm.size > 2:
        cuts[1] = cuts[2]
    return slice(cuts[comm.rank], cuts[comm.rank + 1])


def matrices_of(stack):
    if isinstance(stack, DenseStack):
        return [stack.matrix]
    matrices = [stack.matrix(j) for j in range(stack.count)]
    for j, matrix in enumerate(matrices):
        arrays = matrix.data, matrix.indices, matrix.indptr
        assert sp.csr_array(arrays, matrix.shape).has_canonical_format
        assert_array_equal(stack.take([j]).matrix(0).toarray(), matrix.toarray())
    return [matrix.toarray() for matrix in matrices]


@pytest.mark.parametrize("by_rows", [False, True])
def test_each_rank_gets_its_rows_of_its_slices(comm, array, slices_of, transform_of, by_rows):
    n, _, n3 = array.shape
    given, M = transform_of(n3)
    if by_rows:
        A = tta.Tensor.from_rows(slices_of(array[uneven_rows(n, comm)]), comm, given)
    else:
        A = tta.Tensor(slices_of(array), given)
    storage, expected = storage_of(A), array @ M.T
    numbers = sorted({0, n3 // 3, n3 // 2, n3 - 1}, reverse=True)
    placements = [([slice(0, n)] * comm.size, [numbers[r :: comm.size] for r in range(comm.size)])]
    if storage.kind == "sparse":
        placements.append((list(Layout.even(n, comm.size)), [numbers] * comm.size))
    with open_group(comm) as group:
        for rows, wanted in placements:
            stacks = Supply(storage, group, rows).fetch(wanted)
            matrices = [matrix for stack in stacks for matrix in matrices_of(stack)]
            for k, matrix in zip(wanted[comm.rank], matrices, strict=True):
                assert_allclose(matrix, expected[rows[comm.rank], :, k], atol=1e-12)
    assert storage.entries >= np.count_nonzero(abs(expected) > 1e-12, axis=(0, 1)).max()
    assert storage.largest == max(abs(array.real).max(), abs(array.imag).max())


def test_a_rank_may_want_no_rows(comm):
    array = np.arange(12.0).reshape(2, 2, 3)
    own = [sp.csr_array(M) for M in array[uneven_rows(2, comm)].transpose(2, 0, 1)]
    rows = list(Layout.even(2, comm.size))
    with open_group(comm) as group:
        supply = Supply(storage_of(tta.Tensor.from_rows(own)), group, rows)
        for k, dtype in enumerate([float, complex]):
            (stack,) = supply.fetch([[k]] * comm.size)
            assert stack.dtype == dtype
            assert_allclose(matrices_of(stack)[0], np.fft.fft(array)[rows[comm.rank], :, k])


def test_a_tensor_by_rows_is_the_whole_one(comm, array, slices_of):
    n, _, n3 = array.shape
    rows = uneven_rows(n, comm)
    A, whole = tta.Tensor.from_rows(slices_of(array[rows])), tta.Tensor(slices_of(array))
    assert (A.shape, A.dtype, A.nnz) == (array.shape, array.dtype, np.count_nonzero(array))
    assert_array_equal(A.toarray(), array)
    assert_array_equal(np.dstack([sp.csr_array(M).toarray() for M in A.slices()]), array)
    assert_array_equal(A.H.toarray(), array.conj().swapaxes(0, 1)[..., -np.arange(n3)])
    digests = comm.allgather(storage_of(A).digest(rows, comm.size))
    assert sum(digests) % 2**64 == storage_of(whole).digest(slice(0, n), 1)


def test_one_rank_with_a_bad_transform_stops_all(comm):
    block, is_last = np.ones((1, comm.size, 2)), comm.rank == comm.size - 1
    with pytest.raises(tta.InputError, match="singular"):
        tta.Tensor.from_rows(block, transform=np.ones((2, 2)) if is_last else "dct")
    if comm.size > 1:
        with pytest.raises(tta.InputError, match="same transform"):
            tta.Tensor.from_rows(block, transform="fft" if is_last else "dct")


def petsc_matrix(matrix, rows, comm):
    PETSc = pytest.importorskip("petsc4py.PETSc")
    own, height = sp.csr_array(matrix[rows]), rows.stop - rows.start
    arrays = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    return PETSc.Mat().createAIJ([(height, len(matrix))] * 2, csr=arrays, comm=comm)


def test_petsc_matrices_keep_their_row_ownership(comm):
    rng, rows = np.random.default_rng(0), uneven_rows(9, comm)
    array = rng.standard_normal((9, 9, 3)) * (rng.random((9, 9, 3)) < 0.4)
    mats = [petsc_matrix(M, rows, comm) for M in array.transpose(2, 0, 1)]
    A = tta.Tensor.from_petsc(mats)
    for mat in mats:
        mat.destroy()
    assert storage_of(A).rows == rows
    assert storage_of(A).count_nonzero() == np.count_nonzero(array[rows])
    assert A.dtype == float
    assert_array_equal(A.toarray(), array)


def test_bad_petsc_matrices_are_named(comm):
    first = petsc_matrix(np.eye(9), uneven_rows(9, comm), comm)
    with pytest.raises(tta.InputError, match="petsc4py Mats"):
        tta.Tensor.from_petsc([np.eye(9)])
    with pytest.raises(tta.InputError, match="slice 1 of A must be an assembled"):
        tta.Tensor.from_petsc([first, np.eye(9)])
    other = petsc_matrix(np.eye(10), Layout.even(10, comm.size)[comm.rank], comm)
    with pytest.raises(tta.InputError, match="another row ownership"):
        tta.Tensor.from_petsc([first, other])
