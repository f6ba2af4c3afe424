"""The Python names of release 0.1.0 keep their arguments and their meaning."""

import numpy as np
import pytest
import scipy.linalg as la
from mpi4py import MPI

import tta_mpi as tta
from oracle import by_definition, relative_error, sparse_slices
from release.checks import assert_takes_the_arguments
from release.problems import N3, TIMES, A, B, N, evolved

SIGNATURES = {
    "Tensor": lambda slices: ...,
    "Tensor.from_fourier": lambda slices, real=False: ...,
    "Tensor.from_rows": lambda blocks, comm=None: ...,
    "load": lambda source, *, pad=False, undirected=False, bins=None, comm=None: ...,
    "funm_multiply": lambda f, A, B: ...,
    "evolve": lambda A, B, times, source=None: ...,
    "solve_shifted": lambda A, B, shifts, x0=None: ...,
    "arnoldi": lambda A, B, steps: ...,
    "power": lambda p: ...,
    "phi": lambda k: ...,
    "stieltjes": lambda density: ...,
    "polynomial": lambda tubes: ...,
    "scalar_function": lambda f: ...,
    "matrix_function": lambda f: ...,
    "Result.gather": lambda self, root=None: ...,
    "Decomposition.basis": lambda self: ...,
    "Decomposition.funm": lambda self, f: ...,
    "Decomposition.apply": lambda self, f: ...,
    "Decomposition.evolve": lambda self, times: ...,
    "Decomposition.residual_norm": lambda self, times: ...,
    "algebra.tprod": lambda A, B: ...,
    "algebra.inner": lambda A, B: ...,
    "algebra.identity": lambda n, n3: ...,
    "algebra.matrix_power": lambda A, k: ...,
    "algebra.funm": lambda f, A: ...,
    "algebra.fold": lambda M, n3: ...,
    "algebra.tubal_inner": lambda X, Y: ...,
    "algebra.tubal_norm": lambda X: ...,
    "algebra.normalize": lambda X: ...,
} | {
    f"algebra.{name}": lambda A: ...
    for name in ("transpose", "inv", "unfold", "bcirc", "norm", "eig", "qr", "svd")
}
EXP = by_definition("exp", A, B)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_takes_the_arguments_that_it_took(name):
    assert_takes_the_arguments(name, SIGNATURES[name])


@pytest.mark.parametrize("method", ["auto", "arnoldi", "restarted", "shift-invert", "paper"])
def test_every_option_is_taken(method, tmp_path):
    seen = []
    options = {"rtol": 1e-9, "atol": 0, "method": method, "steps": None, "max_steps": 500}
    options |= {"max_memory": 1e8, "backend": "scipy", "comm": MPI.COMM_SELF}
    options |= {"callback": seen.append, "checkpoint": tmp_path}
    result = tta.funm_multiply("exp", sparse_slices(A), B, **options)
    assert relative_error(result.gather(), EXP) < 1e-8
    assert result.backend == "scipy"
    assert method in ("auto", result.method)
    assert {progress.slice for progress in seen if progress.done} == {0, 1, 2}
    assert all(progress.steps >= 0 and progress.error_estimate >= 0 for progress in seen)


@pytest.mark.parametrize("f", ["exp", "cos", "sin", "inv", "log", "sqrt", "invsqrt", "sign"])
def test_every_name_of_a_function_is_known(f):
    assert relative_error(tta.funm_multiply(f, A, B).gather(), by_definition(f, A, B)) < 1e-8


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x**-0.5,
        tta.power(-0.5),
        tta.stieltjes(lambda t: 1 / (np.pi * np.sqrt(t))),
        tta.scalar_function(lambda x: x**-0.5),
        tta.matrix_function(lambda M: la.inv(la.sqrtm(M))),
    ],
)
def test_every_kind_of_function_is_taken(f):
    answer = tta.funm_multiply(f, A, B).gather()
    assert relative_error(answer, by_definition("invsqrt", A, B)) < 1e-8


def test_a_result_has_its_attributes():
    result = tta.evolve(A, B, TIMES, method="arnoldi")
    assert isinstance(result, tta.Result)
    assert relative_error(result.local, evolved(TIMES)) < 1e-8
    assert np.array_equal(result.gather(root=0), result.local)
    assert (result.rows, result.shape, result.local.dtype) == (slice(0, N), (2, N, N3), float)
    assert result.converged is True
    assert 0 <= result.error_estimate <= 1e-8
    assert 0 < result.steps <= result.matvecs
    assert isinstance(result.backend, str)
    assert {"total", "setup", "solve", "rebuild", "krylov", "waiting"} <= set(result.timings)
    assert set(result.history) == {0, 1, 2}
    for history in result.history.values():
        assert history.method == result.method == "arnoldi"
        assert len(history.steps) == len(history.estimates) > 0
    assert str(result).startswith("Converged in")


def test_a_fixed_number_of_steps_is_not_judged():
    result = tta.funm_multiply("exp", A, B, steps=3)
    assert (result.converged, result.steps) == (None, 3)


def test_a_tensor_has_its_attributes():
    transposed = A.transpose(1, 0, 2)[:, :, -np.arange(N3)]
    for tensor in (tta.Tensor(1j * A), tta.Tensor.from_rows(sparse_slices(1j * A))):
        assert (tensor.shape, tensor.dtype, tensor.labels) == (A.shape, complex, None)
        assert tensor.nnz == np.count_nonzero(A)
        assert np.array_equal(tensor.toarray(), 1j * A)
        assert np.array_equal(tensor.T.toarray(), 1j * transposed)
        assert np.array_equal(tensor.H.toarray(), -1j * transposed)


def test_a_decomposition_has_its_attributes():
    m = N - 1
    d = tta.arnoldi(A, B, m, backend="scipy", comm=MPI.COMM_SELF, max_memory=1e8)
    assert isinstance(d, tta.Decomposition)
    assert (d.H.shape, d.r.shape, d.funm("exp").shape) == ((m + 1, m, N3), (1, 1, N3), (m, m, N3))
    V = d.basis()
    assert np.allclose(by_definition(lambda M: M, A, V[:, :m]), tta.algebra.tprod(V, d.H))
    assert relative_error(d.apply("exp").gather(), EXP) < 1e-4
    assert relative_error(d.evolve([0.5]).gather(), evolved([0.5])) < 1e-4
    assert d.apply("exp").converged is None
    assert 0 < d.residual_norm(0.5) < 1e-4


def test_the_errors_keep_their_classes():
    for error in (tta.InputError, tta.DomainError, tta.ConvergenceError):
        assert issubclass(error, tta.TTAError)
    assert issubclass(tta.InputError, ValueError)
    with pytest.raises(tta.InputError):
        tta.funm_multiply("exp", A, B[1:])
    with pytest.raises(tta.DomainError):
        tta.funm_multiply("log", np.zeros((2, 2)), [1, 1])
    with pytest.raises(tta.ConvergenceError) as missed:
        tta.funm_multiply("exp", A, B, method="arnoldi", max_steps=2)
    assert missed.value.result.converged is False
    assert missed.value.result.gather().shape == B.shape
    with pytest.raises(ZeroDivisionError) as foreign:
        tta.funm_multiply("exp", A, B, callback=lambda _: 1 / 0)
    assert isinstance(foreign.value, tta.TTAError)
