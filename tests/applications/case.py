"""A call with its exact answer, and the matrices that several applications share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Case:
    call: Callable  # a partial of a solver, which takes its options
    exact: np.ndarray
    rtol: float = 1e-8
    max_memory: int | None = None  # a limit that is part of the problem

    def error(self, **options):
        if self.max_memory:
            options["max_memory"] = self.max_memory
        result = self.call(rtol=self.rtol, **options)
        assert result.converged
        exact = self.exact.ravel()
        return np.linalg.norm(result.gather().ravel() - exact) / np.linalg.norm(exact)


@cache
def built(kind, large):
    return kind(large)


def conduction(links):
    """-(k u')' on the nodes between the links. An end link of 0 insulates that end."""
    slope = sp.eye(len(links), len(links) - 1) - sp.eye(len(links), len(links) - 1, k=-1)
    return sp.csr_array(slope.T @ sp.diags(links) @ slope)


def clamped(n):
    """The second difference, which the orthonormal DST-I diagonalises, and its eigenvalues."""
    return conduction(np.ones(n + 1)), 4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2


def insulated(n):
    """A path's Laplacian, which the orthonormal DCT-II diagonalises, and its eigenvalues."""
    return conduction(np.r_[0, np.ones(n - 1), 0]), 4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2


def noise(*shape):
    return np.random.default_rng(11).standard_normal(shape)


def unit(n, i):
    return np.eye(1, n, i)[0]
