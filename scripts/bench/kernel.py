"""The compiled kernel alone: the time for an entry, its share of the machine, and two threads."""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy, dgemm
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_limits

from tta_mpi._kernel import Matrices, instruction_set

from . import tensors
from .machine import hardware

LEGEND = """\
ns: nanoseconds on one thread for an entry of one slice and one column, in a step of the recurrence.
SciPy: the same for SciPy's product alone, on the first of the slices.
memory: the bytes of the CSR arrays and of the vectors, moved once in each step, as a share of
  daxpy's rate. It passes 100% where the kernel keeps them in the caches, or compresses them.
peak: the arithmetic that the definition of a step asks for, as a share of dgemm's rate.
threads: the speed on two threads, over that on one."""


@dataclass(frozen=True)
class Case:
    frontal: Callable[[], Sequence[Any]]
    fourier: Sequence[int]  # the slices that are stacked
    steps: int
    columns: int = 1
    outputs: int = 1
    dtype: type = complex  # of the vectors


def frontal(make: Callable[..., Any], *arguments: Any) -> Callable[[], Sequence[Any]]:
    return lambda: make(*arguments).slices


def mesh(n: int, n3: int) -> list[sp.csr_array]:
    """Random weights on the edges of a triangulation, whose nodes are in no order."""
    random = np.random.default_rng(0)
    indptr, indices = Delaunay(random.random((n, 2))).vertex_neighbor_vertices
    return [sp.csr_array((random.random(len(indices)), indices, indptr)) for _ in range(n3)]


def spin_chain(sites: int) -> list[sp.csr_array]:
    """The Heisenberg Hamiltonian of an open chain of spins."""
    bond = np.array([[1.0, 0, 0, 0], [0, -1, 2, 0], [0, 2, -1, 0], [0, 0, 0, 1]])
    ends = [(sp.eye(2**i), sp.eye(2 ** (sites - 2 - i))) for i in range(sites - 1)]
    return [sum(sp.kron(sp.kron(left, bond, "csr"), right, "csr") for left, right in ends)]


TIMES = np.ones(1)
CASES = {
    "large": Case(frontal(tensors.ring, 400, 16), [1], 64),
    "real": Case(frontal(tensors.ring, 400, 16), [0], 64, dtype=float),
    "three": Case(frontal(tensors.ring, 200, 16), [1, 2, 3], 64),
    "cube": Case(frontal(tensors.cube, 40, 6, TIMES), [1], 128, outputs=3),
    "log": Case(frontal(tensors.precision, 300, 14), [1], 64),
    "many": Case(frontal(tensors.ring, 30, 512), range(1, 65), 56),
    "lateral": Case(frontal(tensors.ring, 150, 6), [1], 56, columns=8),
    "sides": Case(frontal(tensors.ring, 60, 3), [0], 40, columns=500, dtype=float),
    "oscillatory": Case(frontal(tensors.schroedinger, 200, 4, TIMES), [1], 256, outputs=3),
    "spins": Case(partial(spin_chain, 16), [0], 128),
    "network": Case(frontal(tensors.network, 60_000, 6, 120_000), [1, 2], 20),
    "graph": Case(frontal(tensors.network, 60_000, 1, 240_000), [0], 20, dtype=float),
    "mesh": Case(partial(mesh, 50_000, 4), [1], 40),
    "short": Case(frontal(tensors.ring, 32, 3), [0], 15, dtype=float),
}


def stacked(slices: Sequence[Any], fourier: Sequence[int]) -> tuple[Any, ...]:
    """Return some Fourier slices in the parts that `Matrices` takes."""
    roots = np.exp(-2j * np.pi * np.outer(range(len(slices)), fourier) / len(slices))
    roots = np.real_if_close(roots)
    layers = [(sp.csr_array(A), root) for A, root in zip(slices, roots, strict=True) if A.nnz]
    first = layers[0][0]
    later = sum((abs(A) for A, _ in layers[1:]), sp.csr_array(first.shape)).sign()
    varying = sp.csr_array(later - sp.diags(later.diagonal()))
    varying.sort_indices()
    i, j = varying.nonzero()
    diagonal = np.sum([np.outer(A.diagonal(), root) for A, root in layers], axis=0)
    values = np.zeros((len(i), len(fourier)), diagonal.dtype)
    for A, root in layers if len(i) else ():
        values += np.outer(A[i, j], root)
    shared = sp.csr_array(first - sp.diags(first.diagonal()) - first.multiply(varying))
    shared.sort_indices()
    diagonal = diagonal[:1] if (diagonal == diagonal[0]).all() else diagonal
    return shared, diagonal, varying.indptr, varying.indices, values


def best_time(run: Callable[[], object], seconds: float = 0.3) -> float:
    times: list[float] = []
    while len(times) < 5 or sum(times) < seconds:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def machine_rates() -> tuple[float, float]:
    """Return one core's bytes a second in daxpy, and its operations a second in dgemm."""
    x, y, A = np.ones(2**24), np.ones(2**24), np.ones((1000, 1000), order="F")
    bandwidth = 3 * x.nbytes / best_time(lambda: daxpy(x, y))
    return bandwidth, 2 * len(A) ** 3 / best_time(lambda: dgemm(1.0, A, A))


def measure(case: Case, bandwidth: float, peak: float) -> str:
    shared, diagonal, indptr, indices, values = stacked(case.frontal(), case.fourier)
    parts = shared, diagonal, indptr, indices, values
    n, k = shared.shape[0], len(case.fourier)
    x: np.ndarray = np.random.default_rng(0).random((n, k, case.columns)).astype(case.dtype)
    one = shared + sp.csr_array((values[:, 0], indices, indptr), (n, n))
    one = sp.csr_array(one + sp.diags(np.broadcast_to(diagonal[:, 0], n)), dtype=case.dtype)
    # With a small scale the terms neither grow nor decay.
    scale = np.full(k, 1e-6 / abs(one).sum(axis=1).max(), x.dtype)
    factors = np.zeros(k, x.dtype), scale, np.ones(k)
    coefficients = np.ones((case.steps, case.outputs, k), x.dtype)
    state = x, x.copy(), *factors, coefficients, np.zeros((case.outputs, *x.shape), x.dtype)
    alone, paired = (best_time(partial(Matrices(*parts, threads=t).recur, *state)) for t in (1, 2))
    scipy = best_time(partial(one.dot, x[:, 0].copy()), 0.05) / one.nnz / case.columns

    arrays = shared.data, shared.indices, shared.indptr, *parts[1:]
    moved = sum(array.nbytes for array in arrays) + (3 + 2 * case.outputs) * x.nbytes
    # Multiplications and additions for each double of a row; a complex factor takes two of each.
    factors_in_rows = shared.data.nbytes / 8 + (len(values) + n) * values.itemsize / 8
    operations = 2 * (factors_in_rows + n * (1.5 + case.outputs * x.itemsize / 8)) * x[0].nbytes / 8
    step = alone / case.steps
    return (
        f"{one.nnz:>9} {k:>6} {case.columns:>7} {1e9 * step / one.nnz / x[0].size:>6.3f} "
        f"{1e9 * scipy:>6.2f} {moved / step / bandwidth:>6.0%} {operations / step / peak:>5.0%} "
        f"{alone / paired:>7.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.kernel", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"there is no case named {', '.join(sorted(unknown))}")
    if instruction_set() is None:
        parser.error("the kernel is not built; run scripts/setup")
    with threadpool_limits(1):
        bandwidth, peak = machine_rates()
    print(f"{hardware()}; {instruction_set()}.")
    print(f"One core: daxpy {bandwidth / 1e9:.0f} GB/s, dgemm {peak / 1e9:.0f} Gflop/s.\n")
    print("case          entries slices columns     ns  SciPy memory  peak threads")
    for name in names:
        print(f"{name:<11} {measure(CASES[name], bandwidth, peak)}", flush=True)
    print(f"\n{LEGEND}")


if __name__ == "__main__":
    main()
