"""`bounds` gives an operator a series, and no answer rests on their being right."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tta_mpi as tta
from oracle import by_definition, relative_error

pytestmark = pytest.mark.mpi

RANDOM = np.random.default_rng(0)
G = RANDOM.standard_normal((3, 12, 12)) + 1j * RANDOM.standard_normal((3, 12, 12))
SLICES = G @ G.conj().swapaxes(1, 2) / 24 + np.eye(12)
EIGENVALUES = np.linalg.eigvalsh(SLICES)
BOUNDS = EIGENVALUES.min(), EIGENVALUES.max()
ENTRIES = np.fft.ifft(SLICES, axis=0).transpose(1, 2, 0)
B = RANDOM.standard_normal((12, 2, 3))
SERIES = {"bounds": BOUNDS, "method": "chebyshev"}

D = np.linspace(0.01, 1, 3000)
b = RANDOM.standard_normal(len(D))


def operators(slices=SLICES):
    return tta.Tensor.from_fourier([aslinearoperator(S) for S in slices])


def diagonal(d):
    return aslinearoperator(sp.diags_array(d))


def forced(M, t):
    """Return t φ_1(tM)."""
    return la.solve(M, la.expm(t * M) - np.eye(len(M)))


@pytest.mark.parametrize(
    ("call", "of_matrix"),
    [
        (lambda A: tta.funm_multiply("invsqrt", A, B, **SERIES), "invsqrt"),
        (lambda A: tta.funm_multiply(np.log, A, B, **SERIES), "log"),
        (lambda A: tta.evolve(A, B, [1 + 9j], **SERIES).at(0), lambda M: la.expm((-1 - 9j) * M)),
        (
            lambda A: tta.evolve(A, B, [2], source=B, **SERIES).at(0),
            lambda M: la.expm(-2 * M) + forced(-M, 2),
        ),
        (
            lambda A: tta.phi_multiply(A, [B, B], [-2], **SERIES).at(0),
            lambda M: la.expm(-2 * M) + forced(M, -2),
        ),
        (
            lambda A: tta.solve_shifted(A, B, [1j], **SERIES).at(0),
            lambda M: la.inv(M + 1j * np.eye(len(M))),
        ),
    ],
    ids=["invsqrt", "callable", "evolve", "source", "phi", "shifted"],
)
def test_the_extreme_eigenvalues_give_each_solver_a_series(call, of_matrix):
    result = call(operators())
    assert (result.method, result.evidence) == ("chebyshev", "estimate")
    assert relative_error(result.gather(), by_definition(of_matrix, ENTRIES, B)) < 1e-8


@pytest.mark.parametrize("bounds", [(0.01, 1), (-1e3, 1e3), (0.01 + 1e-10, 1 - 1e-10)])
def test_auto_takes_the_series_on_the_interval_that_it_finds(bounds):
    result = tta.evolve(diagonal(D), b, [600j], bounds=bounds)
    assert result.method == "chebyshev"
    assert result.matvecs < 450  # the degree is at least 300
    assert relative_error(result.gather()[0], np.exp(-600j * D) * b) < 1e-8


def test_auto_leaves_an_outlier_to_a_krylov_space():
    result = tta.evolve(diagonal(np.r_[D[1:], 1e3]), b, [10j], bounds=(0, 1e3))
    assert result.method == "arnoldi"


@pytest.mark.parametrize("weight", [1, 1e-12, 0])
@pytest.mark.parametrize(("f", "outlier"), [("exp", 1.02), ("log", -1e-6), ("sign", -1e-3)])
def test_an_outlier_is_found_however_little_b_has_of_it(f, outlier, weight):
    scale = 600 if f == "exp" else 1
    A = diagonal(scale * np.r_[outlier, D])
    with pytest.raises(tta.InputError, match=r"bounds=.* is wrong: .* has an eigenvalue of"):
        tta.funm_multiply(f, A, np.r_[weight, b], bounds=(scale / 100, scale), method="chebyshev")


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (2 * SLICES[2], "slice 2 of A has an eigenvalue of .* or more"),
        (1j * SLICES[2], "bounds says .* but slice 2 is not"),
        (SLICES[2] + 1e-6j * np.eye(12), "bounds says .* but slice 2 is not"),
    ],
    ids=["large", "skew", "nearly Hermitian"],
)
def test_one_wrong_slice_is_named_on_every_rank(last, message):
    with pytest.raises(tta.InputError, match=message):
        tta.evolve(operators([*SLICES[:2], last]), B, [1], **SERIES)


def test_an_operator_need_be_hermitian_only_to_half_the_digits():
    d = D + 1e-11j
    result = tta.evolve(diagonal(d), b, [100j], bounds=(0, 1), method="chebyshev")
    assert relative_error(result.gather()[0], np.exp(-100j * d) * b) < 1e-8


@pytest.mark.slow
def test_terms_that_grow_end_a_series():
    d = D.astype(np.complex64)
    d[1500] += 5e-4j  # which single precision hides from the test of symmetry
    A = LinearOperator((3000, 3000), lambda x: d * x.ravel(), dtype=d.dtype)
    start = np.eye(1, 3000, 1500)[0]
    with pytest.raises(tta.TTAError, match="not Hermitian within bounds"):
        tta.evolve(A, start, [-2e4j], bounds=(0, 1), method="chebyshev", rtol=1e-2)


def test_a_solver_keeps_its_probe_but_no_bounds():
    with tta.Solver(diagonal(D)) as solver:
        first, again = (solver.evolve(b, [100], bounds=(0, 1), method="chebyshev") for _ in "12")
        assert again.matvecs == again.steps < first.matvecs
        assert solver.evolve(b, [100]).method == "arnoldi"
        with pytest.raises(tta.InputError, match="an operator's bounds"):
            solver.evolve(b, [100], method="chebyshev")
        with pytest.raises(tta.InputError, match="is wrong"):
            solver.evolve(b, [100], bounds=(0.5, 1), method="chebyshev")


def test_a_checkpoint_does_not_depend_on_bounds(shared_tmp_path):
    expected = by_definition(lambda M: la.expm(M) + forced(M, 1), ENTRIES, B)
    for options in (SERIES, {}):
        result = tta.phi_multiply(operators(), [B, B], [1], checkpoint=shared_tmp_path, **options)
        assert relative_error(result.gather()[0], expected) < 1e-8
    assert result.matvecs == 0


def test_stored_slices_do_without_bounds():
    result = tta.funm_multiply("exp", ENTRIES, B, bounds=(0, 0), method="chebyshev")
    assert result.evidence == "bound"
    assert relative_error(result.gather(), by_definition("exp", ENTRIES, B)) < 1e-8


@pytest.mark.parametrize("value", [0.0, 2.0])
def test_the_interval_may_be_a_point(value):
    A = diagonal(np.full(len(b), value))
    result = tta.funm_multiply("exp", A, b, bounds=np.full((2, 1), value), method="chebyshev")
    assert relative_error(result.gather(), np.exp(value) * b) < 1e-8


def test_bad_bounds_are_refused():
    for bounds in (3, (1,), (0, 1, 2), (0, np.nan), (0, np.inf), (0, 1j), (None, 1), "01"):
        with pytest.raises(tta.InputError, match="bounds"):
            tta.evolve(operators(), B, [1], bounds=bounds)
    with pytest.raises(tta.InputError, match="in that order"):
        tta.evolve(operators(), B, [1], bounds=(2, 1))
    with pytest.raises(tta.InputError, match="Leave bounds out: a mass needs none"):
        tta.evolve(operators(), B, [1], bounds=BOUNDS, mass=np.eye(12))
    if MPI.COMM_WORLD.size > 1:
        with pytest.raises(tta.InputError, match="bounds"):
            tta.evolve(operators(), B, [1], bounds=(0, 9 + MPI.COMM_WORLD.rank))
