"""The workloads beside the peers: who takes part, and the tables of their times."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .cache import cached
from .launch import JobError, TooSlowError, launch
from .machine import hardware
from .ours import FRESH, Ours
from .peers import PEERS, Peer, obstacle
from .problem import Problem
from .report import Row, Table, progress
from .timing import CLOSE, Solver, race, trial
from .tolerance import TARGET, loosest_tolerance
from .workloads import WORKLOADS, Workload

FIRST_LIMIT = 30.0  # seconds for a run, until a solver of the same side has set the pace
HOPELESS, LEAST_LIMIT = 3, 2.0  # after that: this multiple of its time, but at least these seconds

SUMMARY = {
    "workload": "",
    "problem": "",
    "ranks": "d",
    "ours": "",
    "seconds": ".3f",
    "fastest peer": "",
    "peer's seconds": ".2f",
    "ratio": ".1f",
    "fresh/Solver": ".1f",
    "error": ".1e",
    "peer's error": ".1e",
    "peak MB": ".0f",
    "peer's MB": ".0f",
    "idle": ".0%",
    "auto/our best": ".2f",
    "remark": "",
}
DETAILS = {
    "workload": "",
    "solver": "",
    "tolerance": ".0e",
    "seconds": ".3f",
    "runs": "d",
    "error": ".1e",
    "peak MB": ".0f",
    "method": "",
    "evidence": "",
    "kernel": "",
    "steps": "d",
    "matvecs": "d",
    "idle": ".0%",
    "remark": "",
}
SUMMARY_NOTE = (
    "Seconds are medians, from frontal slices in memory to the whole answer on rank 0; all "
    "solvers run in turn in one job. Ratio is the fastest peer's time over ours. Where "
    f"each step is a call, ours run on one Solver with rtol = {TARGET:g} over their number, and "
    "fresh/Solver is the time without the Solver over that. Errors are "
    "measured against an independent reference, at the worst time. Peak MB is the most that a "
    "rank's resident memory grows during a run, the answer included. Idle is the worst rank's "
    "waiting as a share of the solve."
)
DETAILS_NOTE = (
    f"Each peer has its default restart length, and the loosest power of ten as its tolerance at "
    f"which its measured error is {TARGET:g}. A peer, or a forced method of ours, is stopped once "
    f"a trial run has taken {HOPELESS} times as long as the best before it on its side (but at "
    f"least {LEAST_LIMIT:g} s), and is timed in one round only if it takes over {CLOSE} times the "
    "best."
)


def compare(
    names: Sequence[str],
    ours: Sequence[Ours],
    with_peers: bool,
    ranks: int,
    rounds: int,
    data: Path,
) -> list[Table]:
    summaries: list[Row] = []
    details: list[Row] = []
    for name in names:
        progress(name)
        workload = WORKLOADS[name]
        count = workload.ranks or ranks
        try:
            problem = launch(1, _build, workload, data) if workload.needs_data else workload.build()
            rows = _time_all(workload, problem, ours, with_peers, count, rounds)
        except JobError as error:
            summaries.append({"workload": name, "remark": f"skipped: {error}"})
            continue
        timed = (f"{row['solver']} {row['seconds']:.3f} s" for row in rows if "seconds" in row)
        progress(f"  {', '.join(timed)}")
        heading = {"workload": name, "problem": _describe(problem), "ranks": count}
        summaries.append(heading | summary(rows))
        details += [{"workload": name} | row for row in rows]
    return [
        Table("Workloads", SUMMARY, summaries, SUMMARY_NOTE),
        Table("Every solver", DETAILS, details, DETAILS_NOTE),
    ]


def summary(rows: list[Row]) -> Row:
    """Set the first row, which is ours, beside the fastest peer and our own best."""
    first = rows[0]
    figures = {key: first.get(key) for key in ("seconds", "error", "peak MB", "idle", "remark")}
    figures["ours"] = first.get("method")
    right = [row for row in rows if row.get("error", np.inf) <= TARGET]
    peers = [row for row in right if row["solver"] in PEERS]
    peer = min(peers, key=lambda row: row["seconds"], default=None)
    if peer:
        figures |= {"fastest peer": peer["solver"], "peer's seconds": peer["seconds"]}
        figures |= {"peer's error": peer["error"], "peer's MB": peer["peak MB"]}
    if first not in right:
        return figures | {"remark": first.get("remark", f"our error is past {TARGET:g}")}
    if peer:
        figures["ratio"] = peer["seconds"] / first["seconds"]
    for row in right:
        if row["solver"] == FRESH:
            figures["fresh/Solver"] = row["seconds"] / first["seconds"]
    others = (*PEERS, FRESH)
    if first["solver"] == Ours().name and sum(row["solver"] not in others for row in rows) > 1:
        best = min(row["seconds"] for row in right if row["solver"] not in others)
        figures["auto/our best"] = first["seconds"] / best
    return figures


def _time_all(
    workload: Workload,
    problem: Problem,
    ours: Sequence[Ours],
    with_peers: bool,
    ranks: int,
    rounds: int,
) -> list[Row]:
    exact = workload.exact(problem)
    entries = _enter_ours(ours, problem, exact, ranks)
    entries += [replace(ours[0], fresh=True)] if problem.stepwise else []
    entries += _enter_peers(workload, problem, exact, ranks) if with_peers else []
    solvers = [entry for entry in entries if not isinstance(entry, dict)]
    timed = iter(launch(ranks, race, solvers, problem, exact, rounds, limit=300 * rounds))
    return [entry if isinstance(entry, dict) else next(timed) for entry in entries]


def _enter_ours(
    ours: Sequence[Ours], problem: Problem, exact: np.ndarray, ranks: int
) -> list[Solver | Row]:
    """Return each method's solver, or else the row that says why it is left out."""
    if len(ours) == 1:
        return [ours[0]]
    entries: list[Solver | Row] = []
    limit = FIRST_LIMIT
    for solver in ours:
        run = _try(solver, problem, exact, ranks, limit)
        entries.append(run if "remark" in run else solver)
        limit = _next_limit(limit, run)
    return entries


def _enter_peers(
    workload: Workload, problem: Problem, exact: np.ndarray, ranks: int
) -> list[Solver | Row]:
    """Return each peer at its tolerance, or else the row that says why it is left out."""
    entries: list[Solver | Row] = []
    limit = FIRST_LIMIT
    for name in sorted(workload.peers, key=lambda name: name != workload.pace_setter):
        if reason := obstacle(name, problem.f):
            entries.append({"solver": name, "remark": reason})
            continue
        cycles = workload.scipy_cycles if name == "SciPy Krylov" else Peer.cycles
        key = (name, cycles, problem.fingerprint, ranks, hardware())
        tune = partial(_tune, name, cycles, problem, exact, ranks, limit)
        run = cached("tolerances", key, tune)
        entries.append(run if "remark" in run else Peer(name, run.get("tolerance"), cycles))
        limit = _next_limit(limit, run)
    return entries


def _tune(
    name: str, cycles: int, problem: Problem, exact: np.ndarray, ranks: int, limit: float
) -> Row:
    """Return a peer's run at the loosest tolerance that meets the target, or why there is none."""
    progress(f"  finding the tolerance of {name}")
    runs: dict[float | None, Row] = {}

    def error_at(tolerance: float | None) -> float | None:
        runs[tolerance] = _try(Peer(name, tolerance, cycles), problem, exact, ranks, limit)
        return runs[tolerance].get("error")

    if name == "SciPy expm_multiply":
        error_at(None)
        return runs[None]
    if tolerance := loosest_tolerance(error_at):
        return runs[tolerance]
    for tried in sorted(filter(None, runs), reverse=True):
        if "remark" in runs[tried]:
            return runs[tried] | {"tolerance": tried}
    least = min(run["error"] for run in runs.values())
    return {"solver": name, "error": least, "remark": f"no tolerance reaches {TARGET:g}"}


def _try(solver: Solver, problem: Problem, exact: np.ndarray, ranks: int, limit: float) -> Row:
    try:
        return launch(ranks, trial, solver, problem, exact, limit)
    except TooSlowError:
        return {"solver": solver.name, "remark": f"stopped after {limit:.1f} s"}
    except JobError as error:
        return {"solver": solver.name, "remark": str(error)}


def _next_limit(limit: float, run: Row) -> float:
    if run.get("error", np.inf) > TARGET:
        return limit
    return min(limit, max(LEAST_LIMIT, HOPELESS * run["processor"]))


def _build(_: object, workload: Workload, data: Path) -> Problem:
    """Build in a job, as reading files starts MPI, after which no job could be launched."""
    return workload.build(data)


def _describe(problem: Problem) -> str:
    return f"{problem.task}; B is {' x '.join(map(str, problem.B.shape))}"
