"""The large stiff problems, at small sizes: their references, their peers and the ring by rows."""

import sys
from functools import partial

import numpy as np
import pytest
import scipy.linalg as la

from bench import cubes, meshes, stiff
from bench.pdes import Ours
from bench.peers import obstacle
from bench.stiff_peers import Lanczos, Multigrid, OverMass, PlainCG, fewest_steps
from bench.tolerance import TARGET

HEAT = {
    "uniform": partial(cubes.trilinear, 5),
    "graded": partial(cubes.trilinear, 5, stiff.GRADING),
    "inclusions": partial(cubes.inclusions, 5),
}
needs_slepc = pytest.mark.skipif(bool(obstacle("SLEPc krylov")), reason="SLEPc is not installed")


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("kind", HEAT)
def test_the_references_agree_with_dense_exponentials(kind):
    problem, exact = HEAT[kind]()
    A = problem.slices[0].toarray()
    if problem.mass is not None:
        A = la.solve(problem.mass.toarray(), A)
    dense = np.array([la.expm(-t * A) @ problem.B for t in problem.times])
    assert problem.error(dense, exact) < cubes.CERTAINTY


def test_the_reference_for_poisson_solves_the_system():
    problem, exact = cubes.poisson(5)
    assert problem.error(la.solve(problem.slices[0].toarray(), problem.B), exact) < 1e-13


def test_the_meshes_have_the_least_eigenvalue_of_the_cube():
    K, M = meshes.product(*[meshes.line_elements(meshes.graded_widths(8, 2))] * 3)
    volumes = meshes.finite_volumes(np.ones((8, 8, 8)))
    for pencil in ([K.toarray(), M.toarray()], [volumes.toarray()]):
        assert la.eigvalsh(*pencil)[0] == pytest.approx(3 * np.pi**2, rel=0.02)


def test_elements_from_cells_are_those_from_lines():
    from_lines = meshes.product(*(meshes.line_elements(meshes.graded_widths(m)) for m in (2, 3, 4)))
    from_cells = meshes.cell_elements(np.ones((3, 4, 5)))
    inner = meshes.inner_nodes((3, 4, 5))
    for whole, expected in zip(from_cells, from_lines, strict=True):
        assert abs(whole[inner][:, inner] - expected).max() < 1e-14


@pytest.mark.parametrize("kind", HEAT)
def test_the_expert_takes_the_fewest_steps_that_are_enough(kind, comm):
    problem, exact = HEAT[kind]()
    steps = fewest_steps(comm, problem, exact)
    enough, too_few = (
        problem.error(Lanczos(m)(problem, comm)[0], exact) for m in (steps, steps - 1)
    )
    assert enough <= TARGET < too_few


@pytest.mark.parametrize(
    ("solver", "make"),
    [
        (Ours(), HEAT["graded"]),
        (Ours(), partial(cubes.poisson, 5)),
        (PlainCG("SciPy cg", 1e-10), partial(cubes.poisson, 5)),
        pytest.param(Multigrid("PETSc", 1e-10), partial(cubes.poisson, 5), marks=needs_slepc),
        pytest.param(OverMass("SLEPc krylov", 1e-10), HEAT["uniform"], marks=needs_slepc),
        pytest.param(OverMass("SLEPc expokit", 1e-10), HEAT["uniform"], marks=needs_slepc),
    ],
)
def test_each_solver_meets_the_target(solver, make, comm):
    problem, exact = make()
    assert problem.error(solver(problem, comm)[0], exact) <= TARGET


@pytest.mark.mpi
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_the_ring_that_is_built_by_rows_meets_the_target(comm):
    rows = stiff.solve_ring(comm, side=5)
    assert [row["rank"] for row in rows] == list(range(comm.size))
    assert rows[0]["error"] <= TARGET
