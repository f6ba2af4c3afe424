"""On problems from applications, "auto" is right."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from applications import evolutions, spectral, systems
from applications.case import built, clamped, noise

KINDS = [*evolutions.KINDS, *systems.KINDS, *spectral.KINDS]
KINDS.remove(evolutions.operator_in_single_precision)

every_size = pytest.mark.parametrize("large", [False, True], ids=["small", "large"])


@every_size
@pytest.mark.parametrize("kind", KINDS)
def test_auto_is_right(kind, large):
    case = built(kind, large)
    assert case.error() <= case.rtol


@every_size
def test_single_precision_meets_only_a_loose_tolerance(large):
    case = built(evolutions.operator_in_single_precision, large)
    assert replace(case, rtol=1e-3).error() <= 1e-3
    with pytest.raises(tta.ConvergenceError, match="single precision"):
        case.error()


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


@pytest.mark.parametrize("rtol", [1e-12, 3e-12, 1e-11, 1e-9])
def test_repeats_do_not_pass_an_error_that_has_one_direction(rtol):
    """Every entry of the diagonal is rounded alike, which shifts the one mode that is left."""
    (H, values), b = clamped(300), np.ones(300)
    for t in np.linspace(3, 4, 4) / values.min():
        exact = evolutions.sine(np.exp(-t * values) * evolutions.sine(b))
        solve = partial(tta.evolve, H, b, [t], rtol=rtol, method="shift-invert")
        if rtol < np.finfo(float).eps * t * values.max():  # what one rounding of H can change
            with pytest.raises(tta.ConvergenceError, match="limited by rounding"):
                solve()
        else:
            assert np.linalg.norm(solve().gather()[0] - exact) <= rtol * np.linalg.norm(exact)


@pytest.mark.parametrize("t", [256, 1024, 8192])
def test_a_pole_in_the_pseudospectrum_does_not_pass_for_an_invariant_space(t):
    """On a tree's edges towards its root, the exponential is a finite sum."""
    n = 600
    nodes = np.arange(1, n)
    parents = (np.random.default_rng(0).random(n - 1) * nodes).astype(int)
    W, terms = sp.csr_array((np.ones(n - 1), (nodes, parents)), (n, n)), [np.ones(n)]
    while terms[-1].any():
        terms.append(t * (W @ terms[-1]) / len(terms))
    answer = tta.funm_multiply("exp", t * W, terms[0], rtol=1e-2).gather()
    assert np.linalg.norm(answer - sum(terms)) <= 1e-2 * np.linalg.norm(sum(terms))
    with pytest.raises(tta.TTAError, match=r"limited by rounding|no pole that is clear"):
        tta.funm_multiply("exp", t * W, terms[0], rtol=1e-2, method="shift-invert")


@pytest.mark.parametrize("f", ["sqrt", np.sqrt])
def test_eigenvalues_keep_their_imaginary_parts_where_there_is_no_cut(f):
    """The small shift counts at the large eigenvalues, which an inverse hardly resolves."""
    values = np.geomspace(1e-2, 3e6, 400) + 0.015j
    b = np.sqrt(values.real)
    exact, A = np.sqrt(values) * b, sp.diags(values, format="csr")
    answer = tta.funm_multiply(f, A, b, rtol=1e-9, method="shift-invert").gather()
    assert np.linalg.norm(answer - exact) <= 1e-9 * np.linalg.norm(exact)
