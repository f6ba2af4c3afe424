"""Give the problems to tta_mpi and to SciPy, in processes that may fail."""

import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from ..cache import cached
from ..functions import COEFFICIENTS, density
from ..machine import hardware
from ..report import Row, progress
from . import peer
from .cases import SHARING, Case, case
from .masses import WithMass
from .question import CALLABLES, Question
from .tables import NOTICEABLE, SLOW

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PRECONDITIONERS = ("lu", "jacobi", "amg", "poor")
_POOR_DECADES = 3  # enough to cost many iterations, and too few to stop them from converging


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    methods: tuple[str, ...] = ("auto",)
    preconditioners: tuple[str, ...] = ()  # each is one more run, by shift-invert
    kernel: bool = True
    peers: bool = True
    scipy_every: int = 10  # SciPy runs on one problem in so many, and wherever ours may be at fault
    limit: float = 3.0  # seconds of processor time for one run of ours

    @property
    def runs(self) -> dict[str, dict[str, Any]]:
        """The options of each run on a problem, under the name that the tables give it."""
        runs: dict[str, dict[str, Any]] = {method: {"method": method} for method in self.methods}
        for name in self.preconditioners:
            choice = poor if name == "poor" else name
            runs[f"shift-invert, {name}"] = {"method": "shift-invert", "preconditioner": choice}
        return runs

    def rows(self, name: str) -> list[Row]:
        """Return what `run_all` collects for a problem."""
        return run(name, self)


class OutOfTime(BaseException):
    """Not an Exception, so that no solver takes it for its own."""


def poor(S: Any, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
    """Return Jacobi's preconditioner, spoilt by random factors. It may cost time, but no digits."""
    n = S.shape[0]
    sizes = abs(S.diagonal()) if sp.issparse(S) else np.ones(n)
    factors = 10 ** np.random.default_rng(0).uniform(0, _POOR_DECADES, n)
    return sp.diags(factors / np.where(sizes > 0, sizes, 1)).dot


def run_all(names: list[str], settings: Settings, processes: int) -> list[Row]:
    """Return a row for each problem and method. A process that dies costs only its problem."""
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    batches = [names[i : i + SHARING] for i in range(0, len(names), SHARING)]
    rows: list[Row] = []
    while batches:
        try:
            for done in _in_processes(list(batches), settings, processes):
                rows += done
                del batches[0]
                if len(batches) % 50 == 49:
                    progress(f"{sum(map(len, batches))} problems are left")
        except BrokenProcessPool:
            for name in batches.pop(0):
                rows += _alone(name, settings)
    return rows


def run(name: str, settings: Settings) -> list[Row]:
    """Return a problem's row for each method and forced preconditioner."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # answers are judged by their errors
        c = case(name, settings.seed)
        row = _heading(name) | {"parameters": " ".join(f"{k}={v}" for k, v in c.parameters.items())}
        if c.rtol is None:
            return [row | {"outcome": "ill-conditioned"}]
        runs = [
            {"asked": key} | _ours(c, forced, settings) for key, forced in settings.runs.items()
        ]
        if settings.peers:
            row["sampled"] = crc32(name.encode()) % settings.scipy_every == 0
            row |= _scipy(c, peer.PATIENCE if row["sampled"] else max(map(_patience, runs)))
        return [row | ours for ours in runs]


def solve(question: Question, A: tta.Tensor | None = None, **options: Any) -> Any:
    """Return the `Result` of the call that a user would make."""
    A, B = A or tta.Tensor(question.slices), question.B
    if isinstance(question, WithMass):
        options.setdefault("mass", question.mass)
    if question.times is not None:
        return tta.evolve(A, B, question.times, source=question.source, **options)
    if question.shifts is not None:
        return tta.solve_shifted(A, B, question.shifts, **options)
    return tta.funm_multiply(function_of(question), A, B, **options)


def function_of(question: Question) -> Any:
    """Return the question's f as tta_mpi takes it."""
    if question.order:
        return tta.phi(question.order)
    match f := question.f:
        case "stieltjes":
            return tta.stieltjes(density)
        case "polynomial":
            return tta.polynomial(list(COEFFICIENTS))
        case str():
            return CALLABLES[f][0] if f in CALLABLES else f
    return tta.power(f)


def _in_processes(batches: list[list[str]], settings: Settings, count: int) -> Iterator[list[Row]]:
    pool = ProcessPoolExecutor(count, get_context("spawn"))
    try:
        yield from pool.map(partial(_run_batch, settings=settings), batches)
    finally:
        pool.shutdown(cancel_futures=True)


def _run_batch(names: list[str], settings: Settings) -> list[Row]:
    return [row for name in names for row in settings.rows(name)]


def _alone(name: str, settings: Settings) -> list[Row]:
    try:
        return next(iter(list(_in_processes([[name]], settings, 1))))
    except BrokenProcessPool:
        crash = {"outcome": "crashed", "message": "the process died"}
        return [_heading(name) | {"asked": key} | crash for key in settings.runs]


def _heading(name: str) -> Row:
    return {"problem": name, "family": name.rsplit("-", 1)[0]}


def _ours(c: Case, forced: dict[str, Any], settings: Settings) -> Row:
    assert c.rtol
    _warm_up()
    method = forced["method"]
    options: dict[str, Any] = {"rtol": c.rtol, "max_memory": c.max_memory} | forced
    options |= {} if settings.kernel else {"kernel": False}

    def call() -> tuple[Any, np.ndarray]:
        if c.call:
            return c.call(c.question, solve, options)
        result = solve(c.question, **options)
        return result, result.gather()

    value, seconds = timed(call, settings.limit)
    if isinstance(value, tuple):
        result, answer = value
        row: Row = {"outcome": "answered" if result.converged else "crashed"}
    else:
        result, answer = getattr(value, "result", None), None
        row = {"outcome": _outcome(value, method), "message": f"{type(value).__name__}: {value}"}
    row |= {fact: getattr(result, fact, None) for fact in ("method", "evidence", "steps")}
    if result is None or (answer is None and c.call):
        return row | {"seconds": seconds}
    error = c.question.errors(result.gather() if answer is None else answer, c.exact)[0]
    return row | {"seconds": seconds, "error/rtol": error / c.rtol}


def _outcome(error: BaseException, method: str) -> str:
    if isinstance(error, OutOfTime):
        return "stopped"
    if isinstance(error, tta.InputError) and method != "auto":
        return "not applicable"
    refusals = (tta.ConvergenceError, tta.DomainError, tta.InputError)
    return "refused" if isinstance(error, refusals) else "crashed"


def _patience(ours: Row) -> float:
    """Return for how long SciPy must run to show whether our run was at fault."""
    if ours["outcome"] == "refused":
        return peer.PATIENCE
    return ours["seconds"] / SLOW if ours["seconds"] > NOTICEABLE else 0


def _scipy(c: Case, patience: float) -> Row:
    """Return SciPy's run. Its limit is raised in fixed stages, so that a later survey reuses it."""
    row: Row = {}
    for limit in (peer.PATIENCE / 16, peer.PATIENCE / 4, peer.PATIENCE) if patience else ():
        key = (c.question.fingerprint, c.rtol, limit, hardware(), Path(peer.__file__).read_text())
        row = cached("survey-scipy", key, partial(_time_scipy, c, limit))
        if limit >= patience or not row.get("SciPy stopped"):
            break
    return row


def _time_scipy(c: Case, limit: float) -> Row:
    assert c.rtol
    if isinstance(c.question, WithMass):
        return {"SciPy call": "none with a mass"}
    call = peer.fitting_call(c.question, c.parameters.get("reach", 0))
    if call is None:
        return {"SciPy call": "none in time"}
    if call == "funm_multiply_krylov":
        _ = c.question.symmetry  # which the problem's author knows, so it is off the clock
    value, seconds = timed(partial(peer.answer, c.question, call, c.rtol), limit)
    row = {"SciPy call": call, "SciPy seconds": seconds}
    if isinstance(value, BaseException):
        return row | {"SciPy stopped": isinstance(value, OutOfTime)}
    own, of_B = (error / c.rtol for error in c.question.errors(value, c.exact))
    return row | {"SciPy error/rtol": own, "SciPy error/rtol of B": of_B}


def timed(call: Callable[[], Any], limit: float) -> tuple[Any, float]:
    """Return what the call returns or raises, and its processor time."""

    def interrupt(*_: object) -> None:
        raise OutOfTime(f"after {limit:g} s")

    previous, start = signal.signal(signal.SIGPROF, interrupt), time.process_time()
    try:
        try:
            signal.setitimer(signal.ITIMER_PROF, limit)
            value = call()
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    except (Exception, OutOfTime) as error:
        value = error
    signal.signal(signal.SIGPROF, previous)
    return value, time.process_time() - start


@cache
def _warm_up() -> None:
    """Keep the start of MPI and PETSc off the clock."""
    A = tta.Tensor(np.diag(np.arange(1.0, 9)))
    tta.evolve(A, np.ones(8), [1])
    tta.arnoldi(A, np.ones(8), 2)
