"""The decision of a projection, on states that are written down and need no matrix."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tta_mpi._methods.krylov.hidden import Hidden
from tta_mpi._methods.krylov.stopping import Decision, Errors, decide, is_converging

GROW, SEARCH, PROBE, ACCEPT, ROUNDING, GIVE_UP = (
    Decision[name]
    for name in ("GROW", "SEARCH", "PROBE", "ACCEPT", "LIMITED_BY_ROUNDING", "GIVE_UP")
)


def state(change, rounding=0, earlier=np.inf, hidden=None, in_b=0, size=1e8, **facts):
    """Return a state whose errors are in units of the allowed error."""
    arrays = np.broadcast_arrays(*np.atleast_1d(size, 1.0, change, earlier, rounding))
    if hidden is not None:
        hidden = Hidden(hidden + 0 * arrays[1], in_b + 0 * arrays[1], 0j)
    return Errors(*arrays, hidden, **facts)


BEFORE_THE_SEARCH = {
    "a large change": (state(50), GROW),
    "the first answer, with nothing to compare": (state(np.inf), GROW),
    "a small change": (state(0.5, 0.1), SEARCH),
    "a small change and rounding that add up to too much": (state(0.6, 0.5), GROW),
    "one time of several that lags": (state([0.1, 2, 0.1]), GROW),
    "an answer that has overflowed": (state(0, size=np.inf), GROW),
    "a change below rounding that is itself too large": (state(3, 5, earlier=100), SEARCH),
    "a change below rounding that still falls": (state(0.5, 0.9, earlier=2), GROW),
    "a change below rounding that has stalled": (state(0.5, 0.9, earlier=0.8), SEARCH),
    "a change that stalls above rounding": (state(9, 5, earlier=9), GROW),
    "solves whose rounding may prove smaller": (state(3, 5, 100, is_rational=True), GROW),
    "solves that leave room for it": (state(0.2, 5, 100, is_rational=True), SEARCH),
    "solves that have stalled": (state(3, 5, 2.5, is_rational=True), SEARCH),
    "a full basis": (state(50, is_full=True), SEARCH),
    "an invariant space": (state(0, 50, is_invariant=True), SEARCH),
}
AFTER_THE_SEARCH = {
    "all errors allowed": (state(0.5, 0.1, hidden=0.8), ACCEPT),
    "the same in a full basis": (state(0.5, 0.1, hidden=0.8, is_full=True), ACCEPT),
    "an answer that has overflowed": (state(0, hidden=0, size=np.inf, is_full=True), GIVE_UP),
    "a large hidden error": (state(0.5, hidden=1e3), PROBE),
    "an infinite one": (state(0.5, hidden=np.inf), PROBE),
    "one at a single time": (state([0.5, 0.5], hidden=np.array([0, 1e3])), PROBE),
    "one that a few steps will end": (state(0.5, hidden=5), GROW),
    "one that no probe rules out": (state(0.5, hidden=1e3, can_probe=False), GROW),
    "the same in a full basis too": (
        state(0.5, hidden=1e3, can_probe=False, is_full=True),
        GIVE_UP,
    ),
    "one beside a change that has not settled": (state(50, hidden=1e3, is_full=True), GIVE_UP),
    "one in an invariant space": (state(0, hidden=5, is_invariant=True), PROBE),
    "rounding in b that an eigenvalue could amplify": (state(0.5, hidden=0, in_b=5), PROBE),
    "the same, not ruled out": (state(0.5, hidden=0, in_b=5, can_probe=False), ROUNDING),
    "rounding above all else": (state(3, 5, hidden=4), ROUNDING),
    "rounding in an invariant space": (state(0, 5, hidden=1, is_invariant=True), ROUNDING),
}


@pytest.mark.parametrize("name", BEFORE_THE_SEARCH)
def test_before_the_search(name):
    errors, decision = BEFORE_THE_SEARCH[name]
    assert decide(errors) is decision


@pytest.mark.parametrize("name", AFTER_THE_SEARCH)
def test_after_the_search(name):
    errors, decision = AFTER_THE_SEARCH[name]
    assert decide(errors) is decision


def test_rounding_is_skipped_only_while_a_change_is_too_large_and_falls():
    assert is_converging(state([0.1, 5], earlier=[0.1, 9]))
    assert not is_converging(state([0.1, 5], earlier=[9, 5]))


SIZES = st.sampled_from([0, 0.1, 0.45, 0.6, 1, 3, 20, np.inf, np.nan])
PAIRS = st.tuples(SIZES, SIZES).map(np.array)
FACTS = dict.fromkeys(("is_rational", "is_invariant", "is_full", "can_probe"), st.booleans())


@given(st.lists(st.builds(state, PAIRS, PAIRS, PAIRS, PAIRS, PAIRS, **FACTS), min_size=20))
def test_what_holds_in_every_state(states):
    for errors in states:
        with np.errstate(invalid="ignore"):
            decision, unsearched = decide(errors), decide(replace(errors, hidden=None))
        hidden = errors.hidden
        total = np.maximum(errors.change, hidden.truncation) + (errors.rounding + hidden.rounding)
        assert (decision is ACCEPT) == (total <= 1).all()
        assert unsearched in (GROW, SEARCH)
        # Each of these would let a projection go round for ever.
        assert decision is not SEARCH
        assert decision is not PROBE or errors.can_probe
        assert GROW not in (decision, unsearched) or not (errors.is_full or errors.is_invariant)
