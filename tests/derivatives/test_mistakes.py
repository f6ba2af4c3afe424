"""A newcomer's mistakes work as meant, or their messages show the way on."""

import numpy as np
import pytest

import tta_mpi as tta

A = np.random.default_rng(0).standard_normal((4, 4, 3)) / 4
B, W = np.random.default_rng(1).standard_normal((2, 4, 3))


def test_one_time_needs_no_axis_and_several_take_a_list_of_results():
    state = tta.evolve(A, B, 0.5).at(0)
    expected = tta.gradient("exp", -0.5 * A, B, state)[0].toarray() * -0.5
    for times, weights in [(0.5, state.gather()), ([0.5], state), ([0.5, 1], [state, 0 * W])]:
        assert np.allclose(tta.evolve_gradient(A, B, times, weights)[0].toarray(), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tta.evolve_gradient(A, B, [1, 2], W), "W needs a first axis for the 2 times"),
        (lambda: tta.evolve_gradient(A, B, 1, W, source=B), "one more node"),
        (lambda: tta.gradient("exp", A, B, W, mass=A), r"inv\(M\) A"),
        (lambda: tta.gradient("exp", A, B, W, times=[1]), "Only evolve_gradient"),
        (lambda: tta.gradient("exp", A, B, W, patern=A), "Did you mean 'pattern'"),
        (lambda: tta.condition("exp", A, B, pattern=A), "Only gradient and evolve_gradient"),
        (lambda: tta.frechet_multiply("exp", A, B, A), r"frechet_multiply\(f, A, E, B\)"),
    ],
)
def test_a_message_shows_the_way_on(call, message):
    with pytest.raises(tta.InputError, match=message):
        call()
