"""Sums of phi functions, and sources that are functions of time."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import erf

import tta_mpi as tta
from oracle import laplacian, on_grid, relative_error
from pde.problems import N3, coupled, elements, forced, phi_sum

METHODS = ["auto", "direct", "chebyshev", "taylor", "arnoldi", "restarted", "shift-invert", "paper"]


def draw(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def assert_sums(result, matrix, Bs, times):
    for t, answer in zip(times, result.gather(), strict=True):
        assert relative_error(answer, phi_sum(matrix, Bs, t)) < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_sum(method):
    (A, matrix), Bs, times = coupled("fft", 20), list(draw(4, 20, 2, N3)), [0.5, -1, 0, 0.3j]
    assert_sums(tta.phi_multiply(A, Bs, times, method=method), matrix, Bs, times)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "chebyshev", "arnoldi", "shift-invert"])
def test_a_split_slice_gives_the_sum(splitting, method):
    K, Bs = elements(30)[0], list(draw(3, 30, 1))
    assert_sums(tta.phi_multiply(-K, Bs, [0.1], method=method), -K.toarray(), Bs, [0.1])


@pytest.mark.parametrize("sizes", [(1, 1e12, 1e-12), (1e-200, 0, 1e100), (0, 0, 1), (0, 1, 1e9)])
@pytest.mark.parametrize("times", [[1.0], [1e-9, 2.0]])
def test_terms_and_times_may_differ_by_many_orders(sizes, times):
    K = elements(120)[0] / 10
    Bs = [size * B for size, B in zip(sizes, draw(3, 120, 1), strict=True)]
    assert_sums(tta.phi_multiply(-K, Bs, times), -K.toarray(), Bs, times)


def test_five_terms_take_about_the_products_of_one():
    A, Bs = aslinearoperator(-laplacian(30)), list(draw(5, 900))
    assert tta.phi_multiply(A, Bs, [3]).matvecs < 2 * tta.phi_multiply(A, Bs[:1], [3]).matvecs


def test_a_long_time_reaches_the_steady_state():
    b, g = draw(2, 1600)
    U = tta.phi_multiply(-laplacian(40), [b, g], [1e5]).gather()[0]
    assert relative_error(U, on_grid(lambda z: 1 / z, g, 40)) < 1e-8


@pytest.mark.mpi
def test_a_checkpoint_of_evolve_is_not_taken_for_a_sum(shared_tmp_path):
    (A, _), (B, G) = coupled("fft", 8), draw(2, 8, N3)
    tta.evolve(A, B, [1], source=G, checkpoint=shared_tmp_path)
    with pytest.raises(tta.InputError, match="times"):
        tta.phi_multiply(A, [B, G], [-1], checkpoint=shared_tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("Bs", "cause"), [(np.ones(3), "a list"), ([], "a list"), ([np.ones(3), np.ones(2)], "B1 has")]
)
def test_wrong_terms_are_refused(Bs, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.phi_multiply(np.eye(3), Bs, [1])


@pytest.mark.mpi
def test_a_source_that_oscillates_resumes_from_a_checkpoint(shared_tmp_path):
    (A, matrix), (B, G), times = coupled("reactions", 6), draw(2, 6, N3), [0.4, 0, 0.1]
    for has_work in (True, False):
        result = tta.evolve(A, B, times, lambda t: np.cos(5 * t) * G, checkpoint=shared_tmp_path)
        assert (result.matvecs > 0) == has_work
        for t, U in zip(times, result.gather(), strict=True):
            assert np.isrealobj(U)
            assert relative_error(U, forced(matrix, B, G, 5, t)) < 1e-8


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_a_stiff_problem_with_a_source_keeps_the_tolerance(rtol):
    K, (B, G), times = elements(150)[0] * 10, draw(2, 150, 1), [1e-3, 1]
    result = tta.evolve(K, 0 * B, times, lambda t: np.cos(9 * t) * G, rtol=rtol)
    for t, U in zip(times, result.gather(), strict=True):
        assert relative_error(U, forced(K.toarray(), 0 * B, G, 9, t)) < rtol


def test_many_times_share_the_pieces_of_a_source():
    (A, matrix), (B, G), times = coupled("fft", 5), draw(2, 5, N3), np.linspace(0.02, 1, 50)
    result = tta.evolve(A, B, times, lambda t: np.cos(3 * t) * G, method="direct")
    assert result.steps < len(times)
    for t, U in zip(times[::7], result.gather()[::7], strict=True):
        assert relative_error(U, forced(matrix, B, G, 3, t)) < 1e-8


def test_a_source_serves_negative_and_complex_times():
    (A, matrix), (B, G), times = coupled("fft", 5), draw(2, 5, N3), [-0.5, 0.3j]
    result = tta.evolve(A, B, times, lambda t: np.cos(t) * G)
    for t, U in zip(times, result.gather(), strict=True):
        assert relative_error(U, forced(matrix, B, G, 1, t)) < 1e-8


RATES = np.array([0.5, 3.0])


def _pulse(t):
    middle = 0.6 + RATES * 0.02**2 / 2
    area = 0.01 * np.sqrt(np.pi) * (erf((t - middle) / 0.02) + erf(middle / 0.02))
    return area * np.exp(-RATES * (t - 0.6) + (0.01 * RATES) ** 2)


@pytest.mark.parametrize(
    ("g", "U"),
    [
        (lambda t: t > 0.337, lambda t: -np.expm1(-RATES * (t - 0.337)) / RATES),
        (lambda t: np.exp(-(((t - 0.6) / 0.02) ** 2)), _pulse),
    ],
    ids=["jump", "pulse"],
)
def test_a_source_need_not_be_smooth_or_slow(g, U):
    result = tta.evolve(sp.diags(RATES), [0, 0], [1], lambda t: g(t) * np.ones(2))
    assert relative_error(result.gather()[0], U(1)) < 1e-8


def test_the_tolerance_holds_where_the_answer_fades_with_the_source():
    result = tta.evolve(sp.diags(RATES + 2), [0, 0], [30], lambda t: np.exp(-t) * np.ones(2))
    assert relative_error(result.gather()[0], np.exp(-30) / (RATES + 1)) < 1e-8


def test_a_source_may_return_the_same_array_each_time():
    buffer = np.empty(2)
    result = tta.evolve(np.zeros((2, 2)), [0, 1], [2], lambda t: np.multiply(t, [1, 3], buffer))
    assert relative_error(result.gather()[0], [2, 7]) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("g", "cause"), [(lambda t: np.ones(2), "has shape"), (lambda t: [t, t, np.nan], "NaN")]
)
def test_a_wrong_source_is_refused(g, cause):
    with pytest.raises(tta.InputError, match=rf"source\(t\).*{cause}"):
        tta.evolve(la.hilbert(3), np.ones(3), [1], g)
