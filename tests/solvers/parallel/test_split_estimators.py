"""Traces and diagonals of slices that a team has split, against dense formulas."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from oracle import relative_error
from solvers.parallel.problems import blocks, by_rows
from tta_mpi._estimators import Action, EachEntry, estimate
from tta_mpi._estimators.blocks import orthonormal_basis, random_signs
from tta_mpi._estimators.powers import Powers
from tta_mpi._estimators.probing import Probing
from tta_mpi._parallel import open_group
from tta_mpi._slices import Engine
from tta_mpi._slices.sparse import sparse_slice

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("splitting")]


@pytest.fixture
def team(comm):
    with open_group(comm) as group:
        yield group


@pytest.fixture
def reached(monkeypatch):
    """Count the samplers that use each technique, and note the largest team."""
    seen, refit = Counter(), Probing.refit

    def watched(probing, samplers):
        refit(probing, samplers)
        seen["deflation"] += probing.basis.shape[1] > 0
        seen["colours"] += probing.colours > 1
        seen["powers"] += probing.action.powers.degree > 2
        seen["team"] = max(seen["team"], probing.action.team.size)

    monkeypatch.setattr(Probing, "refit", watched)
    return seen


def uneven_slice(matrix, team):
    rows = blocks(matrix.shape[0], team.size, "uneven")[team.rank]
    return sparse_slice(sp.csr_array(matrix)[rows], rows, 0.0, team, Engine("scipy", False, 1))


def shuffled_blocks(count, size, hub=0.0, is_complex=False):
    """Small dense blocks in shuffled rows, and the diagonal of their exponential."""
    random = np.random.default_rng(0)
    parts, imaginary = random.standard_normal((2, count, size, size)) / (3 * size**0.5)
    parts = parts + 1j * imaginary if is_complex else parts
    parts[:6] += np.linspace(hub - 2, hub, 6)[:, None, None] / size * bool(hub)
    order = random.permutation(count * size)
    matrix = sp.csr_array(sp.block_diag(list(parts), "csr"))[order][:, order]
    return matrix, np.einsum("kii->ki", la.expm(parts)).ravel()[order]


def path(n, shift=0.0, skew=0.0):
    """A tridiagonal Toeplitz matrix, and its eigenvalues."""
    matrix = sp.diags_array([-1 - skew, 2 + shift, -1 + skew], offsets=[-1, 0, 1], shape=(n, n))
    cosines = np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    return sp.csr_array(matrix), 2 + shift - 2 * np.sqrt(1 - skew**2) * cosines


def test_signs_do_not_depend_on_the_rows_that_are_asked_for():
    whole = random_signs(np.random.default_rng(3), slice(0, 70_000), 11)
    part = random_signs(np.random.default_rng(3), slice(32_001, 66_003), 11)
    assert np.array_equal(part, whole[32_001:66_003])
    assert np.abs(whole.T @ whole.astype(float) / len(whole) - np.eye(11)).max() < 0.02


@pytest.mark.parametrize("unit", [1, 1j])
def test_a_basis_is_orthonormal_with_dependent_columns_and_few_rows(team, comm, unit):
    M, N = np.random.default_rng(0).standard_normal((2, 60, 7))
    block = (M + unit * N)[:, [0, 1, 2, 2, 3, 4, 5, 6, 0]]
    own = block[blocks(60, team.size, "uneven")[team.rank]]
    Q = np.vstack(comm.allgather(orthonormal_basis(own.copy(), team)))
    assert relative_error(Q.conj().T @ Q, np.eye(9)) < 1e-14
    assert relative_error(Q @ (Q.conj().T @ block), block) < 1e-14


@pytest.mark.parametrize("kind", ["real", "complex", "hermitian"])
def test_the_diagonals_of_powers_are_exact(team, kind, monkeypatch):
    monkeypatch.setattr("tta_mpi._estimators.powers._MOST_WORK", 4000)  # so that rows go in parts
    random = np.random.default_rng(0)
    M, N = random.standard_normal((2, 60, 60)) * (random.random((60, 60)) < 0.05)
    M = {"real": M, "complex": M + 1j * N, "hermitian": M + M.T + 1j * (N - N.T)}[kind]
    slices = uneven_slice(M, team)
    powers = Powers(slices)
    powers.extend(8)
    B = slices.whole(powers.times(np.array([0, 1]), np.eye(60)[slices.rows]))
    assert abs(B.trace()) < 1e-14
    assert powers.degree == 8
    for k, own in enumerate(powers.diagonals):
        assert relative_error(slices.whole(own), np.diag(np.linalg.matrix_power(B, k))) < 1e-12


class Known(Action):
    """A matrix F that has nothing to do with the slice's powers."""

    def __init__(self, F, team):
        super().__init__(uneven_slice(sp.eye_array(len(F)), team), 1e9)
        self.F, self.asked = F, 0

    def times(self, block, transposed=False):
        self.probes += block.shape[1]
        return (self.F.T if transposed else self.F)[self.slices.rows] @ self.slices.whole(block)

    def exact(self, rows):
        self.asked += self.team.sum(np.array([len(rows)]))[0]
        return super().exact(rows)


def test_a_few_small_entries_are_computed_exactly(team):
    F = np.eye(400) + np.random.default_rng(0).standard_normal((400, 400)) / 2000
    small = [0, 1, 2, 397, 399]
    F[small, small] = 1e-6
    action = Known(F, team)
    found = estimate(action, EachEntry(0.05, 0), np.random.default_rng(0))
    assert np.abs(found.values / F.diagonal()[action.slices.rows] - 1).max() < 0.05
    assert action.asked == len(small)
    assert action.probes < 200


@pytest.mark.parametrize("n3", [1, 3])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("technique", "hub", "rtol"), [("deflation", 15, 1e-3), ("powers", 0, 1e-4)]
)
@pytest.mark.slow
def test_scattered_rows(comm, reached, technique, hub, rtol, is_complex, n3):
    matrix, exact = shuffled_blocks(150, 6, hub, is_complex)
    tube = np.array([0, 0.3, 0.1])[:n3]
    layers = [matrix, *(c * sp.eye_array(900, format="csr") for c in tube[1:])]
    exact = np.outer(exact, np.diag(la.expm(la.circulant(tube))))
    A, _ = by_rows(layers, comm, "uneven")
    found = tta.trace("exp", A, rtol)
    assert found.value == pytest.approx(exact.sum(), rel=rtol)
    assert 0 < found.samples < 300 * n3
    assert comm.allreduce(reached.pop(technique, 0))
    result = tta.diagonal("exp", A, 10 * rtol)
    assert relative_error(result.gather(), exact) < 10 * rtol
    assert result.steps < 300
    assert comm.allreduce(reached[technique])
    assert comm.allreduce(reached["team"], MPI.MAX) >= comm.size / n3


@pytest.mark.parametrize("skew", [0, 0.05])
@pytest.mark.slow
def test_a_band_is_coloured(comm, reached, skew):
    matrix, _ = path(1500, 0.1, skew)
    exact = la.inv(matrix.toarray()).diagonal()
    result = tta.diagonal("inv", by_rows([matrix], comm, "uneven")[0], 1e-4, method="chebyshev")
    assert relative_error(result.gather()[:, 0], exact) < 1e-4
    assert result.evidence == "estimate"
    assert reached["colours"]
    assert reached["team"] == comm.size


@pytest.mark.parametrize("method", ["auto", "chebyshev"])
@pytest.mark.parametrize("rows", ["uneven", "gaps"])
def test_a_small_slice_is_exact(comm, method, rows):
    matrix, exact = shuffled_blocks(25, 6)
    result = tta.diagonal("exp", by_rows([matrix], comm, rows)[0], method=method)
    assert relative_error(result.gather()[:, 0], exact) < 1e-10


def test_a_seed_draws_the_same_probes_on_a_team(comm):
    matrix, _ = shuffled_blocks(150, 6)
    together = tta.diagonal("exp", by_rows([matrix], comm, "uneven")[0], 0.1, seed=4)
    alone = tta.diagonal("exp", matrix, 0.1, seed=4, comm=MPI.COMM_SELF)
    assert together.steps == alone.steps == 8
    assert relative_error(together.gather(), alone.gather()) < 1e-6


@pytest.mark.parametrize("done", [False, True])
def test_an_error_in_the_callback_reaches_every_rank(comm, done):
    def callback(progress):
        if progress.done == done:
            raise tta.DomainError("stop here")

    A, _ = by_rows([shuffled_blocks(150, 6)[0]], comm)
    with pytest.raises(tta.DomainError, match="stop here"):
        tta.trace("exp", A, 1e-4, callback=callback)


@pytest.mark.parametrize("shift", [0.0, -0.7])
def test_a_logdet_with_cheap_factors_stays_exact(comm, shift):
    matrix, values = path(3000, shift)
    found = tta.logdet(by_rows([matrix], comm, "uneven")[0])
    assert found.value == pytest.approx(np.log(values + 0j).sum(), rel=1e-8)
    assert found.samples == 0


@pytest.mark.parametrize("options", [{"method": "chebyshev"}, {"max_memory": 3e5}])
@pytest.mark.slow
def test_a_logdet_without_factors_is_split(comm, reached, options):
    matrix, values = path(3000, 1)
    found = tta.logdet(by_rows([matrix], comm, "uneven")[0], **options)
    assert found.value == pytest.approx(np.log(values).sum(), rel=1e-3)
    assert comm.size == 1 or reached["team"] == comm.size


def test_a_split_singular_slice_has_no_logdet(comm):
    matrix = sp.diags_array(np.r_[0, np.linspace(1, 2, 599)], format="csr")
    with pytest.raises(tta.DomainError, match="singular"):
        tta.logdet(by_rows([matrix], comm)[0], method="chebyshev")


@pytest.mark.slow
@pytest.mark.mpi(min_size=2)
def test_a_rank_with_few_rows_makes_nothing_of_length_n(team):
    n = 400_000
    edges = [*range(0, 50 * team.size, 50), n]
    rows = slice(edges[team.rank], edges[team.rank + 1])
    slices = sparse_slice(path(n, 1, 0.2)[0][rows], rows, 0.0, team, Engine("scipy", False, 1))

    class Polynomial(Action):
        def times(self, block, transposed=False):
            self.probes += block.shape[1]
            return self.powers.times(np.ones(7), block, transposed)

    action = Polynomial(slices, 1e9)
    action.cost = 1e9  # so that higher powers are worth their price
    slices.transposed().multiply(slices.multiply(np.ones((action.height, 1, 1))))
    assert slices.enclosure.radius > 0
    tracemalloc.start()
    estimate(action, EachEntry(1e-4, 0), np.random.default_rng(0), most=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert action.powers.degree > 2
    assert team.rank == team.size - 1 or peak < n
