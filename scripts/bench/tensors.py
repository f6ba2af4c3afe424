"""The seeded tensors that are timed, at any size."""

from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from tta_mpi import _gallery

from .problem import Function, Problem


def heat(n0: int, times: np.ndarray, stepwise: bool = False) -> Problem:
    """The paper's Example 3, as in its Table 2."""
    return Problem(*_gallery.heat(n0), times=times, stepwise=stepwise)


def graphs(folder: Path) -> Problem:
    """The second tensor of the paper's Table 3."""
    tensor = _gallery.graph_tensor(_gallery.EXAMPLE_5[1], folder)
    return Problem(*tensor, times=np.linspace(0.01, 1, 100))


def ring(
    n0: int,
    n3: int,
    f: Function = "invsqrt",
    couplings: tuple[float, float, float] = (0.3, -0.15, -0.05),
    columns: int | None = None,
) -> Problem:
    """A ring of n3 convection-diffusion problems on n0 x n0 grids, each tied to its neighbours.

    The `couplings` multiply I in the first, second and last frontal slices.
    """
    n = n0 * n0
    first = _diffusion(n0, 2) + 0.2 * _outflow(n0, 2)
    terms = [(0, first), *((j, c * sp.eye(n)) for j, c in zip((0, 1, -1), couplings, strict=True))]
    shape = (n, n3) if columns is None else (n, columns, n3)
    return Problem(_slices(terms, n3), _random().standard_normal(shape), f)


def cube(n0: int, n3: int, times: np.ndarray) -> Problem:
    """Convection and diffusion of n3 species in the unit cube, each decaying into the next."""
    n = n0**3
    transport = (n0 + 1) ** 2 * _diffusion(n0, 3) + 10 * (n0 + 1) * _outflow(n0, 3)
    terms = [(0, transport + 20 * sp.eye(n)), (1, -20 * sp.eye(n))]
    return Problem(_slices(terms, n3), _random().random((n, n3)), times=times)


def screened_cube(n0: int) -> Problem:
    """invsqrt of the seven-point Laplacian plus 0.1."""
    A = sp.csr_array(_diffusion(n0, 3) + 0.1 * sp.eye(n0**3))
    return Problem([A], _random().standard_normal((n0**3, 1)), "invsqrt")


def network(n: int, n3: int, edges: int) -> Problem:
    """Communicability in undirected Chung–Lu layers, whose degrees have the exponent 2.5."""
    random, weights = _random(), np.arange(1, n + 1) ** (-2 / 3)
    weights = random.permutation(weights / weights.sum())
    layers = [_adjacency(random.choice(n, (2, edges), p=weights), n) for _ in range(n3)]
    return Problem([0.1 * (layer + layer.T) for layer in layers], _ones_in_front(n, n3))


def contacts(n: int, n3: int, edges: int) -> Problem:
    """A temporal network: many layers, each of a few random directed edges."""
    random = _random()
    layers = [_adjacency(random.integers(n, size=(2, edges)), n) for _ in range(n3)]
    return Problem(layers, _ones_in_front(n, n3))


def precision(n0: int, n3: int) -> Problem:
    """log of the precision tensor of a Gaussian field, whose Fourier slices are Hermitian."""
    random, n = _random(), n0 * n0
    drift = 0.05 * sp.eye(n, k=1)
    local = sp.diags(random.uniform(0.15, 0.25, n))
    terms = [(0, _diffusion(n0, 2) + local), (1, -drift), (-1, -drift.T)]
    return Problem(_slices(terms, n3), random.standard_normal((n, n3)), "log")


def dense(n: int, n3: int, centre: float = 1.15) -> Problem:
    """sqrt of a Gaussian tensor, whose Fourier slices' spectra fill a disc of radius 1."""
    random = _random()
    slices = list(random.standard_normal((n3, n, n)) / np.sqrt(n * n3))
    slices[0] += centre * np.eye(n)
    return Problem(slices, random.standard_normal((n, n3)), "sqrt")


def schroedinger(n0: int, n3: int, times: np.ndarray) -> Problem:
    """exp(-itH) on a disordered lattice of n3 coupled planes, from a complex random state."""
    random, n = _random(), n0 * n0
    hopping = sp.diags(random.uniform(0.2, 0.5, n))
    plane = _diffusion(n0, 2) + sp.diags(random.random(n))
    terms = [(0, 1j * plane), (1, -1j * hopping), (-1, -1j * hopping)]
    state = random.standard_normal((n, n3)) + 1j * random.standard_normal((n, n3))
    return Problem(_slices(terms, n3), state, times=times)


def spins(count: int, t: float) -> Problem:
    """A quench of an Ising chain in a tilted field, from all spins up."""
    n, sites = 2**count, np.arange(count)
    states = np.arange(n)
    z = 1 - 2 * (states[:, None] >> sites & 1)
    H = sp.diags((z[:, 1:] * z[:, :-1]).sum(axis=1) + 0.4 * z.sum(axis=1))
    H += sum((0.9 + 0.02 * i) * _adjacency(np.array([states, states ^ 1 << i]), n) for i in sites)
    return Problem([sp.csr_array(1j * H)], np.eye(n, 1) + 0j, times=np.array([float(t)]))


def cavity(levels: int, t: float) -> Problem:
    """Lindblad's equation for a driven cavity that loses photons, from a number state."""
    a = sp.diags(np.sqrt(np.arange(1, levels)), 1)
    G = (1j + 0.025) * (a.T @ a) + 0.5j * (a + a.T)
    A = sp.csr_array(sp.kronsum(G, G.conj()) - 0.05 * sp.kron(a, a))
    start = np.diag(np.eye(levels)[levels // 2]).reshape(-1, 1) + 0j
    return Problem([A], start, times=np.array([float(t)]))


def membrane(n0: int, t: float) -> Problem:
    """The wave equation on the unit square in first-order form, from a bump at rest."""
    n, bump = n0 * n0, np.exp(-200 * (np.linspace(0, 1, n0) - 0.4) ** 2)
    A = sp.csr_array(sp.bmat([[None, -sp.eye(n)], [(n0 + 1) ** 2 * _diffusion(n0, 2), None]]))
    start = np.r_[np.kron(bump, bump), np.zeros(n)]
    return Problem([A], start[:, None], times=np.array([float(t)]))


def communicability(n: int, columns: int) -> Problem:
    """Columns of the exponential of a random graph, whose mean degree is 6."""
    W = _adjacency(_random().integers(n, size=(2, 3 * n)), n)
    return Problem([W + W.T], np.eye(n, columns)[..., None])


def short_steps(n: int, count: int) -> Problem:
    """A free particle on a chain, advanced by 0.1 in each call."""
    A, state = sp.csr_array(1j * _diffusion(n, 1)), _random().standard_normal((n, 1)) + 0j
    return Problem([A], state, times=0.1 * np.arange(1, count + 1), stepwise=True)


def mesh(n: int, n3: int) -> Problem:
    """invsqrt on a Delaunay mesh in random order. Each frontal slice has its own entries."""
    random = _random()
    W = _triangulation(n, random)
    scale = sp.diags((W + W.T).sum(axis=1) ** -0.5)
    A = sp.csr_array(1.03 * sp.eye(n) - scale @ (W + W.T) @ scale)
    slices = [A.copy() for _ in range(n3)]
    for matrix in slices[1:]:
        matrix.data *= random.uniform(-0.004, 0.004, A.nnz)
    return Problem(slices, random.standard_normal((n, n3)), "invsqrt")


def mesh_laplacian(n: int, shift: float) -> Problem:
    """invsqrt of the graph Laplacian of such a mesh, plus a shift."""
    random = _random()
    W = _triangulation(n, random)
    A = sp.csr_array(sp.diags((W + W.T).sum(axis=1) + shift) - W - W.T)
    return Problem([A], random.standard_normal((n, 1)), "invsqrt")


def _triangulation(n: int, random: np.random.Generator) -> sp.csr_array:
    """Return random weights on the sides of the triangles between random points."""
    corners = Delaunay(random.random((n, 2))).simplices
    W = _adjacency(np.array([corners.ravel(), np.roll(corners, 1, axis=1).ravel()]), n)
    W.data = random.uniform(0.5, 1.5, W.nnz)
    return W


def _diffusion(n0: int, dimensions: int) -> Any:
    """Return h²(-Δ)."""
    return reduce(sp.kronsum, [sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n0, n0))] * dimensions)


def _outflow(n0: int, dimensions: int) -> Any:
    """Return h(x ∂x + y ∂y + ...), by centred differences."""
    x = np.arange(1, n0 + 1) / (n0 + 1)
    return reduce(sp.kronsum, [sp.diags([-x[1:] / 2, x[:-1] / 2], [-1, 1])] * dimensions)


def _slices(terms: list[tuple[int, Any]], n3: int) -> list[sp.csr_array]:
    """Return the frontal slices, with each term added to the slice that it names."""
    slices = [sp.csr_array(terms[0][1].shape)] * n3
    for j, term in terms:
        slices[j % n3] = slices[j % n3] + sp.csr_array(term)
    return slices


def _adjacency(ends: np.ndarray, n: int) -> sp.csr_array:
    rows, columns = ends.astype(np.int32)
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n, n)).sign()


def _ones_in_front(n: int, n3: int) -> np.ndarray:
    return np.outer(np.ones(n), np.eye(n3)[0])


def _random() -> np.random.Generator:
    return np.random.default_rng(0)
