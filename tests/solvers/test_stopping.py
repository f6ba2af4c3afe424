"""The tolerance is kept, or the call says that it was not."""

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import METHODS, laplacian, on_grid, relative_error

L, b = laplacian(24), np.random.default_rng(0).standard_normal(24**2)
EXACT = on_grid(lambda x: x**-0.5, b, 24)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-11])
def test_the_estimate_is_above_the_error_and_below_rtol(rtol, method):
    result = tta.funm_multiply("invsqrt", L, b, rtol=rtol, method=method)
    assert relative_error(result.gather(), EXACT) <= result.error_estimate <= rtol


@pytest.mark.parametrize("method", METHODS)
def test_the_tolerance_holds_at_each_time_of_a_decay(method):
    times = [0.01, 1, 30, 300]
    U = tta.evolve(L, b, times, method=method).gather()
    for state, t in zip(U, times, strict=True):
        assert relative_error(state, on_grid(lambda x, t=t: np.exp(-t * x), b, 24)) <= 1e-8


def test_atol_stops_a_run_whose_answer_is_tiny():
    strict, loose = (tta.evolve(L, b, [900], atol=atol, method="arnoldi") for atol in (0, 1e-4))
    assert np.linalg.norm(loose.gather()[0] - on_grid(lambda x: np.exp(-900 * x), b, 24)) <= 1e-4
    assert loose.steps < strict.steps


@pytest.mark.parametrize("method", ["auto", "restarted"])
@pytest.mark.parametrize("weight", [1, 1e-2])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-7, 1e-9])
def test_a_small_outlier_that_short_cycles_hardly_see(rtol, weight, method):
    d, v = np.r_[2e-3, np.linspace(1, 12, 150)], np.r_[weight, np.ones(150)]
    answer = tta.funm_multiply("log", sp.diags(d), v, rtol=rtol, method=method).gather()
    assert relative_error(answer, np.log(d) * v) <= rtol


def test_a_function_that_advances_every_other_step():
    path = sp.diags([9.0, 9.0], [-1, 1], (200, 200))
    values, Q = np.linalg.eigh(path.toarray())
    answer = tta.funm_multiply("cos", path, np.eye(200)[100], rtol=1e-4).gather()
    assert relative_error(answer, Q @ (np.cos(values) * Q[100])) <= 1e-4


@pytest.mark.mpi
@pytest.mark.parametrize("method", [*METHODS, "paper"])
def test_max_steps_raises_with_the_best_answer_so_far(method):
    with pytest.raises(tta.ConvergenceError, match=r"after 10 steps.*max_steps") as caught:
        tta.funm_multiply("invsqrt", L, b, method=method, max_steps=10)
    result = caught.value.result
    assert (result.converged, result.steps) == (False, 10)
    assert 1e-8 < relative_error(result.gather(), EXACT) < 0.5
    assert result.error_estimate > 1e-8
    assert str(result).startswith("Not converged after 10 steps")


@pytest.mark.parametrize("method", METHODS)
def test_an_rtol_below_rounding_is_refused_without_running_on(method):
    with pytest.raises(tta.ConvergenceError, match="Rounding") as caught:
        tta.funm_multiply("exp", L, b, rtol=1e-17, method=method)
    assert caught.value.result.steps < 100
    assert relative_error(caught.value.result.gather(), on_grid(np.exp, b, 24)) < 1e-11


def test_a_basis_that_outgrows_max_memory_is_refused_but_auto_goes_on():
    with pytest.raises(tta.ConvergenceError, match="max_memory"):
        tta.funm_multiply("invsqrt", L, b, method="arnoldi", max_memory=2e5)
    with pytest.raises(tta.InputError, match="factors"):
        tta.funm_multiply(
            "invsqrt", L, b, method="shift-invert", preconditioner="lu", max_memory=2e5
        )
    for f, method in ("invsqrt", "chebyshev"), (lambda x: x**-0.5, "restarted"):
        result = tta.funm_multiply(f, L, b, max_memory=2e5)
        assert result.method == method
        assert relative_error(result.gather(), EXACT) <= 1e-8


@pytest.mark.mpi
def test_a_slice_that_hardly_counts_stops_early():
    B = np.fft.ifft(np.c_[b, 1e-6 * b]).real
    result = tta.funm_multiply("invsqrt", [L + sp.eye(576) / 10, 0 * L], B, method="arnoldi")
    exact = on_grid(lambda x: (x + 0.1) ** -0.5, b, 24)
    assert relative_error(result.gather(), np.fft.ifft(np.c_[exact, 1e-6 * exact])) <= 1e-8
    assert result.history[1].steps[-1] < 0.75 * result.history[0].steps[-1]


@pytest.mark.parametrize("f", ["inv", "log"])
def test_a_slice_that_is_singular_but_for_the_rounding_of_the_fft(f):
    with pytest.raises(tta.DomainError, match="Fourier slice 0"):
        tta.funm_multiply(f, np.array([[[0.1, 0.2, -0.3]]]), [[1, 0, 0]])


def test_a_slice_is_judged_by_its_answer_and_not_by_b():
    identity = sp.eye(24**2)
    B = np.fft.ifft(np.c_[b, 1e-5 * b]).real
    answer = tta.funm_multiply("exp", [L + 10 * identity, -10 * identity], B).gather()
    grown = on_grid(np.exp, b, 24)
    assert relative_error(answer, np.fft.ifft(np.c_[grown, 1e-5 * np.exp(20) * grown])) <= 1e-8


def test_auto_factorises_a_stiff_grid_and_not_an_expander():
    fine = 61**2 * laplacian(60)
    start = np.random.default_rng(0).random(3600)
    result = tta.evolve(fine, start, [0.5, 1, 2])
    assert result.method == "shift-invert"
    assert result.steps < 40
    assert (
        relative_error(result.gather()[1], on_grid(lambda x: np.exp(-(61**2) * x), start, 60))
        <= 1e-8
    )
    edges = sp.random(3600, 3600, 2e-3, random_state=0)
    graph = sp.csgraph.laplacian(edges + edges.T)
    assert tta.evolve(graph, start, [50]).method != "shift-invert"


def test_the_callback_and_the_history_tell_of_each_test():
    heard = []
    result = tta.funm_multiply(
        "exp", [L, L / 2, 0 * L], np.c_[b, b[::-1], 0 * b], callback=heard.append
    )
    assert sorted(result.history) == sorted(p.slice for p in heard if p.done) == [0, 1]
    for k, history in result.history.items():
        tests = [(p.steps, p.error_estimate) for p in heard if p.slice == k and not p.done]
        assert tests == list(zip(history.steps, history.estimates, strict=True))
        assert len(tests) < history.steps[-1] / 2
    assert result.matvecs == sum(history.steps[-1] for history in result.history.values())


@pytest.mark.parametrize("method", ["auto", "restarted"])
@pytest.mark.parametrize(("f", "p"), [("invsqrt", -0.5), ("inv", -1)])
@pytest.mark.parametrize("smallest", [1e-3, 1e-6])
def test_a_faint_eigenvalue_near_the_singularity_but_within_gershgorin(smallest, f, p, method):
    d, v = np.r_[smallest, np.linspace(1, 10, 999)], np.r_[3e-3, np.ones(999)]
    answer = tta.funm_multiply(f, sp.diags(d), v, rtol=1e-2, method=method).gather()
    assert relative_error(answer, d**p * v) <= 1e-2


@pytest.mark.parametrize("level", [0, 1])
def test_a_callable_that_is_flat_at_the_first_ritz_values(level):
    def window(x):
        return level + np.exp(-1e3 * (x - 1.3) ** 2)

    d = np.linspace(0, 4, 300)
    answer = tta.funm_multiply(window, sp.diags(d), np.ones(300), rtol=1e-3).gather()
    assert relative_error(answer, window(d)) <= 1e-3


@pytest.mark.mpi
@pytest.mark.parametrize("shifts", [[-0.5, -1, -2 + 0.01j], [-0.5, 1]])
def test_shifts_inside_the_spectrum_get_a_factorisation_each(shifts):
    line, v = laplacian(3000, 1), np.random.default_rng(0).standard_normal(3000)
    X = tta.solve_shifted(line, v, shifts, max_steps=500).gather()
    for x, s in zip(X, shifts, strict=True):
        assert relative_error(x, on_grid(lambda x, s=s: 1 / (x + s), v, 3000, 1)) <= 1e-8


def test_auto_stays_with_the_inverse_once_that_has_shown_the_conditioning():
    v = np.random.default_rng(0).standard_normal(3000)
    result = tta.funm_multiply("invsqrt", laplacian(3000, 1), v, rtol=1e-2, max_steps=500)
    assert relative_error(result.gather(), on_grid(lambda x: x**-0.5, v, 3000, 1)) <= 1e-2
