"""The sensitivity of a rational Krylov answer to the residual of each step."""

import numpy as np
import pytest

from methods.parts import ALONE, noise
from tta_mpi._functions import Exponential
from tta_mpi._methods.krylov.arnoldi import Arnoldi
from tta_mpi._methods.krylov.inexact import sensitivities
from tta_mpi._methods.krylov.rational import projected, space_of, weights

SPECTRUM = np.geomspace(0.1, 1e4, 300)
STEPS = 36


def answer(poles, step=None, residual=0.0):
    """Return exp(-A) b for a diagonal A, where one step's right side lacks a residual."""
    taken = []

    def solve(v):
        turn = len(taken) % len(poles)
        taken.append(turn)
        side = v - (residual if len(taken) - 1 == step else 0)
        return weights(poles)[turn] * side / (SPECTRUM - poles[turn].real)

    b = noise(len(SPECTRUM))
    arnoldi = Arnoldi([solve], b / np.linalg.norm(b), ALONE, STEPS + 1)
    for _ in range(STEPS):
        arnoldi.expand()
    values, vectors = np.linalg.eig(projected(arnoldi.hessenberg, poles)[0][:-1])
    decays = np.exp(-(poles[-1].real + 1 / values))
    coefficients = (vectors @ (decays * np.linalg.inv(vectors)[:, 0])).real[None]
    return arnoldi.combine(coefficients)[0], space_of(arnoldi.hessenberg, poles), coefficients


@pytest.mark.parametrize("poles", [(-10 + 0j,), (-100 + 0j, -8 + 0j)])
@pytest.mark.parametrize("step", [0, 3, 8])
def test_the_sensitivity_is_the_most_that_a_residual_does(poles, step):
    exact, space, coefficients = answer(poles)
    predicted = sensitivities(Exponential(-np.ones(1)), space, coefficients, SPECTRUM)[0, step]
    residuals = 1e-5 * np.eye(len(SPECTRUM))[::12]
    worst = max(np.linalg.norm(answer(poles, step, r)[0] - exact) for r in residuals) / 1e-5
    assert 0.7 * predicted <= worst <= 1.01 * predicted
