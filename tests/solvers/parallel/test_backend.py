"""A back end that is named makes the products, and the result says what made them."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import by_definition, relative_error
from solvers.parallel.problems import ring
from tta_mpi._kernel import Matrices, NumpyMatrices, instruction_set
from tta_mpi._slices.petsc import PetscMatrix

A, B = ring(9, 3)
MASS = sp.diags([1.0, 4, 1], [-1, 0, 1], (len(B),) * 2, "csr")
METHODS = ["auto", "chebyshev", "taylor", "arnoldi", "restarted", "shift-invert", "paper"]


@pytest.fixture
def watched(monkeypatch, comm):
    """Return a function that tells whose products have run, on any rank."""
    ran = set()

    def watch(kind, method, name):
        original = getattr(kind, method)
        monkeypatch.setattr(kind, method, lambda *all: ran.add(name) or original(*all))

    for method in ("multiply", "recur"):
        watch(Matrices, method, "the kernel")
        watch(NumpyMatrices, method, "SciPy")
    watch(PetscMatrix, "__matmul__", "PETSc")
    return lambda: set().union(*comm.allgather(ran))


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_petsc_multiplies_in_every_method(petsc, splitting, watched, method):
    result = tta.evolve(A, B, [0.5], method=method, backend="petsc")
    assert relative_error(result.gather()[0], by_definition(lambda M: la.expm(-M / 2), A, B)) < 1e-8
    assert watched() <= {"PETSc"}
    assert (result.backend, result.kernel) == ("petsc", None)
    assert "products by PETSc," in str(result) or method in ("auto", "shift-invert")


CALLS = {
    "mass": lambda **o: tta.evolve(A, B, [0.5], mass=MASS, method="chebyshev", **o),
    "phi": lambda **o: tta.phi_multiply(A, [B, B], [0.5], method="chebyshev", **o),
    "source": lambda **o: tta.evolve(A, B, [0.1], lambda t: t * B, method="chebyshev", **o),
    "diagonal": lambda **o: tta.diagonal("exp", ring(30, 1)[0], **o),
    "gradient": lambda **o: tta.gradient("exp", A, B, B, method="chebyshev", **o)[1],
    "frechet": lambda **o: tta.frechet_multiply("exp", A, A, B, method="chebyshev", **o),
    "total": lambda **o: tta.centrality("total", [abs(M) for M in A], **o),
    "subgraph": lambda **o: tta.centrality("subgraph", [abs(M) for M in A], **o),
}


@pytest.mark.parametrize("name", CALLS)
def test_petsc_multiplies_in_every_call(petsc, watched, name):
    expected = CALLS[name](backend="petsc")
    assert watched() == {"PETSc"}
    assert "products by PETSc," in str(expected)
    assert relative_error(CALLS[name](backend="scipy").gather(), expected.gather()) < 1e-2


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize("method", ["chebyshev", "arnoldi", "paper"])
def test_the_default_tells_what_multiplied(watched, method, kernel):
    result = tta.evolve(A, B, [0.5], method=method, kernel=kernel)
    (name,) = watched()
    assert f"products by {name}," in str(result)
    assert result.backend == ("petsc" if name == "PETSc" else "scipy")
    assert result.kernel == (instruction_set() if name == "the kernel" else None)


def test_a_dense_slice_and_an_operator_multiply_by_themselves():
    for matrix, name in [(A[0].toarray(), "BLAS"), (aslinearoperator(A[0]), "the operator")]:
        result = tta.evolve(matrix, np.ones(len(B)), [0.5], method="arnoldi")
        assert f"products by {name}," in str(result)
