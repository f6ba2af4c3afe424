"""Large stiff problems in a cube: beside the peers, as they grow, and on several ranks."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta

from . import cubes, memory, stiff_peers
from .cache import cached
from .cubes import CONTRAST, TIMES
from .launch import JobError, launch
from .meshes import Pencil, graded_widths, line_elements, product
from .pdes import LIMIT, Heat, Ours, compared, tuned_peers
from .peers import Peer
from .report import Row, Table, progress
from .scaling import MEMORY_NOTE, add_ratios
from .stiff_peers import Lanczos, Multigrid, OverMass, PlainCG, fewest_steps
from .timing import CLOSE, race, trial
from .tolerance import TARGET

TABLES = ("problems", "growth", "memory")
GRADING = 30  # the largest width of the graded mesh over the smallest
PROBLEMS: dict[str, tuple[Callable[[int], tuple[Heat, np.ndarray]], int]] = {
    "trilinear elements": (cubes.trilinear, 36),
    "graded trilinear elements": (partial(cubes.trilinear, grading=GRADING), 36),
    "inclusions": (cubes.inclusions, 40),
    "Poisson": (cubes.poisson, 32),
}
FORCED = ("jacobi", "amg")
FORCED_LIMIT = 60.0  # seconds of processor time, so that a poor choice does not hold up the table
JOB_LIMIT = 1800.0  # seconds, which only a job that hangs or factorises a large cube should meet
RING_SIDES = (70, 100)  # a million unknowns in all, and a million in each layer
LAYERS = 3
EXCHANGE = 10.0  # a rate like the slowest mode's 3π², so that the layers still differ at the end
MOST_MB = 2000  # the target for a rank's whole process
_AT_TIMES = f"at the times {', '.join(f'{t:g}' for t in TIMES)}"


def tables(names: Sequence[str], ranks: int, rounds: int, side: int | None) -> list[Table]:
    """Return the named tables. `side` replaces each cube's number of unknowns along an axis."""
    makers = {
        "problems": partial(problems, rounds),
        "growth": partial(growth, rounds),
        "memory": partial(ring_by_rows, ranks),
    }
    return [makers[name](side) for name in names]


def problems(rounds: int, side: int | None) -> Table:
    rows = []
    for name, (make, own_side) in PROBLEMS.items():
        title = f"{name}, {side or own_side}³"
        progress(title)
        problem, exact = make(side or own_side)
        entries = [*_forced(problem, exact), *_peers(problem, exact)]
        timed = compared(entries, problem, exact, rounds, JOB_LIMIT)
        rows += [{"problem": title} | row for row in timed]
    columns = {"problem": "", "solver": "", "tolerance": ".0e", "steps": "d", "seconds": ".3f"}
    columns |= {"over ours": ".2f", "error": ".1e", "method": "", "remark": ""}
    note = (
        "Seconds are medians on one rank, from sparse matrices in memory to the whole answer. Over "
        "ours is a time over that of tta-mpi with its default options. The heat problems have "
        f"cold walls and a random start, and are solved {_AT_TIMES}. The elements have a "
        f"consistent mass, and the graded widths grow {GRADING} times along each axis. The eight "
        f"inclusions conduct {CONTRAST:,.0f} times as well as the rest. The expert's Lanczos is "
        "shift-and-invert with Jacobi and cg inside, and takes the fewest steps at which its "
        f"measured error is {TARGET:g}. Each other peer has the loosest power of ten as its "
        f"tolerance that does so. It is stopped after {LIMIT:g} s, or {CLOSE} times the best "
        "library's time so far. With a mass, SLEPc gets inv(M) K as a shell matrix."
    )
    return Table("Large stiff problems", columns, rows, note)


def _forced(problem: Heat, exact: np.ndarray) -> Iterator[Any]:
    """Yield tta_mpi with each preconditioner, or else the row that says why it is left out."""
    for solver in map(Ours, FORCED):
        try:
            run = launch(1, trial, solver, problem, exact, FORCED_LIMIT)
        except JobError as error:
            run = {"solver": solver.name, "remark": str(error)}
        yield run if "remark" in run else solver


def _peers(problem: Heat, exact: np.ndarray) -> Iterator[Any]:
    if problem.times is None:
        # The slower one is first, or it would be stopped before it gave a figure.
        yield from tuned_peers(
            {"PETSc CG with GAMG": Multigrid, "SciPy cg": PlainCG}, problem, exact
        )
        return
    key = (problem.fingerprint, Path(stiff_peers.__file__).read_text())
    steps = cached("lanczos-steps", key, partial(launch, 1, fewest_steps, problem, exact))
    yield Lanczos(steps) if steps else {"solver": Lanczos.name, "remark": f"misses {TARGET:g}"}
    kind = Peer if problem.mass is None else OverMass
    yield from tuned_peers(dict.fromkeys(("SLEPc krylov", "SLEPc expokit"), kind), problem, exact)


def growth(rounds: int, side: int | None) -> Table:
    make, own_side = PROBLEMS["trilinear elements"]
    small = side or own_side
    rows = []
    for size in (small, round(small * 10 ** (1 / 3))):
        progress(f"growth, {size}³")
        problem, exact = make(size)
        try:
            (run,) = launch(1, race, [Ours()], problem, exact, rounds, limit=JOB_LIMIT)
        except JobError as error:
            run = {"remark": str(error)}
        rows.append({"n": size**3} | run)
    add_ratios(rows, "n", "n grows")
    add_ratios(rows, "seconds", "time grows")
    add_ratios(rows, "peak MB", "memory grows")
    columns = {"n": ",d", "n grows": ".1f", "seconds": ".3f", "time grows": ".1f"}
    columns |= {"peak MB": ".0f", "memory grows": ".1f", "error": ".1e", "method": "", "remark": ""}
    note = f"Heat on trilinear elements with a mass, {_AT_TIMES}, on one rank. {MEMORY_NOTE}"
    return Table("Ten times the unknowns", columns, rows, note)


def ring_by_rows(ranks: int, side: int | None) -> Table:
    rows = []
    for size in (side,) if side else RING_SIDES:
        progress(f"{LAYERS} layers of {size}³ on {ranks} ranks")
        try:
            runs = launch(ranks, solve_ring, size, limit=JOB_LIMIT)
        except JobError as error:
            runs = [{"remark": str(error)}]
        rows += [{"unknowns": LAYERS * size**3} | run for run in runs]
    columns = {"unknowns": ",d", "rank": "d", "seconds to build": ".1f", "seconds to solve": ".1f"}
    columns |= {"resident MB, built": ".0f", "resident MB": ".0f"}
    columns |= {"error": ".1e", "method": "", "remark": ""}
    note = (
        f"Heat on trilinear elements with a mass, {_AT_TIMES}. There are {LAYERS} layers, "
        f"and each exchanges heat with both others through {EXCHANGE:g} times the "
        "mass. A rank builds only its own rows, gives them to Tensor.from_rows, and keeps its own "
        "rows of the answer. Resident MB is the most that its whole process has held, once the "
        f"tensors are built and then after the solve. The target is {MOST_MB:,}."
    )
    return Table("A ring of cubes, given by rows", columns, rows, note)


def solve_ring(comm: Any, side: int) -> list[Row]:
    """Build and solve the ring of cubes, and return each rank's figures. Collective."""
    planes = range(side * comm.rank // comm.size, side * (comm.rank + 1) // comm.size)
    line = line_elements(graded_widths(side))
    comm.Barrier()
    start = time.perf_counter()
    A, mass = _ring_tensors(line, planes, comm)
    B = _ring_start(side, planes)
    row: Row = {"rank": comm.rank, "seconds to build": time.perf_counter() - start}
    row["resident MB, built"] = memory.peak() / 1e6

    start = time.perf_counter()
    result = tta.evolve(A, B, TIMES, mass=mass)
    row["seconds to solve"] = time.perf_counter() - start
    row["resident MB"] = memory.peak() / 1e6  # before the reference, which has all the rows

    exact = _ring_reference(line, _ring_start(side, range(side)))
    own_squares = np.sum(abs(result.local - exact[:, result.rows]) ** 2, axis=(1, 2))
    errors = np.sqrt(comm.allreduce(own_squares)) / np.linalg.norm(exact, axis=(1, 2))
    return comm.allgather(row | {"error": errors.max(), "method": result.method})


def _ring_tensors(line: Pencil, planes: range, comm: Any) -> tuple[tta.Tensor, tta.Tensor]:
    """Return A and the mass. A tensor copies its rows, so ours do not outlive this call."""
    square = product(line, line)
    entries = line.mass[planes].nnz * square.mass.nnz
    shape = (len(planes) * square.mass.shape[0], line.mass.shape[0] ** 3)
    own_values = np.empty(entries)
    mass_values = np.empty(entries)
    columns = np.empty(entries, np.int32)
    starts = [np.zeros(1, np.int32)]
    # One plane at a time, since a Kronecker product takes several times the memory of its result.
    for i in planes:
        K, M = product(Pencil(line.stiffness[[i]], line.mass[[i]]), square)
        first = starts[-1][-1]
        place = slice(first, first + M.nnz)
        own_values[place] = (K + 2 * EXCHANGE * M).data  # the sum has the pattern of M
        mass_values[place] = M.data
        columns[place] = M.indices
        starts.append(first + M.indptr[1:])
    own = sp.csr_array((own_values, columns, np.concatenate(starts)), shape)
    rows = sp.csr_array((mass_values, columns, own.indptr), shape)
    mass = tta.Tensor.from_rows([rows], comm=comm)
    rows.data *= -EXCHANGE
    return tta.Tensor.from_rows([own, rows, rows], comm=comm), mass


def _ring_start(side: int, planes: range) -> np.ndarray:
    """Return these planes of a random start that is the same on any number of ranks."""
    return np.vstack([np.random.default_rng(i).random((side**2, LAYERS)) for i in planes])


def _ring_reference(line: Pencil, B: np.ndarray) -> np.ndarray:
    """Return the whole answer. The exchange commutes with the diffusion, so they act in turn."""
    exchange = EXCHANGE * la.circulant([2, -1, -1])
    diffused = (cubes.by_line_modes(line, partial(cubes.decay, t), B) for t in TIMES)
    return np.array([U @ la.expm(-t * exchange) for t, U in zip(TIMES, diffused, strict=True)])
