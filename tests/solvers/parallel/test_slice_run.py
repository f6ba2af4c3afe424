"""What every client of the one driver gets: its slices, their mirrors, and one kind of ending."""

from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from solvers.parallel.problems import by_rows, fourier_slices, ring, small
from tta_mpi._functions import as_function
from tta_mpi._methods import History
from tta_mpi._solver import Dealing, Equation, Outcome, Piece, open_run, open_workspace

pytestmark = pytest.mark.mpi

A, B = small(12, 6)


@contextmanager
def run_on(comm, is_spread=False):
    tensor = by_rows(A, comm, "uneven")[0] if is_spread else A
    with (
        open_workspace(tensor, None) as workspace,
        open_run(workspace, Equation(as_function("sqrt")), B, {}) as run,
    ):
        yield run


def outcome(on_cut=False):
    return Outcome(np.ones(1), np.zeros(1), History("arnoldi", [1], [0.0]), on_cut, products=1)


@pytest.mark.parametrize("is_spread", [False, True])
def test_a_mapped_product_is_the_t_product(comm, is_spread):
    def multiply(tasks):
        (task,) = tasks
        run.keep(
            Piece(task.numbers[0], task.slices.rows, task.slices.multiply(task.vectors)[None, :, 0])
        )
        return task.slices.toarray().trace()

    with run_on(comm, is_spread) as run:
        traces = run.map_each(multiply, run.independent)
        rows, own = run.problem.layout[comm.rank], run.tubes()[0, :, 0]
    exact = sum(M @ np.roll(B, k, axis=1) for k, M in enumerate(A))
    np.testing.assert_allclose(own, exact[rows], atol=1e-12)
    assert traces == pytest.approx({k: M.trace() for k, M in enumerate(fourier_slices(A)[:4])})


def test_only_a_slice_on_the_cut_brings_its_mirror_and_only_once(comm):
    def finish(tasks):
        run.finish(k := tasks[0].numbers[0], outcome(on_cut=k in (0, 2, 4)))
        return tasks[0].slices.toarray().trace()

    with run_on(comm) as run:
        traces = run.map_each(finish, run.independent)
        assert traces[4] == pytest.approx(fourier_slices(A)[4].trace())
        assert {k: run.copies(k) for k in traces} == {0: 1, 1: 2, 2: 1, 3: 1, 4: 1}
        assert list(run.map_each(finish, [2])) == [2]
        assert [run.outcomes[k].products for k in range(5)] == [1, 1, 2, 1, 1]


@pytest.mark.parametrize("is_spread", [False, True])
def test_coupled_slices_come_to_the_first_rank_at_once(comm, monkeypatch, is_spread):
    monkeypatch.setattr("tta_mpi._solver.run.workspace.wave_size", lambda *_: 1)
    waves = []
    with run_on(comm, is_spread) as run:
        run.map(
            lambda wave: waves.append(sorted(k for owned in wave for k in owned.numbers)),
            range(6),
            Dealing.FIRST_RANK,
        )
    assert waves == [list(range(6)) if comm.rank == 0 else []]


def test_an_error_on_one_slice_is_raised_on_all_ranks(comm):
    with pytest.raises(ZeroDivisionError), run_on(comm) as run:
        run.map_each(lambda tasks: 1 / (tasks[0].numbers[0] - 3), run.independent)


GRID, ON_GRID = ring(30, 3)
LAYERS = [abs(sp.csr_array(M)) for M in GRID]
CLIENTS = {
    "solver": lambda **o: tta.funm_multiply("log", GRID, ON_GRID, **o),
    "diagonal": lambda **o: tta.diagonal("log", GRID, **o),
    "gradient": lambda **o: tta.gradient("log", GRID, ON_GRID, ON_GRID, **o)[1],
    "centrality": lambda **o: tta.centrality("total", LAYERS, **o),
}
OTHERS = {
    "trace": lambda **o: tta.trace("sqrt", GRID, **o),
    "frechet": lambda **o: tta.frechet_multiply("log", GRID, GRID, ON_GRID, **o),
    "source": lambda **o: tta.evolve(GRID, ON_GRID, [9], lambda _: ON_GRID, method="arnoldi", **o),
}


@pytest.mark.parametrize("name", CLIENTS | OTHERS)
def test_a_miss_has_one_wording_and_carries_the_best_answer(name):
    words = r"The tolerance was not met: after \d+ steps the relative error .* rtol is 1e-09\. \w"
    with pytest.raises(tta.ConvergenceError, match=words) as caught:
        (CLIENTS | OTHERS)[name](rtol=1e-9, max_steps=3)
    assert caught.value.result.converged is False


@pytest.mark.parametrize("name", CLIENTS)
def test_every_result_has_the_same_timings(name):
    timings = CLIENTS[name](rtol=0.1).timings
    assert list(timings) == ["setup", "solve", "krylov", "waiting", "rebuild", "total"]
    assert 0 < timings["krylov"] <= timings["solve"] <= timings["total"]
