"""Traces and diagonals, against dense formulas and known spectra."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from bench.networks import grid, seeded_cases
from oracle import bcirc, random_tensor, relative_error, sparse_slices
from tta_mpi._estimators.powers import Powers
from tta_mpi._parallel import Group
from tta_mpi._slices import Engine, slices_of
from tta_mpi._tensor import stack_of_matrix

DENSE = {"exp": la.expm, "inv": la.inv, "log": la.logm, "sqrt": la.sqrtm}


def path(n, shift=0.0, skew=0.0):
    """A tridiagonal Toeplitz matrix, and its eigenvalues."""
    matrix = sp.diags_array([-1 - skew, 2 + shift, -1 + skew], offsets=[-1, 0, 1], shape=(n, n))
    cosines = np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    return sp.csr_array(matrix), 2 + shift - 2 * np.sqrt(1 - skew**2) * cosines


def blocks(count, size, seed=0, symmetric=True, hub=0.0):
    """Small dense blocks in shuffled rows, so that f of a large matrix is known."""
    random = np.random.default_rng(seed)
    parts = random.standard_normal((count, size, size)) / (3 * size**0.5)
    parts = (parts + parts.swapaxes(1, 2)) / 2 if symmetric else parts
    parts[0] += hub / size
    order = random.permutation(count * size)
    matrix = sp.csr_array(sp.block_diag(list(parts), "csr"))[order][:, order]
    return matrix, np.einsum("kii->ki", la.expm(parts)).ravel()[order]


@pytest.mark.mpi
@pytest.mark.parametrize("f", DENSE)
@pytest.mark.parametrize(("n3", "is_complex"), [(1, False), (4, False), (3, True)])
def test_small_tensors_are_exact(f, n3, is_complex):
    A = random_tensor(9, n3, shift=3, is_complex=is_complex)
    exact = np.diag(DENSE[f](bcirc(A)))
    found = tta.trace(f, sparse_slices(A))
    assert found.value == pytest.approx(exact.sum(), rel=1e-11)
    assert isinstance(found.value, complex if is_complex else float)
    assert (found.standard_error, found.samples, found.converged) == (0, 0, True)
    assert relative_error(tta.diagonal(f, A).gather(), exact.reshape(n3, 9).T) < 1e-11


@pytest.mark.mpi
@pytest.mark.parametrize("couplings", ["commuting", "assembled"])
def test_the_diagonal_of_a_kronecker_sum_differs_between_layers(couplings):
    random = np.random.default_rng(1)
    C, D = random.standard_normal((2, 3, 3))
    K, L = random.standard_normal((2, 5, 5)) / 3
    terms = [(C, K), (np.eye(3) if couplings == "commuting" else D, L)]
    exact = np.diag(la.expm(sum(np.kron(*term) for term in terms)))
    A = tta.Tensor.from_kronecker(terms)
    assert relative_error(tta.diagonal("exp", A).gather(), exact.reshape(3, 5).T) < 1e-10
    assert tta.trace("exp", A).value == pytest.approx(exact.sum())


@pytest.mark.parametrize("n3", [1, 3, 4])
@pytest.mark.parametrize("kind", ["general", "complex", "hermitian", "accretive"])
def test_logdet_sums_the_principal_logarithms(kind, n3):
    A = random_tensor(8, n3, seed=2, is_complex=kind in ("complex", "accretive"))
    if kind == "hermitian":
        A = A + tta.Tensor(A).H.toarray()
    if kind == "accretive":
        A[..., 0] += (4 + 9j) * np.eye(8)
    matrix = bcirc(A)
    values = la.eigvalsh(matrix) if kind == "hermitian" else la.eigvals(matrix)
    assert tta.logdet(sparse_slices(A)).value == pytest.approx(np.log(values + 0j).sum(), rel=1e-10)


@pytest.mark.parametrize(("shift", "skew"), [(0.0, 0), (-0.7, 0), (0.1, 0.5), (1j, 0.2)])
def test_a_large_logdet_is_exact_where_factors_are_cheap(shift, skew):
    matrix, values = path(3000, shift, skew)
    found = tta.logdet(matrix)
    assert found.value == pytest.approx(np.log(values + 0j).sum(), rel=1e-8)
    assert found.samples == 0


@pytest.mark.mpi
@pytest.mark.parametrize("n", [6, 2000])
def test_a_singular_tensor_has_no_logdet(n):
    weights = np.random.default_rng(0).uniform(1, 2, n - 1)
    edges = sp.diags_array([weights, weights], offsets=[-1, 1])
    laplacian, identity = sp.diags_array(edges.sum(axis=1)) - edges, sp.eye_array(n)
    with pytest.raises(tta.DomainError, match="singular"):
        tta.logdet([laplacian + identity, -identity, 0 * identity])


@pytest.mark.parametrize("skew", [0, 0.3])
def test_a_tight_tolerance_is_met_by_far_fewer_probes_than_rows(skew):
    matrix, values = path(20_000, 0.5, skew)
    found = tta.trace("inv", matrix, rtol=1e-5, method="chebyshev")
    assert found.value == pytest.approx((1 / values).sum(), rel=1e-5)
    assert 0 < found.samples < 600  # plain probes would take about a million


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_dominant_eigenvalue_is_deflated(symmetric):
    matrix, exact = blocks(500, 8, symmetric=symmetric, hub=15)
    found, result = tta.trace("exp", matrix), tta.diagonal("exp", matrix)
    assert found.value == pytest.approx(exact.sum(), rel=1e-3)
    assert relative_error(result.gather()[:, 0], exact) < 1e-2
    assert 0 < found.samples < 200
    assert result.steps < 200


def test_the_tolerance_and_the_standard_error_hold_over_seeds():
    """The benchmark's check, with fewer seeds."""
    runs = [(case, case.sampled(seed)) for case in seeded_cases() for seed in range(6)]
    assert sum(abs(found.value / case.exact - 1) > case.rtol for case, found in runs) <= 1
    scores = [(found.value - case.exact) / found.standard_error for case, found in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize("kind", ["real", "complex", "hermitian"])
def test_the_diagonals_of_powers_are_exact(kind, monkeypatch):
    monkeypatch.setattr("tta_mpi._estimators.powers._MOST_WORK", 500)  # so that rows go in parts
    random = np.random.default_rng(0)
    M, N = random.standard_normal((2, 60, 60)) * (random.random((60, 60)) < 0.05)
    M = {"real": M, "complex": M + 1j * N, "hermitian": M + M.T + 1j * (N - N.T)}[kind]
    powers = Powers(slices_of(stack_of_matrix(sp.csr_array(M)), Group(), Engine("scipy", False, 1)))
    powers.extend(8)
    B = powers.times(np.array([0, 1]), np.eye(60))
    for k, diagonal in enumerate(powers.diagonals):
        assert relative_error(diagonal, np.diag(np.linalg.matrix_power(B, k))) < 1e-12
    assert powers.degree == 8


def test_a_mesh_in_no_order_takes_few_probes():
    matrix, values = grid(60, 2)
    order = np.random.default_rng(0).permutation(3600)
    found = tta.trace("exp", -matrix[order][:, order], rtol=1e-4)
    assert found.value == pytest.approx(np.exp(-values).sum(), rel=1e-4)
    assert 0 < found.samples < 100  # plain probes would take a million


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_a_hermitian_trace_is_real_at_any_scale(scale):
    matrix, values = path(2000, 1)
    phases = sp.diags_array(np.exp(1j * np.arange(2000)))
    found = tta.trace("inv", scale * (phases @ matrix @ phases.conj()), rtol=1e-4)
    assert found.value == pytest.approx((1 / values).sum() / scale, rel=1e-4, abs=0)
    assert found.value.imag == 0


@pytest.mark.parametrize("options", [{"kernel": False}, {"max_memory": 1e6}, {"method": "arnoldi"}])
def test_options_change_only_the_route(options):
    matrix, exact = blocks(200, 8, symmetric=False, hub=5)
    assert tta.trace("exp", matrix, 3e-3, **options).value == pytest.approx(exact.sum(), rel=3e-3)


def test_a_logdet_without_factors_is_sampled_unless_it_is_singular():
    matrix, values = path(600, 1)
    found = tta.logdet(matrix, method="chebyshev")
    assert found.value == pytest.approx(np.log(values).sum(), rel=1e-3)
    assert found.samples > 0
    with pytest.raises(tta.DomainError, match="singular"):
        tta.logdet(aslinearoperator(sp.diags_array(np.r_[0, np.linspace(1, 2, 599)])))


@pytest.mark.mpi
def test_a_seed_draws_the_same_probes_on_any_ranks():
    matrix, values = path(1000, 1)
    identity = sp.eye_array(1000)
    A = tta.Tensor([matrix, 0.3 * identity, 0 * identity, 0.1 * identity])
    exact = np.exp(values[:, None] + np.fft.fft([0, 0.3, 0, 0.1])).sum().real
    found = tta.trace("exp", A, rtol=2e-4, seed=5)
    assert found.value == pytest.approx(exact, rel=2e-4)
    alone = tta.trace("exp", A, rtol=2e-4, seed=5, comm=MPI.COMM_SELF)
    assert (found.value, found.samples) == (pytest.approx(alone.value, rel=1e-12), alone.samples)
    assert found.value != tta.trace("exp", A, rtol=2e-4, seed=6).value
    together, apart = (tta.diagonal("exp", A, comm=comm) for comm in (None, MPI.COMM_SELF))
    assert relative_error(together.gather(), apart.gather()) < 1e-12


def test_an_operator_and_a_callable_are_sampled():
    matrix, values = path(1500, 1)
    found = tta.trace(tta.scalar_function(np.tanh), aslinearoperator(matrix), rtol=1e-2)
    assert found.value == pytest.approx(np.tanh(values).sum(), rel=1e-2)


def test_a_trace_of_zero_is_computed_exactly():
    matrix = path(600, -2)[0]
    assert tta.trace("sin", matrix).value == pytest.approx(0, abs=1e-9)
    assert tta.logdet(sp.eye_array(600)).value == 0


def test_max_steps_limits_the_probes_and_keeps_the_best_estimate():
    matrix, exact = blocks(500, 8)
    with pytest.raises(tta.ConvergenceError, match="max_steps") as caught:
        tta.trace("exp", matrix, rtol=1e-9, max_steps=32)
    best = caught.value.result
    assert (best.converged, best.samples) == (False, 32)
    assert abs(best.value - exact.sum()) < 5 * best.standard_error


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed"),
        ({"rtol": -1}, "rtol"),
        ({"steps": 3}, "Unknown option 'steps'"),
        ({"method": "paper"}, "paper"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tta.InputError, match=message):
        tta.trace("exp", np.eye(3), **options)


def test_logdet_counts_the_negative_eigenvalues_of_a_convection():
    n = 400
    A = sp.diags_array([-1.6, 1.03, -2.5], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    order = np.random.default_rng(0).permutation(n)
    eigenvalues = 1.03 - 4 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    assert tta.logdet(A[order][:, order]).value == pytest.approx(np.log(eigenvalues + 0j).sum())


def test_an_exact_logdet_is_held_against_rtol():
    n = 15_000
    with pytest.raises(tta.ConvergenceError, match="Rounding") as caught:
        tta.logdet(path(n)[0], rtol=1e-14)
    assert caught.value.result.value == pytest.approx(np.log(n + 1), rel=1e-7)
    assert tta.logdet(path(n)[0], rtol=1e-7).value == pytest.approx(np.log(n + 1), rel=1e-7)


@pytest.mark.parametrize("gap", [1e-9, 3e-10, 1e-11])
def test_the_errors_of_blocks_that_are_alike_add_up_in_a_logdet(gap):
    count, block = 3000, np.array([[1.3, 0.7], [0.7, 0.7**2 / 1.3 + gap]])
    (a, b), (_, d) = (map(Fraction, row) for row in block)
    exact, A = count * math.log(a * d - b * b), sp.kron(sp.eye_array(count), block, "csr")
    assert tta.logdet(A, rtol=1e-4).value == pytest.approx(exact, rel=1e-4)
    with pytest.raises(tta.ConvergenceError, match="Rounding") as caught:
        tta.logdet(A, rtol=1e-11)
    assert caught.value.result.value != pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("shift", [1e-4, 1e-7])
def test_an_exact_trace_that_nearly_cancels_is_computed_more_closely(shift):
    matrix, values = path(300, shift - 2)
    exact = np.sin(shift) * np.cos(values - shift).sum()
    found = tta.trace("sin", matrix, rtol=1e-5, method="chebyshev")
    assert found.value == pytest.approx(exact, rel=1e-5)
