"""Heat traces at 30 times: one call, beside the dearest time alone and a call for each."""

import time
from functools import partial
from typing import Any

import numpy as np

import tta_mpi as tta

from .launch import launch
from .networks import grid
from .report import Row, Table, progress

SIDE = 30
TIMES = np.geomspace(1e-3, 10, 30)
RTOL = 1e-2


def tables(repeats: int) -> list[Table]:
    progress("30 traces beside one")
    columns = {"call": "", "probes": ",", "error": ".1e", "seconds": ".2f", "ratio": ".1f"}
    note = (
        f"The trace of exp(-tL) for the Laplacian of a {SIDE}³ grid, at {len(TIMES)} times from "
        f"{TIMES[0]:g} to {TIMES[-1]:g}, with rtol={RTOL:g}. The error is the worst relative one, "
        "against the known eigenvalues. Seconds are the least processor time on one rank."
    )
    return [Table("30 traces beside one", columns, launch(1, _race, repeats), note)]


def _race(comm: Any, repeats: int) -> list[Row]:
    L, eigenvalues = grid(SIDE, 3)
    tta.trace("exp", np.eye(2))  # loads the libraries

    def measured(call: Any, times: np.ndarray) -> Row:
        seconds = []
        for _ in range(repeats):
            start = time.process_time()
            found = call()
            seconds.append(time.process_time() - start)
        exact = np.exp(-np.multiply.outer(times, eigenvalues)).sum(axis=-1)
        error = np.max(abs(found.value / exact - 1))
        return {"probes": found.samples, "error": error, "seconds": min(seconds)}

    each = [measured(partial(tta.trace, "exp", -t * L, RTOL), t) for t in TIMES]
    dearest = max(each, key=lambda row: row["seconds"])
    apart = {name: sum(row[name] for row in each) for name in ("probes", "seconds")}
    rows = {
        "the dearest time alone": dearest,
        "all times in one call": measured(partial(tta.trace, "exp", L, RTOL, times=-TIMES), TIMES),
        "a call for each time": apart | {"error": max(row["error"] for row in each)},
    }
    return [
        row | {"call": call, "ratio": row["seconds"] / dearest["seconds"]}
        for call, row in rows.items()
    ]
