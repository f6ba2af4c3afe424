"""Graphs as tensors, and the names of nodes and layers in sums and products."""

import numpy as np
import pytest
import scipy.linalg as la

import tta_mpi as tta
from oracle import bcirc, by_definition
from tta_mpi import InputError, Tensor

nx = pytest.importorskip("networkx")

GRAPHS = {
    "bus": nx.DiGraph([("c", "a"), ("a", "b", {"weight": 0.5})]),
    "tram": nx.Graph([("b", "c")]),
    "foot": nx.DiGraph([("a", "c")]),
}
NODES = ["c", "a", "b"]
ARRAY = np.zeros((3, 3, 3))
ARRAY[[0, 1, 2, 0, 1], [1, 2, 0, 2, 0], [0, 0, 1, 1, 2]] = 1, 0.5, 1, 1, 1


@pytest.mark.mpi
@pytest.mark.parametrize("given", [GRAPHS, list(GRAPHS.values()), GRAPHS["bus"]])
def test_graphs_work_as_matrices_do(given):
    a = ARRAY[..., :1] if isinstance(given, nx.Graph) else ARRAY
    B = np.arange(1.0, a[0].size + 1).reshape(3, -1)
    expected = by_definition("exp", a, B)
    assert Tensor(given).labels == NODES
    assert np.allclose(tta.funm_multiply("exp", given, B).gather(), expected)
    with tta.Solver(given) as solver:
        assert np.allclose(solver.funm_multiply("exp", B).gather(), expected)
    assert np.isclose(tta.trace("exp", given).value, np.trace(la.expm(bcirc(a))))
    tensor = Tensor.from_graphs(given)
    scores = [tta.centrality("total", A).gather() for A in (given, tensor)]
    assert np.array_equal(*scores)
    assert np.array_equal(*(tta.gradient("exp", A, B, B)[0].toarray() for A in (given, tensor)))


def test_graphs_take_a_transform():
    A = Tensor(GRAPHS, "dct")
    assert (A.labels, A.layer_labels) == (NODES, list(GRAPHS))
    assert np.allclose(A @ ARRAY, Tensor(ARRAY, "dct") @ ARRAY)


def test_names_are_kept_where_they_agree():
    A = Tensor(GRAPHS)
    for C in (-A, A / 2, A + A, Tensor(ARRAY) - A, A @ A):
        assert (C.labels, C.layer_labels) == (NODES, list(GRAPHS))
    assert ((A + A.T).labels, (A + A.T).layer_labels) == (NODES, None)


def test_names_in_another_order_are_refused():
    A = Tensor(GRAPHS)
    other = Tensor([nx.path_graph("abc")] * 3)
    for fault in (lambda: A + other, lambda: A @ other, lambda: A @ tta.diagonal("exp", other)):
        with pytest.raises(InputError, match="'c' in the first and 'a' in the second"):
            fault()
    with pytest.raises(InputError, match="different orders"):
        A + Tensor(dict(zip(["tram", "bus", "foot"], GRAPHS.values(), strict=True)))
