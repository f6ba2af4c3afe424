"""Sums of Kronecker products, against the assembled matrix."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import tta_mpi as tta
from tta_mpi._tensor import storage_of

N = 5


def chain(n3, end=2.0):
    C = 2 * np.eye(n3) - np.eye(n3, k=1) - np.eye(n3, k=-1)
    C[0, 0] = C[-1, -1] = end
    return C


def cycle(n3):
    return np.roll(np.eye(n3), 1, axis=0)


RATES = np.array([[-3.0, 0, 0.5, 1], [3, -2, 0, 0], [0, 2, -4.5, 0], [0, 0, 4, -1]])
# The couplings, and the slices that a real problem has to solve.
SEPARABLE = {
    "none": ([2 * np.eye(3)], 3),
    "Dirichlet": ([chain(32)], 32),
    "Neumann": ([chain(7, end=1)], 7),
    "a chain and its square": ([chain(6), 1e6 * chain(6) @ chain(6)], 6),
    "drift": ([chain(8) + 0.3 * np.eye(8, k=1)], 8),
    "reactions": ([RATES], 3),
    "decay": ([np.diag([1.0, 2, 0]) - np.diag([1.0, 2], -1)], 3),
    "two equal networks": ([np.kron(np.eye(2), RATES)], 6),
    "all to all": ([np.ones((9, 9)) - np.eye(9)], 9),
    "ring": ([cycle(6), cycle(6).T], 4),
    "torus": ([np.kron(cycle(4), np.eye(6)), np.kron(np.eye(4), cycle(6))], 14),
    "symmetric torus": ([np.kron(cycle(4) + cycle(4).T, np.eye(4)), np.eye(16)], 16),
    "complex": ([1j * cycle(5) - 1j * cycle(5).T], 5),
}
INSEPARABLE = {
    "not commuting": [chain(4), np.diag([1.0, 2, 3, 4])],
    "almost commuting": [chain(4), chain(4) + 1e-9 * np.diag([1.0, 2, 3, 4])],
    "Jordan block": [np.eye(4, k=-1)],
    "almost defective": [np.array([[1, 1], [0, 1 + 1e-9]])],
    "defective below the diagonal's size": [np.array([[1, 1e-10], [0, 1]])],
}


def terms_of(couplings):
    rng = np.random.default_rng(0)
    matrices = rng.standard_normal((3, N, N)) * (rng.random((3, N, N)) < 0.5)
    pairs = zip([np.eye(len(couplings[0])), *couplings], matrices, strict=False)
    terms = [(C, sp.csr_array(A)) for C, A in pairs]
    return terms, sum(np.kron(C, A.toarray()) for C, A in terms)


def times(A, B):
    """Return A * B for an (n, n3) array, slice by slice as the solvers do."""
    storage = storage_of(A)
    if storage.assembled:
        (stack,) = storage.as_one_slice().stacks(slice(0, B.size), [0])
        return (stack.matrix(0) @ B.ravel()).reshape(B.shape)
    slices, numbers = storage.transform.forward(B[:, None].astype(np.result_type(B, A.dtype)))
    (stack,) = storage.stacks(slice(0, len(B)), numbers)
    products = {k: (stack.matrix(j) @ slices[:, j])[None] for j, k in enumerate(numbers)}
    if A.dtype == B.dtype == float:
        products = {k: v.real if storage.is_real_slice(k) else v for k, v in products.items()}
    return storage.transform.inverse(products)[0, :, 0]


def assert_acts_as(A, matrix):
    real, imaginary = np.random.default_rng(1).standard_normal((2, N, A.shape[2]))
    for B in (real, real + 1j * imaginary):
        expected = (matrix @ B.T.ravel()).reshape(-1, N).T
        assert times(A, B).dtype == expected.dtype
        assert_allclose(times(A, B), expected, rtol=0, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize("name", SEPARABLE)
def test_commuting_couplings_separate_into_slices(name):
    couplings, independent = SEPARABLE[name]
    terms, matrix = terms_of(couplings)
    A = tta.Tensor.from_kronecker(terms)
    storage = storage_of(A)
    assert not storage.assembled
    assert len(storage.transform.independent(storage.is_real)) == independent
    if all(np.allclose(C @ C.conj().T, C.conj().T @ C) for C in couplings):
        assert_allclose(storage.transform.stretch, 1)
    assert_acts_as(pickle.loads(pickle.dumps(A)), matrix)
    M = storage.transform.columns(range(A.shape[2])).T
    assert_acts_as(tta.Tensor(A.slices(), transform=M), matrix)


@pytest.mark.parametrize("name", INSEPARABLE)
def test_other_couplings_are_assembled(name):
    terms, matrix = terms_of(INSEPARABLE[name])
    A = tta.Tensor.from_kronecker(terms)
    assert storage_of(A).assembled
    assert_acts_as(pickle.loads(pickle.dumps(A)), matrix)
    with pytest.raises(tta.InputError, match="no frontal slices"):
        A.slices()


@pytest.mark.parametrize("name", [*SEPARABLE, *INSEPARABLE])
def test_the_adjoint_is_that_of_the_assembled_matrix(name):
    terms, matrix = terms_of(SEPARABLE[name][0] if name in SEPARABLE else INSEPARABLE[name])
    A = tta.Tensor.from_kronecker(terms)
    assert_acts_as(A.H, matrix.conj().T)
    assert_acts_as(A.T, matrix.T)


def test_the_digest_tells_couplings_apart():
    storages = [
        storage_of(tta.Tensor.from_kronecker(terms_of([chain(4, end)])[0])) for end in (1, 2)
    ]
    first, second = (storage.digest(slice(0, N), 1) for storage in storages)
    assert first != second
    assert (
        storages[0].digest(slice(0, 2), 2) + storages[0].digest(slice(2, N), 2)
    ) % 2**64 == first


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ([], "list of pairs"),
        ((np.eye(2), np.eye(2)), "list of pairs"),
        ([(np.ones((2, 3)), np.eye(2))], "C of term 0 must be a square"),
        ([(np.eye(2), np.eye(2)), (np.eye(2), np.eye(3))], "A of term 1 has shape"),
        ([(np.eye(2), sp.eye(2) * np.nan)], "A of term 0 contains NaN"),
    ],
)
def test_bad_terms_are_named(terms, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.Tensor.from_kronecker(terms)
