"""How a team shares a slice's rows: by their entries, in a new order, and with no long array."""

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import laplacian, on_grid, relative_error
from solvers.parallel.problems import by_rows
from tta_mpi._parallel import Alarm, Layout, open_group
from tta_mpi._slices import partition
from tta_mpi._slices.petsc import has_package
from tta_mpi._solver.checkpoints import Snapshots
from tta_mpi._solver.run import numbering, placement
from tta_mpi._solver.run.forecasts import Forecast
from tta_mpi._solver.run.row_shares import shares_of_rows
from tta_mpi._tensor import storage_of

pytestmark = pytest.mark.mpi(min_size=2)

SIDE = 60
N = SIDE**2
ORDER = np.random.default_rng(0).permutation(N)
GRID = sp.csr_array(laplacian(SIDE, 2))
SHUFFLED = sp.csr_array(GRID[ORDER][:, ORDER])
IDENTITY = sp.eye_array(N, format="csr")
B = np.random.default_rng(1).standard_normal(N)


def on_shuffled(f):
    return on_grid(f, B[np.argsort(ORDER)], SIDE, 2)[ORDER]


@pytest.fixture
def renumbered(splitting, petsc, monkeypatch):
    """The renumberings that are made, where even a small graph is worth one."""
    made, make = [], numbering.Renumbering.__init__
    monkeypatch.setattr(numbering.Renumbering, "__init__", lambda *a: made.append(make(*a)))
    monkeypatch.setattr(partition, "_LEVEL_ENTRIES", 1)
    monkeypatch.setattr(partition, "_STEPS_FOR_LEVELS", 1)
    return made


@pytest.mark.parametrize("kind", [None, "uneven", "gaps"])
def test_a_renumbered_slice_answers_in_the_callers_order(comm, renumbered, kind):
    A = [SHUFFLED + 0.2 * IDENTITY]
    A, rows = by_rows(A, comm, kind) if kind else (A, slice(None))
    result = tta.funm_multiply("invsqrt", A, B[rows])
    assert relative_error(result.gather(), on_shuffled(lambda z: (z + 0.2) ** -0.5)) < 1e-8
    assert len(renumbered) == 1


def test_a_mass_and_a_source_are_renumbered_too(renumbered):
    with tta.Solver(SHUFFLED, mass=IDENTITY - SHUFFLED / 12) as solver:
        free = solver.evolve(B, [2]).gather()[0]
        forced = solver.evolve(0 * B, [2], source=B).gather()[0]
    assert relative_error(free, on_shuffled(lambda z: np.exp(-2 * z / (1 - z / 12)))) < 1e-8
    exact = on_shuffled(lambda z: -np.expm1(-2 * z / (1 - z / 12)) / z)
    assert relative_error(forced, exact) < 1e-8
    assert len(renumbered) == 1


def test_a_renumbered_state_resumes_in_the_given_order(renumbered, shared_tmp_path, monkeypatch):
    A = SHUFFLED + 0.05 * IDENTITY
    options = {"method": "chebyshev", "checkpoint": shared_tmp_path, "checkpoint_interval": 0}
    monkeypatch.setattr("tta_mpi._methods.costs.POLL", 5e4)

    def stop_midway(save):
        calls = []

        def saving(snapshots):
            save(snapshots)
            calls.append(None)
            if len(calls) == 2:
                raise ZeroDivisionError

        return saving

    with monkeypatch.context() as patch:
        patch.setattr(Snapshots, "_save", stop_midway(Snapshots._save))
        with pytest.raises(ZeroDivisionError):
            tta.funm_multiply("invsqrt", A, B, **options)
    monkeypatch.setattr(partition, "_STEPS_FOR_LEVELS", np.inf)
    result = tta.funm_multiply("invsqrt", A, B, **options)
    assert relative_error(result.gather(), on_shuffled(lambda z: (z + 0.05) ** -0.5)) < 1e-8
    assert result.matvecs < result.steps
    assert len(renumbered) == 1


@pytest.mark.parametrize("by_petsc", [False, True])
def test_a_partition_leaves_few_entries_between_ranks(renumbered, monkeypatch, by_petsc):
    if by_petsc and not has_package("ptscotch"):
        pytest.skip("this PETSc has no PT-Scotch")
    if by_petsc:
        monkeypatch.setattr(partition, "_SCATTERED", 1)
    with open_group() as team:
        rows = Layout.even(N, team.size)[team.rank]
        found = partition.partition_of(SHUFFLED[rows], team, 1000 if by_petsc else 100)
        owners = np.concatenate(team.allgather(found.owners))
    i, j = SHUFFLED.nonzero()
    # A straight cut crosses 2 SIDE entries, and one around a point at most four times as many.
    assert np.count_nonzero(owners[i] != owners[j]) <= 8 * SIDE * (team.size - 1)
    assert np.bincount(owners).max() <= 1.25 * N / team.size


@pytest.mark.slow
def test_a_random_graph_keeps_its_order(renumbered):
    A = sp.csr_array(sp.random(N, N, 8 / N, random_state=0))
    with open_group() as team:
        rows = Layout.even(N, team.size)[team.rank]
        assert partition.partition_of(A[rows], team, 100) is None


@pytest.mark.parametrize("kind", [None, "even", "first has all"])
def test_rows_are_shared_by_their_entries(comm, kind):
    A = sp.block_diag([np.ones((40, 40)), sp.eye_array(400)], "csr")
    storage = storage_of(by_rows([A], comm, kind)[0] if kind else tta.Tensor(A))
    with open_group() as group:
        given = storage.layout or Layout.even(440, group.size)
        layout = shares_of_rows(storage, given, group.size, group)
    work = [A[rows].nnz + 3 * (rows.stop - rows.start) for rows in layout]
    assert sum(work) == A.nnz + 3 * 440
    assert max(work) <= np.mean(work) + 43


@pytest.mark.parametrize(
    ("costs", "shared", "ranks", "entries", "expected"),
    [
        ([0.55, 1], 0, 2, 10**7, [([0, 1], 2)]),
        ([0.55, 1], 0, 2, 10**5, [([1], 1), ([0], 1)]),
        ([1, 1], 0, 2, 10**7, [([0], 1), ([1], 1)]),
        ([1, 1], 1, 2, 10**7, [([0, 1], 2)]),
        ([0.5, 1], 0, 3, 10**7, [([0], 1), ([1], 2)]),
    ],
)
def test_slices_are_split_where_that_is_quicker(costs, shared, ranks, entries, expected):
    likely = Forecast({}, dict(enumerate(costs)), shared, may_factorise=False)
    assert placement._quickest(likely, ranks, ranks, entries, True) == expected


def test_one_team_solves_several_slices_in_turn(comm, splitting, petsc, monkeypatch):
    monkeypatch.setattr(
        placement, "_quickest", lambda likely, *_: [placement._Share(list(likely.costs), comm.size)]
    )
    A, rows = by_rows([GRID + IDENTITY, -0.3 * IDENTITY, -0.1 * IDENTITY], comm, "uneven")
    tubes = np.random.default_rng(2).standard_normal((N, 3))
    shifts = np.fft.fft([1, -0.3, -0.1])
    slices = [
        on_grid(lambda z, s=s: (z + s) ** -0.5, b, SIDE, 2)
        for s, b in zip(shifts, np.fft.fft(tubes).T, strict=True)
    ]
    result = tta.funm_multiply("invsqrt", A, tubes[rows])
    assert relative_error(result.gather(), np.fft.ifft(np.transpose(slices)).real) < 1e-8


def test_an_alarm_on_every_rank_takes_few_messages(comm, monkeypatch):
    sent, collect = [], Alarm._collect
    monkeypatch.setattr(Alarm, "_collect", lambda a: sent.append(len(a._sent)) or collect(a))
    with pytest.raises(ZeroDivisionError), open_group() as group, Alarm(group).watching():
        raise ZeroDivisionError
    assert sent == [np.ceil(np.log2(comm.size))]
