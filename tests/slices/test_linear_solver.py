"""The linear solver on one rank: its factors, its errors, and the forecast of its size."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from tta_mpi._parallel import Group
from tta_mpi._slices import FactorSolver, Request, SingularError, TooLargeError
from tta_mpi._slices.solves import lu
from tta_mpi._slices.solves.factors import factors_of
from tta_mpi._slices.solves.fill import front_widths, likely_fill
from tta_mpi._slices.solves.system import System


class Solver(FactorSolver):
    def solve(self, b, *request, **named):
        return super().solve(b, Request(*request, **named))


def solver(A, **options):
    return Solver(A, Group(), **options)


def equilibrated_factors(A):
    system = System(A, Group())
    return system.rows, factors_of(system)


def line(m):
    return sp.csr_array(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (m, m)))


def grid(*sizes):
    return sp.csr_array(sp.kronsum(line(sizes[0]), grid(*sizes[1:]))) if sizes[1:] else line(*sizes)


def graph(i, j, n):
    W = sp.csr_array((np.ones(len(i)), (i, j)), (n, n))
    return sp.csr_array(sp.diags((W + W.T).sum(1) + 1) - W - W.T)


def scattered(kind, dtype):
    """A matrix that needs pivoting, with rows in very different units."""
    rng = np.random.default_rng(0)
    n = {"one": 1, "two": 2}.get(kind, 120)
    i, j = np.indices((n, n))
    kept = {"tridiagonal": abs(i - j) <= 1, "banded": (i - j <= 3) & (j - i <= 2)}.get(
        kind, (rng.random((n, n)) < 0.03) | (j == (i + 1) % n) | (n < 3)
    )
    A = rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if dtype is complex else 0)
    return A * kept, 10.0 ** rng.integers(-30, 30, (n, 1))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", ["one", "two", "tridiagonal", "banded", "sparse", "dense"])
def test_solves_and_determinant(kind, dtype):
    A, units = scattered(kind, dtype)
    form = np.array if kind == "dense" else sp.csr_array
    factors = solver(form(units * A))
    scaled, inverse = equilibrated_factors(form(units * A))
    rng = np.random.default_rng(1)
    real = rng.normal(size=(len(A), 3))
    for b in (real, real + 1j * real[::-1]):
        before = b.copy()
        assert np.allclose(factors.solve(units * b).x, np.linalg.solve(A, b))
        assert np.allclose(scaled.conj().T @ inverse.apply(b.copy(), adjoint=True), b)
        assert np.allclose(factors.solve(units * b, rtol=0).x, np.linalg.solve(A, b))
        assert (b == before).all()
    sign, logarithm = np.linalg.slogdet(A)
    found = factors.log_determinant()
    assert found.real == pytest.approx(logarithm + np.log(units).sum())
    assert np.exp(1j * found.imag) == pytest.approx(sign)


def conductor():
    k = np.where(np.arange(41) < 10, 2.0**27, 1)
    return sp.kronsum(sp.diags([-k[1:-1], k[:-1] + k[1:], -k[1:-1]], [-1, 0, 1]), line(40))


HARD = {
    "long line": (line(2000), 1e-9),
    "small diagonal": (grid(50, 50) - (4 - 2.0**-6) * sp.eye(2500), 1e-11),
    "indefinite": (grid(50, 50) - 1.125 * sp.eye(2500), 1e-11),
    "imaginary shift": (grid(40, 40) - (4 - 1j / 128) * sp.eye(1600), 1e-11),
    "conductor": (conductor(), 1e-11),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("target", [0, 1e-4])
def test_the_error_is_bounded_and_not_by_too_much(name, target):
    A, allowed = HARD[name]
    exact = np.random.default_rng(0).integers(1, 9, (A.shape[0], 2)) * [1.0, 0.0]
    x, errors, *_ = solver(sp.csr_array(A)).solve(A @ exact, rtol=target)  # A @ exact is exact
    assert np.linalg.norm(x - exact) <= errors[0] <= (target or allowed) * np.linalg.norm(exact)
    assert errors[1] == 0


@pytest.mark.parametrize("diagonal", [0.012, 1.1, 1, 1e-14, 0.01j])
def test_a_plain_solve_is_stable_however_weak_the_diagonal(diagonal):
    A = sp.csr_array(grid(41, 42) - 4 * sp.eye(1722) + diagonal * sp.eye(1722))
    b = np.cos(np.arange(1722))[:, None]
    x, errors, *_ = solver(A).solve(b)
    assert np.linalg.norm(A @ x - b) < 1e-13 * np.linalg.norm(x)
    assert errors == [np.inf]  # which claims nothing
    scaled, factors = equilibrated_factors(A)
    y = factors.apply(b.copy(), adjoint=True)
    assert np.linalg.norm(scaled.conj().T @ y - b) < 1e-13 * abs(scaled).max() * np.linalg.norm(y)
    assert factors.entries < 3 * likely_fill(A).entries


def test_penalty_rows_cost_no_accuracy():
    edge = np.arange(900) < 30
    A = grid(30, 30)
    x, errors, *_ = solver(sp.csr_array(A + sp.diags(1e30 * edge))).solve(
        1 + 1e30 * edge[:, None], 0
    )
    dense = A.toarray()
    inner = np.linalg.solve(dense[30:, 30:], 1 - dense[30:, :30].sum(1))
    assert np.linalg.norm(x.T - np.r_[np.ones(30), inner]) <= errors[0] <= 1e-12 * np.linalg.norm(x)


def test_an_error_in_the_right_side_is_counted():
    A, b = line(50), np.ones((50, 1))
    errors = solver(A).solve(b, rtol=0, b_error=1e-9).errors
    moved = np.linalg.solve(A.toarray(), 1e-9 * b)
    assert errors[0] == pytest.approx(np.linalg.norm(moved), rel=0.1)


class Rough:
    """An inverse that is a dense matrix, made from the system's own."""

    nbytes = 0

    def __init__(self, inverse_of, system):
        self.matrix = inverse_of(system.rows.toarray())

    def apply(self, b, adjoint=False):
        return (self.matrix.conj().T if adjoint else self.matrix) @ b


def solved_roughly(inverse_of):
    A, exact = grid(12, 12), np.random.default_rng(0).integers(1, 9, (144, 1))
    x, errors, *_ = solver(A, invert=partial(Rough, inverse_of)).solve(A @ exact, rtol=1e-8)
    return np.linalg.norm(x - exact) / np.linalg.norm(exact), errors[0] / np.linalg.norm(exact)


@pytest.mark.parametrize("shift", [1e-6, 1e-4, 1e-3])
def test_refinement_makes_up_for_an_inverse_that_is_only_close(shift):
    error, estimate = solved_roughly(lambda S: np.linalg.inv(S + shift / 8 * np.eye(len(S))))
    assert error <= estimate <= 1e-8


POOR_INVERSES = {
    "zero": np.zeros_like,
    "Jacobi": lambda S: np.diag(1 / S.diagonal()),
    "far too small": lambda S: 1e-9 * np.linalg.inv(S),
    "of the wrong sign": lambda S: -np.linalg.inv(S),
    "not a number": lambda S: np.nan * S,
}


@pytest.mark.parametrize("name", POOR_INVERSES)
def test_a_poor_inverse_never_claims_a_small_error(name):
    assert solved_roughly(POOR_INVERSES[name])[1] == np.inf


def test_an_error_in_the_matrix_is_counted():
    A, b = line(50), np.ones((50, 1))
    x, errors, *_ = solver(A, entry_error=1e-9).solve(b, rtol=0)
    moved = np.linalg.solve(A.toarray() + 1e-9 * np.eye(50), b)
    assert errors[0] == pytest.approx(np.linalg.norm(moved - x), rel=0.1)


@pytest.mark.parametrize("kind", ["tridiagonal", "banded", "sparse", "dense"])
def test_a_singular_matrix_is_refused(kind):
    A = scattered(kind, float)[0]
    A[:, 7] = 0
    with pytest.raises(SingularError):
        solver(A if kind == "dense" else sp.csr_array(A))


def test_a_matrix_that_only_rounding_makes_regular_has_no_digit():
    A = grid(40, 40) / 3
    x, errors, *_ = solver(sp.csr_array(A - sp.diags(A.sum(1)))).solve(np.ones((1600, 1)), rtol=0)
    assert errors[0] > 0.1 * np.linalg.norm(x)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_lack_of_memory_is_not_singularity(monkeypatch, error):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(lu, "splu", fail)
    with pytest.raises(TooLargeError):
        solver(grid(40, 40))


@pytest.mark.parametrize("weight", [1, 0])
def test_a_hub_causes_no_fill(weight):
    n = 5000
    A = line(n) + graph(np.zeros(n - 1, int), np.arange(1, n), n)
    A = sp.csr_array(A - sp.diags((1 - weight) * A.diagonal()))
    assert equilibrated_factors(A)[1].entries < 2 * A.nnz


@pytest.mark.parametrize("kind", ["banded", "sparse", "dense"])
def test_threads_may_share_factors(kind):
    A = scattered(kind, float)[0]
    factors, b = solver(A.copy() if kind == "dense" else sp.csr_array(A)), np.eye(len(A))
    with ThreadPoolExecutor(4) as pool:
        assert np.allclose([x for x, *_ in pool.map(factors.solve, [b] * 16)], np.linalg.inv(A))


def patterns():
    rng = np.random.default_rng(5)
    triangles = Delaunay(rng.random((3000, 2))).simplices
    later = np.tile(np.arange(1, 2000), 2)
    return {
        "line": line(3000),
        "square": grid(60, 60),
        "cube": grid(14, 14, 14),
        "mesh": graph(triangles.ravel(), np.roll(triangles, 1, 1).ravel(), 3000),
        "hub": grid(50, 50) + graph(np.zeros(400, int), rng.permutation(2500)[:400], 2500),
        "many hubs": graph(later, (later * rng.random(len(later)) ** 2).astype(int), 2000),
        "random": graph(*rng.integers(1500, size=(2, 3000)), 1500),
        "diagonal": sp.csr_array(sp.eye(100)),
    }


@pytest.mark.parametrize("name", patterns())
def test_the_forecast_is_within_a_factor_of_three(name):
    A = patterns()[name]
    made = splu(sp.csc_array(A), "MMD_AT_PLUS_A", 0, 1, options={"SymmetricMode": True})
    assert 1 / 3 < likely_fill(A).entries / (made.L.nnz + made.U.nnz) < 3
    assert 1 / 8 < likely_fill(A).work / (np.diff(made.L.indptr) ** 2.0).sum() < 8


def test_the_widest_front_of_a_shuffled_strip_is_its_width():
    order = np.random.default_rng(0).permutation(700)
    assert front_widths(grid(7, 100)[order][:, order]).max() in (7, 8)
