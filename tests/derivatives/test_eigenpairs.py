"""Derivatives from one eigendecomposition, and the block matrix where that fails."""

import numpy as np
import pytest
import scipy.linalg as la

import tta_mpi as tta
from oracle import relative_error
from tta_mpi._derivatives import projection, spectral
from tta_mpi._derivatives.differences import divided_differences
from tta_mpi._functions import Exponential, as_function

N = 8
RANDOM = np.random.default_rng(0)
Q = la.qr(RANDOM.standard_normal((N, N)))[0]
B, W, E, SKEWED = RANDOM.standard_normal((4, N, N))
MATRICES = {
    "repeated": Q * np.repeat([1, 2.0], N // 2) @ Q.T,
    "clustered": Q * (1 + np.geomspace(1e-14, 1, N)) @ Q.T,
    "not normal": 3 * np.eye(N) + SKEWED / 2,
    "complex": 3 * np.eye(N) + SKEWED / 2 + 0.3j * E,
}
OF_MATRIX = {"exp": la.expm, "sqrt": la.sqrtm, "log": la.logm, "cos": la.cosm}


def by_block(f, A, direction):
    return OF_MATRIX[f](np.block([[A, direction], [0 * A, A]]))[:N, N:]


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(0) or function(*given))
    return calls


def assert_branches(A, times):
    weights = np.random.default_rng(1).standard_normal((len(times), *A.shape))
    dA, dB = tta.evolve_gradient(A, np.eye(len(A)), times, weights)
    pairs = [la.expm_frechet(-t * A.T, -t * w) for t, w in zip(times, weights, strict=True)]
    adjoint = sum(F @ w for (F, _), w in zip(pairs, weights, strict=True))
    assert relative_error(dA.slices()[0], sum(L for _, L in pairs)) < 1e-8
    assert relative_error(dB.gather(), adjoint) < 1e-8


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9, 1e-4, 0.01, 0.02, 1])
def test_divided_differences_do_not_cancel(gap):
    z = np.array([1, 1 + gap])
    gap = z[1] - z[0]
    ((_, _, of_root),) = divided_differences(as_function("sqrt"), z)
    assert of_root[0] == pytest.approx(1 / np.add.outer(z**0.5, z**0.5), rel=1e-13)
    rates = np.array([0, 1e-9, -1, -30])
    ((_, _, of_exp),) = divided_differences(Exponential(rates), z)
    exact = np.exp(rates) * (np.expm1(rates * gap) / gap if gap else rates)
    assert of_exp[:, 0, 1] == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("f", OF_MATRIX)
@pytest.mark.parametrize("kind", MATRICES)
def test_eigenpairs_give_both_derivatives(monkeypatch, kind, f):
    monkeypatch.delattr(projection, "_corner")
    monkeypatch.delattr("tta_mpi._derivatives.frechet.Block")
    A = MATRICES[kind]
    dA, _ = tta.gradient(f, A, B, W)
    assert relative_error(dA.slices()[0], by_block(f, A.conj().T, W @ B.T)) < 1e-11
    along = tta.frechet_multiply(f, A, 1j * E, B).gather()
    assert relative_error(along, by_block(f, A, 1j * E) @ B) < 1e-11


@pytest.mark.mpi
def test_one_decomposition_serves_all_branches_of_a_tree(monkeypatch):
    random = np.random.default_rng(0)
    exchanges = np.triu(random.random((20, 20)), 1)
    rates = (exchanges + exchanges.T) * random.dirichlet(np.ones(20))
    monkeypatch.delattr(projection, "_corner")
    calls = calls_of(monkeypatch, spectral, "_gradient")
    assert_branches(np.diag(rates.sum(1)) - rates, np.geomspace(1e-3, 10, 20))
    assert len(calls) <= 1


@pytest.mark.parametrize("gap", [0, 0.02])
def test_a_nearly_defective_slice_takes_one_block_matrix_for_each_time(monkeypatch, gap):
    calls = calls_of(monkeypatch, projection, "_dense_derivative")
    A = Q @ (np.diag(1 + gap * np.arange(N)) - np.eye(N, k=1)) @ Q.T
    assert_branches(A, [0.1, 1, 3])
    assert len(calls) == 3
    along = tta.frechet_multiply("exp", A, E, B).gather()
    assert relative_error(along, by_block("exp", A, E) @ B) < 1e-8


@pytest.mark.parametrize("gap", [0.5, 0.2, 0.1])
def test_the_estimate_covers_the_error_of_ill_conditioned_eigenvectors(gap):
    A = Q @ (np.diag(1 + gap * np.arange(N)) - np.eye(N, k=1)) @ Q.T
    dA, dB = tta.gradient("exp", A, B, W, rtol=1e-2)
    assert relative_error(dA.slices()[0], by_block("exp", A.T, W @ B.T)) <= dB.error_estimate
