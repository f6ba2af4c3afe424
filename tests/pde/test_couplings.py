"""Transforms, Kronecker sums and PETSc's matrices, from end to end against the assembled matrix."""

from itertools import cycle

import numpy as np
import pytest
import scipy.linalg as la

import tta_mpi as tta
from oracle import bcirc, random_tensor, relative_error, sparse_slices
from pde.problems import (
    KINDS,
    N3,
    TRANSFORMS,
    coupled,
    elements,
    fold,
    phi_sum,
    under_transform,
    unfold,
)

N = 12
B, G = np.random.default_rng(0).standard_normal((2, N, 2, N3))


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_evolve_and_resume(splitting, kind, shared_tmp_path):
    A, matrix = coupled(kind, N)
    first, second = (tta.evolve(A, B, [0.7], G, checkpoint=shared_tmp_path) for _ in range(2))
    assert first.matvecs > 0 == second.matvecs
    assert ("assembled" in str(first)) == (kind in ("defective", "not commuting"))
    for U in (first.gather()[0], second.gather()[0]):
        assert np.isrealobj(U) == (kind != "complex")
        assert relative_error(U, phi_sum(-matrix, [B, G], 0.7)) < 1e-8


@pytest.mark.parametrize(
    ("kind", "method"),
    list(zip(KINDS, cycle(["auto", "arnoldi", "shift-invert", "paper", "auto"]))),
)
def test_a_result_goes_into_the_next_solve(kind, method):
    A, matrix = coupled(kind, N)
    with tta.Solver(A) as solver:
        X = solver.solve_shifted(solver.funm_multiply("cos", B, method=method), [9j], method=method)
    expected = la.solve(matrix + 9j * np.eye(N * N3), la.cosm(matrix) @ unfold(B))
    assert relative_error(X.gather()[0], fold(expected, B.shape)) < 1e-7


def test_conjugate_slices_are_solved_once():
    assert len(tta.evolve(coupled("one-way ring", N)[0], B, [1]).history) == 3


@pytest.mark.mpi
@pytest.mark.parametrize(("first", "second"), [("walls", "insulated ends"), ("fft", "dct")])
def test_a_checkpoint_knows_its_couplings(first, second, shared_tmp_path):
    tta.evolve(coupled(first, N)[0], B, [1], checkpoint=shared_tmp_path)
    with pytest.raises(tta.InputError, match="checkpoint"):
        tta.evolve(coupled(second, N)[0], B, [1], checkpoint=shared_tmp_path)


def test_the_tolerance_holds_in_the_users_norm_for_a_skewed_transform():
    """The slices are nearly equal, so their answers cancel in the inverse transform."""
    n, M = 150, np.array([[1, 1], [1, 1.001]])
    K = elements(n)[0].toarray() / n
    array = np.einsum("lk,kij->ijl", la.inv(M), [K, 1.0001 * K])
    b = np.random.default_rng(0).standard_normal((n, 1)) * [1, -1]
    A = tta.Tensor(sparse_slices(array), transform=M)
    U = tta.evolve(A, b, [20], rtol=1e-4, method="chebyshev").gather()[0]
    assert relative_error(U, phi_sum(-under_transform(array, M), [b], 20)) < 1e-4


@pytest.mark.mpi
@pytest.mark.parametrize("transform", ["fft", "dct"])
def test_petsc_matrices_keep_their_row_ownership(comm, splitting, transform, shared_tmp_path):
    PETSc = pytest.importorskip("petsc4py.PETSc")
    rows = slice(N * comm.rank**2 // comm.size**2, N * (comm.rank + 1) ** 2 // comm.size**2)

    def spread(matrix):
        own, size = matrix[rows], (rows.stop - rows.start, N)
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm)

    array, mass = random_tensor(N, N3, density=0.3), N * elements(N)[1]
    mats = [spread(matrix) for matrix in (*sparse_slices(array), mass)]
    A, M = tta.Tensor.from_petsc(mats[:-1], transform), tta.Tensor.from_petsc(mats[-1])
    for mat in mats:
        mat.destroy()
    matrix = bcirc(array) if transform == "fft" else under_transform(array, TRANSFORMS["dct"][1])
    expected = phi_sum(-la.solve(np.kron(np.eye(N3), mass.toarray()), matrix), [B], 1)
    for _ in range(2):
        result = tta.evolve(A, B[rows], [1], mass=M, checkpoint=shared_tmp_path)
        assert result.rows == rows
        assert np.abs(result.local[0] - expected[rows]).max(initial=0) < 1e-8 * la.norm(expected)
    assert result.matvecs == 0


@pytest.mark.parametrize("form", [np.array, sparse_slices])
def test_a_large_row_of_the_transform_does_not_blur_the_other_slices(form):
    M = np.array([[1e-9, 2e-9], [1e9, -1e9]])
    array = np.stack([np.diag([3.0, 5, 4]), np.diag([1.0, 2, 3])], axis=-1)
    b, tubes = B[:3, 0, :2], np.einsum("iik->ik", array)
    expected = (b @ M.T) / np.sqrt(tubes @ M.T) @ np.linalg.inv(M).T
    result = tta.funm_multiply("invsqrt", tta.Tensor(form(array), M), b)
    assert relative_error(result.gather(), expected) < 1e-8
