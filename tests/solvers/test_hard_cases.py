"""Small inputs on which other codes for f(A) b go wrong.

Each runs as a matrix, and as a Fourier slice of a tensor whose other slices are ordinary.
"""

from math import factorial

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from oracle import METHODS, by_definition, random_tensor, relative_error, sparse_slices

R = np.array([[0.0, 1], [-1, 0]])
E1, E2 = np.eye(2)
JORDAN = np.array([[2.0, 1], [0, 2]])
RAMP = np.linspace(0, 1, 200)
GRADED = np.logspace(-6, 0, 200)
STIFF = np.linspace(1, 1e5, 200)
SCALAR = {"exp": np.exp, "sqrt": np.sqrt, "inv": np.reciprocal, "log": np.log, "sign": np.sign}

# name: f, A, b, f(A) b
ANSWERS = {
    "identity": ("exp", np.eye(3), [1, 2, 3], np.e * np.array([1, 2, 3])),
    "zero matrix": ("exp", np.zeros((3, 3)), [1, 2, 3], [1, 2, 3]),
    "one row": ("exp", [[0.5]], [3], [3 * np.exp(0.5)]),
    "nilpotent": ("exp", np.eye(4, k=-1), [1, 0, 0, 0], [1, 1, 1 / 2, 1 / 6]),
    "oscillation": ("exp", np.diag(500j * RAMP), np.ones(200), np.exp(500j * RAMP)),
    "decay": ("exp", np.diag(-STIFF), np.ones(200), np.exp(-STIFF)),
    "slow convergence": ("sqrt", np.diag(GRADED), np.ones(200), np.sqrt(GRADED)),
    "tiny answer": (
        "exp",
        [[-247, 0], [6283, -6283]],
        E1,
        np.exp(-247) * np.array([1, 6283 / 6036]),
    ),
    "defective": ("exp", JORDAN, E2, np.exp([2, 2])),
    "defective, scalar f": (np.exp, JORDAN, E2, np.exp([2, 2])),
    "defective, matrix f": (la.expm, JORDAN, E2, np.exp([2, 2])),
    "defective, root": ("sqrt", JORDAN, E2, [0.5 / np.sqrt(2), np.sqrt(2)]),
    "scalar callable": (lambda x: np.exp(-x), R, E1, [np.cos(1), np.sin(1)]),
    "singular, yet defined": ("sqrt", np.diag([2.0, 1, 0]), np.ones(3), [np.sqrt(2), 1, 0]),
    "Ritz value on a pole": ("inv", np.abs(R), E1, E2),
    "Ritz value on a jump": ("sign", np.abs(R), E1, E2),
    "on the cut": ("log", np.diag([-2.0, 3]), [1, 1], [np.log(2) + np.pi * 1j, np.log(3)]),
    "f that is not real": (lambda x: np.exp(1j * x), np.diag([1.0, 2]), [1, 1], np.exp([1j, 2j])),
}
UNDEFINED = {
    "overflow": ("exp", [[1000.0]], [1]),
    "overflow among others": ("exp", np.diag(1000 * RAMP), np.ones(200)),
    "log of 0": ("log", [[0.0]], [1]),
    "inverse of a singular matrix": ("inv", np.diag([1.0, 0, 2]), np.ones(3)),
    "root of a Jordan block at 0": ("sqrt", np.eye(2, k=1), E2),
    "sign on the imaginary axis": ("sign", R, E1),
}


def as_fourier_slice(A, b):
    """Return a tensor whose Fourier slice 1 is A, B, and the diagonal of the other slices."""
    others = np.linspace(1, 2, len(b))
    slices = [sp.diags(others), sp.csr_array(np.array(A)), sp.diags(others)]
    return tta.Tensor.from_fourier(slices), np.fft.ifft(np.c_[others, b, others]), others


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ANSWERS)
def test_a_hard_matrix(case, method):
    f, A, b, expected = ANSWERS[case]
    assert relative_error(tta.funm_multiply(f, A, b, method=method).gather(), expected) <= 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("case", ANSWERS)
def test_a_hard_fourier_slice(case):
    f, A, b, expected = ANSWERS[case]
    tensor, B, others = as_fourier_slice(A, b)
    ordinary = (np.exp if f is la.expm else SCALAR.get(f, f))(others) * others
    answer = tta.funm_multiply(f, tensor, B).gather()
    assert relative_error(answer, np.fft.ifft(np.c_[ordinary, expected, ordinary])) <= 1e-8


@pytest.mark.parametrize("method", [*METHODS, "paper"])
@pytest.mark.parametrize("case", UNDEFINED)
def test_where_f_is_undefined(case, method):
    with pytest.raises(tta.DomainError):
        tta.funm_multiply(*UNDEFINED[case], method=method)


@pytest.mark.mpi
@pytest.mark.parametrize("case", UNDEFINED)
def test_the_slice_where_f_is_undefined_is_named(case):
    f, A, b = UNDEFINED[case]
    with pytest.raises(tta.DomainError, match="Fourier slice 1"):
        tta.funm_multiply(f, *as_fourier_slice(A, b)[:2])


@pytest.mark.mpi
@pytest.mark.parametrize("method", [*METHODS, "paper"])
def test_right_sides_that_are_zero_in_some_slices(method):
    A = random_tensor(12, 7)
    result = tta.funm_multiply("exp", A, np.zeros((12, 7)), method=method)
    assert result.converged
    assert result.error_estimate == result.matvecs == 0
    assert not result.gather().any()
    B = np.outer(np.linspace(0.1, 1, 12), np.ones(7))
    answer = tta.funm_multiply("exp", A, B, method=method).gather()
    assert relative_error(answer, by_definition("exp", A, B)) <= 1e-8


def test_a_slice_that_b_lacks_is_not_amplified_from_rounding():
    growth = np.fft.ifft([0, 60, 60, 60, 60, 60, 60]).real
    answer = tta.funm_multiply("exp", growth[None, None], np.full((1, 7), 0.1)).gather()
    assert relative_error(answer, np.full((1, 7), 0.1)) <= 1e-8


def test_an_acyclic_graph_gives_the_finite_sum(data_dir):
    A = sp.csr_array(scipy.io.mmread(data_dir / "graphs" / "CSphd.mtx"), dtype=float)
    term, expected = np.ones(A.shape[0]), 0
    for k in range(12):
        expected, term = expected + term / factorial(k), A @ term
    for options in ({}, {"steps": 30}, {"method": "restarted"}):
        answer = tta.funm_multiply("exp", A, np.ones(A.shape[0]), **options).gather()
        assert relative_error(answer, expected) <= 1e-8


def test_more_steps_than_rows_are_exact():
    A, B = random_tensor(5, 3), np.ones((5, 3)).cumsum(1)
    result = tta.funm_multiply("exp", A, B, steps=50)
    assert result.steps == 5
    assert relative_error(result.gather(), by_definition("exp", A, B)) <= 1e-13


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1e20, 1e200])
def test_no_threshold_ignores_scale(scale, method):
    turned = tta.evolve(scale * R, E1, [1 / scale], method=method).gather()
    assert relative_error(turned, [[np.cos(1), np.sin(1)]]) <= 1e-8
    A, B = random_tensor(70, 3, shift=2), np.ones((70, 3)).cumsum(1)
    expected = by_definition("sqrt", A, B)
    answer = tta.funm_multiply("sqrt", A, scale * B, method=method).gather()
    assert relative_error(answer, scale * expected) <= 1e-8
    answer = tta.funm_multiply("sqrt", scale * A, B, method=method).gather()
    assert relative_error(answer, np.sqrt(scale) * expected) <= 1e-8


def test_an_answer_that_underflows_is_zero_unless_b_would_bring_it_back():
    assert tta.funm_multiply("exp", [[-800.0]], [1]).gather() == 0
    answer = tta.funm_multiply("exp", [[-800.0]], [1e200]).gather()
    assert answer == pytest.approx(np.exp(200 * np.log(10) - 800), rel=1e-8, abs=0)


@pytest.mark.parametrize("method", [*METHODS, "paper"])
@pytest.mark.parametrize("times", [[201, 0, -200, 200, 200], [0], [1j, 2, -0.5 + 1j]])
def test_times_come_back_in_the_order_given(times, method):
    U = tta.evolve(R, E1, times, method=method).gather()
    for state, t in zip(U, times, strict=True):
        assert relative_error(state, [np.cos(t), np.sin(t)]) <= 1e-8


@pytest.mark.mpi
def test_real_input_may_have_a_complex_answer():
    root = tta.funm_multiply("sqrt", np.array([[[0.0, 1]]]), [[1, 0]]).gather()
    assert relative_error(root, [[(1 + 1j) / 2, (1 - 1j) / 2]]) <= 1e-14
    A, B = random_tensor(9, 4), np.ones((9, 4)).cumsum(1)
    expected = by_definition(lambda M: la.expm(1j * M), A, B)
    assert (
        relative_error(tta.funm_multiply(lambda x: np.exp(1j * x), A, B).gather(), expected) < 1e-8
    )
    assert relative_error(tta.evolve(A, B, [-1j]).gather()[0], expected) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"steps": 6}])
def test_a_conjugate_slice_on_the_cut_is_not_the_conjugate_of_the_answer(options):
    A = random_tensor(6, 3)
    A += A.transpose(1, 0, 2)[..., [0, 2, 1]]  # every Fourier slice is Hermitian and indefinite

    def principal_root(M):
        values, Q = la.eigh(M)
        return Q * np.sqrt(values + 0j) @ Q.T

    B = np.arange(18.0).reshape(6, 3) ** 2
    answer = tta.funm_multiply("sqrt", A, B, **options).gather()
    assert relative_error(answer, by_definition(principal_root, A, B)) <= 1e-8


def test_a_callable_may_have_its_cut_anywhere():
    answer = tta.funm_multiply(lambda x: np.sqrt(x - 0.5), np.diag([0.25, 1.5]), [1, 1]).gather()
    assert relative_error(answer, [0.5j, 1]) <= 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("n3", [1, 2, 3, 4, 7, 26, 27])
def test_tubes_of_any_length(n3):
    A, B = random_tensor(4, n3), random_tensor(4, n3, seed=1)[:, :2]
    answer = tta.funm_multiply("exp", A, B).gather()
    assert answer.dtype == float
    assert relative_error(answer, by_definition("exp", A, B)) <= 1e-8


def test_the_product_of_tubes_is_their_circular_convolution():
    product = tta.funm_multiply(tta.power(1), np.array([[[1, 2, 3]]]), [[0, 1, 0]]).gather()
    assert relative_error(product, [[3, 1, 2]]) <= 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_symmetric_frontal_slices_do_not_make_hermitian_fourier_slices(method):
    A, B = random_tensor(80, 3, density=0.1), random_tensor(80, 3, seed=1)[:, 0]
    A += A.transpose(1, 0, 2)
    answer = tta.funm_multiply("exp", sparse_slices(A), B, method=method).gather()
    assert relative_error(answer, by_definition("exp", A, B)) <= 1e-8


def untidy_csr(M):
    """Return M with each entry stored as two halves, in reverse order, with 64-bit indices."""
    n = len(M)
    columns = np.tile(np.arange(2 * n)[::-1] % n, n)
    matrix = sp.csr_matrix((np.tile(M[:, ::-1], 2).ravel() / 2, columns, 2 * n * np.arange(n + 1)))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def read_only(M):
    M = M.copy()
    M.flags.writeable = False
    return M


STORAGE = {
    "integer": lambda M: M.astype(np.int8),
    "boolean": lambda M: M.astype(bool),
    "float32": lambda M: M.astype(np.float32),
    "big-endian": lambda M: M.astype(">f8"),
    "strided": lambda M: np.repeat(M, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "sparse boolean": lambda M: sp.coo_matrix(M.astype(bool)),
    "untidy CSR": untidy_csr,
    "by diagonals": sp.dia_array,
}


@pytest.mark.parametrize("storage", STORAGE)
def test_storage_changes_nothing_and_is_left_unchanged(storage):
    A = (random_tensor(5, 5) > 0) * 1.0
    slices, B = [STORAGE[storage](A[..., k]) for k in range(5)], STORAGE[storage](A[:, 0])
    raw = [M.data if sp.issparse(M) else M for M in (*slices, B)]
    before = [array.copy() for array in raw]
    answer = tta.funm_multiply("exp", slices, B).gather()
    assert relative_error(answer, by_definition("exp", A, A[:, 0])) <= 1e-8
    assert all(map(np.array_equal, raw, before))


@pytest.mark.mpi
@pytest.mark.parametrize("f", ["log", la.expm])
def test_a_call_repeats_bit_for_bit_and_leaves_the_random_state(f):
    A, B = random_tensor(70, 4, shift=2), np.ones((70, 4)).cumsum(1)
    state = np.random.get_state()  # noqa: NPY002
    first, second = (tta.funm_multiply(f, A, B).gather() for _ in range(2))
    assert first.tobytes() == second.tobytes()
    assert all(map(np.array_equal, state, np.random.get_state()))  # noqa: NPY002


GOOD = {"f": "exp", "A": np.ones((2, 2, 3)), "B": np.ones((2, 3))}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.full((2, 2, 3), np.nan)}, "A contains NaN"),
        ({"A": [sp.eye(2) * np.inf] * 3}, "slice 0 of A contains Inf"),
        ({"B": np.full((2, 3), np.inf)}, "B contains Inf"),
        ({"A": np.ones((2, 4, 3))}, "must be square, but are 2 x 4"),
        ({"A": [np.eye(2), np.eye(3)]}, "slice 1 of A has shape"),
        ({"B": np.ones((3, 2))}, r"B has shape \(3, 2\)"),
        ({"B": np.ones(2)}, r"B has shape \(2,\)"),
        ({"B": "ones"}, "B must hold numbers"),
        ({"f": "sqr"}, "Did you mean 'sqrt'"),
        ({"f": 2}, "f must be a name or a callable"),
        ({"f": tta.polynomial(np.ones((2, 4)))}, "tubes have length 4"),
        ({"rtol": -1}, "rtol must be"),
        ({"rtol": 0}, "rtol and atol are both 0"),
        ({"atol": np.nan}, "atol must be"),
        ({"steps": 1.5}, "steps must be a whole number"),
        ({"steps": 2, "method": "restarted"}, "use max_steps"),
        ({"max_steps": 0}, "max_steps must be"),
        ({"max_memory": 10}, "max_memory"),
        ({"method": "arnold"}, "Did you mean 'arnoldi'"),
        ({"backend": "numpy"}, "Unknown backend"),
        ({"tol": 1e-3}, "Unknown option 'tol'"),
        ({"callback": 1}, "callback must be callable"),
        ({"comm": "world"}, "comm must be"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(tta.InputError, match=message):
        tta.funm_multiply(**GOOD | change)


@pytest.mark.parametrize("values", [[], [np.nan], [[1, 2]]])
def test_bad_times_and_shifts_are_named(values):
    with pytest.raises(tta.InputError, match="times"):
        tta.evolve(R, E1, values)
    with pytest.raises(tta.InputError, match="shifts"):
        tta.solve_shifted(R, E1, values)
