"""Centralities of a network with many sparse layers, beside a plain series in SciPy."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import tta_mpi as tta

from . import memory
from .launch import launch
from .report import Row, Table, progress

NODES, LAYERS, ROUTES = 3425, 568, 33_000  # as in the world's airline network
RTOL = 1e-8


def airlines(seed: int = 0) -> list[sp.csr_array]:
    """Return layers of very different sizes, each around a few hubs. Most routes go both ways."""
    random = np.random.default_rng(seed)
    sizes = random.lognormal(0, 1.3, LAYERS)
    popularity = 1 / np.arange(3, NODES + 3)
    layers = []
    for routes in np.ceil(ROUTES * sizes / sizes.sum()).astype(int):
        served = random.choice(NODES, 2 + routes // 2, False, popularity / popularity.sum())
        hubs = 1 / np.arange(1, len(served) + 1)
        i = random.choice(served, routes, p=hubs / hubs.sum())
        j = random.choice(served, routes)
        has_return = random.random(routes) < 0.97
        rows, columns = np.r_[i, j[has_return]], np.r_[j, i[has_return]]
        layers.append(sp.csr_array((rows != columns, (rows, columns)), (NODES, NODES)) * 1.0)
    return layers


def _series(product: Callable[[np.ndarray], np.ndarray], alpha: float, b: np.ndarray) -> np.ndarray:
    total, term = b.copy(), b
    while term.max() > RTOL:
        term = alpha * product(term)
        total += term
    return total


def _multiplex(layers: list[sp.csr_array], alpha: float) -> np.ndarray:
    within = sp.block_diag(layers, "csr")

    def product(x: np.ndarray) -> np.ndarray:
        return (within @ x.ravel()).reshape(x.shape) + x.sum(axis=0) - x

    return _series(product, alpha, np.ones((LAYERS, NODES))).T


def _temporal(layers: list[sp.csr_array], alpha: float) -> np.ndarray:
    columns = [np.ones(NODES)]
    for layer in layers[::-1]:
        columns.append(_series(layer.dot, alpha, columns[-1]))
    return np.transpose(columns[:0:-1])


def _least(run: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answer = run()
        seconds.append(time.process_time() - start)
    return answer, min(seconds)


def _race(comm: Any, repeats: int) -> list[Row]:
    layers = airlines()
    A = tta.Tensor(layers)
    memory.reset_peak()
    _, seconds = _least(partial(tta.centrality, "subgraph", A), 1)
    rows: list[Row] = [{"scores": "subgraph", "tta-mpi": seconds, "MB": memory.peak() / 1e6}]
    limits = {"multiplex": LAYERS + 10, "temporal": max(map(tta.spectral_radius, layers))}
    for name, plain in (("multiplex", _multiplex), ("temporal", _temporal)):
        alpha = 0.5 / limits[name]
        exact, theirs = _least(partial(plain, layers, alpha), repeats)
        result, given = _least(partial(tta.centrality, "katz", A, name, alpha=alpha), repeats)
        _, default = _least(partial(tta.centrality, "katz", A, name), repeats)
        row: Row = {"scores": f"Katz, {name}", "tta-mpi": default, "with α": given, "SciPy": theirs}
        rows.append(row | {"difference": abs(result.gather() / exact - 1).max()})
    return rows


def table(repeats: int) -> Table:
    progress("many sparse layers")
    columns = {"scores": "", "tta-mpi": ".2f", "with α": ".2f", "SciPy": ".2f"}
    columns |= {"difference": ".0e", "MB": ",.0f"}
    note = (
        f"{NODES:,} nodes in {LAYERS} directed layers, in seconds of processor time on one rank. "
        "With its defaults, tta-mpi first finds the spectral radius. SciPy sums the series for a "
        "given α, about half the limit. The memory is the peak of the whole process."
    )
    return Table("Many sparse layers", columns, launch(1, _race, repeats), note)
