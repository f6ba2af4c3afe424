"""The Arnoldi, Lanczos and rational Arnoldi relations."""

import numpy as np
import pytest
from numpy.linalg import inv, norm

from methods.parts import ALONE, noise, task, with_spectrum
from tta_mpi._methods.krylov.arnoldi import Arnoldi, polynomials
from tta_mpi._methods.krylov.process import KrylovProcess
from tta_mpi._methods.krylov.rational import projected, space_of

N = 60


def factorised(A, b, steps, capacity=None, **options):
    arnoldi = Arnoldi([A.__matmul__], b, ALONE, capacity or steps + 1, **options)
    while arnoldi.steps < steps and not arnoldi.ended:
        arnoldi.expand()
    return arnoldi


@pytest.mark.parametrize("scale", [1, 1e-250, 1e250])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_arnoldi_relation_holds_at_any_scale(dtype, scale):
    A, b = noise(N, N, dtype=dtype), noise(N, dtype=dtype)
    arnoldi = factorised(scale * A, b, 40)
    V, H = arnoldi.basis.T, arnoldi.hessenberg / scale
    assert norm(A @ V[:, :-1] - V @ H) < 1e-14 * norm(A)
    assert norm(V.conj().T @ V - np.eye(41)) < 1e-14 * N
    assert not np.tril(H, -2).any()
    np.testing.assert_allclose(arnoldi.norm * V[:, 0], b)


def test_the_basis_stays_orthogonal_on_a_graded_spectrum():
    V = factorised(with_spectrum(np.geomspace(1e-12, 1, N))[0], noise(N), 50).basis
    assert norm(V @ V.T - np.eye(len(V))) < 1e-13


@pytest.mark.parametrize("rotation", [1, 1j])
def test_lanczos_gives_arnoldis_matrix_on_a_rotated_and_shifted_hermitian_one(rotation):
    A = rotation * with_spectrum(np.linspace(-1, 2, N), complex)[0] + 0.3 * np.eye(N)
    b = noise(N, dtype=complex)
    short, full = (factorised(A, b, 15, is_hermitian=flag).hessenberg for flag in (True, False))
    assert not np.triu(short, 2).any()
    assert norm(short - full) < 1e-12


def test_an_inner_product_with_weights():
    weights, A = np.linspace(1, 9, N), noise(N, N)
    arnoldi = factorised(A, noise(N), 20, weigh=weights.__mul__)
    V = arnoldi.basis.T
    assert norm(V.T * weights @ V - np.eye(21)) < 1e-13
    assert norm(A @ V[:, :-1] - V @ arnoldi.hessenberg) < 1e-13


def test_an_invariant_space_ends_the_process_with_its_eigenvalues():
    b = np.zeros(N)
    b[[3, 17, 40]] = 1
    arnoldi = factorised(np.diag(np.arange(N, dtype=float)), b, 10)
    assert (arnoldi.steps, arnoldi.ended) == (3, True)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(arnoldi.hessenberg[:-1])), [3, 17, 40])


@pytest.mark.parametrize("capacity", [3, 7])
def test_dropped_vectors_are_formed_again(capacity):
    A, b = noise(N, N) / 8, noise(N)
    arnoldi = factorised(A, b, 20, capacity)
    V = arnoldi.combine(np.eye(21)).T
    assert arnoldi.nbytes == 8 * N * capacity
    assert norm(A @ V[:, :-1] - V @ arnoldi.hessenberg) < 1e-13


def test_the_polynomials_bound_the_weight_on_each_eigenvalue():
    values = np.linspace(1, 5, N)
    (A, Q), b = with_spectrum(values), noise(N)
    arnoldi = factorised(A, b, 12)
    p, along = polynomials(arnoldi.hessenberg, values), arnoldi.basis @ Q
    np.testing.assert_allclose(p / p[0], along / along[0], atol=1e-8)
    assert (np.abs(along[0]) <= np.abs(p[0])).all()


@pytest.mark.parametrize("poles", [(-1.0,), (-100.0, -0.01, -1.0)])
def test_rational_steps_project_the_last_poles_inverse(poles):
    values = np.geomspace(1e-3, 1e3, N)
    A, Q = with_spectrum(values)
    process = KrylovProcess(task("log", A, noise(N)), noise(N), 13, poles)
    process.expand(12)
    V, H = process.arnoldi.basis.T, process.arnoldi.hessenberg
    T = projected(H, poles)[0]
    assert norm(T[:-1] - V[:, :-1].T @ inv(A + np.eye(N)) @ V[:, :-1]) < 1e-9

    space = space_of(H, poles)
    p, along = space.polynomials(values), V.T @ Q
    np.testing.assert_allclose(p / p[0], along / along[0], rtol=1e-5, atol=1e-6)
    assert values[0] <= space.ritz.min() <= space.ritz.max() <= values[-1]


def test_the_polynomials_at_no_points():
    H = factorised(noise(N, N), noise(N), 9).hessenberg
    assert polynomials(H, np.empty(0)).shape == (10, 0)
