"""Scores with the sum 1 in each layer, also where the plain ones overflow."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import gammaln, softmax

import tta_mpi as tta
from networks.test_centrality import by_definition, network
from oracle import sparse_slices
from tta_mpi._solver.run import placement

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def on_all_ranks(monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)


@pytest.mark.parametrize("signed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("kind", "layers"),
    [("katz", "temporal"), ("total", "multiplex"), ("subgraph", "multiplex"), ("total", "ring")],
)
def test_each_layer_is_divided_by_its_sum(kind, layers, signed):
    A = network(signed=signed)
    exact = by_definition(kind, A, layers, "senders", 1)
    scores = tta.centrality(kind, sparse_slices(A), layers, normalize=True).gather()
    np.testing.assert_allclose(scores, exact / exact.sum(axis=0), rtol=1e-7 if signed else 1e-8)


@pytest.mark.slow
def test_a_node_that_has_fallen_out_of_range_can_still_lead():
    """Nodes 0 and 1 grow first, and 2 and 3 for one layer more. Then node 4 sends to 0 and 2."""
    first, second, last = np.zeros((3, 5, 5))
    first[0, 1] = first[1, 0] = second[2, 3] = second[3, 2] = 260
    last[4, [0, 2]] = 1
    A = np.stack([last, *[second] * 4, *[first] * 3], axis=2)
    scores = tta.centrality("total", A, "temporal", beta=1, normalize=True).gather()[:, 0]
    exact = np.array([np.exp(-260), np.exp(-260), 1, 1, 1]) / 3
    np.testing.assert_allclose(scores, exact, rtol=1e-8)


def test_katz_scores_that_overflow_in_time():
    """Two layers each multiply a score by 10²⁰⁰, and a third joins two other nodes."""
    A = np.zeros((6, 6, 3))
    A[1, 2, 2] = A[0, 1, 1] = 1e200
    A[4, 5, 0] = A[5, 4, 0] = 0.999
    result = tta.centrality("katz", A, "temporal", alpha=1, normalize=True)
    np.testing.assert_allclose(result.gather()[:, 0], [1, 1e-200, 0, 0, 0, 0], rtol=1e-8)
    assert result.matvecs < 100  # the huge scores are no part of the last layer's problem
    with pytest.raises(tta.DomainError, match="--normalize"):
        tta.centrality("katz", A, "temporal", alpha=1)


def test_a_small_score_beside_a_huge_one_takes_no_more_terms():
    """Node 0 gains a factor of 10⁹⁰ by its loops, and then meets node 1."""
    loop, pair = np.diag([1.0, 0]), np.eye(2)[::-1]
    result = tta.centrality("total", [pair, *[70 * loop] * 3], "temporal", beta=1)
    exact = [np.cosh(1) * np.exp(210) + np.sinh(1), np.sinh(1) * np.exp(210) + np.cosh(1)]
    np.testing.assert_allclose(result.gather()[:, 0], exact, rtol=1e-8)
    assert result.matvecs < 3 * 140 + 24


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["total", "subgraph"])
def test_one_exponential_may_overflow(kind):
    """The cliques have the radii 1000 and 999, and the same eigenvector in both layers."""
    layer = sp.block_diag([np.full((4, 4), 250), np.full((3, 3), 333), [[0]]])
    exact = np.array([np.e] * 4 + [1] * 3 + [0]) / ([4] * 4 + [3] * 4 if kind == "subgraph" else 1)
    scores = tta.centrality(kind, [layer, layer], beta=1, normalize=True).gather()
    np.testing.assert_allclose(scores, np.transpose([exact / exact.sum()] * 2), rtol=1e-8)
    with pytest.raises(tta.DomainError, match="--normalize"):
        tta.centrality(kind, [layer, layer], beta=1)


@pytest.mark.parametrize(
    ("kind", "A", "options", "message"),
    [
        ("total", np.ones((2, 2)), {"beta": 1e30}, "overflow: choose a smaller beta"),
        ("subgraph", np.ones((2, 2)), {"beta": 1e30}, "overflow: choose a smaller beta"),
        ("subgraph", [np.ones((2, 2)), np.eye(2)], {"beta": 500, "coupling": 0}, "smaller beta"),
        ("total", np.array([[0, -2.0], [0, 0]]), {"beta": 1}, "no sum that is surely positive"),
    ],
)
def test_what_cannot_be_normalised_is_refused(kind, A, options, message):
    with pytest.raises(tta.DomainError, match=message):
        tta.centrality(kind, A, normalize=True, **options)


@pytest.mark.slow
def test_the_katz_scores_of_one_layer_may_overflow():
    scores = tta.centrality("katz", np.eye(9, k=1), alpha=1e50, normalize=True).gather()[:, 0]
    np.testing.assert_allclose(scores, 10.0 ** (-50 * np.arange(9)), rtol=1e-8)
    with pytest.raises(tta.InputError, match="alpha must be below 1,"):
        tta.centrality("katz", np.eye(2)[::-1], alpha=1e50, normalize=True)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "normalize"), [(650, False), (650, True), (900, True)])
def test_a_huge_score_reaches_far_along_a_chain(weight, normalize):
    """The last node gains exp(weight) by its loop, and the one k before it gets 1 / k! of that."""
    n = 200
    loop = sp.diags_array(np.r_[np.zeros(n - 1), weight])
    scores = tta.centrality(
        "total", [sp.eye_array(n, k=1), loop], "temporal", beta=1, normalize=normalize
    )
    factorials = gammaln(np.arange(1, n + 1))
    own = np.r_[-np.inf, np.logaddexp.accumulate(-factorials)[:-1]]
    logarithms = np.logaddexp(own, weight - factorials)[::-1]
    exact = softmax(logarithms) if normalize else np.exp(logarithms)
    np.testing.assert_allclose(scores.gather()[:, 0], exact, rtol=1e-8, atol=1e-300)
