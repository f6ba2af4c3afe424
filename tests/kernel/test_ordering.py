"""Irregular matrices in jagged groups and in a new order, which must change no bit."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import Delaunay

import tta_mpi as tta
from tta_mpi._kernel import Matrices, NumpyMatrices, compiled, instruction_set, layouts, pattern
from tta_mpi._kernel.ordering import fast_order

from .test_recurrence import TYPES, assert_close, assert_identical, draw, problem, recur

needs_kernel = pytest.mark.skipif(instruction_set() is None, reason="the kernel is not built")


@pytest.fixture
def eager(monkeypatch):
    """Make the first call on any irregular matrix order it."""
    for name in ("_ORDERING_STEPS", "_MOVE_ENTRIES", "_LEAST_ORDERED"):
        monkeypatch.setattr(compiled, name, 0)


def as_given(parts):
    matrices = Matrices(*parts)
    matrices._may_be_ordered = False
    matrices._fastest_layout = lambda _: compiled._AS_GIVEN
    return matrices


def mesh(n, seed=0):
    """Return random weights on the edges of a triangulation, whose nodes are in no order."""
    random = np.random.default_rng(seed)
    indptr, indices = Delaunay(random.random((n, 2))).vertex_neighbor_vertices
    return sp.csr_array((random.random(len(indices)), indices, indptr))


def parts_of(A):
    return A, np.zeros((1, 1)), np.zeros_like(A.indptr), A.indices[:0], np.empty((0, 1))


def run(matrices, steps, outputs=1):
    x = np.ones((matrices._rows, 1, 1))
    factors = np.zeros(1), np.full(1, 0.1), np.ones(1), np.ones((steps, outputs, 1))
    return recur(matrices, (x, x, *factors, np.zeros((outputs, *x.shape))))


@pytest.mark.parametrize("types", TYPES)
def test_a_new_order_changes_no_bit(instructions, eager, monkeypatch, types):
    monkeypatch.setattr(compiled, "_THREAD_WORK", 1)
    monkeypatch.setattr(layouts, "_LEAST_FILL", 0)
    random = np.random.default_rng(0)
    pieces = set()
    widths = [(1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (3, 6)]
    for (k, s), per_row in zip(widths, itertools.cycle([(3, 2), (5, 0), (0, 4), (2, 6)])):
        rows, band = random.choice([397, 512]), random.choice([40, None])
        parts, state = problem(random, types, k, s, rows, 9, 2, band, per_row)
        parts[-1][:] = draw(random, parts[-1].shape, types[1])
        matrices = Matrices(*parts, threads=random.integers(1, 4))
        results = recur(matrices, state)
        assert_identical(results, recur(as_given(parts), state))
        assert_close(results, recur(NumpyMatrices(*parts), state))
        x, image, expected = state[0], *np.full((2, *state[0].shape), np.nan, types[2])
        matrices.multiply(x, image)
        as_given(parts).multiply(x, expected)
        assert_identical([image], [expected])
        pieces |= {layout.piece for layout in matrices._ordered._matrices._layouts.values()}
    assert pieces == ({0, 1, 2, 4} if types[2] is float else {0, 2, 4})


def test_a_hub_is_not_padded(instructions, eager):
    A = sp.lil_array(mesh(600))
    A[17, :200] = 0.001
    parts = parts_of(sp.csr_array(A))
    matrices = Matrices(*parts)
    assert_identical(run(matrices, 9), run(as_given(parts), 9))
    [layout] = matrices._ordered._matrices._layouts.values()
    assert layout.piece == 1
    assert layout.shared_values.size < 1.1 * parts[0].nnz


@needs_kernel
def test_every_row_has_one_place_in_any_graph():
    random = np.random.default_rng(1)
    for rows, per_row in itertools.product([1, 2, 9, 60, 300], [0.3, 1, 2, 5]):
        ends = random.integers(rows, size=(2, int(per_row * rows) + 1))
        A = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (rows, rows))
        for graph in (A, A + A.T, sp.triu(A, format="csr") + sp.eye(rows, format="csr")):
            order = fast_order(Matrices(*parts_of(sp.csr_array(graph)))._parts)
            assert order is None or np.array_equal(np.sort(order), np.arange(rows))


@needs_kernel
def test_a_good_order_is_kept():
    A = mesh(3000)
    order = fast_order(Matrices(*parts_of(A))._parts)
    assert fast_order(Matrices(*parts_of(A[order][:, order]))._parts) is None


@needs_kernel
def test_an_order_is_found_once_and_only_where_it_pays(monkeypatch):
    found = []
    monkeypatch.setattr(pattern, "fast_order", lambda parts: found.append(1) or fast_order(parts))
    parts, cache = parts_of(mesh(6000)), {}
    matrices = Matrices(*parts, cache=cache)
    run(matrices, 20)
    run(matrices, 30, outputs=50)
    assert not found
    for each in (matrices, Matrices(*parts, cache=cache)):
        run(each, 50)
        assert each._ordered._matrices.band < each.band / 8
    run(Matrices(*parts_of(sp.csr_array(sp.diags([1.0, 1.0], [-1, 1], (30_000, 30_000))))), 50)
    assert len(found) == 1

    # Another pattern of the same size must not be taken for the one in the cache.
    other = parts_of(sp.csr_array(parts[0][::-1]))
    assert_identical(run(Matrices(*other, cache=cache), 50), run(as_given(other), 50))
    assert len(found) == 2


@needs_kernel
def test_the_caller_sees_the_given_order(eager):
    W = mesh(400)
    A = sp.csr_array(sp.diags((W + W.T).sum(axis=1) + 1) - W - W.T)
    b = np.random.default_rng(2).standard_normal((400, 1))
    values, vectors = np.linalg.eigh(A.toarray())
    expected = vectors @ (vectors.T @ b / np.sqrt(values)[:, None])
    for method in ("chebyshev", "arnoldi"):
        result = tta.funm_multiply("invsqrt", tta.Tensor([A]), b, method=method, rtol=1e-10)
        assert np.linalg.norm(result.gather() - expected) < 1e-10 * np.linalg.norm(expected)
