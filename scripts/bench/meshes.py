"""Diffusion in the unit square or cube, by finite elements and by finite volumes.

Unknowns are in C order. The walls are cold, and their nodes are left out unless a function says
otherwise.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Pencil(NamedTuple):
    stiffness: Any
    mass: Any


def graded_widths(nodes: int, ratio: float = 1) -> np.ndarray:
    """Return the widths around so many inner nodes. The last is `ratio` times the first."""
    widths = np.geomspace(1, ratio, nodes + 1)
    return widths / widths.sum()


def line_elements(widths: np.ndarray) -> Pencil:
    """Return linear elements of these widths."""

    def assembled(own: np.ndarray, shared: np.ndarray) -> Any:
        diagonals = [shared[1:-1], own[:-1] + own[1:], shared[1:-1]]
        return sp.csr_array(sp.diags(diagonals, [-1, 0, 1]))

    return Pencil(assembled(1 / widths, -1 / widths), assembled(widths / 3, widths / 6))


def product(*pencils: Pencil) -> Pencil:
    """Return the elements on the tensor product of the meshes."""

    def pair(outer: Pencil, inner: Pencil) -> Pencil:
        along_outer = sp.kron(outer.stiffness, inner.mass, "csr")
        along_inner = sp.kron(outer.mass, inner.stiffness, "csr")
        mass = sp.kron(outer.mass, inner.mass, "csr")
        return Pencil(compact(along_outer + along_inner), compact(mass))

    return reduce(pair, pencils)


def cell_elements(conductivity: np.ndarray, capacity: np.ndarray | float = 1.0) -> Pencil:
    """Return multilinear elements on equal cells of these materials, with the walls' nodes."""
    shape = conductivity.shape
    stiffness = np.array([[1.0, -1], [-1, 1]])
    mass = np.array([[2.0, 1], [1, 2]]) / 6
    cell = product(*(Pencil(stiffness * m, mass / m) for m in shape))
    nodes = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    windows = np.lib.stride_tricks.sliding_window_view(nodes, (2,) * len(shape))
    corners = windows.reshape(conductivity.size, -1)
    rows = np.repeat(corners, corners.shape[1], axis=1).ravel()
    columns = np.tile(corners, corners.shape[1]).ravel()

    def assembled(local: Any, weights: np.ndarray | float) -> Any:
        values = np.outer(np.broadcast_to(weights, shape), local.toarray())
        matrix = sp.csr_array((values.ravel(), (rows, columns)))
        return compact((matrix + matrix.T) / 2)  # the order of the sums breaks the symmetry

    return Pencil(assembled(cell.stiffness, conductivity), assembled(cell.mass, capacity))


def inner_nodes(cells: Sequence[int]) -> np.ndarray:
    """Return whether each node of a mesh with so many cells along its axes is off the walls."""
    return np.pad(np.ones(np.subtract(cells, 1), bool), 1).ravel()


def faces(conductivity: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return the differences across the faces of equal cells, and the faces' conductances."""
    differences = []
    conductances = []
    for axis, m in enumerate(conductivity.shape):
        factors = [sp.eye(size) for size in conductivity.shape]
        factors[axis] = sp.eye(m + 1, m) - sp.eye(m + 1, m, k=-1)
        difference = reduce(lambda outer, inner: sp.kron(outer, inner, "csr"), factors)
        # Two half cells are in series, and at a wall there is only one.
        resistance = abs(difference) @ (0.5 / conductivity.ravel())
        differences.append(difference)
        conductances.append(m**2 / resistance)
    return sp.csr_array(sp.vstack(differences)), np.concatenate(conductances)


def finite_volumes(conductivity: np.ndarray) -> Any:
    """Return -div(k grad u) on equal cells, with five points in a square and seven in a cube."""
    differences, conductances = faces(conductivity)
    return compact(differences.T @ sp.diags(conductances) @ differences)


def compact(matrix: Any) -> Any:
    """Return the matrix as SciPy multiplies it fastest: CSR with sorted 32-bit indices."""
    matrix = sp.csr_array(matrix)
    matrix.sort_indices()
    indices = (part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, *indices), matrix.shape)
