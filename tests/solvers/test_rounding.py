"""Right answers that an account of rounding by norms would refuse, and the limits of that."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dst
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import laplacian, on_grid, relative_error
from tta_mpi._functions.dense import krylov_columns
from tta_mpi._functions.powers import power
from tta_mpi._solver.run import placement

YEAR = 3e7
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps == np.finfo(float).eps, reason="long double is double"
)


@pytest.fixture
def splitting(monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)


def flows(rates, sources, targets, n):
    """Return A for which y' = -A y moves matter at these rates."""
    gains = sp.csr_array((rates, (targets, sources)), (n, n))
    return sp.csr_array(sp.diags_array(gains.sum(axis=0)) - gains)


def nuclides(n, with_capture=False):
    """Rates over 18 decades, and some stable nuclides. Capture closes cycles."""
    random = np.random.default_rng(3)
    i = np.arange(n - 1)
    rates = 10 ** random.uniform(-12, 6, n - 1) * (random.random(n - 1) > 0.15)
    A = flows(rates, i, np.minimum(i + random.integers(1, 6, n - 1), n - 1), n)
    return A + flows(10 ** random.uniform(-11, -7, n - 1), i + 1, i, n) if with_capture else A


def by_squaring(A, b, t):
    """Return exp(-tA) b. Squaring exp - I in long double keeps the digits of the slow rates."""
    squarings = int(np.log2(t * abs(A).max())) + 12
    X = -t * A.toarray().astype(np.longdouble) / 2.0**squarings
    E = X + X @ (X / 2 + X @ (X / 6 + X @ (X / 24 + X @ X / 120)))
    for _ in range(squarings):
        E = 2 * E + E @ E
    return (b + E @ b).astype(float)


def evolved(A, b, times, **options):
    result = tta.evolve(A, b, times, method="shift-invert", **options)
    return result.gather(), result.matvecs


@pytest.mark.mpi
@pytest.mark.usefixtures("splitting")
@pytest.mark.parametrize("kind", ["decay", "burnup", "adjoint", "mixed units", "dense"])
def test_a_decay_chain_needs_one_short_basis(kind):
    n = 60
    A = nuclides(n, with_capture=kind == "burnup")
    A = sp.csr_array(A.T) if kind == "adjoint" else A
    b = np.random.default_rng(0).random(n)
    expected = by_squaring(A, b, YEAR)
    if kind == "mixed units":
        d = 10 ** np.random.default_rng(1).uniform(-5, 5, n)
        A = sp.diags_array(d) @ A @ sp.diags_array(1 / d)
        b, expected = d * b, d * expected
    found, solves = evolved(A.toarray() if kind == "dense" else A, b, [YEAR])
    assert relative_error(found[0], expected) < 1e-8
    assert solves <= 40


@pytest.mark.slow
def test_a_decay_chain_with_several_times_and_columns():
    A = nuclides(60, with_capture=True)
    B = np.random.default_rng(0).random((60, 3))
    times = [1e3, 1e5, YEAR]
    for t, found in zip(times, evolved(A, B, times)[0], strict=True):
        assert relative_error(found.reshape(B.shape), by_squaring(A, B, t)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("is_closed", [True, False])
def test_a_faint_wave_beside_a_decay_chain_is_not_lost(is_closed):
    """Its eigenvalues, or without the cycle its pseudospectrum, lie outside the first corridors."""
    n = 50
    i = np.arange(n if is_closed else n - 1)
    belt = flows(np.full(len(i), 35 / YEAR), i, (i + 1) % n, n)
    A = sp.block_diag([nuclides(40), belt], "csr")
    wave = np.cos(np.arange(n) / 2) * np.exp(-((np.arange(n) - 6) ** 2) / 20)
    b = np.r_[np.ones(40), 1e-4 * wave]
    assert relative_error(evolved(A, b, [YEAR])[0][0], by_squaring(A, b, YEAR)) < 1e-8


@needs_long_double
@pytest.mark.mpi
@pytest.mark.usefixtures("splitting")
@pytest.mark.parametrize("shift", [0, 1e-6, 1e-6j])
def test_a_solve_beyond_its_cheap_bound_is_corrected(shift):
    n = 2000
    A = 1.1 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    b = np.random.default_rng(0).random(n)
    eigenvalues = 4.4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    expected = dst(dst(b, 1, norm="ortho") / (eigenvalues + shift), 1, norm="ortho")
    result = tta.solve_shifted(A, b, [shift], rtol=1e-11, method="direct")
    assert relative_error(result.gather()[0], expected) < 1e-13


def test_no_correction_hides_the_rounding_of_a_mass():
    n = 2000
    A = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    M = sp.diags_array(np.linspace(1, 2, n), format="csr")
    with pytest.raises(tta.ConvergenceError, match="rounding"):
        tta.solve_shifted(A, np.ones(n), [0], mass=M, rtol=1e-12, method="direct")


def test_a_copy_of_a_ritz_value_with_no_weight_adds_no_rounding():
    block = np.array([[2.0, 1], [1, 2]])
    H = la.block_diag(block, block + 1e-15 * np.eye(2))
    assert krylov_columns(power(-0.5), H, 1e-15, True)[1][0] < 1e-13


@pytest.mark.slow
def test_lanczos_gives_the_inverse_root_of_a_squared_laplacian():
    K = laplacian(16, 3)
    b = np.random.default_rng(0).standard_normal(16**3)
    found = tta.funm_multiply("invsqrt", K @ K, b, rtol=1e-6, method="arnoldi").gather()
    assert relative_error(found, on_grid(lambda z: 1 / z, b, 16, 3)) < 1e-6


@pytest.mark.slow
def test_an_indefinite_operator_is_solved():
    A = laplacian(60)
    b = np.random.default_rng(0).standard_normal(60**2)
    shift = -0.03 * A.diagonal()[0]
    found = tta.solve_shifted(aslinearoperator(A), b, [shift]).gather()[0]
    assert relative_error(found, on_grid(lambda z: 1 / (z + shift), b, 60)) < 1e-8


@pytest.mark.slow
@needs_long_double
@pytest.mark.parametrize("method", ["arnoldi", "chebyshev"])
def test_time_steps_whose_rounding_lands_on_one_slow_mode_do_not_agree_by_chance(method):
    """The fast modes decay until the rounding on the slowest is about as large as the tolerance."""
    n = 40
    angles = np.arange(1, n + 1, dtype=np.longdouble) * np.arccos(np.longdouble(-1)) / (n + 1)
    modes = np.sin(np.outer(np.arange(1, n + 1), angles)) * np.sqrt(np.longdouble(2) / (n + 1))
    eigenvalues = 4 * np.sin(angles / 2) ** 2
    answered = 0
    for seed, t in enumerate(np.linspace(2, 4.6, 40)):
        noise = 1e-12 * np.random.default_rng(seed).standard_normal(n)
        b = (modes[:, -3] + 1e-3 * modes[:, -4]).astype(float) + noise
        expected = (modes @ (np.exp(-t * eigenvalues) * (modes.T @ b))).astype(float)
        with suppress(tta.ConvergenceError):
            answer = tta.evolve(laplacian(n, 1), b, t, rtol=1e-10, method=method).gather()[0]
            assert relative_error(answer, expected) <= 1e-10
            answered += 1
    assert answered
