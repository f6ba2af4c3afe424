"""Expectation values along a trajectory of a spin chain, beside QuTiP's sesolve."""

import time
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from . import tensors
from .launch import launch
from .machine import versions
from .references import by_bessel_series
from .report import Row, Table, progress
from .tolerance import TARGET, loosest_tolerance

SPINS = 14
TIMES = np.linspace(0, 10, 101)
INTEGRATORS = ("adams", "dop853", "krylov")  # QuTiP's default, and its fastest of two other kinds
FASTEST_KRYLOV = {"algorithm": "lanczos", "krylov_dim": 50}  # of those tried, with 20 to 50 vectors
COLUMNS = {"solver": "", "tolerance": ".0e", "seconds": ".2f", "over ours": ".1f", "error": ".1e"}


def tables(repeats: int) -> list[Table]:
    note = (
        f"{SPINS} spins, with an expectation value at each of {len(TIMES)} times up to "
        f"{TIMES[-1]:g}. Seconds are medians on one rank, from QuTiP's objects. The error is that "
        f"of the last state. Each integrator of {versions('qutip')} has the loosest tolerance at "
        f"which that is below {TARGET:g}."
    )
    return [Table("Beside QuTiP", COLUMNS, launch(1, measure, SPINS, repeats, limit=1800), note)]


def measure(_: Any, spins: int, repeats: int) -> list[Row]:
    import qutip

    problem = tensors.spins(spins, TIMES[-1])
    exact = by_bessel_series(problem)[0]
    H, start = qutip.Qobj(-1j * problem.slices[0]), qutip.Qobj(problem.B)
    first_spin = qutip.Qobj(sp.diags(np.resize([1.0, -1.0], 2**spins), format="csr"))

    def ours(tolerance: float) -> float:
        A = 1j * H.data_as()
        for state in tta.trajectory(A, start.full(), TIMES, rtol=tolerance):
            psi = qutip.Qobj(state.gather())
            qutip.expect(first_spin, psi)
        return float(np.linalg.norm(psi.full() - exact))

    def sesolve(method: str, tolerance: float) -> float:
        options = {"method": method, "store_final_state": True, "nsteps": 10**5}
        if method == "krylov":
            options |= {"atol": tolerance, **FASTEST_KRYLOV}
        else:
            options |= {"rtol": tolerance, "atol": tolerance / 100}  # as in QuTiP's defaults
        result = qutip.sesolve(H, start, TIMES, e_ops=[first_spin], options=options)
        return float(np.linalg.norm(result.final_state.full() - exact))

    def timed(name: str, solve: Any, tolerance: float | None) -> Row:
        progress(name)
        if tolerance is None:
            return {"solver": f"{name}, which misses {TARGET:g}"}
        seconds = []
        for _ in range(repeats):
            before = time.perf_counter()
            error = solve(tolerance)
            seconds.append(time.perf_counter() - before)
        return {"solver": name, "tolerance": tolerance, "seconds": median(seconds), "error": error}

    ours(TARGET)  # loads the libraries, as the search for a tolerance does for QuTiP
    rows = [timed("trajectory", ours, TARGET)]
    for method in INTEGRATORS:
        solve = partial(sesolve, method)
        row = timed(f"sesolve, {method}", solve, loosest_tolerance(solve))
        if "seconds" in row:
            row["over ours"] = row["seconds"] / rows[0]["seconds"]
        rows.append(row)
    return rows
