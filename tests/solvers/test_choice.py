"""What "auto" takes where a poor choice is a hundred times slower, and what a Solver keeps."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.special import exprel

import tta_mpi as tta
from oracle import by_definition, laplacian, on_grid, random_tensor, relative_error, sparse_slices
from tta_mpi._functions.dense import eigenpairs


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def methods_of(result):
    return {history.method for history in result.history.values()}


@pytest.fixture
def decompositions(monkeypatch):
    """The orders of the matrices whose eigenvectors are computed."""
    orders, compute = [], eigenpairs._eigenvectors

    def counted(M, is_hermitian):
        orders.append(len(M))
        return compute(M, is_hermitian)

    monkeypatch.setattr(eigenpairs, "_eigenvectors", counted)
    return orders


def disordered_chain(n):
    energies = np.random.default_rng(0).uniform(-5, 5, n)
    return sp.diags([0.5, energies, 0.5], [-1, 0, 1], (n, n), "csr")


@pytest.mark.parametrize("damping", [0, 1e-4])
def test_one_decomposition_serves_a_logarithmic_grid_of_times(damping, decompositions):
    H, b, times = disordered_chain(150), noise(150), np.logspace(-1, 4, 40)
    result = tta.evolve(1j * H + damping * sp.eye(150), b, times)
    w, V = la.eigh(H.toarray())
    expected = (np.exp(-np.outer(times, 1j * w + damping)) * (b @ V)) @ V.T
    assert relative_error(result.gather(), expected) < 1e-8
    assert (result.method, decompositions) == ("direct", [150])


def test_a_real_skew_matrix_has_a_real_answer():
    A = np.triu(noise(80, 80), 1)
    A = 300 * (A - A.T)
    answer = tta.funm_multiply("exp", A, np.ones(80), method="direct").gather()
    assert answer.dtype == float
    assert relative_error(answer, la.expm(A) @ np.ones(80)) < 1e-8


def test_a_kernel_matrix_with_a_small_jitter_is_whitened_after_few_other_steps():
    x = np.random.default_rng(0).random(250)
    K, b = np.exp(-10 * (x[:, None] - x) ** 2) + 1e-5 * np.eye(250), noise(250)
    w, V = la.eigh(K)
    result = tta.funm_multiply("invsqrt", K, b)
    assert relative_error(result.gather(), V @ (w**-0.5 * (b @ V))) < 1e-8
    assert result.matvecs < 250


def test_a_solver_decomposes_a_slice_once_for_all_functions(decompositions):
    A = 50 * laplacian(9).toarray()
    with tta.Solver(A) as solver:
        for name, f in (("sqrt", np.sqrt), ("log", np.log), ("cos", np.cos)):
            b = noise(81, seed=len(name))
            answer = solver.funm_multiply(name, b, method="direct").gather()
            assert relative_error(answer, on_grid(lambda z, f=f: f(50 * z), b, 9)) < 1e-8
    assert decompositions == [81]


@pytest.mark.parametrize("storage", [list, sparse_slices])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n3", [1, 4])
def test_a_repeated_step_becomes_one_product(n3, is_complex, storage):
    A = random_tensor(20, n3, shift=1, density=0.3, is_complex=is_complex)
    given = A if storage is list else storage(A)
    with tta.Solver(given) as solver:
        for seed in range(40):
            B = noise(20, 2, n3, seed=seed)
            result = solver.evolve(B, [1, 3])
    expected = [by_definition("exp", -t * A, B) for t in (1, 3)]
    assert relative_error(result.gather(), np.array(expected)) < 1e-8
    assert (result.method, result.steps) == ("direct", 1)


def test_a_kept_matrix_is_not_used_where_its_rounding_swamps_the_answer():
    A = np.diag([0.0, 30.0]) + np.diag([1.0], 1)
    fast_mode = np.array([0.0, 1.0])
    with tta.Solver(A.T) as solver:
        for _ in range(20):
            solver.evolve([1, 1], [2])
        answer = solver.evolve(fast_mode, [2]).gather()[0]
    assert relative_error(answer, np.exp(-60) * fast_mode) < 1e-8


def test_a_repeated_function_may_be_undefined_where_the_vectors_have_no_part():
    A = np.diag([0.0, 1.0, 4.0])
    with tta.Solver(A) as solver:
        for _ in range(20):
            answer = solver.funm_multiply("invsqrt", [0, 1, 1]).gather()
        with pytest.raises(tta.DomainError, match="eigenvalue 0"):
            solver.funm_multiply("invsqrt", [1, 1, 1])
    assert relative_error(answer, [0, 1, 0.5]) < 1e-12


def test_a_repeated_function_on_its_cut_keeps_the_principal_branch():
    A = random_tensor(6, 3, seed=1)
    A = (A + A[:, :, [0, 2, 1]].swapaxes(0, 1)) / 2  # its slices are Hermitian and indefinite
    B = noise(6, 3)
    with tta.Solver(A) as solver:
        answers = [solver.funm_multiply("sqrt", B).gather() for _ in range(20)]

    def principal_root(M):
        w, V = la.eigh(M)
        return V * np.sqrt(w + 0j) @ V.T

    assert relative_error(answers[-1], by_definition(principal_root, A, B)) < 1e-8


def test_steps_of_a_stiff_integrator_decompose_each_slice_once(decompositions):
    n, n3, h = 80, 6, 0.25
    D = -16 * laplacian(n, 1)
    ring = 4 * (np.eye(n3, k=1) + np.eye(n3, k=-1) + np.eye(n3, k=5) + np.eye(n3, k=-5))
    A = tta.Tensor.from_kronecker([(np.eye(n3), -D - D @ D), (ring, D)])
    u, g = noise(2, n, n3)
    with tta.Solver(A) as solver:
        for _ in range(30):
            result = solver.phi_multiply([u, g], [h])
    whole = np.kron(np.eye(n3), (-D - D @ D).toarray()) + np.kron(ring, D.toarray())
    z, V = la.eigh(h * whole)
    expected = V @ (np.exp(z) * (u.T.ravel() @ V) + h * exprel(z) * (g.T.ravel() @ V))
    assert relative_error(result.gather()[0].T.ravel(), expected) < 1e-8
    assert methods_of(result) == {"direct"}
    assert decompositions == [n] * n3


@pytest.mark.parametrize("n3", [1, 3])
def test_a_right_side_of_two_eigenvectors_needs_no_long_series(n3):
    m, shift = 120, 1e-4
    line = sp.diags([-1.0, np.r_[1, [2] * (m - 2), 1], -1.0], [-1, 0, 1], (m, m))
    A = [sp.kronsum(line, line) + shift * sp.eye(m * m)] + [sp.csr_array((m * m, m * m))] * (n3 - 1)
    wave = np.kron(np.cos(np.pi * 60 * (np.arange(m) + 0.5) / m), np.ones(m))  # of the eigenvalue 2
    tube = np.arange(1.0, n3 + 1)
    result = tta.funm_multiply("invsqrt", A, np.outer(1 + wave, tube), rtol=1e-6)
    expected = np.outer(shift**-0.5 + (2 + shift) ** -0.5 * wave, tube)
    assert relative_error(result.gather(), expected) < 1e-6
    assert (result.method, result.steps < 20) == ("arnoldi", True)


def test_a_long_series_is_finished_after_at_most_a_short_trial():
    m, shift = 150, 1e-3
    b = noise(m * m)
    A = laplacian(m) + shift * sp.eye(m * m)
    result = tta.funm_multiply("invsqrt", A, b)
    forced = tta.funm_multiply("invsqrt", A, b, method="chebyshev")
    assert relative_error(result.gather(), on_grid(lambda z: (z + shift) ** -0.5, b, m)) < 1e-8
    assert result.method == "chebyshev"
    assert result.steps <= forced.steps + 30


@pytest.mark.parametrize("is_lumped", [False, True])
def test_a_dense_slice_with_a_mass_needs_no_general_eigensolver(is_lumped, decompositions):
    h = np.geomspace(1, 5, 91)
    K = sp.diags([-1 / h[1:-1], 1 / h[:-1] + 1 / h[1:], -1 / h[1:-1]], [-1, 0, 1])
    M = sp.diags([h[1:-1], 2 * (h[:-1] + h[1:]), h[1:-1]], [-1, 0, 1]) / 6
    M = sp.diags(M @ np.ones(90)) if is_lumped else M
    b = noise(90)
    answer = tta.funm_multiply("sqrt", K, b, mass=M, method="direct").gather()
    expected = la.sqrtm(la.solve(M.toarray(), K.toarray())) @ b
    assert relative_error(answer, expected) < 1e-8
    assert not decompositions


def test_many_columns_get_no_trial_that_each_would_have_to_pay_for():
    A, B = laplacian(50), noise(2500, 600)
    result = tta.funm_multiply("exp", -A, B)
    expected = on_grid(lambda z: np.exp(-z), B[:, 0], 50)
    assert relative_error(result.gather()[:, 0], expected) < 1e-7
    assert result.steps == tta.funm_multiply("exp", -A, B, method="chebyshev").steps
