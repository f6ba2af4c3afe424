"""The recipe of docs/architecture.md for a new function."""

import numpy as np
import pytest

import tta_mpi as tta
from methods.parts import noise
from oracle import laplacian, on_grid, relative_error
from tta_mpi._functions import Domain
from tta_mpi._functions.dense.schur import SchurFunction
from tta_mpi._functions.domain import UNKNOWN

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
