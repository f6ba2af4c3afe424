"""Masses that are singular, nearly so, or known only by their products."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

import tta_mpi as tta
from oracle import relative_error
from pde.problems import elements, forced, phi_sum

N = 41
K, M = elements(N, grading=5)
B, G = np.random.default_rng(0).standard_normal((2, N, 1))
ENDS = np.isin(np.arange(N), [0, N - 1])
MIDDLE = np.abs(np.arange(N) - 20) < 4


def rows(chosen):
    return sp.diags(1.0 * chosen)


# Each has the matrices A and M, and the rows that are constraints.
PROBLEMS = {
    "boundary rows": (rows(~ENDS) @ K + rows(ENDS), rows(~ENDS) @ M, ENDS),
    "boundary rows and columns": (
        rows(~ENDS) @ K @ rows(~ENDS) + rows(ENDS),
        rows(~ENDS) @ M @ rows(~ENDS),
        ENDS,
    ),
    "no capacity": (K, rows(~MIDDLE) @ M @ rows(~MIDDLE), MIDDLE),
}


def eliminated(name):
    """Return Z, Y and the two matrices with which u = Z y + Y g, and y' = -rates y + load g."""
    A, mass, is_constraint = PROBLEMS[name]
    A, mass, free = A.toarray(), mass.toarray(), ~is_constraint
    Y = np.zeros((N, N))
    Y[np.ix_(is_constraint, is_constraint)] = la.inv(A[np.ix_(is_constraint, is_constraint)])
    Z = (np.eye(N) - Y @ A)[:, free]
    inverse = la.inv(mass[free] @ Z)
    return Z, Y, inverse @ A[free] @ Z, inverse @ (np.eye(N) - A @ Y)[free], inverse @ mass[free]


def solution(name, t):
    Z, Y, rates, load, weigh = eliminated(name)
    return Z @ phi_sum(-rates, [weigh @ (B - Y @ G), load @ G], t) + Y @ G


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "shift-invert", "arnoldi"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_evolve_with_constraints(splitting, name, method):
    A, mass, _ = PROBLEMS[name]
    U = tta.evolve(A, B, [0, 1e-3], G, mass=mass, method=method).gather()
    assert relative_error(U[0], solution(name, 0)) <= 1e-8
    assert relative_error(U[1], solution(name, 1e-3)) <= 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_constraints_follow_a_source_that_varies(name):
    A, mass, _ = PROBLEMS[name]
    Z, Y, rates, load, weigh = eliminated(name)
    # With w = y + weigh Y g, the derivative of g drops out.
    t, frequency = 0.3, 7
    w = forced(rates, weigh @ B, (load + rates @ weigh @ Y) @ G, frequency, t).real
    g = np.cos(frequency * t) * G
    U = tta.evolve(A, B, [t, 0], lambda t: np.cos(frequency * t) * G, mass=mass, rtol=1e-7)
    assert relative_error(U.gather()[1], solution(name, 0)) <= 1e-7
    assert relative_error(U.gather()[0], Z @ (w - weigh @ Y @ g) + Y @ g) <= 1e-7


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_function_needs_a_start_that_meets_the_constraints(name):
    A, mass, _ = PROBLEMS[name]
    Z, _, rates, _, weigh = eliminated(name)
    result = tta.funm_multiply("sqrt", A, Z @ weigh @ B, mass=mass)
    assert relative_error(result.gather(), Z @ la.sqrtm(rates) @ weigh @ B) <= 1e-8
    with pytest.raises(tta.InputError, match=r"singular.*zero rows"):
        tta.funm_multiply("sqrt", A, B, mass=mass)


@pytest.mark.parametrize("t", [1, -1])
@pytest.mark.parametrize("decay", [0, 0.01, -0.01])
def test_an_orthogonal_flow_goes_both_ways_in_time(t, decay):
    mass = rows(~ENDS)
    A = mass @ sp.diags([-N, decay, N], [-1, 0, 1], (N, N), dtype=float) + rows(ENDS)
    exact = np.pad(la.expm(-t * A.toarray()[1:-1, 1:-1]) @ B[1:-1, 0], 1)
    assert relative_error(tta.evolve(A, B[:, 0], [t], mass=mass).gather()[0], exact) <= 1e-8


def test_entries_of_B_without_a_mass_do_not_count():
    A, mass, _ = PROBLEMS["no capacity"]
    U = tta.evolve(A, B + 1e12 * MIDDLE[:, None], [1e-3], G, mass=mass).gather()
    assert relative_error(U[0], solution("no capacity", 1e-3)) <= 1e-8


def test_the_rounding_of_the_constraints_is_counted():
    links = np.where(np.abs(np.arange(N + 1) - 20) < 5, 1e9, 1)  # a conductor without capacity
    A = sp.diags([-links[1:-1], links[:-1] + links[1:], -links[1:-1]], [-1, 0, 1])
    mass = rows(np.abs(np.arange(N) - 20) >= 10)
    resistances = np.cumsum(1 / links[11:31])
    exact = B[:, 0].copy()
    exact[11:30] = exact[10] + (exact[30] - exact[10]) * resistances[:-1] / resistances[-1]
    with pytest.raises(tta.ConvergenceError):
        tta.evolve(A, B[:, 0], [0], mass=mass, rtol=1e-9)
    U = tta.evolve(A, B[:, 0], [0], mass=mass, rtol=1e-3).gather()
    assert relative_error(U[0], exact) <= 1e-3


STOKES = sp.bmat([[K[:-2, :-2], sp.eye(N - 2, 2)], [sp.eye(2, N - 2), None]]).tocsr()
ON_VELOCITIES = sp.block_diag([M[:-2, :-2], sp.csr_array((2, 2))]).tocsr()
LINE = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N))
SYSTEMS = {name: (A, mass) for name, (A, mass, _) in PROBLEMS.items()} | {
    "index 2": (STOKES, ON_VELOCITIES),
    "a null vector": (K, K - sp.diags(K.sum(axis=1))),
    "a smoother": (sp.eye(N), LINE @ LINE @ LINE @ LINE),
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", SYSTEMS)
def test_shifted_systems_need_no_inverse_of_the_mass(splitting, name):
    A, mass = SYSTEMS[name]
    shifts = [1, 10j, 2, 3, 4, 5]
    X = tta.solve_shifted(A, B, shifts, mass=mass, rtol=1e-10).gather()
    for x, shift in zip(X, shifts, strict=True):
        assert relative_error(x[:, 0], spsolve(sp.csc_array(A + shift * mass), B)) <= 1e-10


@pytest.mark.parametrize("preconditioner", ["jacobi", None])
def test_shifted_systems_with_a_singular_operator(preconditioner):
    A, mass, _ = PROBLEMS["no capacity"]
    options = {"mass": aslinearoperator(mass), "preconditioner": preconditioner}
    X = tta.solve_shifted(A, B, [5], **options).gather()
    assert relative_error(X[0], la.solve((A + 5 * mass).toarray(), B)) <= 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "cause"),
    [("index 2", "index of the equations is above 1"), ("a null vector", "only the zero rows")],
)
def test_an_evolution_that_is_not_well_posed_says_why(splitting, name, cause):
    A, mass = SYSTEMS[name]
    with pytest.raises(tta.InputError, match=f"mass is singular.*{cause}"):
        tta.evolve(A, B, [1], mass=mass)


def test_a_method_that_needs_the_inverse_says_so():
    A, mass, _ = PROBLEMS["no capacity"]
    with pytest.raises(tta.InputError, match=r"singular.*'shift-invert'"):
        tta.solve_shifted(A, B, [1], mass=mass, method="arnoldi")


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "arnoldi", "shift-invert"])
@pytest.mark.parametrize("skew", [0, 0.1])
def test_a_mass_that_is_an_operator(splitting, method, skew):
    stiffness, mass = elements(N, grading=1000)
    mass = mass + skew * (sp.triu(mass, 1) - sp.tril(mass, -1))
    start = np.random.default_rng(1).random((N, 2))
    layers = [stiffness + 3 * mass, -3 * mass]
    U = tta.evolve(layers, start, [1e-4], mass=aslinearoperator(mass), method=method, rtol=1e-6)
    rates = la.solve(mass.toarray(), stiffness.toarray())
    exact = la.expm(-1e-4 * rates) @ start @ la.expm(-3e-4 * la.circulant([1, -1]))
    assert relative_error(U.gather()[0], exact) <= 1e-6
