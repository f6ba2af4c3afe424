"""Roots and filters from applications. Each is small, or too large for a dense f(A)."""

from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dct, dctn, dst, idct, idctn, idst

import tta_mpi as tta
from applications.case import Case, clamped, insulated, noise


def slow_block_that_b_barely_touches(large):
    (fast, high), (slow, low) = clamped(3500 if large else 260), clamped(40)
    A = sp.block_diag([fast + 0.15 * sp.eye(len(high)), 1e-6 * slow], "csr")
    parts = (abs(noise(len(high))), high + 0.15), (np.full(40, 0.008), 1e-6 * low)
    exact = np.concatenate([idst(dst(b, 1) / np.sqrt(values), 1) for b, values in parts])
    b = np.concatenate([b for b, _ in parts])
    return Case(partial(tta.funm_multiply, "invsqrt", A, b), exact, 1e-2)


def root_of_a_singular_laplacian_in_small_memory(large):
    m = 56 if large else 18
    (L, values), b = insulated(m), 1 + noise(m, m)
    exact = idctn(np.sqrt(np.add.outer(values, values)) * dctn(b))
    call = partial(tta.funm_multiply, tta.power(0.5), sp.kronsum(L, L, "csr"), b.ravel())
    return Case(call, exact, max_memory=150 * b.nbytes)


def root_of_a_directed_laplacian(large):
    """Three nodes have no way out, so 0 is a triple eigenvalue. A path makes the graph large."""
    m, copies, random = 32, 100 if large else 1, np.random.default_rng(4)
    W = random.uniform(0.5, 2, (m, m)) * (random.random((m, m)) < 0.08)
    W[np.arange(3, m), random.integers(np.arange(3, m))] = random.uniform(0.5, 2, m - 3)
    W[:3] = 0
    np.fill_diagonal(W, 0)
    L, (path, along) = np.diag(W.sum(axis=1)) - W, insulated(copies)
    values, V = la.eig(L)
    assert np.sum(values == 0) == 3
    assert np.linalg.cond(V) < 1e4
    b = noise(m, copies)
    exact = idct((V @ (np.sqrt(np.add.outer(values, along)) * la.solve(V, dct(b)))).real)
    return Case(partial(tta.funm_multiply, "sqrt", sp.kronsum(path, L, "csr"), b.ravel()), exact)


def ideal_band_pass(large):
    def f(x):
        return 1.0 * (abs(np.real(x) - 1.3) < 0.45)

    n = 1000 if large else 300
    (L, values), b = insulated(n), noise(n)
    return Case(partial(tta.funm_multiply, f, L, b), idct(f(values) * dct(b)))


def narrow_gaussian_far_from_zero(large):
    def f(x):
        return np.exp(-20 * (x - 12) ** 2)

    values = np.linspace(1, 24, 3000 if large else 24)
    A = sp.diags(values, format="csr")
    return Case(partial(tta.funm_multiply, f, A, np.ones(len(values))), f(values))


KINDS = (
    *(slow_block_that_b_barely_touches, root_of_a_singular_laplacian_in_small_memory),
    *(root_of_a_directed_laplacian, ideal_band_pass, narrow_gaussian_far_from_zero),
)
