"""The option `preconditioner`: every choice keeps the tolerance, and a poor one only costs time."""

import sys
from functools import partial, reduce
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu, spsolve

import tta_mpi as tta
from oracle import bcirc, laplacian, on_grid, relative_error
from pde.problems import elements, fold, phi_sum, unfold
from tta_mpi._parallel.petsc import started_petsc
from tta_mpi._slices import base, petsc_build


def bricks(m, grading):
    K, M = elements(m, grading)
    terms = [reduce(sp.kron, [K if axis == own else M for axis in range(3)]) for own in range(3)]
    return sp.csr_array(sum(terms)), sp.csr_array(reduce(sp.kron, [M] * 3))


K, M = bricks(6, grading=10)
N = K.shape[0]
B, G = np.random.default_rng(0).standard_normal((2, N, 1))
DRIFT = sp.csr_array(sp.diags([-1.0, 1.0], [-1, 1], (N, N))) / 50
VALUES, MODES = la.eigh(K.toarray(), M.toarray())
L = laplacian(12, 3)
ONES = np.ones(12**3)


def by_modes(f, b=B):
    return MODES @ (f(VALUES)[:, None] * (MODES.T @ (M @ b)))


def incomplete_lu(S, shift):
    return spilu(sp.csc_array(S), drop_tol=0.05).solve


def spoilt_jacobi(S, shift):
    factors = 10 ** np.random.default_rng(0).uniform(-1, 1, S.shape[0])
    return sp.diags(factors / S.diagonal())


needs_pyamg = pytest.mark.skipif(not find_spec("pyamg"), reason="pyamg is not installed")
AMG = pytest.param("amg", marks=needs_pyamg)
CHOICES = ["lu", "jacobi", AMG, incomplete_lu, spoilt_jacobi]
CALLS = {
    "evolve": (
        partial(tta.evolve, K, B, [0.01, 0.1], G, mass=M),
        lambda: [
            by_modes(lambda z, t=t: np.exp(-t * z))
            + by_modes(lambda z, t=t: -np.expm1(-t * z) / z, la.solve(M.toarray(), G))
            for t in (0.01, 0.1)
        ],
    ),
    "invsqrt": (
        partial(tta.funm_multiply, "invsqrt", K, B, mass=M),
        lambda: by_modes(lambda z: z**-0.5),
    ),
    "shifts": (
        partial(tta.solve_shifted, K, B, [0, 30j, -45], mass=M),
        lambda: [la.solve((K + s * M).toarray(), B) for s in (0, 30j, -45)],
    ),
    "drift": (
        partial(tta.phi_multiply, -K - DRIFT, [B, G], [0.05], mass=M),
        lambda: [phi_sum(-la.solve(M.toarray(), (K + DRIFT).toarray()), [B, G], 0.05)],
    ),
}


@pytest.fixture
def solvers(monkeypatch):
    """The preconditioner of each linear solver that this rank makes."""
    made = []

    def noting(kind):
        def make(*arguments):
            made.append((new := kind(*arguments)).preconditioner)
            return new

        return make

    for name in ("FactorSolver", "IterativeSolver"):
        monkeypatch.setattr(base, name, noting(getattr(base, name)))
    return made


@pytest.mark.parametrize("preconditioner", CHOICES)
@pytest.mark.parametrize("name", CALLS)
def test_each_choice_on_each_solver(solvers, name, preconditioner):
    call, exact = CALLS[name]
    result = call(method="shift-invert", preconditioner=preconditioner, rtol=1e-9)
    assert relative_error(result.gather(), np.array(exact())) <= 1e-9
    assert set(solvers) == {preconditioner}


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["jacobi", AMG, incomplete_lu])
@pytest.mark.parametrize("name", CALLS)
def test_on_a_split_slice(splitting, name, preconditioner):
    call, exact = CALLS[name]
    result = call(method="shift-invert", preconditioner=preconditioner, rtol=1e-5)
    assert relative_error(result.gather(), np.array(exact())) <= 1e-5


@pytest.mark.parametrize("options", [{"kernel": False}, {"backend": "scipy"}])
@pytest.mark.parametrize("preconditioner", ["jacobi", AMG])
def test_without_the_kernel_or_petsc(preconditioner, options):
    call, exact = CALLS["evolve"]
    result = call(method="shift-invert", preconditioner=preconditioner, **options)
    assert relative_error(result.gather(), np.array(exact())) <= 1e-8


def test_multigrid_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(tta.InputError, match=r"tta-mpi\[amg\]"):
        tta.evolve(K, B, [1], preconditioner="amg", backend="scipy")


@pytest.fixture
def petsc_options():
    if not petsc_build():
        pytest.skip("PETSc is not installed")
    options = started_petsc().Options("tta_")
    yield options
    for name in ("pc_type", "ksp_type"):
        options.delValue(name)


def poisson(**options):
    result = tta.solve_shifted(L, ONES, [0], method="shift-invert", **options)
    assert relative_error(result.gather()[0], on_grid(np.reciprocal, ONES, 12, 3)) <= 1e-8
    return result


def test_petsc_reads_options_with_the_prefix(petsc_options):
    with_multigrid = poisson(preconditioner="amg").matvecs
    petsc_options["pc_type"] = "none"
    assert poisson(preconditioner="amg").matvecs > 2 * with_multigrid
    petsc_options["ksp_type"] = "preonly"
    petsc_options["pc_type"] = "lu"
    assert poisson(preconditioner="amg").matvecs <= 4
    petsc_options["pc_type"] = "no_such_thing"
    with pytest.raises(tta.InputError, match=r"(?s)-tta_.*no_such_thing"):
        poisson(preconditioner="amg")


@pytest.mark.parametrize("method", ["richardson", "gmres", "bcgs", "preonly"])
def test_a_ksp_that_measures_another_norm_is_not_believed(petsc_options, method):
    petsc_options["ksp_type"] = method
    poisson(preconditioner="amg")


def test_a_callable_gets_the_callers_matrix_once_on_a_solver():
    seen = []

    def noting(S, shift):
        seen.append((S.copy(), shift))
        return incomplete_lu(S, shift)

    with tta.Solver(K, mass=M, preconditioner=noting) as solver:
        for _ in range(3):
            solver.evolve(B, [0.1], method="shift-invert")
    ((S, shift),) = seen
    assert isinstance(S, sp.sparray)
    assert relative_error(S.toarray(), (K + shift * M).toarray()) < 1e-14


@pytest.mark.parametrize("is_mass_an_operator", [False, True])
def test_a_callable_gets_an_operator_where_A_is_one(is_mass_an_operator):
    def exact_inverse(S, shift):
        assert isinstance(S, LinearOperator)
        assert relative_error(S @ B, (K + shift * M) @ B) < 1e-14
        return partial(spsolve, sp.csc_array(K + shift * M))

    mass = aslinearoperator(M) if is_mass_an_operator else M
    result = tta.evolve(
        aslinearoperator(K),
        B,
        [0.1],
        mass=mass,
        preconditioner=exact_inverse,
        method="shift-invert",
    )
    assert relative_error(result.gather()[0], by_modes(lambda z: np.exp(-z / 10))) <= 1e-8


BROKEN = {
    "zero": lambda r: 0 * r,
    "nan": lambda r: np.nan * r,
    "a projection": lambda r: r * (np.arange(len(r)) % 2),
    "noise": lambda r: np.random.default_rng(len(r)).standard_normal(len(r)),
}


@pytest.mark.parametrize("broken", BROKEN)
@pytest.mark.parametrize("name", ["invsqrt", "shifts"])
def test_a_broken_preconditioner_gives_no_answer_and_auto_goes_on(name, broken):
    call, exact = CALLS[name]
    call = partial(call, preconditioner=lambda S, shift: BROKEN[broken])
    with pytest.raises(tta.ConvergenceError, match="stalls with the preconditioner"):
        call(method="shift-invert")
    assert relative_error(call().gather(), np.array(exact())) <= 1e-8


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("ilu", "ilu"),
        (aslinearoperator(K), "lambda S, shift: P"),
        (lambda S, shift: None, "must return a function or an operator"),
        (lambda S, shift: lambda r: r[1:], f"a vector of {N} numbers"),
    ],
)
def test_a_wrong_preconditioner_is_refused_with_the_cause(given, words):
    with pytest.raises(tta.InputError, match=words):
        tta.evolve(K, B, [1], method="shift-invert", preconditioner=given)


@pytest.mark.parametrize("preconditioner", ["lu", AMG])
def test_an_operator_has_no_entries_for_factors_or_multigrid(preconditioner):
    with pytest.raises(tta.InputError, match="needs the entries of A"):
        tta.evolve(aslinearoperator(K), B, [1], preconditioner=preconditioner)


@pytest.mark.parametrize("sign", [1, -1], ids=["an M-matrix", "mixed signs"])
@pytest.mark.parametrize("preconditioner", ["jacobi", AMG, spoilt_jacobi])
def test_a_small_residual_is_not_taken_for_a_small_error(preconditioner, sign):
    # A rod that conducts well hangs on its wall by a weak link. So a tiny net load, which b has,
    # moves it further than all the rest of b does.
    n = 60
    links = np.r_[2.0**-24, np.ones(n - 1), 0]
    A = sp.diags([-links[1:-1], links[:-1] + links[1:], -links[1:-1]], [-1, 0, 1])
    exact = 4 + np.random.default_rng(0).integers(-1, 2, n)  # A @ exact is exact
    flips = sp.diags(float(sign) ** np.arange(n))
    A, exact = flips @ A @ flips, flips @ exact
    b = A @ exact
    assert np.linalg.norm(A @ flips @ np.full(n, 4)) < 1e-7 * np.linalg.norm(b)
    options = {"method": "shift-invert", "preconditioner": preconditioner, "rtol": 1e-3}
    assert relative_error(tta.solve_shifted(A, b, [0], **options).gather()[0], exact) <= 1e-3


def test_a_singular_system_gets_no_answer_from_an_iteration():
    singular = L - sp.diags(L.sum(axis=1))
    with pytest.raises(tta.ConvergenceError):
        tta.solve_shifted(singular, ONES, [0], method="shift-invert", preconditioner="jacobi")


def test_inner_solves_relax():
    counts = []

    def counting(S, shift):
        def apply(r):
            counts[-1] += 1
            return r

        return apply

    counts.append(0)
    steps = []

    def note(progress):
        steps.append(progress.steps)
        counts.append(0)

    b = np.random.default_rng(0).random(12**3)
    result = tta.evolve(L, b, [20], method="shift-invert", preconditioner=counting, callback=note)
    assert relative_error(result.gather()[0], on_grid(lambda z: np.exp(-20 * z), b, 12, 3)) <= 1e-8
    each = np.array(counts[: len(steps)]) / np.maximum(np.diff(steps, prepend=0), 1)
    each = each[np.diff(steps, prepend=0) > 0]
    assert each[-1] < each[0] / 2


def test_the_default_iterates_in_a_cube_and_factorises_in_a_plane(solvers):
    b = np.random.default_rng(0).random(24**3)
    result = tta.solve_shifted(laplacian(24, 3), b, [0], method="shift-invert")
    assert relative_error(result.gather()[0], on_grid(np.reciprocal, b, 24, 3)) <= 1e-8
    assert solvers == ["jacobi"]
    tta.evolve(laplacian(60), b[:3600], [1e3], method="shift-invert")
    assert solvers == ["jacobi", "lu"]


def test_the_default_iterates_where_factors_do_not_fit(solvers):
    poisson(max_memory=1e6)
    assert solvers == ["jacobi"]
    with pytest.raises(tta.InputError, match="do not fit in max_memory"):
        poisson(max_memory=1e6, preconditioner="lu")


@pytest.mark.slow
def test_the_default_leaves_an_iteration_that_it_measures_to_be_slow(solvers):
    A = sp.csr_array(laplacian(20, 3) - 5.3 * sp.eye(20**3))  # far from definite
    b = np.ones(20**3)
    x = tta.solve_shifted(A, b, [0], method="shift-invert").gather()[0]
    assert relative_error(x, on_grid(lambda z: 1 / (z - 5.3), b, 20, 3)) <= 1e-8
    assert (solvers[0], solvers[-1]) == ("jacobi", "lu")


@pytest.mark.parametrize("preconditioner", ["lu", AMG])
@pytest.mark.parametrize("has_mass", [True, False])
@pytest.mark.parametrize("back", [1, 0], ids=["both ways", "one way"])
def test_slices_that_differ_by_the_mass_share_a_solver(solvers, preconditioner, has_mass, back):
    unit = M if has_mass else sp.eye_array(N)
    stiffness = K if has_mass else 1000 * K
    layers = [stiffness + (1 + back) * unit, -unit, 0 * unit, -back * unit]
    start = np.random.default_rng(1).random((N, 4))
    options = {"method": "shift-invert", "preconditioner": preconditioner}
    result = tta.evolve(layers, start, [0.1], mass=M if has_mass else None, **options)
    assert solvers == [preconditioner]
    rates = la.solve(unit.toarray(), stiffness.toarray())
    exchange = la.circulant([1 + back, -1, 0, -back])
    exact = la.expm(-rates / 10) @ start @ la.expm(-exchange / 10).T
    assert relative_error(result.gather()[0], exact) <= 1e-8


def test_slices_that_differ_in_one_entry_share_nothing(solvers):
    odd = sp.csr_array(([1e-7], ([3], [4])), (N, N))
    layers = [1000 * K + sp.eye_array(N), odd - sp.eye_array(N)]
    start = np.random.default_rng(1).random((N, 2))
    result = tta.evolve(layers, start, [0.1], method="shift-invert", rtol=1e-11)
    assert solvers == ["lu", "lu"]
    exact = la.expm(-bcirc(layers) / 10) @ unfold(start)
    assert relative_error(result.gather()[0], fold(exact, start.shape)) <= 1e-11


@pytest.mark.mpi
@pytest.mark.slow
def test_columns_share_their_solves(splitting, monkeypatch):
    widths = []
    solve = base.FactorSolver.solve

    def noting(self, b, request):
        widths.append(b.shape[1])
        return solve(self, b, request)

    monkeypatch.setattr(base.FactorSolver, "solve", noting)
    columns = np.random.default_rng(2).standard_normal((N, 18))
    columns[:, 1] = 0
    columns[:, 2] = MODES[:, 0]  # whose space is invariant at once
    result = tta.evolve(K, columns, [0.05], mass=M, method="shift-invert", preconditioner="lu")
    exact = by_modes(lambda z: np.exp(-z / 20), columns)
    assert relative_error(result.gather()[0], exact) <= 1e-8
    assert not widths or max(widths) >= 14


@pytest.mark.mpi
@pytest.mark.slow
def test_petscs_multigrid_takes_rows_without_a_diagonal(splitting, petsc_options):
    A = sp.bmat([[laplacian(6), sp.eye(36, 2)], [sp.eye(2, 36), None]]).tocsr()
    options = {"method": "shift-invert", "preconditioner": "amg"}
    x = tta.solve_shifted(A, np.ones(38), [0], **options).gather()[0]
    assert relative_error(x, la.solve(A.toarray(), np.ones(38))) <= 1e-8


def test_a_basis_of_inner_iterations_may_be_formed_twice():
    b = np.random.default_rng(0).random(12**3)
    options = {"method": "shift-invert", "preconditioner": "jacobi", "max_memory": 5e5}
    result = tta.evolve(L, b, [20], **options)
    assert result.steps > 14  # which is all that fit
    assert relative_error(result.gather()[0], on_grid(lambda z: np.exp(-20 * z), b, 12, 3)) <= 1e-8


def test_a_real_slice_takes_no_complex_solver():
    # The slices differ by less than their rounding, and the complex one is solved first.
    odd = 1e-30 * sp.eye_array(N, k=1)
    start = np.random.default_rng(1).random((N, 4))
    start -= start.mean(axis=1, keepdims=True)
    result = tta.evolve([1000 * K, odd, 0 * K, 0 * K], start, [0.1], method="shift-invert")
    assert relative_error(result.gather()[0], la.expm(-100 * K.toarray()) @ start) <= 1e-8
