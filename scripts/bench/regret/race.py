"""Time a problem's default and its rivals, each only for as long as it could still win."""

import os
import signal
import time
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import tta_mpi as tta

from ..cache import cached
from ..machine import hardware
from ..report import Row
from ..survey import peer
from ..survey.model import chain
from ..survey.running import OutOfTime, Settings, timed
from .contest import ALWAYS_FACTORED, METHODS, Contest, Route, UnsuitableError, is_sparse
from .problems import problem
from .tables import FACTOR

_REPEATS, _REPEAT_SECONDS = 5, 0.15  # a run is repeated so often, or until it has had this long
# A rival is stopped a little after the best time, which is the least of several warm runs.
_GRACE, _GRACE_SECONDS = 1.2, 0.02
# Beside a default that is this long, all rivals first get a fraction of its time. A quick one then
# spares the others their full runs.
_LONG, _HEAT = 0.2, 8
_IN_A_COPY = 1.5  # a copy of the process gets this much longer, as it copies the pages it writes


@dataclass(frozen=True)
class Race(Settings):
    limit: float = 4.0
    families: tuple[str, ...] = ()
    every_route: bool = False  # whether each rival may run to the limit, though it has lost

    def rows(self, name: str) -> list[Row]:
        try:
            contest, parameters = problem(name, self.seed, self.families)
        except UnsuitableError:
            return []
        n, _, n3 = contest.question.B.shape
        row = {"problem": name, "family": parameters["family"], "asked": contest.asked}
        row |= {"n": n, "n3": n3, "rtol": contest.rtol}
        row["slices"] = "sparse" if is_sparse(contest.question) else "dense"
        row["parameters"] = " ".join(f"{key}={value}" for key, value in parameters.items())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # answers are judged by their errors
            _warm_up()
            default = measure(Route("default", contest.default), contest, self.limit)
            return [row | default | {"rivals": self._rivals(contest, default)}]

    def _rivals(self, contest: Contest, default: Row) -> list[Row]:
        if self.every_route:
            return [measure(route, contest, self.limit) for route in contest.rivals]
        # The default has missed already if it is not right. A slower rival would show no more.
        best = default["seconds"] if default["outcome"] == "right" else self.limit / FACTOR
        rows: dict[str, Row] = {}
        waiting = sorted(contest.rivals, key=lambda route: route.least)
        for patience in (best / _HEAT, best) if best > _LONG else (best,):
            for route in waiting:
                run = measure if route.ours else _kept
                row = rows[route.name] = run(route, contest, min(patience, best))
                if row["outcome"] == "right":
                    best = min(best, row["seconds"])
            waiting = [route for route in waiting if _may_win(rows[route.name], best)]
        return list(rows.values())


def _may_win(row: Row, best: float) -> bool:
    return row["outcome"] in ("stopped", "skipped") and row["seconds"] < best


def measure(route: Route, contest: Contest, to_beat: float) -> Row:
    """Return a route's outcome, and the least of its times."""
    limit = _GRACE * to_beat + _GRACE_SECONDS
    if _is_large_lu(route, contest):  # never skipped: a graph may have a wide band and no fill
        if not _ends(route, _IN_A_COPY * limit):
            return {"route": route.name, "outcome": "stopped", "seconds": limit}
    elif route.least > to_beat:
        return {"route": route.name, "outcome": "skipped", "seconds": route.least}
    value, seconds = _timed(route, limit)
    row: Row = {"route": route.name, "seconds": seconds}
    if isinstance(value, BaseException):
        return row | {"outcome": _outcome(value), "message": f"{type(value).__name__}: {value}"}
    answer, row["method"] = value
    with np.errstate(all="ignore"):
        row["error/rtol"] = contest.error(answer) / contest.rtol
    if not row["error/rtol"] <= 1:
        return row | {"outcome": "wrong"}
    times = [seconds]
    while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
        times.append(_timed(route, 0)[1])
    return row | {"outcome": "right", "seconds": min(times)}


def _is_large_lu(route: Route, contest: Contest) -> bool:
    return route.name.startswith("LU") and len(contest.question.B) > ALWAYS_FACTORED


def _ends(route: Route, limit: float) -> bool:
    """Return whether the route ends in time in a copy of this process.

    Python cannot interrupt a large LU, which may fill in for minutes. The timer ends the copy.
    """
    if not (copy := os.fork()):
        try:
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_PROF, limit)
            route.call()
        finally:
            os._exit(0)
    return os.waitpid(copy, 0)[1] == 0


def _timed(route: Route, limit: float) -> tuple[Any, float]:
    """Beside a timer, Linux moves the process's clock only in ticks. The thread's stays fine."""
    start = time.thread_time()
    value, seconds = timed(route.call, limit)
    return value, max(seconds, time.thread_time() - start)


def _outcome(error: BaseException) -> str:
    if isinstance(error, OutOfTime):
        return "stopped"
    return "refused" if isinstance(error, tta.TTAError) else "crashed"


def _kept(route: Route, contest: Contest, to_beat: float) -> Row:
    """Return SciPy's run. An earlier one serves only if it lost, so a winner is timed afresh."""

    def lost(row: Row) -> bool:
        return row["outcome"] in ("wrong", "crashed") or row["seconds"] > to_beat

    facts = (contest.question.fingerprint, contest.asked, contest.rtol, route.name)
    key = (facts, hardware(), _sources())
    return cached("regret-scipy", key, partial(measure, route, contest, to_beat), lost)


@cache
def _sources() -> list[Any]:
    files = [Path(peer.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
    return [file.read_text() for file in files]


@cache
def _warm_up() -> None:
    """Keep the start of MPI and PETSc, and late imports, off the clock."""
    A = chain(np.arange(1.0, 42))
    b = np.ones(A.shape[0])
    for method in METHODS:
        tta.evolve(A, b, [1], method=method)
    tta.solve_shifted(A, b, [1], method="shift-invert", preconditioner="amg")
    tta.logdet(A)
    tta.gradient("sqrt", A, b, b)
    tta.centrality("katz", abs(A))
