"""L_f(A, x yᵀ) from the Faber series of f, by differentiating its recurrence in reverse.

For f = Σ a_k F_k on the ellipse c + γ (w + q / w), and Z = (A - c) / γ,

    γ L = Σ_k v_k c_kᵀ,   v_k = F_k(A) x,   c_k = a_{k+1} y + Zᵀ c_{k+1} - q c_{k+2}.

These are Clenshaw's sums for f(Aᵀ) y, and c_k = Σ_j b_{k+j+1} F_j(Aᵀ) y with b_k = a_k + q b_{k+2}.
Unless f oscillates, the Hankel matrix of the b_k is nearly of low rank. Then a few of the c_k span
all others, and L needs only those and as many sums of the v_k. No sequence is stored or reversed.
The errors are bounded by |F_k(A)| ≤ 2: see _methods/series/faber.py.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy import fft

from .._arrays import EPS, TINY, norms
from .._methods import Expansion, NotApplicableError, Task, best_ellipse, costs, degree, expand
from .._slices import FaberPolynomials, Recurrence
from .request import Part, Request, require_smooth

_MOST_RANK = 96  # an oscillation of higher rank is cheaper in two halves
_OVERSAMPLING = 8  # of a random sketch (Halko, Martinsson and Tropp, SIAM Review 2011)
_COPIES, _WORK = 4, 8  # vectors in memory for each term, and besides
_CALLS_FOR_A_TERM = 30  # measured
_CALLS_FOR_A_TIME = 5  # more, for each term


def overhead(task: Task) -> float:
    """Return the cost of the sketch and of the calls for each term, whatever the order."""
    terms = degree(task.f, best_ellipse(task), task.log_reduction).max() if task.f.is_known else 0
    calls = _CALLS_FOR_A_TERM + _CALLS_FOR_A_TIME * task.f.count
    return costs.survey(task) + float(terms) * calls * costs.CALL


def by_series(request: Request) -> Part:
    """Return the derivative. It is not applicable if f has no series, or one of too high a rank."""
    task, slices = request.task, request.task.slices
    ellipse = best_ellipse(task)
    expansion = task.owner.once(expand, task.f, ellipse, slices.precision, slices.entry_error)
    require_smooth(task, expansion.on_cut)
    part = _summed(request, expansion, request.aim)
    estimate = request.estimate(part)
    if estimate <= task.rtol:
        return part
    # The derivative is smaller than is typical. With no digit of it, only the most accurate helps.
    aim = request.aim**2 / estimate if estimate < 1 / 4 else 0
    return _summed(request, expansion, max(aim, EPS))


def _summed(request: Request, expansion: Expansion, aim: float) -> Part:
    """Sum the terms that give a relative error of `aim` for vectors with an even spectrum."""
    task, backward = request.task, request.sides()[1]
    dtype = np.result_type(task.dtype, request.Y, expansion.coefficients)
    polynomials = FaberPolynomials.of_ellipse(expansion.ellipse).for_vectors(dtype)
    (over_gamma,) = polynomials.scale
    (q,) = polynomials.ratio

    # The vectors and the coefficients get the size 1, so that nothing underflows.
    lengths = task.owner.norms(request.Y[:, :, 0])
    length = float(task.owner.norms(request.X[:, 0]))
    x = (request.X[:, 0] / length).astype(dtype)
    Y = (request.Y[:, :, 0] / np.maximum(lengths, TINY)[:, None]).astype(dtype)
    a = expansion.coefficients[:, :, 0] * lengths
    unit = float(np.abs(a).max(initial=TINY))
    scale = unit * length * over_gamma

    a, kept, P, lost = task.owner.once(_plan, task, a / unit, q, aim)
    m = len(a) - 1
    width = int((task.limits.memory / (task.rows * x.itemsize) - _WORK - len(Y)) / _COPIES)
    if width < 1:
        raise NotApplicableError("has no room for its sums in max_memory")

    total, error = request.nothing(), abs(scale) * lost
    for terms in (passes := np.array_split(range(len(kept)), math.ceil(len(kept) / width))):
        V, adjoint = _clenshaw(backward, polynomials, a, Y, kept[terms])
        U = _sums(task, polynomials, x, scale * P[:, terms])
        total += request.product(U, V, error / len(passes))
        del U, V
    left_out = expansion.tails[min(m, len(expansion.tails) - 1)] + expansion.rounding
    total += request.adjoint(unit * adjoint, left_out[:, 0] @ lengths, "chebyshev", m)
    in_f = float((expansion.rounding / np.maximum(expansion.largest, TINY)).max())
    return replace(total, error=total.error + in_f * total.size)


class _Plan(NamedTuple):
    """The coefficients that are needed, their Hankel matrix as P H[kept], and the error in γ L."""

    a: np.ndarray
    kept: np.ndarray
    P: np.ndarray
    error: float


def _plan(task: Task, a: np.ndarray, q: float, aim: float) -> _Plan:
    """Choose the terms for vectors of length 1. Not collective."""
    # With an even spectrum, they give γ L the norm of the Hankel matrix.
    allowed = aim * norms((np.sqrt(np.arange(len(a)))[:, None] * _hankel(a, q)).ravel())
    a, tail = _truncated(a, allowed)
    if len(a) - 1 > task.limits.steps:
        raise NotApplicableError("reached max_steps")
    rounding = task.slices.precision * np.abs(a).sum() * len(a) ** 2  # as a change of A
    kept, P, dropped = _skeleton(_hankel(a, q)[1:], max(allowed, rounding))
    return _Plan(a, kept, P, tail + dropped + rounding)


def _hankel(a: np.ndarray, q: float) -> np.ndarray:
    """Return the b_k."""
    b = a.copy()
    for k in range(len(b) - 3, -1, -1):
        b[k] += q * b[k + 2]
    return b


def _truncated(a: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
    """Return the coefficients that are needed, and a bound on what the others add to γ L.

    Term k has the derivative Σ F_i(A) x (F_j(Aᵀ) y + q F_{j-2}(Aᵀ) y + ...)ᵀ over i + j = k - 1.
    """
    a = np.pad(a, [(0, 2), (0, 0)])
    k = np.arange(len(a))
    tails = np.cumsum((k * (k + 3) * np.abs(a).sum(axis=1))[::-1])[::-1]
    m = max(int(np.count_nonzero(tails[1:] > allowed)), 1)
    return a[: m + 1], tails[m + 1]


def _skeleton(b: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return I and P with H ≈ P H[I], for the Hankel matrices of b's columns side by side.

    They come from a pivoted QR factorisation of a sketch. Also return what γ L loses by that.
    """
    (m, times), rng = b.shape, np.random.default_rng(0)
    n, count = fft.next_fast_len(2 * m), min(m, _MOST_RANK) + _OVERSAMPLING
    spectrum = np.zeros((count, n), complex)
    for column in b.T:  # a product with a Hankel matrix is a correlation
        spectrum += fft.fft(column, n) * fft.fft(rng.standard_normal((count, m)), n).conj()
    sketch = fft.ifft(spectrum)[:, :m]
    R, order = la.qr(sketch.real if np.isrealobj(b) else sketch, mode="r", pivoting=True)
    # The norm of H - P H[I] for each rank, from the rows of the sketch that are left.
    rests = np.sqrt(np.cumsum(norms(R)[::-1] ** 2)[::-1] / np.arange(count, 0, -1))
    gain = 4 * m * math.sqrt(times)  # the norm of all F_k(A) x, times that of all F_j(Aᵀ) y
    rank = max(int(np.count_nonzero(gain * rests > allowed)), 1)
    if rank > _MOST_RANK:
        raise NotApplicableError("found f too oscillatory")
    P = la.solve_triangular(R[:rank, :rank], R[:rank]).T if R[0, 0] else np.zeros((m, 1))
    return order[:rank], P[np.argsort(order)], gain * rests[rank]


def _sums(task: Task, polynomials: FaberPolynomials, x: np.ndarray, P: np.ndarray) -> np.ndarray:
    """Return the sums of P[k, r] v_k over k, as columns. Blocks of terms are added at once."""
    m, width = P.shape
    gemm = la.get_blas_funcs("gemm", (x,))
    recurrence = Recurrence(task.slices, polynomials, x.reshape(-1, 1, 1).copy())
    block = np.empty((width, len(x)), x.dtype)
    sums = np.zeros((len(x), width), x.dtype)
    for first in range(0, m, width):
        terms = range(first, min(first + width, m))
        with task.owner.team.in_lockstep():  # or each step would hold a roll call
            for k in terms:
                block[k - first] = recurrence.step().ravel() if k else x
                task.owner.poll()
        gemm(1, P[terms].T, block[: len(terms)].T, 1, sums.T, trans_b=True, overwrite_c=True)
    return sums


def _clenshaw(
    task: Task, polynomials: FaberPolynomials, a: np.ndarray, Y: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the c_k for the k in `kept`, and the sum of the whole series, as columns."""
    height = Y.shape[1]
    axpy = la.get_blas_funcs("axpy", (Y,))
    recurrence = Recurrence(task.slices, polynomials, np.zeros((height, 1, 1), Y.dtype))
    places = {k: place for place, k in enumerate(kept)}
    found = np.empty((len(kept), height), Y.dtype)
    counts = np.abs(a) > EPS * np.abs(a).max(axis=1, keepdims=True)  # early times end early
    with task.owner.team.in_lockstep():
        for k in range(len(a) - 2, -2, -1):
            if k < 0:  # run backwards, the recurrence meets the double F_0 last
                recurrence.previous[...] *= 2
            c = recurrence.step().reshape(-1)
            for j in counts[k + 1].nonzero()[0]:
                axpy(Y[j], c, a=a[k + 1, j])
            if k in places:
                found[places[k]] = c
            task.owner.poll()
    return np.ascontiguousarray(found.T), c[:, None]
