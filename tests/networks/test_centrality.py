"""Centralities and spectral radii, against NetworkX and dense formulas."""

from functools import reduce

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

import tta_mpi as tta
from oracle import bcirc, random_tensor, sparse_slices
from tta_mpi._networks import radius as radii

KINDS = ["total", "katz", "subgraph"]


def network(n=12, n3=3, signed=False):
    random = np.random.default_rng(4)
    weights = random.uniform(-signed, 1, (n, n, n3))
    return weights * (random.random((n, n, n3)) < 0.25)


def radius(matrix):
    return abs(la.eigvals(matrix)).max()


def by_definition(kind, A, layers, direction, coupling):
    n, _, n3 = A.shape
    parts = list(A.transpose(2, 0, 1))
    S = la.block_diag(*parts)
    if layers != "temporal":
        S = bcirc(A) if layers == "ring" else S + coupling * np.kron(1 - np.eye(n3), np.eye(n))

    def f(M):
        M = (M.T if direction == "receivers" else M) / radius(S)
        return la.inv(np.eye(len(M)) - M / 2) if kind == "katz" else la.expm(M)

    if layers == "temporal":
        spans = [parts[k:] if direction == "senders" else parts[k::-1] for k in range(n3)]
        return np.array([reduce(np.matmul, map(f, span)).sum(axis=1) for span in spans]).T
    return (np.diag(f(S)) if kind == "subgraph" else f(S).sum(axis=1)).reshape(n3, n).T


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("signed", "direction"), [(False, "senders"), (False, "receivers"), (True, "senders")]
)
@pytest.mark.parametrize(
    ("kind", "layers"),
    [(kind, layers) for kind in KINDS for layers in ("multiplex", "ring")]
    + [("total", "temporal"), ("katz", "temporal")],
)
def test_all_layers_agree_with_dense_formulas(kind, layers, direction, signed):
    A, coupling = network(signed=signed), 0.7 if layers == "multiplex" else 1
    result = tta.centrality(kind, sparse_slices(A), layers, coupling, direction=direction)
    exact = by_definition(kind, A, layers, direction, coupling)
    np.testing.assert_allclose(result.gather(), exact, rtol=1e-7 if signed else 1e-8)


def test_single_graphs_agree_with_networkx():
    graph = nx.les_miserables_graph()
    A = tta.Tensor.from_graphs(graph, weight=None)
    subgraph = tta.centrality("subgraph", A, beta=1).to_frame()[0]
    assert subgraph.to_dict() == pytest.approx(nx.subgraph_centrality(graph))
    totals = {node: sum(row.values()) for node, row in nx.communicability_exp(graph).items()}
    assert tta.centrality("total", A, beta=1).to_frame()[0].to_dict() == pytest.approx(totals)

    directed = nx.gnp_random_graph(40, 0.1, seed=1, directed=True)
    katz = nx.katz_centrality_numpy(directed, alpha=0.1, normalized=False)
    result = tta.centrality(
        "katz", tta.Tensor.from_graphs(directed), alpha=0.1, direction="receivers"
    )
    assert result.gather()[:, 0] == pytest.approx(list(katz.values()))


def test_small_scores_are_right_beside_huge_ones():
    clique, chain = np.ones((80, 80)), np.eye(3, k=1)
    scores = tta.centrality("total", sp.block_diag([clique, chain]), beta=1).gather()[:, 0]
    np.testing.assert_allclose(scores, [np.exp(80)] * 80 + [2.5, 2, 1], rtol=1e-8)


@pytest.mark.parametrize("beta", [None, 1])
def test_sampled_subgraph_scores_are_right_in_each_entry(beta):
    graphs = [nx.barabasi_albert_graph(100, 2, seed=seed) for seed in range(50)]
    parts = [nx.to_numpy_array(graph) for graph in graphs] + [np.ones((40, 40)), np.zeros((5, 5))]
    exact = np.concatenate([np.diag(la.expm(part * (beta or 1 / 40))) for part in parts])
    result = tta.centrality("subgraph", sp.block_diag(list(map(sp.csr_array, parts))), beta=beta)
    np.testing.assert_allclose(result.gather()[:, 0], exact, rtol=1e-2)
    assert beta or result.steps < 200


@pytest.mark.mpi
def test_small_closed_walks_on_a_ring_are_right_beside_huge_ones():
    first = la.block_diag(np.full((5, 5), 10.0), np.zeros((2, 2)))
    second = la.block_diag(np.full((5, 5), 10.0), [[0, 1], [1, 0]])
    first[5, 0] = 1  # this edge leads to the clique, and no walk comes back
    scores = tta.centrality("subgraph", [first, second], "ring", beta=1).gather()
    exact = [np.exp(100) / 10] * 5 + [np.cosh(1)] * 2
    np.testing.assert_allclose(scores, np.transpose([exact, exact]), rtol=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("layers", ["multiplex", "temporal", "ring"])
def test_a_network_may_be_spread_by_rows(comm, layers):
    A = network(4)
    own = np.array_split(np.arange(4), comm.size)[comm.rank]
    spread = tta.Tensor.from_rows([layer[own] for layer in map(sp.csr_array, A.transpose(2, 0, 1))])
    exact = by_definition("katz", A, layers, "senders", 1)
    np.testing.assert_allclose(tta.centrality("katz", spread, layers).gather(), exact, rtol=1e-8)
    assert tta.spectral_radius(spread) == pytest.approx(radius(bcirc(A)))
    assert tta.trace("exp", spread).value == pytest.approx(np.trace(la.expm(bcirc(A))))


def test_katz_is_right_next_to_its_limit():
    star = nx.to_scipy_sparse_array(nx.star_graph(400))
    alpha = (1 - 1e-5) / 20
    hub = (1 + 400 * alpha) / (1 - 400 * alpha**2)
    scores = tta.centrality("katz", star, alpha=alpha).gather()[:, 0]
    np.testing.assert_allclose(scores, [hub] + [1 + alpha * hub] * 400, rtol=1e-8)


def test_katz_is_proven_where_rounding_hides_the_residual(no_radius):
    weight, alpha = 2.0**20, 1 - 2.0**-16
    hub = (1 + alpha * weight) / (1 - alpha**2)
    scores = tta.centrality("katz", np.array([[0, weight], [1 / weight, 0]]), alpha=alpha)
    np.testing.assert_allclose(scores.gather()[:, 0], [hub, 1 + alpha * hub / weight], rtol=1e-8)


@pytest.fixture
def no_radius(monkeypatch):
    monkeypatch.delattr("tta_mpi._networks.weighting.radius_of")


def katz_by_solve(S, alpha):
    return spsolve(sp.csc_array(sp.eye_array(S.shape[0]) - alpha * S), np.ones(S.shape[0]))


def small_components(count, order, seed=0):
    """Return dense blocks whose rows and columns are shuffled, and the blocks."""
    random = np.random.default_rng(seed)
    blocks = random.uniform(0.1, 1, (count, order, order))
    shuffle = random.permutation(count * order)
    return sp.csr_array(sp.block_diag(blocks))[shuffle][:, shuffle], blocks


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["cg", "bicgstab"])
def test_katz_near_its_limit_takes_few_products(no_radius, method):
    A = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(150, 3, seed=0), dtype=float)
    A = A if method == "cg" else A + sp.triu(A)
    alpha = 0.999 / radius(A.toarray())
    result = tta.centrality("katz", A, alpha=alpha)
    np.testing.assert_allclose(result.gather()[:, 0], katz_by_solve(A, alpha), rtol=1e-8)
    assert result.method == method
    assert result.steps < 80  # the series has 20,000 terms


@pytest.mark.parametrize(
    ("S", "alpha"),
    [
        (sp.diags_array([0.5, 1.5], offsets=[-1, 1], shape=(2000, 2000)), 0.1),
        (sp.diags_array([0.5, 1.5], offsets=[-1, 1], shape=(2000, 2000)), 0.4999),
        (sp.diags_array([-0.5, 1.5], offsets=[-1, 1], shape=(200, 200)), 0.1),
        (small_components(300, 3)[0], 0.3),
        (sp.eye_array(50, k=1), 10),  # the scores have 50 orders of magnitude
    ],
)
def test_katz_with_a_given_alpha_needs_no_radius(no_radius, S, alpha):
    scores = tta.centrality("katz", S, alpha=alpha).gather()[:, 0]
    np.testing.assert_allclose(scores, katz_by_solve(S, alpha), rtol=2e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("excess", [1, 1.001, 3, 1e100])
@pytest.mark.parametrize("layers", ["multiplex", "temporal", "ring"])
@pytest.mark.parametrize("signed", [False, True])
def test_an_alpha_beyond_the_limit_is_refused_though_the_system_has_a_solution(
    signed, layers, excess
):
    A = network(signed=signed)
    limit = 1 / radius(bcirc(A)) if layers == "ring" else 1 / max(map(radius, A.T))
    options = {"coupling": 0} if layers == "multiplex" else {}
    with pytest.raises(tta.InputError, match=f"alpha must be below {limit:.6g}"):
        tta.centrality("katz", A, layers, alpha=excess * limit, **options)


@pytest.mark.parametrize("shift", [0, -0.5, 0.5j])
def test_small_components_are_bounded_together(monkeypatch, shift):
    S, blocks = small_components(300, 4)
    S.data = S.data + shift
    solved = []
    of_component = radii._of_component
    monkeypatch.setattr(radii, "_of_component", lambda *a: solved.append(a) or of_component(*a))
    exact = np.abs(np.linalg.eigvals(blocks + shift)).max()
    assert tta.spectral_radius(S) == pytest.approx(exact, rel=1e-9)
    assert len(solved) <= 2


def test_small_components_of_a_multiplex():
    layers = [sp.block_diag(small_components(20, 3, seed)[1]).toarray() for seed in (0, 1)]
    A = np.stack(layers, axis=2)
    exact = by_definition("katz", A, "multiplex", "senders", 1)
    np.testing.assert_allclose(tta.centrality("katz", A).gather(), exact, rtol=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"kind": "katz", "alpha": 0.25}, tta.InputError, r"below 0\.25,"),
        ({"kind": "katz", "beta": 1}, tta.InputError, "takes alpha"),
        ({"kind": "kats"}, tta.InputError, "Did you mean 'katz'"),
        ({"kind": "total", "beta": np.nan}, tta.InputError, "beta must be"),
        ({"kind": "subgraph", "layers": "temporal"}, tta.InputError, "temporal"),
        ({"kind": "total", "layers": "ring", "coupling": 2}, tta.InputError, "coupling"),
        ({"kind": "total", "atol": 1}, tta.InputError, "no atol"),
        ({"kind": "katz", "max_steps": 3}, tta.ConvergenceError, "max_steps"),
        ({"kind": "total", "beta": 200}, tta.DomainError, "smaller beta"),
    ],
)
def test_refusals_name_their_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        tta.centrality(A=np.ones((4, 4)), **arguments)


@pytest.mark.mpi
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_spectral_radius_is_that_of_the_block_circulant(is_complex):
    for A in (random_tensor(10, 4, is_complex=is_complex), network()):
        assert tta.spectral_radius(sparse_slices(A)) == pytest.approx(radius(bcirc(A)), rel=1e-9)


def toeplitz(n, below, above):
    matrix = sp.diags_array([below, above], offsets=[-1, 1], shape=(n, n), dtype=float)
    return matrix, 2 * np.sqrt(below * above) * np.cos(np.pi / (n + 1))


def weighted_cycle(n):
    weights = np.random.default_rng(0).uniform(0.5, 2, n)
    matrix = sp.csr_array((weights, (np.arange(n), (np.arange(n) + 1) % n)))
    return matrix, np.exp(np.log(weights).mean())


@pytest.mark.parametrize(
    ("matrix", "exact"),
    [
        toeplitz(500, 1, 1),
        toeplitz(300, 1, 4),  # its eigenvalues' condition numbers are about 2^300
        toeplitz(5000, 0.5, 1.5),  # its Perron vector would overflow
        weighted_cycle(400),
        (toeplitz(300, 1, 4)[0] - 5 * sp.eye_array(300), 5 + toeplitz(300, 1, 4)[1]),
        (toeplitz(100, -1, -4)[0] * 1j, toeplitz(100, 1, 4)[1]),
        (-weighted_cycle(400)[0], weighted_cycle(400)[1]),
        (np.array([[1, 1], [-1, -1]]), 0),
        (np.array([[2, 1], [-1, 0]]), 1),
        (sp.eye_array(900, k=1), 0),
        (sp.csr_array((5, 5)), 0),
        (-1e200 * np.ones((3, 3)), 3e200),
        (aslinearoperator(toeplitz(300, 1, 1)[0]), toeplitz(300, 1, 1)[1]),
    ],
)
def test_hard_spectral_radii(matrix, exact):
    assert tta.spectral_radius(matrix) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("signed", [False, True])
def test_the_radius_of_a_large_directed_network(signed):
    matrix = network(300, 1, signed)[..., 0]
    assert tta.spectral_radius(sp.csr_array(matrix)) == pytest.approx(radius(matrix), rel=1e-8)


def test_an_outlier_is_found_where_its_rivals_are_not(monkeypatch):
    monkeypatch.setattr("tta_mpi._networks.radius._LARGEST_DENSE", 0)
    monkeypatch.setattr("tta_mpi._networks.radius._RESTARTS", 2)
    matrix = np.random.default_rng(0).normal(0.2, 1, (250, 250))
    assert tta.spectral_radius(sp.csr_array(matrix)) == pytest.approx(radius(matrix), rel=1e-9)


def test_a_radius_that_rounding_decides_is_refused_unless_another_is_larger():
    nilpotent = np.array([[2, 2, -2], [5, 1, -3], [1, 5, -3]])
    with pytest.raises(tta.ConvergenceError, match="far from normal"):
        tta.spectral_radius(nilpotent)
    assert tta.spectral_radius(sp.block_diag([nilpotent, [[0.5]]])) == pytest.approx(0.5)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:Time runs through the layers")
def test_names_go_from_a_table_of_edges_to_the_frame_of_scores():
    edges = pd.DataFrame(
        {"source": ["Ada", "Bo"], "target": ["Bo", "Cy"], "layer": ["mail", "phone"]}
    )
    A = tta.Tensor.from_edges(edges)
    frame = tta.centrality("katz", A, "temporal", alpha=0.5).to_frame()
    assert frame.to_dict() == {
        "mail": {"Ada": 1.75, "Bo": 1.5, "Cy": 1},
        "phone": {"Ada": 1, "Bo": 1.5, "Cy": 1},
    }


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_nodes_keep_their_numbers_in_the_frame(first):
    A = tta.Tensor.from_edges({"source": [first + 2] * 2, "target": [first, first + 1]})
    assert int(tta.centrality("katz", A).to_frame()[0].idxmax()) == first + 2


def test_a_frame_has_levels_for_times_and_lateral_slices():
    result = tta.evolve(network(4, 3), np.random.default_rng(0).random((4, 2, 3)), [1, 2])
    assert result.to_frame().loc[(1, 3), (1, 2)] == result.gather()[1, 3, 1, 2]
    assert result.at(0).to_frame().shape == (4, 6)
