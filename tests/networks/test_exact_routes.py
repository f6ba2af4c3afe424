"""Traces and diagonals by eigenvalues, pivots and selected inversion, and when they are taken."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from bench.networks import grid
from oracle import relative_error
from tta_mpi._estimators import slice_action
from tta_mpi._estimators.determinant import ByPivots
from tta_mpi._estimators.spectrum import BySpectrum
from tta_mpi._methods import METHODS
from tta_mpi._parallel import Group
from tta_mpi._slices import SelectedInversion, diagonal_pivots, factors_of
from tta_mpi._slices.solves import likely_fill
from tta_mpi._slices.solves.system import System
from tta_mpi._solver.run import placement


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sp.csr_array(matrix)[order][:, order]


def laplacian(n, tails, heads):
    links = sp.csr_array((np.ones(len(tails)), (tails, heads)), (n, n))
    return sp.csr_array(sp.diags_array((links + links.T).sum(axis=1)) - links - links.T)


def graph_with_hubs(n, links=3):
    """Each node joins some earlier ones, and most often the first."""
    tails = np.repeat(np.arange(1, n), links)
    return laplacian(
        n, tails, (tails * np.random.default_rng(0).random(len(tails)) ** 2).astype(int)
    )


def saddle_point(side):
    n = side**2
    B = sp.eye_array(n, n // 3) - 0.5 * sp.eye_array(n, n // 3, k=-7)
    return sp.block_array([[grid(side, 2)[0], B], [B.T, None]])


PATTERNS = {
    "mesh": lambda: grid(15, 2)[0],
    "cube with convection": lambda: grid(6, 3, 0.4)[0],
    "complex, indefinite": lambda: grid(15, 2)[0] - (1 + 0.01j) * sp.eye_array(225),
    "hubs": lambda: graph_with_hubs(200) + sp.eye_array(200),
    "star": lambda: laplacian(300, np.arange(1, 300), np.zeros(299, int)) + sp.eye_array(300),
    "one-way links": lambda: sp.triu(graph_with_hubs(200)) + sp.eye_array(200),
    "components": lambda: sp.block_diag([grid(9, 2)[0], sp.eye_array(90), grid(70, 1)[0]]),
    "saddle point": lambda: saddle_point(12),
    "full": lambda: np.random.default_rng(0).random((130, 130)) + 9 * np.eye(130),
    "one entry": lambda: np.full((1, 1), 4.0),
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_selected_inversion_finds_the_diagonal_of_the_inverse(pattern):
    A = shuffled(PATTERNS[pattern]())
    found, _ = SelectedInversion(A, lambda: None).diagonal(A.data)
    assert relative_error(found, la.inv(A.toarray()).diagonal()) < 1e-11


@pytest.mark.mpi
@pytest.mark.parametrize("side", [40, pytest.param(100, marks=pytest.mark.slow)])
def test_the_variances_of_a_grid_are_exact(side, monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
    A, values = grid(side, 2)
    k = np.arange(1, side + 1)
    squares = 2 / (side + 1) * np.sin(np.pi * np.outer(k, k) / (side + 1)) ** 2
    exact = (squares @ (1 / values).reshape(side, side) @ squares).ravel()
    result = tta.diagonal("inv", A)
    assert relative_error(result.gather()[:, 0], exact) < 1e-12
    assert (result.steps, result.evidence) == (0, "direct")


def test_the_error_of_an_ill_conditioned_inverse_is_reported():
    n = 3000
    i = np.arange(1, n + 1)
    result = tta.diagonal("inv", grid(n, 1)[0], rtol=1e-8)
    error = relative_error(result.gather()[:, 0], i * (n + 1 - i) / (n + 1))
    assert result.evidence == "direct"
    assert error <= result.error_estimate <= 1e-8


@pytest.mark.parametrize("call", [tta.trace, tta.diagonal])
def test_a_singular_laplacian_has_no_inverse(call):
    with pytest.raises(tta.DomainError, match="eigenvalue 0"):
        call("inv", graph_with_hubs(100))


def test_a_pivot_that_cancels_all_digits_is_not_believed(monkeypatch):
    monkeypatch.setattr("tta_mpi._slices.solves.fronts._WIDTH", 1)
    monkeypatch.setattr(slice_action, "ByDenseInverse", slice_action.BySelectedInversion)
    A = sp.kron(sp.eye_array(40), [[1e-20, 1], [1, 1e-20]], "csr") + sp.eye_array(80, k=2) / 2
    A = A + sp.eye_array(80, k=-2) / 3 + sp.diags_array(np.r_[1.0, np.zeros(79)])
    found = tta.diagonal("inv", A).gather()[:, 0]
    assert relative_error(found, la.inv(A.toarray()).diagonal()) < 1e-8


@pytest.mark.parametrize("kind", ["definite", "indefinite", "accretive", "H-matrix"])
def test_the_logdet_of_a_full_slice_comes_from_lapack(kind, monkeypatch):
    monkeypatch.setattr("tta_mpi._slices.solves.lu.splu", None)
    monkeypatch.setattr("tta_mpi._estimators.determinant.eigvals", None)
    monkeypatch.setattr(BySpectrum, "answer", None)
    X, Y = np.random.default_rng(0).standard_normal((2, 100, 100))
    A = {
        "definite": X @ X.T,
        "indefinite": X + X.T,
        "accretive": X @ X.T + 300j * (Y + Y.T),
        "H-matrix": (X + 1j * Y + 200 * np.eye(100)) * np.geomspace(1, 1e4, 100),
    }[kind]
    values = la.eigvalsh(A) if np.isrealobj(A) else la.eigvals(A)
    assert tta.logdet(sp.csr_array(A)).value == pytest.approx(np.log(values + 0j).sum(), rel=1e-10)


def test_a_matrix_that_fills_in_gets_dense_factors():
    random = np.random.default_rng(0)
    A = sp.csr_array(random.random((300, 300)) * (random.random((300, 300)) < 0.05) + np.eye(300))
    assert likely_fill(A).is_full
    assert factors_of(System(A, Group()), fill=likely_fill(A)).entries == 300**2
    assert not likely_fill(grid(17, 2)[0]).is_full


def test_dense_pivots_are_the_ratios_of_leading_minors():
    A = np.random.default_rng(0).standard_normal((11, 11))
    minors = [la.det(A[:k, :k]) for k in range(1, 12)]
    assert np.cumprod(diagonal_pivots(A)) == pytest.approx(minors)


@pytest.mark.parametrize("shift", [200, 200 + 1j, -0.5])
def test_a_hub_is_factorised_once(shift, monkeypatch):
    monkeypatch.setattr("tta_mpi._estimators.determinant.diagonal_pivots", None)
    n = 300
    A = np.eye(n, k=1) + np.eye(n, k=-1)
    A[0, 2:] = A[2:, 0] = 1e-3
    exact = np.log(la.eigvalsh(A) + shift + 0j).sum()
    assert tta.logdet(sp.csr_array(A + shift * np.eye(n))).value == pytest.approx(exact, rel=1e-10)


def test_a_logdet_is_sampled_where_factors_cost_more(monkeypatch):
    monkeypatch.setattr(ByPivots, "answer", None)
    A, values = grid(18, 3)
    found = tta.logdet(A + 3 * sp.eye_array(18**3))
    assert found.value == pytest.approx(np.log(values + 3).sum(), rel=1e-3)


@pytest.mark.parametrize("n", [600, pytest.param(1200, marks=pytest.mark.slow)])
def test_a_graphs_energy_takes_only_eigenvalues(n, monkeypatch):
    monkeypatch.setattr("tta_mpi._functions.dense.eigenpairs._eigenvectors", None)
    L = graph_with_hubs(n)
    A = L - L.diagonal().mean() * sp.eye_array(n)
    found = tta.trace(np.abs, A)
    assert found.value == pytest.approx(la.svdvals(A.toarray()).sum(), rel=1e-12)
    assert found.samples == 0


@pytest.mark.mpi
def test_a_solve_that_overruns_its_forecast_gives_way(monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
    monkeypatch.setattr(slice_action, "_FIRST_BUDGET", np.inf)
    monkeypatch.setattr(slice_action, "_UNNOTICED", 0)
    monkeypatch.setattr(slice_action, "_BUDGET", 1e-6)
    monkeypatch.setattr("tta_mpi._methods.choose._AUTOMATIC", [METHODS["arnoldi"]])
    A, values = grid(24, 2)
    result = tta.diagonal(np.abs, A - 3 * sp.eye_array(24**2))
    assert result.gather().sum() == pytest.approx(abs(values - 3).sum(), rel=1e-12)
    assert result.steps == 0


@pytest.mark.parametrize("kind", ["on the cut", "singular", "not normal", "skew", "graded"])
def test_eigenvalues_give_the_principal_root(kind):
    n = 80
    random = np.random.default_rng(0)
    X = la.qr(random.standard_normal((n, n)))[0]
    z = np.linspace(0, 3, n) - {"on the cut": 1, "singular": 0}.get(kind, -1)
    if kind == "not normal":
        X = X + np.eye(n, k=1) / 2
    if kind == "skew":
        z = 1j * z - 0.5
    if kind == "graded":
        X = la.block_diag(1, la.qr(X[1:, 1:])[0])
        z[0] = 1e14
    A, exact = (X * z) @ la.inv(X), ((X * np.sqrt(z + 0j)) @ la.inv(X)).diagonal()
    assert tta.trace("sqrt", A).value == pytest.approx(exact.sum(), rel=1e-9)
    found = tta.diagonal("sqrt", A).gather()[:, 0]
    assert found == pytest.approx(exact, rel=1e-8)
    assert np.iscomplexobj(found) == (kind in ("on the cut", "skew"))
