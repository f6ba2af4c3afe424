"""Centralities and spectral radii of networks whose nodes a team shares."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import tta_mpi as tta
from networks.test_centrality import by_definition, network, radius, toeplitz, weighted_cycle
from oracle import bcirc, sparse_slices
from solvers.parallel.problems import blocks, by_rows
from tta_mpi._networks.components import component_labels
from tta_mpi._networks.sharing import shared_nodes
from tta_mpi._networks.supra import Supra
from tta_mpi._parallel import Alarm, Layout, Owner, open_group
from tta_mpi._solver import spread_of
from tta_mpi._solver.run import placement

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("splitting")]

QUESTIONS = [
    (kind, layers)
    for kind in ("total", "katz", "subgraph")
    for layers in ("multiplex", "ring", "temporal")
    if (kind, layers) != ("subgraph", "temporal")
]
slow = pytest.mark.slow


@pytest.fixture
def never_gathered(monkeypatch):
    monkeypatch.delattr(Supra, "on_first_rank")


def undirected(A):
    return A + A.transpose(1, 0, 2)


@pytest.mark.parametrize(
    ("A", "direction", "rows"),
    [
        pytest.param(network(), "receivers", "gaps", id="directed"),
        pytest.param(network(), "senders", "first has all", id="senders", marks=slow),
        pytest.param(undirected(network()), "senders", "uneven", id="undirected", marks=slow),
        pytest.param(network(signed=True), "receivers", "uneven", id="signed", marks=slow),
        pytest.param(
            undirected(network(signed=True)), "senders", None, id="signed, whole", marks=slow
        ),
        pytest.param(network() * (1 + 1j), "senders", "gaps", id="complex", marks=slow),
    ],
)
@pytest.mark.parametrize(("kind", "layers"), QUESTIONS)
def test_split_scores_agree_with_dense_formulas(comm, kind, layers, A, direction, rows):
    coupling = 0.7 if layers == "multiplex" else 1
    tensor = by_rows(sparse_slices(A), comm, rows)[0] if rows else A
    result = tta.centrality(kind, tensor, layers, coupling, direction=direction)
    exact = by_definition(kind, A, layers, direction, coupling)
    is_signed = np.iscomplexobj(A) or A.min() < 0
    np.testing.assert_allclose(result.gather(), exact, rtol=1e-6 if is_signed else 1e-8)
    assert spread_of(result).idle_ranks == 0


@pytest.mark.parametrize(("entries_per_rank", "busy"), [(10**6, 1), (50, 2)])
def test_a_network_takes_only_the_ranks_that_it_warrants(comm, monkeypatch, entries_per_rank, busy):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", entries_per_rank)
    A = network(signed=True)
    assert 100 <= np.count_nonzero(A) < 150
    result = tta.centrality("total", by_rows(sparse_slices(A), comm, "uneven")[0])
    assert spread_of(result).idle_ranks == max(comm.size - busy, 0)
    exact = by_definition("total", A, "multiplex", "senders", 1)
    np.testing.assert_allclose(result.gather(), exact, rtol=1e-6)


@pytest.mark.parametrize("hub", [0, 20, 39])
def test_nodes_are_shared_by_their_entries_and_every_rank_has_one(comm, hub):
    degrees = np.arange(40)
    with open_group(comm) as group:
        own = np.repeat(np.arange(40), degrees)[comm.rank :: comm.size]
        shares = [(degrees + 2)[rows].sum() for rows in shared_nodes(own, 40, 2, comm.size, group)]
        assert np.abs(shares - np.mean(shares)).max() <= degrees.max() + 2
        offsets = shared_nodes(np.full(1000, hub), 40, 1, comm.size, group).offsets
        assert np.diff(offsets).min() >= 1


def test_small_split_scores_are_right_beside_huge_ones(comm):
    A = sp.block_diag([np.ones((80, 80)), np.eye(3, k=1)], "csr")
    scores = tta.centrality("total", by_rows([A], comm)[0], beta=1).gather()[:, 0]
    np.testing.assert_allclose(scores, [np.exp(80)] * 80 + [2.5, 2, 1], rtol=1e-8)


def test_split_katz_is_right_next_to_its_limit(comm):
    star = np.zeros((101, 101))
    star[0, 1:] = star[1:, 0] = 1
    alpha = (1 - 1e-5) / 10
    hub = (1 + 100 * alpha) / (1 - 100 * alpha**2)
    scores = tta.centrality("katz", by_rows([sp.csr_array(star)], comm)[0], alpha=alpha)
    np.testing.assert_allclose(scores.gather()[:, 0], [hub] + [1 + alpha * hub] * 100, rtol=1e-8)


@slow
@pytest.mark.parametrize("kind", ["total", "subgraph"])
@pytest.mark.parametrize("options", [{"backend": "petsc"}, {"backend": "scipy"}, {"kernel": False}])
def test_any_back_end_multiplies(petsc, kind, options):
    result = tta.centrality(kind, sparse_slices(network()), **options)
    exact = by_definition(kind, network(), "multiplex", "senders", 1)
    np.testing.assert_allclose(result.gather(), exact, rtol=1e-8)
    assert result.backend == options.get("backend", result.backend)


def test_an_overflow_on_one_rank_reaches_all():
    with pytest.raises(tta.DomainError, match="smaller beta"):
        tta.centrality("total", sp.diags_array([1.0] * 9 + [1e30]), beta=1)


def test_the_first_rank_calls_back_and_its_error_reaches_all(comm):
    heard = []
    result = tta.centrality("total", network(), callback=heard.append)
    assert [p.steps for p in heard] == (list(range(1, result.steps + 1)) if comm.rank == 0 else [])
    with pytest.raises(ZeroDivisionError):
        tta.centrality("total", network(), callback=lambda _: 1 / 0)


@pytest.mark.parametrize("degree", [0.8, 1.5, 3])
def test_a_team_finds_the_strong_components(comm, degree):
    links = np.random.default_rng(0).random((80, 80)) < degree / 80
    exact = connected_components(links, connection="strong")[1]
    with open_group(comm) as group:
        own = sp.csr_array(links[blocks(80, comm.size, "uneven")[comm.rank]])
        labels = np.concatenate(group.allgather(component_labels(own, Owner(group, Alarm(group)))))
    assert np.array_equal(labels[:, None] == labels, exact[:, None] == exact)


SPARSE = (np.random.default_rng(1).random((60, 60)) < 0.05) * 1.0
PAIR = np.array([[0, 1.0], [4, 0]])


@pytest.mark.parametrize(
    ("matrix", "exact"),
    [
        (SPARSE, radius(SPARSE)),
        (-SPARSE - SPARSE.T, radius(SPARSE + SPARSE.T)),
        (1j * (SPARSE - SPARSE.T), radius(SPARSE - SPARSE.T)),
        (1e200 * SPARSE, 1e200 * radius(SPARSE)),
        (np.kron(PAIR, SPARSE), 2 * radius(SPARSE)),  # periodic
        (la.block_diag(*[PAIR] * 5) + np.eye(10, k=2), 2),  # defective
        (la.block_diag(SPARSE, 0.99 * SPARSE), radius(SPARSE)),
        (np.triu(SPARSE, 1), 0),
    ],
)
def test_a_team_finds_these_radii_without_gathering(comm, never_gathered, matrix, exact):
    tensor = by_rows([sp.csr_array(matrix)], comm, "gaps")[0]
    assert tta.spectral_radius(tensor) == pytest.approx(exact, rel=1e-9)


@slow
@pytest.mark.parametrize(
    ("slices", "exact"),
    [
        ([toeplitz(300, 1, 4)[0]], toeplitz(300, 1, 4)[1]),
        ([weighted_cycle(400)[0]], weighted_cycle(400)[1]),
        (sparse_slices(network(signed=True)), radius(bcirc(network(signed=True)))),
    ],
)
@pytest.mark.slow
def test_other_radii_are_found_on_one_rank(comm, slices, exact):
    tensor = by_rows(list(map(sp.csr_array, slices)), comm, "uneven")[0]
    assert tta.spectral_radius(tensor) == pytest.approx(exact, rel=1e-8)


@pytest.mark.mpi(min_size=2)
def test_a_radius_that_does_not_fit_is_refused_and_its_bound_serves_katz(never_gathered):
    matrix = SPARSE * np.random.default_rng(0).uniform(-1, 1, SPARSE.shape)
    bound = radius(abs(matrix))
    A = sp.csr_array(matrix)
    with pytest.raises(tta.InputError, match=f"at most {bound:.6g}.*Raise max_memory"):
        tta.centrality("total", A, max_memory=50_000)
    with pytest.raises(tta.InputError, match="alpha below 1 over that bound"):
        tta.centrality("katz", A, alpha=1.1 / bound, max_memory=50_000)
    scores = tta.centrality("katz", A, alpha=0.5 / bound, max_memory=50_000).gather()[:, 0]
    exact = la.solve(np.eye(60) - 0.5 / bound * matrix, np.ones(60))
    np.testing.assert_allclose(scores, exact, rtol=1e-6)


@slow
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("kind", "layers"), [("katz", "multiplex"), ("total", "temporal"), ("katz", "ring")]
)
@pytest.mark.slow
def test_a_rank_with_few_nodes_makes_nothing_of_length_n(comm, monkeypatch, kind, layers):
    """The last rank is given few rows, and shares few nodes, so it needs less than one vector."""
    n, few = 200_000, 100
    nodes = Layout((*Layout.even(n - few, comm.size - 1).offsets, n))
    monkeypatch.setattr("tta_mpi._networks.api.shared_nodes", lambda *_: nodes)
    block = sp.csr_array(np.roll(np.eye(4), 1, axis=1) + np.eye(4, k=2))
    layer = sp.kron(sp.eye_array(n // 4), block, "csr")
    own = layer[nodes[comm.rank]]
    tensor = tta.Tensor.from_rows([own, 2 * own], comm)
    tta.centrality(kind, tensor, layers, direction="receivers")  # so that all modules are loaded
    tracemalloc.start()
    tta.centrality(kind, tensor, layers, direction="receivers")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * n or comm.rank < comm.size - 1
