"""A forced method answers each problem, or refuses it for the cause in forced_methods.txt."""

from pathlib import Path

import pytest

import tta_mpi as tta
from applications import evolutions, spectral, systems
from applications.case import built

# A limit on each method's steps keeps the hopeless runs short. A series' steps are cheap.
STEPS = {
    "arnoldi": 120,
    "restarted": 400,
    "shift-invert": 60,
    "chebyshev": 4000,
    "taylor": 4000,
    "direct": None,
}
# Whether its rounding has to be measured, by repeats of 32 steps each, depends on the BLAS.
MORE_STEPS = {("root_of_a_directed_laplacian", "small", "shift-invert"): 60 + 5 * 32}
MEMORY = 40 * 10**6  # too little for a dense copy of a large problem

# What the message says for each word of the table.
CAUSES = {
    "steps": "reached max_steps",
    "long": r"would take more than \S+ products",
    "memory": "fit in max_memory|More max_memory",
    "rounding": "limited by rounding|cannot tell the small eigenvalues",
    "entries": "needs the entries|takes stored slices",
    "singular": "clear of the singularities of f",
    "rough": "not smooth enough",
    "overflow": "undefined, or too large",
}


def read_table():
    """Return the table's entry for each problem, size and method."""
    lines = Path(__file__).with_name("forced_methods.txt").read_text().splitlines()
    methods, *rows = (line.split() for line in lines if not line.startswith("#"))
    table = {}
    for (name,), *sizes in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
        for size, *entries in sizes:
            for method, entry in zip(methods, entries, strict=True):
                table[name, size, method] = entry
    return table


KINDS = {kind.__name__: kind for kind in (*evolutions.KINDS, *systems.KINDS, *spectral.KINDS)}
TABLE = read_table()
# A problem that the table lacks stops the collection here.
PAIRS = [
    (name, size, method, TABLE[name, size, method])
    for name in KINDS
    for size in ("small", "large")
    for method in STEPS
]


def error(case, method, steps=None):
    return case.error(method=method, max_steps=steps or STEPS[method], max_memory=MEMORY)


@pytest.mark.parametrize(("name", "size", "method"), [p[:3] for p in PAIRS if p[3] == "."])
def test_a_method_answers(name, size, method):
    case = built(KINDS[name], size == "large")
    assert error(case, method, MORE_STEPS.get((name, size, method))) <= case.rtol


@pytest.mark.parametrize(("name", "size", "method", "cause"), [p for p in PAIRS if p[3] != "."])
def test_a_method_refuses_and_says_why(name, size, method, cause):
    case = built(KINDS[name], size == "large")
    with pytest.raises((tta.ConvergenceError, tta.InputError), match=CAUSES[cause]):
        error(case, method)
