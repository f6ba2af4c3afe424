"""Each route to a derivative, on slices too large to be dense, and the calls' limits."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tta_mpi as tta
from oracle import laplacian, random_tensor, relative_error, sparse_slices

GRID = laplacian(7)
DRIFTING = sp.csr_array(GRID + 0.5 * sp.kron(sp.eye(7), sp.eye(7, k=1) - sp.eye(7, k=-1)))
UNITS = np.geomspace(1, 1e3, 7)[np.arange(49) % 7] ** (-1) ** np.arange(49)
B, W = np.random.default_rng(0).standard_normal((2, 49))


def of_evolution(A, b, times, weights):
    """Return the gradients of the sum of Re <w, exp(-tA) b>, from the block formula."""
    adjoint, dA, db = A.toarray().conj().T, 0, 0
    for t, w in zip(np.conj(times), weights, strict=True):
        F, L = la.expm_frechet(-t * adjoint, -t * np.outer(w, b.conj()))
        dA, db = dA + L, db + F @ w
    return dA * (adjoint.T != 0), db


def assert_evolves(A, b, times, weights, **options):
    dA, dB = tta.evolve_gradient(A, b, times, weights, **options)
    expected = of_evolution(A, b, times, weights)
    assert relative_error(dA.slices()[0].toarray(), expected[0]) < 1e-8
    assert relative_error(dB.gather(), expected[1]) < 1e-8
    return dB


@pytest.mark.parametrize("method", ["chebyshev", "arnoldi", "shift-invert", "direct"])
@pytest.mark.parametrize(
    "A", [GRID, DRIFTING, sp.diags(UNITS) @ GRID @ sp.diags(1 / UNITS)], ids=range(3)
)
def test_every_route_serves_several_times(A, method):
    result = assert_evolves(A, B, [0.3, 0, 2], np.array([W, B, W[::-1]]), method=method)
    assert result.method == method


@pytest.mark.parametrize("scale", [0, 1e-9, 1e-5])
def test_a_spectrum_may_be_nearly_one_point(scale):
    assert_evolves(sp.csr_array(3 * sp.eye(49) + scale * GRID), B, [1], W[None])


def test_a_long_oscillation_goes_in_halves():
    n = 510
    b, w = np.random.default_rng(0).standard_normal((2, n))
    values, Q = la.eigh(laplacian(n, 1).toarray())
    sums, gaps = np.add.outer(values, values), np.subtract.outer(values, values)
    differences = 120j * np.exp(60j * sums) * np.sinc(60 * gaps / np.pi)
    expected = (
        Q @ (differences * np.outer(w @ Q, b @ Q)) @ Q.T * laplacian(n, 1).toarray().astype(bool)
    )
    dA, _ = tta.evolve_gradient(laplacian(n, 1), b, [120j], w[None], max_steps=180)
    assert relative_error(dA.slices()[0].toarray(), expected) < 1e-8


def test_the_tolerance_holds_on_a_pattern_that_has_little_of_the_gradient():
    points = np.eye(49)
    assert_evolves(GRID, points[0], [0.5], points[None, 32])


def test_vectors_may_be_zero():
    dA, dB = tta.evolve_gradient(GRID, 0 * B, [1, 2], [W, 0 * W])
    assert dA.nnz == 0
    assert relative_error(dB.gather(), la.expm(-GRID.toarray()) @ W) < 1e-8


def test_a_gradient_stays_within_max_memory():
    A, (b, w) = tta.Tensor(laplacian(100)), np.random.default_rng(0).standard_normal((2, 10_000))
    peaks, gradients = [], []
    for vectors in (1000, 30):
        tracemalloc.start()
        gradients.append(tta.evolve_gradient(A, b, [50], w[None], max_memory=vectors * b.nbytes)[0])
        peaks.append(tracemalloc.get_traced_memory()[1] / b.nbytes)
        tracemalloc.stop()
    assert relative_error(*(dA.slices()[0].data for dA in gradients)) < 2e-8
    assert peaks[1] < 30 + 12 * A.nnz / len(b) < peaks[0]  # a dozen arrays hold A and dA


@pytest.mark.mpi
def test_a_tensor_may_be_spread_by_rows(comm):
    array, rows = random_tensor(8, 3, density=0.4), np.array_split(range(8), comm.size)[comm.rank]
    b, w = np.random.default_rng(0).standard_normal((2, 8, 3))
    A = tta.Tensor.from_rows([M[rows] for M in sparse_slices(array)])
    dA, dB = tta.gradient("exp", A, b[rows], w[rows])
    along = tta.frechet_multiply("exp", A, A, b[rows]).gather()
    value = tta.funm_multiply("exp", array, b).gather()
    # Along A itself the derivative is A exp(A) * B.
    assert relative_error(along, tta.algebra.tprod(array, value[:, None])[:, 0]) < 1e-8
    assert np.vdot(dA.toarray(), array) == pytest.approx(np.vdot(w, along), rel=1e-7)
    assert np.vdot(dB.gather(), b) == pytest.approx(np.vdot(w, value), rel=1e-7)


@pytest.mark.parametrize("size", [1e-150, 1e150])
@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_a_direction_may_have_any_size(size, form):
    result = tta.frechet_multiply("exp", form(-DRIFTING), size * GRID, B).gather()
    expected = la.expm_frechet(-DRIFTING.toarray(), GRID.toarray())[1] @ B
    assert relative_error(result, size * expected) < 1e-8


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_the_condition_number_of_a_hermitian_matrix(form):
    """In the eigenvectors' basis, row i of the derivative has the norm |f[λ_i, λ] ∘ b|."""
    values, Q = la.eigh(GRID.toarray())
    roots, b = np.sqrt(values), B @ Q
    exact = la.norm(b / np.add.outer(roots, roots), axis=1).max() * la.norm(values)
    assert 0.5 < tta.condition("sqrt", form(GRID), B) * la.norm(roots * b) / exact < 1.2


@pytest.mark.parametrize("f", [pytest.param("sqrt", marks=pytest.mark.mpi), "sign", "inv", "log"])
def test_there_is_no_derivative_at_a_singularity(f):
    A, ones = np.diag([0.0, 2.0]), np.ones(2)
    with pytest.raises(tta.DomainError):
        tta.frechet_multiply(f, A, np.ones((2, 2)), ones)
    with pytest.raises(tta.DomainError):
        tta.gradient(f, A, ones, ones)
    with pytest.raises(tta.DomainError):
        tta.condition(f, A, ones)


def test_a_derivative_that_is_zero_needs_atol():
    A = np.array([[2.0, 1], [0.5, -3]])
    with pytest.raises(tta.ConvergenceError, match="atol"):
        tta.frechet_multiply("sign", A, A, [1, 2])
    assert la.norm(tta.frechet_multiply("sign", A, A, [1, 2], atol=1e-9).gather()) < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tta.gradient("exp", aslinearoperator(GRID), B, W), "entries"),
        (lambda: tta.condition("exp", LinearOperator(GRID.shape, GRID.dot), B), "rmatvec"),
        (lambda: tta.gradient("exp", GRID, B, W, mass=GRID), "mass"),
        (lambda: tta.gradient("exp", GRID, B, W, steps=5), "tolerance"),
        (lambda: tta.gradient("exp", GRID, B, W[1:]), "W has shape"),
        (lambda: tta.evolve_gradient(GRID, B, [1, 2], W[None]), "2 times"),
        (lambda: tta.frechet_multiply("exp", GRID, np.eye(3), B), "E has shape"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_cause(call, cause):
    with pytest.raises(tta.InputError, match=cause):
        call()


def test_an_ill_conditioned_matrix_is_not_taken_for_singular():
    """The block matrix has the square of A's condition number, unless its corner is small."""
    values, Q = np.geomspace(1e-9, 1, 6), la.qr(GRID[:6, :6].toarray())[0]
    A, b, w, gaps = Q * values @ Q.T, B[:6], W[:6], np.subtract.outer(values, values)
    differences = np.log(np.divide.outer(values, values)) / (gaps + np.eye(6)) + np.diag(1 / values)
    dA, _ = tta.gradient("log", A, b, w, rtol=1e-4)
    expected = Q @ (differences * np.outer(w @ Q, b @ Q)) @ Q.T
    assert relative_error(dA.slices()[0], expected) < 1e-4
    along = tta.frechet_multiply("log", A, np.eye(6), b, rtol=1e-4).gather()
    assert relative_error(along, Q @ (b @ Q / values)) < 1e-4


def test_a_wide_spectrum_takes_several_poles():
    values, (b, w) = np.geomspace(1e-8, 1, 300), np.random.default_rng(0).random((2, 300))
    dA, _ = tta.gradient("sqrt", sp.diags(values), b, w, rtol=1e-3, method="shift-invert")
    assert relative_error(dA.slices()[0].diagonal(), b * w / (2 * np.sqrt(values))) < 1e-3
