"""Every kind of f, against the definition or a closed form."""

import cmath
import math
from math import factorial

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from oracle import METHODS, OF_MATRIX, by_definition, random_tensor, relative_error, sparse_slices

B = random_tensor(70, 3, seed=1)[:, :2]
SPECTRUM = np.geomspace(1e-2, 1e2, 90)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OF_MATRIX)
def test_a_named_function(name, method):
    A = random_tensor(70, 3, shift=2, density=0.1)
    result = tta.funm_multiply(name, sparse_slices(A), B, method=method)
    assert result.converged
    assert result.error_estimate <= 1e-8
    assert result.method == method or method == "auto"
    assert relative_error(result.gather(), by_definition(name, A, B)) <= 1e-8


@pytest.mark.parametrize("method", ["auto", "shift-invert"])
def test_sign_sees_both_sides(method):
    d = np.r_[SPECTRUM, -SPECTRUM]
    answer = tta.funm_multiply("sign", sp.diags(d), np.ones(180), rtol=1e-3, method=method).gather()
    assert relative_error(answer, np.sign(d)) <= 1e-3


@pytest.mark.parametrize("method", ["auto", "restarted"])
@pytest.mark.parametrize("p", [-2, -1.5, -0.9, 0, 0.1, 1.9, 2.5, 3])
def test_a_power(p, method):
    d = np.linspace(1, 30, 90)
    answer = tta.funm_multiply(tta.power(p), sp.diags(d), np.ones(90), method=method).gather()
    assert relative_error(answer, d**p) <= 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [0, 1, 4])
def test_phi_is_its_series(k, method):
    A = random_tensor(70, 3, density=0.05)
    A[:, 0] = 0  # singular

    def series(M):
        return sum(np.linalg.matrix_power(M, j) / factorial(j + k) for j in range(25))

    answer = tta.funm_multiply(tta.phi(k), sparse_slices(A), B, method=method).gather()
    assert relative_error(answer, by_definition(series, A, B)) <= 1e-8


DENSITIES = {
    "singular at 0": (lambda t: t**-0.95, lambda x: np.pi / np.sin(0.95 * np.pi) * x**-0.95),
    "slow at infinity": (lambda t: t**-0.05, lambda x: np.pi / np.sin(0.05 * np.pi) * x**-0.05),
    "with a jump": (lambda t: 1 / t if t > 1.3 else 0, lambda x: np.log1p(x / 1.3) / x),
    "on an interval": (lambda t: (t < 2) * 1j, lambda x: 1j * np.log1p(2 / x)),
}


@pytest.mark.parametrize("method", ["auto", "restarted"])
@pytest.mark.parametrize("case", DENSITIES)
def test_a_stieltjes_function(case, method):
    density, f = DENSITIES[case]
    d = np.geomspace(0.1, 20, 90)
    result = tta.funm_multiply(tta.stieltjes(density), sp.diags(d), np.ones(90), method=method)
    assert relative_error(result.gather(), f(d)) <= 1e-8


@pytest.mark.parametrize(("power", "end"), [(-1, "at 0"), (0, "at infinity")])
def test_a_stieltjes_integral_that_diverges_is_refused(power, end):
    with pytest.raises(tta.DomainError, match=end):
        tta.stieltjes(lambda t: t**power)


@pytest.mark.parametrize(
    ("f", "of_matrix"),
    [
        (la.sqrtm, la.sqrtm),
        (np.sqrt, la.sqrtm),
        (cmath.log, la.logm),
        (lambda x: x**2, lambda M: M @ M),
        (lambda M: M @ M, lambda M: M @ M),
        (lambda x: 2 * x, lambda M: 2 * M),
        (lambda x: 1 / (1 + x), lambda M: la.inv(np.eye(len(M)) + M)),
        (tta.scalar_function(np.tanh), la.tanhm),
        (tta.matrix_function(la.cosm), la.cosm),
    ],
)
def test_a_callable_of_numbers_or_of_matrices(f, of_matrix):
    A = random_tensor(70, 3, shift=2)
    answer = tta.funm_multiply(f, A, B).gather()
    assert answer.dtype == float
    assert relative_error(answer, by_definition(of_matrix, A, B)) <= 1e-8


def test_a_callable_that_a_probe_cannot_place_asks_for_a_wrapper():
    with pytest.raises(tta.InputError, match="scalar_function"):
        tta.funm_multiply(lambda M: M.T, np.eye(2), np.ones(2))


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_polynomial_with_tubes_for_coefficients(is_complex, method):
    A, tubes = random_tensor(70, 3), random_tensor(4, 3, is_complex=is_complex)[0]
    power, expected = B, 0
    for tube in tubes:
        expected = expected + np.fft.ifft(np.fft.fft(power) * np.fft.fft(tube))
        power = by_definition(lambda M: M, A, power)
    answer = tta.funm_multiply(tta.polynomial(tubes), A, B, method=method).gather()
    assert np.iscomplexobj(answer) == is_complex
    assert relative_error(answer, expected) <= 1e-8


def test_a_function_of_real_numbers_only_is_refused_by_name():
    with pytest.raises(tta.InputError, match="f must accept complex numbers"):
        tta.funm_multiply(math.exp, np.diag([1.0, 2.0]), np.ones(2))


@pytest.mark.parametrize("method", ["arnoldi", "restarted"])
def test_a_ritz_value_in_the_middle_of_a_symmetric_gap_is_no_eigenvalue(method):
    hopping = np.resize([1.4, 0.6], 399)
    A, point = sp.diags([hopping, hopping], [-1, 1]), np.eye(400)[200]
    values, Q = np.linalg.eigh(A.toarray())
    answer = tta.funm_multiply("sign", A, point, method=method).gather()
    assert relative_error(answer, Q @ (np.sign(values) * Q[200])) <= 1e-8
