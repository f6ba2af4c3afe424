"""Facts that an answer rests on must be known: a cut's place, realness, equality and rounding."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

import tta_mpi as tta
from oracle import by_definition, laplacian, on_grid, relative_error


def draw(*shape):
    return np.random.default_rng(5).standard_normal(shape)


def circulant(n, centre, up, down):
    """Return a normal matrix, and its eigenvalues in the order of the FFT."""
    roots, shift = np.exp(2j * np.pi * np.arange(n) / n), sp.eye_array(n).tocsr()[np.r_[1:n, 0]]
    matrix = centre * sp.eye_array(n) + up * shift + down * shift.T
    return sp.csr_array(matrix), centre + up * roots + down / roots


@pytest.mark.slow
def test_log_has_the_other_branch_below_its_cut():
    (A, z), b = circulant(600, -3.5 + 0.36j, 0.55 - 0.4j, 0.5 + 0.02j), draw(600)
    assert 20 < (z.imag < 0).sum() < 200
    expected = np.fft.ifft(np.log(z) * np.fft.fft(b))
    assert relative_error(tta.funm_multiply("log", A, b).gather(), expected) < 1e-8


@pytest.mark.slow
def test_no_series_spans_the_jump_of_sign():
    up, down = -0.6 + 0.4j, -0.55 + 0.25j
    (A, z), b = circulant(600, abs(up + np.conj(down)) - 5e-4 + 35j, up, down), draw(600)
    assert 0 < (z.real < 0).sum() < 10
    expected = np.fft.ifft(np.sign(z.real) * np.fft.fft(b))
    assert relative_error(tta.funm_multiply("sign", A, b, rtol=1e-6).gather(), expected) < 1e-6
    with pytest.raises(tta.InputError, match="chebyshev"):
        tta.funm_multiply("sign", A, b, rtol=1e-6, method="chebyshev")


def test_sign_finds_one_unstable_oscillator_among_many():
    z = np.linspace(0.25, 4, 300) + 1j * (25 + np.cos(np.arange(300)) / 2)
    z[7] = -0.1 + 25j
    A, b = sp.block_diag([[[x.real, -x.imag], [x.imag, x.real]] for x in z], "csr"), draw(600)
    result = tta.funm_multiply("sign", A, b, rtol=1e-6)
    assert relative_error(result.gather(), np.repeat(np.sign(z.real), 2) * b) < 1e-6


def in_femtoseconds(frequency):
    return np.exp(-1e-15j * frequency)


def propagator(M):
    return la.expm(-1e-15j * M)


def chain(n, n3=1):
    """Return frontal slices in radians per second, which are real and not symmetric."""
    hops = sp.diags_array([0.8e15, 1.2e15], offsets=[-1, 1], shape=(n, n), format="csr")
    return [hops, *(0.3e15 * k * sp.eye_array(n, format="csr") for k in range(1, n3))]


@pytest.mark.parametrize("method", ["auto", "direct", "chebyshev", "arnoldi"])
@pytest.mark.parametrize("n3", [1, 3])
def test_a_callable_is_complex_where_the_spectrum_is(method, n3):
    A, B = chain(80, n3), draw(80, n3)
    result = tta.funm_multiply(in_femtoseconds, A, B, method=method)
    assert relative_error(result.gather(), by_definition(propagator, A, B)) < 1e-8


def test_such_a_callable_has_a_complex_trace_and_a_gradient():
    (A,), (b, w), E = chain(30), draw(2, 30), draw(30, 30)
    assert tta.trace(in_femtoseconds, A + 1e15 * sp.eye_array(30)).value == pytest.approx(
        np.trace(propagator(A.toarray() + 1e15 * np.eye(30)))
    )
    change = la.expm_frechet(-1e-15j * A.toarray(), -1e-15j * E)[1] @ b
    dA, dB = tta.gradient(in_femtoseconds, A.toarray(), b, w)
    assert np.vdot(dA.slices()[0], E).real == pytest.approx((w @ change).real, rel=1e-7, abs=0)
    assert relative_error(dB.gather(), propagator(A.toarray()).conj().T @ w) < 1e-8


@pytest.mark.parametrize(
    ("f", "at", "slope"),
    [
        (in_femtoseconds, np.pi * 1e15, 1e-15j),
        (lambda z: z + 1j * (z - 42) * np.exp(-((z - 42) ** 2)), 42.0, 1 + 1j),
    ],
)
def test_a_callable_may_be_real_at_the_eigenvalues_and_its_slope_not(f, at, slope):
    b, w = draw(2, 4)
    dA, _ = tta.gradient(tta.scalar_function(f), at * np.eye(4), b, w, rtol=1e-6)
    assert relative_error(dA.slices()[0], np.conj(slope) * np.outer(w, b)) < 1e-6


def test_a_slope_that_is_lost_in_the_rounding_of_a_callable_is_refused():
    with pytest.raises(tta.ConvergenceError, match="Rounding"):
        tta.gradient(tta.scalar_function(in_femtoseconds), np.zeros((4, 4)), *draw(2, 4))


@pytest.mark.parametrize(
    ("f", "shift", "dtype"),
    [
        (in_femtoseconds, 0, complex),
        ("sqrt", -1.1, complex),
        ("sqrt", 1, float),
        (np.sqrt, 1, float),
    ],
)
def test_an_operator_declares_the_type_of_its_products(f, shift, dtype):
    with tta.Solver(1e15 * (laplacian(20, 1) + shift * sp.eye_array(20))) as solver:
        operator = solver.operator(f)
        assert operator.dtype == (operator @ draw(20)).dtype == dtype


@pytest.mark.parametrize("n", [20, 900])
def test_real_entries_under_a_complex_transform_have_a_complex_trace(n):
    M = np.exp(-1j * np.outer(np.pi * np.arange(4) / 2 + 0.3, np.arange(4)))
    tube, rates = [0, 0.9, 0.4, 0.1], 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    A = tta.Tensor([laplacian(n, 1), *(c * sp.eye_array(n) for c in tube[1:])], transform=M)
    expected = np.exp(np.add.outer(rates, M @ tube)).sum()
    assert tta.trace("exp", A, rtol=1e-5).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("first", "second"), [([0, 2], [2j]), ([1, 2, 3, 5], [1 + 2j, 3 + 5j]), ([2j], [0, 2])]
)
def test_a_solver_tells_numbers_apart_that_have_the_same_bytes(first, second):
    A, b = laplacian(40) + 3 * sp.eye_array(1600), draw(1600)
    with tta.Solver(A) as solver:
        for numbers in (first, second):
            states = solver.evolve(b, numbers, method="chebyshev").gather()
            solutions = solver.solve_shifted(b, numbers, method="chebyshev").gather()
    for s, state, x in zip(second, states, solutions, strict=True):
        assert relative_error(state, on_grid(lambda z, s=s: np.exp(-s * (z + 3)), b, 40)) < 1e-8
        assert relative_error(x, on_grid(lambda z, s=s: 1 / (z + 3 + s), b, 40)) < 1e-8


def poisson(n):
    """Return a matrix with entries that are no powers of two, and its solution for ones."""
    i = np.arange(1.0, n + 1)
    return 1.3 * laplacian(n, 1), i * (n + 1 - i) / 2.6


@pytest.mark.parametrize("method", ["auto", "direct", "shift-invert"])
def test_a_good_guess_does_not_hide_the_rounding_of_its_residual(method):
    (A, x), b = poisson(15_000), np.ones(15_000)
    guess = spsolve(A.tocsc(), b)
    with pytest.raises(tta.ConvergenceError, match=r"rounding of B - A \* x0") as caught:
        tta.solve_shifted(A, b, [0], x0=guess, rtol=1e-12, method=method)
    best = caught.value.result
    assert 1e-12 < relative_error(best.gather()[0], x) < best.error_estimate
    result = tta.solve_shifted(A, b, [0], x0=guess, method=method)
    assert relative_error(result.gather()[0], x) < result.error_estimate < 1e-8


@pytest.mark.parametrize(("n", "is_met"), [(30, True), (1200, False)])
def test_nor_that_of_a_solve_with_the_mass(n, is_met):
    M, identity, b = laplacian(n, 1) @ laplacian(n, 1), sp.eye_array(n), draw(n)
    x, guess = (on_grid(lambda z, s=s: 1 / (1 + s * z**2), b, n, 1) for s in (1, 1.01))
    try:
        result = tta.solve_shifted(identity, b, [1], x0=guess, mass=M)
    except tta.ConvergenceError as error:
        result = error.result
    assert result.converged or not is_met
    assert relative_error(result.gather()[0], x) < result.error_estimate


def test_nor_that_of_an_operator_in_single_precision():
    (A, x), b = poisson(60), np.ones(60)
    single = A.astype(np.float32)
    operator = sp.linalg.LinearOperator(
        A.shape, lambda v: single @ v.astype(np.float32), dtype=np.float32
    )
    with pytest.raises(tta.ConvergenceError):
        tta.solve_shifted(operator, b, [0], x0=x, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e10])
def test_the_rounding_of_a_source_is_not_charged_to_the_start(unit):
    line, identity = laplacian(40, 1) + sp.eye_array(40), sp.eye_array(40)
    A, B, G = [line, -0.3 * identity, -0.3 * identity], draw(40, 3), np.ones((40, 3))
    steady = by_definition("inv", A, G)
    expected = steady + by_definition(lambda M: la.expm(-M), A, B - steady)
    result = tta.evolve([unit * M for M in A], B, [1 / unit], source=unit * G)
    assert relative_error(result.gather()[0], expected) < 1e-8


@pytest.mark.parametrize("method", ["chebyshev", "arnoldi", "restarted"])
def test_nothing_that_is_sampled_is_a_bound(method):
    A, b = laplacian(30) + sp.eye_array(900), draw(900)
    assert tta.funm_multiply(np.exp, -A, b, method="arnoldi").evidence == "estimate"
    assert tta.funm_multiply(np.exp, -A, b, method="chebyshev").evidence == "estimate"
    assert tta.funm_multiply("exp", -A, b, method="chebyshev").evidence == "bound"
    line = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(30, 30))
    mass = sp.kron(line, line)  # whose rows do not show that it is definite
    assert tta.evolve(A, b, [1], mass=mass, method=method).evidence == "estimate"
    assert tta.funm_multiply("inv", aslinearoperator(A), b).evidence == "estimate"


@pytest.mark.parametrize("method", ["auto", "restarted"])
@pytest.mark.parametrize(("name", "sign"), [("invsqrt", 1), ("exp", -1)])
def test_a_basis_is_not_taken_to_repeat_if_the_operator_does_not(name, sign, method):
    """A sum on a GPU or over ranks may have other last digits each time."""
    z, b = sign * np.r_[np.linspace(1, 40, 2497), 150, 400, 900], draw(2500)
    random = np.random.default_rng(0)

    def product(x):
        return z * x.ravel() * (1 + 2e-16 * random.standard_normal(len(z)))

    operator = sp.linalg.LinearOperator((len(z),) * 2, product)
    result = tta.funm_multiply(name, operator, b, method=method, max_memory=1e6)
    assert relative_error(result.gather(), (z**-0.5 if sign > 0 else np.exp(z)) * b) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_an_estimate_with_no_digit_does_not_pass_for_an_absolute_error(seed):
    """On a directed tree, exp grows for as many terms as the tree is deep."""
    n, random = 3000, np.random.default_rng(seed)
    parents = (random.random(n - 1) * np.arange(1, n)).astype(int)
    A = sp.csr_array((np.full(n - 1, 30.0), (np.arange(1, n), parents)), (n, n))
    expected = term = np.ones(n)
    for k in range(1, 50):
        term = A @ term / k
        expected = expected + term
    assert not term.any()
    atol = 1e-2 * np.linalg.norm(expected)
    result = tta.funm_multiply("exp", A, np.ones(n), rtol=0, atol=atol)
    assert np.linalg.norm(result.gather() - expected) <= atol
    with pytest.raises(tta.ConvergenceError, match="shift-invert"):
        tta.funm_multiply("exp", A, np.ones(n), rtol=0, atol=atol, method="shift-invert")
