"""f(M) B for dense matrices: the values, and the estimates of their errors."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal, localcontext
from math import factorial

import numpy as np
import pytest
import scipy.linalg as la
from scipy.special import binom

from oracle import OF_MATRIX
from tta_mpi._errors import DomainError
from tta_mpi._functions import (
    DenseMatrix,
    Exponential,
    Resolvent,
    apply_dense,
    as_function,
    phi,
    polynomial,
    power,
    stieltjes,
)

N = 12
EYE, SHIFT = np.eye(N), np.eye(N, k=1)
GAUSSIAN = np.random.default_rng(0).normal(size=(N, N))
ROTATION = la.qr(GAUSSIAN)[0]
B = np.random.default_rng(2).normal(size=(N, 2))

FUNCTIONS = {name: (name, reference) for name, reference in OF_MATRIX.items()} | {
    "power 0.3": (power(0.3), lambda M: la.expm(0.3 * la.logm(M))),
    "power -2": (power(-2), lambda M: la.inv(M @ M)),
    "phi 2": (phi(2), lambda M: la.solve(M @ M, la.expm(M) - M - EYE)),
    "polynomial": (polynomial([1, 0, 2j]), lambda M: EYE + 2j * M @ M),
    "stieltjes": (stieltjes(lambda t: 1 / (np.pi * np.sqrt(t))), OF_MATRIX["invsqrt"]),
    "entire callable": (lambda x: np.exp(-x), lambda M: la.expm(-M)),
    "branched callable": (np.sqrt, la.sqrtm),
    "matrix callable": (lambda M: np.linalg.inv(M @ M), lambda M: la.inv(M @ M)),
}
MATRICES = {
    "definite": GAUSSIAN @ GAUSSIAN.T / N + EYE,
    "complex": (GAUSSIAN + 1j * GAUSSIAN[::-1]) / 6 + 2 * EYE,
    "Jordan block": 2 * EYE + SHIFT,
    "two Jordan blocks": ROTATION @ (np.diag(np.repeat([2.0, 4.0], N // 2)) + SHIFT) @ ROTATION.T,
    "nearly defective": np.diag(2 + 1e-7 * np.arange(N)) + SHIFT,
    "convection": 2 * EYE - SHIFT.T - 1e-3 * SHIFT,
}


def dense(f, M, B, noise=0.0, enough=0.0):
    return apply_dense(f, DenseMatrix(M, noise), B, enough)


def check(f, M, b, exact, allowed=1e-11, slack=1e-13):
    """The estimate covers the error, but for the reference's own `slack`, and is not too large."""
    answer = dense(as_function(f), M, b.reshape(len(b), -1))
    size, error = la.norm(exact), la.norm(answer.values[-1].ravel() - exact.ravel())
    assert error <= 2 * answer.errors[-1] + slack * size
    assert answer.errors[-1] <= allowed * size
    return answer


def laplacian(W):
    return np.diag(W.sum(1)) - W


def exact_exponential(M):
    """exp(M) by Taylor's series and squaring, in 100 digits."""
    with localcontext(prec=100):
        squarings = int(np.log2(np.abs(M).sum())) + 10
        X = np.vectorize(Decimal)(M) / 2**squarings
        total = term = np.eye(len(M), dtype=int).astype(object)
        for k in range(1, 20):
            term = term @ X / k
            total = total + term
        for _ in range(squarings):
            total = total @ total
        return total.astype(float)


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function(name, matrix):
    (f, reference), M = FUNCTIONS[name], MATRICES[matrix]
    answer = check(f, M, B, reference(M) @ B)
    assert np.isrealobj(answer.values) == (matrix != "complex" and name != "polynomial")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_states_in_very_different_units(name):
    (f, reference), M = FUNCTIONS[name], GAUSSIAN / 4 + 2 * EYE
    d = 2.0 ** np.random.default_rng(1).integers(-30, 30, (N, 1))
    check(f, d * M / d.T, d * B, d * (reference(M) @ B))


@pytest.mark.parametrize("enough", [0, 1e-6])
@pytest.mark.parametrize("shift", [0, 0j, 0.3j, -1 - 1e-3j])
@pytest.mark.parametrize(("name", "f"), [("exp", np.exp), ("sqrt", np.sqrt), ("log", np.log)])
def test_a_large_symmetric_matrix_with_a_complex_shift(name, f, shift, enough):
    n = 81
    k = np.arange(1, n + 1)
    Q = np.sqrt(2 / (n + 1)) * np.sin(np.pi * (np.outer(k, k) % (2 * n + 2)) / (n + 1))
    values = 4 * np.sin(np.pi * k / (2 * n + 2)) ** 2 + shift
    M, b = (2 + shift) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.cos(k)[:, None]
    exact = Q @ (f(values)[:, None] * (Q @ b))
    answer = dense(as_function(name), M, b, enough=enough)
    assert la.norm(answer.values[0] - exact) <= answer.errors[0] + 1e-14 * la.norm(exact)
    assert answer.errors[0] <= 1e-11 * la.norm(exact)


def decay_chain():
    rates = np.log(2) / np.array([5e10, 3e5, 186, 1600, 1200, 1.6e-4, 7e8, 4e5, 1e7, np.inf])
    return -86400 * (np.diag(rates) - np.diag(rates[:-1], -1))


STIFFNESS = 2 * EYE - SHIFT - SHIFT.T
STIFF = {
    "circuit": 0.01 * np.array([[0, 1], [-1e8, -1e2]]),
    "decay chain": decay_chain(),
    "string": np.block([[0 * EYE, EYE], [-1e6 * STIFFNESS, -0.5 * EYE]]) / 100,
    "queue": -30 * laplacian(SHIFT + SHIFT.T / 128).T,
    "penalty": -STIFFNESS - np.diag(1e30 * (np.arange(N) % 5 == 0)),
    "penalty and drift": SHIFT.T - STIFFNESS - np.diag(1e20 * (np.arange(N) % 5 == 0)),
}


@pytest.mark.parametrize("f", ["exp", np.exp])
@pytest.mark.parametrize("name", STIFF)
def test_stiff_exponentials(name, f):
    M = STIFF[name]
    b = np.cos(np.arange(len(M)))
    check(f, M, b, exact_exponential(M) @ b, allowed=1e-11 if f == "exp" else 1e-9, slack=1e-15)


def test_a_matrix_callable_is_not_trusted_beyond_the_norm():
    M = -STIFFNESS - np.diag(1e12 * (np.arange(N) % 5 == 0))
    check(la.expm, M, B, exact_exponential(M) @ B, allowed=1e-2)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("turn", [1, 1j, np.exp(1j * np.arange(9))])
def test_many_times_with_weights(order, turn):
    rates, weights = turn * np.r_[0, 1e-9, np.linspace(-1, 2, 7)], np.arange(1.0, 10)
    M = GAUSSIAN / 4
    values = dense(Exponential(rates, order, weights), M, B).values
    powers = np.array(
        [np.linalg.matrix_power(M, k) @ B / float(factorial(k + order)) for k in range(40)]
    )
    series = np.tensordot(weights[:, None] * rates[:, None] ** np.arange(40), powers, 1)
    assert la.norm(values - series) < 1e-12 * la.norm(series)


@pytest.mark.parametrize("count", [3, 30])
def test_many_shifts(count):
    shifts = np.linspace(-1, 1, count) + 0.1j
    values = dense(Resolvent(shifts), GAUSSIAN, B).values
    assert np.allclose(values, [la.solve(GAUSSIAN + s * EYE, B) for s in shifts], 1e-11, 0)


def digraph(seed, n=30):
    W = np.zeros((n, n))
    W[tuple(np.random.default_rng(seed).integers(n, size=(2, 3 * n // 2)))] = 1
    return W


GRAPHS = {
    "path": SHIFT + SHIFT.T,
    "two paths": np.kron(np.eye(2), SHIFT + SHIFT.T),
    "directed path": SHIFT,
    "queue": SHIFT + SHIFT.T / 128,
} | {f"digraph {seed}": digraph(seed) for seed in range(4)}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", GRAPHS)
def test_powers_of_a_singular_laplacian(name, transposed):
    L = laplacian(GRAPHS[name]).T if transposed else laplacian(GRAPHS[name])
    # L^p = q^p (I - P)^p. The binomial series converges on L's range, and the rest is sent to 0.
    q, x = 2 * L.max(), np.cos(np.arange(len(L)))
    terms, P = [L @ x], np.eye(len(L)) - L / q
    for _ in range(4000):
        terms.append(-P @ terms[-1])
    b = terms[0] + la.null_space(L).sum(1)
    for f, p in [("sqrt", 0.5), (np.sqrt, 0.5), (power(0.1), 0.1), (power(1.5), 1.5)]:
        exact = q**p * binom(p, np.arange(len(terms))) @ terms
        check(f, L, b, exact, allowed=1e-10, slack=1e-12)


@pytest.mark.parametrize("penalty", [1e16, 1e30])
def test_a_root_with_penalty_rows(penalty):
    fixed = np.arange(N) % 5 == 0
    z, X = la.eigh(STIFFNESS[~fixed][:, ~fixed])
    exact = np.full(N, penalty**-0.5)
    exact[~fixed] = X @ (X.sum(0) / np.sqrt(z))
    check("invsqrt", STIFFNESS + np.diag(penalty * fixed), np.ones(N), exact)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_the_matrix_does_not_matter(scale):
    for M in MATRICES.values():
        check(power(0.3), scale * M, B, scale**0.3 * la.expm(0.3 * la.logm(M)) @ B)


def test_negative_eigenvalues_take_the_principal_branch():
    z = np.linspace(-2, 3, N)
    M = ROTATION * z @ ROTATION.T
    assert check("log", M, B, ROTATION * np.log(z + 0j) @ ROTATION.T @ B).on_cut
    check("sign", M, B, ROTATION * np.sign(z) @ ROTATION.T @ B)


def test_a_filter_that_vanishes_near_the_origin_is_recognised():
    z = np.arange(1.0, N + 1)
    for f in (lambda x: np.exp(-(((x - 10) / 0.2) ** 2)), lambda x: 1.0 * (abs(x - 7) < 1.5)):
        check(f, ROTATION * z @ ROTATION.T, B, ROTATION * f(z) @ ROTATION.T @ B)


@pytest.mark.parametrize(
    ("f", "M", "words"),
    [
        ("log", laplacian(SHIFT + SHIFT.T), "undefined at the eigenvalue 0"),
        ("invsqrt", laplacian(digraph(0)), "undefined at the eigenvalue 0"),
        ("inv", laplacian(SHIFT + SHIFT.T) / 3, "undefined at the eigenvalue 0"),
        ("sqrt", SHIFT, "eigenvalue 0, which is defective"),
        ("sqrt", np.array([[1.0, 1], [-1, -1]]), "eigenvalue 0, which is defective"),
        ("sign", np.array([[0.0, 2], [-2, 0]]), "eigenvalue 0[+-]2j"),
        ("exp", np.diag([1.0, 1000]), "overflows at the eigenvalue 1000"),
        (Resolvent(np.array([1.0, -2])), np.diag([2.0, 1]), "eigenvalue 2"),
        (lambda x: 1 / (x - 2), np.diag([2.0, 1]), "eigenvalue 2"),
    ],
)
def test_a_refusal_names_the_eigenvalue(f, M, words):
    with pytest.raises(DomainError, match=words):
        dense(as_function(f), M, np.arange(1.0, len(M) + 1)[:, None])


def test_f_need_not_be_defined_where_b_has_no_part():
    check("log", np.diag([0.0, np.e]), np.array([0, 3.0]), np.array([0, 3.0]))


def test_noise_in_the_matrix_is_counted():
    M = MATRICES["definite"]
    moved = la.norm(la.expm(M + 1e-9 * EYE) @ B - la.expm(M) @ B)
    for f in ("exp", np.exp):
        assert 0.3 < dense(as_function(f), M, B, noise=1e-9).errors[0] / moved < 30


def test_threads_agree_and_leave_global_state_alone():
    def run(name):
        f = as_function(FUNCTIONS[name][0])
        return dense(f, MATRICES["two Jordan blocks"], B).values

    def state():
        return repr(np.random.get_state()), list(warnings.filters), np.geterr()  # noqa: NPY002

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        before = state()
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(run, FUNCTIONS))
        assert all(map(np.array_equal, together, map(run, FUNCTIONS)))
        assert state() == before


@pytest.mark.parametrize(
    ("f", "reference"),
    [(np.sqrt, la.sqrtm), (lambda x: np.exp(-30 * x), lambda M: la.expm(-30 * M))],
)
def test_callables_under_strong_convection(f, reference):
    M = 1.6 * np.eye(100) - 1.3 * np.eye(100, k=-1) - 0.3 * np.eye(100, k=1)
    check(f, M, np.ones(100), reference(M).sum(1), allowed=1e-8)


def test_poles_that_a_large_circle_does_not_feel():
    M = np.array([[0.9, 1e4], [0, 0.9]])
    exact = [1e4 * -8 * 0.9**7 / (1 + 0.9**8) ** 2, 1 + 1 / (1 + 0.9**8)]
    check(lambda x: 1 + 1 / (1 + x**8), M, np.array([0, 1.0]), np.array(exact))


@pytest.mark.parametrize("name", ["two paths", "queue", "digraph 1"])
def test_a_singular_laplacian_stays_singular_under_declared_noise(name):
    L = laplacian(GRAPHS[name])
    b, rng = np.cos(np.arange(len(L)))[:, None], np.random.default_rng(3)
    noisy = L + 1e-15 * (1 + 1j) * rng.uniform(-1, 1, L.shape) * (L != 0)
    root = dense(as_function("sqrt"), noisy, b, 2e-15)
    assert root.errors[0] < 1e-10
    twice = dense(as_function("sqrt"), noisy, root.values[0], 2e-15)
    assert la.norm(twice.values[0] - L @ b) < 1e-10


@pytest.mark.parametrize("phases", [[1, -1], [1, -1, 1j, -1j]])
@pytest.mark.parametrize(
    ("name", "f"), [("invsqrt", lambda z: z**-0.5), ("log", np.log), ("sign", np.sign)]
)
def test_the_residual_of_the_eigenvectors_is_corrected_for(name, f, phases):
    """Hadamard's matrix gives entries that are exact, so that only the method's rounding shows."""
    n, random = 64, np.random.default_rng(0)
    Q = la.hadamard(n) * random.choice(phases, (n, 1)) / 8
    z = 2.0**-30 * np.r_[random.integers(1, 4, 32), np.rint(2 ** random.uniform(0, 30, 32))]
    z *= random.choice([1, -1], n) if name == "sign" else 1
    M, b = Q * z @ Q.conj().T, random.standard_normal((n, 1))
    expected = Q * f(z) @ Q.conj().T @ b
    answer = dense(as_function(name), M, b, enough=1e-13)
    assert np.linalg.norm(answer.values[0] - expected) < 1e-12 * np.linalg.norm(expected)
