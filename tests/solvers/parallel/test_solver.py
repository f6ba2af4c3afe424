"""One `Solver` serves many calls, and gives what fresh calls would."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import aslinearoperator, cg, eigsh

import tta_mpi as tta
from oracle import OF_MATRIX, as_array, bcirc, by_definition, laplacian, on_grid, relative_error
from solvers.parallel.problems import by_rows, fourier_slices, ring, small
from tta_mpi._parallel.transfer import traffic
from tta_mpi._slices import base

A, B = small(14, 3)
C = B[::-1] + 1j * B


def decayed(t, start=B, tensor=A):
    return by_definition(lambda M: la.expm(-t * M), tensor, start)


def solved(shift, start=B):
    return by_definition(lambda M: la.inv(M + shift * np.eye(len(M))), A, start)


def assert_is(result, expected, rtol=1e-8):
    answer = result.gather()
    assert np.iscomplexobj(answer) == np.iscomplexobj(expected)
    assert relative_error(answer, expected) <= rtol


WIDE = np.stack([B, B**2, C.real], axis=1)
CALLS = [
    (lambda s: s.funm_multiply("exp", B), by_definition("exp", A, B)),
    (lambda s: s.funm_multiply("exp", C, method="chebyshev"), by_definition("exp", A, C)),
    (lambda s: s.funm_multiply("cos", WIDE, method="taylor"), by_definition("cos", A, WIDE)),
    (lambda s: s.funm_multiply("sqrt", B, method="shift-invert"), by_definition("sqrt", A, B).real),
    (lambda s: s.funm_multiply("log", C, method="restarted"), by_definition("log", A, C)),
    (lambda s: s.funm_multiply("exp", B, steps=14), by_definition("exp", A, B)),
    (lambda s: s.evolve(B, [1], method="paper", rtol=1e-11), [decayed(1)]),
    (lambda s: s.evolve(B, [2, 1j], kernel=False), [decayed(2), decayed(1j)]),
    (lambda s: s.solve_shifted(B, [0, 2j], method="direct"), [solved(0), solved(2j)]),
    (lambda s: s.solve_shifted(C, [0], x0=B), [solved(0, C)]),
]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("seed", "form"), list(enumerate(["sparse", "by rows", "dense", "fourier"]))
)
def test_calls_may_come_in_any_order(comm, splitting, seed, form):
    tensor = {
        "sparse": lambda: A,
        "by rows": lambda: by_rows(A, comm, "gaps")[0],
        "dense": lambda: as_array(A),
        "fourier": lambda: tta.Tensor.from_fourier(fourier_slices(A), real=True),
    }[form]()
    with tta.Solver(tensor) as solver:
        for index in np.random.default_rng(seed).permutation(len(CALLS)):
            call, expected = CALLS[index]
            assert_is(call(solver), expected)


@pytest.mark.mpi
@pytest.mark.parametrize("n3", [1, 12])
@pytest.mark.parametrize("method", ["chebyshev", "shift-invert"])
def test_real_and_complex_right_sides_take_turns(splitting, n3, method):
    slices, real = small(9, n3)
    with tta.Solver(slices) as solver:
        for start in (real, real[::-1] + 1j * real, real):
            assert_is(solver.evolve(start, [1], method=method), [decayed(1, start, slices)])


def test_a_callable_that_changes_is_asked_again():
    rate = [1.0]
    f = tta.scalar_function(lambda z: np.exp(-rate[0] * z))
    with tta.Solver(A) as solver:
        for rate[0] in (1.0, 0.25):
            assert_is(solver.funm_multiply(f, B, method="chebyshev"), decayed(rate[0]))


def test_a_loose_call_does_not_loosen_the_next():
    slices, start = ring(12, 3)
    with tta.Solver(slices) as solver:
        for rtol in (1e-2, 1e-11):
            assert_is(solver.evolve(start, [3], rtol=rtol), [decayed(3, start, slices)], rtol)


@pytest.mark.parametrize("form", [list, as_array], ids=["sparse", "dense"])
def test_the_caller_may_change_the_arrays_afterwards(form):
    given = form([matrix.copy() for matrix in A])
    with tta.Solver(given) as solver:
        (given[0].data if form is list else given)[...] = 0
        assert_is(solver.evolve(B, [1]), [decayed(1)])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "failing"),
    [
        (tta.InputError, lambda s: s.funm_multiply("exp", B[1:])),
        (tta.InputError, lambda s: s.funm_multiply("exp", B, rtol=-MPI.COMM_WORLD.rank)),
        (tta.DomainError, lambda s: s.evolve(B, [-1e3])),
        (tta.ConvergenceError, lambda s: s.funm_multiply("log", B, method="arnoldi", max_steps=2)),
        (ZeroDivisionError, lambda s: s.evolve(B, [1], callback=lambda p: 1 / (p.slice - 1))),
    ],
    ids=["a shape", "an option", "an overflow", "max_steps", "a callback"],
)
def test_a_solver_survives_an_error(splitting, kind, failing):
    with tta.Solver(A) as solver:
        for _ in range(2):
            with pytest.raises(kind):
                failing(solver)
            assert_is(solver.evolve(B, [1], method="shift-invert"), [decayed(1)])


@pytest.mark.mpi
def test_a_closed_solver_says_so_and_its_results_stay(splitting):
    with tta.Solver(A) as solver:
        result, operator = solver.evolve(B, [1]), solver.operator("exp")
    solver.close()
    for call in (
        lambda: solver.funm_multiply("exp", B),
        lambda: solver.evolve(B, [1]),
        lambda: solver.solve_shifted(B, [1]),
        lambda: solver.operator("exp"),
        lambda: operator @ np.ones(B.size),
        solver.__enter__,
    ):
        with pytest.raises(tta.InputError, match="closed"):
            call()
    assert_is(result, [decayed(1)])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("wrong", "named"), [({"backend": "petcs"}, "petsc"), ({"max_memory": -1}, "max_memory")]
)
def test_a_wrong_option_on_one_rank_makes_no_solver(comm, wrong, named):
    with pytest.raises(tta.InputError, match=named):
        tta.Solver(A, **wrong if comm.rank == comm.size - 1 else {})


@pytest.mark.mpi(min_size=2)
def test_ranks_with_different_tensors_are_refused_in_every_call(comm):
    with tta.Solver([(1 + comm.rank) * matrix for matrix in A]) as solver:
        for _ in range(2):
            with pytest.raises(tta.InputError, match="entries of A"):
                solver.evolve(B, [1])


@pytest.mark.mpi
def test_solvers_on_different_ranks_take_turns(comm, splitting):
    other, start = small(5, 2, is_complex=True)
    with tta.Solver(A) as shared, tta.Solver(other, comm=MPI.COMM_SELF) as own:
        for t in (1, 2):
            assert_is(own.evolve(start, [t + comm.rank]), [decayed(t + comm.rank, start, other)])
            assert_is(shared.evolve(B, [t]), [decayed(t)])
        with pytest.raises(tta.InputError, match="keeps the comm"):
            own.evolve(start, [1], comm=comm)


def test_threads_may_share_a_solver():
    times = np.linspace(0.1, 2, 8)
    with tta.Solver(A) as solver, ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda t: solver.evolve(B, [t], method="shift-invert"), times)
        for result, t in zip(results, times, strict=True):
            assert_is(result, [decayed(t)])


@pytest.mark.mpi
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_operator_and_its_adjoint_are_f_of_the_block_circulant(is_complex):
    slices, _ = small(5, 3, is_complex=is_complex)
    matrix, X = OF_MATRIX["sqrt"](bcirc(slices)), C[:10].reshape(15, 2)
    with tta.Solver(slices) as solver:
        operator = solver.operator("sqrt", rtol=1e-11)
        assert (operator.shape, operator.dtype) == (matrix.shape, slices[0].dtype)
        for x in (X, X[:, 0].real):
            assert relative_error(operator @ x, matrix @ x) <= 1e-11
            assert relative_error(operator.H @ x, matrix.conj().T @ x) <= 1e-11


def test_scipy_iterates_with_the_operator():
    L, b = laplacian(5), np.arange(25.0)
    with tta.Solver(L) as solver:
        x, status = cg(solver.operator("sqrt", rtol=1e-12), b, rtol=1e-10)
        (largest,), _ = eigsh(solver.operator("inv", rtol=1e-12), 1, v0=b, tol=1e-9)
    assert status == 0
    assert relative_error(x, on_grid(lambda z: z**-0.5, b, 5)) < 1e-8
    assert largest == pytest.approx(1 / (8 * np.sin(np.pi / 12) ** 2), rel=1e-8)


@pytest.fixture
def factors(monkeypatch):
    """A weak reference to each factorisation that this rank makes."""
    made, solver = [], base.FactorSolver

    def noting(*arguments):
        made.append(weakref.ref(new := solver(*arguments)))
        return new

    monkeypatch.setattr(base, "FactorSolver", noting)
    gc.disable()  # memory must come back at once
    yield made
    gc.enable()


def bytes_alive(references):
    return sum(alive.nbytes for reference in references if (alive := reference()) is not None)


@pytest.mark.mpi
def test_time_steps_share_their_factors(comm, factors):
    slices, start = ring(9, 4)
    with tta.Solver(slices) as solver:
        U = solver.evolve(start, [5], method="shift-invert")
        first = len(factors)
        for _ in range(3):
            U = solver.evolve(U, [5], method="shift-invert")
        assert len(factors) == first
        assert comm.allreduce(first) >= 1
    assert bytes_alive(factors) == 0
    assert_is(U, [decayed(20, start, slices)], 1e-7)


@pytest.mark.parametrize("n3", [1, 8])
def test_the_factors_that_are_kept_fit_in_max_memory(factors, n3):
    (slices, start), limit = ring(20, n3), 1.5e6
    with tta.Solver(slices, max_memory=limit) as solver:
        kept = []
        for shift in range(24 // (n3 // 2 + 1)):
            X = solver.solve_shifted(start, [shift], method="direct")
            kept.append(bytes_alive(factors))
    assert max(kept) <= limit / 2 < len(factors) * min(filter(None, kept))
    residual = np.fft.fft(start - shift * X.gather()[0])
    for k, matrix in enumerate(fourier_slices(slices)):
        assert relative_error(matrix @ np.fft.fft(X.gather()[0])[:, k], residual[:, k]) < 1e-10


def test_a_free_function_keeps_no_factors(factors):
    tta.solve_shifted(*ring(9, 4), [1, 2], method="direct")
    assert len(factors) == 6
    assert bytes_alive(factors) == 0


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["whole", "uneven"])
def test_a_result_as_b_travels_no_further_than_an_array(comm, splitting, monkeypatch, kind):
    def sent_for(start):
        before = traffic["bytes"]
        result = solver.evolve(start, [0.5, 1], method="chebyshev")
        return result, traffic["bytes"] - before

    with tta.Solver(A if kind == "whole" else by_rows(A, comm, kind)[0]) as solver:
        first, _ = sent_for(B)
        _, for_an_array = sent_for(first.gather()[1])
        with monkeypatch.context() as patch:
            patch.delattr(tta.Result, "gather")
            second, for_a_result = sent_for(first.at(1))
    assert for_a_result == for_an_array
    assert_is(second.at(0), decayed(1.5), 1e-7)
    assert_is(second.at(-1), decayed(2), 1e-7)


@pytest.mark.mpi
def test_a_result_moves_to_the_rows_of_another_tensor(comm):
    halfway = tta.evolve(A, WIDE, [1])
    whole = tta.evolve(by_rows(A, comm, "gaps")[0], halfway, [1], source=halfway.at(0))
    forced = by_definition(lambda M: la.solve(M, la.expm(-M) - la.expm(-2 * M)), A, WIDE)
    assert_is(whole, [decayed(2, WIDE) + forced], 1e-7)


@pytest.mark.mpi
def test_a_result_that_is_no_right_side_is_refused():
    several, single = tta.evolve(A, B, [1, 2]), tta.funm_multiply("exp", A, B)
    with pytest.raises(tta.InputError, match=r"at\(i\)"):
        tta.funm_multiply("exp", A, several)
    with pytest.raises(tta.InputError, match="B has shape"):
        tta.funm_multiply("exp", small(15, 3)[0], single)
    for result, index in ((several, 2), (several, 0.0), (single, 0)):
        with pytest.raises(tta.InputError, match="times or shifts"):
            result.at(index)


@pytest.mark.mpi
@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
def test_a_plain_matrix_takes_vectors_and_columns(splitting, form):
    with tta.Solver(form(A[0])) as solver:
        for start in (B[:, 0], B[:, :1], C):
            assert_is(solver.funm_multiply("exp", start), la.expm(A[0].toarray()) @ start)


@pytest.mark.mpi
def test_the_slices_of_a_tensor_make_the_same_tensor(comm):
    slices = by_rows(A, comm, "gaps")[0].slices()
    assert all(map(sp.issparse, slices))
    assert_is(tta.evolve(slices, B, [1]), [decayed(1)])
