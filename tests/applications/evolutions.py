"""Exponentials from applications. Each is small, or too large for a dense f(A)."""

from decimal import Decimal, localcontext
from functools import partial, reduce
from math import prod

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dst
from scipy.sparse.linalg import LinearOperator, expm_multiply
from scipy.stats import poisson

import tta_mpi as tta
from applications.case import Case, clamped, insulated, noise, unit

sine = partial(dst, type=1, norm="ortho")


def evolution(A, b, t, exact, rtol=1e-8):
    return Case(partial(tta.evolve, A, b, [t]), exact, rtol)


def uniformised(A, b, t):
    """exp(-tA) b as a Poisson mixture of powers of I - A/q ≥ 0, in which nothing cancels."""
    q, total = A.diagonal().max(), 0
    P = sp.csr_array(sp.eye(len(b)) - A / q)
    for weight in poisson.pmf(np.arange(int(q * t + 15 * np.sqrt(q * t) + 30)), q * t):
        total, b = total + weight * b, P @ b
    return total


def string(u, v, t, damping, rtol):
    """u'' + 2 damping u' = u_xx in first-order form. Each sine mode is a damped oscillator."""
    m = len(u)
    K, squares = (part * (m + 1) ** 2 for part in clamped(m))
    A = sp.bmat([[None, -sp.eye(m)], [K, 2 * damping * sp.eye(m)]], "csr")
    root = -damping + 1j * np.sqrt(squares - damping**2)
    amplitude = (sine(v) - root.conj() * sine(u)) / (1j * root.imag) * np.exp(root * t)
    exact = np.r_[sine(amplitude.real), sine((root * amplitude).real)]
    return evolution(A, np.r_[u, v], t, exact, rtol)


def plucked_string(large):
    x = np.linspace(0, 1, 2002 if large else 152)[1:-1]
    return string(np.interp(x, [0, 0.25, 1], [0, 1, 0]), 0 * x, 0.12, damping=0.2, rtol=1e-2)


def rough_string(large):
    return string(*noise(2, 2000 if large else 150), 0.035, damping=0.2, rtol=1e-2)


def rough_string_briefly(large):
    return string(*noise(2, 2000 if large else 150), 0.008, damping=0.2, rtol=1e-4)


def pulse_on_a_string(large):
    x = np.linspace(0, 1, 1600 if large else 150)
    return string(np.exp(-150 * (x - 0.55) ** 2), 0 * x, 0.9, damping=0, rtol=1e-8)


def circuits_in_si_units(large):
    count, t = 2000 if large else 1, 0.012
    omega, damping = np.linspace(9e3, 2e4, count), 60
    one = sp.eye(count)
    A = sp.bmat([[None, -one], [sp.diags(omega**2), 2 * damping * one]], "csr")
    root = -damping + 1j * np.sqrt(omega**2 - damping**2)
    amplitude = (1 - root.conj()) / (1j * root.imag) * np.exp(root * t)
    return evolution(A, np.ones(2 * count), t, np.r_[amplitude.real, (root * amplitude).real])


def loops_in_mixed_units(large):
    stages, loops = 7, 500 if large else 1
    loop = np.eye(stages) - np.roll(np.eye(stages), 1, axis=0)
    L, values = clamped(loops)
    units = np.tile(np.r_[3e5, np.ones(stages - 1)], loops)
    A = sp.diags(units) @ sp.kronsum(loop, L / 10) @ sp.diags(1 / units)
    share = 1 + noise(loops) ** 2
    exact = np.kron(sine(np.exp(-0.6 * values) * sine(share)), la.expm(-6 * loop)[:, 0])
    b = np.kron(share, unit(stages, 0))
    return Case(partial(tta.funm_multiply, "exp", -6 * A, b), units * exact / units[0])


def queue_that_fills(large):
    n = 3000 if large else 280
    moves = sp.diags([1.2, 0.5], [-1, 1], (n, n))
    A, t = sp.csr_array(sp.diags(np.ravel(moves.sum(axis=0))) - moves), 1.9 * n
    return evolution(A, unit(n, 0), t, uniformised(A, unit(n, 0), t))


def poisson_counter(large):
    n, t = (4000, 1500) if large else (300, 150)
    A = sp.csr_array(sp.eye(n) - sp.eye(n, k=-1))
    return evolution(A, unit(n, 0), t, poisson.pmf(np.arange(n), t))


def decay_chain(large):
    """Half-lives from 2 ms to 22,000 years, by Bateman's formula in 80 digits."""
    rates = np.log(2) / np.array([7e11, 9.2e4, 1e12 / 3, 1.6e6, 4, 1.8e-3, 2170, 128, 286, np.inf])
    cells, t = 350 if large else 1, 2e5
    with localcontext() as context:
        context.prec = 80
        k = [Decimal(rate) for rate in rates]
        amounts = [
            prod(k[:j])
            * sum(
                (-k[i] * Decimal(t)).exp() / prod(k[m] - k[i] for m in range(j + 1) if m != i)
                for i in range(j + 1)
            )
            for j in range(len(k))
        ]
    L, values = clamped(cells)
    A = sp.kronsum(sp.diags([rates, -rates[:-1]], [0, -1]), 1e-5 * L, "csr")
    ore = 1 + noise(cells) ** 2
    exact = np.kron(sine(np.exp(-1e-5 * t * values) * sine(ore)), np.array(amounts, float))
    return evolution(A, np.kron(ore, unit(len(rates), 0)), t, exact)


def pulse_that_has_left(large):
    n, t = (3000, 1.12) if large else (300, 1.45)
    A = sp.csr_array(n * (0.8 * clamped(n)[0] + sp.eye(n) - sp.eye(n, k=-1)))
    b = np.exp(-500 * (np.linspace(0, 1, n) - 0.15) ** 2)
    return evolution(A, b, t, uniformised(A, b, t), 1e-2)


def walks_far_from_a_hub(large):
    n, tail, start = (4000, 400, 13) if large else (400, 40, 7)
    parents = np.r_[np.arange(tail), np.zeros(n - 1 - tail, int)]
    W = sp.csr_array((np.ones(n - 1), (parents, np.arange(1, n))), (n, n))
    A = (W + W.T) * (1 if large else 2.5)
    exact = term = unit(n, start)
    for k in range(1, 400):  # no term is negative
        term = A @ term / k
        exact = exact + term
    return Case(partial(tta.funm_multiply, "exp", A, unit(n, start)), exact)


def many_columns(large):
    n, columns = (3000, 30) if large else (120, 120)
    W = sp.random(n, n, 2 / n, "csr", random_state=np.random.default_rng(2)).sign()
    A, B = W + W.T, np.eye(n, columns)
    return Case(partial(tta.funm_multiply, "exp", A, B[..., None]), expm_multiply(A, B))


def columns_of_a_plain_matrix(large):
    n = 3000 if large else 5
    (A, values), B = clamped(n), noise(n, 3)
    exact = sine(np.exp(values) * sine(B.T)).T
    return Case(partial(tta.funm_multiply, "exp", A, B), exact)


def boolean_edges_listed_twice(large):
    n = 3000 if large else 5
    nodes = np.r_[np.arange(n), 0, 0, 2]  # a directed cycle, whose row sums are 1
    W = sp.coo_array((np.ones(len(nodes), bool), (nodes, (nodes + 1) % n)), (n, n))
    return Case(partial(tta.funm_multiply, "exp", W, np.ones(n)), np.full(n, np.e))


def spins_at_a_long_time(large):
    """Free spins in tilted fields, whose state stays a product."""
    fields = [np.array([[0.5, x], [x, -0.5]]) for x in np.linspace(0.7, 1.3, 12 if large else 7)]
    H, t = reduce(lambda H, h: sp.kronsum(h, H, "csr"), fields), 80
    exact = reduce(np.kron, [la.expm(-1j * t * h)[:, 0] for h in fields])
    return evolution(1j * H, unit(len(exact), 0), t, exact)


def lossy_cavity(large):
    levels, loss, t = 56 if large else 14, 0.08, 30
    a = sp.diags(np.sqrt(np.arange(1, levels)), 1)
    G = (1j + loss / 2) * (a.T @ a) + 0.6j * (a + a.T)
    A = sp.csr_array(sp.kronsum(G, G.conj()) - loss * sp.kron(a, a))
    rho = np.diag(unit(levels, levels // 2)).ravel() + 0j
    return evolution(A, rho, t, expm_multiply(-t * A, rho))


def packet_with_absorbing_ends(large):
    n, t = (3000, 400) if large else (250, 60)
    x = np.linspace(-1, 1, n)
    A = sp.csr_array(1j * insulated(n)[0] + sp.diags(4 * np.maximum(abs(x) - 0.75, 0) ** 2))
    b = np.exp(-900 * (x - 0.3) ** 2 + 1.2j * np.arange(n))
    return evolution(A, b, t, expm_multiply(-t * A, b))


def operator_in_single_precision(large):
    n = 3000 if large else 200
    (K, values), b = clamped(n), noise(n)
    single = K.astype(np.float32)
    A = LinearOperator((n, n), lambda x: single @ x.astype(np.float32), dtype=np.float32)
    exact = sine(np.exp(-20j * values) * sine(b))
    return evolution(tta.Tensor.from_fourier([A]), b, 20j, exact)


def real_operator_through_an_fft(large):
    n, t = 4000 if large else 256, 5e-5
    symbol, u = np.fft.fftfreq(n, 1 / n) ** 2, 1 / (2 + np.cos(2 * np.pi * np.arange(n) / n))
    A = LinearOperator((n, n), lambda x: np.fft.ifft(symbol * np.fft.fft(x.ravel())), dtype=float)
    exact = np.fft.ifft(np.exp(-t * symbol) * np.fft.fft(u)).real
    return evolution(tta.Tensor.from_fourier([A]), u, t, exact)


KINDS = (
    *(plucked_string, rough_string, rough_string_briefly, pulse_on_a_string),
    *(circuits_in_si_units, loops_in_mixed_units, queue_that_fills, poisson_counter, decay_chain),
    *(pulse_that_has_left, walks_far_from_a_hub, many_columns, columns_of_a_plain_matrix),
    *(boolean_edges_listed_twice, spins_at_a_long_time, lossy_cavity, packet_with_absorbing_ends),
    *(operator_in_single_precision, real_operator_through_an_fft),
)
