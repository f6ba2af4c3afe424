"""Factors from PETSc's packages, whole and split, and the choice between them and SuperLU."""

import ctypes
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.sparse as sp

from oracle import laplacian
from tta_mpi._parallel import Group, Layout, open_group, started_petsc
from tta_mpi._slices.petsc import has_package
from tta_mpi._slices.solves import Fill, SingularError, TooLargeError, factors
from tta_mpi._slices.solves.lu import LU
from tta_mpi._slices.solves.petsc_factors import Cholmod, Mumps, SuperLUDist
from tta_mpi._slices.solves.system import System


def needs(*packages):
    for package in packages:
        if not has_package(package):
            pytest.skip(f"it needs a PETSc with {package}")


@pytest.fixture
def team():
    with open_group() as group:
        yield group


@pytest.fixture
def made(team):
    """Make a system or its factors, which are freed after the test."""
    with ExitStack() as stack:

        def make(kind, *arguments):
            thing = kind(*arguments)
            stack.callback(thing.release)
            return thing

        yield make


@pytest.fixture
def petsc_pays(monkeypatch):
    """Let even a tiny matrix count as one on which PETSc beats SuperLU."""
    needs("mumps", "suitesparse")
    monkeypatch.setattr(factors, "_relative_work", lambda *_: np.inf)


@pytest.fixture
def options():
    needs("mumps")
    options = started_petsc().Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        del options[name]


def draw(shape, dtype):
    parts = np.random.default_rng(0).standard_normal((2, *shape))
    return parts[0] + 1j * parts[1] if dtype is complex else parts[0]


def examples():
    K = laplacian(5, 3).toarray()
    K *= 6 / K[0, 0]
    eye = np.eye(len(K))
    skew = np.triu(K, 1) - np.tril(K, -1)
    units = np.diag(10 ** np.random.default_rng(0).uniform(-30, 30, len(K)))
    is_fixed = np.arange(len(K)) % 7 == 0
    return {
        "definite": K,
        "negative": -K,
        "hermitian": K + 0.1j * skew,
        "rounded": K + 2e-16 * skew,
        "graded": units @ K @ units,
        "penalty": K + np.diag(1e30 * is_fixed),
        "indefinite": K - 3.3 * eye,
        "hollow": np.kron([[0, 1], [1, 0]], K),
        "shifted": K - (3.3 + 0.1j) * eye,
        "convection": K + 3 * skew,
        "complex": K + (3 + 1j) * skew,
        "scaled rows": units @ K,
        "fixed rows": np.where(is_fixed[:, None], 1e30 * eye, K),
    }


EXAMPLES = examples()
DEFINITE = ["definite", "negative", "hermitian", "rounded", "graded", "penalty"]


def system_of(S, team):
    return System(sp.csr_array(S)[Layout.even(S.shape[0], team.size)[team.rank]], team)


def check_solves(inverse, system, S, counts=(1, 3, 2, 1)):
    """Check the backward error of each entry, by a dense product."""
    team = system.team
    rows = Layout.even(len(S), team.size)[team.rank]
    A = S * np.concatenate(team.allgather(system.scales))
    for count in counts:
        for dtype in (float, complex):
            b = draw((len(S), count), dtype)
            for adjoint, matrix in ((True, A.conj().T), (False, A)):
                x = np.concatenate(team.allgather(inverse.apply(b[rows].copy(), adjoint)))
                assert x.dtype == (A @ b).dtype
                assert (abs(b - matrix @ x) <= 1e-13 * (abs(matrix) @ abs(x) + abs(b))).all()


@pytest.mark.parametrize("name", EXAMPLES)
def test_whole_factors_are_backward_stable_and_silent(petsc_pays, made, capfd, name):
    system = made(system_of, EXAMPLES[name], Group())
    inverse = made(factors.factors_of, system, True)
    assert type(inverse) is (Cholmod if name in DEFINITE else Mumps)
    check_solves(inverse, system, EXAMPLES[name])
    assert capfd.readouterr() == ("", "")


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", EXAMPLES)
def test_split_factors_are_backward_stable(team, made, name):
    needs("mumps")
    system = made(system_of, EXAMPLES[name], team)
    check_solves(made(factors.factors_of, system), system, EXAMPLES[name])


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["definite", "complex"])
def test_superlu_dist_serves_without_mumps(team, made, monkeypatch, name):
    needs("superlu_dist")
    monkeypatch.setattr(factors, "parallel_package", lambda: "superlu_dist")
    system = made(system_of, EXAMPLES[name], team)
    inverse = made(factors.factors_of, system)
    assert type(inverse) is SuperLUDist
    check_solves(inverse, system, EXAMPLES[name])


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["definite", "complex"])
def test_any_number_of_columns(petsc_pays, team, made, name):
    system = made(system_of, EXAMPLES[name], team)
    check_solves(made(factors.factors_of, system, True), system, EXAMPLES[name], (0, 67))


@pytest.mark.mpi
@pytest.mark.parametrize("dtype", [float, complex])
def test_refinement_makes_up_for_small_pivots(options, team, made, dtype):
    options["tta_mat_mumps_cntl_1"] = 0  # the threshold for a pivot
    options["tta_mat_mumps_icntl_6"] = 0  # no large entries are moved to the diagonal
    S = draw((20, 20), dtype)
    np.fill_diagonal(S, 1e-5)
    system = made(system_of, S, team)
    inverse = made(Mumps, system)
    assert inverse._refines
    check_solves(inverse, system, S)


@pytest.mark.mpi
@pytest.mark.parametrize("name", EXAMPLES)
def test_symmetry_is_that_of_the_unscaled_matrix(team, made, name):
    S = EXAMPLES[name]
    expected = [np.allclose(S, other, rtol=1e-14, atol=0) for other in (S.T, S.conj().T)]
    assert list(made(system_of, S, team).symmetry) == expected


@pytest.mark.mpi
def test_a_symmetric_matrix_takes_less_memory(team, made):
    needs("mumps")
    system = made(system_of, laplacian(14, 3), team)
    symmetric = made(factors._by_mumps, system)
    general = made(Mumps, system)
    sizes = team.sum(np.array([symmetric.nbytes, general.nbytes]))
    assert 8 * 14**4 < sizes[0] < sizes[1]  # the top separator alone is a dense square


def test_a_failure_of_cholesky_goes_on_silently(petsc_pays, made, monkeypatch, capfd):
    monkeypatch.setattr(factors, "_seems_definite", lambda _: True)
    monkeypatch.setattr(factors, "FULL_SHARE", 1)  # or LAPACK would take it
    S = np.ones((200, 200)) - np.diag(np.linspace(0.1, 0.5, 200))
    system = made(system_of, S, Group())
    inverse = made(factors.factors_of, system, True)
    assert type(inverse) is Mumps
    check_solves(inverse, system, S, [1])
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")
    assert not started_petsc().Options().hasName("tta_mat_cholmod_print")


@pytest.mark.mpi
@pytest.mark.parametrize("last", [1, 2, 1j])
def test_a_singular_matrix_is_called_singular(petsc_pays, team, made, last, monkeypatch):
    monkeypatch.setattr(factors, "FULL_SHARE", 1)  # or LAPACK would take it
    system = made(system_of, np.ones((6, 6)) * [1, 1, 1, 1, 1, last], team)
    with pytest.raises(SingularError):
        factors.factors_of(system, True)


@pytest.mark.mpi
def test_mumps_reads_its_options_and_reports_a_lack_of_memory(petsc_pays, options, team, made):
    options["tta_mat_mumps_icntl_23"] = 1  # megabytes for each rank
    system = made(system_of, laplacian(16, 3) + 1j * sp.eye(16**3), team)
    with pytest.raises(TooLargeError, match="MUMPS ran out of memory"):
        factors.factors_of(system, True)


@pytest.mark.mpi
def test_the_users_workspace_replaces_ours(options, team, made):
    system = made(system_of, EXAMPLES["convection"], team)
    assert made(Mumps, system)._factors.getMumpsIcntl(14) == 35
    options["tta_mat_mumps_icntl_14"] = 50
    assert made(Mumps, system)._factors.getMumpsIcntl(14) == 50


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["definite", "convection"])
def test_the_options_of_iterative_solves_are_ignored(petsc_pays, options, team, made, name):
    options["tta_pc_type"] = "jacobi"
    options["tta_ksp_type"] = "richardson"
    system = made(system_of, EXAMPLES[name], team)
    check_solves(made(factors.factors_of, system, True), system, EXAMPLES[name], [1])


@pytest.mark.parametrize(
    ("shift", "work", "may_use_petsc", "kind"),
    [
        (0, 1e9, True, LU),
        (0, 3e9, True, Cholmod),
        (0, 1e12, False, LU),
        (1j, 3e9, True, Mumps),
        (-1.1, 3e9, True, LU),
        (-1.1, 5e9, True, Mumps),
    ],
)
def test_the_work_decides(made, shift, work, may_use_petsc, kind):
    needs("mumps", "suitesparse")
    ring = sp.diags([-1.0, -1, 3 + shift, -1, -1], [-1499, -1, 0, 1, 1499], (1500, 1500))
    system = made(system_of, ring, Group())
    assert type(made(factors.factors_of, system, may_use_petsc, Fill(1e6, work))) is kind


@pytest.mark.parametrize(("points", "dimensions"), [(10**5, 1), (500, 2), (12, 3)])
def test_an_easy_matrix_needs_neither_an_estimate_nor_petsc(monkeypatch, points, dimensions):
    monkeypatch.setattr(factors, "likely_fill", None)
    monkeypatch.setattr(factors, "has_package", None)
    monkeypatch.setattr(factors, "sparse_lu", lambda _: "SuperLU")
    assert factors.factors_of(system_of(laplacian(points, dimensions), Group()), True) == "SuperLU"


def test_without_the_packages_superlu_serves(monkeypatch):
    monkeypatch.setattr(factors, "_relative_work", lambda *_: np.inf)
    monkeypatch.setattr(factors, "has_package", lambda _: False)
    assert type(factors.factors_of(system_of(EXAMPLES["definite"], Group()), True)) is LU
