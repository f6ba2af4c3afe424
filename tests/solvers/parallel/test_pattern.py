"""Gradients on a given pattern, against the block formula on the matrix that A stands for."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from derivatives.test_derivatives import jacobian, normal, tensor_for, transform_of
from oracle import as_array, random_tensor, relative_error, sparse_slices
from solvers.parallel.problems import by_rows
from solvers.parallel.test_split_derivatives import by_formula

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("splitting")]

RTOL = 1e-8


def zeros_at(mask):
    """Return slices that store a zero wherever the mask is true."""
    return [0.0 * layer for layer in sparse_slices(mask.astype(float))]


def problem(n3, is_complex=False, n=9):
    """Return A, B, W, a mask that overlaps A's entries, and the gradient of exp at all entries."""
    rng = np.random.default_rng(n3)
    A = sparse_slices(random_tensor(n, n3, shift=3, density=0.3, is_complex=is_complex))
    B, W = normal(rng, (2, n, n3), is_complex)
    mask = rng.random((n, n, n3)) < 0.25
    mask[:, :, 1:2] = False
    return A, B, W, mask, by_formula(la.expm, A, B, W)[0]


@pytest.mark.parametrize(
    ("method", "n3", "is_complex"),
    [("auto", 4, False), ("chebyshev", 1, False), ("arnoldi", 3, True), ("shift-invert", 1, True)],
)
def test_every_route_gives_the_gradient_on_stored_zeros(method, n3, is_complex):
    A, B, W, mask, exact = problem(n3, is_complex)
    dA, _ = tta.gradient("exp", A, B, W, pattern=zeros_at(mask), method=method)
    assert relative_error(dA.toarray(), exact * mask) < RTOL
    assert not dA.toarray()[~mask].any()


@pytest.mark.parametrize("of_A", ["whole", "dense", "gaps"])
@pytest.mark.parametrize("of_P", ["whole", "dense", "uneven"])
def test_A_and_the_pattern_are_held_in_any_way(comm, of_A, of_P):
    def held(slices, kind):
        if kind in ("whole", "dense"):
            return slices if kind == "whole" else as_array(slices)
        return by_rows(slices, comm, kind)[0]

    A, B, W, mask, exact = problem(1)
    dA, _ = tta.gradient("exp", held(A, of_A), B, W, pattern=held(sparse_slices(1 * mask), of_P))
    assert relative_error(dA.toarray(), exact if of_P == "dense" else exact * mask) < RTOL
    assert sp.issparse(dA.slices()[0]) == (of_P != "dense")


@pytest.mark.parametrize("kind", ["dct", "complex"])
def test_plain_slices_take_the_transform_of_A(kind):
    (transform, M), rng = transform_of(kind, 2), np.random.default_rng(3)
    A = tensor_for("exp", 3, 2, M, 4, False, density=0.5)
    B, W = normal(rng, (2, 3, 2))
    mask = rng.random(A.shape) < 0.5
    dA, _ = tta.gradient("exp", tta.Tensor(sparse_slices(A), transform), B, W, pattern=mask)
    exact = jacobian(la.expm, A, B, M).conj().T @ W.ravel()
    assert relative_error(dA.toarray().ravel(), exact * mask.ravel()) < RTOL


CANCELLING = sp.coo_array(([1, 5, -1], ([0, 1, 0], [1, 2, 1])), (3, 3))
FORMS = {
    "repeats": CANCELLING,
    "false": CANCELLING.tocsc().astype(bool),
    "diagonals": sp.diags([np.zeros(2)], [1]),
    "mask": [[False, True, False], [False, False, True], [False, False, False]],
}


@pytest.mark.parametrize("form", FORMS)
def test_what_counts_as_stored(form):
    B, W = np.array([[1.0, 2, 3], [4, 5, 6]])
    dA, _ = tta.gradient("exp", sp.csr_array((3, 3)), B, W, pattern=FORMS[form])
    assert relative_error(dA.toarray()[:, :, 0], np.outer(W, B) * np.eye(3, k=1)) < RTOL


def test_an_empty_pattern_leaves_the_gradient_in_B():
    A, B, W, mask, _ = problem(1)
    dA, dB = tta.gradient("exp", A, B, W, pattern=zeros_at(mask & False))
    assert dA.nnz == 0
    assert relative_error(dB.gather(), la.expm(A[0].toarray()).T @ W) < RTOL


def test_an_operator_has_a_gradient_at_all_times():
    (A,), B, W, mask, _ = problem(1)
    times, weights = [0.5, 1.0], [W, B]
    dA, _ = tta.evolve_gradient(aslinearoperator(A), B, times, weights, pattern=zeros_at(mask))
    terms = zip(times, weights, strict=True)
    exact = sum(-t * by_formula(la.expm, -t * A, B, Y)[0] for t, Y in terms)
    assert relative_error(dA.toarray(), exact * mask) < RTOL


def test_bad_patterns_are_refused():
    A, B, W, mask, _ = problem(3)
    for pattern, message in [
        (sp.eye(9), r"pattern has shape \(9, 9, 1\), but must have A's"),
        (tta.Tensor(zeros_at(mask), "dct"), "pattern has another transform"),
        (True, "pattern must be what A may be"),
        (tta.Tensor.from_fourier([aslinearoperator(A[0])] * 3), "pattern is a LinearOperator"),
    ]:
        with pytest.raises(tta.InputError, match=message):
            tta.gradient("exp", A, B, W, pattern=pattern)
    A, P = tta.Tensor(A), tta.Tensor(A)
    A.labels, P.labels = list("abcdefghi"), list("bacdefghi")
    with pytest.raises(tta.InputError, match="'b' is number 1 in A, but 0 in pattern"):
        tta.gradient("exp", A, B, W, pattern=P)


@pytest.mark.parametrize("last", [None, np.ones((3, 3)), sp.eye(3, k=-1)])
def test_ranks_must_pass_the_same_pattern(comm, last):
    if comm.size > 1:
        pattern = last if comm.rank == comm.size - 1 else sp.eye(3, k=1)
        with pytest.raises(tta.InputError, match="pattern differs between ranks"):
            tta.gradient("exp", sp.eye(3), np.ones(3), np.ones(3), pattern=pattern)


def chain(distance, n=80):
    """Return the adjacency of a path, its first node, and a pattern so far from that."""
    P = sp.coo_array(([0.0], ([distance], [distance])), (n, n))
    return sp.eye(n, k=1) + sp.eye(n, k=-1), np.eye(n)[0], P


@pytest.mark.slow
@pytest.mark.parametrize("method", ["chebyshev", "arnoldi"])
def test_the_tolerance_holds_on_a_tiny_entry_or_the_call_says_so(method):
    A, b, P = chain(3)
    exact = by_formula(la.expm, A, b[:, None], b[:, None])[0][3, 3, 0]
    dA, _ = tta.gradient("exp", A, b, b, pattern=P, method=method, rtol=1e-4)
    assert exact < 1e-3
    assert abs(dA.toarray()[3, 3, 0] / exact - 1) < 1e-4
    A, b, P = chain(60)
    with pytest.raises(tta.ConvergenceError, match="atol"):
        tta.gradient("exp", A, b, b, pattern=P, method=method)
    assert tta.gradient("exp", A, b, b, pattern=P, method=method, atol=1e-10)[1].converged


@pytest.mark.parametrize(("i", "j", "is_zero"), [(0, 4, True), (5, 7, True), (3, 5, False)])
def test_a_gradient_that_no_walk_reaches_is_exactly_zero(comm, i, j, is_zero):
    A, W, B = sp.eye(8, k=1, format="csr"), np.eye(8)[1], np.eye(8)[6]
    P = sp.coo_array(([0.0], ([i], [j])), A.shape)
    dA, dB = tta.gradient("exp", by_rows([A], comm)[0], B, W, pattern=P)
    assert dB.converged
    assert (dA.nnz == 0) == is_zero


LAYOUTS = {
    "diagonal layers": lambda: np.eye(9, dtype=bool)[:, :, None] & [True, False, True],
    "one pattern": lambda: np.tri(9, dtype=bool)[:, :, None] & [True, True, True],
    "merged": lambda: problem(3)[3],
    "few entries": lambda: np.random.default_rng(0).random((9, 9, 3)) < 0.02,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_spread", [False, True])
def test_zeros_pass_through_a_tensor_and_come_back_in_the_slices(comm, layout, is_spread):
    mask, (B, W) = LAYOUTS[layout](), np.random.default_rng(0).standard_normal((2, 9, 3))
    W[::2] = 0
    A, P = zeros_at(mask), zeros_at(mask)
    if is_spread:
        A, P = by_rows(A, comm, "gaps")[0], by_rows(P, comm, "uneven")[0]
    dA, _ = tta.gradient("exp", A, B, W, pattern=tta.Tensor(P), method="arnoldi")
    exact = by_formula(la.expm, zeros_at(mask), B, W)[0]
    for k, (found, given) in enumerate(zip(dA.slices(), zeros_at(mask), strict=True)):
        assert np.array_equal(found.indptr, given.indptr)
        assert np.array_equal(found.indices, given.indices)
        assert np.allclose(found.data, exact[:, :, k][mask[:, :, k]])
    assert not any(matrix.nnz for matrix in tta.Tensor(P).slices())
    assert not any(matrix.nnz for matrix in tta.gradient("exp", A, B, W)[0].slices())


def test_a_tensor_keeps_repeats_that_cancel():
    dA, _ = tta.gradient("exp", np.eye(3), [1, 2, 3], [1, 1, 1], pattern=tta.Tensor(CANCELLING))
    assert np.allclose(dA.slices()[0].data, [2 * np.e, 3 * np.e])
