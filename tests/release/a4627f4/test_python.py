"""What release a4627f4 added to the Python interface keeps its meaning."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg as la
from mpi4py import MPI

import tta_mpi as tta
from oracle import bcirc, by_definition, relative_error, sparse_slices
from release.a4627f4.problems import (
    COSINES,
    FINISHED,
    MASS,
    NETWORK,
    SOURCES,
    WHOLE,
    WHOLE_MASS,
    applied,
    evolved_with_mass,
    multiplex,
    phi_sum,
    shifted_with_mass,
    under,
)
from release.problems import N3, NODES, SHIFTS, TIMES, A, B, G, N, entries, evolved
from tta_mpi import algebra

EXP = by_definition("exp", A, B)
DIRECTION = entries(A.shape, 1100)
LAYERS = ["bus", "rail"]
# What every call takes that has options at all, and what all but `spectral_radius` take.
RESOURCES = {"max_memory": 1e8, "kernel": False, "comm": MPI.COMM_SELF}
LIMITS = RESOURCES | {"rtol": 1e-9, "max_steps": 500, "callback": lambda progress: None}
ESTIMATING = LIMITS | {"atol": 0, "method": "auto", "seed": 1}
DERIVING = LIMITS | {"atol": 0, "method": "auto", "backend": "scipy"}


@pytest.mark.parametrize("name", FINISHED | SOURCES)
def test_a_solver_gives_the_answer_that_it_gave(name):
    problem = (FINISHED | SOURCES)[name]
    assert relative_error(problem.solve().gather(), problem.exact()) < 1e-8


@pytest.mark.parametrize("method", ["direct", "chebyshev", "taylor"])
def test_every_option_is_taken(method, tmp_path):
    options = DERIVING | {"method": method, "checkpoint": tmp_path, "checkpoint_interval": 0}
    result = tta.funm_multiply("exp", sparse_slices(A), B, steps=None, mass=None, **options)
    assert relative_error(result.gather(), EXP) < 1e-8
    assert (result.method, result.kernel, result.backend) == (method, None, "scipy")
    assert result.evidence == ("direct" if method == "direct" else "bound")


def test_a_result_is_taken_apart_and_passed_on():
    result = tta.evolve(A, B, TIMES, method="arnoldi")
    assert result.evidence in ("direct", "bound", "estimate")
    assert relative_error(result.at(1).gather(), evolved(TIMES)[1]) < 1e-8
    later = tta.evolve(A, result.at(0), [1.0])
    assert relative_error(later.gather(), evolved([TIMES[0] + 1])) < 1e-7


def test_a_solver_has_its_methods():
    with tta.Solver(A, mass=MASS, comm=MPI.COMM_SELF, backend="scipy", max_memory=1e8) as solver:
        exponential = solver.funm_multiply("exp", B, rtol=1e-9)
        assert relative_error(solver.evolve(B, TIMES, G).gather(), evolved_with_mass()) < 1e-8
        assert relative_error(solver.solve_shifted(B, SHIFTS).gather(), shifted_with_mass()) < 1e-8
    assert (
        relative_error(exponential.gather(), applied(la.expm(la.solve(WHOLE_MASS, WHOLE)))) < 1e-8
    )
    solver = tta.Solver(A)
    assert (
        relative_error(solver.phi_multiply([B, G], TIMES).gather(), phi_sum([B, G], TIMES)) < 1e-8
    )
    assert relative_error(solver.operator("exp", rtol=1e-9) @ B.T.ravel(), EXP.T.ravel()) < 1e-8
    solver.close()


def test_a_tensor_gives_its_slices():
    tensor = tta.Tensor(sparse_slices(A))
    assert tensor.layer_labels is None
    assert np.array_equal(np.dstack([each.toarray() for each in tensor.slices()]), A)


def test_a_table_of_edges_keeps_its_names():
    pytest.importorskip("pandas")
    table = {"by": ["bus", "rail", "rail"], "a": NODES, "b": [NODES[1], NODES[2], NODES[1]]}
    roles = {"by": "layer", "a": "source", "b": "target", "w": "weight"}
    tensor = tta.Tensor.from_edges(table | {"w": [1, 2, 1]}, columns=roles)
    assert np.array_equal(tensor.toarray(), NETWORK)
    assert (tensor.labels, tensor.layer_labels) == (NODES, LAYERS)
    frame = tta.funm_multiply("exp", tensor, np.ones((3, 2))).to_frame()
    assert (list(frame.index), list(frame.columns)) == (NODES, LAYERS)
    assert relative_error(frame.to_numpy(), by_definition("exp", NETWORK, np.ones((3, 2)))) < 1e-8


def test_graphs_keep_their_names():
    nx = pytest.importorskip("networkx")
    graphs = [nx.DiGraph(NETWORK[:, :, k]) for k in range(2)]
    tensor = tta.Tensor.from_graphs(dict(zip(LAYERS, graphs, strict=True)))
    assert np.array_equal(tensor.toarray(), NETWORK)
    assert tensor.layer_labels == LAYERS
    assert np.array_equal(tta.Tensor.from_graphs(graphs, weight=None).toarray(), NETWORK > 0)


def test_petsc_s_matrices_are_taken():
    PETSc = pytest.importorskip("petsc4py.PETSc")
    arrays = [(each.indptr, each.indices, each.data) for each in sparse_slices(A)]
    mats = [PETSc.Mat().createAIJ((N, N), csr=csr, comm=PETSc.COMM_SELF) for csr in arrays]
    assert np.array_equal(tta.Tensor.from_petsc(mats).toarray(), A)


def test_files_and_rows_take_a_transform(inputs):
    exact = applied(la.expm(under(COSINES)))
    for tensor in (
        tta.load("A.npy", transform="dct"),
        tta.Tensor.from_rows(sparse_slices(A), transform="dct"),
    ):
        assert relative_error(tta.funm_multiply("exp", tensor, B).gather(), exact) < 1e-8


def test_files_are_placed_and_their_columns_named(inputs):
    placed = tta.load("M.npy", slices=[1], n3=3)
    assert np.array_equal(placed.toarray(), MASS[:, :, None] * [0, 1, 0])
    binned = tta.load("towns.edges", columns="time,source,target,weight", bin_width=5)
    assert np.array_equal(binned.toarray(), np.eye(3, k=1)[:, :, None])


def test_an_estimate_has_its_attributes():
    found, exact = tta.trace("exp", A, **ESTIMATING), np.trace(la.expm(WHOLE))
    assert isinstance(found, tta.Estimate)
    assert found.value == float(found) == complex(found) == pytest.approx(exact)
    assert 0 <= found.standard_error < 1e-8 * exact
    assert found.converged is True
    assert found.samples >= 0


def test_the_determinant_the_diagonal_and_the_radius():
    assert tta.logdet(A, **ESTIMATING).value == pytest.approx(np.log(la.det(WHOLE)))
    diagonal = tta.diagonal("inv", A, **ESTIMATING).gather()
    assert relative_error(diagonal, np.diag(la.inv(WHOLE)).reshape(N3, N).T) < 1e-8
    radius = tta.spectral_radius(A, backend="scipy", **RESOURCES)
    assert radius == pytest.approx(abs(la.eigvals(WHOLE)).max())


@pytest.mark.parametrize("kind", ["total", "katz", "subgraph"])
def test_a_centrality_has_its_default_weight(kind):
    S = multiplex(1) / abs(la.eigvals(multiplex(1))).max()
    exact = {
        "total": la.expm(S).sum(axis=1),
        "katz": la.inv(np.eye(len(S)) - S / 2).sum(axis=1),
        "subgraph": np.diag(la.expm(S)),
    }
    scores = tta.centrality(kind, NETWORK, **LIMITS).gather()
    assert relative_error(scores.T.ravel(), exact[kind]) < 1e-7


def derivative(direction, t=1):
    """Return that of exp(tA) * B."""
    return applied(la.expm_frechet(t * WHOLE, t * bcirc(direction), compute_expm=False))


def test_a_derivative_and_its_gradients():
    found = tta.frechet_multiply("exp", A, DIRECTION, B, **DERIVING)
    assert relative_error(found.gather(), derivative(DIRECTION)) < 1e-8
    for t, (dA, dB) in {
        1: tta.gradient("exp", A, B, G, **DERIVING),
        -0.5: tta.evolve_gradient(A, B, [0.5], G[None], **DERIVING),
    }.items():
        slope = np.vdot(G, derivative(DIRECTION, t))
        assert np.vdot(dA.toarray(), DIRECTION) == pytest.approx(slope)
        assert relative_error(dB.gather(), applied(la.expm(t * WHOLE).T, G)) < 1e-8


def test_a_condition_number_is_right_within_a_factor_of_two():
    jacobian = [derivative(unit.reshape(A.shape)).ravel() for unit in np.eye(A.size)]
    exact = la.norm(jacobian, 2) * la.norm(A) / la.norm(EXP)
    assert exact / 2 <= tta.condition("exp", A, B, **DERIVING) <= 2 * exact


def facewise(transform):
    """Return the product of any number of tensors under a transform, from its definition."""

    def product(*factors):
        slices = [np.einsum("kl,ijl->kij", transform, factor) for factor in factors]
        return np.einsum("lk,kij->ijl", la.inv(transform), reduce(np.matmul, slices))

    return product


@pytest.mark.parametrize(
    ("name", "matrix"), [("fft", la.dft(N3)), ("dct", COSINES)], ids=["fft", "dct"]
)
def test_the_algebra_keeps_its_meaning(name, matrix):
    product, given, X = facewise(matrix), {"transform": name}, B[:, None]
    identity = np.eye(N)[:, :, None] * la.solve(matrix, np.ones(N3))
    adjoint = algebra.transpose(X, **given)
    assert np.allclose(adjoint @ matrix.T, (X @ matrix.T).conj().transpose(1, 0, 2))
    assert np.allclose(algebra.bcirc(A, **given), under(matrix))
    assert np.allclose(algebra.identity(N, N3, **given), identity)
    assert np.allclose(algebra.tprod(A, X, **given), product(A, X))
    assert np.allclose(algebra.matrix_power(A, 3, **given), product(A, A, A))
    assert np.allclose(product(A, algebra.inv(A, **given)), identity)
    exponential = algebra.funm("exp", A, **given)
    assert np.allclose(product(exponential, X)[:, 0], applied(la.expm(under(matrix))))

    square = product(adjoint, X)
    length = algebra.tubal_norm(X, **given).reshape(square.shape)
    assert np.allclose(algebra.tubal_inner(X, X, **given), square)
    assert np.allclose(product(length, length), square)
    unit, scale = algebra.normalize(X, **given)
    assert np.allclose(scale, length)
    assert np.allclose(product(unit, length), X)

    D, vectors = algebra.eig(A, **given)
    assert np.allclose(product(A, vectors), product(vectors, D))
    assert np.allclose(product(*algebra.qr(A, **given)), A)
    assert np.allclose(product(*algebra.svd(A, **given)), A)


def test_the_algebra_without_a_transform_keeps_its_meaning():
    stacked = np.vstack(A.transpose(2, 0, 1))
    assert np.array_equal(algebra.unfold(A), stacked)
    assert np.array_equal(algebra.fold(stacked, N3), A)
    assert algebra.inner(1j * B, G) == pytest.approx(-1j * (B * G).sum())
    assert algebra.norm(A) == pytest.approx(np.sqrt((A**2).sum()))
