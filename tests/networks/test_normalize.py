"""Scores with the sum 1 in each layer, also where the plain ones overflow."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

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
    """Nodes 0 and 1 grow first, and 2 and 3 later. Node 4 feeds on 0, and 0 on 5, which stays 1."""
    first, second = np.zeros((2, 6, 6))
    first[0, 1] = first[1, 0] = second[2, 3] = second[3, 2] = 1
    second[4, 0] = second[0, 5] = 1
    alpha = 1 - Fraction(1, 2**7)
    x, columns = [Fraction(1)] * 6, []
    for layer in range(321):
        if layer < 160:
            x[0] = x[1] = x[0] / (1 - alpha)
        else:
            x[2] = x[3] = x[2] / (1 - alpha)
            x[0] += alpha * x[5]
            x[4] += alpha * x[0]
        columns.append([float(score / sum(x)) for score in x])
    A = sparse_slices(np.stack([second] * 161 + [first] * 160, axis=2))
    options = {"alpha": float(alpha)}
    scores = tta.centrality("katz", A, "temporal", normalize=True, **options).gather()
    np.testing.assert_allclose(scores, np.transpose(columns[::-1]), rtol=1e-8, atol=1e-300)
    assert scores[2, 0] > scores[0, 0]
    with pytest.raises(tta.DomainError, match="--normalize"):
        tta.centrality("katz", A, "temporal", **options)


def test_a_small_score_beside_a_huge_one_takes_no_more_terms():
    """Node 0 gains a factor of 10⁹⁰ by its loops, and then meets node 1."""
    loop, pair = np.diag([1.0, 0]), np.eye(2)[::-1]
    result = tta.centrality("total", [pair, *[70 * loop] * 3], "temporal", beta=1)
    exact = [np.cosh(1) * np.exp(210) + np.sinh(1), np.sinh(1) * np.exp(210) + np.cosh(1)]
    np.testing.assert_allclose(result.gather()[:, 0], exact, rtol=1e-8)
    assert result.matvecs < 3 * 140 + 24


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
        ("katz", np.eye(9, k=1), {"alpha": 1e50}, "overflow: choose a smaller alpha"),
        ("total", np.array([[0, -2.0], [0, 0]]), {"beta": 1}, "no sum that is surely positive"),
    ],
)
def test_what_cannot_be_normalised_is_refused(kind, A, options, message):
    with pytest.raises(tta.DomainError, match=message):
        tta.centrality(kind, A, normalize=True, **options)
