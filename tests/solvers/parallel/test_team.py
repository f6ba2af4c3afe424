"""What a team of ranks does with the rows of one slice."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import laplacian, on_grid, relative_error
from solvers.parallel.problems import by_rows
from tta_mpi._parallel import Alarm, Group, Layout, Owner, gather, gather_rows, open_group
from tta_mpi._parallel.petsc import started_petsc
from tta_mpi._parallel.transfer import traffic
from tta_mpi._slices import FactorSolver, Request
from tta_mpi._slices.petsc import PetscMatrix
from tta_mpi._slices.solves import GatheredFactors, factors
from tta_mpi._slices.solves.inverse import SingularError, TooLargeError
from tta_mpi._slices.solves.system import System

pytestmark = pytest.mark.mpi


@pytest.fixture
def team():
    with open_group() as group:
        yield group


def draw(shape, dtype):
    parts = np.random.default_rng(0).standard_normal((2, *shape))
    return parts[0] + 1j * parts[1] if dtype is complex else parts[0]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("scales", [[1], [1e-200], [1, 1e200, 0, 1e-200]])
def test_block_norms_neither_overflow_nor_underflow(team, scales, dtype):
    x = draw((2, 4, len(scales), 3), dtype)
    own = (x * np.array(scales)[:, None])[:, Layout.even(4, team.size)[team.rank]]
    expected = np.sqrt((abs(x) ** 2).sum(axis=(1, 3))) * scales
    np.testing.assert_allclose(Owner(team, Alarm(team)).block_norms(own), expected, 1e-14)


def test_any_sees_an_entry_on_one_rank(team):
    owner = Owner(team, Alarm(team))
    assert owner.any(np.array([0, 1e-300 * (team.rank == team.size - 1)]))
    assert not owner.any(np.zeros(team.rank))


def test_few_polls_take_a_reduction(team, monkeypatch):
    monkeypatch.setattr("tta_mpi._parallel.owner.monotonic", lambda: 0.0)
    owner, before = Owner(team, Alarm(team)), traffic["reductions"]
    for _ in range(1000):
        owner.poll()
    assert traffic["reductions"] - before < 50  # each has its roll call


def test_a_poll_hears_of_a_failure_outside_the_team(team):
    alarm = Alarm(team)

    def poll_until_the_first_rank_fails():
        with team.split(team.rank == 0) as part, alarm.watching():
            if team.rank == 0:
                raise ZeroDivisionError
            owner = Owner(part, alarm)
            while True:
                owner.poll()

    with pytest.raises(ZeroDivisionError):
        poll_until_the_first_rank_fails()


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("of_x", [float, complex])
@pytest.mark.parametrize("of_A", [float, complex])
def test_petsc_multiplies_in_every_mix_of_types(petsc, team, of_A, of_x, columns):
    A, x = draw((7, 7), of_A) + 5 * np.eye(7), draw((7, columns), of_x)
    x.flags.writeable = False
    rows = Layout.even(7, team.size)[team.rank]
    matrix = PetscMatrix(sp.csr_array(A[rows]), team)
    np.testing.assert_allclose(product := matrix @ x[rows], (A @ x)[rows], 1e-12)
    assert product.dtype == (A @ x).dtype
    matrix.release()


@pytest.fixture(params=["mumps", "superlu_dist"])
def each_package(request, petsc, comm, monkeypatch):
    if comm.size == 1 or not started_petsc().Sys.hasExternalPackage(request.param):
        pytest.skip(f"it needs several ranks, and {request.param}")
    monkeypatch.setattr(factors, "parallel_package", lambda: request.param)


def assert_solves_with_a_matrix_and_its_adjoint(invert, team, of_A, of_x):
    A, x = draw((7, 7), of_A) + 5 * np.eye(7), draw((7, 3), of_x)
    rows = Layout.even(7, team.size)[team.rank]
    system = System(sp.csr_array(A[rows]), team)
    A = A * np.concatenate(team.allgather(system.scales))
    inverse = invert(system)
    np.testing.assert_allclose(inverse.apply((A @ x)[rows]), x[rows], 1e-11)
    np.testing.assert_allclose(inverse.apply((A.conj().T @ x)[rows], adjoint=True), x[rows], 1e-11)
    inverse.release()
    system.release()


@pytest.mark.parametrize("of_x", [float, complex])
@pytest.mark.parametrize("of_A", [float, complex])
def test_parallel_factors_solve_with_a_matrix_and_its_adjoint(each_package, team, of_A, of_x):
    assert_solves_with_a_matrix_and_its_adjoint(factors.factors_of, team, of_A, of_x)


@pytest.mark.parametrize("of_x", [float, complex])
@pytest.mark.parametrize("of_A", [float, complex])
def test_gathered_factors_solve_with_a_matrix_and_its_adjoint(team, of_A, of_x):
    assert_solves_with_a_matrix_and_its_adjoint(GatheredFactors, team, of_A, of_x)


def test_all_ranks_hear_that_gathered_factors_are_singular(team):
    rows = Layout.even(6, team.size)[team.rank]
    with pytest.raises(SingularError):
        FactorSolver(sp.csr_array(np.ones((6, 6))[rows]), team, invert=GatheredFactors)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("is_whole", "max_memory", "gathers"),
    [(True, None, True), (False, None, False), (True, 2e6, False)],
)
def test_one_rank_factorises_a_plane_grid_if_it_has_all_rows_and_room(
    mumps, splitting, comm, monkeypatch, is_whole, max_memory, gathers
):
    spy = Mock(wraps=GatheredFactors)
    monkeypatch.setattr("tta_mpi._slices.base.GatheredFactors", spy)
    A, b = laplacian(40, 2), draw((1600,), float)
    given = A if is_whole else by_rows([sp.csr_array(A)], comm)[0]
    result = tta.solve_shifted(given, b, [1], method="direct", max_memory=max_memory)
    assert relative_error(result.gather()[0], on_grid(lambda z: 1 / (z + 1), b, 40, 2)) < 1e-8
    assert spy.called == gathers


@pytest.mark.slow
def test_several_parallel_factors_may_be_alive_at_once(each_package, splitting, comm):
    b, shifts = draw((1500,), float), [1e-3, 0.1, 1j]
    exact = [on_grid(lambda z, s=s: 1 / (z + s), b, 1500, 1) for s in shifts]
    for _ in range(3):
        with tta.Solver(by_rows([sp.csr_array(laplacian(1500, 1))], comm)[0]) as solver:
            result = solver.solve_shifted(b, shifts, method="direct", rtol=1e-11)
        assert relative_error(result.gather(), np.array(exact)) < 1e-11


def test_a_condition_number_needs_no_parallel_factors(splitting, monkeypatch):
    monkeypatch.setattr("tta_mpi._slices.sparse.parallel_package", lambda: None)
    values = np.linspace(1, 1000, 400)
    found = tta.condition("inv", sp.diags(values), np.eye(400)[0], method="direct", max_memory=2e6)
    # The derivative is -inv(A) E e_1, whose norm is at most that of E.
    assert found == pytest.approx(np.linalg.norm(values), rel=0.5)


@pytest.mark.parametrize("shift", [0, 1.125, 4 - 1j / 128])
def test_a_split_solve_bounds_its_error_as_a_whole_one_does(mumps, team, shift):
    A = sp.csr_array(laplacian(30, 2) - shift * sp.eye(900))
    exact = np.random.default_rng(0).integers(1, 9, (900, 2)) * [1.0, 0.0]  # A @ exact is exact
    rows = Layout.even(900, team.size)[team.rank]
    solver = FactorSolver(A[rows], team)
    x, errors, *_ = solver.solve((A @ exact)[rows], Request(rtol=0))
    solver.release()
    whole = FactorSolver(A, Group()).solve(A @ exact, Request(rtol=0)).errors
    assert team.norm(x - exact[rows]) <= errors[0]
    assert whole[0] / 4 < errors[0] < 4 * whole[0]
    assert errors[1] == 0


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_norm_of_an_array_in_parts(team, unit):
    x = draw((4, 3), complex)
    own = unit * x[Layout.even(4, team.size)[team.rank]]
    assert team.norm(own) / unit == pytest.approx(np.linalg.norm(x), rel=1e-14)


@pytest.fixture
def mumps(petsc):
    if factors.parallel_package() != "mumps":
        pytest.skip("this PETSc has no MUMPS")


def factorise(A, team):
    FactorSolver(sp.csr_array(A)[Layout.even(A.shape[0], team.size)[team.rank]], team).release()


def test_a_singular_matrix_is_called_singular(mumps, team):
    with pytest.raises(SingularError):
        factorise(np.ones((6, 6)), team)


@pytest.mark.mpi(min_size=2)
def test_factors_that_do_not_fit_are_not_called_singular(mumps, team):
    path = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (150, 150))
    options = started_petsc().Options()
    options["tta_mat_mumps_icntl_23"] = 1  # megabytes for each rank
    try:
        with pytest.raises(TooLargeError, match="MUMPS ran out of memory"):
            factorise(sp.kronsum(path, path), team)
    finally:
        del options["tta_mat_mumps_icntl_23"]


@pytest.mark.parametrize("root", [None, 0])
def test_a_gather_of_many_times_posts_few_requests_at_once(team, monkeypatch, root):
    posted, exchange = [], Group.exchange

    def counting(self, sends, receives):
        posted.append(len(sends) + len(receives))
        exchange(self, sends, receives)

    monkeypatch.setattr(Group, "exchange", counting)
    monkeypatch.setattr(gather, "_MOST_REQUESTS", 32)
    whole, layout = draw((50, 4, 2), complex), Layout.even(4, team.size)
    joined = gather_rows(whole[:, layout[team.rank]], layout, team.comm, root)
    assert np.array_equal(joined, whole) if root in (None, team.rank) else joined is None
    assert max(posted) <= 32 if team.size > 1 else not posted


@pytest.mark.parametrize("method", ["arnoldi", "auto", "restarted"])
def test_ranks_with_unequal_entries_agree_on_their_limits(splitting, petsc, method):
    n = 4000
    band = sp.diags([1e-12] * 20, [k for k in range(-11, 12) if abs(k) > 1], (n // 3, n // 3))
    A = sp.csr_array(sp.block_diag([band, sp.csr_array((n - n // 3,) * 2)]))
    A, b = A + laplacian(n, 1) + 0.02 * sp.eye_array(n), draw((n,), float)
    result = tta.funm_multiply("invsqrt", A, b, method=method, max_memory=4e6, rtol=1e-4)
    expected = on_grid(lambda z: (z + 0.02) ** -0.5, b, n, 1)
    assert relative_error(result.gather(), expected) < 1e-4
