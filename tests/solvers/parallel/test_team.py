"""What a team of ranks does with the rows of one slice."""

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import laplacian, on_grid, relative_error
from tta_mpi._parallel import Alarm, Group, Layout, Owner, gather, gather_rows, open_group
from tta_mpi._parallel.group import traffic
from tta_mpi._parallel.petsc import started_petsc
from tta_mpi._slices.factors import SingularError, TooLargeError
from tta_mpi._slices.petsc import PetscMatrix, parallel_solver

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
def test_petsc_multiplies_and_solves_in_every_mix_of_types(petsc, team, of_A, of_x, columns):
    A, x = draw((7, 7), of_A) + 5 * np.eye(7), draw((7, columns), of_x)
    x.flags.writeable = False
    rows = Layout.even(7, team.size)[team.rank]
    matrix = PetscMatrix(sp.csr_array(A[rows]), team)
    np.testing.assert_allclose(product := matrix.times(x[rows]), (A @ x)[rows], 1e-12)
    assert product.dtype == (A @ x).dtype
    if parallel_solver():
        matrix.invert()
        np.testing.assert_allclose(matrix.times(product), x[rows], 1e-11)
    matrix.destroy()


@pytest.fixture
def mumps(petsc):
    if parallel_solver() != "mumps":
        pytest.skip("this PETSc has no MUMPS")


def factorise(A, team):
    matrix = PetscMatrix(sp.csr_array(A)[Layout.even(A.shape[0], team.size)[team.rank]], team)
    try:
        matrix.invert()
    finally:
        matrix.destroy()


def test_a_singular_matrix_is_called_singular(mumps, team):
    with pytest.raises(SingularError):
        factorise(np.ones((6, 6)), team)


def test_factors_that_do_not_fit_are_not_called_singular(mumps, team):
    path = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (150, 150))
    options = started_petsc().Options()
    options["mat_mumps_icntl_23"] = 1  # megabytes for each rank
    try:
        with pytest.raises(TooLargeError, match="MUMPS ran out of memory"):
            factorise(sp.kronsum(path, path), team)
    finally:
        del options["mat_mumps_icntl_23"]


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
    assert max(posted) <= 32


@pytest.mark.parametrize("method", ["arnoldi", "auto", "restarted"])
def test_ranks_with_unequal_entries_agree_on_their_limits(splitting, petsc, method):
    n = 4000
    band = sp.diags([1e-12] * 20, [k for k in range(-11, 12) if abs(k) > 1], (n // 3, n // 3))
    A = sp.csr_array(sp.block_diag([band, sp.csr_array((n - n // 3,) * 2)]))
    A, b = A + laplacian(n, 1) + 0.02 * sp.eye_array(n), draw((n,), float)
    result = tta.funm_multiply("invsqrt", A, b, method=method, max_memory=4e6, rtol=1e-4)
    expected = on_grid(lambda z: (z + 0.02) ** -0.5, b, n, 1)
    assert relative_error(result.gather(), expected) < 1e-4
