"""Traces and centralities: speed beside other libraries, misses over many seeds, and memory."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread
from scipy.sparse.linalg import expm_multiply

import tta_mpi as tta

from . import memory, sparse_layers, tensors
from .launch import TooSlowError, end_job_after, launch
from .report import Row, Table, progress
from .workloads import DEFAULT_DATA

SEEDS = 200
PEER_SEEDS = 24  # runs of one probe, which tell its error to within 15%
DEGREES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)  # of the peers' Lanczos runs. The last is exact
XTRACE_SECONDS, NETWORKX_SECONDS = 0.5, 40.0  # after which these peers may be stopped
CHECKED_NODES = 256
SCALARS: dict[str, Any] = {"log": np.log, "inv": np.reciprocal, "exp": np.exp, "sqrt": np.sqrt}


class Case(NamedTuple):
    """A matrix with known eigenvalues, and the function whose trace is wanted."""

    name: str
    f: str
    A: sp.csr_array
    eigenvalues: np.ndarray
    rtol: float = 1e-3

    @property
    def exact(self) -> float:
        return float(SCALARS[self.f](self.eigenvalues).sum().real)

    def ours(self, seed: int, comm: Any = None) -> Any:
        return tta.trace(self.f, self.A, self.rtol, seed, comm=comm)

    def sampled(self, seed: int, comm: Any = None) -> Any:
        """The same with no room for a dense slice and no factors, which would be exact."""
        options = {"max_memory": 2e7, "preconditioner": "jacobi"}
        return tta.trace(self.f, self.A, self.rtol, seed, comm=comm, **options)


def tables(ranks: int, repeats: int, data: Path = DEFAULT_DATA) -> list[Table]:
    return [
        _traces(repeats),
        _subgraph(data / "Oregon-1.mtx", repeats),
        sparse_layers.table(repeats),
        _misses(ranks),
        _million(ranks),
    ]


def grid(side: int, dimensions: int, drift: float = 0.0) -> tuple[sp.csr_array, np.ndarray]:
    """Return the Laplacian of a grid, with convection if there is drift, and its eigenvalues."""
    line = sp.diags_array([-1 - drift, 2.0, -1 + drift], offsets=[-1, 0, 1], shape=(side, side))
    own = 2 - 2 * math.sqrt(1 - drift**2) * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    A, values = line, own
    for _ in range(dimensions - 1):
        A, values = sp.kronsum(A, line), np.add.outer(values, own).ravel()
    return sp.csr_array(A), values


def hubs(side: int) -> tuple[sp.csr_array, np.ndarray]:
    """Return the Kronecker product of two scale-free graphs, and its eigenvalues."""
    factors = [layer.sign() for layer in tensors.network(side, 2, 3 * side // 2).slices]
    first, second = (np.linalg.eigvalsh(factor.toarray()) for factor in factors)
    return sp.csr_array(sp.kron(*factors, "csr")), np.outer(first, second).ravel()


def _case(name: str, f: str, pair: Any, shift: float, scale: float, rtol: float = 1e-3) -> Case:
    A = sp.csr_array(shift * sp.eye_array(len(pair[1])) + scale * pair[0])
    return Case(name, f, A, shift + scale * pair[1], rtol)


def timed_cases() -> Iterator[Case]:
    L, W = grid(40, 3), hubs(256)
    yield _case("grid: log(L + 0.1)", "log", L, 0.1, 1)
    yield _case("grid: log(L + 0.1)", "log", L, 0.1, 1, rtol=1e-4)
    yield _case("grid: inv(L + 0.1)", "inv", L, 0.1, 1)
    yield _case("grid: exp(-L)", "exp", L, 0, -1)
    yield _case("hubs: log(I - 0.5 W/ρ)", "log", W, 1, -0.5 / W[1].max())
    yield _case("hubs: inv(I - 0.5 W/ρ)", "inv", W, 1, -0.5 / W[1].max())
    yield _case("hubs: exp(W/ρ)", "exp", W, 0, 1 / W[1].max())
    yield _case("hubs: exp(W)", "exp", W, 0, 1)


def seeded_cases() -> Iterator[Case]:
    """The tolerances are tight enough that the first probes do not meet them."""
    L, W = grid(30, 2), hubs(30)
    yield _case("clustered: inv on a grid", "inv", L, 0.2, 1, 3e-3)
    yield _case("not normal: inv with convection", "inv", grid(30, 2, 0.5), 0.5, 1, 1e-3)
    yield _case("spread: sqrt on a grid", "sqrt", L, 0.02, 1, 1e-4)
    yield _case("decaying: exp on a grid", "exp", L, 0, -3, 1e-2)
    yield _case("a few outliers: exp with hubs", "exp", W, 0, 6 / W[1].max(), 1e-2)
    yield _case("one outlier: inv with hubs", "inv", W, 1, -0.99 / W[1].max(), 1e-2)


def _timed(run: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return run(), time.process_time() - start


def _root_mean_square(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _traces(repeats: int) -> Table:
    rows = []
    for case in timed_cases():
        progress(case.name)
        rows.append(launch(1, _race, case, repeats))
    columns = {"trace": "", "rtol": ".0e", "probes": ".0f", "error": ".1e", "tta-mpi": ".2f"}
    columns |= dict.fromkeys(("imate", "primate", "XTrace", "speed-up"), "")
    note = (
        "Seconds of processor time on one rank. L is the Laplacian of a 40³ grid, and W a "
        "scale-free Kronecker graph of 65,536 nodes with the spectral radius ρ. The error is our "
        "root mean square over seeds, or our standard error if that is larger. imate and "
        "scikit-primate's Hutchinson estimator get their best Lanczos degree. Their times are "
        "projected: that of one probe, times the number that their measured variance asks for. "
        "scikit-primate's XTrace doubles its probes until it is as accurate. If a doubling takes "
        f"over {XTRACE_SECONDS:g} s and gains little, its time is projected too, and marked with ~."
    )
    return Table("Traces at the same error", columns, rows, note)


def _race(comm: Any, case: Case, repeats: int) -> Row:
    tta.trace(case.f, np.eye(2))  # loads the libraries
    runs = [_timed(partial(case.ours, seed)) for seed in range(repeats)]
    errors = [(run.value - case.exact, run.standard_error) for run, _ in runs]
    error, ours = max(map(_root_mean_square, zip(*errors, strict=True))), median(t for _, t in runs)
    row: Row = {"trace": case.name, "error": error / abs(case.exact), "tta-mpi": ours}
    row |= {"rtol": case.rtol, "probes": median(run.samples for run, _ in runs)}
    if not (find_spec("imate") and find_spec("primate")):
        return row
    A = sp.csr_matrix((case.A.data, *(x.astype(np.int32) for x in (case.A.indices, case.A.indptr))))
    peers = {"imate": _imate(A, case.f), "primate": _primate(A.tocsc(), case.f, "hutch")}
    degree, noise = _best_degree(peers["imate"], error)
    seconds = {name: _by_variance(peer, degree, case, noise) for name, peer in peers.items()}
    # A product with f(A) needs about twice the degree of a quadratic form.
    xtrace = partial(_primate(A.tocsc(), case.f, "xtrace"), 2 * degree)
    seconds["XTrace"], is_projected = _by_doubling(xtrace, case, error)
    row |= {name: f"{value:.3g}" for name, value in seconds.items()}
    row["XTrace"] = "~" * is_projected + row["XTrace"]
    return row | {"speed-up": f"{min(seconds.values()) / ours:.3g}"}


Peer = Callable[[int, int, int], float]  # takes the Lanczos degree, the probes and a seed


def _imate(A: sp.csr_matrix, f: str) -> Peer:
    imate = import_module("imate")
    call = {"log": imate.logdet, "inv": imate.traceinv, "exp": imate.trexp}[f]

    def run(degree: int, probes: int, seed: int) -> float:
        samples = {"min_num_samples": probes, "max_num_samples": probes}
        return call(A, method="slq", lanczos_degree=degree, seed=seed, num_threads=1, **samples)

    return run


def _primate(A: sp.csc_matrix, f: str, method: str) -> Peer:
    operators: Any = import_module("primate.operators")
    estimator = getattr(import_module("primate.trace"), method)
    # It passes copy=None to numpy.array, which NumPy 1 refuses.
    operators.np = SimpleNamespace(**vars(np) | {"array": lambda x, copy, **k: np.asarray(x, **k)})

    def stop(result: Any) -> None:  # xtrace ignores a count of probes
        raise StopIteration(result.estimate)

    def run(degree: int, probes: int, seed: int) -> float:
        F = operators.MatrixFunction(A, SCALARS[f], degree, orth=0)
        try:
            return estimator(F, batch=probes, seed=seed, callback=stop)
        except StopIteration as first_batch:
            return first_batch.value

    return run


def _best_degree(peer: Peer, error: float) -> tuple[int, float]:
    """Return the Lanczos degree that takes least work, and the sampling error that it leaves."""
    exact, best = peer(DEGREES[-1], 2, 0), (math.inf, DEGREES[-1], error)
    for degree in DEGREES[:-1]:
        if degree / error**2 < best[0] and (bias := abs(peer(degree, 2, 0) - exact)) < error:
            variance = error**2 - bias**2
            best = min(best, (degree / variance, degree, math.sqrt(variance)))
    return best[1:]


def _by_variance(peer: Peer, degree: int, case: Case, error: float) -> float:
    """Return the seconds in which plain sampling would reach an error."""
    deviation = _root_mean_square([peer(degree, 1, s) - case.exact for s in range(PEER_SEEDS)])
    _, seconds = _timed(partial(peer, degree, 8, 0))
    return seconds / 8 * max((deviation / error) ** 2, 1)


def _by_doubling(peer: Callable[[int, int], float], case: Case, error: float) -> tuple[float, bool]:
    """Return the seconds in which XTrace reaches an error, and whether they are projected."""
    reached = math.inf
    for probes in (2**k for k in count(1)):
        runs = [_timed(partial(peer, probes, seed)) for seed in range(2)]
        before, reached = reached, _root_mean_square([value - case.exact for value, _ in runs])
        seconds = min(t for _, t in runs)
        # While deflation still gains much, a projection would be unfair to it.
        if reached <= error or (seconds > XTRACE_SECONDS and reached > before / 4):
            break
    return seconds * max((reached / error) ** 2, 1), reached > error


def _subgraph(file: Path, repeats: int) -> Table:
    rows, note = [], f"{file} is missing: name its folder with --data."
    if file.exists():
        progress("subgraph centrality")
        W = sp.csr_array(mmread(file), dtype=float)
        row = launch(1, _closed_walks, W, repeats)
        try:
            seconds, sign = launch(1, _networkx, W), ""
        except TooSlowError:
            seconds, sign = NETWORKX_SECONDS, "over "
        ratio = seconds / row["tta-mpi"]
        rows = [row | {"NetworkX": f"{sign}{seconds:.0f}", "speed-up": f"{sign}{ratio:.0f}"}]
        note = (
            "The diagonal of exp(W) to 1% in each entry, in seconds of processor time on one rank. "
            f"The error is the worst of {CHECKED_NODES} random nodes, against SciPy. NetworkX "
            f"diagonalises the dense matrix, and is stopped after {NETWORKX_SECONDS:g} s."
        )
    columns = {"nodes": ",", "error": ".1e", "tta-mpi": ".2f", "NetworkX": "", "speed-up": ""}
    return Table(f"Subgraph centrality of {file.stem}", columns, rows, note)


def _closed_walks(comm: Any, W: sp.csr_array, repeats: int) -> Row:
    tta.centrality("subgraph", np.eye(2))
    runs = [_timed(partial(tta.centrality, "subgraph", W, beta=1, seed=s)) for s in range(repeats)]
    nodes = np.random.default_rng(0).choice(W.shape[0], CHECKED_NODES, replace=False)
    columns = sp.eye_array(W.shape[0], format="csc")[:, nodes].toarray()
    exact = np.square(expm_multiply(W / 2, columns)).sum(axis=0)  # W is symmetric
    error = max(abs(run.gather()[nodes, 0] / exact - 1).max() for run, _ in runs)
    return {"nodes": W.shape[0], "error": error, "tta-mpi": median(t for _, t in runs)}


def _networkx(comm: Any, W: sp.csr_array) -> float:
    networkx = import_module("networkx")
    graph = networkx.from_scipy_sparse_array(W)
    end_job_after(NETWORKX_SECONDS)
    return _timed(partial(networkx.subgraph_centrality, graph))[1]


def _misses(ranks: int) -> Table:
    progress(f"{SEEDS} seeds")
    columns = {"spectrum": "", "rtol": ".0e", "probes": ".0f", "misses": "", "worst": ".2f"}
    note = (
        f"Traces of matrices of order 900, each with {SEEDS} seeds. A miss is an error above rtol, "
        "which 99% confidence allows twice on average. The worst error is in units of rtol."
    )
    return Table("Misses of rtol", columns, launch(ranks, _over_seeds), note)


def _over_seeds(comm: Any) -> list[Row]:
    alone, rows = comm.Split(comm.rank), []
    for case in seeded_cases():
        own = [case.sampled(seed, alone) for seed in range(comm.rank, SEEDS, comm.size)]
        runs = [run for theirs in comm.allgather(own) for run in theirs]
        errors = np.array([abs(run.value / case.exact - 1) / case.rtol for run in runs])
        row = {"spectrum": case.name, "rtol": case.rtol, "misses": int((errors > 1).sum())}
        rows.append(row | {"worst": errors.max(), "probes": median(run.samples for run in runs)})
    return rows


def _million(ranks: int) -> Table:
    progress("a million nodes")
    columns = {"call": "", "seconds": ".1f", "resident MB": ",.0f"}
    note = (
        f"A scale-free graph of 1,000,000 nodes and 2,000,000 edges, on {ranks} ranks. The memory "
        "is the peak of the fullest rank, with the graph and Python itself."
    )
    return Table("A million nodes", columns, launch(ranks, _weigh), note)


def _weigh(comm: Any) -> list[Row]:
    (W,) = tensors.network(10**6, 1, 2 * 10**6).slices
    A = tta.Tensor(W / tta.spectral_radius(W))
    calls: dict[str, Callable[[], object]] = {
        "trace of exp": partial(tta.trace, "exp", A),
        "Katz centrality": partial(tta.centrality, "katz", A),
        "subgraph centrality": partial(tta.centrality, "subgraph", A),
    }
    rows = []
    for name, call in calls.items():
        memory.reset_peak()
        start = time.perf_counter()
        call()
        seconds, peak = time.perf_counter() - start, max(comm.allgather(memory.peak()))
        rows.append({"call": name, "seconds": seconds, "resident MB": peak / 1e6})
    return rows
