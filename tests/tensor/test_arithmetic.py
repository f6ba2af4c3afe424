"""Sums and products of tensors, against the matrices of order n n3 that they stand for."""

import pickle
from itertools import combinations_with_replacement, cycle, product

import numpy as np
import pytest
import scipy.fft
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tta_mpi as tta
from oracle import bcirc, random_tensor, sparse_slices
from tta_mpi import InputError, Tensor
from tta_mpi._tensor import product as products
from tta_mpi._tensor import storage_of

N = 4  # fewer than five ranks
WHOLE = ["sparse", "dense"]
FOURIER = ["sparse slices", "dense slices", "operator"]
SPREAD = ["sparse rows", "dense rows", "uneven rows"]
PATH = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
COUPLINGS = {
    "none": np.eye(3),
    "symmetric": PATH,
    "cyclic": np.roll(np.eye(3), 1, 0),
    "triangular": np.triu(np.arange(1.0, 10).reshape(3, 3)),
    "complex": PATH + np.diag([1j, 0, 2]),
    "defective": np.eye(3, k=1),
}


def transform_of(name, n3):
    rng = np.random.default_rng(5)
    M = np.eye(n3) + 0.3 * rng.standard_normal((n3, n3))
    return {"real": M, "complex": M + 0.3j * rng.standard_normal((n3, n3))}.get(name, name)


def matrix_of(a, transform="fft"):
    """Return the matrix that acts on unfold(X)."""
    n, _, n3 = a.shape
    if isinstance(transform, str) and transform == "fft":
        return bcirc(a)
    M = scipy.fft.dct(np.eye(n3), norm="ortho", axis=0) if isinstance(transform, str) else transform
    slices = np.moveaxis(a @ M.T, -1, 0)
    return np.kron(la.inv(M), np.eye(n)) @ la.block_diag(*slices) @ np.kron(M, np.eye(n))


def times(matrix, X):
    n, n3 = len(X), matrix.shape[1] // len(X)
    image = matrix @ X.reshape(n, -1, n3).transpose(2, 0, 1).reshape(n3 * n, -1)
    return image.reshape(n3, len(image) // n3, -1).transpose(1, 2, 0).reshape(-1, *X.shape[1:])


def own_rows(comm, n, is_even=True):
    cuts = n * np.arange(comm.size + 1) // comm.size
    if not is_even:
        cuts[1:-1] = np.minimum(2 * np.arange(comm.size - 1), n)  # rank 0 has none
    return slice(cuts[comm.rank], cuts[comm.rank + 1])


def build(form, a, comm, transform="fft"):
    if form in FOURIER:
        kind = {"sparse slices": sp.csr_array, "dense slices": np.array}.get(form, aslinearoperator)
        slices = np.moveaxis(np.fft.fft(a), -1, 0)
        return Tensor.from_fourier([kind(m) for m in slices], real=np.isrealobj(a))
    if form in SPREAD:
        a = a[own_rows(comm, len(a), form != "uneven rows")]
        return Tensor.from_rows(a if form == "dense rows" else sparse_slices(a), comm, transform)
    return Tensor(a if form == "dense" else sparse_slices(a), transform)


def kronecker_sum(name, seed=0):
    first, second = sparse_slices(random_tensor(N, 2, seed=seed, density=0.6))
    terms = [(np.eye(3), first), (COUPLINGS[name], second)]
    return Tensor.from_kronecker(terms), sum(np.kron(C, M.toarray()) for C, M in terms)


def sample(*shape, is_complex=False):
    X = np.random.default_rng(1).standard_normal((2, *shape))
    return X[0] + 1j * X[1] if is_complex else X[0]


def assert_acts_as(A, matrix):
    X = sample(A.shape[1], 2, A.shape[2])
    np.testing.assert_allclose(A @ X, times(matrix, X), atol=1e-11)


def cases(forms):
    """Take each under the FFT, and under one other transform unless it has Fourier slices."""
    others = cycle(["dct", "real", "complex"])
    forms = list(forms)
    frontal = [each for each in forms if not set(each) & set(FOURIER)]
    return [(*each, "fft") for each in forms] + [(*each, next(others)) for each in frontal]


@pytest.mark.mpi
@pytest.mark.parametrize(("form", "name"), cases(product(WHOLE + FOURIER + SPREAD)))
@pytest.mark.parametrize(("n3", "is_complex"), [(1, False), (4, False), (3, True)])
def test_the_product_with_an_array_or_a_result(comm, form, name, n3, is_complex):
    a = random_tensor(N, n3, density=0.5, is_complex=is_complex)
    transform = transform_of(name, n3)
    A, matrix = build(form, a, comm, transform), matrix_of(a, transform)
    shapes = [(N, n3), (N, 2, n3)] + [(N,), (N, 3)] * (n3 == 1)
    for shape, is_X_complex in product(shapes, [False, True]):
        X = sample(*shape, is_complex=is_X_complex)
        np.testing.assert_allclose(A @ X, times(matrix, X), atol=1e-12)
        assert np.iscomplexobj(A @ X) == (is_complex or is_X_complex or name == "complex")
    U = tta.evolve(Tensor(a), sample(N, 2, n3), [0.0, 1.0])
    expected = np.array([times(matrix, u) for u in U.gather()])
    np.testing.assert_allclose((A @ U).gather(), expected, atol=1e-12)
    np.testing.assert_allclose((A @ (A @ U.at(1))).gather(), times(matrix, expected[1]), atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("form", SPREAD)
def test_own_rows_give_own_rows(comm, form):
    a, X = random_tensor(N, 3, density=0.5), sample(N, 3)
    rows = own_rows(comm, N, form != "uneven rows")
    np.testing.assert_allclose(build(form, a, comm) @ X[rows], times(bcirc(a), X)[rows], atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("has_kernel", [True, False])
@pytest.mark.parametrize("form", ["sparse", "uneven rows"])
def test_slices_far_larger_than_their_tensor_are_not_kept(comm, monkeypatch, form, has_kernel):
    monkeypatch.setattr(products, "_STACK_ENTRIES", 100)
    monkeypatch.setattr(products, "_KEPT_ENTRIES", 100)
    if not has_kernel:
        monkeypatch.setattr(products, "instruction_set", lambda: None)
    a = random_tensor(12, 40, density=0.02)
    A = build(form, a, comm)
    assert_acts_as(A, bcirc(a))
    assert form != "sparse" or not storage_of(A).factors


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("first", "second", "name"), cases(product(WHOLE + FOURIER + SPREAD, repeat=2))
)
def test_sums_and_products_of_any_two_forms(comm, first, second, name):
    forms = {first, second}
    is_complex = len(first + second + name) % 3 == 0
    n3 = 3 + len(first) % 2
    a = random_tensor(N, n3, density=0.4)
    b = random_tensor(N, n3, density=0.4, seed=1, is_complex=is_complex)
    transform = transform_of(name, n3)
    A, B = build(first, a, comm, transform), build(second, b, comm, transform)
    is_spread = comm.size > 1 and bool(forms & set(SPREAD))
    if is_spread and "operator" in forms:
        with pytest.raises(InputError, match="slices"):
            A + B
        return
    left, right = matrix_of(a, transform), matrix_of(b, transform)
    kind = "dense" if "dense" in first + second else "sparse"
    for C, expected in [(A + B, left + right), (B - A, right - left), (A @ B, left @ right)]:
        assert_acts_as(C, expected)
        assert storage_of(C).kind == ("operator" if "operator" in forms else kind)
        assert (storage_of(C).layout is not None) == is_spread
        assert name == "complex" or C.dtype == b.dtype


@pytest.mark.mpi
@pytest.mark.parametrize("form", WHOLE + FOURIER + SPREAD)
def test_multiples_can_be_solved_with(comm, form):
    a, X = random_tensor(N, 3, density=0.5), sample(N, 3)
    A = build(form, a, comm)
    A @ X  # whose slices must not pass to the multiples
    for C, c in [
        (-A, -1),
        (np.float32(2) * A, 2),
        (A * 1j, 1j),
        (A / np.array(4), 0.25),
        (0 * A, 0),
    ]:
        assert_acts_as(C, c * bcirc(a))
        assert C.dtype == np.result_type(c, float)
    expected = times(la.expm(bcirc(a).T @ bcirc(a) * 1j - bcirc(a)), X)
    found = tta.funm_multiply("exp", sum([1j * A.H @ A, -A]), X).gather()
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["sparse", "sparse rows"])
@pytest.mark.parametrize(("n3", "step", "density"), [(30, 1, 0.02), (180, 3, 0.9), (6, 3, 0.9)])
def test_a_sparse_product_has_no_entries_from_rounding(comm, form, n3, step, density):
    a = abs(random_tensor(6, n3, density=density)) * (np.arange(n3) % step == 0)
    A = build(form, a, comm)
    found, expected = (A @ A).toarray(), times(bcirc(a), a)
    np.testing.assert_allclose(found, expected, atol=1e-13)
    assert np.array_equal(found != 0, expected != 0)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["fft", "dct", "slices", "kronecker"])
def test_large_sparse_tensors_stay_sparse(comm, form):
    n = 70_000  # whose square needs 64 bits
    ends = np.array([0, 1, n - 1], np.int32)
    M = sp.csr_array(([1.0, 2, 3], (ends, ends[::-1])), (n, n))
    if form == "kronecker":
        A = Tensor.from_kronecker([(PATH, M)])
    elif form == "slices":
        A = Tensor.from_fourier([M, 2 * M, 2 * M], real=True)
    else:
        A = Tensor([M, 2 * M, 3 * M], form)
    B = Tensor.from_rows([S[own_rows(comm, n)] for S in A.slices()], comm, storage_of(A).transform)
    X = sample(n, 3)
    np.testing.assert_allclose((A @ B + B) @ X, A @ (A @ X + X), atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize(("first", "second"), list(combinations_with_replacement(COUPLINGS, 2)))
def test_kronecker_sums_go_together_whatever_their_transforms(first, second):
    (K, left), (K2, right) = kronecker_sum(first), kronecker_sum(second, seed=1)
    assert_acts_as(K - 2j * K2, left - 2j * right)
    assert_acts_as(K.H @ K2, left.conj().T @ right)
    U = tta.funm_multiply("exp", K @ K2 / 8, sample(N, 3))
    expected = times(left @ la.expm(left @ right / 8), sample(N, 3))
    np.testing.assert_allclose((K @ U).gather(), expected, atol=1e-5)


@pytest.mark.parametrize("name", COUPLINGS)
def test_one_matrix_on_each_layer_goes_with_any_kronecker_sum(name):
    K, matrix = kronecker_sum(name)
    identity = sp.eye(N)
    shift = Tensor([identity, 0 * identity, 0 * identity])
    assert_acts_as(K + 2 * shift, matrix + 2 * np.eye(3 * N))
    assert_acts_as((shift @ K).H, matrix.conj().T)


@pytest.mark.parametrize("name", ["fft", "dct", "real", "complex"])
def test_a_kronecker_sum_with_no_couplings_takes_any_transform(name):
    (K, matrix), a = kronecker_sum("none"), random_tensor(N, 3)
    transform = transform_of(name, 3)
    assert_acts_as(Tensor(a, transform) @ K, matrix_of(a, transform) @ matrix)


def test_operators_stay_lazy_and_keep_their_type_and_precision():
    calls = []
    M = random_tensor(N, 1)[..., 0]

    def multiply(x):
        calls.append(x.dtype)
        x[:] = M @ x  # which must not reach the caller's array
        return x

    A = Tensor(LinearOperator((N, N), multiply, dtype=np.float32))
    C = 1j * A @ A + Tensor(M)
    assert calls == []
    assert_acts_as(C, 1j * M @ M + M)
    assert set(calls) == {np.dtype(float)}
    assert storage_of(C).precision == np.finfo(np.float32).eps
    with pytest.raises(InputError, match="rmatvec"):
        C.H @ sample(N)
    with pytest.raises(InputError, match="declared real"):
        Tensor(LinearOperator((N, N), lambda x: 1j * x, dtype=float)) @ sample(N)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:.*largest indices")
@pytest.mark.parametrize("is_sparse", [True, False])
def test_a_loaded_tensor_need_not_be_square(comm, shared_tmp_path, is_sparse):
    a = sample(5, 3, 2)
    path = shared_tmp_path / ("a.tns" if is_sparse else "a.npy")
    if comm.rank == 0 and is_sparse:
        np.savetxt(path, np.c_[np.argwhere(a) + 1, a.ravel()], "%d %d %d %.17g")
    elif comm.rank == 0:
        np.save(path, a)
    comm.Barrier()
    A, matrix = tta.load(path, pad=False), bcirc(a)
    for C, expected in [(A, matrix), (A.H, matrix.T), (A.H @ (A + A), 2 * matrix.T @ matrix)]:
        assert_acts_as(C, expected)


def test_a_tensor_that_has_multiplied_can_be_pickled(comm):
    a = random_tensor(N, 3, density=0.5)
    for A in (build("sparse", a, comm), 2 * build("operator", a / 2, comm)):
        assert_acts_as(A, bcirc(a))
        assert_acts_as(pickle.loads(pickle.dumps(A)), bcirc(a))


@pytest.mark.parametrize(
    ("expression", "way_on"),
    [
        ("X @ A", "Tensor(X) @ A"),
        ("X * A", "A @ X"),
        ("A * X", "A @ X"),
        ("A * A", "A @ X"),
        ("A / A", "solve_shifted"),
        ("A + 1", "identity"),
        ("1 - A", "identity"),
        ("A + M", "Tensor(...)"),
        ("M + A", "Tensor("),
        ("M @ A", "Tensor("),
        ("M * A", "Tensor"),
        ("X - A", "Tensor(...)"),
        ("A @ M", "A @ Tensor(X)"),
        ("A @ [M, M, M]", "A @ Tensor(X)"),
        ("A @ Tensor(M)", "Tensor([M, 0 * M, ...])"),
        ("A @ 2", "c * A"),
        ("A @ X.T", "X.T"),
        ("A @ X.ravel()", "from ravel, reshape it"),
        ("A @ (X * np.nan)", "NaN"),
        ("A / 0", "zero"),
        ("A * np.inf", "finite"),
        ("A ** 2", "A @ A"),
        ("1 / A", "solve_shifted"),
        ("np.asarray(A)", "toarray"),
        ("np.array([A, A])", "toarray"),
        ("A + Tensor(A.slices(), 'dct')", "transform="),
        ("A @ kronecker_sum('symmetric')[0]", "from_kronecker"),
    ],
)
def test_a_mistake_is_told_the_way_on(expression, way_on):
    names = {"A": Tensor(random_tensor(N, 3)), "X": sample(N, 3), "M": sp.csr_matrix(np.eye(N))}
    with pytest.raises(InputError) as caught:
        eval(expression, globals() | names)
    assert way_on in str(caught.value)


def test_lists_and_sparse_lateral_slices_are_arrays():
    A, X = Tensor(random_tensor(N, 3)), sample(N, 3)
    assert np.array_equal(A @ X.tolist(), A @ X)
    assert np.array_equal(A @ sp.csr_array(X), A @ X)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["dense rows", "sparse rows"])
def test_a_fault_on_one_rank_is_raised_on_all(comm, form):
    a, X = random_tensor(N, 3), sample(N, 3)
    A, is_last = build(form, a, comm), comm.rank == comm.size - 1
    with pytest.raises(InputError, match="NaN"):
        A @ (X * np.nan if is_last else X)
    a[-1] *= 1e300
    large = build(form, a, comm)
    for overflow in (lambda: large * 1e100, lambda: large @ large):
        with pytest.raises(tta.DomainError, match="overflow"):
            overflow()
    if comm.size > 1:
        with pytest.raises(InputError, match="those that it has of A"):
            A @ X[own_rows(comm, N, is_even=False)]
        own, U = Tensor(a * comm.rank), tta.funm_multiply("exp", A, X)
        for fault in (
            lambda: A @ (X + is_last),
            lambda: A * comm.rank,
            lambda: A + own,
            lambda: own @ U,
        ):
            with pytest.raises(InputError, match="Every rank"):
                fault()


def test_a_sum_of_many_operators_needs_no_deep_recursion():
    total = sum([Tensor(aslinearoperator(np.eye(2)))] * 400)
    assert np.allclose(total @ [1, 2], [400, 800])


@pytest.mark.mpi(min_size=3)
def test_a_team_of_one_hears_that_the_operands_lie_on_other_ranks(comm):
    team = comm.Split(comm.rank == 0)
    M = np.eye(6)
    on_all, on_team = (
        Tensor.from_rows([np.array_split(M, ranks.size)[ranks.rank]], ranks)
        for ranks in (comm, team)
    )
    result = tta.funm_multiply("exp", on_team, np.ones(6))
    for operation in (lambda: on_all @ result, lambda: on_all + on_team, lambda: on_team @ on_all):
        with pytest.raises(InputError, match="ranks"):
            operation()
