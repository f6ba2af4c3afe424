"""An error on one rank is raised on all, and the communicator can be used afterwards."""

import itertools
import os
import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import tta_mpi as tta
from launching import launch_python
from oracle import by_definition, relative_error
from solvers.parallel.problems import EVERY_METHOD, by_rows, fourier_slices, small
from tta_mpi._solver.run import slice_run, workspace

A, B = small(10, 3)
EXPECTED = by_definition("exp", A, B)


def assert_usable(comm):
    assert comm.allgather(comm.rank) == list(range(comm.size))
    assert relative_error(tta.funm_multiply("exp", A, B, steps=10).gather(), EXPECTED) < 1e-8


class Fuse:
    """Counts its calls, and raises at one of them."""

    def __init__(self, at=None, error=ZeroDivisionError):
        self.at, self.error, self.calls = at, error, 0

    def __call__(self, *_):
        self.calls += 1
        if self.calls == self.at:
            raise self.error("blown")


def blow_at_many_points(comm, solve, points=4, error=ZeroDivisionError):
    """Let the last rank that calls the fuse fail, at calls from its first to its last."""
    solve(counter := Fuse())
    calls = comm.allgather(counter.calls)
    culprit = max(rank for rank, count in enumerate(calls) if count)
    for at in sorted({round(at) for at in np.linspace(1, calls[culprit], points)}):
        with pytest.raises(error, match="blown") as caught:
            solve(Fuse(at if comm.rank == culprit else None, error))
        assert isinstance(caught.value, tta.TTAError)
        assert comm.size == 1 or f"on rank {culprit}" in str(caught.value)
    assert_usable(comm)


@pytest.mark.mpi
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_f_raises_on_one_rank(comm, splitting, method):
    def solve(fuse):
        f = tta.scalar_function(lambda x: fuse() or np.exp(x))
        tta.funm_multiply(f, A, B, method=method, rtol=1e-3)

    blow_at_many_points(comm, solve, points=3)


@pytest.mark.mpi
def test_f_raises_while_it_is_probed(comm, splitting):
    for at in range(1, 4):
        fuse = Fuse(at if comm.rank == comm.size - 1 else None)
        f = tta.scalar_function(lambda x, fuse=fuse: fuse() or np.exp(x))
        with pytest.raises(ZeroDivisionError, match="blown"):
            tta.funm_multiply(f, A, B)


@pytest.mark.mpi
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_callback_raises_on_one_rank(comm, splitting, method):
    spread, rows = by_rows(A, comm)
    blow_at_many_points(
        comm,
        lambda fuse: tta.evolve(spread, B[rows], [1], method=method, rtol=1e-3, callback=fuse),
        points=2,
    )


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "arnoldi", "restarted", "paper", "decomposition"])
def test_a_linear_operator_raises_on_one_rank(comm, method):
    def solve(fuse):
        operators = [
            LinearOperator(M.shape, lambda x, M=M: fuse() or M @ x, dtype=complex)
            for M in fourier_slices(A)
        ]
        tensor = tta.Tensor.from_fourier(operators)
        if method == "decomposition":
            return tta.arnoldi(tensor, B, 4)
        return tta.funm_multiply("exp", tensor, B, method=method, rtol=1e-3)

    blow_at_many_points(comm, solve, points=2)


@pytest.mark.mpi
@pytest.mark.parametrize("method", EVERY_METHOD)
@pytest.mark.slow
def test_one_rank_lacks_the_memory_for_a_long_array(comm, splitting, monkeypatch, method):
    if comm.size == 1 and method == "paper":
        pytest.skip("one process has no arrays for messages, and the basis is not such an array")
    slices, start = small(150, 1)
    allocate = np.empty

    def solve(fuse):
        def empty(shape, *rest, **keywords):
            if np.ndim(shape) and len(shape) > 2 and np.prod(shape) >= 150 // comm.size:
                fuse()
            return allocate(shape, *rest, **keywords)

        with monkeypatch.context() as patch:
            patch.setattr(np, "empty", empty)
            tta.funm_multiply("exp", slices, start, method=method, rtol=1e-2).gather()

    blow_at_many_points(comm, solve, points=3, error=MemoryError)


@pytest.mark.mpi
def test_a_busy_rank_stops_at_its_next_step(comm):
    """Slice 0 fails at once, and each of the others would take 2,000 slow steps."""
    n, products = 3000, itertools.count()

    def slow(x):
        next(products)
        time.sleep(0.01)
        return np.roll(x, 1)

    operators = [LinearOperator((n, n), f, dtype=complex) for f in (Fuse(1), *[slow] * 4)]
    start = np.random.default_rng(0).standard_normal((n, 5))
    with pytest.raises(ZeroDivisionError):
        tta.funm_multiply("exp", tta.Tensor.from_fourier(operators), start, steps=2000)
    assert next(products) < 1000


class UnprintableError(Exception):
    def __str__(self):
        raise RuntimeError("no text")


def local_class():
    class LocalError(KeyError):
        pass

    return LocalError()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (StopIteration(), tta.TTAError),
        (UnprintableError(), UnprintableError),
        (local_class(), KeyError),
        (ValueError(lambda: "cannot be pickled"), ValueError),
        (UnicodeDecodeError("ascii", b"", 0, 1, "takes five arguments"), UnicodeDecodeError),
        (FileNotFoundError(2, "No such file", "log.txt"), FileNotFoundError),
        (ExceptionGroup("several", [ValueError()]), tta.TTAError),
        (SystemExit(4), SystemExit),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_any_exception_can_travel(comm, splitting, error, kind):
    def callback(progress):
        if progress.slice == 1:
            raise error

    with pytest.raises(kind) as caught:
        tta.funm_multiply("exp", A, B, steps=2, callback=callback)
    assert len(set(comm.allgather((type(caught.value).__name__, str(caught.value))))) == 1


@pytest.mark.mpi
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_f_is_undefined_on_one_slice(splitting, method):
    slices = [np.diag([1.0, 2, 3, 4, 5, 6]), np.diag([1.0, 0, 0, 0, 0, 0])]
    with pytest.raises(tta.DomainError, match="slice 1"):
        tta.funm_multiply("log", list(map(sp.csr_array, slices)), B[:6, :2], method=method)


@pytest.mark.mpi
def test_a_missed_tolerance_gives_every_rank_its_rows_of_the_best_answer(splitting):
    with pytest.raises(tta.ConvergenceError, match="max_steps") as caught:
        tta.funm_multiply("exp", A, B, max_steps=5)
    assert 1e-8 < relative_error(caught.value.result.gather(), EXPECTED) < 1e-1


@pytest.fixture
def ctrl_c_works():
    """A process in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_ctrl_c_on_one_rank_stops_all(comm, splitting, ctrl_c_works, method):
    pressed = []

    def press(progress):
        if progress.slice == 1 and not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    with pytest.raises(KeyboardInterrupt):
        tta.funm_multiply("exp", A, B, method=method, callback=press)
    assert_usable(comm)


@pytest.mark.mpi
@pytest.mark.parametrize("stage", ["rank_share", "Operands", "to_rows"])
def test_ctrl_c_outside_the_krylov_steps_stops_all(comm, ctrl_c_works, monkeypatch, stage):
    module = workspace if stage == "rank_share" else slice_run
    original = getattr(module, stage)

    def interrupted(*arguments):
        if comm.rank == comm.size - 1:
            os.kill(os.getpid(), signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(module, stage, interrupted)
    with pytest.raises(KeyboardInterrupt):
        tta.funm_multiply("exp", A, B, steps=2)


@pytest.mark.mpi
def test_a_second_ctrl_c_breaks_into_the_users_code(ctrl_c_works):
    survived = []

    def stuck(_):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        survived.append(True)

    with pytest.raises(KeyboardInterrupt):
        tta.funm_multiply("exp", A, B, steps=2, callback=stuck)
    assert not survived


OUT_OF_ADDRESS_SPACE = """
import resource, numpy as np, scipy.sparse as sp, tta_mpi as tta
from mpi4py import MPI
comm, n = MPI.COMM_WORLD, 200_000
A = tta.Tensor(sp.diags(np.linspace(0, 1, n)))
tta.funm_multiply("exp", A, np.ones(n), steps=2)
if comm.rank == 1:
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, -1))
try:
    tta.evolve(A, np.ones(n), np.linspace(0, 1, 400), steps=2)
except MemoryError as error:
    messages = comm.gather(str(error))
    if comm.rank == 0:
        print(*messages, sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux")
def test_one_rank_really_runs_out_of_memory(petsc):
    done = launch_python(2, OUT_OF_ADDRESS_SPACE)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("on rank 1: Unable to allocate") == 2


FAILING_IN_A_PRODUCT = """
import tta_mpi as tta
from mpi4py import MPI
from solvers.parallel.problems import small
from tta_mpi._slices.petsc import PetscMatrix
from tta_mpi._solver.run import placement
placement.ENTRIES_PER_RANK = 1
if MPI.COMM_WORLD.rank == 1:
    PetscMatrix.apply = lambda *_: 1 / 0
tta.funm_multiply("exp", *small(20, 1), method="paper")
"""


def test_a_failure_inside_a_collective_product_ends_the_job_and_is_printed_once(petsc):
    done = launch_python(2, FAILING_IN_A_PRODUCT)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1
