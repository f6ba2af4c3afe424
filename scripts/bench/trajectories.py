"""The time and the memory of `trajectory`, beside those of `evolve` at the same times."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import tta_mpi as tta

from . import memory, tensors
from .launch import launch
from .problem import Problem
from .report import Row, Table, progress
from .turns import in_turn, ratio

STATES = 600
COLUMNS = {
    "problem": "",
    "unknowns": ",d",
    "ranks": "d",
    "evolve": ".2f",
    "trajectory": ".2f",
    "trajectory/evolve": ".2f",
    "evolve's MB": ".0f",
    "trajectory's MB": ".0f",
    "at ten times the states": ".0f",
    "difference": ".0e",
}
NOTE = (
    f"Times are median seconds for {STATES} states at the default tolerance. MB is the most that a "
    "rank's resident memory grows. The difference is the largest relative one from evolve's states "
    "at a tenth of that tolerance."
)


def _at_many_times(make: Callable[[], Problem]) -> Problem:
    problem = make()
    assert problem.times is not None
    return replace(problem, times=np.linspace(0, problem.times[-1], STATES))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "stiff heat": partial(tensors.heat, 120, np.ones(1)),
    "convection in a cube": partial(tensors.cube, 24, 6, np.array([0.01])),
    "a chain of 15 spins": partial(tensors.spins, 15, 20),
    "Lindblad's equation": partial(tensors.cavity, 120, 5),
    "a wave": partial(tensors.membrane, 150, 1),
}


def tables(ranks: int, repeats: int) -> list[Table]:
    rows = []
    for name, make in PROBLEMS.items():
        progress(name)
        rows.append({"problem": name, "ranks": ranks} | launch(ranks, measure, make, repeats))
    return [Table("Trajectories", COLUMNS, rows, NOTE)]


def measure(comm: Any, make: Callable[[], Problem], repeats: int) -> Row:
    problem = _at_many_times(make)
    A = tta.Tensor(problem.slices)
    B = problem.B
    times = np.asarray(problem.times)

    def evolve() -> None:
        tta.evolve(A, B, times, comm=comm)

    def trajectory(times: np.ndarray = times) -> None:
        deque(tta.trajectory(A, B, times, comm=comm), maxlen=0)

    def megabytes(call: Callable[[], None]) -> float:
        before = memory.reset_peak()
        call()
        return max(comm.allgather(memory.peak() - before)) / 1e6

    closer = tta.evolve(A, B, times, rtol=1e-9, comm=comm)
    difference = 0.0
    for index, state in enumerate(tta.trajectory(A, B, times, comm=comm)):
        U = closer.at(index).gather()
        difference = max(difference, float(np.linalg.norm(state.gather() - U) / np.linalg.norm(U)))
    del closer
    seconds, _ = in_turn(comm, {"evolve": evolve, "trajectory": trajectory}, repeats)
    many = np.linspace(0, times[-1], 10 * STATES)
    return {way: median(own) for way, own in seconds.items()} | {
        "unknowns": B.size,
        "trajectory/evolve": ratio(seconds["trajectory"], seconds["evolve"]),
        "evolve's MB": megabytes(evolve),
        "trajectory's MB": megabytes(trajectory),
        "at ten times the states": megabytes(partial(trajectory, many)),
        "difference": difference,
    }
