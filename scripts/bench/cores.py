"""What more cores gain on each workload, as ranks and as threads."""

import os
from collections.abc import Callable
from statistics import median
from typing import Any
from unittest.mock import patch

from threadpoolctl import threadpool_limits

from .launch import launch
from .ours import Ours
from .problem import Problem
from .report import Row, Table, progress
from .turns import in_turn, ratio
from .workloads import DEFAULT_DATA, WORKLOADS

_COLUMNS = {"workload": "", "one core": ".3f", "more cores": ".3f", "speed-up": ".2f"}
_NOTE = "Seconds are medians, and the speed-up is the median of those within a round."


def workloads(ranks: int, rounds: int) -> Table:
    rows = _of_each(lambda problem: launch(ranks, _as_ranks, problem, rounds))
    return Table(f"{ranks} ranks beside one", _COLUMNS | {"idle": ".0%"}, rows, _NOTE)


def threads(_: int, rounds: int) -> Table:
    unlimited = {name: text for name, text in os.environ.items() if "_NUM_THREADS" not in name}
    with patch.dict(os.environ, unlimited, clear=True):
        rows = _of_each(lambda problem: launch(1, _as_threads, problem, rounds))
    return Table("One process with its default threads, beside one thread", _COLUMNS, rows, _NOTE)


def _of_each(measure: Callable[[Problem], Row]) -> list[Row]:
    rows = []
    for name, workload in WORKLOADS.items():
        if DEFAULT_DATA.is_dir() or not workload.needs_data:
            progress(name)
            rows.append({"workload": name} | measure(workload.build()))
    return rows


def _as_ranks(comm: Any, problem: Problem, rounds: int) -> Row:
    alone = comm.Split(comm.rank)
    return _race(comm, problem, rounds, lambda: None if comm.rank else Ours()(problem, alone))


def _as_threads(comm: Any, problem: Problem, rounds: int) -> Row:
    def on_one_thread() -> None:
        with patch.dict(os.environ, OMP_NUM_THREADS="1"), threadpool_limits(1):
            Ours()(problem, comm)

    return _race(comm, problem, rounds, on_one_thread)


def _race(comm: Any, problem: Problem, rounds: int, on_one_core: Callable[[], object]) -> Row:
    ways = {"one core": on_one_core, "more cores": lambda: Ours()(problem, comm)}
    in_turn(comm, ways, 1)  # loads the libraries
    seconds, found = in_turn(comm, ways, rounds)
    row: Row = {way: median(times) for way, times in seconds.items()}
    if timings := found["more cores"][1].get("timings"):
        row["idle"] = timings["waiting"] / timings["solve"]
    return row | {"speed-up": ratio(*seconds.values())}
