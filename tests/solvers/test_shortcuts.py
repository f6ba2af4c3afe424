"""Stencils, whose slices share their entries."""

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import by_definition, relative_error
from solvers.parallel.problems import ring


def drifting(n0, drift, shift):
    """Return convection and diffusion on a grid, which is Hermitian but for the drift."""
    line = sp.diags([-1 - drift, 2.0, -1 + drift], [-1, 0, 1], (n0, n0))
    return sp.csr_array(sp.kronsum(line, line) + shift * sp.identity(n0 * n0))


@pytest.mark.parametrize("drift", [0.01, 0.1])
@pytest.mark.parametrize(
    ("f", "scale", "shift"), [("inv", 1, 0.2), ("inv", 1, 0), ("exp", -40, 0), ("exp", -40j, 0)]
)
def test_restarts_keep_the_tolerance_under_drift(f, scale, shift, drift):
    A = scale * drifting(16, drift, shift)
    B = np.random.default_rng(0).standard_normal((256, 1))
    result = tta.funm_multiply(f, A, B, method="restarted")
    assert relative_error(result.gather(), by_definition(f, [A], B)) < 1e-8


@pytest.mark.parametrize("columns", [2, 3])
def test_real_lateral_slices_that_share_a_product_do_not_mix(columns):
    A, _ = ring(9, 2)
    B = np.random.default_rng(0).standard_normal((81, columns, 2))
    B[:, 1] *= 1e-30
    answer = tta.funm_multiply("exp", A, B, steps=30).gather()
    for column in range(columns):
        assert relative_error(answer[:, column], by_definition("exp", A, B[:, column])) < 1e-12


@pytest.mark.parametrize("n3", [1, 5])
@pytest.mark.parametrize("last", [0, 1e-9, 1])
def test_a_diagonal_may_be_constant_or_nearly_so(n3, last):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (70, 70)) + sp.diags(last * np.eye(70)[-1])
    A = [line] + [sp.identity(70) / k for k in range(1, n3)]
    B = np.ones((70, n3)) + np.eye(70, n3)
    answer = tta.funm_multiply("exp", A, B, steps=30).gather()
    assert relative_error(answer, by_definition("exp", A, B)) < 1e-12
