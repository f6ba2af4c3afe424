"""The slices' shares of the tolerance add up to no more than the whole, in the user's norm."""

import numpy as np
import pytest
from numpy.linalg import norm

from tta_mpi._methods import History
from tta_mpi._solver.run.tolerance import Outcome, Tolerance
from tta_mpi._tensor.transform import as_transform

N3, RTOL = 6, 1e-3
SKEWED = np.eye(N3) + np.triu(np.full((N3, N3), 3.0), 1)


def outcome(size, error):
    return Outcome(np.array([size]), np.array([error]), History("", [1], [0]), False)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("given", ["fft", "dct", SKEWED], ids=["fft", "dct", "skewed"])
def test_errors_as_large_as_allowed_keep_the_tolerance(given, seed):
    transform, random = as_transform(given, N3), np.random.default_rng(seed)
    tolerance = Tolerance(RTOL, 0, transform, is_mirrored=False, outputs=1)
    to_tubes = np.linalg.inv(transform.columns(range(N3)))
    answer = random.standard_normal((4, N3)) * 10.0 ** random.integers(-6, 1, N3)
    errors = random.standard_normal((4, N3))
    for k, size in enumerate(norm(answer, axis=0)):
        allowed = tolerance.allowance(slice(None), [k], np.array([[size]])).item()
        errors[:, k] *= allowed / norm(errors[:, k])
        tolerance.add(k, outcome(size, allowed))
    assert norm(errors @ to_tubes) <= RTOL * norm(answer @ to_tubes)


def test_a_small_slice_may_borrow_from_one_that_is_finished():
    tolerance, tiny = Tolerance(RTOL, 0, as_transform("fft", N3), False, 1), np.array([[1e-9]])
    assert tolerance.allowance(slice(None), [1], tiny) < 1e-11
    tolerance.add(0, outcome(1.0, 0.0))
    assert 1e-4 < tolerance.allowance(slice(None), [1], tiny) < RTOL


def test_a_slice_counts_twice_while_it_stands_for_its_conjugate():
    tubes = np.random.default_rng(0).standard_normal((5, N3))
    sizes = norm(np.fft.rfft(tubes), axis=0)
    tolerance = Tolerance(RTOL, 0, as_transform("fft", N3), is_mirrored=True, outputs=1)
    total, _ = tolerance.totals({k: outcome(size, 0) for k, size in enumerate(sizes)})
    assert total == pytest.approx(norm(tubes))


def test_only_the_slices_that_overdraw_are_solved_again():
    tolerance = Tolerance(RTOL, 0, as_transform("fft", 3), False, 1)
    outcomes = {0: outcome(1, 1e-9), 1: outcome(1, 1e-2), 2: outcome(1, 0)}
    assert tolerance.overdrawn(outcomes) == [1]
    assert tolerance.overdrawn(outcomes | {1: outcome(1, 1e-4)}) == []
