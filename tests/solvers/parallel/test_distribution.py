"""The answer is the definition's, however the ranks hold the rows and share the slices."""

import time

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from oracle import as_array, by_definition, relative_error, sparse_slices
from solvers.parallel.problems import EVERY_METHOD, blocks, by_rows, fourier_slices, ring, small
from tta_mpi._methods.krylov.arnoldi import Arnoldi
from tta_mpi._parallel.transfer import traffic
from tta_mpi._solver.run import waves

pytestmark = pytest.mark.mpi


def assert_defined(result, f, A, B, rtol=1e-8):
    assert relative_error(result.gather(), by_definition(f, A, B)) <= rtol


@pytest.mark.parametrize("method", EVERY_METHOD)
@pytest.mark.parametrize(("f", "n3", "is_complex"), [("invsqrt", 3, False), ("exp", 1, True)])
def test_split_slices(splitting, method, f, n3, is_complex):
    A, B = small(70, n3, is_complex=is_complex)
    result = tta.funm_multiply(f, A, B, method=method, rtol=1e-6)
    assert_defined(result, f, A, B, 1e-6)
    assert "idle" not in str(result) or result.backend == "scipy"


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_more_ranks_than_rows(splitting, method):
    A, B = small(2, 2)
    assert_defined(tta.funm_multiply("sqrt", A, B, method=method), "sqrt", A, B)


def test_a_single_row(comm, splitting):
    spread, rows = by_rows([sp.csr_array([[2.0]])], comm)
    result = tta.funm_multiply("exp", spread, np.ones(1)[rows])
    assert result.gather() == pytest.approx([np.exp(2)])


def test_split_fourier_slices_as_given(splitting):
    A, B = small(12, 2, columns=(2,))
    given = tta.Tensor.from_fourier([sp.csr_array(M) for M in fourier_slices(A)])
    assert_defined(tta.funm_multiply("log", given, B), "log", A, B)


def test_split_slices_with_a_source(splitting):
    A, B = small(12, 3)
    U = tta.evolve(A, B, [0.5], source=B[::-1]).gather()
    forced = by_definition(lambda M: la.solve(M, np.eye(36) - la.expm(-M / 2)), A, B[::-1])
    assert relative_error(U[0], by_definition(lambda M: la.expm(-M / 2), A, B) + forced) < 1e-8


def test_split_slices_with_shifts_and_a_guess(splitting):
    A, B = small(12, 3)
    X = tta.solve_shifted(A, B, [0, 2j], x0=B / 3).gather()
    for x, shift in zip(X, [0, 2j], strict=True):
        expected = by_definition(lambda M, s=shift: la.inv(M + s * np.eye(36)), A, B)
        assert relative_error(x, expected) < 1e-8


def test_split_slices_on_a_branch_cut(splitting):
    A = [sp.diags([-4.0, -1, 1, 9, 16]), sp.csr_array((5, 5)), sp.csr_array((5, 5))]
    B = np.arange(15.0).reshape(5, 3) ** 2
    expected = np.array([[2j], [1j], [1], [3], [4]]) * B
    assert relative_error(tta.funm_multiply("sqrt", A, B).gather(), expected) < 1e-8


def test_a_split_slice_whose_pole_is_an_eigenvalue(splitting):
    A = sp.diags(np.arange(8.0))
    result = tta.funm_multiply("sqrt", A, np.ones(8), method="shift-invert", rtol=1e-6)
    assert relative_error(result.gather(), np.sqrt(np.arange(8))) < 1e-6


def test_a_decomposition_of_split_slices(comm, splitting):
    A, B = small(12, 3)
    spread, rows = by_rows(A, comm, "gaps")
    d = tta.arnoldi(spread, B[rows], 4)
    V, H = np.fft.fft(d.basis()), np.fft.fft(d.H)
    for k, matrix in enumerate(fourier_slices(A)):
        assert relative_error(V[..., k] @ H[..., k], matrix @ V[:, :-1, k]) < 1e-13
    assert (
        relative_error(d.apply(tta.power(2)).gather(), by_definition(lambda M: M @ M, A, B)) < 1e-12
    )


@pytest.mark.parametrize("n3", [1, 3])
def test_a_step_takes_at_most_two_reductions(splitting, n3):
    def reductions(steps):
        before = traffic["reductions"]
        tta.funm_multiply("exp", *ring(10, n3), steps=steps)
        return traffic["reductions"] - before

    assert reductions(22) - reductions(2) <= 2 * 20


@pytest.mark.parametrize("method", ["auto", "arnoldi", "restarted", "shift-invert"])
def test_every_method_takes_two_reductions_a_step(splitting, monkeypatch, method):
    counts, expand = [], Arnoldi.expand

    def counted(process):
        before = traffic["reductions"]
        expand(process)
        counts.append(traffic["reductions"] - before)

    monkeypatch.setattr(Arnoldi, "expand", counted)
    tta.funm_multiply("invsqrt", *ring(10, 1), method=method, rtol=1e-6)
    # More are taken by a first step, which finds the scale, and by one that enlarges the basis.
    assert sum(count > 2 for count in counts) <= min(3, len(counts) // 4)


def test_the_scipy_back_end_says_that_ranks_are_idle(comm, splitting):
    A, B = small(12, 3)
    result = tta.funm_multiply("exp", A, B, backend="scipy")
    assert_defined(result, "exp", A, B)
    assert (
        f"{comm.size - 2} of them idle" in str(result)
        if comm.size > 2
        else "idle" not in str(result)
    )


def test_small_slices_are_not_split(comm):
    result = tta.funm_multiply("exp", *small(12, 1), steps=2)
    assert (f"{comm.size - 1} of them idle" in str(result)) == (comm.size > 1)


@pytest.mark.parametrize("kind", ["uneven", "gaps", "first has all"])
@pytest.mark.parametrize("is_dense", [False, True])
def test_input_by_rows(comm, splitting, kind, is_dense):
    A, B = small(11, 4, columns=(2,))
    spread, rows = by_rows(as_array(A) if is_dense else A, comm, kind)
    result = tta.funm_multiply("exp", spread, B[rows], steps=11)
    assert_defined(result, "exp", A, B)
    assert result.rows == rows
    assert np.array_equal(tta.funm_multiply("exp", spread, B, steps=11).local, result.local)


@pytest.mark.parametrize("is_dense", [False, True])
def test_a_spread_tensor_is_the_whole_one(comm, is_dense):
    array = as_array(small(7, 3, is_complex=True)[0])
    spread, _ = by_rows(array if is_dense else sparse_slices(array), comm, "gaps")
    assert np.array_equal(spread.toarray(), array)
    assert spread.nnz == np.count_nonzero(array)
    assert np.array_equal(spread.H.toarray(), array.transpose(1, 0, 2)[..., [0, 2, 1]].conj())


def test_blocks_of_different_types(comm):
    """Only the last rank's rows are complex, and only the first rank's are dense."""
    A, B = small(10, 3)
    A, B, rows = as_array(A).astype(complex), B.astype(complex), blocks(10, comm.size)[comm.rank]
    A[-1] *= 1 + 0.1j
    B[-1] *= 1j
    own, start = (A[rows], B[rows]) if rows.stop == 10 else (A[rows].real, B[rows].real)
    spread = tta.Tensor.from_rows(own if comm.rank == 0 else sparse_slices(own))
    assert_defined(tta.funm_multiply("exp", spread, start), "exp", A, B)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("is_spread", [False, True])
def test_several_waves(comm, monkeypatch, method, is_spread):
    monkeypatch.setattr(waves, "_WAVE_BYTES", 1)
    monkeypatch.setattr(waves, "_EXCHANGED_WAVE_BYTES", 1)
    A, B = small(5, 13)
    tensor = by_rows(A, comm, "uneven")[0] if is_spread else A
    assert_defined(tta.funm_multiply("exp", tensor, B, method=method), "exp", A, B)


def test_gather_to_one_rank_and_the_local_rows(comm):
    A, B = small(7, 3, columns=(2,))
    result = tta.evolve(A, B, [0, -1])
    expected = np.array([B, by_definition("exp", A, B)])
    assert np.allclose(result.local, expected[:, result.rows], rtol=0, atol=1e-6)
    for root in {0, comm.size - 1}:
        whole = result.gather(root)
        assert relative_error(whole, expected) < 1e-8 if comm.rank == root else whole is None
    for root in (comm.size, -1, "0", comm.rank or None)[: 3 + (comm.size > 1)]:
        with pytest.raises(tta.InputError, match="root"):
            result.gather(root)


def test_the_report_is_the_same_on_every_rank(comm, splitting):
    result = tta.funm_multiply("sqrt", *small(12, 3))
    public = {k: v for k, v in vars(result).items() if k[0] != "_" and k not in ("local", "rows")}
    assert all(other == public for other in comm.allgather(public))
    assert {"setup", "solve", "waiting", "rebuild"} <= set(result.timings)


def test_sub_communicators_solve_different_problems_at_once(comm, splitting):
    colour = comm.rank % 2
    part = comm.Split(colour)
    A, B = small(10 + colour, 1 + 2 * colour)
    spread, rows = by_rows(A, part, "uneven")
    assert_defined(tta.funm_multiply("exp", spread, B[rows]), "exp", A, B)
    if colour:  # the other ranks take no part, also in a failure
        assert_defined(tta.funm_multiply("log", A, B, comm=part), "log", A, B)
        with pytest.raises(tta.InputError, match="rtol"):
            tta.funm_multiply("log", A, B, comm=part, rtol=-1)
    part.Free()


@pytest.mark.mpi(min_size=2)
def test_a_spread_tensor_is_refused_on_other_ranks(comm):
    A, B = small(10, 1)
    spread, _ = by_rows(A, comm)
    backwards = comm.Split(0, -comm.rank)
    for other in (backwards, MPI.COMM_SELF):
        with pytest.raises(tta.InputError, match="spread over other ranks"):
            tta.funm_multiply("exp", spread, B, comm=other)
    backwards.Free()


@pytest.mark.parametrize("wrong", [MPI.COMM_NULL, "world"])
def test_comm_must_be_a_communicator(wrong):
    with pytest.raises(tta.InputError, match="comm must be"):
        tta.funm_multiply("exp", np.eye(2), np.ones(2), comm=wrong)


@pytest.mark.parametrize("n3", [1, 12])
def test_a_run_repeats_bit_for_bit_whichever_rank_is_slow(comm, splitting, n3):
    def answer(slow_rank):
        def dawdle(_):
            time.sleep(0.002 * (comm.rank == slow_rank))

        return tta.funm_multiply("invsqrt", *ring(9, n3), rtol=1e-4, callback=dawdle).gather()

    assert answer(0).tobytes() == answer(comm.size - 1).tobytes()


@pytest.mark.mpi(min_size=2)
def test_the_ranks_get_nearly_equal_work(comm):
    """The slices near 0 are close to the singularity, and take twice the steps of the others."""
    steps = []

    def note(progress):
        if progress.done:
            steps.append(progress.steps * (1 if progress.slice % 32 == 0 else 2))

    tta.funm_multiply("invsqrt", *ring(12, 64), method="restarted", rtol=1e-5, callback=note)
    loads = comm.allgather(sum(steps))
    assert np.mean(loads) >= 0.9 * max(loads)  # the parallel efficiency


@pytest.mark.mpi
def test_a_split_slice_whose_diagonal_is_constant_on_some_ranks_only(comm, splitting):
    A = [sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (40, 40)) + sp.diags(np.eye(40)[-1])]
    B = np.random.default_rng(0).standard_normal((40, 3, 1))
    answer = tta.funm_multiply("exp", A, B, steps=25).gather()
    assert relative_error(answer, by_definition("exp", A, B)) < 1e-12
