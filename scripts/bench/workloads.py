"""The timed problems: each one's size, and where its reference answer comes from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from . import tensors
from .cache import cached
from .peers import PEERS
from .problem import Problem
from .references import by_bessel_series, by_contour, by_positive_series, by_series, by_taylor_steps
from .survey.question import Question
from .survey.references import MARGIN, reference
from .tolerance import TARGET

DEFAULT_DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "graphs"

RING_REFERENCE = partial(by_series, centre=4.3, focus=4.15)


@dataclass(frozen=True)
class Workload:
    make: Callable[..., Problem]
    reference: Callable[[Problem], np.ndarray]
    needs_data: bool = False
    ranks: int | None = None  # by default, as many as the command asks for
    peers: tuple[str, ...] = PEERS
    pace_setter: str = "SciPy Krylov"  # the peer tuned first, whose time limits the others' trials
    scipy_cycles: int = 20  # SciPy's default, raised only where needed: it allocates H for all

    def build(self, data: Path = DEFAULT_DATA) -> Problem:
        return self.make(data) if self.needs_data else self.make()

    def exact(self, problem: Problem) -> np.ndarray:
        return cached("references", problem.fingerprint, partial(self.reference, problem))


def by_two_routes(problem: Problem) -> np.ndarray:
    """Return the survey's reference, which owes nothing to expm_multiply."""
    B = problem.B.reshape(len(problem.B), -1, len(problem.slices))
    exact, uncertainty = reference(Question(problem.slices, B, problem.f, problem.times), None)
    if MARGIN * uncertainty > TARGET:
        raise ArithmeticError(f"The two references differ by {uncertainty:.1e}.")
    return exact.reshape(problem.B.shape if problem.times is None else (-1, *problem.B.shape))


def _serial(make: Callable[[], Problem], exact: Callable = by_two_routes) -> Workload:
    return Workload(make, exact, ranks=1, peers=("SciPy expm_multiply",))


WORKLOADS = {
    "heat": Workload(partial(tensors.heat, 50, np.linspace(0.01, 1, 100)), by_contour),
    "stiff": Workload(
        partial(tensors.heat, 120, np.linspace(0.1, 1, 10)),
        by_contour,
        pace_setter="SLEPc expokit",
        scipy_cycles=100,
    ),
    "graphs": Workload(
        tensors.graphs, by_taylor_steps, needs_data=True, pace_setter="SciPy expm_multiply"
    ),
    "many": Workload(partial(tensors.ring, 30, 512), RING_REFERENCE),
    "large": Workload(partial(tensors.ring, 400, 16), RING_REFERENCE),
    "cube": Workload(
        partial(tensors.cube, 40, 6, np.linspace(0.02, 0.06, 3)),
        by_taylor_steps,
    ),
    "network": Workload(partial(tensors.network, 60_000, 6, 120_000), by_positive_series),
    "log": Workload(
        partial(tensors.precision, 300, 14),
        partial(by_series, centre=4.2, focus=4.1),
    ),
    "dense": Workload(
        partial(tensors.dense, 2000, 4),
        partial(by_series, centre=1.15, focus=0.01),
    ),
    "lateral": Workload(partial(tensors.ring, 150, 6, "sqrt", columns=8), RING_REFERENCE),
    "oscillatory": Workload(
        partial(tensors.schroedinger, 200, 4, np.linspace(20, 60, 3)),
        by_taylor_steps,
    ),
    "spins": _serial(partial(tensors.spins, 16, 20), by_bessel_series),
    "lindblad": _serial(partial(tensors.cavity, 60, 50)),
    "wave": _serial(partial(tensors.membrane, 150, 1)),
    "columns": _serial(partial(tensors.communicability, 3000, 500)),
    "steps": _serial(partial(tensors.short_steps, 1000, 1000)),
    "mesh": Workload(
        partial(tensors.mesh, 50_000, 6),
        partial(by_series, centre=1.03, focus=1),
        peers=("SciPy Krylov",),
    ),
    "reuse": Workload(
        partial(tensors.heat, 150, np.linspace(0.1, 2, 20), stepwise=True), by_contour, peers=()
    ),
}
