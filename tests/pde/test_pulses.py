"""Short pulses of a source, with breakpoints and without."""

import numpy as np
import pytest

import tta_mpi as tta
from oracle import relative_error

RATES = np.array([0.01, 0.3, 2.0])
ONES = np.ones(3)


def response(times, start, end, height=1.0):
    """Return U for U' = -RATES U + g and U(0) = 1, where g has a height from start to end."""

    def faded(since):
        return np.exp(-np.outer(np.maximum(np.asarray(times) - since, 0), RATES))

    return faded(0) + height * (faded(end) - faded(start)) / RATES


def assert_follows(result, expected):
    assert max(map(relative_error, result.gather(), expected)) < 1e-8


GRIDS = {
    "one time": np.array([3.0]),
    "even": np.arange(1.0, 81),
    "growing": np.geomspace(0.01, 30, 70),
    "a cluster": np.r_[1:30, 30 + np.arange(40) / 500, 31:60],
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("grid", GRIDS)
def test_a_pulse_of_a_tenth_of_the_gap_is_seen(grid, seed):
    times, random = GRIDS[grid], np.random.default_rng(seed)
    j = random.integers(len(times))
    before = np.r_[0, times][j]
    start, end = before + (times[j] - before) * (random.uniform(0, 0.9) + np.array([0, 0.1]))
    result = tta.evolve(np.diag(RATES), ONES, times, lambda t: ONES * (start < t < end))
    assert_follows(result, response(times, start, end))


@pytest.mark.mpi
@pytest.mark.parametrize("length", [1e-2, 1e-5])
@pytest.mark.parametrize("direction", [1, -1, 1j])
def test_any_pulse_is_seen_between_breakpoints(length, direction):
    times, start, end = np.array([1.0, 5]), 2.345, 2.345 + length

    def source(t):
        return ONES * (start < abs(t) < end) / length / direction

    breakpoints = direction * np.array([end, start, 5, 0, 70, -1])  # the last four change nothing
    result = tta.evolve(
        np.diag(RATES) / direction, ONES, direction * times, source, breakpoints=breakpoints
    )
    assert_follows(result, response(times, start, end, 1 / length))


def test_breakpoints_save_the_search_for_a_jump():
    def samples(breakpoints):
        times = []

        def source(t):
            times.append(t)
            return ONES * (t < 1.7)

        result = tta.evolve(np.diag(RATES), ONES, [4], source, breakpoints=breakpoints)
        assert_follows(result, response([4], 0, 1.7))
        return len(times)

    assert samples(1.7) < 0.7 * samples([])


@pytest.mark.parametrize("source", [ONES, lambda t: ONES])
@pytest.mark.parametrize("breakpoints", [[np.nan], [[1, 2]], "soon"])
def test_wrong_breakpoints_are_refused(source, breakpoints):
    with pytest.raises(tta.InputError, match="breakpoints"):
        tta.evolve(np.diag(RATES), ONES, [1], source, breakpoints=breakpoints)


@pytest.mark.mpi(min_size=2)
def test_the_ranks_must_agree_on_the_breakpoints(comm):
    with pytest.raises(tta.InputError, match="breakpoints differ"):
        tta.evolve(np.diag(RATES), ONES, [9], lambda t: ONES, breakpoints=[comm.rank])


def test_a_source_overflows_as_its_author_has_told_numpy():
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        tta.evolve(np.eye(1), [1], [1], lambda t: 1 / np.exp([1e3 + t]))
