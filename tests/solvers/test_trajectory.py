"""`trajectory` gives the states of the definition one by one, by each of its routes."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tta_mpi as tta
from oracle import as_array, bcirc, laplacian, on_grid, random_tensor, relative_error, sparse_slices
from tta_mpi._slices.sparse import SparseSlices
from tta_mpi._solver.trajectories import windows

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    """Small problems get the windows of large ones."""
    monkeypatch.setattr(windows, "_LEAST_BYTES", 0)


def exact(A, B, times, source=None, mass=None):
    """Solve with the block-circulant matrix, which a further row makes homogeneous."""
    G = bcirc(A)
    g = np.zeros(len(G)) if source is None else source.T.ravel()
    G = np.column_stack([-G, g])
    G = np.vstack([G if mass is None else la.solve(bcirc(mass), G), np.zeros(len(g) + 1)])
    start = np.append(B.T.ravel(), 1)
    return [(la.expm(t * G) @ start)[:-1].reshape(B.T.shape).T for t in times]


def check(states, expected, rtol=1e-8):
    """Return the last state, once all have kept the tolerance and their own estimates."""
    for state, U in zip(states, expected, strict=True):
        assert state.converged
        assert state.error_estimate <= rtol
        assert relative_error(state.gather(), U) <= rtol
    return state


def species(n=12):
    line = 30 * laplacian(n, 1)
    return [line + 3 * sp.identity(n), -2 * sp.identity(n), -sp.identity(n)]


def hamiltonian(n=12):
    """Return frontal slices whose block-circulant matrix is Hermitian."""
    C = random_tensor(n, 1, density=0.3, is_complex=True)[:, :, 0]
    return sparse_slices(np.dstack([laplacian(n, 1).toarray(), C, C.conj().T]))


def start(*shape):
    return np.random.default_rng(1).standard_normal(shape)


TIMES = {
    "even": np.linspace(0, 2, 100),
    "over decades": np.geomspace(1e-4, 2, 100),
    "falling": np.linspace(2, 0, 100),
    "shuffled": np.random.default_rng(0).permutation(np.linspace(0, 2, 70)),
    "repeated": np.repeat([0.0, 0.5, 1.0], 40),
    "from the past": np.linspace(-0.02, 1, 100),
    "slanted": np.linspace(0, 2, 100) * np.exp(0.3j),
    "on an arc": np.exp(1j * np.linspace(-1, 1, 66)),
    "one": [0.5],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_each_state_is_that_of_the_definition(times):
    A, B = species(), start(12, 3)
    check(tta.trajectory(A, B, times), exact(A, B, times))


@pytest.mark.parametrize("has_mass", [False, True])
@pytest.mark.parametrize("factor", [1, 1j])
def test_a_constant_source_and_a_mass(factor, has_mass):
    A, B, g = [factor * own for own in species()], start(12, 3), start(3, 12).T
    M = [sp.identity(12) - laplacian(12, 1) / 6, 0 * A[0].real, 0 * A[0].real] if has_mass else None
    times = TIMES["even"] / 2
    check(tta.trajectory(A, B, times, g, mass=M and M[0]), exact(A, B, times, g, M))


def test_a_flow_that_keeps_norms_goes_step_by_step_with_a_bound():
    A, B = hamiltonian(), start(12, 3)
    times = 1j * np.linspace(0, 40, 130)
    states = list(tta.trajectory(A, B, times, method="chebyshev", rtol=1e-6))
    last = check(states, exact(A, B, times), rtol=1e-6)
    assert last.evidence == "bound"
    assert last.matvecs < 2 * tta.evolve(A, B, times, method="chebyshev", rtol=1e-6).matvecs
    # The errors of the earlier windows are counted.
    ends = [states[i].error_estimate for i in (31, 63, 95, 127)]
    assert ends == sorted(ends)


@pytest.mark.slow
def test_a_stiff_flow_takes_few_more_products_than_evolve():
    L, b = 400 * laplacian(20), start(400)
    times = np.linspace(0, 1, 400)
    expected = (on_grid(lambda z, t=t: np.exp(-400 * t * z), b, 20) for t in times)
    last = check(tta.trajectory(L, b, times, method="shift-invert"), expected)
    assert last.matvecs < 2 * tta.evolve(L, b, times, method="shift-invert").matvecs


def test_a_wave_is_stepped_between_samples():
    n = 10
    A = sp.bmat([[None, -sp.identity(n)], [100 * laplacian(n, 1), None]]).tocsr()
    b = start(2 * n)
    times = np.linspace(0, 10, 200)
    last = check(tta.trajectory(A, b, times, method="chebyshev"), exact(A, b, times))
    assert last.matvecs < 4 * tta.evolve(A, b, times, method="chebyshev").matvecs


@pytest.mark.parametrize("method", ["auto", "arnoldi", "chebyshev"])
@pytest.mark.parametrize("rate", [0, -1])
def test_a_mode_that_is_tiny_at_first_and_rules_at_last(rate, method):
    """A step from an earlier state could lose it within its tolerance."""
    z = np.append(1 + 5j * np.linspace(-1, 1, 30), rate)
    b = np.append(np.ones(30), 1e-7)
    times = np.linspace(0, 20 / (1 - rate), 130)
    states = tta.trajectory(sp.diags(z), b, times, rtol=1e-5, method=method)
    check(states, np.exp(-np.outer(times, z)) * b, rtol=1e-5)


@pytest.mark.parametrize("form", ["dense", "operator", "rows", "dct", "columns"])
def test_other_forms_of_the_problem(form, comm):
    slices = [own.real for own in hamiltonian()]
    A, B, times = slices, start(12, 3), 1j * np.linspace(0, 10, 70)
    expected = exact(slices, B, times)
    if form == "dense":
        A = np.dstack([own.toarray() for own in slices])
    elif form == "operator":
        transformed = np.fft.fft([own.toarray() for own in slices], axis=0)
        A = tta.Tensor.from_fourier([aslinearoperator(own) for own in transformed])
    elif form == "rows":
        rows = np.array_split(np.arange(12), comm.size)[comm.rank]
        A = tta.Tensor.from_rows([own[rows] for own in slices])
        B = B[rows]
    elif form == "dct":
        A = tta.Tensor(slices, transform="dct")
        hats = np.moveaxis(dct(as_array(slices), norm="ortho"), 2, 0)
        pairs = list(zip(hats, dct(B, norm="ortho").T, strict=True))
        expected = [np.column_stack([la.expm(-t * M) @ b for M, b in pairs]) for t in times]
        expected = idct(expected, norm="ortho")
    else:
        B = np.stack([B, 2 * B], axis=1)
        expected = [np.stack([U, 2 * U], axis=1) for U in expected]
    check(tta.trajectory(A, B, times), expected)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
def test_a_source_that_varies(order):
    z = np.array([0.5, 3.0, 200.0])
    times = np.linspace(0, 3, 66)[::order]
    t = times[:, None]
    forced = (z * np.sin(t) - np.cos(t) + np.exp(-z * t)) / (z**2 + 1)
    states = tta.trajectory(sp.diags(z), np.ones(3), times, lambda t: np.full(3, np.sin(t)))
    check(states, forced + np.exp(-z * t))


@pytest.mark.slow
def test_a_short_pulse_is_seen_in_any_window():
    times = np.linspace(0, 7, 71)
    states = tta.trajectory([[0.0]], [1.0], times, lambda t: [100.0 * (5.041 <= t < 5.053)])
    check(states, 1 + 1.2 * (times[:, None] > 5.05))


def test_fixed_steps_give_those_of_evolve():
    A, B, times = species(), start(12, 3), TIMES["even"][:70]
    whole = tta.evolve(A, B, times, steps=5).gather()
    for state, U in zip(tta.trajectory(A, B, times, steps=5), whole, strict=True):
        assert state.converged is None
        assert relative_error(state.gather(), U) < 1e-12


def test_the_loop_may_be_left_and_the_solver_used_within_it():
    A, B, times = species(), start(12, 3), TIMES["even"]
    expected = exact(A, B, times[:40])
    with tta.Solver(A) as solver:
        for state, U in zip(solver.trajectory(B, times), expected[1:], strict=False):
            following = solver.evolve(state, [times[1]]).at(0)
            assert relative_error(following.gather(), U) < 1e-7
        unfinished = solver.trajectory(B, times)
    with pytest.raises(tta.InputError, match="closed"):
        next(unfinished)
    state = next(tta.trajectory(A, B, times))
    tta.trajectory(A, B, times)  # which is never begun
    gc.collect()
    check([state], expected[:1])
    check([tta.evolve(A, B, times[1]).at(0)], expected[1:2])


def test_the_first_states_do_not_wait_for_the_last():
    H = laplacian(3000, 1)
    products = []
    counting = LinearOperator(H.shape, lambda x: products.append(1) or H @ x, dtype=float)
    next(tta.trajectory(counting, start(3000), 1j * np.linspace(0, 2000, 6000)))
    assert len(products) < 400  # the last state needs a polynomial of degree 4,000


def test_the_caller_may_change_arrays_and_settings_in_the_loop():
    A, B, times = hamiltonian(), start(12, 3), 1j * np.linspace(0, 40, 70)
    expected = exact(A, B, times)
    states = tta.trajectory(A, B, times)
    B[:] = times[:] = 0
    with np.errstate(over="raise"):
        for state, U in zip(states, expected, strict=True):
            assert np.geterr()["over"] == "raise"
            check([state], [U])
            state.local[:] = np.nan


def test_wrong_arguments_are_refused_before_the_loop():
    with pytest.raises(tta.InputError, match="B has shape"):
        tta.trajectory(species(), start(11, 3), [1])
    with pytest.raises(tta.InputError, match="times is empty"):
        tta.trajectory(species(), start(12, 3), [])


def test_an_overflow_comes_after_the_states_before_it():
    times = np.arange(0.0, 1000, 10)
    states = tta.trajectory(sp.diags([-1.0, 1.0]), [1, 1], times)
    check([next(states) for _ in range(71)], np.exp(np.outer(times[:71], [1, -1])))
    with pytest.raises(tta.DomainError, match="overflows"):
        next(states)


def test_a_missed_tolerance_comes_after_the_states_that_keep_it():
    A, b, times = laplacian(200, 1), start(200), np.linspace(0, 50, 100)
    states = []
    with pytest.raises(tta.ConvergenceError, match=r"stopped at times\[\d+\]") as caught:
        states.extend(tta.trajectory(A, b, times, method="chebyshev", max_steps=30))
    assert 5 < len(states) < 100
    assert f"times[{len(states)}]" in str(caught.value)
    assert caught.value.result.shape == b.shape
    assert caught.value.result.converged is False
    check(states, [on_grid(lambda z, t=t: np.exp(-t * z), b, 200, 1) for t in times[: len(states)]])


def test_a_checkpoint_saves_all_products_of_a_second_run(shared_tmp_path):
    A, B, times = species(), start(12, 3), TIMES["even"]
    expected = exact(A, B, times)
    assert check(tta.trajectory(A, B, times, checkpoint=shared_tmp_path), expected).matvecs
    assert not check(tta.trajectory(A, B, times, checkpoint=shared_tmp_path), expected).matvecs


@pytest.mark.slow
@pytest.mark.parametrize("direction", [1, 1j, np.exp(1.5j)], ids=["decays", "turns", "both"])
def test_the_memory_does_not_grow_with_the_times(direction):
    A, b = laplacian(70), start(4900)

    def peak(count):
        tracemalloc.start()
        try:
            for _ in tta.trajectory(A, b, direction * np.linspace(0, 20, count)):
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1000) < 1.5 * peak(200) < 400 * 16 * len(b)


@pytest.mark.slow
def test_a_share_of_the_tolerance_that_rounding_rules_out_gets_no_last_resort(monkeypatch):
    """The tolerance is within reach, but an eighth of it would take the dense slice."""
    n = 3000
    b, times = np.random.default_rng(0).random(n), np.linspace(0, 0.1, 100)
    monkeypatch.setattr(SparseSlices, "toarray", None)
    expected = (on_grid(lambda z, t=t: np.exp(-t * n**2 * z), b, n, 1) for t in times)
    check(tta.trajectory(n**2 * laplacian(n, 1), b, times, rtol=4e-9), expected, rtol=4e-9)


@pytest.mark.slow
def test_an_overflow_of_a_hermitian_slice_gets_no_last_resort(monkeypatch):
    z, times = np.linspace(0, 4, 3000), np.linspace(0, 300, 200)
    monkeypatch.setattr(SparseSlices, "toarray", None)
    states = tta.trajectory(sp.diags(-z), np.ones(3000), times)
    check((next(states) for _ in range(116)), np.exp(np.outer(times[:116], z)))
    with pytest.raises(tta.DomainError, match="overflows"):
        list(states)
