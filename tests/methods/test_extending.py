"""The recipes of docs/architecture.md for a new function and a new linear solver."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import tta_mpi as tta
from methods.parts import noise
from oracle import laplacian, on_grid, relative_error
from tta_mpi._functions import Domain
from tta_mpi._functions.dense.schur import SchurFunction
from tta_mpi._functions.domain import UNKNOWN
from tta_mpi._slices import LinearSolver, base

A, B = laplacian(12), noise(144)


class Lorentzian(SchurFunction):
    name = "lorentzian"
    domain = Domain(np.array([1j, -1j]))

    def values(self, z):
        return 1 / (1 + z[None] ** 2)


class Gaussian(SchurFunction):
    name = "gaussian"
    domain = UNKNOWN

    def values(self, z):
        return np.exp(-(z[None] ** 2))


@pytest.mark.parametrize("method", ["auto", "arnoldi", "chebyshev", "shift-invert", "direct"])
@pytest.mark.parametrize(
    ("kind", "formula"),
    [(Lorentzian, lambda z: 1 / (1 + z * z)), (Gaussian, lambda z: np.e ** -(z**2))],
)
def test_a_new_function(kind, formula, method):
    result = tta.funm_multiply(kind(), A, B, method=method)
    assert relative_error(result.gather(), on_grid(formula, B, 12)) < 1e-8


class ConjugateGradients:
    """An inverse of a whole, real and definite slice."""

    is_stable = False
    nbytes = 0

    def __init__(self, system, **stopping):
        self.scales = system.scales
        self.solve = partial(cg, sp.csr_array(system.rows.multiply(1 / self.scales)), **stopping)

    def apply(self, b, adjoint=False):
        columns = b if adjoint else b / self.scales
        x = np.transpose([self.solve(column)[0] for column in columns.T])
        return x / self.scales if adjoint else x

    def release(self):
        pass


CALLS = {
    "a basis": (partial(tta.evolve, A, B, [2]), lambda z: np.exp(-2 * z)),
    "a shift": (partial(tta.solve_shifted, A, B, [0.1]), lambda z: 1 / (z + 0.1)),
}


def use_conjugate_gradients(monkeypatch, **stopping):
    invert = partial(ConjugateGradients, **stopping)
    monkeypatch.setattr(base, "LinearSolver", partial(LinearSolver, invert=invert))


@pytest.mark.parametrize("name", CALLS)
def test_a_loose_iteration_keeps_a_tight_tolerance(monkeypatch, name):
    use_conjugate_gradients(monkeypatch, rtol=1e-5)
    call, f = CALLS[name]
    result = call(method="shift-invert", rtol=1e-11)
    assert relative_error(result.gather()[0], on_grid(f, B, 12)) < 1e-11


@pytest.mark.parametrize(
    ("name", "error", "words"),
    [("a basis", tta.InputError, "working precision"), ("a shift", tta.ConvergenceError, "at inf")],
)
def test_an_iteration_that_is_cut_short_gives_no_answer(monkeypatch, name, error, words):
    use_conjugate_gradients(monkeypatch, maxiter=1)
    with pytest.raises(error, match=words):
        CALLS[name][0](method="shift-invert", rtol=1e-4)
