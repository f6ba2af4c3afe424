"""An operator in single precision has a default tolerance that it can meet."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator

import tta_mpi as tta

N = 40
SAID = "has set rtol to 1e-04"


def operator(matrix):
    def product(M):
        return lambda x: M @ x.astype(M.dtype)

    return LinearOperator(
        matrix.shape, product(matrix), product(matrix.conj().T), dtype=matrix.dtype
    )


def problem(dtype=np.float32):
    random = np.random.default_rng(3)
    A = random.standard_normal((N, N)) + 1j * random.standard_normal((N, N))
    A = (A if dtype is np.complex64 else A.real) / N**0.5 / 2 + 2 * np.eye(N)
    return A.astype(dtype), random.standard_normal(N)


def check(result, exact):
    assert result.converged
    assert SAID in str(result)
    assert la.norm(result.gather() - exact) <= 1e-4 * la.norm(exact)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_every_solver_meets_the_default(dtype):
    single, b = problem(dtype)
    A, S = single.astype(complex), operator(single)
    decayed = la.expm(-A) @ b
    check(tta.funm_multiply("sqrt", S, b), la.sqrtm(A) @ b)
    check(tta.solve_shifted(S, b, [1]), la.solve(A + np.eye(N), b))
    with tta.Solver(S) as solver:
        check(solver.evolve(b, [1]).at(0), decayed)
        check(solver.phi_multiply([b, b], [-1]), decayed + la.solve(A, decayed - b))
        steady = la.solve(A - np.eye(N), b)
        exact = steady / np.e + la.expm(-A) @ (b - steady)
        check(solver.evolve(b, [1], source=lambda t: np.exp(-t) * b), exact)


def test_the_mass_may_be_the_operator():
    single, b = problem()
    A = single.astype(float)
    M = single @ single.T
    check(tta.evolve(A, b, [1], mass=operator(M)), la.expm(-la.solve(M.astype(float), A)) @ b)


@pytest.mark.parametrize("is_direction", [False, True])
def test_a_derivative_has_the_precision_of_either_operator(is_direction):
    single, b = problem()
    A, E = (single, operator(single.T)) if is_direction else (operator(single), single.T)
    exact = la.expm_frechet(single.astype(float), single.T.astype(float))[1] @ b
    check(tta.frechet_multiply("exp", A, E, b), exact)
    with pytest.raises(tta.ConvergenceError):
        tta.frechet_multiply("exp", A, E, b, rtol=1e-9)


def test_a_tolerance_that_was_given_is_kept():
    single, b = problem()
    with pytest.raises(tta.ConvergenceError, match="rtol is 1e-08"):
        tta.funm_multiply("exp", operator(single), b, rtol=1e-8)
    assert SAID not in str(tta.funm_multiply("exp", operator(single), b, rtol=1e-4))


def test_an_array_in_single_precision_is_exact():
    single, b = problem()
    result = tta.funm_multiply("exp", single, b)
    exact = la.expm(single.astype(float)) @ b
    assert SAID not in str(result)
    assert la.norm(result.gather() - exact) <= 1e-8 * la.norm(exact)


def test_a_pickle_tells_the_tolerance():
    single, b = problem()
    assert SAID in str(pickle.loads(pickle.dumps(tta.funm_multiply("exp", operator(single), b))))
