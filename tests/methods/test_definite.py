"""A solve with the comparison matrix proves a bound that lets a Dirichlet problem have a series."""

import math
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from methods.parts import chain, noise, task
from oracle import laplacian, on_grid, relative_error
from solvers.parallel.problems import by_rows
from tta_mpi._methods.series import price_if_tightened, tighten
from tta_mpi._slices import sparse
from tta_mpi._solver.run import placement


@pytest.fixture
def solves(monkeypatch):
    spy = Mock(wraps=sparse.supersolution)
    monkeypatch.setattr(sparse, "supersolution", spy)
    return spy


def neumann(A):
    return A - sp.diags(A @ np.ones(A.shape[0]))


def grounded(kind):
    """Return a grid of 12 x 12 whose Gershgorin discs reach 0, with random conductances."""
    random = np.random.default_rng(0)
    W = sp.triu(laplacian(12), 1, "csr")
    W.data *= random.uniform(0.2, 5, W.nnz)
    diagonal = sp.diags(laplacian(12) @ np.ones(144) - (W + W.T) @ np.ones(144))
    if kind == "magnetic":
        W = W * np.exp(0.3j)
    drift = 0.05 * (W - W.T) if kind == "drift" else 0 * W
    size = {"tiny": 1e-150, "huge": 1e150, "negative": -1}.get(kind, 1)
    return size * (diagonal + W + W.T.conj() + drift)


@pytest.mark.parametrize("kind", ["plain", "magnetic", "drift", "tiny", "huge", "negative"])
def test_the_bound_holds_and_is_within_a_small_factor(kind):
    A = grounded(kind)
    problem = task("invsqrt", A, np.ones(144))
    assert tighten(problem, math.inf)
    assert problem.meter.cost > 0
    assert price_if_tightened(problem) == math.inf
    enclosure = problem.slices.enclosure
    for direction in np.exp(2j * np.pi * np.arange(8) / 8):
        turned = direction * A.toarray()
        assert la.eigvalsh(turned + turned.conj().T)[-1] / 2 <= enclosure.growth(direction)
    least = np.abs(la.eigvalsh((A + A.T.conj()).toarray() / 2)).min()
    assert enclosure.distance(np.zeros(1))[0] > least / (10 if kind == "magnetic" else 2)


@pytest.mark.parametrize(
    ("f", "A"),
    [
        ("exp", laplacian(20)),
        ("sqrt", neumann(laplacian(20))),
        ("sqrt", laplacian(20) + sp.eye(400)),
        ("sqrt", laplacian(20) + 0.1 * chain(400, 0.2, drift=1) + 0.2 * sp.eye(400)),
        ("sqrt", laplacian(20) - sp.eye(400)),
    ],
)
def test_there_is_no_solve_where_it_is_needless_or_plainly_vain(f, A, solves):
    problem = task(f, A, np.ones(400))
    assert price_if_tightened(problem) == math.inf
    assert not tighten(problem, math.inf)
    assert not solves.called


@pytest.mark.parametrize("kind", ["indefinite", "floating part", "normalised"])
def test_the_solve_gives_up_early_and_is_not_repeated(kind, solves):
    floating = neumann(laplacian(30))
    scale = sp.diags(floating.diagonal() ** -0.5)
    A = {
        "indefinite": laplacian(30) - 0.03 * sp.eye(900),
        "floating part": sp.block_diag([laplacian(30), floating]),
        "normalised": scale @ floating @ scale,
    }[kind]
    problem = task("sqrt", A, np.ones(A.shape[0]))
    low = problem.slices.enclosure.low
    assert not tighten(problem, math.inf)
    assert not tighten(problem, math.inf)
    assert solves.call_count == 1
    assert problem.meter.products <= 160
    assert problem.slices.enclosure.low == low


def test_the_budget_is_kept():
    price = price_if_tightened(task("log", laplacian(60), np.ones(3600)))
    for budget in price * np.geomspace(0.01, 1, 7):
        problem = task("log", laplacian(60), np.ones(3600))
        has_moved = tighten(problem, budget)
        assert problem.meter.cost <= budget
    assert has_moved


@pytest.mark.parametrize(
    ("f", "values"), [("invsqrt", lambda z: z**-0.5), ("log", np.log), ("sqrt", np.sqrt)]
)
@pytest.mark.parametrize(("n0", "dimensions"), [(70, 2), (20, 3)])
def test_a_dirichlet_grid_gets_a_series(f, values, n0, dimensions):
    b = noise(n0**dimensions)
    result = tta.funm_multiply(f, laplacian(n0, dimensions), b)
    assert (result.method, result.evidence) == ("chebyshev", "bound")
    assert relative_error(result.gather(), on_grid(values, b, n0, dimensions)) < 1e-8


def test_a_chain_is_left_to_factors(solves):
    tta.funm_multiply("invsqrt", chain(3000), noise(3000))
    assert not solves.called


@pytest.mark.parametrize("n0", [20, 110])  # in a stack, and one at a time
def test_shifts_of_one_matrix_share_a_solve_that_a_solver_keeps(n0, solves):
    n = n0 * n0
    tie = 1e-4 * sp.eye(n)
    A = tta.Tensor([laplacian(n0) + 2 * tie, -tie, 0 * tie, -tie])
    B = noise(n, 4)
    shifts = 1e-4 * (2 - 2 * np.cos(np.arange(3) * np.pi / 2))
    with tta.Solver(A) as solver:
        solver.funm_multiply("sqrt", B, method="chebyshev")
        answer = solver.funm_multiply("log", B, method="chebyshev").gather()
    assert solves.call_count == 1
    parts = zip(shifts, np.fft.rfft(B).T, strict=True)
    expected = np.transpose([on_grid(lambda z, s=s: np.log(z + s), b, n0) for s, b in parts])
    assert relative_error(answer, np.fft.irfft(expected)) < 1e-8


def test_a_tensors_earlier_calls_do_not_change_an_answer():
    A, b = tta.Tensor([laplacian(30)]), noise(900, 1)
    before = tta.evolve(A, b, [50]).gather()
    tta.funm_multiply("log", A, b, method="chebyshev")
    assert (tta.evolve(A, b, [50]).gather() == before).all()


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["plain", "magnetic", "drift"])
def test_a_team_proves_the_bound(kind, comm, monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
    A, b = sp.csr_array(grounded(kind)), noise(144, 1)
    given, rows = by_rows([A], comm)
    result = tta.funm_multiply("sqrt", given, b[rows], method="chebyshev")
    assert result.evidence == "bound"
    assert relative_error(result.gather(), la.sqrtm(A.toarray()) @ b) < 1e-8
