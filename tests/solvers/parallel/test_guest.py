"""A solve leaves the caller's process as it found it, and what it returns can be sent on."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import tta_mpi as tta
from launching import launch_python

# The paper's method multiplies a sparse slice with PETSc.
WITH_PETSC = """
import numpy as np, scipy.sparse as sp, tta_mpi as tta
def solve(**options):
    A = sp.diags(np.linspace(1, 2, 3000))
    result = tta.funm_multiply("exp", A, np.ones(3000), steps=12, **options)
    assert np.allclose(result.gather(), np.exp(A.diagonal()))
    return result.backend
"""


def output_of(ranks, source, *arguments, **options):
    done = launch_python(ranks, source, *arguments, timeout=40, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


NO_MPI = """
import sys, numpy as np, tta_mpi as tta
tta.evolve(np.eye(2), [1, 1], [1]).gather()
print("mpi4py.MPI" in sys.modules)
import petsc4py
petsc4py.init(["", "-mine"])
from petsc4py import PETSc
print("mine" in PETSc.Options())
"""


def test_a_serial_solve_starts_neither_mpi_nor_petsc_without_need(petsc):
    assert output_of(None, NO_MPI) == ["False", "True"]


STATE = """
import ctypes, faulthandler, os, signal, subprocess, sys, warnings
import scipy.linalg, scipy.sparse.linalg, scipy.special, scipy.fft
def handler(number):
    action = (ctypes.c_void_p * 64)()
    ctypes.CDLL(None).sigaction(number, None, action)
    return action[0]
def state():
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGPIPE
    inherited = sorted(subprocess.check_output("env").splitlines())
    return list(map(handler, numbers)), inherited, warnings.filters[:], np.geterr()
faulthandler.register(signal.SIGUSR1)
tta.funm_multiply  # imports the solvers
before = state()
solve(checkpoint=sys.argv[1])
for old, new in zip(before, state()):
    assert old == new, (old, new)
from mpi4py import MPI
MPI.Finalize()
print(solve())
"""


def test_the_process_keeps_its_state_and_may_end_mpi(tmp_path):
    assert output_of(None, WITH_PETSC + STATE, tmp_path / "checkpoint") == ["scipy"]


OWN_PETSC = """
import sys
from mpi4py import MPI
world = MPI.COMM_WORLD
if sys.argv[1] == "all" or world.rank == 1:
    assert solve(comm=world if sys.argv[1] == "all" else MPI.COMM_SELF) == "petsc"
if sys.argv[1] == "all":
    from petsc4py import PETSc
    assert "no_signal_handler" not in PETSc.Options()
    x = PETSc.Vec().createMPI((1, None))
    x.set(1)
    assert x.sum() == PETSc.COMM_WORLD.size == 2
MPI.Finalize()
"""


@pytest.mark.parametrize("solvers", ["all", "one"])
def test_the_callers_petsc_has_the_whole_world_and_ends_before_mpi(petsc, solvers):
    assert output_of(2, WITH_PETSC + OWN_PETSC, solvers) == []


def test_a_petsc4py_that_was_built_for_another_numpy_is_passed_over(tmp_path):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py/__init__.py").write_text("raise ValueError('numpy.dtype size changed')")
    source = f"import sys; sys.path.insert(0, sys.argv[1]){WITH_PETSC}print(solve())"
    assert output_of(None, source, tmp_path) == ["scipy"]


def test_solves_in_several_threads_are_right():
    spectrum = np.linspace(1, 2, 3000)

    def error(scale):
        result = tta.funm_multiply("exp", sp.diags(scale * spectrum), np.ones(3000), steps=14)
        return abs(result.gather() / np.exp(scale * spectrum) - 1).max()

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(error, np.linspace(0.5, 2, 24))) < 1e-10


FROM_A_THREAD = """
import mpi4py
mpi4py.rc.thread_level = "funneled"
from concurrent.futures import ThreadPoolExecutor
from mpi4py import MPI
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(solve, comm=MPI.COMM_SELF).result() == "scipy"
    assert "main thread only" in str(pool.submit(solve).exception())
"""


def test_a_thread_that_may_not_call_mpi_solves_alone_or_is_refused():
    assert output_of(2, WITH_PETSC + FROM_A_THREAD) == []


def sent(item):
    return pickle.loads(pickle.dumps(item))


@pytest.mark.mpi
def test_a_result_survives_pickling(comm):
    alone = tta.evolve(np.eye(2), [1, 1], [1], comm=MPI.COMM_SELF)
    for result in comm.allgather(alone):
        np.testing.assert_allclose(result.gather(), np.exp(-1))
    spread = tta.evolve(np.eye(7), np.ones(7), [1], comm=comm)
    np.testing.assert_allclose(copy.deepcopy(spread).gather(), np.exp(-1))
    assert np.array_equal(sent(spread).local, spread.local)
    if comm.size > 1:
        with pytest.raises(tta.InputError, match="Gather the result before"):
            sent(spread).gather()


@pytest.mark.mpi
def test_errors_survive_pickling_with_their_attributes():
    A, b = sp.diags(np.linspace(1, 1e4, 3000)), np.ones(3000)
    with pytest.raises(tta.ConvergenceError) as caught:
        tta.funm_multiply("invsqrt", A, b, method="arnoldi", max_steps=3)
    assert np.array_equal(sent(caught.value).result.local, caught.value.result.local)

    with pytest.raises(ZeroDivisionError) as caught:
        tta.funm_multiply("exp", A, b, method="arnoldi", callback=lambda _: 1 / 0)
    error = sent(caught.value)
    assert isinstance(error, ZeroDivisionError)
    assert isinstance(error, tta.TTAError)
    assert str(error) == str(caught.value)
    assert "1 / 0" in error.origin_traceback
