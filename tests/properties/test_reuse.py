"""Whatever a Solver has done before, it answers as a fresh call does."""

import numpy as np
import pytest

import tta_mpi as tta
from properties.problems import KINDS, Problem, assert_same

# Times or shifts. Neighbouring lists have the same bytes, or the same values.
POINTS = [
    [0.0, 1.0],
    [1j],
    [1.0],
    [1 + 0j],
    [1.0, 0.0],
    [1.0, 2.0, 0.5, 0.25],
    [1 + 2j, 0.5 + 0.25j],
    [0.5 + 0.25j, 1 + 2j],
]
CALLS = ["funm_multiply", "evolve", "source", "phi_multiply", "solve_shifted", "guess"]
CHANGING = ["closure", "object", "new closure", "power", "polynomial"]


class Changing:
    """Functions that stay the same objects while their values change."""

    def __init__(self):
        self.c = 1.0
        self.closure = lambda x: np.exp(-self.c * x)

    def __call__(self, x):
        return 1 / (x + 2 + self.c)

    def function(self, name):
        return {
            "closure": self.closure,
            "object": self,
            "new closure": lambda x, c=self.c: np.cos(c * x),
            "power": tta.power(abs(self.c) / 3),
            "phi": tta.phi(round(abs(self.c))),
            "polynomial": tta.polynomial([1, self.c, 1]),
        }.get(name, name)


def choices(p):
    """Return the values that each argument may take."""
    methods = ["auto", "arnoldi", "restarted"]
    if p.storage == "sparse":
        methods += ["shift-invert"] + ["chebyshev", "taylor"] * (p.mass is None)
    return {
        "call": CALLS,
        "f": ["exp", "sqrt", "log", "phi", *CHANGING],
        "c": [1.0, 2.0, 1j],
        "points": POINTS,
        "columns": [1, 2, 3],
        "factor": [1, 1e-9, 1j],
        "rtol": [1e-3, 1e-7, 1e-10],
        "method": methods,
        "kernel": [True, False],
        "backend": [{}, {"backend": "scipy"}],
    }


def arguments(p, state, changing):
    """Return the name of the call, its arguments before and after A, and its options."""
    B = state["factor"] * np.stack([p.B, p.G, p.W][: state["columns"]], axis=1)
    points, changing.c = state["points"], state["c"]
    options = {name: state[name] for name in ("rtol", "method", "kernel")} | state["backend"]
    return *{
        "funm_multiply": ("funm_multiply", [changing.function(state["f"])], [B]),
        "evolve": ("evolve", [], [B, points]),
        "source": ("evolve", [], [B, points, state["c"] * B[::-1]]),
        "phi_multiply": ("phi_multiply", [], [[B, state["c"] * B[::-1]], points]),
        "solve_shifted": ("solve_shifted", [], [B, points]),
        "guess": ("solve_shifted", [], [B, points, B[::-1]]),
    }[state["call"]], options


def assert_as_fresh(p, states):
    changing = Changing()
    with tta.Solver(p.A, mass=p.mass) as solver:
        for state in states:
            name, before, after, options = arguments(p, state, changing)
            kept = getattr(solver, name)(*before, *after, **options).gather()
            fresh = getattr(tta, name)(*before, p.A, *after, mass=p.mass, **options).gather()
            print(state)  # a failure shows the calls that led to it
            assert kept.shape == fresh.shape
            assert_same(*([[kept], [fresh]] if before else [kept, fresh]), rtol=state["rtol"])


def random_walk(p, seed, length):
    """Change few arguments at a time, so that a call resembles the one before."""
    random, values = np.random.default_rng(seed), choices(p)

    def draw(names):
        return {name: values[name][random.integers(len(values[name]))] for name in names}

    states = [draw(values)]
    while len(states) < length:
        states.append(states[-1] | draw(random.choice([*values, "call", "call"], 2).tolist()))
    return states


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "dense" not in kind])
def test_a_random_sequence_of_calls(kind):
    p = Problem(kind)
    assert_as_fresh(p, random_walk(p, list(kind.encode()), 10))


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("kind", [KINDS[0], KINDS[7]])
def test_a_random_sequence_of_calls_on_split_slices(kind, comm, splitting):
    p = Problem(kind)
    assert_as_fresh(p, random_walk(p, comm.size, 8))


@pytest.mark.parametrize("method", ["auto", "chebyshev", "restarted", "shift-invert"])
@pytest.mark.parametrize(
    ("varied", "fixed"),
    [
        *(("points", {"call": call}) for call in CALLS[1:]),
        *(("c", {"f": f}) for f in CHANGING),
        *((name, {"f": "sqrt"}) for name in ("call", "f", "columns", "factor", "rtol")),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value.values())),
)
def test_one_argument_takes_each_of_its_values_in_turn(varied, fixed, method):
    p = Problem("hermitian-real-1-sparse-auto")
    values = choices(p)
    first = {name: own[0] for name, own in values.items()} | {"rtol": 1e-7, "method": method}
    assert_as_fresh(p, [first | fixed | {varied: value} for value in values[varied]])
