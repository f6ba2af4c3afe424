"""One rank runs out of memory, at each line of the package in turn that allocates much."""

import sys
import tracemalloc
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from same_place import PACKAGE
from solvers.parallel.problems import by_rows, ring
from tta_mpi._parallel import Group

pytestmark = pytest.mark.mpi(min_size=2)

A, B = ring(30, 3)
MASS = sp.diags([1.0, 4, 1], [-1, 0, 1], (len(B),) * 2, "csr")
LARGE = 10_000  # bytes: about a vector, and more than Python's own objects take


def solver_twice(A, B):
    with tta.Solver(A) as solver:
        return solver.evolve(solver.solve_shifted(B, [1]), [0.1])


def operator(A, _):
    with tta.Solver(A) as solver:
        return solver.operator("exp", rtol=1e-2).H @ np.ones(B.size)


CALLS = {
    "series": lambda A, B: tta.evolve(A, B, [0.1, 0.2], method="chebyshev").gather(),
    "arnoldi": lambda A, B: tta.evolve(A, B, [0.1], method="arnoldi", rtol=1e-3),
    "restarted": lambda A, B: tta.evolve(A, B, [0.1], method="restarted", rtol=1e-3),
    "shift-invert": lambda A, B: tta.evolve(A, B, [0.1], method="shift-invert", rtol=1e-3),
    "paper": lambda A, B: tta.evolve(A, B, [0.1], steps=3),
    "x0": lambda A, B: tta.solve_shifted(A, B, [1], x0=B, method="direct"),
    "mass": lambda A, B: tta.evolve(A, B, [0.1], mass=MASS, rtol=1e-3),
    "phi": lambda A, B: tta.phi_multiply(A, [B, B], [0.1], rtol=1e-3),
    "source": lambda A, B: tta.evolve(A, B, [0.01], lambda t: t * B, rtol=1e-2),
    "solver": solver_twice,
    "operator": operator,
    "decomposition": lambda A, B: tta.arnoldi(A, B, 3).apply("exp"),
    "basis": lambda A, B: tta.arnoldi(A, B, 3).basis(),
    "transposed": lambda A, _: A.T.slices(),
    "gradient": lambda A, B: tta.gradient("exp", A, B, B, rtol=1e-3),
    "frechet": lambda A, B: tta.frechet_multiply("exp", A, A, B, rtol=1e-3),
    "condition": lambda A, B: tta.condition("inv", A, B),
    "trace": lambda A, B: tta.logdet(A),
    "diagonal": lambda A, B: tta.diagonal("exp", A, rtol=0.3),
    "centrality": lambda A, B: tta.centrality("total", A, beta=0.1),
}


@contextmanager
def on_each_line(action):
    """Call `action` with the place and the count of each line of the package, and None after it."""
    counts = Counter()

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        action(None)
        if event == "line":
            place = frame.f_code.co_filename, frame.f_lineno
            counts[place] += 1
            action((place, counts[place]))
        return trace

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(None)


def large_allocations(call, monkeypatch):
    """Return the lines that allocate much, but for those where the manual says that a job ends."""
    found, latest, lockstep, depth = {}, [None, 0], Group.in_lockstep, [0]

    @contextmanager
    def counted(group):
        with lockstep(group):
            depth[0] += group.size > 1
            yield
            depth[0] -= group.size > 1

    def measure(line):
        (before, used), (now, peak) = latest, tracemalloc.get_traced_memory()
        if before and peak - used >= LARGE:
            found.setdefault(*before)
        tracemalloc.reset_peak()
        latest[:] = None if depth[0] else line, now

    tracemalloc.start()
    with monkeypatch.context() as patch, on_each_line(measure):
        patch.setattr(Group, "in_lockstep", counted)
        call()
    tracemalloc.stop()
    return list(found.items())


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_every_rank_raises_the_same_memory_error(comm, splitting, monkeypatch, name):
    if comm.size > (2 if name == "condition" else 3):
        pytest.skip("a traced call for each line takes minutes on ranks that share a core")

    def call():
        tensor, rows = by_rows(A, comm, "uneven")
        return CALLS[name](tensor, B[rows])

    call()  # so that all modules are loaded
    culprit = 0 if name == "centrality" else comm.size - 1
    lines = comm.bcast(large_allocations(call, monkeypatch), culprit)
    failures = 0
    for failing in lines:

        def fail(line, failing=failing):
            if line == failing and comm.rank == culprit:
                raise MemoryError("injected")

        outcome = None
        try:
            with on_each_line(fail):
                call()
        except MemoryError as error:
            outcome = str(error)
        except tta.InputError as error:  # a named method that has no room for its factors
            outcome = str(error)
        assert comm.allgather(outcome) == [outcome] * comm.size, failing
        assert outcome is None or "injected" in outcome, failing
        failures += outcome is not None
    assert failures > len(lines) / 2  # the others took a route that needs less
