"""What the Krylov methods ask of f: f(H) e_1, shift-and-invert, and sums of resolvents."""

import numpy as np
import pytest
import scipy.linalg as la

from oracle import OF_MATRIX
from tta_mpi._functions import (
    Exponential,
    Inverted,
    Resolvent,
    as_function,
    krylov_columns,
    power,
    stieltjes,
)


def projections(m):
    rng = np.random.default_rng(m)
    below = np.diag(rng.uniform(0.2, 0.5, m - 1), -1)
    diagonal, phases = np.diag(rng.uniform(2, 3, m)), np.exp(1j * rng.normal(size=m))
    T = diagonal + below + below.T
    return {
        "symmetric": T,
        "Hermitian": phases[:, None] * T / phases,
        "shifted skew": 2 * np.eye(m) + below - below.T,
        "rotated": (1 + 0.5j) * T + 0.3j * np.eye(m),
        "Hessenberg": T + np.triu(rng.normal(size=(m, m))) / m,
        "defective": 2 * np.eye(m) + below,
    }


FUNCTIONS = {name: (name, reference) for name, reference in OF_MATRIX.items()} | {
    "scalar callable": (np.log, la.logm),
    "matrix callable": (la.expm, la.expm),
    "cube": (power(3), lambda M: M @ M @ M),
}


@pytest.mark.parametrize("kind", projections(2))
@pytest.mark.parametrize("m", [1, 2, 9, 40])
def test_columns_plain_and_inverted(m, kind):
    H = projections(m)[kind]
    for name, (f, reference) in FUNCTIONS.items():
        f, exact = as_function(f), reference(H)[:, 0]
        problems = [(f, H)] + [
            (Inverted(f, pole), la.inv(H - pole * np.eye(m))) for pole in (-1.0, 1j)
        ]
        for g, K in problems:
            for with_errors in (False, True):
                columns, errors, ritz, on_cut = krylov_columns(g, K, 0.0, with_errors)
                assert la.norm(columns[0] - exact) < 1e-12 * la.norm(exact), name
                assert errors[0] < 1e-11 * la.norm(exact) if with_errors else errors is None
                assert ritz.sum() == pytest.approx(K.trace())
                assert np.isrealobj(columns) == (np.isrealobj(K) and g.is_real)
                assert not on_cut


@pytest.mark.parametrize("kind", projections(2))
def test_many_times(kind):
    H, times = projections(35)[kind], np.linspace(0, 5, 20)
    for rates in (-times, 1j * times):
        columns = krylov_columns(Exponential(rates), H, 0.0, False)[0]
        exact = np.array([la.expm(rate * H)[:, 0] for rate in rates])
        assert (la.norm(columns - exact, axis=1) < 1e-12 * la.norm(exact, axis=1)).all()


@pytest.mark.parametrize("kind", projections(2))
@pytest.mark.parametrize("name", ["exp", "sqrt", "inv"])
def test_the_error_is_what_the_noise_does(name, kind):
    H, E = projections(20)[kind], np.random.default_rng(7).normal(size=(20, 20))
    moved = la.norm((OF_MATRIX[name](H + 1e-9 * E / la.norm(E, 2)) - OF_MATRIX[name](H))[:, 0])
    assert 1 < krylov_columns(as_function(name), H, 1e-9, True)[1][0] / moved < 100


def test_a_column_is_nan_only_where_f_is_undefined():
    H = np.array([[1.0, 1], [1, 1]])
    columns, errors, _, _ = krylov_columns(Resolvent(np.array([0.0, 1])), H, 0.0, True)
    assert np.isnan(columns[0]).all()
    assert errors[0] == np.inf
    assert columns[1] == pytest.approx([2 / 3, -1 / 3])
    assert np.isnan(krylov_columns(as_function("exp"), np.inf * H, 0.0, False)[0]).all()


@pytest.mark.parametrize("pole", [None, -0.1])
def test_a_ritz_value_that_rounding_keeps_off_zero(pole):
    H = np.diag(np.r_[1, np.full(38, 2.0), 1]) - np.eye(40, k=1) - np.eye(40, k=-1)
    z, X = la.eigh(H)
    exact = X[:, 1:] @ (np.sqrt(z[1:]) * X[0, 1:])
    f = as_function("sqrt")
    if pole:
        f, H = Inverted(f, pole), la.inv(H - pole * np.eye(40))
    columns, errors, _, on_cut = krylov_columns(f, H, 0.0, True)
    assert la.norm(columns[0] - exact) < 1e-13
    assert errors[0] < 1e-12
    assert not on_cut


@pytest.mark.parametrize("y", [1e-18, 0, -1e-18])
def test_an_infinite_ritz_value_has_decayed(y):
    X = np.array([[0.6, 0.8], [0.8, -0.6]])
    f = Inverted(Exponential(np.array([-1.0])), -1.0)
    columns = krylov_columns(f, X * [0.5, y] @ X, 0.0, False)[0]
    assert columns[0] == pytest.approx(np.exp(-1) * 0.6 * X[0])


@pytest.mark.parametrize(
    "f",
    [
        *map(as_function, ["log", "sqrt", "invsqrt", "inv"]),
        *map(power, [-0.95, 0.05, 1.5]),
        stieltjes(lambda t: 1.0 * (t > 1) / t),
    ],
    ids=repr,
)
def test_a_rule_gives_the_error_of_interpolation(f):
    """f less its interpolant at the Ritz values is the rule's sum, weighted by the residuals."""
    ritz, z = np.array([0.1, 0.5, 2, 9]), np.array([0.05, 1, 3 + 1j, 10])
    exact = f.values(z)[0] - np.polyval(np.polyfit(ritz, f.values(ritz)[0], 3), z)
    rule = f.quadrature(0.05, 10, 0)
    residuals = np.prod((z[:, None, None] - ritz) / (rule.nodes[:, None] - ritz), axis=-1)
    terms = residuals / (z[:, None] - rule.nodes)
    assert terms @ rule.weights[0] == pytest.approx(exact, rel=1e-10)
    assert (abs(terms @ rule.defect[0]) <= 1e-6 * abs(exact)).all()


def test_a_stieltjes_function_with_a_jump():
    z = np.array([1e-3, 1, 2 + 3j, 1e4])
    assert stieltjes(lambda t: (t > 1) / t).values(z)[0] == pytest.approx(np.log1p(z) / z, 1e-11)


@pytest.mark.parametrize("name", ["cos", "sin"])
def test_sums_of_exponentials(name):
    family, mixture = as_function(name).exponentials()
    z = np.array([0.3, -2 + 1j])
    assert (mixture @ family.values(z))[0] == pytest.approx(getattr(np, name)(z))


def test_a_smooth_callable_feels_the_noise_near_zero():
    H = np.array([[1.0, 1], [1, 1]]) * 1e20  # the small Ritz value is anywhere within 1e4 of 0
    assert krylov_columns(as_function(lambda x: np.exp(-x)), H, 0.0, True)[1][0] > 0.1
    columns, errors, _, _ = krylov_columns(as_function(lambda x: np.exp(-(x**0.5))), H, 0.0, True)
    assert columns[0] == pytest.approx([0.5, -0.5])
    assert errors[0] < 1e-14
