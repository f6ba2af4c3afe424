"""The printed leaders are in their true order, or a line says which places are not."""

import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from networks.test_centrality import by_definition
from oracle import sparse_slices
from tta_mpi._networks import Leaders, closed_walks
from tta_mpi._solver.run import placement

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def sampled_on_all_ranks(monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
    monkeypatch.setattr(closed_walks, "_CHEAP", 0)


@pytest.fixture
def ranked(comm, command):
    """Runs the command on a tensor, and gives the leaders from 0, their scores and all lines."""

    def run(A, arguments):
        if comm.rank == 0:
            np.save("network.npy", A)
        comm.Barrier()
        lines = command(f"centrality {arguments} network.npy").splitlines()
        _, nodes, scores = np.loadtxt(lines[4 : lines.index("", 3)], ndmin=2).T
        return (nodes - 1).astype(int).tolist(), scores, "\n".join(lines)

    return run


@pytest.fixture(scope="module")
def multiplex():
    """Its mean scores differ by far less than the default rtol."""
    A = np.random.default_rng(0).random((50, 50, 16)) < 0.01
    A = (A | A.transpose(1, 0, 2)) * (1 - np.eye(50))[..., None]
    return A, by_definition("subgraph", A, "multiplex", "senders", 1)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
@pytest.mark.parametrize("flag", ["", "--normalize"])
def test_subgraph_leaders_do_not_depend_on_the_seed(ranked, multiplex, flag, seed):
    A, exact = multiplex
    means = (exact / exact.sum(axis=0) if flag else exact).mean(axis=1)
    nodes, scores, text = ranked(A, f"subgraph --top 6 --seed {seed} {flag}")
    order = np.argsort(-means)[:6].tolist()
    if flag and "Not resolved: places 2 to 3." in text:  # the layers' sums are still sampled
        nodes[1:3], order[1:3] = sorted(nodes[1:3]), sorted(order[1:3])
    else:
        assert "Not resolved" not in text
        assert (np.diff(scores) < 0).all()
    assert nodes == order


def test_the_ten_leaders_of_a_call_are_exact(multiplex):
    A, exact = multiplex
    leaders = np.argsort(-exact.mean(axis=1))[:10]
    scores = tta.centrality("subgraph", sparse_slices(A), seed=3).gather()
    assert np.argsort(-scores.mean(axis=1))[:10].tolist() == leaders.tolist()
    np.testing.assert_allclose(scores[leaders], exact[leaders], rtol=1e-12)


@pytest.mark.slow
def test_the_leaders_of_a_ring_are_exact():
    A = 1.0 * (np.random.default_rng(0).random((90, 90, 4)) < 0.03)
    exact = by_definition("subgraph", A, "ring", "senders", 1)
    leaders = np.argsort(-exact[:, 0])[:10]
    result = tta.centrality("subgraph", sparse_slices(A), "ring")
    np.testing.assert_allclose(result.gather(), exact, rtol=result.error_estimate)
    np.testing.assert_allclose(result.gather()[leaders], exact[leaders], rtol=1e-12)


def test_a_limit_on_the_probes_leaves_places_in_doubt_and_says_so(ranked, multiplex):
    assert "Not resolved: places 1 and below." in ranked(multiplex[0], "subgraph --max-steps 80")[2]


@pytest.mark.parametrize("kind", ["katz", "total", "subgraph"])
def test_ties_are_named(ranked, kind):
    nodes, _, text = ranked(nx.to_numpy_array(nx.path_graph(7)), f"{kind} --top 4")
    assert (nodes[0], set(nodes[1:3])) == (3, {2, 4})
    assert "Not resolved: places 2 to 3, 4 and below." in text


@pytest.mark.slow
def test_a_regular_graph_is_not_computed_node_by_node():
    ring = nx.to_scipy_sparse_array(nx.cycle_graph(1000), dtype=float)
    assert tta.centrality("subgraph", sp.csr_array(ring)).steps < 200


@pytest.mark.parametrize(
    ("errors", "beyond", "runs"),
    [
        ([0, 0, 0, 0], 0, []),
        ([0, 0, 0, 0], 1, [[3, 4]]),
        ([0.6, 0.6, 0, 0], -np.inf, [[0, 1]]),
        ([0, 0, 0, 2.5], 0, [[1, 2, 3, 4]]),
        ([0, 0, 0, 0], 9, [[0, 1, 2, 3, 4]]),
    ],
)
def test_a_place_is_resolved_if_no_interval_crosses_it(errors, beyond, runs):
    leaders = Leaders(np.arange(4), np.array([4.0, 3, 2, 1]), np.array(errors), beyond)
    assert [list(run) for run in leaders.unresolved()] == runs


@pytest.mark.parametrize(
    ("arguments", "is_warned"),
    [
        ("--bin-width 1d", True),
        ("--columns date=layer", True),
        ("--bin-width 1d --layers multiplex", False),
        ("--bin-width 1d --layers temporal", False),
        ("--bin-width 1y", False),
    ],
)
def test_times_that_are_joined_as_a_multiplex_get_a_warning(command, arguments, is_warned):
    text = command(f"centrality katz contacts.csv {arguments}")
    assert ("--layers temporal" in text) == is_warned


@pytest.mark.parametrize(
    ("layers", "time_format", "order"),
    [
        (["Mar", "Jan", "Feb"], None, "Mar, Jan, Feb"),
        (["Mar", "Jan", "Feb"], "%b", None),
        (["L3", "L1", "L2"], None, None),
    ],
)
def test_temporal_layers_in_the_order_of_the_rows_get_a_warning(comm, layers, time_format, order):
    edges = {"source": ["oak", "ash", "elm"], "target": ["fir", "elm", "oak"], "layer": layers}
    A = tta.Tensor.from_edges(edges, time_format=time_format)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        scores = tta.centrality("katz", A, "temporal").gather()
    assert [order in str(each.message) for each in heard] == [True] * bool(order and not comm.rank)
    assert scores[A.labels.index("ash"), 0] == (1.75 if order else 1.875)
