"""Heat problems that are no rings: planes between two walls, and finite elements with a mass."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.fft import dstn
from scipy.spatial import Delaunay

import tta_mpi as tta

from .cache import cached
from .launch import JobError, launch
from .machine import hardware
from .peers import PEERS, Peer, obstacle
from .problem import Problem
from .report import Row, Table, progress
from .timing import CLOSE, race, trial
from .tolerance import TARGET, loosest_tolerance

LIMIT = 12.0  # seconds of processor time for a peer's run
BY_HAND = "shift-invert written on SciPy"
COLUMNS = {
    "problem": "",
    "solver": "",
    "ranks": "d",
    "tolerance": ".0e",
    "seconds": ".3f",
    "over ours": ".1f",
    "error": ".1e",
    "method": "",
    "remark": "",
}
NOTE = (
    "Seconds are medians, from sparse matrices in memory to the whole answer. The peers get the "
    "assembled matrices and one rank, and over ours is a time over that of tta-mpi on one rank. "
    "Each has the loosest power of ten as its tolerance at which its measured error is "
    f"{TARGET:g}. It is stopped after {LIMIT:g} s, or {CLOSE} times the best peer's time so far. "
    f"With a mass M, SciPy gets inv(M) K as a LinearOperator. The row '{BY_HAND}' is no routine "
    "of SciPy's, but the method of tta-mpi."
)


@dataclass(frozen=True, eq=False)
class Heat(Problem):
    """M u' = -K u, or K u = B if there are no times.

    K is the only slice. If there are `terms`, it is their Kronecker sum.
    """

    terms: list[tuple[Any, Any]] = field(default_factory=list)
    mass: Any = None


def walls(n0: int, planes: int, time: float) -> tuple[Heat, np.ndarray]:
    """Return a cube with cold walls and a random start, and the answer by the sine transform."""
    shape = (planes, n0, n0)
    C, L, _ = lines = [sp.diags([-1, 2, -1], [-1, 0, 1], (m, m), dtype=float) for m in shape]
    C, plane = (planes + 1) ** 2 * C, sp.csr_array((n0 + 1) ** 2 * sp.kronsum(L, L))
    terms = [(np.eye(planes), plane), (C.toarray(), sp.eye_array(n0 * n0, format="csr"))]
    sizes = [line.shape[0] + 1 for line in lines]
    rates = [(2 * m * np.sin(np.pi * np.arange(1, m) / (2 * m))) ** 2 for m in sizes]
    B = np.random.default_rng(0).random(shape)
    modes = np.exp(-time * sum(np.ix_(*rates))) * dstn(B, 1, norm="ortho")
    K = sp.csr_array(sp.kronsum(plane, C))
    problem = Heat([K], B.reshape(-1, 1), times=np.array([time]), terms=terms)
    return problem, dstn(modes, 1, norm="ortho").reshape(1, -1, 1)


def elements(n0: int, time: float) -> tuple[Heat, np.ndarray]:
    """Return linear elements on a jittered mesh of the unit square, with a random start."""
    random, line = np.random.default_rng(0), np.linspace(0, 1, n0 + 2)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    inner = np.flatnonzero(((points > 0) & (points < 1)).all(axis=1))
    points[inner] += line[1] * random.uniform(-0.25, 0.25, (len(inner), 2))
    K, M = (matrix[inner][:, inner] for matrix in _assembled(points))
    b = random.random(len(inner))
    problem = Heat([K], b[:, None], times=np.array([time]), mass=M)
    return problem, cached("references", problem.fingerprint, partial(_by_contour, K, M, b, time))


def _assembled(points: np.ndarray) -> tuple[Any, Any]:
    """Return the stiffness and the mass of the Delaunay triangulation."""
    triangles = Delaunay(points).simplices
    edges = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, -1, axis=1)]
    areas = np.abs(np.linalg.det(edges[:, :2]))[:, None, None] / 2
    places = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    local = edges @ edges.swapaxes(1, 2) / (4 * areas), areas * (1 + np.eye(3)) / 12
    K, M = (sp.csr_array((values.ravel(), places)) for values in local)
    return K, M


def parabola(nodes: int) -> Iterator[tuple[complex, complex]]:
    """Yield pairs (z, w) such that exp(-x) is the imaginary part of the sum of w / (z + x).

    This is Cauchy's integral for x ≥ 0, with an error of 2.85^-nodes (Trefethen, Weideman and
    Schmelzer, BIT 2006). The nodes below the real axis give the conjugates of those above.
    """
    angles = np.pi * np.arange(1, nodes, 2) / nodes
    z = nodes * (0.1309 - 0.1194 * angles**2 + 0.25j * angles)
    slope = 0.25j - 0.2388 * angles
    return zip(z, 2 * np.exp(z) * slope, strict=True)


def _by_contour(K: Any, M: Any, b: np.ndarray, time: float, nodes: int = 28) -> np.ndarray:
    terms = (w * _factors(z * M + time * K).solve(M @ b + 0j) for z, w in parabola(nodes))
    return np.sum(list(terms), axis=0).imag[None, :, None]


def _factors(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return sla.splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _over_mass(K: Any, M: Any) -> Any:
    solve = _factors(M).solve
    return sla.LinearOperator(K.shape, lambda x: solve(K @ x), lambda x: K @ solve(x), dtype=float)


def _krylov(K: Any, M: Any, b: np.ndarray, time: float, tolerance: float) -> np.ndarray:
    operator = _over_mass(-time * K, M)
    return sla.funm_multiply_krylov(la.expm, operator, b, rtol=tolerance, max_restarts=200)


def _taylor(K: Any, M: Any, b: np.ndarray, time: float, tolerance: float) -> np.ndarray:
    trace = -time * (K.diagonal() / M.diagonal()).sum()  # near enough: it only centres the series
    return sla.expm_multiply(_over_mass(-time * K, M), b, traceA=trace)


def _modes(K: Any, M: Any, b: np.ndarray, time: float, tolerance: float) -> np.ndarray:
    """Sum the modes that have not decayed to the tolerance, which Weyl's law counts."""
    count = int(-np.log(tolerance) / time * M.sum() / (4 * np.pi)) + 1
    inverse = sla.LinearOperator(K.shape, _factors(K).solve, dtype=float)
    values, X = sla.eigsh(K, count, M, sigma=0, OPinv=inverse, tol=tolerance)
    return X @ (np.exp(-time * values) * (X.T @ (M @ b)))


def _shift_invert(K: Any, M: Any, b: np.ndarray, time: float, tolerance: float) -> np.ndarray:
    """Arnoldi on inv(M + t K / 10) M (van den Eshof and Hochbruck, SISC 2006)."""
    solve = _factors(M + time / 10 * K).solve
    operator = sla.LinearOperator(K.shape, lambda x: solve(M @ x), dtype=float)

    def f(H: np.ndarray) -> np.ndarray:
        return la.expm(10 * (np.eye(len(H)) - la.inv(H)))

    return sla.funm_multiply_krylov(f, operator, b, rtol=tolerance)


WITH_MASS = {
    "SciPy eigsh": _modes,
    "SciPy Krylov": _krylov,
    "SciPy expm_multiply": _taylor,
    BY_HAND: _shift_invert,
}
PROBLEMS: dict[str, Callable[[], tuple[Heat, np.ndarray]]] = {
    "32 planes of 100 x 100": partial(walls, 100, 32, 0.01),
    "finite elements, n = 22,500": partial(elements, 150, 0.01),
}


@dataclass(frozen=True)
class WithMass:
    name: str
    tolerance: float

    def __call__(self, problem: Heat, comm: Any) -> tuple[np.ndarray, Row]:
        assert problem.times is not None
        arguments = problem.slices[0], problem.mass, problem.B[:, 0], problem.times[0]
        answer = WITH_MASS[self.name](*arguments, self.tolerance)
        return answer[None, :, None], {"tolerance": self.tolerance}


@dataclass(frozen=True)
class Ours:
    preconditioner: str | None = None

    @property
    def name(self) -> str:
        return f"tta-mpi {self.preconditioner or 'auto'}"

    def warm_up(self, comm: Any) -> None:
        """Load the library that a forced preconditioner needs."""
        if self.preconditioner:
            self(walls(n0=16, planes=4, time=1)[0], comm)

    def __call__(self, problem: Heat, comm: Any) -> tuple[np.ndarray | None, Row]:
        A = tta.Tensor.from_kronecker(problem.terms) if problem.terms else problem.slices[0]
        B = problem.B.reshape(-1, A.shape[0]).T
        options = {"mass": problem.mass, "rtol": TARGET, "comm": comm}
        if self.preconditioner:
            options["preconditioner"] = self.preconditioner
        if problem.times is None:
            result = tta.solve_shifted(A, B, [0], **options)
        else:
            result = tta.evolve(A, B, problem.times, **options)
        if (answer := result.gather(root=0)) is not None:
            states = answer.swapaxes(1, 2).reshape(len(answer), -1, 1)
            answer = states[0] if problem.times is None else states
        return answer, {"method": result.method}


def tables(ranks: int, repeats: int) -> list[Table]:
    rows = []
    for title, make in PROBLEMS.items():
        progress(title)
        problem, exact = make()
        kinds = dict.fromkeys(PEERS, Peer) if problem.terms else dict.fromkeys(WITH_MASS, WithMass)
        timed = compared(list(tuned_peers(kinds, problem, exact)), problem, exact, repeats)
        if ranks > 1:
            solvers: list[Any] = [Ours()]
            (ours,) = launch(ranks, race, solvers, problem, exact, repeats)
            timed.insert(1, ours | {"ranks": ranks} | _over(timed[0], ours))
        rows += [{"problem": title} | row for row in timed]
    return [Table("Heat problems", COLUMNS, rows, NOTE)]


def compared(
    entries: list[Any], problem: Heat, exact: np.ndarray, repeats: int, limit: float = 600
) -> list[Row]:
    """Race ours and the entries on one rank. An entry that is a row already comes last."""
    solvers: list[Any] = [Ours(), *(entry for entry in entries if not isinstance(entry, dict))]
    timed = launch(1, race, solvers, problem, exact, repeats, limit=limit)
    left_out = [entry for entry in entries if isinstance(entry, dict)]
    return [row | {"ranks": 1} | _over(timed[0], row) for row in timed] + left_out


def _over(ours: Row, row: Row) -> Row:
    if "seconds" in row and "seconds" in ours:
        return {"over ours": row["seconds"] / ours["seconds"]}
    return {}


def tuned_peers(kinds: Mapping[str, Callable], problem: Heat, exact: np.ndarray) -> Iterator[Any]:
    """Yield each kind(name, tolerance), or else the row that says why that peer is left out."""
    limit = LIMIT
    for name, kind in kinds.items():
        if reason := obstacle(name):
            yield {"solver": name, "remark": reason}
            continue
        tune = partial(_tuned, partial(kind, name), problem, exact, limit)
        run = cached("heat-tolerances", (name, problem.fingerprint, hardware()), tune)
        yield {"solver": name} | run if "remark" in run else kind(name, run["tolerance"])
        limit = min(limit, CLOSE * run.get("processor", limit))


def _tuned(peer: Callable[[float], Any], problem: Heat, exact: np.ndarray, limit: float) -> Row:
    progress(f"  finding the tolerance of {peer(TARGET).name}")
    runs: dict[float, Row] = {}

    def error_at(tolerance: float) -> float | None:
        try:
            runs[tolerance] = launch(1, trial, peer(tolerance), problem, exact, limit)
        except JobError:
            return None
        return runs[tolerance].get("error")

    if (tolerance := loosest_tolerance(error_at)) is None:
        return {"remark": f"does not reach {TARGET:g} in {limit:.1f} s"}
    return runs[tolerance] | {"tolerance": tolerance}
