"""The geometry that tells whether a region is clear of a cut or a jump."""

import numpy as np
import pytest

from tta_mpi import stieltjes
from tta_mpi._functions import Domain, Ray, as_function
from tta_mpi._methods.clearance import level
from tta_mpi._slices import Ellipse


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "invsqrt", "inv", "sign", "cos", "sin"])
def test_a_named_function_jumps_across_its_rays_and_nowhere_else(name):
    f, step = as_function(name), 2 * np.pi / 1000
    angles = step * (np.arange(1001) + 0.5)
    jumps = np.abs(np.diff(f.values(np.exp(1j * angles))[0])) > 0.5
    crossed = np.exp(1j * (angles[:-1][jumps] + step / 2))
    assert len(crossed) == len(f.domain.rays)
    for ray in f.domain.rays:
        assert np.abs(crossed - ray.direction).min() < step
    assert f.domain.is_known


def test_a_callable_has_no_known_domain():
    assert not as_function(np.exp).domain.is_known


@pytest.mark.parametrize(
    ("ray", "chord"),
    [(Ray(-1 + 0j), (1, 3)), (Ray(-1 + 0j, 2), (2, 3)), (Ray(-1 + 0j, 4), None), (Ray(1j), None)],
)
def test_a_ray_enters_and_leaves_a_rectangle(ray, chord):
    normals, reaches = np.array([1, 1j, -1, -1j]), np.array([-1, 2, 3, 0.5])
    assert ray.chord(normals, reaches) == chord


@pytest.mark.parametrize("seed", range(3))
def test_an_ellipse_is_clear_exactly_where_no_point_of_the_ray_is_in_it(seed):
    random, points = np.random.default_rng(seed), 1j * np.linspace(0, 12, 20_001)
    domain, verdicts = Domain(np.zeros(1), jumps=(Ray(1j),)), set()
    for _ in range(200):
        centre, turn = random.normal(0, 2, 2) @ [1, 1j], np.exp(2j * np.pi * random.random())
        b, a = np.sort(random.uniform(0.05, 3, 2))
        own = (points - centre) / turn
        nearest = np.hypot(own.real / a, own.imag / b).min()
        if abs(nearest - 1) > 0.01:
            ellipse = Ellipse(*(np.array([x]) for x in (centre, a, b, turn)))
            assert (level(domain, ellipse)[0] > 1) == (nearest > 1)
            verdicts.add(nearest > 1)
    assert verdicts == {True, False}


@pytest.mark.parametrize("overlap", [1e-3, 1e-12])
def test_the_slightest_crossing_of_a_jump_counts(overlap):
    a, b, turn = 2.0, 0.3, np.exp(0.7j)
    reach = np.hypot(a * turn.real, b * turn.imag)
    for sign in (1, -1):
        parts = reach - sign * overlap + 40j, a, b, turn
        found = level(as_function("sign").domain, Ellipse(*(np.array([x]) for x in parts)))
        assert (found[0] > 1) == (sign < 0)


@pytest.mark.parametrize("angle", [2e-2, -1e-4, 1e-9, -1e-14])
def test_a_stieltjes_function_has_its_values_right_up_to_its_cut(angle):
    f = stieltjes(lambda t: 1 / (np.pi * np.sqrt(t)))
    z = -np.array([1e-9, 0.7, 1, 3e12]) * np.exp(1j * angle)
    np.testing.assert_allclose(f.values(z)[0], z**-0.5, rtol=1e-11)
    assert np.isnan(f.values(f.snapped(z, abs(z.imag)))).all()
