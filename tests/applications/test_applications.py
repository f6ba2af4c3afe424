"""On problems from applications "auto" is right, and a forced method is right or refuses."""

from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from applications import evolutions, spectral, systems
from applications.case import clamped, noise

# A limit on each method's steps keeps the hopeless runs short. A series' steps are cheap.
STEPS = {
    "arnoldi": 120,
    "restarted": 400,
    "shift-invert": 60,
    "chebyshev": 4000,
    "taylor": 4000,
    "direct": None,
}
MEMORY = 40 * 10**6  # too little for a dense copy of a large problem

every_size = pytest.mark.parametrize("large", [False, True], ids=["small", "large"])
every_kind = pytest.mark.parametrize("kind", [*evolutions.KINDS, *systems.KINDS, *spectral.KINDS])


@cache
def built(kind, large):
    return kind(large)


@every_size
@every_kind
def test_auto_is_right(kind, large):
    case = built(kind, large)
    with suppress(*[tta.ConvergenceError] * case.doubtful):
        assert case.error() <= case.rtol


@pytest.mark.parametrize("method", STEPS)
@every_size
@every_kind
def test_a_forced_method_is_right_or_refuses(kind, large, method):
    case = built(kind, large)
    with suppress(tta.ConvergenceError, tta.DomainError, tta.InputError):
        assert case.error(method=method, max_steps=STEPS[method], max_memory=MEMORY) <= case.rtol


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("arnoldi", evolutions.columns_of_a_plain_matrix),
        ("restarted", evolutions.columns_of_a_plain_matrix),
        ("shift-invert", systems.one_shift_on_a_chain),
        ("chebyshev", evolutions.spins_at_a_long_time),
        ("taylor", evolutions.rough_string),
        ("direct", systems.wall_held_by_a_penalty),
    ],
)
def test_those_limits_leave_each_method_room_to_answer(method, kind):
    case = built(kind, True)
    assert case.error(method=method, max_steps=STEPS[method], max_memory=MEMORY) <= case.rtol


@pytest.mark.parametrize("n", [100, 3000])
def test_the_errors_of_many_short_unitary_steps_only_add_up(n):
    (H, values), state, count = clamped(n), noise(n) + 0j, 50
    exact = evolutions.sine(np.exp(-0.1j * count * values) * evolutions.sine(state))
    with tta.Solver(1j * H) as solver:
        for _ in range(count):
            state = solver.evolve(state, [0.1]).gather()[0]
    assert np.linalg.norm(state - exact) <= count * 1e-8 * np.linalg.norm(exact)


def test_a_stiff_answer_is_kept_where_its_rounding_is_measured_to_be_small():
    rates = np.geomspace(1, 1e9, 300)
    exact, A = rates * np.exp(-rates / 2), sp.diags(rates, format="csr")
    answer = tta.evolve(A, rates, [0.5], rtol=1e-8, method="shift-invert").gather()[0]
    assert np.linalg.norm(answer - exact) <= 1e-8 * np.linalg.norm(exact)


@pytest.mark.parametrize("rtol", [1e-12, 3e-12, 1e-11])
def test_repeats_do_not_pass_an_error_that_has_one_direction(rtol):
    """Every entry of the diagonal is rounded alike, which shifts the one mode that is left."""
    (H, values), b = clamped(300), np.ones(300)
    for t in np.linspace(3, 4, 4) / values.min():
        exact = evolutions.sine(np.exp(-t * values) * evolutions.sine(b))
        with suppress(tta.ConvergenceError):
            answer = tta.evolve(H, b, [t], rtol=rtol, method="shift-invert").gather()[0]
            assert np.linalg.norm(answer - exact) <= rtol * np.linalg.norm(exact)


@pytest.mark.parametrize("method", ["auto", "shift-invert"])
@pytest.mark.parametrize("t", [256, 1024, 8192])
def test_a_pole_in_the_pseudospectrum_does_not_pass_for_an_invariant_space(t, method):
    """On a tree's edges towards its root, the exponential is a finite sum."""
    n = 600
    nodes = np.arange(1, n)
    parents = (np.random.default_rng(0).random(n - 1) * nodes).astype(int)
    W, terms = sp.csr_array((np.ones(n - 1), (nodes, parents)), (n, n)), [np.ones(n)]
    while terms[-1].any():
        terms.append(t * (W @ terms[-1]) / len(terms))
    with suppress(*[tta.ConvergenceError, tta.InputError] * (method != "auto")):
        answer = tta.funm_multiply("exp", t * W, terms[0], rtol=1e-2, method=method).gather()
        assert np.linalg.norm(answer - sum(terms)) <= 1e-2 * np.linalg.norm(sum(terms))


@pytest.mark.parametrize("f", ["sqrt", np.sqrt])
def test_eigenvalues_keep_their_imaginary_parts_where_there_is_no_cut(f):
    """The small shift counts at the large eigenvalues, which an inverse hardly resolves."""
    values = np.geomspace(1e-2, 3e6, 400) + 0.015j
    b = np.sqrt(values.real)
    exact, A = np.sqrt(values) * b, sp.diags(values, format="csr")
    answer = tta.funm_multiply(f, A, b, rtol=1e-9, method="shift-invert").gather()
    assert np.linalg.norm(answer - exact) <= 1e-9 * np.linalg.norm(exact)
