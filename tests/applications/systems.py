"""Linear systems from applications. Each is small, or too large for a dense f(A)."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.sparse.linalg import splu

import tta_mpi as tta
from applications.case import Case, clamped, conduction, insulated, unit


def system(A, b, shift, rtol):
    """The exact answer is an LU's, refined with residuals in extended precision."""
    M = sp.csc_array(A + shift * sp.eye(len(b)))
    factors, x = splu(M), np.zeros(len(b), np.result_type(M.dtype, np.longdouble))
    for _ in range(4):
        correction = factors.solve((b - M.astype(x.dtype) @ x).astype(M.dtype))
        x += correction
    assert np.linalg.norm(correction) < rtol / 10 * np.linalg.norm(x)
    return Case(partial(tta.solve_shifted, A, b, [shift]), x.astype(M.dtype), rtol)


def conductor_along_a_wall(large):
    m = 60 if large else 16
    links = np.where(np.arange(m + 1) < m // 5, 3e8, 1)
    A = sp.kronsum(clamped(m)[0], conduction(links), "csr")
    return system(A, np.repeat(links[0] * unit(m, 0), m), 0, 1e-4)


def penalised(large, weight):
    m = 60 if large else 16
    K, penalty = m * m * clamped(m)[0], weight * np.tile(unit(m, m - 1), m)
    return sp.csr_array(sp.kronsum(K, K) + sp.diags(penalty)), penalty


def wall_held_by_a_penalty(large):
    A, penalty = penalised(large, 1e28)
    return system(A, 2 * penalty + 1, 0, 1e-8)


def penalty_with_a_plain_load(large):
    A, penalty = penalised(large, 1e21)
    return system(A, np.ones(len(penalty)), 0, 1e-8)


def lattice(large, shift, rtol):
    m = 56 if large else 16
    hopping = sp.diags([1.0, 1.0], [-1, 1], (m, m))
    return system(sp.kronsum(hopping, hopping, "csr"), unit(m * m, m * m // 2 + 5), shift, rtol)


def indefinite_with_a_small_diagonal(large):
    return lattice(large, 0.0125, 1e-12)


def green_function_at_the_band_centre(large):
    return lattice(large, 0.008j, 1e-8)


def one_shift_on_a_chain(large):
    n, shift = 4000 if large else 200, 0.02j
    (L, values), b = insulated(n), unit(n, n // 3)
    return Case(partial(tta.solve_shifted, L, b, [shift]), idct(dct(b) / (values + shift)))


KINDS = (
    *(conductor_along_a_wall, wall_held_by_a_penalty, penalty_with_a_plain_load),
    *(indefinite_with_a_small_diagonal, green_function_at_the_band_centre, one_shift_on_a_chain),
)
