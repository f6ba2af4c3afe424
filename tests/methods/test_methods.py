"""Each method's approximations: those of the restarts, the series and the time steps."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.linalg as la
from numpy.linalg import norm
from scipy.special import iv

from methods.parts import chain, noise, task, with_spectrum
from tta_mpi._functions import Exponential, as_function
from tta_mpi._methods import METHODS, Evidence, solve
from tta_mpi._methods.krylov.restarted import shifted_solves
from tta_mpi._methods.series.faber import expand
from tta_mpi._methods.task import NotApplicableError
from tta_mpi._slices import Ellipse

N = 200
B = noise(N)
ON_MATRICES = {
    "inv": la.inv,
    "invsqrt": lambda A: la.inv(la.sqrtm(A)),
    "log": la.logm,
    "exp": la.expm,
}


def judged(method, own, exact):
    """Return the true error, the claimed one and the evidence of each finished approximation."""
    found = []
    with suppress(NotApplicableError):
        for latest in METHODS[method].run(own):
            if latest.errors is not None:
                error = norm(latest.form().ravel() - exact)
                found.append((error, latest.errors.item(), latest.evidence))
    return found


@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize(
    ("method", "f"),
    [*((m, f) for m in ("chebyshev", "taylor") for f in ON_MATRICES), ("restarted", "inv")],
)
def test_a_bound_holds_at_every_approximation(method, f, drift):
    A = chain(N, 2.3, drift)
    exact = ON_MATRICES[f](A.toarray()) @ B
    found = judged(method, task(f, A, B, rtol=1e-4), exact)
    assert {evidence for *_, evidence in found} == {Evidence.BOUND}
    assert all(error <= bound + 1e-13 * norm(exact) for error, bound, _ in found)
    assert found[-1][0] < 1e-3 * norm(B)


@pytest.mark.parametrize("f", ["invsqrt", "log"])
def test_the_cycles_of_a_quadrature_restart_go_on_from_each_other(f):
    A = chain(N, 2.02, 0.02)
    exact = ON_MATRICES[f](A.toarray()) @ B
    errors, bounds, _ = np.transpose(judged("restarted", task(f, A, B, memory=6e4), exact))
    assert len(errors) > 5
    assert (errors <= bounds + 1e-12 * norm(exact)).all()
    assert errors[-1] <= 1e-8 * norm(exact)


def test_a_restart_without_a_rule_builds_its_basis_twice():
    values = np.linspace(0, 30, N)
    A, Q = with_spectrum(values)
    own = task(np.tanh, A - 15 * np.eye(N), B, rtol=1e-3, memory=4e4)
    solution = solve(own, "restarted")[0]
    exact = Q @ (np.tanh(values - 15) * (B @ Q))
    assert norm(solution.answer.ravel() - exact) <= 1e-3 * norm(exact)
    assert solution.products >= 2 * own.meter.steps - 1


@pytest.mark.parametrize("method", ["arnoldi", "restarted", "chebyshev", "taylor"])
def test_the_products_grow_linearly_with_time(method):
    A, products = 1j * chain(400), []
    values, Q = la.eigh(chain(400).toarray())
    for t in (150, 600):
        own = task(Exponential(np.array([-t * 1.0])), A, noise(400) + 0j, memory=8e5)
        solution = solve(own, method)[0]
        exact = Q @ (np.exp(-1j * t * values) * (noise(400) @ Q))
        assert norm(solution.answer.ravel() - exact) <= 1e-8 * norm(exact)
        products.append(solution.products)
    assert 2.5 < products[1] / products[0] < 6


def test_the_shifted_solves_of_a_cycle():
    H, z = np.triu(noise(9, 8), -1), noise(5, dtype=complex)
    H[range(1, 9), range(8)] = np.abs(H.diagonal(-1))
    exact = [la.solve(H[:-1] - shift * np.eye(8), np.eye(8)[0]) for shift in z]
    np.testing.assert_allclose(shifted_solves(H, z).T, exact, rtol=1e-9)


def series_of(f, centre, a, b, turn=1.0):
    ellipse = Ellipse(np.array([centre + 0j]), np.array([a]), np.array([b]), np.array([turn]))
    return expand(as_function(f), ellipse, 2.0**-52, 0).coefficients[:, 0, 0]


def test_on_a_segment_the_coefficients_are_chebyshevs():
    np.testing.assert_allclose(series_of("exp", 0, 3.0, 0.0)[:12], iv(range(12), 3), atol=1e-14)


def test_on_a_turned_segment_they_are_bessels():
    coefficients = series_of("exp", 0, 3.0, 0.0, turn=np.exp(0.7j))
    np.testing.assert_allclose(coefficients[:12], iv(range(12), 3 * np.exp(0.7j)), atol=1e-14)


def test_on_a_disc_they_are_taylors():
    np.testing.assert_allclose(series_of("inv", 2, 1.0, 1.0)[:30], -((-0.5) ** np.arange(1, 31)))


def test_a_region_with_a_singularity_has_no_series():
    with pytest.raises(NotApplicableError, match="singularities"):
        series_of("log", 1, 2.0, 0.5)
