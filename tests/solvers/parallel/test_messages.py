"""What travels between ranks: buffers in pieces, and as much as docs/clusters.md says."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from oracle import by_definition, relative_error
from solvers.parallel.problems import by_rows, ring, small
from tta_mpi._parallel import open_group, transfer
from tta_mpi._parallel.transfer import traffic

pytestmark = pytest.mark.mpi(min_size=2)


def counted(action):
    """Return what `action` returns, and the traffic that it sends from this rank."""
    before = traffic.copy()
    return action(), traffic - before


@pytest.mark.parametrize("n3", [2, 11])
def test_long_messages_go_in_pieces(comm, splitting, monkeypatch, n3):
    monkeypatch.setattr(transfer, "PIECE_BYTES", 52)  # which cuts through the entries
    A, B = small(10, n3)
    spread, rows = by_rows(A, comm, "uneven")
    answer, sent = counted(lambda: tta.funm_multiply("exp", spread, B[rows], steps=10).gather())
    assert relative_error(answer, by_definition("exp", A, B)) < 1e-12
    assert 0 < sent["bytes"] <= 52 * sent["messages"]


@pytest.fixture
def pickle_sizes():
    sizes = []

    def dumps(item, protocol=None):
        sizes.append(len(data := pickle.dumps(item, protocol)))
        return data

    MPI.pickle.__init__(dumps, pickle.loads)
    yield sizes
    MPI.pickle.__init__()


@pytest.mark.parametrize("method", ["auto", "restarted", "paper"])
def test_no_bulk_data_is_pickled(comm, splitting, pickle_sizes, shared_tmp_path, method):
    A, B = ring(100, 3)
    spread, _ = by_rows(A, comm)
    tta.evolve(spread.T, B, [0.01], method=method, checkpoint=shared_tmp_path).gather()
    assert 0 < max(pickle_sizes) < 8 * len(B) // comm.size


def test_the_users_own_messages_are_left_alone(comm):
    arrived = np.zeros(1)
    waiting = comm.Irecv(arrived, MPI.ANY_SOURCE, MPI.ANY_TAG)
    tta.funm_multiply("exp", *small(6, 8), steps=2).gather()
    assert not any(comm.allgather(waiting.Test()))
    comm.Send(np.ones(1), (comm.rank + 1) % comm.size)
    waiting.Wait()
    assert arrived == [1]


@pytest.mark.parametrize("S", [3, 32])
@pytest.mark.parametrize("is_spread", [False, True])
def test_bytes_and_messages_follow_the_formulas(comm, splitting, petsc, S, is_spread):
    n, s, T, P = 480, 2, 3, comm.size
    matrix = sp.diags([1j, 2, 1], [-1, 0, 1], (n, n), "csr")
    A, z, B = [matrix] * S, matrix.nnz, np.random.default_rng(0).random((n, s, S))
    tensor = by_rows(A, comm)[0] if is_spread else tta.Tensor(A)
    _, sent = counted(lambda: tta.evolve(tensor, B, np.arange(T) / 100, steps=2))

    owners, partners = min(S, P), min(P - 1, 2 * S)
    volume = 16 * n * s * (1 + T) * S / P + is_spread * (16 * z * S + 4 * (z + n) * owners) / P
    messages = partners * (1 + 3 * is_spread) + S + owners
    everyone = comm.allgather(sent)
    mean = np.mean([theirs["bytes"] for theirs in everyone])
    most = max(theirs["messages"] for theirs in everyone)
    assert volume / 4 <= mean <= volume
    assert messages / 3 <= most <= messages


@pytest.mark.parametrize("n3", [4, 62])
def test_real_input_sends_only_half_of_the_slices(comm, splitting, petsc, n3):
    n, S, P = 480, n3 // 2 + 1, comm.size
    matrix = sp.diags([3.0, 2, 1], [-1, 0, 1], (n, n), "csr")
    A, B = by_rows([matrix] * n3, comm)[0], np.random.default_rng(0).random((n, n3))
    _, sent = counted(lambda: tta.evolve(A, B, [0.01], steps=2))

    z = matrix.nnz
    volume = (16 * n * 2 * S + 16 * z * S + 4 * (z + n) * min(S, P)) / P
    assert volume / 4 <= np.mean(comm.allgather(sent["bytes"])) <= volume


def test_a_further_wave_adds_a_message_for_each_partner_and_no_bytes(comm):
    n, W, P = 480, 3, comm.size
    matrix = sp.diags([1j] * 9, range(9), (n, n), "csr")
    A, B = by_rows([matrix] * (W * P), comm)[0], np.random.default_rng(0).random((n, W * P))

    def sent(slices_in_a_wave):
        limit = 4 * 16 * matrix.nnz * slices_in_a_wave
        return counted(lambda: tta.evolve(A, B, [0.01], steps=2, max_memory=limit))[1]

    sent(W)  # the tensor keeps the pattern that its first solve exchanges
    at_once, one_by_one = sent(W), sent(1)
    assert one_by_one["bytes"] <= at_once["bytes"]  # a diagonal that is zero is not sent alone
    assert one_by_one["messages"] - at_once["messages"] == (W - 1) * (P - 1)


@pytest.mark.parametrize("is_split", [False, True])
def test_a_step_takes_two_reductions_on_a_split_slice_and_else_none(
    comm, splitting, petsc, is_split
):
    n, S = 480, 1 if is_split else comm.size
    A = [sp.diags([1j, 2, 1], [-1, 0, 1], (n, n), "csr")] * S
    B = np.random.default_rng(0).random((n, S))
    few, more = (counted(lambda m=m: tta.evolve(A, B, [0.01], steps=m))[1] for m in (6, 16))
    assert more - few == ({"reductions": 2 * 10} if is_split else {})


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize("method", ["chebyshev", "taylor"])
def test_a_series_on_a_split_slice_takes_no_reduction_in_a_step(
    comm, splitting, petsc, method, kernel
):
    """Two vectors go to each neighbour, once in several steps. Only tests of the sum reduce."""
    A = sp.diags([-1.0, 2.2, -1], [-1, 0, 1], (480, 480), "csr")
    b = np.random.default_rng(0).random(480)
    (short, few), (long, more) = (
        counted(lambda r=r: tta.funm_multiply("inv", A, b, method=method, rtol=r, kernel=kernel))
        for r in (1e-3, 1e-12)
    )
    steps, neighbours = long.steps - short.steps, (comm.rank > 0) + (comm.rank < comm.size - 1)
    assert steps >= 40
    assert more["reductions"] <= few["reductions"] + 3
    exchanges = more["exchanges"] - few["exchanges"]
    assert 0 < exchanges <= steps / 4
    assert more["messages"] - few["messages"] == 2 * neighbours * exchanges


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_long_reduction_goes_in_pieces(comm, monkeypatch, order):
    monkeypatch.setattr(transfer, "PIECE_BYTES", 52)  # three complex numbers
    numbers = np.arange(20.0).reshape(4, 5) * 1j
    with open_group() as ranks:
        total, sent = counted(lambda: ranks.sum(numbers.copy(order)))
    assert np.array_equal(total, comm.size * numbers)
    assert sent["reductions"] == 1 + 7  # the roll call, and the pieces
