"""What a second rank gains on large slices, against the most that this machine allows."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import tta_mpi as tta

from . import cubes, tensors
from .launch import launch
from .meshes import graded_widths, line_elements, product
from .report import Row, Table, progress
from .turns import in_turn, ratio

JOB_LIMIT = 1200.0  # seconds
_MESH_SHIFT = 0.05  # for a series of several hundred terms


class Case(NamedTuple):
    """invsqrt, or with a mass the heat equation."""

    slices: list[Any]
    B: np.ndarray
    mass: Any = None

    def rows(self, comm: Any) -> "Case":
        """Return this rank's even share."""
        n = len(self.B)
        own = slice(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
        mass = None if self.mass is None else self.mass[own]
        return Case([matrix[own] for matrix in self.slices], self.B[own], mass)

    def solve(self, comm: Any, tensor: Callable[[Any], tta.Tensor] = tta.Tensor) -> Any:
        """Return the result and its whole answer, from the matrices in memory. Collective."""
        A = tensor(self.slices)
        if self.mass is None:
            result = tta.funm_multiply("invsqrt", A, self.B, comm=comm)
        else:
            result = tta.evolve(A, self.B, cubes.TIMES, mass=tensor([self.mass]), comm=comm)
        return result, result.gather(root=0)


def plane(n: float, n3: int = 1) -> Case:
    problem = tensors.ring(round(n**0.5), n3)
    return Case(problem.slices, problem.B)


def cube(n: float) -> Case:
    problem = tensors.screened_cube(round(n ** (1 / 3)))
    return Case(problem.slices, problem.B)


def mesh(n: float) -> Case:
    problem = tensors.mesh_laplacian(round(n), _MESH_SHIFT)
    return Case(problem.slices, problem.B)


def heat(n: float) -> Case:
    line = line_elements(graded_widths(round(n ** (1 / 3))))
    K, M = product(line, line, line)
    return Case([K], np.random.default_rng(0).random((K.shape[0], 1)), M)


PROBLEMS: dict[str, tuple[Callable[[float], Case], int]] = {
    "plane grid": (plane, 900**2),
    "cube": (cube, 100**3),
    "plane grid, n3 = 3": (partial(plane, n3=3), 900**2),
    "unordered mesh": (mesh, 400_000),
    "heat with a mass": (heat, 48**3),
}


def split(ranks: int, rounds: int) -> Table:
    rows = []
    for name, (make, n) in PROBLEMS.items():
        progress(name)
        rows.append({"problem": name} | launch(ranks, race, make, n, rounds, limit=JOB_LIMIT))
    columns = {"problem": "", "n": ",d", "steps": "d", "limit's steps": "d"}
    columns |= dict.fromkeys(("one rank", "limit", "whole", "by rows"), ".3f")
    columns |= {"speed-up": ".2f", "share, whole": ".0%", "share, by rows": ".0%", "idle": ".0%"}
    columns |= {"difference": ".0e"}
    note = (
        f"Seconds are medians, from matrices in memory to the answer on one rank. Each of {ranks} "
        "ranks is given A whole, or only its own rows. The limit is the time in which the ranks "
        f"solve independent problems of n / {ranks} rows, and a share is the limit over a time. "
        "Ratios are medians of those within a round. "
        "The speed-up is over one rank, with A whole. The difference is the largest relative one "
        "from the answer of one rank."
    )
    return Table("Split slices", columns, rows, note)


def race(comm: Any, make: Callable[[float], Case], n: int, rounds: int) -> Row:
    """Time the four ways in turn, round after round. Collective."""
    whole = make(n)
    part = make(n / comm.size)
    own_rows = whole.rows(comm)
    alone = comm.Split(comm.rank)
    ways = {
        "one rank": lambda: whole.solve(alone) if comm.rank == 0 else None,
        "limit": lambda: part.solve(alone),
        "whole": lambda: whole.solve(comm),
        "by rows": lambda: own_rows.solve(comm, partial(tta.Tensor.from_rows, comm=comm)),
    }
    plane(100**2).solve(alone)  # loads the libraries
    seconds, found = in_turn(comm, ways, rounds)
    return _figures(seconds, found) | {"n": n} if comm.rank == 0 else {}


def _figures(seconds: dict[str, list[float]], found: dict[str, Any]) -> Row:
    row: Row = {way: median(times) for way, times in seconds.items()}
    result = found["whole"][0]
    serial = found["one rank"][1]
    differences = [np.linalg.norm(found[way][1] - serial) for way in ("whole", "by rows")]
    return row | {
        "steps": result.steps,
        "limit's steps": found["limit"][0].steps,
        "speed-up": ratio(seconds["one rank"], seconds["whole"]),
        "share, whole": ratio(seconds["limit"], seconds["whole"]),
        "share, by rows": ratio(seconds["limit"], seconds["by rows"]),
        "idle": result.timings["waiting"] / result.timings["solve"],
        "difference": max(differences) / np.linalg.norm(serial),
    }
