"""The three solvers with a mass matrix."""

from itertools import product

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dst, idst
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import bcirc, relative_error
from pde.problems import N3, coupled, elements, fold, forced, phi_sum, unfold

N = 40
K, M = elements(N, grading=30)
B, G = np.random.default_rng(0).standard_normal((2, N, 1))
DRIFT = sp.diags([-1.0, 1.0], [-1, 1], (N, N))
MASSES = {
    "consistent": M,
    "lumped": sp.diags(M.sum(axis=1)),
    "dense": M.toarray(),
    "upwinded": M + DRIFT * M.diagonal().min() / 8,
    "hermitian": M + 1j * DRIFT * M.diagonal().min() / 8,
    "ill-conditioned": K / 1e3,
}


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def assert_evolves(A, mass, matrix, t=0.002, **options):
    U = tta.evolve(A, B, [t], source=G, mass=mass, **options).gather()[0]
    expected = phi_sum(-la.solve(dense(mass), matrix), [B, la.solve(dense(mass), G)], t)
    assert relative_error(U, expected) < 1e-8


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *product(MASSES, ["auto", "shift-invert"]),
        *zip(MASSES, 2 * ["paper", "restarted", "arnoldi"], strict=True),
    ],
)
def test_evolve(name, method):
    assert_evolves(K + DRIFT, MASSES[name], dense(K + DRIFT), method=method)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "chebyshev", "arnoldi", "shift-invert"])
def test_evolve_on_a_split_slice(splitting, method):
    assert_evolves(K, M, dense(K), t=1e-5, method=method)


@pytest.mark.parametrize("form", [dense, aslinearoperator])
@pytest.mark.parametrize("method", ["auto", "arnoldi"])
def test_any_form_of_A_takes_a_mass(form, method):
    assert_evolves(form(K), M, dense(K), method=method)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["consistent", "lumped", "upwinded"])
def test_shifts_multiply_the_mass(splitting, name):
    X = tta.solve_shifted(K, B, [2j], x0=G, mass=MASSES[name]).gather()[0]
    assert relative_error(X, la.solve(dense(K + 2j * MASSES[name]), B)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "arnoldi", "shift-invert"])
def test_a_function_of_a_hermitian_pair(method):
    values, X = la.eigh(dense(K), dense(M))
    F = tta.funm_multiply("invsqrt", K, B, mass=M, method=method).gather()
    assert relative_error(F, X / np.sqrt(values) @ X.T @ (M @ B)) < 1e-8


def test_a_hermitian_pair_needs_no_stored_basis():
    """Only a short recurrence takes the steps of a whole basis in the room of a few vectors."""
    n = 3000
    (stiffness, mass), b = elements(n), np.random.default_rng(0).standard_normal(n)
    results = [
        tta.evolve(stiffness, b, [2e-6], mass=mass, method="restarted", max_memory=memory)
        for memory in (2e6, 1e9)
    ]
    cosines = np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    values = 6 * (n + 1) ** 2 * (1 - cosines) / (2 + cosines)
    expected = idst(np.exp(-2e-6 * values) * dst(b, 1), 1)
    assert relative_error(results[0].gather()[0], expected) < 1e-8
    assert results[0].steps == results[1].steps > 48


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["skewed", "reactions", "defective"])
def test_one_matrix_serves_every_layer(kind):
    (A, matrix), mass = coupled(kind, 9), 9 * elements(9, grading=3)[1]
    B = np.random.default_rng(0).standard_normal((9, 2, N3))
    with tta.Solver(A, mass=mass) as solver:
        for shift in (1, 3):
            expected = la.solve(matrix + shift * np.kron(np.eye(N3), dense(mass)), unfold(B))
            X = solver.solve_shifted(B, [shift]).gather()[0]
            assert relative_error(X, fold(expected, B.shape)) < 1e-8


@pytest.mark.mpi
def test_a_mass_may_be_a_tensor_that_is_spread_by_rows(comm):
    (A, matrix), mass = coupled("fft", 9), 9 * elements(9)[1]
    layers = [4 * mass, mass, 0 * mass, mass / 2]
    rows = slice(9 * comm.rank**2 // comm.size**2, 9 * (comm.rank + 1) ** 2 // comm.size**2)
    B = np.random.default_rng(0).standard_normal((9, N3))
    F = tta.funm_multiply("exp", A, B, mass=tta.Tensor.from_rows([m[rows] for m in layers]))
    expected = la.expm(la.solve(bcirc(layers), matrix)) @ unfold(B)
    assert relative_error(F.gather(), fold(expected, B.shape)) < 1e-8


@pytest.mark.slow
def test_a_mass_with_a_source_that_is_a_function():
    U = tta.evolve(K / 100, B, [0.5], lambda t: np.cos(3 * t) * G, mass=M).gather()[0]
    expected = forced(la.solve(dense(M), dense(K / 100)), B, la.solve(dense(M), G), 3, 0.5)
    assert relative_error(U, expected) < 1e-8


@pytest.mark.mpi
def test_a_checkpoint_knows_its_mass(shared_tmp_path):
    tta.evolve(K, B, [0.01], mass=M, checkpoint=shared_tmp_path)
    assert tta.evolve(K, B, [0.01], mass=dense(M), checkpoint=shared_tmp_path).matvecs == 0
    for other in (None, 2 * M):
        with pytest.raises(tta.InputError, match="checkpoint"):
            tta.evolve(K, B, [0.01], mass=other, checkpoint=shared_tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("mass", "cause"),
    [
        (K - sp.diags(K.sum(axis=1)), "singular"),
        (M[1:, 1:], r"mass has shape \(39, 39\)"),
        (M * np.nan, "mass.*NaN"),
        (aslinearoperator(sp.diags(1.0 * (np.arange(N) != 7))), "LinearOperator with a zero row"),
    ],
)
def test_a_wrong_mass_is_refused_with_the_cause(splitting, mass, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.evolve(K, B, [1], mass=mass)


def test_a_mass_with_another_transform_is_refused():
    with pytest.raises(tta.InputError, match="same transform"):
        tta.evolve(coupled("dct", 5)[0], np.ones((5, N3)), [1], mass=coupled("fft", 5)[0])


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["reactions", "not commuting"])
@pytest.mark.parametrize("capacities", [np.full(N3, 2.0), np.arange(1.0, N3 + 1)], ids=range(2))
def test_the_mass_may_be_a_kronecker_sum_of_its_own(kind, capacities):
    (A, matrix), M, b = coupled(kind, 10), elements(10)[1], B.reshape(10, N3)
    mass = tta.Tensor.from_kronecker([(np.diag(capacities), M)])
    result = tta.solve_shifted(A.T, b, [3], mass=mass)
    expected = la.solve(matrix.T + 3 * np.kron(np.diag(capacities), M.toarray()), unfold(b))
    assert relative_error(unfold(result.gather()[0]), expected) < 1e-8
    assert ("assembled" in str(result)) == (kind != "reactions" or capacities[0] != capacities[1])
