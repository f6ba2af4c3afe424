"""The workloads are what they claim to be, and their references agree with the definition."""

from functools import partial

import numpy as np
import pytest

from bench import references, tensors
from bench.workloads import WORKLOADS

TIMES = np.linspace(0.1, 0.3, 3)


@pytest.mark.parametrize(
    ("workload", "make"),
    [
        ("stiff", partial(tensors.heat, 5, TIMES)),
        ("large", partial(tensors.ring, 4, 5)),
        ("cube", partial(tensors.cube, 3, 3, TIMES / 10)),
        ("network", partial(tensors.network, 20, 3, 40)),
        ("log", partial(tensors.precision, 4, 3)),
        ("dense", partial(tensors.dense, 60, 2)),
        ("lateral", partial(tensors.ring, 4, 3, "sqrt", columns=2)),
        ("oscillatory", partial(tensors.schroedinger, 4, 3, 10 * TIMES)),
    ],
)
def test_a_workloads_reference_is_the_definition(workload, make, definition):
    problem = make()
    assert problem.error(WORKLOADS[workload].reference(problem), definition(problem)) < 1e-11


def test_the_reference_for_many_layers_is_the_definition(definition):
    problem = tensors.contacts(12, 6, 8)
    assert problem.error(references.by_taylor_slices(problem), definition(problem)) < 1e-12


def test_a_series_that_misses_the_spectrum_says_so():
    with pytest.raises(ArithmeticError, match="does not converge"):
        references.by_series(tensors.ring(4, 3), centre=1, focus=0.5)


def test_ring_is_exact_on_a_bubble():
    """Centred differences are exact on u = x(1-x) y(1-y), which is zero on the boundary."""
    n0, h = 5, 1 / 6
    y, x = (h * (axis.ravel() + 1) for axis in np.indices((n0, n0)))
    p, q = x * (1 - x), y * (1 - y)
    first = h**2 * 2 * (p + q) + 0.2 * h * (x * (1 - 2 * x) * q + y * (1 - 2 * y) * p) + 0.3 * p * q
    products = [M @ (p * q) for M in tensors.ring(n0, 4).slices]
    np.testing.assert_allclose(products, [first, -0.15 * p * q, 0 * p, -0.05 * p * q], atol=1e-15)


def test_the_error_is_that_of_the_worst_time():
    problem = tensors.heat(2, TIMES)
    exact = np.ones((3, 4, 3)) * np.array([1, 1e-20, 1])[:, None, None]
    assert problem.error(exact + 1e-22, exact) == pytest.approx(0.01)
    assert problem.error(exact * np.nan, exact) == np.inf


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("spins", tensors.spins(5, 20)),
        ("lindblad", tensors.cavity(5, 10)),
        ("wave", tensors.membrane(5, 1)),
        ("columns", tensors.communicability(30, 4)),
        ("steps", tensors.short_steps(20, 5)),
        ("mesh", tensors.mesh(40, 3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_references_of_the_applications_are_the_definition(name, problem, definition):
    assert problem.error(WORKLOADS[name].reference(problem), definition(problem)) < 1e-11
