"""An answer does not depend on units, on the order of the unknowns, or on the number of ranks."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from applications.case import clamped, noise
from properties.problems import (
    DERIVATIVES,
    KINDS,
    RTOL,
    SOLVES,
    Problem,
    assert_same,
    complex_callable,
    pairs,
    tolerance,
)

SCALES = [1e-15, 1e-7, 1e7, 1e15]


@cache
def plainly(call, kind):
    return call(Problem(kind, comm=MPI.COMM_SELF))


def assert_unchanged(call, kind, **changes):
    assert_same(call(Problem(kind, **changes)), plainly(call, kind), tolerance(call))


def with_scales(every, **selection):
    """Return calls, kinds and scales, with other kinds for each scale."""
    return [
        (call, kind, scale)
        for start, scale in enumerate(SCALES)
        for call, kind in pairs(every, start, **selection)
    ]


@pytest.mark.parametrize(("call", "kind", "scale"), with_scales(5))
def test_the_units_of_a(call, kind, scale):
    assert_unchanged(call, kind, rate=scale)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "real" in kind])
def test_a_callable_is_seen_to_be_complex_in_any_units(kind, scale):
    assert_unchanged(complex_callable, kind, rate=scale)


@pytest.mark.parametrize(("call", "kind", "scale"), with_scales(8, calls=SOLVES + DERIVATIVES))
def test_the_units_of_b(call, kind, scale):
    assert_unchanged(call, kind, size=scale)


@pytest.mark.parametrize(
    ("call", "kind", "scale"), with_scales(3, kinds=[kind for kind in KINDS if "mass" in kind])
)
def test_the_units_of_the_mass(call, kind, scale):
    assert_unchanged(call, kind, weight=scale)


@pytest.mark.parametrize(("call", "kind"), pairs(3))
def test_the_order_of_the_unknowns(call, kind):
    assert_unchanged(call, kind, permuted=True)


@pytest.mark.parametrize(("call", "kind"), pairs(3, start=1))
def test_conjugation(call, kind):
    assert_unchanged(call, kind, conjugated=True)


@pytest.mark.mpi
@pytest.mark.parametrize(("call", "kind"), pairs(7, start=MPI.COMM_WORLD.size))
def test_all_ranks_give_the_answer_of_one(call, kind, splitting):
    assert_unchanged(call, kind)


def with_constant_source(p, start, source):
    return tta.evolve(p.A, start, [0.5], source, **p.options).gather()


def with_varying_source(p, start, source):
    return tta.evolve(p.A, start, [0.5], lambda t: np.cos(t) * source, **p.options).gather()


def with_second_phi(p, start, source):
    return tta.phi_multiply(p.A, [start, 0 * start, source], [-0.5], **p.options).gather()


@pytest.mark.parametrize(
    ("call", "kind", "scale"),
    with_scales(7, calls=[with_constant_source, with_varying_source, with_second_phi]),
)
def test_a_source_of_any_size_adds_its_own_answer(call, kind, scale):
    p = Problem(kind)
    free, forced = call(p, p.B, 0 * p.G), scale * call(p, 0 * p.B, p.G)
    allowed = 2 * RTOL * (np.linalg.norm(free) + np.linalg.norm(forced))
    assert np.linalg.norm(call(p, p.B, scale * p.G) - free - forced) <= allowed


@pytest.mark.parametrize("distance", [0, 1e-15, 1e-7, 1e4])
@pytest.mark.parametrize("kind", KINDS[::2])
def test_a_guess_near_or_far_leads_to_the_same_solution(kind, distance):
    p = Problem(kind)
    expected = tta.solve_shifted(p.A, p.B, [0.5], **p.options).gather()
    answer = tta.solve_shifted(p.A, p.B, [0.5], expected[0] + distance * p.G, **p.options)
    assert_same(answer.gather(), expected)


@pytest.mark.parametrize("distance", [1e10, 1e15])
@pytest.mark.parametrize("kind", KINDS[::3])
def test_the_rounding_of_a_huge_guess_is_removed_or_reported(kind, distance):
    p = Problem(kind)
    expected = tta.solve_shifted(p.A, p.B, [0.5], **p.options).gather()
    try:
        answer = tta.solve_shifted(p.A, p.B, [0.5], distance * p.G, **p.options)
    except tta.ConvergenceError as error:
        message = str(error)
    else:
        assert_same(answer.gather(), expected)
        return
    assert "ounding" in message or "x0" in message


@pytest.mark.parametrize("distance", [None, 0, 1e-3])
@pytest.mark.parametrize("n", [40, 150])
def test_a_mass_may_change_places_with_a(n, distance):
    """A + M is well conditioned, though M is not."""
    A, M, (b, error) = clamped(n)[0] + sp.eye(n), clamped(n)[0] @ clamped(n)[0], noise(2, n)
    expected = tta.solve_shifted(M, b, [1], mass=A).gather()
    x0 = None if distance is None else expected[0] + distance * error
    assert_same(tta.solve_shifted(A, b, [1], x0, mass=M).gather(), expected)
