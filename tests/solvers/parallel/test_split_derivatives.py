"""Derivatives on slices that teams split, against the dense formulas."""

import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from oracle import OF_MATRIX, as_array, bcirc, laplacian, relative_error
from same_place import PACKAGE
from solvers.parallel.problems import by_rows, ring, small
from tta_mpi._derivatives import routes
from tta_mpi._solver.run import waves

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("splitting")]

RTOL = 1e-8
DERIVATIVES = str(Path(PACKAGE, "_derivatives"))
ROUTES = {
    "chebyshev": "by_series",
    "arnoldi": "by_projection",
    "shift-invert": "by_projection",
    "direct": "densely",
}


def unfolded(X):
    return X.reshape(len(X), -1, X.shape[-1]).transpose(2, 0, 1).reshape(len(X) * X.shape[-1], -1)


def by_formula(of_matrix, A, B, W):
    """Return dA at all entries and unfold(dB), from f of [[Aᴴ, W Bᴴ], [0, Aᴴ]]."""
    n, _, n3 = as_array(A).shape
    adjoint, direction = bcirc(A).conj().T, unfolded(W) @ unfolded(B).conj().T
    F = of_matrix(np.block([[adjoint, direction], [0 * adjoint, adjoint]]))
    blocks = F[: n * n3, n * n3 :].reshape(n3, n, n3, n)
    layers = [sum(blocks[(j + k) % n3, :, j] for j in range(n3)) for k in range(n3)]
    return np.stack(layers, axis=-1), F[: n * n3, : n * n3] @ unfolded(W)


def assert_gradient(name, A, B, W, comm, kind="gaps", **options):
    tensor, rows = (A, slice(None)) if kind == "whole" else by_rows(A, comm, kind)
    dA, dB = tta.gradient(name, tensor, B[rows], W[rows], **options)
    in_A, in_B = by_formula(OF_MATRIX[name], A, B, W)
    on_pattern = as_array(A) != 0 if isinstance(A, list) else 1
    assert relative_error(dA.toarray(), in_A * on_pattern) < RTOL
    assert relative_error(unfolded(dB.gather()), in_B) < RTOL
    return dB


def weights(B, is_complex=False):
    real, imaginary = np.random.default_rng(5).standard_normal((2, *B.shape))
    return real + 1j * imaginary if is_complex else real


@pytest.fixture
def reached(monkeypatch):
    """The routes that this rank takes, each with its team's size and whether it is balanced."""
    taken = set()

    def watched(name, route):
        def call(request, *arguments):
            part = route(request, *arguments)
            slices = request.task.slices
            taken.add((name, slices.team.size, slices.scaling is not None))
            return part

        return call

    for name in {*ROUTES.values(), "_of_inverse", "_column_by_column", "_in_halves"}:
        monkeypatch.setattr(routes, name, watched(name, getattr(routes, name)))
    return taken


@pytest.fixture
def team(comm, petsc):
    """The ranks that split a lone slice."""
    return comm.size


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_route_runs_on_a_team(comm, team, reached, method, is_complex):
    A, B = small(23, 1, is_complex=is_complex)
    assert_gradient("log", A, B, weights(B, is_complex), comm, method=method)
    assert reached == {(ROUTES[method], team, False)}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["chebyshev", "arnoldi", "shift-invert"])
def test_a_badly_scaled_slice_is_balanced_on_a_team(comm, team, reached, method):
    (M,), B = ring(7, 1)
    units = np.geomspace(1, 1e3, 49) ** (-1) ** np.arange(49)
    A = [sp.csr_array(sp.diags(units) @ -M @ sp.diags(1 / units))]
    assert_gradient("exp", A, B, weights(B), comm, "uneven", method=method)
    assert (ROUTES[method], team, True) in reached


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "route"),
    [
        ("inv", {}, "_of_inverse"),
        ("exp", {"method": "chebyshev"}, "_column_by_column"),
        ("sqrt", {"method": "direct"}, "densely"),
        ("sqrt", {"method": "shift-invert", "preconditioner": "jacobi"}, "by_projection"),
        ("exp", {"method": "chebyshev", "max_memory": 6000}, "by_series"),  # in several passes
    ],
)
def test_several_columns_on_a_team(comm, team, reached, name, options, route):
    A, B = small(23, 1, columns=(2,))
    assert_gradient(name, A, B, weights(B, True) if name == "inv" else weights(B), comm, **options)
    assert (route, team, False) in reached


@pytest.mark.slow
def test_a_long_oscillation_goes_in_halves_on_a_team(comm, team, reached):
    A = laplacian(510, 1)
    b, w = np.random.default_rng(0).standard_normal((2, 510))
    values, Q = la.eigh(A.toarray())
    sums, gaps = np.add.outer(values, values), np.subtract.outer(values, values)
    differences = 120j * np.exp(60j * sums) * np.sinc(60 * gaps / np.pi)
    expected = Q @ (differences * np.outer(w @ Q, b @ Q)) @ Q.T * (A.toarray() != 0)
    tensor, rows = by_rows([sp.csr_array(A)], comm, "uneven")
    dA, _ = tta.evolve_gradient(tensor, b[rows], [120j], w[None, rows], max_steps=180)
    assert relative_error(dA.slices()[0].toarray(), expected) < RTOL
    assert ("_in_halves", team, False) in reached


@pytest.mark.slow
@pytest.mark.parametrize("method", ["chebyshev", "arnoldi"])
def test_several_times_on_a_team(comm, method):
    (A, B), times = ring(5, 3), [0.3, 0, 2]
    W = np.array([weights(B), B, B[::-1]])
    tensor, rows = by_rows(A, comm, "uneven")
    dA, dB = tta.evolve_gradient(tensor, B[rows], times, W[:, rows], method=method)
    pairs = zip(times, W, strict=True)
    in_A, in_B = zip(
        *(by_formula(lambda M, t=t: la.expm(-t * M), A, B, w) for t, w in pairs), strict=True
    )
    assert relative_error(dA.toarray(), sum(in_A) * (as_array(A) != 0)) < RTOL
    assert relative_error(unfolded(dB.gather()), sum(in_B)) < RTOL


@pytest.mark.parametrize("kind", ["whole", "uneven", "gaps", "first has all"])
@pytest.mark.parametrize("form", [list, as_array])
@pytest.mark.parametrize(("n3", "is_complex"), [(1, False), (3, False), (3, True), (12, False)])
def test_any_rows_and_any_number_of_slices(comm, monkeypatch, kind, form, n3, is_complex):
    monkeypatch.setattr(waves, "_EXCHANGED_WAVE_BYTES", 4000)  # two slices
    A, B = small(11, n3, is_complex=is_complex)
    assert_gradient("exp", form(A), B, weights(B, is_complex), comm, kind)


@pytest.mark.slow
@pytest.mark.parametrize("zero", ["B", "W", "most of B", "most of W"])
def test_vectors_may_be_zero_on_some_ranks(comm, zero):
    A, B = small(23, 1)
    W = weights(B)
    (B if zero.endswith("B") else W)[int(zero.startswith("most")) :] = 0
    in_A, in_B = by_formula(la.expm, A, B, W)
    tensor, rows = by_rows(A, comm)
    dA, dB = tta.gradient("exp", tensor, B[rows], W[rows], method="chebyshev")
    assert la.norm(dA.toarray() - in_A * (as_array(A) != 0)) <= RTOL * la.norm(in_A)
    assert la.norm(dB.gather() - in_B) <= RTOL * la.norm(in_B)


@pytest.mark.slow
def test_the_pattern_is_not_what_a_slice_stores(comm):
    """A stored zero is no entry, a tube may cancel in a slice, and most rows have no entries."""
    A = [sp.csr_array(([0.0, 1, 2, 1], ([0, 0, 1, 1], [3, 9, 0, 1])), (10, 10)) for _ in range(2)]
    A[1] *= -1
    B = np.random.default_rng(0).standard_normal((10, 2))
    assert_gradient("exp", A, B, weights(B), comm, "even")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "arnoldi"])
def test_a_team_finds_no_derivative_at_a_singularity(comm, method):
    tensor, rows = by_rows([sp.diags(np.arange(9.0)).tocsr()], comm)
    with pytest.raises(tta.DomainError):
        tta.gradient("sqrt", tensor, np.ones(9)[rows], np.ones(9)[rows], method=method)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exp", "inv"])
@pytest.mark.parametrize(("n3", "is_complex"), [(1, True), (3, False)])
def test_the_condition_number_on_a_team(comm, team, reached, name, n3, is_complex):
    A, B = small(7, n3, columns=(2,), is_complex=is_complex)
    units = np.eye(B.size).reshape(-1, *B.shape)
    adjoint = np.array([by_formula(OF_MATRIX[name], A, B, W)[0].ravel() for W in units])
    answer = OF_MATRIX[name](bcirc(A)) @ unfolded(B)
    exact = la.norm(adjoint, 2) * la.norm(as_array(A)) / la.norm(answer)
    tensor, rows = by_rows(A, comm, "gaps")
    assert exact / 2 < tta.condition(name, tensor, B[rows]) < 1.05 * exact
    assert n3 > 1 or {size for _, size, _ in reached} == {team}


@pytest.mark.mpi(min_size=2)
def test_coupled_slices_are_not_gathered_without_room(comm):
    A, B = small(20, 2)
    rows = np.array_split(range(20), comm.size)[comm.rank]
    tensor = tta.Tensor.from_rows([M[rows] for M in A], comm, np.array([[1, 0.5], [0, 1]]))
    with pytest.raises(tta.InputError, match="one rank"):
        tta.condition("exp", tensor, B[rows], max_memory=20_000)


@contextmanager
def shapes_in_derivatives():
    """Collect the shapes of the arrays that the derivatives' functions and objects hold."""
    shapes = set()

    def trace(frame, _, returned):
        if not frame.f_code.co_filename.startswith(DERIVATIVES):
            return None
        fields = getattr(frame.f_locals.get("self"), "__dict__", {})
        held = returned, *frame.f_locals.values(), *fields.values()
        shapes.update(x.shape for x in held if isinstance(x, np.ndarray))
        return trace

    sys.settrace(trace)
    try:
        yield shapes
    finally:
        sys.settrace(None)


@pytest.mark.parametrize("form", [list, as_array], ids=["sparse", "dense"])
def test_a_direction_by_other_rows_is_not_gathered(comm, monkeypatch, form):
    A, B = small(11, 3)
    E = [sp.csr_array(M.T * (1 + k)) for k, M in enumerate(A)]
    both = np.block([[bcirc(A), bcirc(E)], [0 * bcirc(A), bcirc(A)]])
    expected = la.expm(both)[:33, 33:] @ unfolded(B)
    tensor, rows = by_rows(A, comm, "uneven")
    direction, _ = by_rows(form(E), comm, "gaps")
    if comm.size > 1:
        monkeypatch.delattr(tta.Tensor, "slices")
    found = tta.frechet_multiply("exp", tensor, direction, B[rows]).gather()
    assert relative_error(unfolded(found), expected) < RTOL


@pytest.mark.slow
@pytest.mark.mpi(min_size=3)
@pytest.mark.parametrize(
    "call",
    [
        lambda A, B: tta.gradient("exp", A, B, B, method="chebyshev"),
        lambda A, B: tta.gradient("exp", A, B, B, method="arnoldi"),
        lambda A, B: tta.gradient("inv", A, B, B),
        lambda A, B: tta.condition("exp", A, B),
    ],
    ids=["series", "projection", "inverse", "condition"],
)
def test_no_rank_has_an_array_as_long_as_the_order(comm, petsc, monkeypatch, call):
    monkeypatch.setattr("tta_mpi._arrays._RANDOM_BLOCK", 100)
    n = 3000 * comm.size
    one_to_a_row = sp.csr_array(sp.diags(np.linspace(1, 2, n))).tocsr()[np.roll(range(n), 7)]
    tensor, rows = by_rows([sp.csr_array(one_to_a_row / 8 + sp.eye(n))], comm)
    with shapes_in_derivatives() as shapes:
        call(tensor, np.cos(np.arange(n))[rows])
    assert n / comm.size <= max(length for shape in shapes for length in shape) < n


@pytest.mark.mpi(min_size=2)
def test_no_rank_has_all_of_a_dense_gradient(comm):
    A, B = small(11, 3)
    tensor, rows = by_rows(as_array(A), comm)
    with shapes_in_derivatives() as shapes:
        tta.gradient("exp", tensor, B[rows], B[rows])
    assert {shape[0] for shape in shapes if shape[1:] == (11, 3)} == {rows.stop - rows.start}
