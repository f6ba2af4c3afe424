"""The dense algebra under a transform M, against the matrix (M⁻¹ ⊗ I) diag(slices) (M ⊗ I)."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import tta_mpi as tta
from oracle import random_tensor
from tta_mpi import algebra

N, N3 = 3, 4


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def A(request):
    return random_tensor(N, N3, is_complex=request.param)


def slices(A, M):
    return (A @ M.T).transpose(2, 0, 1)


def matrix(A, M):
    left, right = np.kron(la.inv(M), np.eye(len(A))), np.kron(M, np.eye(A.shape[1]))
    return left @ la.block_diag(*slices(A, M)) @ right


def assert_close(actual, expected):
    assert_allclose(actual, expected, atol=1e-11 * abs(expected).max())


def test_products_and_functions(A, transform_of):
    given, M = transform_of(N3)
    B, full = random_tensor(N, N3, seed=1)[:, :2], matrix(A, M)
    assert_close(algebra.bcirc(B, transform=given), matrix(B, M))
    product = algebra.tprod(A, B, transform=given)
    assert_close(algebra.unfold(product), full @ algebra.unfold(B))
    assert np.isrealobj(product) == (np.isrealobj(A) and abs(full.imag).max() < 1e-12)
    assert_close(matrix(algebra.identity(N, N3, transform=given), M), np.eye(N * N3))
    assert_close(matrix(algebra.inv(A, transform=given), M), la.inv(full))
    assert_close(matrix(algebra.matrix_power(A, -2, transform=given), M), la.inv(full @ full))
    assert_close(matrix(algebra.funm("exp", A, transform=given), M), la.expm(full))


def test_factorisations(A, transform_of):
    given, M = transform_of(N3)
    own = slices(A, M)
    assert_close(slices(algebra.transpose(A, transform=given), M), own.conj().swapaxes(1, 2))
    Q, R = (slices(factor, M) for factor in algebra.qr(A, transform=given))
    assert_close(Q @ np.triu(R), own)
    assert_close(Q.conj().swapaxes(1, 2) @ Q, np.array([np.eye(N)] * N3))
    U, S, Vh = (slices(factor, M) for factor in algebra.svd(A, transform=given))
    assert_close(U @ S @ Vh, own)
    assert_close(S.diagonal(0, 1, 2), np.linalg.svd(own, compute_uv=False))
    D, X = (slices(factor, M) for factor in algebra.eig(A, transform=given))
    assert_close(X @ (D * np.eye(N)), own @ X)


def test_tubal_norms(A, transform_of):
    given, M = transform_of(N3)
    X = A[:, 0]
    sizes = la.norm(X @ M.T, axis=0)
    assert_close(M @ algebra.tubal_norm(X, transform=given), sizes)
    assert_close(M @ algebra.tubal_inner(X, X, transform=given), sizes**2)
    assert_close(algebra.normalize(X, transform=given)[0] @ M.T, X @ M.T / sizes)


def test_each_slice_is_judged_on_the_scale_of_its_row():
    M = np.array([[1e-20, 1e-20], [1, -1]])
    assert_allclose(M[0] @ algebra.inv([2, 1], transform=M), 1e20 / 3)
    assert_allclose(algebra.tubal_norm([[2, 1]], transform=M), [2, 1])
    with pytest.raises(tta.DomainError, match="slice 1 is singular"):
        algebra.inv([0.3, 0.1 + 0.2], transform=M)
