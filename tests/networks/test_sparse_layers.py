"""Networks in which most nodes have no edge in most layers."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from networks.test_centrality import by_definition
from oracle import sparse_slices
from tta_mpi._networks import closed_walks, polynomials
from tta_mpi._solver.run import placement

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def on_all_ranks(monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)


def sparse_network(lowest=0):
    """It has loops, empty layers, a node with no edge, and one with an edge in every used layer."""
    random = np.random.default_rng(1)
    A = random.uniform(lowest, 1, (8, 8, 12)) * (random.random((8, 8, 12)) < 0.06)
    A[0, 1] = A[1, 0] = A[2, 2, ::3] = 0.5
    A[7] = A[:, 7] = A[..., [0, 5, 6, 11]] = 0
    return A


@pytest.mark.parametrize(("lowest", "coupling"), [(0, 0.4), (0, 0), (0, -0.4), (-1, 0.4)])
@pytest.mark.parametrize("kind", ["total", "katz", "subgraph"])
def test_a_multiplex_with_idle_layers(kind, lowest, coupling):
    A = sparse_network(lowest)
    scores = tta.centrality(kind, sparse_slices(A), coupling=coupling).gather()
    exact = by_definition(kind, A, "multiplex", "senders", coupling)
    np.testing.assert_allclose(scores, exact, rtol=1e-7)


@pytest.mark.parametrize("direction", ["senders", "receivers"])
@pytest.mark.parametrize(("kind", "lowest"), [("total", 0), ("katz", 0), ("katz", -1)])
def test_empty_layers_in_time_keep_the_scores(kind, lowest, direction):
    A = sparse_network(lowest)
    scores = tta.centrality(kind, sparse_slices(A), "temporal", direction=direction).gather()
    np.testing.assert_allclose(scores, by_definition(kind, A, "temporal", direction, 1), rtol=1e-7)


@pytest.mark.slow
def test_sampled_scores_with_a_coupling_that_is_not_stored(monkeypatch):
    monkeypatch.setattr(closed_walks, "_CHEAP", 0)
    monkeypatch.setattr(polynomials, "_WORTH_POWERS", 0)
    A = sparse_network()
    blocks = [sp.block_diag([layer] * 40) for layer in sparse_slices(A)]
    result = tta.centrality("subgraph", blocks)
    exact = np.tile(by_definition("subgraph", A, "multiplex", "senders", 1), (40, 1))
    np.testing.assert_allclose(result.gather(), exact, rtol=result.error_estimate)
    assert result.evidence == "estimate"


@pytest.mark.parametrize("layers", ["temporal", "multiplex"])
@pytest.mark.filterwarnings("ignore:.*Edges occur in only")
def test_the_work_is_that_of_the_edges(layers):
    n3 = 50_000
    A = tta.Tensor.from_edges({"source": [1, 2], "target": [2, 3], "layer": [1, n3]})
    options = {"coupling": 0} if layers == "multiplex" else {}
    result = tta.centrality("katz", A, layers, alpha=0.5, **options)
    first, middle, last = result.gather()[:, [0, 1, -1]].T.tolist()
    assert first == ([1.75, 1.5, 1] if layers == "temporal" else [1.5, 1, 1])
    assert middle == ([1, 1.5, 1] if layers == "temporal" else [1, 1, 1])
    assert last == [1, 1.5, 1]
    assert result.matvecs <= 4


@pytest.mark.slow
def test_subgraph_scores_do_not_store_the_coupling():
    """Two nodes are joined in every layer, so S is a Kronecker sum, with 8 million entries."""
    n3 = 2000
    A = tta.Tensor(np.array([[0.0, 1], [1, 0]])[..., None].repeat(n3, axis=2))
    tracemalloc.start()
    scores = tta.centrality("subgraph", A, beta=1 / n3).gather()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = np.cosh(1 / n3) * (np.exp(1 - 1 / n3) + (n3 - 1) * np.exp(-1 / n3)) / n3
    np.testing.assert_allclose(scores, exact, rtol=1e-10)
    assert peak < 40e6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*identifiers", "ignore:.*Edges occur in only")
def test_scores_that_cannot_fit_are_refused_before_any_work():
    A = tta.Tensor.from_edges({"source": [1, 1], "target": [2, 10**6], "layer": [1, 10**6]})
    with pytest.raises(tta.InputError, match=r"12,000\.0 GB.*source:name"):
        tta.centrality("katz", A)
