"""Jobs that time solvers: from frontal slices in memory to the whole answer on rank 0."""

import time
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from tta_mpi import TTAError

from . import memory, tensors
from .launch import end_job_after
from .ours import FRESH, Ours
from .peers import Peer
from .problem import Problem
from .report import Row

Solver = Ours | Peer

CLOSE = 1.5  # a solver this near the best of its side is timed in every round
TURN = 0.4  # seconds: a quick solver runs several times in its turn, to steady its median


def trial(comm: Any, solver: Solver, problem: Problem, exact: np.ndarray, limit: float) -> Row:
    """Run once, and end the job if that takes more than `limit` seconds of processor time."""
    _warm_up(comm, solver, problem)
    return _run(comm, solver, problem, exact, limit)


def race(
    comm: Any, solvers: Sequence[Solver], problem: Problem, exact: np.ndarray, rounds: int
) -> list[Row]:
    """Run the solvers in turn, round after round, and return each one's figures."""
    for solver in solvers:
        _warm_up(comm, solver, problem)
    runs: list[list[Row]] = [[] for _ in solvers]
    for _ in range(rounds):
        for i in _contenders(solvers, runs):
            spent = 0.0
            while spent < TURN:
                runs[i].append(_run(comm, solvers[i], problem, exact, weigh=not runs[i]))
                spent += runs[i][-1].get("seconds", TURN)
    return [_figures(own) for own in runs]


def _contenders(solvers: Sequence[Solver], runs: list[list[Row]]) -> list[int]:
    if not any(runs):
        return list(range(len(solvers)))
    best = [min(run.get("seconds", np.inf) for run in own) for own in runs]

    def is_close(i: int) -> bool:
        if solvers[i].name in (Ours().name, FRESH):
            return True
        rivals = (t for s, t in zip(solvers, best, strict=True) if type(s) is type(solvers[i]))
        return best[i] <= CLOSE * min(rivals)

    return [i for i in range(len(solvers)) if best[i] < np.inf and is_close(i)]


def _figures(runs: list[Row]) -> Row:
    if failures := [run for run in runs if "remark" in run]:
        return failures[0]
    medians: Row = {
        key: median(run[key] for run in runs) for key in ("seconds", "idle") if key in runs[0]
    }
    # A rank that waits for another spins, so time off the processor went to other programs.
    if median(run["processor"] / run["seconds"] for run in runs) < 0.85:
        medians["remark"] = "the cores were shared with other work"
    return runs[0] | medians | {"runs": len(runs), "error": max(run["error"] for run in runs)}


def _warm_up(comm: Any, solver: Solver, problem: Problem) -> None:
    """Keep off the clock the loading of libraries, and what the problem's author knows."""
    small = tensors.ring(8, 2 * comm.size, problem.f)
    if isinstance(solver, Peer):
        _ = problem.symmetry
        Peer(solver.name, 1e-2)(small, comm)
    else:
        Ours()(small, comm)
    if warm_up := getattr(solver, "warm_up", None):  # for a solver that loads more than those
        warm_up(comm)


def _run(
    comm: Any,
    solver: Solver,
    problem: Problem,
    exact: np.ndarray,
    limit: float = 0,
    weigh: bool = False,
) -> Row:
    """Return the figures of one run, the same on every rank. `weigh` adds its memory."""
    before = memory.reset_peak() if weigh else 0
    comm.Barrier()
    end_job_after(limit)
    start, start_cpu = time.perf_counter(), time.process_time()
    try:
        answer, facts = solver(problem, comm)
    except TTAError as error:
        return {"solver": solver.name, "remark": f"{type(error).__name__}: {error}"[:120]}
    own = {"seconds": time.perf_counter() - start, "processor": time.process_time() - start_cpu}
    end_job_after(0)
    if weigh:
        own |= {"peak MB": (memory.peak() - before) / 1e6, "resident MB": memory.peak() / 1e6}
    if "timings" in facts:
        own["idle"] = facts["timings"]["waiting"] / facts["timings"]["solve"]
    everyone = comm.allgather(own)
    worst = {key: max(rank[key] for rank in everyone) for key in own}
    verdict = None if answer is None else facts | {"error": problem.error(answer, exact)}
    return {"solver": solver.name} | comm.bcast(verdict) | worst
