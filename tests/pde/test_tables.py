"""A source that is interpolated from readings takes a piece from one reading to the next."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, PchipInterpolator

import tta_mpi as tta
from tta_mpi._parallel import Group
from tta_mpi._solver.sources.pieces import SourceOnRay

KNOTS = np.array([0, 0.31, 0.47, 1.13, 1.9, 2.02, 2.77, 3])
READINGS = np.random.default_rng(0).random(len(KNOTS))
TABLES = {
    "held": lambda t: READINGS[np.searchsorted(KNOTS, t)],
    "linear": lambda t: np.interp(t, KNOTS, READINGS),
    "monotone": PchipInterpolator(KNOTS, READINGS),
    "spline": CubicSpline(KNOTS, READINGS),
}


def two_passes(g):
    source = SourceOnRay(lambda times: [np.atleast_1d(g(t)) for t in times], 1.0, Group())
    return [source.pieces(KNOTS[-1:], np.empty(0), k, 1e-8 / 16**k, 0) for k in (0, 1)]


@pytest.mark.parametrize("kind", TABLES)
def test_each_reading_ends_one_piece_and_the_second_pass_has_others(kind):
    first, second = two_passes(TABLES[kind])
    assert len(first) <= len(KNOTS) + 3
    assert len(second) <= 2 * len(KNOTS)
    assert not {piece[:2] for piece in first} & {piece[:2] for piece in second}


@pytest.mark.parametrize("cusp", [0, 1.1])
def test_a_cusp_is_not_cut_into_slivers(cusp):
    assert max(map(len, two_passes(lambda t: abs(t - cusp) ** 0.5))) < 120


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["held", "linear"])
def test_the_answer_is_the_integral(kind):
    rates, profile, g = np.array([0.5, 2, 30]), np.array([1, -2j, 3]), TABLES[kind]
    integrals = [
        quad(lambda t, r=r: np.exp(r * (t - 3)) * g(t), 0, 3, points=KNOTS[1:-1], epsabs=1e-13)[0]
        for r in rates
    ]
    exact = np.exp(-3 * rates) + profile * integrals
    found = tta.evolve(np.diag(rates), np.ones(3), [3], source=lambda t: g(t) * profile).gather()
    assert np.linalg.norm(found[0] - exact) <= 1e-8 * np.linalg.norm(exact)
