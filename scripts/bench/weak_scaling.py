"""A rank's peak memory on few ranks and on many, with its own rows fixed."""

import os
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from . import memory
from .launch import launch
from .report import Row, Table, progress

SIDE = 40  # each rank has a cube of so many points along an axis
MANY = 32
_OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def peaks(ranks: int, _: int) -> Table:
    found = {}
    for count in (ranks, MANY):
        progress(f"{count} ranks")
        with patch.dict(os.environ, _OVERSUBSCRIBED):
            found[count] = launch(count, solve_bar)
    few, many = f"MB on {ranks} ranks", f"MB on {MANY} ranks"
    rows: list[Row] = [
        {"solve": name, few: own, many: found[MANY][name], "ratio": found[MANY][name] / own}
        for name, own in found[ranks].items()
    ]
    note = (
        f"Diffusion in a bar, of which each rank builds and keeps {SIDE}³ rows. MB is the most "
        "that any rank's resident memory grows, from its matrices to its part of the answer."
    )
    columns = {"solve": "", few: ".1f", many: ".1f", "ratio": ".2f"}
    return Table("Memory with the rows of a rank fixed", columns, rows, note)


def solve_bar(comm: Any) -> dict[str, float]:
    """Return the megabytes of each solve. Collective."""
    K, identity = _own_rows(comm)
    M = sp.csr_array(identity - K / 24)
    b = np.random.default_rng(comm.rank).standard_normal(K.shape[0])
    solves: dict[str, dict[str, Any]] = {
        "series": {"method": "chebyshev"},
        "Arnoldi": {"method": "arnoldi"},
        "Jacobi's iteration, with a mass": {"method": "shift-invert", "preconditioner": "jacobi"},
    }
    tta.evolve(tta.Tensor.from_rows([K], comm), b, [0.01])  # loads the libraries
    megabytes = {}
    for name, options in solves.items():
        before = memory.reset_peak()
        mass = tta.Tensor.from_rows([M], comm) if "preconditioner" in options else None
        tta.evolve(tta.Tensor.from_rows([K], comm), b, [2.0], mass=mass, **options)
        megabytes[name] = max(comm.allgather(memory.peak() - before)) / 1e6
    return megabytes


def _own_rows(comm: Any) -> tuple[sp.csr_array, sp.csr_array]:
    """Return those of the seven-point Laplacian and of the identity."""

    def line(m: int) -> sp.csr_array:
        return sp.csr_array(sp.diags([-1.0, 2, -1], [-1, 0, 1], (m, m)))

    length = SIDE * comm.size
    planes = slice(SIDE * comm.rank, SIDE * (comm.rank + 1))
    chosen = sp.eye_array(length, format="csr")[planes]
    plane = sp.eye_array(SIDE**2, format="csr")
    along = sp.kron(line(length)[planes], plane, "csr")
    across = sp.kron(chosen, sp.kronsum(line(SIDE), line(SIDE)), "csr")
    return sp.csr_array(along + across), sp.csr_array(sp.kron(chosen, plane, "csr"))
