"""How our time and memory grow with the size of the tensor and the number of ranks."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from . import tensors
from .cores import threads, workloads
from .launch import launch
from .ours import Ours
from .ranks import split
from .references import by_bessel_series, by_series, by_taylor_slices
from .report import Row, Table, progress
from .timing import race
from .weak_scaling import peaks
from .workloads import RING_REFERENCE, Workload, by_two_routes

RUN = {"method": "", "steps": "d", "error": ".1e", "remark": ""}
MEMORY_NOTE = "Peak MB is the most that a rank's resident memory grows during a run."


def scaling(names: Sequence[str], ranks: int, rounds: int) -> list[Table]:
    tables = []
    for name in names:
        progress(name)
        tables.append(STUDIES[name](ranks, rounds))
    return tables


def growth(ranks: int, rounds: int) -> Table:
    """Time each problem, and then the same with one of its sizes ten times as large."""
    lattice = partial(tensors.schroedinger, 100, 4)
    groups = {
        "ring": {
            "": _ring(126, 16),
            "n": _ring(400, 16),
            "n3": _ring(126, 160),
            "columns": _ring(126, 16, columns=10),
        },
        "oscillatory": {
            grown: Workload(partial(lattice, np.array([t])), by_bessel_series)
            for grown, t in (("", 60.0), ("t", 600.0))
        },
        "wave": {
            grown: Workload(partial(tensors.membrane, 100, t), by_two_routes)
            for grown, t in (("", 0.5), ("t", 5))
        },
    }
    rows = []
    for name, sizes in groups.items():
        group = [
            {"problem": name, "ten times": grown} | _time(workload, ranks, rounds)
            for grown, workload in sizes.items()
        ]
        add_ratios(group, "seconds", "time grows")
        add_ratios(group, "peak MB", "memory grows")
        rows += group
    columns = {"problem": "", "ten times": "", "seconds": ".3f", "time grows": ".1f"}
    columns |= {"peak MB": ".0f", "memory grows": ".1f"} | RUN
    note = (
        "The ring starts from n = 15,876, n3 = 16 and one column, with invsqrt. The oscillatory "
        "problem starts from n = 10,000, n3 = 4 and t = 60, and the wave from n = 20,000 and "
        f"t = 0.5. {MEMORY_NOTE}"
    )
    return Table("Ten times n, n3, the columns and t", columns, rows, note)


def waves(ranks: int, _: int) -> Table:
    workload = Workload(partial(tensors.contacts, 20_000, 256, 2000), by_taylor_slices)
    rows = [{"ranks": ranks} | _time(workload, ranks, rounds=1)]
    columns = {"ranks": "d", "seconds": ".2f", "resident MB": ".0f", "peak MB": ".0f"} | RUN
    note = (
        "exp of 256 layers of 2,000 random edges, with n = 20,000. Resident MB is the most that a "
        f"rank holds in all: Python, the libraries, the input and the reference too. {MEMORY_NOTE}"
    )
    return Table("Waves", columns, rows, note)


def budget(ranks: int, _: int) -> Table:
    near_singular = partial(tensors.ring, 400, 3, couplings=(0.012, -0.0015, -0.0005))
    workload = Workload(near_singular, partial(by_series, centre=4.012, focus=3.98))
    rows = [
        {"ranks": count} | _time(workload, count, rounds=1, max_memory=64 * 10**6)
        for count in (1, ranks)
    ]
    columns = {"ranks": "d", "seconds": ".2f", "peak MB": ".0f"} | RUN
    note = f"ring(400, 3) with the couplings 0.012, -0.0015 and -0.0005; invsqrt. {MEMORY_NOTE}"
    return Table("max_memory = 64 MB", columns, rows, note)


STUDIES: dict[str, Callable[[int, int], Table]] = {
    study.__name__: study for study in (growth, split, workloads, peaks, threads, waves, budget)
}


def _ring(n0: int, n3: int, columns: int | None = None) -> Workload:
    return Workload(partial(tensors.ring, n0, n3, columns=columns), RING_REFERENCE)


def _time(workload: Workload, ranks: int, rounds: int, **options: int) -> Row:
    problem = workload.build()
    solvers = [Ours(options=options)]
    return launch(ranks, race, solvers, problem, workload.exact(problem), rounds)[0]


def add_ratios(rows: list[Row], key: str, heading: str, power: int = 1) -> None:
    """Set each row's figure against the first row's."""
    for row in rows[1:]:
        if key in row and key in rows[0]:
            row[heading] = (row[key] / rows[0][key]) ** power
